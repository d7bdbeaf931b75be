//! One self-contained page: no script, and nothing loaded from elsewhere.

use maud::{DOCTYPE, Markup, PreEscaped, html};
use oktacast_science::verification::{MeanScores, Report, ReportKind};

use super::{count, figures, method_notes, tables};
use crate::wording::listed;

/// The report's style sheet, which the dashboard builds on.
pub const STYLE: &str = include_str!("report.css");
const CLEAR_SKY: u8 = 2;
const STATIONS_SHOWN_OPEN: usize = 6;

pub fn to_html(report: &Report) -> String {
    let kind = if report.kind == ReportKind::Live { "Live record" } else { "Backtest" };
    let title = report.source.as_ref().map_or(kind.into(), |source| format!("{kind} of {source}"));
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { (title) " · oktacast" }
                link rel="icon" href="data:,";
                style { (PreEscaped(STYLE)) }
            }
            body { main { article.report {
                h1 { (title) }
                p.muted {
                    (count(report.cases)) " cases at " (count(report.stations as u64)) " stations"
                    @if let Some((first, last)) = report.first_day.zip(report.last_day) { ", " (first) " to " (last) }
                    @if !report.truths.is_empty() {
                        ", against " (listed(report.truths.iter().map(|kind| kind.name()))) " observations"
                    }
                }
                @if report.simulated { p.notice { "These data are simulated. The scores show no real skill." } }
                @for warning in &report.warnings { p.notice { (warning) } }
                @for note in method_notes(report) { p.muted { (note) } }
                @if report.cases > 0 { (findings(report)) }
                (left_out(report))
            } } }
        }
    };
    page.into_string()
}

fn findings(report: &Report) -> Markup {
    let (leads, other_leads) = figures::chosen_leads(report);
    let matrices = |leads: &[_]| html! { div.figures { @for &lead in leads { (tables::test_matrix(report, lead)) } } };
    html! {
        section {
            h2 { "Which method is best?" }
            p { (verdict(report)) }
            (tables::scores(report, &report.summary, None))
            p.muted { "Lower scores and higher skill are better. Ranges and bands are 95 % stationary-bootstrap intervals." }
            @if report.summary.iter().any(|row| row.mae.is_some()) {
                p.muted { "MAE is the mean absolute error of the median, and the bias is that of the mean, both in oktas." }
            }
            (figures::scores_by_lead(report))
        }
        @if !report.contingency.is_empty() {
            section {
                h2 { "How often is a clear or an overcast sky foreseen?" }
                p { "A method forecasts a clear sky when its median is at most 2 oktas, and an overcast one when that is 7 or 8." }
                (tables::contingency(report))
            }
        }
        @if !report.sunlight.is_empty() {
            section {
                h2 { "How good is it in the meter's unit?" }
                p { "Over the daylight hours. The pinball loss is the mean over the quantiles at 1 to 99 %, and \
                     lower is better. Each interval should hold its share of the hours. Elsewhere on this page, \
                     oktas stand for the nine classes of sunlight, with 0 the brightest." }
                (tables::sunlight(report))
            }
        }
        @if report.kind == ReportKind::Live { (drift(report)) }
        @if report.methods.len() > 1 {
            section {
                h2 { "Is the difference significant?" }
                p {
                    "The share of stations where a Diebold–Mariano test tells two methods apart, after \
                     Benjamini–Hochberg at 5 %. CRPS is above the diagonal and LogS below. The arrow \
                     points to the method that is better at more stations."
                }
                (matrices(&leads))
                @if !other_leads.is_empty() { details { summary { "Other leads" } (matrices(&other_leads)) } }
            }
        }
        section {
            h2 { "Is it calibrated?" }
            p {
                "PIT histograms, as multiples of the flat share. A calibrated forecast follows the dashed \
                 line. A U means too confident, a hump too cautious, and a slope a bias."
            }
            (figures::pit_panels(report, &leads, true))
            @if !other_leads.is_empty() { details { summary { "Other leads" } (figures::pit_panels(report, &other_leads, false)) } }
            h3 { "Clear sky: at most 2 oktas" }
            (event(report, CLEAR_SKY))
            details {
                summary { "Other thresholds" }
                @for max_okta in (0..8).filter(|&okta| okta != CLEAR_SKY) { h3 { "At most " (max_okta) " oktas" } (event(report, max_okta)) }
            }
            h3 { "How sharp is it?" }
            p { "Among calibrated forecasts, a narrower one says more." }
            div.figures { (figures::sharpness(report)) }
        }
        @if !report.spells.is_empty() {
            section {
                h2 { "Are the odds of a clear spell right?" }
                p {
                    "A spell is up to four leads in a row, and clear is at most 2 oktas. The forecast chance should \
                     match the observed share. Lower scores are better."
                }
                (tables::spells(report))
            }
        }
        section {
            h2 { "Where and when?" }
            (tables::scores(report, &report.by_season, Some("Season")))
            details open[report.stations <= STATIONS_SHOWN_OPEN] {
                summary { "By station" }
                (tables::scores(report, &report.by_station, Some("Station")))
            }
            details { summary { "By lead" } (tables::scores(report, &report.by_lead, Some("Lead"))) }
            @for (title, group, rows) in [("By run hour", "Run hour", &report.by_run_hour), ("By hour of day", "Hour", &report.by_hour)] {
                @if !rows.is_empty() { details { summary { (title) } (tables::scores(report, rows, Some(group))) } }
            }
        }
    }
}

fn event(report: &Report, max_okta: u8) -> Markup {
    html! { (figures::reliability_and_roc(report, max_okta)) (tables::brier(report, max_okta)) }
}

fn verdict(report: &Report) -> Markup {
    let best = report.summary.iter().min_by(|a, b| a.crps.total_cmp(&b.crps));
    html! {
        @if let Some(MeanScores { method, crps_skill, crps_skill_interval, .. }) = best {
            strong { (method) } " has the lowest CRPS"
            @if let (true, Some(skill)) = (*method != report.reference, crps_skill) {
                (format!(", {:.1} % below {}", 100.0 * skill, report.reference))
                @match crps_skill_interval {
                    Some([low, _]) if *low > 0.0 => ". The interval of that gain excludes zero",
                    Some(_) => ". The interval of that gain includes zero, so it may be chance",
                    None => ". There are too few days to say how sure that is",
                }
            }
            "."
        }
    }
}

fn drift(report: &Report) -> Markup {
    html! {
        section {
            h2 { "Has the skill fallen?" }
            @if report.drift.is_empty() {
                p { "No station has been tested: that takes a second method, and 20 days both in its last 60 and before them." }
            } @else if report.drift.iter().any(|drift| drift.flagged) {
                p.notice { "Skill has fallen at these stations. If the weather model was upgraded, set the source's train_from to that day." }
                (tables::flagged_stations(report))
            } @else {
                p { "No station's last 60 days are significantly worse than its earlier record." }
            }
        }
    }
}

fn left_out(report: &Report) -> Markup {
    html! {
        section {
            h2 { "What was left out?" }
            p { "Methods are compared on the cases that all of them cover." @if report.left_out.is_empty() { " No forecast was left out." } }
            ul { @for entry in &report.left_out { li { (count(entry.cases)) " forecasts: " (entry.reason) } } }
        }
    }
}
