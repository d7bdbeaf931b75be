//! The report's HTML tables.

use maud::{Markup, html};
use oktacast_science::{
    domain::LeadTime,
    verification::{
        LeadDependence, MeanScores, MethodComparison, Report, Score, ScoredMethod, Sky,
    },
};

use super::{
    chart::{key, style_of},
    count,
};
use crate::wording::three_digits;

pub fn percent(share: f64) -> String {
    if share < -10.0 {
        return "below −1000".into();
    }
    format!("{:+.1}", 100.0 * share).replace('-', "−")
}

/// A table that scrolls sideways by itself on a narrow screen, also by keyboard.
fn table(label: &str, headers: &[&str], rows: Markup) -> Markup {
    html! {
        div.scroll tabindex="0" role="region" aria-label=(label) {
            table { thead { tr { @for header in headers { th scope="col" { (header) } } } } tbody { (rows) } }
        }
    }
}

fn method_cell(report: &Report, method: &ScoredMethod) -> Markup {
    let style = style_of(report, method);
    html! { th scope="row" { (key(&method.to_string(), style)) } }
}

/// `group` heads the first column of rows that belong to a lead, season or station.
pub fn scores(report: &Report, rows: &[MeanScores], group: Option<&str>) -> Markup {
    let headers: Vec<&str> = group
        .into_iter()
        .chain(["Method", "Cases", "CRPS", "CRPS skill (%)", "LogS", "LogS skill (%)"])
        .chain(["MAE", "Bias"].into_iter().filter(|_| rows.iter().any(|row| row.mae.is_some())))
        .collect();
    let group_name = |row: &MeanScores| {
        let lead = row.lead_hours.map(|lead| lead.to_string());
        lead.or(row.season.map(|season| season.name().into()))
            .or(row.station.as_ref().map(|id| id.to_string()))
            .or(row.run_hour.or(row.hour).map(|hour| format!("{hour:02} UTC")))
    };
    let body = html! {
        @for rows in rows.chunks(report.methods.len()) {
            @for (position, row) in rows.iter().enumerate() {
                tr {
                    @if let (0, Some(name)) = (position, group_name(row)) { th scope="rowgroup" rowspan=(rows.len()) { (name) } }
                    (method_cell(report, &row.method))
                    td { (count(row.cases)) }
                    @for (score, digits) in [(Score::Crps, 4), (Score::Logs, 3)] {
                        @let (mean, interval) = row.mean(score);
                        td.best[rows.len() > 1 && rows.iter().all(|other| other.mean(score).0 >= mean)] {
                            (format!("{mean:.digits$}"))
                            @if let Some([low, high]) = interval { small { (format!("{low:.digits$} to {high:.digits$}")) } }
                        }
                        td {
                            @if row.method == report.reference { span.muted { "reference" } }
                            @else if let (Some(skill), interval) = row.skill(score) {
                                (percent(skill))
                                @if let Some([low, high]) = interval { small { (percent(low)) " to " (percent(high)) } }
                            }
                        }
                    }
                    @if let Some((mae, bias)) = row.mae.zip(row.bias) {
                        td { (format!("{mae:.2}")) }
                        td { (format!("{bias:+.2}").replace('-', "−")) }
                    }
                }
            }
        }
    };
    table(&format!("Scores by {}", group.unwrap_or("method").to_lowercase()), &headers, body)
}

pub fn contingency(report: &Report) -> Markup {
    let headers = [
        "Sky",
        "Method",
        "Hits",
        "False alarms",
        "Misses",
        "Correct negatives",
        "Hit rate",
        "False alarm ratio",
        "Heidke skill",
    ];
    let body = html! {
        @for sky in [Sky::Clear, Sky::Overcast] {
            @for (position, row) in report.contingency.iter().filter(|row| row.sky == sky).enumerate() {
                tr {
                    @if position == 0 { th scope="rowgroup" rowspan=(report.methods.len()) { (sky.name()) } }
                    (method_cell(report, &row.method))
                    @for cases in [row.hits, row.false_alarms, row.misses, row.correct_negatives] { td { (count(cases)) } }
                    @for ratio in [row.hit_rate, row.false_alarm_ratio, row.heidke_skill] {
                        td { @if let Some(ratio) = ratio { (format!("{ratio:.2}").replace('-', "−")) } }
                    }
                }
            }
        }
    };
    table("Contingency tables", &headers, body)
}

