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
pub fn count(number: u64) -> String {
    let digits = number.to_string();
    let groups = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy);
    groups.collect::<Vec<_>>().join(",")
}

/// Says that a backtest did not train once a year, if it did not.
fn refresh_note(report: &crate::verification::Report) -> Option<String> {
    let days = report.refresh_days?;
    Some(format!(
        "This backtest walks forward: models are retrained every {days} days, on all pairs before."
    ))
}
