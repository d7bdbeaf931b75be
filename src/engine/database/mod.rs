//! Getting a database to work with: its URL or a private server, the connection, the migrations,
//! and what to say when it fails. The queries are in [`crate::store`].

mod connect;
mod failure;
mod health;
pub mod private;
#[cfg(test)]
pub mod testing;
pub mod url;

pub use self::{
    connect::InspectedDatabase,
    failure::DatabaseFailure,
    health::{DatabaseHealth, Writer},
};
