//! Training the models that a whole source shares, `pooled` and `auto`, in bounded memory.

use std::{
    sync::{Mutex, PoisonError},
    time::Instant,
};

use chrono::TimeDelta;
use rayon::prelude::*;

use super::{
    Inventory, Model, ModelLibrary, PairGroup, PairIndex, PairSummary, SkipReason, StationTraining,
    Tally, Timings, TrainedModel, TrainingRecord, TrainingSettings, Validation, blend, thinned,
    validation::{HeldOutCase, climatology, validation_start},
};
use crate::{
    domain::{
        Archive, ForecastSummary, Okta, Pair, Pmf, Station, StationHistory, StationId, Time, Window,
    },
    methods::{
        AutoCase, AutoWeights, Method, TrainingRange,
        pooled::{Context, Encoder, Examples, FeatureGroup, Pooled, RunInputs, Truths},
    },
};

/// The cases that the networks are fitted to, shared out evenly among the stations.
const MAX_EXAMPLES: usize = 300_000;
/// Where that leaves a station fewer than this, its embedding is refitted on up to this many.
const REFINING_EXAMPLES: usize = 3000;
/// The stations that set the scales, validate the model and fit `auto`'s weights.
const SAMPLE_STATIONS: usize = 60;
const SAMPLE_RUNS: usize = 200;
const MAX_HELD_OUT: usize = 40_000;
/// With fewer located stations, a position would only tell the network which of them it is.
const STATIONS_FOR_POSITION: usize = 20;
const LATELY: TimeDelta = TimeDelta::days(30);

/// The pairs with something new that a shared model needs to learn it. They are fewer than a first
/// model needs, since all the others help.
pub fn novelty_needed(min_pairs: u64) -> u64 {
    min_pairs / 4
}

pub struct SharedTraining<'a> {
    pub archive: &'a dyn Archive,
    /// The stations to learn from, in id order.
    pub stations: &'a [StationId],
    pub window: Window,
    pub settings: &'a TrainingSettings,
    /// Holds the models that these replace.
    pub earlier: &'a ModelLibrary,
    pub timings: &'a Timings,
}

/// What a first look at some of the stations tells.
struct Survey {
    encoder: Encoder,
    stations: Vec<StationId>,
    validation_start: Time,
}

/// One station's held-out cases.
struct HeldOut {
    cases: Vec<HeldOutCase>,
    auto_cases: Vec<AutoCase>,
    sample: (Station, Examples),
}

