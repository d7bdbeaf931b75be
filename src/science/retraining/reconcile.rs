//! The rule. It compares one slot's models with what is stored now, whatever happened in between.

use chrono::TimeDelta;
use serde::{Deserialize, Serialize};

use super::{Calendar, growth::outgrown};
use crate::{
    domain::{Time, Window},
    methods::Method,
    training::{Basis, Facet, ModelId, Reason, Slot, Tally},
};

/// A change at stations that hold under this part of a shared model's pairs can wait a day.
const MATERIAL: u64 = 100;

/// The pairs that are stored for one method and slot.
pub trait Stock {
    fn needed(&self) -> u64;

    fn window_until(&self, end: Time) -> Window;

    /// What a model whose window ends at `end` would learn from.
    fn basis(&self, end: Time) -> Basis;

    /// Those of its pairs that are valid from `since` on.
    fn gained(&self, since: Time, end: Time) -> Tally;

    /// Whether one model answers one size of ensemble only.
    fn learns_one_layout(&self) -> bool;
}

#[derive(Clone, Debug)]
pub struct StoredModel {
    pub id: ModelId,
    pub method: Method,
    pub slot: Option<Slot>,
    pub window: Window,
    pub pairs: u64,
    /// `None` for a model of release 0.1.
    pub basis: Option<Basis>,
    /// Neither held back nor retired.
    pub is_active: bool,
    /// An operator chose its window.
    pub is_requested: bool,
    /// The schedule retired it. If it is active all the same, an operator put it back.
    pub was_withdrawn: bool,
    pub outdated: Option<Reason>,
    pub created_at: Time,
}

/// A model to train. It is stored while its job waits.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Order {
    pub method: Method,
    pub slot: Option<Slot>,
    pub until: Time,
    pub reason: Reason,
    /// That of the pairs it is for, so that an order after new data is no repeat.
    pub revision: u64,
}

#[derive(Debug, Default, PartialEq)]
pub struct Verdict {
    /// Window ends, earliest first.
    pub train: Vec<(Time, Reason)>,
    /// Active models that are out of date.
    pub outdated: Vec<(ModelId, Reason)>,
    /// Those of them that must stop answering.
    pub withdraw: Vec<ModelId>,
}

/// `models` are those of one method and slot, oldest window first. A model that is held back or
/// retired counts like any other, so it is not trained again unless its pairs change or grow.
pub fn reconcile(
    stock: &dyn Stock,
    models: &[&StoredModel],
    calendar: &Calendar,
    is_scheduled: bool,
) -> Verdict {
    let judged: Vec<Judged<'_>> =
        models.iter().map(|&model| (model, change(stock, model, calendar))).collect();
    let begun = &judged[..judged.partition_point(|(m, _)| m.window.end < calendar.tomorrow)];
    let train = if is_scheduled { wanted(stock, begun, calendar) } else { Vec::new() };

    let answering = begun.iter().rfind(|(model, _)| model.is_active);
    let outdated =
        judged.iter().filter(|(model, _)| model.is_active).filter_map(|(model, change)| {
            let is_answering = answering.is_some_and(|(answering, _)| answering.id == model.id);
            let successor = train.last().filter(|_| is_answering).map(|&(_, reason)| reason);
            let successor = successor.filter(|reason| !reason.discredits());
            [*change, successor].into_iter().flatten().find(|r| r.outdates()).map(|r| (model.id, r))
        });
    let current = if is_scheduled { calendar.year } else { Time::MAX_UTC };
    let withdraw = if train.is_empty() { in_the_way(stock, begun, current) } else { Vec::new() };
    Verdict { outdated: outdated.collect(), withdraw, train }
}

/// A model, and how the pairs of its window have changed, if they have.
type Judged<'a> = (&'a StoredModel, Option<Reason>);