pub fn spells(report: &Report) -> Markup {
    let headers = [
        "Method",
        "Leads",
        "All clear: forecast (%)",
        "Observed (%)",
        "Brier",
        "Any clear: forecast (%)",
        "Observed (%)",
        "Brier",
        "Variogram score",
    ];
    let body = html! {
        @for row in &report.spells {
            tr {
                (method_cell(report, &row.method))
                td { @match row.tie { LeadDependence::Served => "as served", LeadDependence::Members => "by the members alone", LeadDependence::Independent => "independent" } }
                @for (chance, share, brier) in [(row.mean_p_all, row.observed_all, row.brier_all), (row.mean_p_any, row.observed_any, row.brier_any)] {
                    td { (format!("{:.1}", 100.0 * chance)) } td { (format!("{:.1}", 100.0 * share)) } td { (format!("{brier:.4}")) }
                }
                td { (format!("{:.4}", row.variogram_score)) }
            }
        }
    };
    table("Scores of clear spells", &headers, body)
}

pub fn sunlight(report: &Report) -> Markup {
    let headers = [
        "Station",
        "Method",
        "Hours",
        "Mean observed",
        "Pinball loss",
        "In 50 % interval",
        "In 80 %",
        "In 90 %",
    ];
    let body = html! {
        @for row in &report.sunlight {
            tr {
                th scope="row" { (row.station) }
                (method_cell(report, &row.method))
                td { (count(row.cases)) }
                td { (three_digits(row.mean_observed)) }
                td { (three_digits(row.pinball)) }
                @for share in [row.coverage_50, row.coverage_80, row.coverage_90] {
                    td { (format!("{:.1} %", 100.0 * share)) }
                }
            }
        }
    };
    table("Scores of sunlight", &headers, body)
}

/// CRPS above the diagonal and LogS below it, as in the paper.
pub fn test_matrix(report: &Report, lead: LeadTime) -> Markup {
    let at_lead: Vec<&MethodComparison> =
        report.tests.iter().filter(|test| test.lead_hours == lead).collect();
    let cell = |row: usize, column: usize| {
        let score = if row < column { Score::Crps } else { Score::Logs };
        let pair = (&report.methods[row.min(column)], &report.methods[row.max(column)]);
        let Some(test) =
            at_lead.iter().find(|test| test.score == score && (&test.first, &test.second) == pair)
        else {
            return html! { td.diagonal {} };
        };
        let Some(share) = test.share_significant else {
            return html! { td.muted title=[&test.reason] { "n/a" } };
        };
        let wins = [test.first_better, test.second_better];
        let (own, other) = (wins[usize::from(row > column)], wins[usize::from(row < column)]);
        let arrow = match own.cmp(&other) {
            std::cmp::Ordering::Greater => "← ",
            std::cmp::Ordering::Less => "↑ ",
            std::cmp::Ordering::Equal => "",
        };
        let (row, column, tested) =
            (&report.methods[row], &report.methods[column], test.stations_tested);
        html! {
            td class={ "shade" ((share * 4.0).ceil()) }
                title=(format!("{}: {row} better at {own}, {column} better at {other}, of {tested} stations", score.label())) {
                (arrow) (format!("{:.0}", 100.0 * share))
            }
        }
    };
    let names: Vec<String> = report.methods.iter().map(ToString::to_string).collect();
    let headers: Vec<&str> = ["%"].into_iter().chain(names.iter().map(String::as_str)).collect();
    let rows = html! {
        @for (row, name) in names.iter().enumerate() {
            tr { th scope="row" { (name) } @for column in 0..names.len() { (cell(row, column)) } }
        }
    };
    let untested = at_lead
        .iter()
        .find(|test| test.share_significant.is_none())
        .and_then(|test| test.reason.as_ref());
    html! {
        figure.matrix {
            figcaption { "Lead " (lead) }
            (table(&format!("Significance tests at lead {lead}"), &headers, rows))
            @if let Some(reason) = untested { p.muted { "n/a: " (reason) "." } }
        }
    }
}

pub fn brier(report: &Report, max_okta: u8) -> Markup {
    let rows = html! {
        @for event in report.events.iter().filter(|event| event.max_okta == max_okta) {
            tr {
                (method_cell(report, &event.method))
                @for term in [event.brier, event.reliability, event.resolution, event.uncertainty] { td { (format!("{term:.4}")) } }
                td { @if let Some(area) = event.roc_area { (format!("{area:.3}")) } }
            }
        }
    };
    table(
        "Brier score",
        &["Method", "Brier score", "Reliability", "Resolution", "Uncertainty", "ROC area"],
        rows,
    )
}

pub fn flagged_stations(report: &Report) -> Markup {
    let rows = html! {
        @for drift in report.drift.iter().filter(|drift| drift.flagged) {
            tr {
                th scope="row" { (drift.station) }
                (method_cell(report, &drift.method))
                td { (percent(drift.earlier_skill)) }
                td { (percent(drift.recent_skill)) }
            }
        }
    };
    table(
        "Stations whose skill has fallen",
        &["Station", "Method", "Earlier CRPS skill (%)", "Last 60 days (%)"],
        rows,
    )
}
