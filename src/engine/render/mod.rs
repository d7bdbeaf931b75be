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

/// Where a report departs from yearly training, and from forecasts issued at the run's start.
fn method_notes(report: &oktacast_science::verification::Report) -> impl Iterator<Item = String> {
    let refresh = report.refresh_days.map(|days| {
        format!("This backtest walks forward: models are retrained every {days} days, on all pairs before.")
    });
    let issue = report.issued_after_hours.map(|hours| match hours {
        ..0 => format!("Each run knows the observations up to {} h before its start.", -hours),
        _ => {
            format!("Each run is scored as it stood {hours} h after its start, at its later leads.")
        }
    });
    let blend = report.issue_hours.as_ref().map(|hours| {
        let hours = Vec::from_iter(hours.iter().map(|hour| format!("{hour:02}")));
        format!("The blend is issued at {} UTC, and its leads count from then.", hours.join(", "))
    });
    let others = report.methods.iter().any(|method| method.source.is_some()).then(|| {
        "Another source is scored on the same run and lead. If one is a blend or they share no \
         run hour, it is scored on its newest forecast that was known by then."
            .into()
    });
    refresh.into_iter().chain(issue).chain(blend).chain(others)
}
