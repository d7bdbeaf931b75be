//! Decodes cloud cover from SYNOP, METAR and ISD codes, which several formats carry.

pub mod isd;
pub mod metar;
pub mod synop;
