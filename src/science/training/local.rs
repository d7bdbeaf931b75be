//! Training the local models of one station.

use std::collections::{BTreeMap, BTreeSet};

use rand::seq::SliceRandom;
use rayon::prelude::*;

use super::{
    Inventory, LocalModel, Model, ModelLibrary, PairIndex, SkipReason, SkippedModel, Slot,
    TrainedModel, TrainingRecord, TrainingSettings, Validation,
    floor_days::days_among,
    validation::{HeldOutCase, climatology, validation_start},
};
use crate::{
    domain::{
        Feature, OktaKind, Pair, ProbabilityFloor, StationHistory, StationId, Time, Window,
        layouts_agree,
    },
    methods::{FitOptions, LocalMethod, Method, TrainingRange, TrainingSet},
};

pub struct StationTraining<'a> {
    station: &'a StationId,
    instrument: Option<OktaKind>,
    settings: &'a TrainingSettings,
    window: Window,
    /// By whole-year slot, oldest first.
    pairs: BTreeMap<Slot, Vec<Pair<'a>>>,
    /// Only for models that will be stored.
    index: Option<PairIndex>,
}

impl<'a> StationTraining<'a> {
    pub fn new(
        history: &'a StationHistory,
        window: Window,
        settings: &'a TrainingSettings,
    ) -> Self {
        let mut pairs: BTreeMap<Slot, Vec<Pair<'a>>> = BTreeMap::new();
        for pair in history.pairs(settings.obscured_as_overcast) {
            if window.contains(pair.forecast.valid_time) {
                pairs.entry(Slot::whole_year(pair.forecast)).or_default().push(pair);
            }
        }
        Self {
            station: &history.station.id,
            instrument: history.instrument.kind(),
            settings,
            window,
            pairs,
            index: None,
        }
    }

    /// Its models record their pairs, and are validated, which takes a second fit.
    pub fn for_storing(
        history: &'a StationHistory,
        window: Window,
        settings: &'a TrainingSettings,
    ) -> Self {
        Self {
            index: Some(PairIndex::new(&Inventory::of(history, window), settings)),
            ..Self::new(history, window, settings)
        }
    }

    /// Trains the `wanted` slots of each method. `earlier` holds the models that these replace.
    /// `wanted` is asked just before each fit, so it can also call the rest off.
    pub fn train(
        &self,
        methods: &[LocalMethod],
        earlier: &ModelLibrary,
        wanted: impl Fn(Method, Slot) -> bool + Sync,
    ) -> Vec<Result<TrainedModel, SkippedModel>> {
        if self.pairs.is_empty() && !methods.is_empty() {
            return vec![Err(SkippedModel::new(
                Some(self.station),
                None,
                None,
                SkipReason::NoPairs,
            ))];
        }
        let mut tasks = Vec::new();
        for &method in methods {
            let slots = self.pairs.keys().flat_map(|slot| slot.of_seasons(method));
            tasks.extend(slots.map(|slot| (method, slot)));
        }
        let train = |(method, slot)| {
            let skip = |reason| {
                SkippedModel::new(
                    Some(self.station),
                    Some(Method::Local(method)),
                    Some(slot),
                    reason,
                )
            };
            self.train_one(method, slot, earlier).map_err(skip)
        };
        let tasks = tasks.into_par_iter().with_max_len(1);
        tasks.filter(|&(method, slot)| wanted(Method::Local(method), slot)).map(train).collect()
    }

