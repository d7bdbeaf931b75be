//! Divides the time that a run covers into cells, each with one forecast.

use chrono::{DurationRound, TimeDelta};

use super::{HOUR, Lead};
use crate::domain::{Ensemble, LeadTime, Observation, Okta, Pmf, Time, Window};

const HALF_HOUR: TimeDelta = TimeDelta::minutes(30);
/// A lead speaks for the hours that are nearer to it than to another, and no further away than this.
const REACH: TimeDelta = TimeDelta::hours(3);

/// A forecast, and the span of time that it speaks for.
#[derive(Clone, Copy)]
pub struct Cell<'a> {
    pub time: Time,
    /// Counted from the start of the first lead's run.
    pub lead: LeadTime,
    pub pmf: Pmf,
    /// That of the nearest lead.
    pub ensemble: &'a Ensemble,
    pub calibrated: bool,
    pub span: Window,
    /// Between the run's leads there.
    pub step_hours: i64,
}

/// In time order. A cloud can pass between two leads, so each hour gets a cell of its own if the model
/// knows how hours depend on each other. Without that, the hours would be drawn as if unrelated.
pub fn of_run<'a>(
    run: &[Lead<'a>],
    is_hourly: bool,
    observed: Option<Observation>,
    this_hour: Time,
) -> Vec<Cell<'a>> {
    let Some(first) = run.first() else { return Vec::new() };
    let lead_at = |time: Time| {
        let hours = (time - first.init_time).num_hours().max(0);
        LeadTime::from_hours(hours).unwrap_or(LeadTime::MAX)
    };
    let observed = observed.filter(|seen| this_hour - seen.valid_time < REACH).map(|seen| {
        let okta = seen.report.okta(true).unwrap_or(Okta::OVERCAST);
        (
            seen.valid_time,
            Pmf::normalized(std::array::from_fn(|index| f64::from(index == okta.index()))),
        )
    });
    let mut cells = of_leads(run, lead_at);
    if is_hourly {
        let leads = run.iter().map(|lead| (lead.valid_time, lead.pmf));
        let later = leads.filter(|&(time, _)| observed.is_none_or(|(seen, _)| time > seen));
        cells =
            split_into_hours(&cells, &Vec::from_iter(observed.into_iter().chain(later)), lead_at);
    }
    let covers_now = cells.last().is_some_and(|cell| cell.span.end > this_hour);
    if let Some((time, pmf)) = observed.filter(|&(time, _)| time == this_hour && covers_now) {
        let span = Window { start: time - HALF_HOUR, end: time + HALF_HOUR };
        cells.retain(|cell| cell.span.end > span.end);
        cells.iter_mut().for_each(|cell| cell.span.start = cell.span.start.max(span.end));
        // An ensemble ranks nothing where the sky is known, and the leads must not fall.
        let lead = cells.first().map_or(lead_at(time), |next| next.lead.min(lead_at(time)));
        cells.insert(
            0,
            Cell {
                time,
                lead,
                pmf,
                ensemble: first.ensemble,
                calibrated: true,
                span,
                step_hours: 1,
            },
        );
    }
    cells
}

fn of_leads<'a>(run: &[Lead<'a>], lead_at: impl Fn(Time) -> LeadTime) -> Vec<Cell<'a>> {
    let time_of = |index: usize| run.get(index).map(|lead| lead.valid_time);
    let cell = |(index, lead): (usize, &Lead<'a>)| {
        let &Lead { valid_time: time, pmf, ensemble, calibrated, .. } = lead;
        let before = index.checked_sub(1).and_then(time_of).map(|earlier| time - earlier);
        let after = time_of(index + 1).map(|later| later - time);
        // The first lead also speaks for the step before it, in which the run begins.
        let back = before.map(|step| step / 2).or(after).unwrap_or(HOUR);
        let on = after.or(before).map_or(HOUR, |step| step / 2);
        let span = Window { start: time - back.min(REACH), end: time + on.min(REACH) };
        let step_hours = (span.end - span.start).num_hours();
        Cell { time, lead: lead_at(time), pmf, ensemble, calibrated, span, step_hours }
    };
    run.iter().enumerate().map(cell).collect()
}

/// `known` has probabilities at rising times, and an hour between two of them gets their weighted mean.
fn split_into_hours<'a>(
    cells: &[Cell<'a>],
    known: &[(Time, Pmf)],
    lead_at: impl Fn(Time) -> LeadTime,
) -> Vec<Cell<'a>> {
    let mut hours: Vec<Cell<'a>> = Vec::new();
    for cell in cells {
        let mut start = cell.span.start;
        while start < cell.span.end {
            let time = (start + HALF_HOUR).duration_trunc(HOUR).unwrap_or(start);
            let span = Window { start, end: cell.span.end.min(time + HALF_HOUR) };
            match hours.last_mut().filter(|last| (last.time, last.span.end) == (time, start)) {
                Some(last) => last.span.end = span.end,
                None => hours.push(Cell {
                    time,
                    lead: lead_at(time),
                    pmf: between(known, time),
                    span,
                    ..*cell
                }),
            }
            start = span.end;
        }
    }
    hours
}

fn between(known: &[(Time, Pmf)], time: Time) -> Pmf {
    let next = known.partition_point(|&(own, _)| own < time);
    let ((start, first), (end, last)) =
        (known[next.saturating_sub(1)], known[next.min(known.len() - 1)]);
    let share = if start == end {
        0.0
    } else {
        (time - start).as_seconds_f64() / (end - start).as_seconds_f64()
    };
    Pmf::normalized(std::array::from_fn(|okta| {
        (1.0 - share) * first.probabilities()[okta] + share * last.probabilities()[okta]
    }))
}
