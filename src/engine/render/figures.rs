//! The report's figures.

use maud::{Markup, html};
use oktacast_science::{
    domain::LeadTime,
    verification::{EventScores, MeanScores, Report, Score, ScoredMethod},
};

use super::chart::{Chart, Point, Series, histogram, key, style_of};

const PANEL_LEADS: usize = 4;
/// Against a reference that is almost perfect, skill has no lower bound.
const LOWEST_SKILL: f64 = -1.0;

pub fn leads(report: &Report) -> Vec<LeadTime> {
    let mut leads: Vec<LeadTime> = report.by_lead.iter().filter_map(|row| row.lead_hours).collect();
    leads.dedup();
    leads
}

/// Up to four leads, evenly spread, and then the others.
pub fn chosen_leads(report: &Report) -> (Vec<LeadTime>, Vec<LeadTime>) {
    let leads = leads(report);
    let chosen: Vec<LeadTime> = (0..PANEL_LEADS)
        .filter_map(|panel| {
            leads.get(panel * leads.len().saturating_sub(1) / (PANEL_LEADS - 1)).copied()
        })
        .collect();
    leads.into_iter().partition(|lead| chosen.contains(lead))
}

fn series<'a>(
    report: &'a Report,
    points: impl Fn(&ScoredMethod) -> Vec<Point> + 'a,
) -> Vec<Series> {
    let all = report.methods.iter().map(|method| Series {
        name: method.to_string(),
        style: style_of(report, method),
        points: points(method),
    });
    all.filter(|series| !series.points.is_empty()).collect()
}

fn by_lead(
    report: &Report,
    title: &str,
    y_label: &str,
    value: impl Fn(&MeanScores) -> Option<(f64, Option<[f64; 2]>)>,
) -> Markup {
    let series = series(report, |method| {
        let rows = report.by_lead.iter().filter(|row| row.method == *method);
        rows.filter_map(|row| value(row).zip(row.lead_hours))
            .map(|((y, band), lead)| Point { x: lead.hours().into(), y, band })
            .collect()
    });
    html! { @if !series.is_empty() { (Chart { title, x_label: "Lead time (h)", y_label, series: &series, unit_square: false }.draw()) } }
}

pub fn scores_by_lead(report: &Report) -> Markup {
    let percent = |skill: f64| 100.0 * skill.max(LOWEST_SKILL);
    let skill = |row: &MeanScores, score| {
        let (skill, band) = row.skill(score);
        Some((
            percent(skill.filter(|_| row.method != report.reference)?),
            band.map(|band| band.map(percent)),
        ))
    };
    let label = |score| {
        let mut lowest = report.by_lead.iter().flat_map(|row| {
            let (skill, band) = row.skill(score);
            skill.into_iter().chain(band.map(|[low, _]| low))
        });
        if lowest.any(|skill| skill < LOWEST_SKILL) {
            "Skill (%), cut off at −100"
        } else {
            "Skill (%)"
        }
    };
    html! {
        div.figures {
            (by_lead(report, "Mean CRPS", "CRPS (cloud fraction)", |row| Some(row.mean(Score::Crps))))
            (by_lead(report, "Mean LogS", "LogS (nats)", |row| Some(row.mean(Score::Logs))))
            @for score in Score::BOTH {
                (by_lead(report, &format!("{} skill against {}", score.label(), report.reference), label(score), |row| skill(row, score)))
            }
        }
    }
}

pub fn sharpness(report: &Report) -> Markup {
    by_lead(report, "Sharpness: mean standard deviation", "Cloud fraction", |row| {
        Some((row.sharpness?, None))
    })
}

/// A row of panels for each method: all leads together if `with_summary`, then each of `leads`.
pub fn pit_panels(report: &Report, leads: &[LeadTime], with_summary: bool) -> Markup {
    html! {
        @for method in &report.methods {
            @let style = style_of(report, method);
            @let shown = |row: &&MeanScores| row.method == *method && row.lead_hours.map_or(with_summary, |lead| leads.contains(&lead));
            @let rows: Vec<&MeanScores> = report.summary.iter().chain(&report.by_lead).filter(shown).collect();
            @let densities = rows.iter().flat_map(|row| row.pit.iter().map(|&cases| (cases * row.pit.len() as u64) as f64 / row.cases as f64));
            @let ceiling = densities.fold(2.0, f64::max).ceil();
            div.panel-row {
                h4 { (key(&method.to_string(), style)) }
                div.panels {
                    @for row in &rows {
                        @let label = row.lead_hours.map_or("all leads".into(), |lead| lead.to_string());
                        figure { figcaption { (label) } (histogram(&row.pit, ceiling, style, &format!("{method}, {label}"))) }
                    }
                }
            }
        }
    }
}

pub fn reliability_and_roc(report: &Report, max_okta: u8) -> Markup {
    let curve = |points: fn(&EventScores) -> Vec<[f64; 2]>| {
        series(report, move |method| {
            let event = report
                .events
                .iter()
                .find(|event| (&event.method, event.max_okta) == (method, max_okta));
            event
                .map(points)
                .unwrap_or_default()
                .into_iter()
                .map(|[x, y]| Point { x, y, band: None })
                .collect()
        })
    };
    // A bin with a handful of cases shows chance, not reliability.
    let reliability = curve(|event| {
        let filled = event.reliability_diagram.iter().filter(|point| point.cases >= 10);
        filled.map(|point| [point.mean_probability, point.observed_frequency]).collect()
    });
    let roc = curve(|event| event.roc.clone());
    html! {
        div.figures {
            (Chart { title: "Reliability", x_label: "Forecast probability", y_label: "Observed frequency", series: &reliability, unit_square: true }.draw())
            (Chart { title: "ROC", x_label: "False alarm rate", y_label: "Hit rate", series: &roc, unit_square: true }.draw())
        }
    }
}
