//! What every request passes through.

mod access;
mod gate;
mod observe;

pub use self::{
    access::{cors, scope_needed},
    gate::{Gate, admit},
    observe::observe,
};
