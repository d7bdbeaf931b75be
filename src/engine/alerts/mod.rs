//! Alerts: rules on a station's outlook, and the messages that they post to webhooks.

mod address;
mod checking;
mod delivery;
mod message;
mod rule;
mod setup;
#[cfg(test)]
mod tests;

pub(crate) use self::rule::{Announcement, Rule};
pub use self::setup::{Alert, AlertError, AlertRequest, create};
pub(crate) use self::{checking::check_forever, delivery::deliver_until};