    fn train_one(
        &self,
        method: LocalMethod,
        slot: Slot,
        earlier: &ModelLibrary,
    ) -> Result<TrainedModel, SkipReason> {
        let in_season = self.pairs[&Slot { season: None, ..slot }].iter().copied();
        let mut pairs: Vec<Pair<'_>> = in_season
            .filter(|pair| method.season_at(pair.forecast.valid_time) == slot.season)
            .collect();
        let days = days_among(pairs.iter().map(|pair| pair.forecast.valid_time));
        let needed = self.settings.pairs_needed(method);
        pairs
            .retain(|pair| !method.precip || pair.forecast.features.get(Feature::Precip).is_some());
        let sizes: Vec<u16> = pairs.iter().map(|pair| pair.forecast.ensemble_size()).collect();
        let ensemble_size = layout_to_learn(&sizes, needed);
        pairs.retain(|pair| {
            !method.family().uses_forecast || pair.forecast.has_layout(ensemble_size)
        });
        if pairs.len() < needed {
            let pairs = pairs.len();
            return Err(if method.precip {
                SkipReason::TooFewPairsWithPrecip { pairs, needed }
            } else {
                SkipReason::TooFewPairs { pairs, needed }
            });
        }

        let times: Vec<Time> = pairs.iter().map(|pair| pair.forecast.valid_time).collect();
        let set = TrainingSet::new(&pairs, &method.features(), validation_start(&times));
        let incumbent = earlier.predecessor(Method::Local(method), Some(slot), self.window.end);
        let kept = incumbent
            .filter(|_| method.family().keeps_tuning)
            .and_then(|(_, model)| model.tuning());
        let fitted =
            (method.family().fit)(&set, &FitOptions { tuning: kept, ..FitOptions::default() });
        let range = TrainingRange::of_slot(self.station, &pairs, method.precip).map(Box::new);
        let model = LocalModel {
            method,
            features: set.features.clone(),
            ensemble_size,
            days,
            floor: ProbabilityFloor::for_days(days),
            fitted,
            range,
            instrument: self.instrument,
        };
        let validation = self.index.as_ref().and_then(|_| assess(&model, &set, &pairs, incumbent));
        let record = self.index.as_ref().map(|index| {
            let tally =
                index.local((method, slot), (self.window, self.window.start), self.settings);
            TrainingRecord::local(tally, self.settings)
        });
        let (method, slot, model) = (Method::Local(method), Some(slot), Model::Local(model));
        Ok(TrainedModel {
            method,
            slot,
            window: self.window,
            pairs: pairs.len(),
            model,
            validation,
            record,
        })
    }
}

/// The ensemble size of the latest forecasts if enough pairs share it, else the usual one.
pub(super) fn layout_to_learn(sizes: &[u16], needed: usize) -> u16 {
    let median = |sizes: &[u16]| {
        if sizes.is_empty() { 0 } else { *sizes.to_vec().select_nth_unstable(sizes.len() / 2).1 }
    };
    let latest = median(&sizes[sizes.len().saturating_sub(30)..]);
    let enough = sizes.iter().filter(|&&size| layouts_agree(size, latest)).count() >= needed;
    if enough { latest } else { median(sizes) }
}

fn assess(
    model: &LocalModel,
    set: &TrainingSet,
    pairs: &[Pair<'_>],
    incumbent: Option<(Time, &Model)>,
) -> Option<Validation> {
    let head = set.before_validation();
    let options =
        FitOptions { tuning: model.fitted.tuning(), for_validation: true, ..FitOptions::default() };
    let validation_model = (model.method.family().fit)(&head, &options);
    let floor = model.floor;
    let held_out = &pairs[head.len()..];
    let rows: Vec<Vec<f32>> =
        (head.len()..set.len()).map(|case| set.values.column(case).to_vec()).collect();

    let climatology = climatology(head.oktas.iter().copied());
    let cases = held_out.iter().zip(&rows).map(|(&Pair { forecast, okta }, row)| {
        let incumbent = incumbent
            .filter(|&(end, _)| end <= forecast.valid_time)
            .and_then(|(_, model)| model.as_local());
        let incumbent = incumbent.filter(|model| model.mismatch(forecast).is_none());
        HeldOutCase {
            valid_time: forecast.valid_time,
            okta,
            candidate: validation_model.predict(row).floored(floor),
            climatology,
            raw: model.method.family().uses_forecast.then(|| forecast.raw_pmf().floored(floor)),
            incumbent: incumbent.map(|model| model.predict(&forecast.features)),
        }
    });
    let cases: Vec<HeldOutCase> = cases.collect();

    let mut donors: Vec<usize> = (0..rows.len()).collect();
    donors.shuffle(&mut set.generator());
    let used: BTreeSet<&str> = model.used_features().map(Feature::name).collect();
    let features =
        set.features.iter().enumerate().filter(|(_, feature)| used.contains(feature.name()));
    let importance = features.map(|(position, feature)| {
        let mut shuffled = vec![0.0; set.features.len()];
        let rises = cases.iter().zip(&rows).zip(&donors).map(|((case, row), &donor)| {
            shuffled.copy_from_slice(row);
            shuffled[position] = rows[donor][position];
            validation_model.predict(&shuffled).floored(floor).crps(case.okta)
                - case.candidate.crps(case.okta)
        });
        (feature.name().to_owned(), rises.sum::<f64>() / cases.len() as f64)
    });
    Validation::new(&cases, importance.collect())
}
