//! The sky in observers' codes, which several formats carry.

pub mod isd;
pub mod metar;
pub mod synop;
