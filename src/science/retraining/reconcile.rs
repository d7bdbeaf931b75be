//! The retraining rule. It compares one slot's models with what is stored now, whatever happened in between.

use chrono::TimeDelta;
use serde::{Deserialize, Serialize};

use super::{WindowEnds, growth::outgrown};
use crate::{
    domain::{Time, Window},
    methods::Method,
    training::{ModelId, PairGroup, Slot, Tally, TrainingReason, TrainingRecord},
};

/// A change at stations that hold under this part of a shared model's pairs can wait a day.
const MATERIAL: u64 = 100;

/// Statistics of the pairs that are stored for one method and slot.
pub trait TrainingData {
    fn needed(&self) -> u64;

    fn window_until(&self, end: Time) -> Window;

    /// What a model whose window ends at `end` would learn from.
    fn record(&self, end: Time) -> TrainingRecord;

    /// Those of its pairs that are valid from `since` on.
    fn gained(&self, since: Time, end: Time) -> Tally;

    /// Whether one model answers one size of ensemble only.
    fn learns_one_layout(&self) -> bool;
}

#[derive(Clone, Debug)]
pub struct ModelUnderReview {
    pub id: ModelId,
    pub method: Method,
    pub slot: Option<Slot>,
    pub window: Window,
    pub pairs: u64,
    /// `None` for a model of release 0.1.
    pub record: Option<TrainingRecord>,
    /// Neither held back nor retired.
    pub is_active: bool,
    /// An operator chose its window.
    pub is_requested: bool,
    /// The schedule retired it. If it is active all the same, an operator put it back.
    pub was_withdrawn: bool,
    pub outdated: Option<TrainingReason>,
    pub created_at: Time,
}

/// A model to train. It is stored while its job waits.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct TrainingOrder {
    pub method: Method,
    pub slot: Option<Slot>,
    pub until: Time,
    pub reason: TrainingReason,
    /// That of the pairs it is for, so that an order after new data is no repeat.
    pub revision: u64,
}

#[derive(Debug, Default, PartialEq)]
pub struct Decision {
    /// Window ends, earliest first.
    pub train: Vec<(Time, TrainingReason)>,
    /// Active models that are out of date.
    pub outdated: Vec<(ModelId, TrainingReason)>,
    /// Those of them that must stop answering.
    pub withdraw: Vec<ModelId>,
}

/// `models` are those of one method and slot, oldest window first. A model that is held back or
/// retired counts like any other, so it is not trained again unless its pairs change or grow.
pub fn reconcile(
    data: &dyn TrainingData,
    models: &[&ModelUnderReview],
    calendar: &WindowEnds,
    is_scheduled: bool,
) -> Decision {
    let changes: Vec<ModelChange<'_>> =
        models.iter().map(|&model| (model, change(data, model, calendar))).collect();
    let begun = &changes[..changes.partition_point(|(m, _)| m.window.end < calendar.tomorrow)];
    let train = if is_scheduled { wanted(data, begun, calendar) } else { Vec::new() };

    let answering = begun.iter().rfind(|(model, _)| model.is_active);
    let outdated =
        changes.iter().filter(|(model, _)| model.is_active).filter_map(|(model, change)| {
            let is_answering = answering.is_some_and(|(answering, _)| answering.id == model.id);
            let successor = train.last().filter(|_| is_answering).map(|&(_, reason)| reason);
            let successor = successor.filter(|reason| !reason.invalidates());
            [*change, successor].into_iter().flatten().find(|r| r.outdates()).map(|r| (model.id, r))
        });
    let current = if is_scheduled { calendar.year } else { Time::MAX_UTC };
    let withdraw = if train.is_empty() { to_withdraw(data, begun, current) } else { Vec::new() };
    Decision { outdated: outdated.collect(), withdraw, train }
}

/// A model, and how the pairs of its window have changed, if they have.
type ModelChange<'a> = (&'a ModelUnderReview, Option<TrainingReason>);

