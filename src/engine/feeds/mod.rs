//! Following a place: setting up its feed, keeping it filled, and reporting its status.

mod check;
mod coordinates;
pub(crate) mod fetching;
mod issuing;
mod lease;
mod model_selection;
mod observer_search;
mod setup;
mod state;
#[cfg(test)]
mod tests;

pub use self::{
    check::check,
    setup::{FollowError, FollowRequest, FollowedPlace, follow},
    state::{FeedState, StreamState},
};