impl SharedTraining<'_> {
    /// Trains `pooled`, and `auto` too if asked. The inner error says why there is no model.
    pub fn train(&self, with_auto: bool) -> anyhow::Result<Result<Vec<TrainedModel>, SkipReason>> {
        let too_few = |pairs| {
            let needed = self.settings.min_pairs;
            Ok(Err(SkipReason::TooFewPairs { pairs, needed }))
        };
        let Some(survey) = self.survey()? else { return too_few(0) };
        let (mut pooled, tally) = match self.fit(&survey.encoder, self.stations, self.window)? {
            Ok(fitted) => fitted,
            Err(pairs) => return too_few(pairs),
        };

        let head = Window { end: survey.validation_start, ..self.window };
        let (mut cases, mut auto_cases, mut samples) = (Vec::new(), Vec::new(), Vec::new());
        let mut importance = Vec::new();
        let validation_model = self
            .fit(&survey.encoder, &survey.stations, head)?
            .ok()
            .map(|(validation_model, _)| validation_model);
        let tail = Window { start: head.end, ..self.window };
        pooled.temporal =
            Some(self.temporal(&survey.stations, &pooled, validation_model.as_ref(), tail)?);
        if let Some(validation_model) = validation_model {
            let quota = MAX_HELD_OUT / survey.stations.len();
            for held_out in self.map(&survey.stations, |history| {
                self.hold_out(
                    history,
                    &validation_model,
                    head,
                    quota,
                    with_auto && !self.archive.is_blend(),
                )
            })? {
                cases.extend(held_out.cases);
                auto_cases.extend(held_out.auto_cases);
                samples.push(held_out.sample);
            }
            importance = validation_model.importance(samples);
        }

        let trained = |method, model, validation| TrainedModel {
            method,
            slot: None,
            window: self.window,
            pairs: tally.pairs() as usize,
            model,
            validation,
            record: Some(TrainingRecord::shared(tally.clone(), self.settings)),
        };
        let validation = Validation::new(&cases, importance.clone());
        let mut models = vec![trained(Method::Pooled, Model::Pooled(pooled.clone()), validation)];
        if with_auto {
            let weights = AutoWeights::fit(&auto_cases);
            for (case, parts) in cases.iter_mut().zip(&auto_cases) {
                case.candidate = weights.mix(parts.pooled, &parts.locals);
            }
            models.push(trained(
                Method::Auto,
                Model::Auto(pooled, weights),
                Validation::new(&cases, importance),
            ));
        }
        Ok(Ok(models))
    }

    /// Applies `work` to each station's history. Only a few histories are in memory at once.
    pub(super) fn map<T: Send>(
        &self,
        stations: &[StationId],
        work: impl Fn(&StationHistory) -> T + Sync,
    ) -> anyhow::Result<Vec<T>> {
        let mut results = Vec::with_capacity(stations.len());
        for stations in stations.chunks(4 * rayon::current_num_threads()) {
            let each = stations
                .par_iter()
                .map(|station| Ok(work(&self.archive.history(station, self.window)?)));
            results.extend(each.collect::<anyhow::Result<Vec<T>>>()?);
        }
        Ok(results)
    }

    fn cases<'h>(&self, history: &'h StationHistory, window: Window) -> Vec<(Context<'h>, Okta)> {
        let (observations, position) = (history.observations(), history.station.position());
        let (blend, sunlight) = (history.blend(), history.instrument.sunlight());
        let cases = history.runs().flat_map(|(run, reports)| {
            reports.iter().enumerate().filter_map(move |(index, report)| {
                let okta = (*report)?.okta(self.settings.obscured_as_overcast)?;
                let observations = blend::visible_observations(&run[index], observations);
                let context = Context { run, index, observations, position, blend, sunlight };
                window.contains(run[index].valid_time).then_some((context, okta))
            })
        });
        cases.collect()
    }

    /// Looks at evenly spread stations until enough of them have pairs. `None` if none has.
    fn survey(&self) -> anyhow::Result<Option<Survey>> {
        let (mut stations, mut runs, mut times, mut located) =
            (Vec::new(), Vec::new(), Vec::new(), 0);
        let (mut inputs, mut longest_lead) = (Vec::new(), None);
        let stride = self.stations.len().div_ceil(SAMPLE_STATIONS);
        for offset in 0..stride {
            if 2 * stations.len() >= SAMPLE_STATIONS {
                break;
            }
            let batch: Vec<StationId> =
                self.stations.iter().skip(offset).step_by(stride).cloned().collect();
            let sampled = self.map(&batch, |history| {
                let cases = self.cases(history, self.window);
                let longest = cases.iter().map(|(context, _)| context.forecast().lead).max();
                let inputs = blend::input_samples(history, &cases, self.window);
                let cases = thinned(cases, SAMPLE_RUNS);
                let times: Vec<Time> =
                    cases.iter().map(|(context, _)| context.forecast().valid_time).collect();
                let nearby = |context: &Context<'_>| {
                    context.run[context.index.saturating_sub(1)..].iter().take(3).cloned().collect()
                };
                let runs: Vec<Vec<ForecastSummary>> =
                    cases.iter().map(|(context, _)| nearby(context)).collect();
                (history.station.clone(), runs, inputs, longest, times)
            })?;
            for (station, own_runs, own_inputs, longest, own_times) in
                sampled.into_iter().filter(|(.., times)| !times.is_empty())
            {
                located += usize::from(station.position().is_some());
                stations.push(station.id);
                runs.extend(own_runs);
                blend::merge_samples(&mut inputs, own_inputs);
                longest_lead = longest_lead.max(longest);
                times.extend(own_times);
            }
        }
        stations.sort();
        times.sort();
        let mut encoder = Encoder::new(&runs, &self.settings.ignored_inputs);
        if let Some(longest) = longest_lead.filter(|_| self.archive.is_blend()) {
            encoder = encoder.for_blend(inputs, longest);
        }
        encoder.reads_sunlight = self.archive.has_sunlight();
        if located < STATIONS_FOR_POSITION {
            encoder.ignore(FeatureGroup::Position);
        }
        let validation_start = times.get(validation_start(&times)).copied();
        Ok(validation_start.map(|validation_start| Survey { encoder, stations, validation_start }))
    }

    /// The model and its pairs, or their number alone if it is too small.
    fn fit(
        &self,
        encoder: &Encoder,
        stations: &[StationId],
        window: Window,
    ) -> anyhow::Result<Result<(Pooled, Tally), usize>> {
        let quota = MAX_EXAMPLES.div_ceil(stations.len());
        let (tally, range) = (Mutex::new(Tally::default()), Mutex::new(TrainingRange::default()));
        let mut samples = self.map(stations, |history| {
            let own = PairIndex::new(&Inventory::of(history, window), self.settings)
                .shared(&history.station, window);
            tally.lock().unwrap_or_else(PoisonError::into_inner).merge(own);
            let cases = self.cases(history, window);
            let pairs = cases.iter().map(|&(Context { run, index, .. }, okta)| {
                (Pair { forecast: &run[index], okta }, run)
            });
            let own = TrainingRange::of_station(
                &history.station,
                &Vec::from_iter(pairs),
                encoder.reads_precip(),
            );
            range.lock().unwrap_or_else(PoisonError::into_inner).merge(own);
            (
                (cases.len(), history.instrument.kind()),
                (history.station.clone(), Examples::new(encoder, thinned(cases, quota))),
            )
        })?;
        samples.retain(|((pairs, _), _)| *pairs > 0);
        let pairs = samples.iter().map(|((pairs, _), _)| pairs).sum();
        if pairs < self.settings.min_pairs {
            return Ok(Err(pairs));
        }
        let cut_short = samples
            .iter()
            .filter(|((pairs, _), _)| *pairs > 2 * quota && quota < REFINING_EXAMPLES);
        let cut_short: Vec<StationId> =
            cut_short.map(|(_, (station, _))| station.id.clone()).collect();

        let tally = tally.into_inner().unwrap_or_else(PoisonError::into_inner);
        let admitting = self.admitting_the_latest(encoder.clone(), &tally);
        let truths = Truths::new(
            samples.iter().map(|((_, kind), (station, _))| (station.id.clone(), *kind)),
        );
        let samples = samples.into_iter().map(|(_, sample)| sample).collect();
        let started = Instant::now();
        let pooled = Pooled::fit(admitting, samples, &|| self.archive.is_abandoned());
        self.timings.add("pooled networks", 1, started);
        let mut pooled = pooled.ok_or_else(|| anyhow::anyhow!("the work was abandoned"))?;
        let refinements = self.map(&cut_short, |history| {
            let examples =
                Examples::new(encoder, thinned(self.cases(history, window), REFINING_EXAMPLES));
            pooled.refine(&history.station.id, examples)
        })?;
        refinements.into_iter().flatten().for_each(|refinement| pooled.adopt(refinement));
        pooled.range = range.into_inner().unwrap_or_else(PoisonError::into_inner);
        pooled.truths = truths;
        Ok(Ok((pooled, tally)))
    }

    /// A layout or leads that came lately may be a small part of the pairs, and all of what follows.
    fn admitting_the_latest(&self, mut encoder: Encoder, tally: &Tally) -> Encoder {
        let least = novelty_needed(self.settings.min_pairs as u64);
        let lately = tally.get(&PairGroup::All).map(|all| all.last - LATELY);
        let is_in_use = |count: &PairSummary| Some(count.last) >= lately;
        let sizes = tally.ensemble_sizes().filter(|(size, count)| {
            is_in_use(count)
                && tally.alike(&PairGroup::Members(*size)).is_some_and(|all| all.pairs >= least)
        });
        let leads = tally.iter().filter_map(|(subset, count)| match subset {
            PairGroup::Lead(lead) if is_in_use(&count) => Some((*lead, count.pairs)),
            _ => None,
        });
        // The longest lead with enough pairs at leads of over half its length.
        let leads: Vec<_> = leads.collect();
        let longest = leads.iter().rev().map(|&(lead, _)| lead).find(|lead| {
            let near =
                leads.iter().filter(|(own, _)| own <= lead && 2 * own.hours() > lead.hours());
            near.map(|(_, pairs)| pairs).sum::<u64>() >= least
        });
        encoder.admit(sizes.map(|(size, _)| size), longest);
        encoder
    }

    /// Scores the end of the window with models that learnt from its `head` alone.
    fn hold_out(
        &self,
        history: &StationHistory,
        validation_model: &Pooled,
        head: Window,
        quota: usize,
        with_locals: bool,
    ) -> HeldOut {
        let station = &history.station;
        let mut locals = ModelLibrary::default();
        let methods = if with_locals { AutoWeights::local_methods().to_vec() } else { Vec::new() };
        let trained = StationTraining::new(history, head, self.settings).train(
            &methods,
            &ModelLibrary::default(),
            |_, _| true,
        );
        trained.into_iter().flatten().for_each(|model| locals.add(model));
        let local_pmf = |method, forecast: &ForecastSummary| -> Option<Pmf> {
            Some(
                locals
                    .find(method, forecast, forecast.valid_time)
                    .ok()?
                    .1
                    .as_local()?
                    .predict(&forecast.features),
            )
        };

        let climatology = climatology(self.cases(history, head).into_iter().map(|(_, okta)| okta));
        let station_embeddings =
            validation_model.station_embeddings(&station.id, station.position());
        let incumbent = self.earlier.predecessor(Method::Pooled, None, self.window.end);
        let incumbent = incumbent.and_then(|(end, model)| Some((end, model.pooled()?)));
        let incumbent = incumbent.map(|(end, model)| {
            (end, model, model.station_embeddings(&station.id, station.position()))
        });

        let tail = thinned(self.cases(history, Window { start: head.end, ..self.window }), quota);
        let [mut run_inputs, mut incumbents_inputs] = <[RunInputs; 2]>::default();
        let each = tail.iter().map(|&(context, okta)| {
            let forecast = context.forecast();
            let pooled = validation_model.predict(&context, &station_embeddings, &mut run_inputs);
            let incumbent = incumbent.as_ref().filter(|(end, model, _)| {
                *end <= forecast.valid_time
                    && model.mismatch(forecast).is_none()
                    && model.suits(&station.id, history.instrument.kind())
            });
            let incumbent = incumbent.map(|(_, model, station_embeddings)| {
                model.predict(&context, station_embeddings, &mut incumbents_inputs)
            });
            let locals =
                methods.iter().map(|&method| local_pmf(Method::Local(method), forecast)).collect();
            let case = HeldOutCase {
                valid_time: forecast.valid_time,
                okta,
                candidate: pooled,
                climatology,
                raw: Some(forecast.raw_pmf()),
                incumbent,
            };
            (case, AutoCase { pooled, locals, okta })
        });
        let (cases, auto_cases) = each.unzip();
        HeldOut {
            cases,
            auto_cases,
            sample: (
                station.clone(),
                Examples::new(validation_model.encoder(), thinned(tail, quota / 4)),
            ),
        }
    }
}
