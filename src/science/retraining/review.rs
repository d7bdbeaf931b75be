//! The rule, applied to all of a station's slots and to a source's shared models.

use std::{
    borrow::Cow,
    cell::RefCell,
    collections::{BTreeMap, BTreeSet},
};

use serde::{Deserialize, Serialize};

use super::{
    ModelUnderReview, TrainingOrder, TrainingSummary, WindowEnds,
    reconcile::{TrainingData, can_reinstate, reconcile},
};
use crate::{
    domain::{Station, Time, Window},
    methods::{LocalMethod, Method},
    training::{
        Inventory, ModelId, PairIndex, Slot, Tally, TrainingReason, TrainingRecord,
        TrainingSettings,
    },
};

pub struct Reviewer<'a> {
    /// The methods that the schedule trains, with their parts.
    pub methods: &'a [Method],
    pub settings: &'a TrainingSettings,
    pub calendar: WindowEnds,
}

#[derive(Debug, Default)]
pub struct Review {
    pub orders: Vec<TrainingOrder>,
    pub outdated: Vec<(ModelId, TrainingReason)>,
    pub withdraw: Vec<ModelId>,
    pub reinstate: Vec<ModelId>,
    pub summary: TrainingSummary,
}

/// The tallies of some stations in each window that the shared models' review asks about.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct TalliesByWindow(BTreeMap<(i64, i64), Tally>);

impl TalliesByWindow {
    pub fn merge(&mut self, other: Self) {
        other.0.into_iter().for_each(|(key, tally)| self.0.entry(key).or_default().merge(tally));
    }

    pub fn encode(&self) -> postcard::Result<Vec<u8>> {
        postcard::to_stdvec(self)
    }

    pub fn decode(bytes: &[u8]) -> postcard::Result<Self> {
        postcard::from_bytes(bytes)
    }

    fn key(window: Window) -> (i64, i64) {
        (window.start.timestamp(), window.end.timestamp())
    }

    fn of(&self, window: Window) -> Tally {
        self.0.get(&Self::key(window)).cloned().unwrap_or_default()
    }
}

