//! Following a place: setting up its feed, keeping it filled, and telling how it stands.

mod check;
mod choosing;
mod issuing;
mod setup;
mod state;
pub mod streams;
#[cfg(test)]
mod tests;
mod turn;

pub use self::{
    check::check,
    setup::{FollowError, FollowRequest, follow},
    state::{FeedState, StreamState},
};