fn wanted(stock: &dyn Stock, begun: &[Judged<'_>], calendar: &Calendar) -> Vec<(Time, Reason)> {
    let has_enough = |end| stock.basis(end).tally.pairs() >= stock.needed();
    let this_year = &begun[begun.partition_point(|(m, _)| m.window.end < calendar.year)..];
    let mut train = Vec::new();

    // The paper's model: from the calendar years before this one.
    let yearly = || this_year.iter().filter(|(model, _)| model.window.end == calendar.year);
    if yearly().all(|(_, change)| change.is_some()) && has_enough(calendar.year) {
        let usual = if this_year.len() < begun.len() { Reason::NewYear } else { Reason::First };
        train.push((calendar.year, yearly().next_back().and_then(|m| m.1).unwrap_or(usual)));
    }

    // A later window is trained again as it is, if someone chose it or its record is lacking.
    let later = this_year.last().filter(|(model, _)| model.window.end > calendar.year);
    if let Some(&(model, Some(change))) = later
        && (model.is_requested || change == Reason::Unrecorded)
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
            .map(|end| (end, Reason::First)),
        Some(newest) if newest < calendar.settled && has_enough(calendar.settled) => {
            renewal(stock, newest, calendar.settled).map(|reason| (calendar.settled, reason))
        }
        Some(_) => None,
    };
    let change = later.and_then(|(_, change)| *change).filter(|change| change.discredits());
    train.extend(interim.map(|(end, reason)| (end, change.unwrap_or(reason))));
    train
}

fn renewal(stock: &dyn Stock, newest: Time, end: Time) -> Option<Reason> {
    let (had, gained) = (stock.basis(newest).tally, stock.gained(newest, end));
    let is_other_layout = gained.pairs() > 0
        && gained.ensemble_sizes().all(|(size, _)| had.alike(&Facet::Members(size)).is_none());
    if is_other_layout && stock.learns_one_layout() {
        Some(Reason::Members)
    } else {
        outgrown(&had, &gained, stock.needed())
    }
}

/// Whether a withdrawn model's pairs are back, as after a delete that was undone.
pub fn is_vindicated(stock: &dyn Stock, model: &StoredModel) -> bool {
    model.basis.as_ref() == Some(&stock.basis(model.window.end))
}

fn change(stock: &dyn Stock, model: &StoredModel, calendar: &Calendar) -> Option<Reason> {
    let now = stock.basis(model.window.end);
    let by_count = match now.tally.pairs().cmp(&model.pairs) {
        std::cmp::Ordering::Equal => None,
        _ if stock.window_until(model.window.end) != model.window => Some(Reason::Settings),
        std::cmp::Ordering::Less => Some(Reason::Deleted),
        std::cmp::Ordering::Greater => Some(Reason::BackFilled),
    };
    let Some(then) = &model.basis else {
        // Only training can tell, and that must not undo a retirement.
        let marked = model.outdated.filter(|&reason| reason == Reason::Corrected);
        return by_count.or(marked).or(model.is_active.then_some(Reason::Unrecorded));
    };
    let differs = |facet: &Facet| then.tally.get(facet) != now.tally.get(facet);
    let facets = || then.tally.iter().chain(now.tally.iter());
    if then.ignored_inputs != now.ignored_inputs {
        return Some(Reason::Settings);
    } else if facets().all(|(facet, _)| *facet == Facet::Located || !differs(facet)) {
        return differs(&Facet::Located).then_some(Reason::Positions);
    } else if then.obscured_as_overcast != now.obscured_as_overcast {
        return Some(Reason::Settings);
    }
    let at_stations =
        facets().filter(|(facet, _)| matches!(facet, Facet::Station(_)) && differs(facet));
    let affected: u64 = at_stations.map(|(_, count)| count.pairs).sum();
    let is_slight = affected > 0 && MATERIAL * affected < then.tally.pairs() + now.tally.pairs();
    let can_wait = is_slight && model.created_at + TimeDelta::days(1) > calendar.today;
    (!can_wait).then(|| by_count.unwrap_or(Reason::Corrected))
}

/// Discredited models whose pairs are gone, or that hide a sound one with a window to `current` or later.
fn in_the_way(stock: &dyn Stock, begun: &[Judged<'_>], current: Time) -> Vec<ModelId> {
    let sound = begun.iter().rposition(|(_, change)| change.is_none());
    let is_covered =
        sound.is_some_and(|at| begun[at].0.is_active && begun[at].0.window.end >= current);
    let withdrawn = begun[sound.map_or(0, |at| at + 1)..].iter().filter(|(model, change)| {
        let is_baseless = *change == Some(Reason::Deleted)
            && stock.basis(model.window.end).tally.pairs() < stock.needed();
        let hides = is_covered && change.is_some_and(Reason::discredits);
        model.is_active && !model.was_withdrawn && (is_baseless || hides)
    });
    withdrawn.map(|(model, _)| model.id).collect()
}