fn wanted(
    data: &dyn TrainingData,
    begun: &[ModelChange<'_>],
    calendar: &WindowEnds,
) -> Vec<(Time, TrainingReason)> {
    let has_enough = |end| data.record(end).tally.pairs() >= data.needed();
    let this_year = &begun[begun.partition_point(|(m, _)| m.window.end < calendar.year)..];
    let mut train = Vec::new();

    // The paper's model: from the calendar years before this one.
    let yearly = || this_year.iter().filter(|(model, _)| model.window.end == calendar.year);
    if yearly().all(|(_, change)| change.is_some()) && has_enough(calendar.year) {
        let usual = if this_year.len() < begun.len() {
            TrainingReason::NewYear
        } else {
            TrainingReason::First
        };
        train.push((calendar.year, yearly().next_back().and_then(|m| m.1).unwrap_or(usual)));
    }

    // A later window is trained again as it is, if someone chose it or its record is lacking.
    let later = this_year.last().filter(|(model, _)| model.window.end > calendar.year);
    if let Some(&(model, Some(change))) = later
        && (model.is_requested || change == TrainingReason::Unrecorded)
        && has_enough(model.window.end)
    {
        train.push((model.window.end, change));
    }

    // Within the year, a model is added only where the newest lacks much of what has come since.
    let sound = this_year.iter().filter(|(_, change)| change.is_none()).map(|(m, _)| m.window.end);
    let interim = match sound.chain(train.iter().map(|&(end, _)| end)).max() {
        None => [calendar.settled, calendar.today]
            .into_iter()
            .find(|&end| has_enough(end))
            .map(|end| (end, TrainingReason::First)),
        Some(newest) if newest < calendar.settled && has_enough(calendar.settled) => {
            renewal(data, newest, calendar.settled).map(|reason| (calendar.settled, reason))
        }
        Some(_) => None,
    };
    let change = later.and_then(|(_, change)| *change).filter(|change| change.invalidates());
    train.extend(interim.map(|(end, reason)| (end, change.unwrap_or(reason))));
    train
}

fn renewal(data: &dyn TrainingData, newest: Time, end: Time) -> Option<TrainingReason> {
    let (had, gained) = (data.record(newest).tally, data.gained(newest, end));
    let is_other_layout = gained.pairs() > 0
        && gained.ensemble_sizes().all(|(size, _)| had.alike(&PairGroup::Members(size)).is_none());
    if is_other_layout && data.learns_one_layout() {
        Some(TrainingReason::Members)
    } else {
        outgrown(&had, &gained, data.needed())
    }
}

/// Whether a withdrawn model's pairs are back, as after a delete that was undone.
pub fn can_reinstate(data: &dyn TrainingData, model: &ModelUnderReview) -> bool {
    model.record.as_ref() == Some(&data.record(model.window.end))
}

fn change(
    data: &dyn TrainingData,
    model: &ModelUnderReview,
    calendar: &WindowEnds,
) -> Option<TrainingReason> {
    let now = data.record(model.window.end);
    let by_count = match now.tally.pairs().cmp(&model.pairs) {
        std::cmp::Ordering::Equal => None,
        _ if data.window_until(model.window.end) != model.window => Some(TrainingReason::Settings),
        std::cmp::Ordering::Less => Some(TrainingReason::Deleted),
        std::cmp::Ordering::Greater => Some(TrainingReason::BackFilled),
    };
    let Some(then) = &model.record else {
        // Only training can tell, and that must not undo a retirement.
        let marked = model.outdated.filter(|&reason| reason == TrainingReason::Corrected);
        return by_count.or(marked).or(model.is_active.then_some(TrainingReason::Unrecorded));
    };
    let differs = |subset: &PairGroup| then.tally.get(subset) != now.tally.get(subset);
    let subsets = || then.tally.iter().chain(now.tally.iter());
    if then.ignored_inputs != now.ignored_inputs {
        return Some(TrainingReason::Settings);
    } else if subsets().all(|(subset, _)| *subset == PairGroup::Located || !differs(subset)) {
        return differs(&PairGroup::Located).then_some(TrainingReason::Positions);
    } else if then.obscured_as_overcast != now.obscured_as_overcast {
        return Some(TrainingReason::Settings);
    }
    let at_stations =
        subsets().filter(|(subset, _)| matches!(subset, PairGroup::Station(_)) && differs(subset));
    let affected: u64 = at_stations.map(|(_, count)| count.pairs).sum();
    let is_slight = affected > 0 && MATERIAL * affected < then.tally.pairs() + now.tally.pairs();
    let can_wait = is_slight && model.created_at + TimeDelta::days(1) > calendar.today;
    (!can_wait).then(|| by_count.unwrap_or(TrainingReason::Corrected))
}

/// Invalid models whose pairs are gone, or that hide a valid one with a window to `current` or later.
fn to_withdraw(data: &dyn TrainingData, begun: &[ModelChange<'_>], current: Time) -> Vec<ModelId> {
    let sound = begun.iter().rposition(|(_, change)| change.is_none());
    let is_covered =
        sound.is_some_and(|at| begun[at].0.is_active && begun[at].0.window.end >= current);
    let withdrawn = begun[sound.map_or(0, |at| at + 1)..].iter().filter(|(model, change)| {
        let is_baseless = *change == Some(TrainingReason::Deleted)
            && data.record(model.window.end).tally.pairs() < data.needed();
        let hides = is_covered && change.is_some_and(TrainingReason::invalidates);
        model.is_active && !model.was_withdrawn && (is_baseless || hides)
    });
    withdrawn.map(|(model, _)| model.id).collect()
}