impl Reviewer<'_> {
    /// The windows that [`Self::shared`] asks about, given the ends of the shared models' windows.
    pub fn shared_windows(&self, ends: &[Time]) -> Vec<Window> {
        let WindowEnds { year, settled, today, tomorrow } = self.calendar;
        let whole = [year, settled, today, tomorrow].into_iter().chain(ends.iter().copied());
        let renewable =
            ends.iter().copied().chain([year]).filter(|end| (year..settled).contains(end));
        let mut windows: Vec<Window> = whole
            .map(|end| self.settings.window_until(end))
            .chain(renewable.map(|since| self.gain(since, settled)))
            .collect();
        windows.sort_by_key(|&window| TalliesByWindow::key(window));
        windows.dedup();
        windows
    }

    fn gain(&self, since: Time, end: Time) -> Window {
        Window { start: since.max(self.settings.window_until(end).start), end }
    }

    /// The review of a station's `models`, and its tallies in the `shared_windows`.
    pub fn station(
        &self,
        (station, inventory): (&Station, &Inventory),
        models: &[ModelUnderReview],
        shared_windows: &[Window],
    ) -> (Review, TalliesByWindow) {
        let index = &PairIndex::new(inventory, self.settings);
        let everything = self.settings.window_until(self.calendar.year);
        let slots = inventory.slots(Window { end: self.calendar.tomorrow, ..everything });
        let mut review = Review::default();
        let stored = models.iter().map(|model| model.method);
        let methods = Method::distinct(self.methods.iter().copied().chain(stored));
        for method in methods.into_iter().filter_map(Method::local) {
            let own = models.iter().filter(|model| model.method == Method::Local(method));
            let mut slots =
                BTreeSet::from_iter(slots.iter().flat_map(|slot| slot.of_seasons(method)));
            slots.extend(own.filter_map(|model| model.slot));
            for slot in slots {
                let data =
                    LocalData { reviewer: self, index, method, slot, seen: Default::default() };
                self.add(&mut review, &data, (Method::Local(method), Some(slot)), models);
            }
        }
        review.summary.pairs = index.pairs(self.settings.window_until(self.calendar.tomorrow));
        review.summary.count_unpaired(inventory, &self.calendar);
        let tally = |&window| (TalliesByWindow::key(window), index.shared(station, window));
        (review, TalliesByWindow(shared_windows.iter().map(tally).collect()))
    }

    /// `tallies` are those of all stations together.
    pub fn shared(&self, tallies: &TalliesByWindow, models: &[ModelUnderReview]) -> Review {
        let (mut review, data) = (Review::default(), SharedData { reviewer: self, tallies });
        for method in [Method::Pooled, Method::Auto] {
            self.add(&mut review, &data, (method, None), models);
        }
        review.summary.pairs = data.record(self.calendar.tomorrow).tally.pairs();
        review
    }

    fn add(
        &self,
        review: &mut Review,
        data: &dyn TrainingData,
        (method, slot): (Method, Option<Slot>),
        models: &[ModelUnderReview],
    ) {
        let mut kept = Vec::new();
        for model in models.iter().filter(|m| (m.method, m.slot) == (method, slot)) {
            if model.is_active || !model.was_withdrawn {
                kept.push(Cow::Borrowed(model));
            } else if can_reinstate(data, model) {
                review.reinstate.push(model.id);
                kept.push(Cow::Owned(ModelUnderReview { is_active: true, ..model.clone() }));
            }
        }
        let mut own: Vec<&ModelUnderReview> = kept.iter().map(Cow::as_ref).collect();
        own.sort_by_key(|model| (model.window.end, model.id));
        let is_scheduled = self.methods.contains(&method);
        if own.is_empty() && !is_scheduled {
            return;
        }
        let decision = reconcile(data, &own, &self.calendar, is_scheduled);
        review.summary.add((method, is_scheduled), data, &own, &decision, &self.calendar);
        review.orders.extend(decision.train.iter().map(|&(until, reason)| TrainingOrder {
            method,
            slot,
            until,
            reason,
            revision: data.record(until).tally.revision(),
        }));
        review.outdated.extend(decision.outdated);
        review.withdraw.extend(decision.withdraw);
    }
}

struct LocalData<'a> {
    reviewer: &'a Reviewer<'a>,
    index: &'a PairIndex,
    method: LocalMethod,
    slot: Slot,
    /// By window end, since the rule asks about the same few windows many times.
    seen: RefCell<BTreeMap<Time, Tally>>,
}

impl TrainingData for LocalData<'_> {
    fn needed(&self) -> u64 {
        self.reviewer.settings.pairs_needed(self.method) as u64
    }

    fn window_until(&self, end: Time) -> Window {
        self.reviewer.settings.window_until(end)
    }

    fn record(&self, end: Time) -> TrainingRecord {
        let mut seen = self.seen.borrow_mut();
        let tally = seen.entry(end).or_insert_with(|| self.gained(Time::MIN_UTC, end));
        TrainingRecord::local(tally.clone(), self.reviewer.settings)
    }

    fn gained(&self, since: Time, end: Time) -> Tally {
        let window = (self.window_until(end), since);
        self.index.local((self.method, self.slot), window, self.reviewer.settings)
    }

    fn learns_one_layout(&self) -> bool {
        self.method.family().uses_forecast
    }
}

struct SharedData<'a> {
    reviewer: &'a Reviewer<'a>,
    tallies: &'a TalliesByWindow,
}

impl TrainingData for SharedData<'_> {
    fn needed(&self) -> u64 {
        self.reviewer.settings.min_pairs as u64
    }

    fn window_until(&self, end: Time) -> Window {
        self.reviewer.settings.window_until(end)
    }

    fn record(&self, end: Time) -> TrainingRecord {
        TrainingRecord::shared(self.tallies.of(self.window_until(end)), self.reviewer.settings)
    }

    fn gained(&self, since: Time, end: Time) -> Tally {
        self.tallies.of(self.reviewer.gain(since, end))
    }

    fn learns_one_layout(&self) -> bool {
        false
    }
}
