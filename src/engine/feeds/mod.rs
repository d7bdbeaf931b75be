//! Following a place: setting up its feed, keeping it filled, and telling how it stands.

mod check;
pub mod fetching;
mod issuing;
mod lease;
mod observer_search;
mod setup;
mod state;
#[cfg(test)]
mod tests;

pub use self::{
    check::check,
    setup::{FollowError, FollowRequest, follow},
    state::{FeedState, StreamState},
};
