//! Alerts: rules on a station's outlook, and the messages that they post to webhooks.

mod address;
mod rule;
mod setup;

pub(crate) use self::rule::{Announcement, Rule};
pub use self::setup::{Alert, AlertError, AlertRequest, create};
