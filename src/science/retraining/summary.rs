//! A summary of what a review found, kept for the status.

use std::collections::BTreeSet;

use chrono::{DateTime, TimeDelta, Utc};
use serde::{Deserialize, Serialize};

use super::{
    ModelUnderReview, WindowEnds,
    growth::pairs_to_outgrow,
    reconcile::{Decision, TrainingData},
};
use crate::{
    domain::{Time, Window},
    methods::Method,
    training::{Inventory, PairGroup, PairSummary, TrainingReason},
};

/// Fewer forecasts than this can all be unobserved by chance.
const ENOUGH_TO_JUDGE: u64 = 5;
/// No date is guessed for a series that has had no pair for this long.
const DORMANT: TimeDelta = TimeDelta::days(45);

/// The state of a station's models, or of a source's shared ones.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct TrainingSummary {
    /// Those that a model trained now could learn from.
    pub pairs: u64,
    pub methods: Vec<MethodSummary>,
    /// UTC hours at which forecasts are valid and none has ever been observed.
    pub unpaired_hours: Vec<u8>,
    /// The forecasts of those hours.
    pub unpaired_forecasts: u64,
    /// Whether any forecast has an observation.
    pub has_paired: bool,
}

/// One method's models. A local method has one for each station, run hour, lead and season.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct MethodSummary {
    pub method: Method,
    /// Whether the schedule trains it.
    pub scheduled: bool,
    /// Models that answer today.
    pub answering: u64,
    /// Those of them that are known to be out of date.
    pub out_of_date: u64,
    pub out_of_date_because: BTreeSet<TrainingReason>,
    /// Newest models that were held back or retired, and so do not answer.
    pub out_of_use: u64,
    /// Where the newest answering model's window ends.
    pub trained_until: Option<DateTime<Utc>>,
    /// Models that wait to be trained.
    pub due: u64,
    pub due_because: BTreeSet<TrainingReason>,
    pub lacking: Option<PairShortfall>,
    /// At the present rate of pairs, about when one is next added or renewed within the year.
    pub next_expected: Option<DateTime<Utc>>,
}

/// Models that cannot be trained yet.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct PairShortfall {
    pub models: u64,
    /// The pairs that one needs.
    pub pairs_needed: u64,
    /// The pairs that the nearest of them still lacks.
    pub fewest_pairs: u64,
    /// The pairs that the furthest lacks.
    pub most_pairs: u64,
}

impl MethodSummary {
    pub fn merge(&mut self, other: &Self) {
        self.answering += other.answering;
        self.out_of_date += other.out_of_date;
        self.out_of_date_because.extend(&other.out_of_date_because);
        self.out_of_use += other.out_of_use;
        self.trained_until = self.trained_until.max(other.trained_until);
        self.due += other.due;
        self.due_because.extend(&other.due_because);
        self.lacking = self.lacking.into_iter().chain(other.lacking).reduce(|a, b| PairShortfall {
            models: a.models + b.models,
            fewest_pairs: a.fewest_pairs.min(b.fewest_pairs),
            most_pairs: a.most_pairs.max(b.most_pairs),
            ..a
        });
        self.next_expected = self.next_expected.into_iter().chain(other.next_expected).min();
    }
}

impl TrainingSummary {
    pub fn merge_method(&mut self, more: &MethodSummary) {
        match self.methods.iter_mut().find(|own| own.method == more.method) {
            Some(own) => own.merge(more),
            None => self.methods.push(more.clone()),
        }
    }

    /// Adds one slot, whose `models` are in the order of their windows.
    pub(super) fn add(
        &mut self,
        (method, scheduled): (Method, bool),
        data: &dyn TrainingData,
        models: &[&ModelUnderReview],
        decision: &Decision,
        calendar: &WindowEnds,
    ) {
        let kept = || {
            let begun = models.iter().filter(|model| model.window.end < calendar.tomorrow);
            begun.filter(|model| !decision.withdraw.contains(&model.id))
        };
        let (newest, answering) = (kept().next_back(), kept().rfind(|model| model.is_active));
        let outdated =
            decision.outdated.iter().filter(|(id, _)| answering.is_some_and(|m| m.id == *id));
        let out_of_date_because: BTreeSet<TrainingReason> =
            outdated.map(|&(_, reason)| reason).collect();

        let stored = data.record(calendar.tomorrow).tally.get(&PairGroup::All);
        let pairs = stored.map_or(0, |all| all.pairs);
        let is_idle = scheduled && decision.train.is_empty();
        let serves = newest.is_some() && !out_of_date_because.iter().any(|r| r.invalidates());
        let lacks = data.needed().saturating_sub(pairs);
        let lacking = (is_idle && !serves).then_some(PairShortfall {
            models: 1,
            pairs_needed: data.needed(),
            fewest_pairs: lacks,
            most_pairs: lacks,
        });
        let had =
            newest.filter(|_| serves).and_then(|m| m.record.as_ref()?.tally.get(&PairGroup::All));
        let next_expected = stored.filter(|_| is_idle).and_then(|stored| match had {
            Some(had) => {
                let lag = calendar.today - calendar.settled;
                when_it_reaches(stored, had.pairs + pairs_to_outgrow(had), lag, calendar)
            }
            None if serves => None,
            None => when_it_reaches(stored, data.needed(), TimeDelta::zero(), calendar),
        });
        self.merge_method(&MethodSummary {
            method,
            scheduled,
            answering: answering.is_some().into(),
            out_of_date: out_of_date_because.len() as u64,
            out_of_date_because,
            out_of_use: newest.is_some_and(|model| !model.is_active).into(),
            trained_until: answering.map(|model| model.window.end),
            due: decision.train.len() as u64,
            due_because: decision.train.iter().map(|&(_, reason)| reason).collect(),
            lacking,
            next_expected,
        });
    }

    pub(super) fn count_unpaired(&mut self, inventory: &Inventory, calendar: &WindowEnds) {
        let past = Window { end: calendar.today, ..Window::all_time() };
        for (hour, (forecasts, observed)) in inventory.observed_by_hour(past) {
            self.has_paired |= observed > 0;
            if observed == 0 && forecasts >= ENOUGH_TO_JUDGE {
                self.unpaired_hours.push(hour);
                self.unpaired_forecasts += forecasts;
            }
        }
    }
}

/// The day on which `stored` has grown to `pairs` at its past rate, and `lag` has passed.
fn when_it_reaches(
    stored: PairSummary,
    pairs: u64,
    lag: TimeDelta,
    calendar: &WindowEnds,
) -> Option<Time> {
    let days_a_pair =
        (stored.last - stored.first).num_hours() as f64 / 24.0 / (stored.pairs - 1) as f64;
    let days = (pairs as f64 - stored.pairs as f64) * days_a_pair;
    let is_alive = stored.last + DORMANT > calendar.today && days.abs() < 1000.0;
    let day = is_alive.then(|| calendar.tomorrow + TimeDelta::days(days.round() as i64) + lag)?;
    Some(day.max(calendar.tomorrow)).filter(|&day| day < calendar.next_yearly_training())
}
