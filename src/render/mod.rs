//! A report as a text table, as CSV and as HTML.

mod chart;
mod csv;
mod figures;
mod html;
mod tables;
mod text;

pub use self::{
    csv::{Table, to_csv},
    html::{STYLE, to_html},
    text::to_text,
};

/// A count with its thousands set apart.
fn count(number: u64) -> String {
    let digits = number.to_string();
    let groups = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy);
    groups.collect::<Vec<_>>().join(",")
}
