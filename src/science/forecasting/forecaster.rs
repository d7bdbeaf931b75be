use std::{cell::RefCell, rc::Rc};

use chrono::TimeDelta;
use foldhash::HashMap;

use super::Note;
use crate::{
    blending::BlendInputs,
    domain::{
        Feature, ForecastSummary, Observation, Pmf, PrecipStatistics, Station, Time, midnight,
    },
    instruments::{Instrument, SunlightRecord},
    methods::{
        Method, Mismatch, is_far_outside,
        pooled::{Context, Pooled, RunInputs, StationEmbeddings},
        temporal::{Dependence, ObservationUpdate, Trajectory},
    },
    training::{FloorDays, LocalModel, Model, ModelId, ModelLibrary, Unavailable},
};

/// Okta probabilities, and how they came about.
#[derive(Clone, Debug)]
pub struct Answer {
    pub pmf: Pmf,
    pub method: Method,
    pub model_id: Option<ModelId>,
    pub notes: Vec<Note>,
    /// The last one that was used, in an answer as of a time.
    pub last_observation: Option<Observation>,
    /// How the model's leads depend on each other, if it has learnt that.
    pub dependence: Option<Dependence>,
}

impl Answer {
    /// Whether a model answered, and the case is like those that it saw.
    pub fn is_calibrated(&self) -> bool {
        self.method != Method::Raw && !self.notes.iter().any(Note::voids_calibration)
    }

    /// What strict mode makes of it.
    pub fn or_refusal(mut self) -> Result<Self, Uncalibrated> {
        if !self.notes.iter().any(Note::voids_calibration) {
            return Ok(self);
        }
        self.notes.retain(Note::voids_calibration);
        Err(Uncalibrated(self.notes))
    }
}

/// No model could answer. It holds the reason for each method tried.
#[derive(Debug)]
pub struct Uncalibrated(pub Vec<Note>);

impl Uncalibrated {
    pub fn into_raw(self, forecast: &ForecastSummary, floor_days: &FloorDays) -> Answer {
        let Self(mut notes) = self;
        if !notes.is_empty() {
            notes.push(Note::FellBackTo(Method::Raw));
        }
        let pmf = floor_days.raw_pmf(forecast);
        Answer {
            pmf,
            method: Method::Raw,
            model_id: None,
            notes,
            last_observation: None,
            dependence: None,
        }
    }
}

/// Answers one station's forecasts.
pub struct Forecaster<'a> {
    station: &'a Station,
    observations: &'a [Observation],
    local: &'a ModelLibrary,
    shared: &'a ModelLibrary,
    /// What each shared model has worked out for the station, and for the run that it answered last.
    prepared: Rc<RefCell<HashMap<ModelId, (StationEmbeddings, RunInputs)>>>,
    /// Choose each model as of so long after the run's start, and not by the valid time.
    pub issued_after: Option<TimeDelta>,
    /// The precipitation of all runs that are answered together, which shows more than one run's can.
    pub precip_statistics: PrecipStatistics,
    /// For a blend, the runs that its forecasts are made from.
    pub blend: Option<&'a BlendInputs>,
    pub instrument: &'a Instrument,
}

impl<'a> Forecaster<'a> {
    /// `local` holds the station's models and `shared` the source's.
    pub fn new(
        station: &'a Station,
        observations: &'a [Observation],
        local: &'a ModelLibrary,
        shared: &'a ModelLibrary,
    ) -> Self {
        let (prepared, precip_statistics) = Default::default();
        Self {
            station,
            observations,
            local,
            shared,
            prepared,
            issued_after: None,
            blend: None,
            instrument: &Instrument::None,
            precip_statistics,
        }
    }

    /// Answers each lead of a run, which is in lead order. With `as_of` it reads the observations up to then,
    /// and without it those up to the run's start.
    pub fn answer_run(
        &self,
        chain: &[Method],
        run: &[ForecastSummary],
        as_of: Option<Time>,
    ) -> Vec<Result<Answer, Uncalibrated>> {
        let known = as_of.map_or(self.observations.len(), |time| {
            self.observations.partition_point(|seen| seen.valid_time <= time)
        });
        let then = Self {
            observations: &self.observations[..known],
            prepared: self.prepared.clone(),
            ..*self
        };
        let mut answers =
            Vec::from_iter((0..run.len()).map(|index| then.answer_or_fall_back(chain, run, index)));
        if as_of.is_some() {
            let forecast_then = run.iter().zip(&answers).filter_map(|(forecast, answer)| {
                Some((forecast.valid_time, answer.as_ref().ok()?.pmf))
            });
            let trajectory = Trajectory(forecast_then.collect());
            for (index, answer) in answers.iter_mut().enumerate() {
                answer.iter_mut().for_each(|answer| then.update(answer, &trajectory, run, index));
            }
        }
        answers
    }

    /// Takes in the observations made after the run began, and before the lead itself.
    fn update(
        &self,
        answer: &mut Answer,
        trajectory: &Trajectory,
        run: &[ForecastSummary],
        index: usize,
    ) {
        if self.is_night(&run[index]) {
            return;
        }
        let ForecastSummary { init_time, valid_time, .. } = run[index];
        let Some(model) =
            self.model_for(answer.method, &run[index]).ok().and_then(|(_, model)| model.pooled())
        else {
            let is_asked_for = !run[index].is_blended();
            return answer
                .notes
                .extend(is_asked_for.then_some(Note::ReadsNoObservations(answer.method)));
        };
        let context = Context {
            run,
            index,
            observations: self.observations,
            position: None,
            blend: self.blend,
            sunlight: None,
        };
        answer.last_observation = context
            .recent_observations()
            .last()
            .copied()
            .filter(|_| model.reads_recent_observations());

        let before = &self.observations
            [..self.observations.partition_point(|seen| seen.valid_time < valid_time)];
        let fresh = &before[before.partition_point(|seen| seen.valid_time <= init_time)..];
        let updated = model.temporal.as_ref().and_then(|learnt| {
            let update_inputs = |update: &ObservationUpdate| {
                trajectory.update_inputs(valid_time, fresh, update.youngest_hours)
            };
            let with_forecast = learnt.with_forecast.as_ref().and_then(|update| {
                Some((
                    update,
                    update_inputs(update)
                        .filter(|update_inputs| update_inputs.forecast_then.is_some())?,
                ))
            });
            with_forecast.or_else(|| {
                learnt
                    .without_forecast
                    .as_ref()
                    .and_then(|update| Some((update, update_inputs(update)?.hiding_forecast())))
            })
        });
        match updated {
            Some((update, update_inputs)) => {
                (answer.pmf, answer.last_observation) =
                    (update.apply(&answer.pmf, &update_inputs), fresh.last().copied())
            }
            None if fresh.is_empty() => {}
            None => answer.notes.push(Note::NoUpdate { is_old: model.temporal.is_none() }),
        }
    }

    /// Answers `run[index]` by the first method of `chain` that can. `run` is in lead order.
    pub(crate) fn answer_or_fall_back(
        &self,
        chain: &[Method],
        run: &[ForecastSummary],
        index: usize,
    ) -> Result<Answer, Uncalibrated> {
        let mut notes = Vec::new();
        for &method in chain {
            match self.answer(method, run, index) {
                Ok(mut answer) => {
                    if !notes.is_empty() {
                        notes.push(Note::FellBackTo(method));
                    }
                    answer.notes.splice(..0, notes);
                    return Ok(answer);
                }
                Err(reason) => notes.push(Note::CannotAnswer(method, reason)),
            }
        }
        Err(Uncalibrated(notes))
    }

    /// Answers `run[index]` by the model of `method` itself, or says why not.
    pub fn answer(
        &self,
        method: Method,
        run: &[ForecastSummary],
        index: usize,
    ) -> Result<Answer, Unavailable> {
        let forecast = &run[index];
        if self.is_night(forecast) {
            return self.answer_night(method, forecast);
        }
        let (id, model) = self.model_for(method, forecast)?;
        let context = Context {
            run,
            index,
            observations: self.observations,
            position: self.station.position(),
            blend: self.blend,
            sunlight: self.instrument.sunlight(),
        };

        let mut notes = Vec::from_iter(self.outdated_note(method, id));
        let pmf = match model {
            Model::Local(local) => local_pmf(local, forecast, &mut notes),
            Model::Pooled(pooled) => self.pooled_pmf(id, pooled, &context, &mut notes),
            Model::Auto(pooled, weights) => {
                let pooled = self.pooled_pmf(id, pooled, &context, &mut notes);
                let weighted = weights
                    .local_weights
                    .iter()
                    .map(|&(part, weight)| (weight > 0.0).then_some(part));
                let locals = weighted.map(|part| {
                    let part = part?;
                    let absent = |reason| notes.push(Note::PartMissing(part, reason));
                    let (id, model) = self.model_for(part, forecast).map_err(absent).ok()?;
                    notes.extend(self.outdated_note(part, id));
                    Some(model.as_local()?.predict(&forecast.features))
                });
                weights.mix(pooled, &locals.collect::<Vec<_>>())
            }
        };
        self.compare_with_training(model, &context, &mut notes);
        let dependence = model.dependence();
        Ok(Answer { pmf, method, model_id: Some(id), notes, last_observation: None, dependence })
    }

    fn is_night(&self, forecast: &ForecastSummary) -> bool {
        let brightness =
            |record: &SunlightRecord| record.brightness(forecast.init_time, forecast.valid_time);
        self.instrument.sunlight().and_then(brightness) == Some(0.0)
    }

    /// No model learns from nights, so a local method needs none for such a lead.
    fn answer_night(
        &self,
        method: Method,
        forecast: &ForecastSummary,
    ) -> Result<Answer, Unavailable> {
        let model_id = match self.model_for(method, forecast) {
            Ok((id, _)) => Some(id),
            Err(_) if self.local.catalog.has_method(method) => None,
            Err(why) => return Err(why),
        };
        Ok(Answer {
            pmf: Pmf::DARK,
            method,
            model_id,
            notes: Vec::new(),
            last_observation: None,
            dependence: None,
        })
    }

    /// Notes how the case is unlike those that the model learnt from.
    fn compare_with_training(&self, model: &Model, context: &Context<'_>, notes: &mut Vec<Note>) {
        let (Some(range), forecast) = (model.range(), context.forecast()) else { return };
        let (station, precip_range) = (&self.station.id, range.precip_range());
        if range.lacks_time_of_day(forecast.valid_time, context.position) {
            let at = |hour: u32| midnight(forecast.valid_time) + TimeDelta::hours(hour.into());
            let unseen =
                (0..24).filter(|&hour| range.lacks_time_of_day(at(hour), context.position));
            notes.push(Note::UnseenHour(unseen.collect()));
        }
        let outside = match model.pooled() {
            Some(pooled) => pooled.encoder().out_of_range(context, precip_range[1]),
            None => {
                let precip = forecast.features.get(Feature::Precip);
                let precip = precip.filter(|&mm| is_far_outside(mm, precip_range));
                Vec::from_iter(precip.map(|_| (Feature::Precip.name().into(), precip_range)))
            }
        };
        notes
            .extend(outside.into_iter().map(|(name, range)| Note::InputOutOfRange { name, range }));
        let change =
            range.precip_change(station, (context.run, context.index), &self.precip_statistics);
        notes.extend(change.map(Note::PrecipChanged));
        notes.extend(range.is_inverse(station).then_some(Note::InverseObservations));
    }

    /// Whether the model that will answer is one that reads recent observations.
    pub fn reads_observations(&self, chain: &[Method], forecast: &ForecastSummary) -> bool {
        let first = chain.iter().find_map(|&method| self.model_for(method, forecast).ok());
        first.is_some_and(|(_, model)| model.pooled().is_some())
    }

    fn model_for(
        &self,
        method: Method,
        forecast: &ForecastSummary,
    ) -> Result<(ModelId, &'a Model), Unavailable> {
        let (id, model) =
            self.library(method).find(method, forecast, forecast.model_time(self.issued_after))?;
        let suits = model.suits(&self.station.id, self.instrument.kind());
        suits.then_some((id, model)).ok_or(Mismatch::Truth.into())
    }

    fn library(&self, method: Method) -> &'a ModelLibrary {
        if method.local().is_some() { self.local } else { self.shared }
    }

    fn outdated_note(&self, method: Method, id: ModelId) -> Option<Note> {
        Some(Note::OutOfDate(method, *self.library(method).catalog.outdated.get(&id)?))
    }

    fn pooled_pmf(
        &self,
        id: ModelId,
        model: &Pooled,
        context: &Context<'_>,
        notes: &mut Vec<Note>,
    ) -> Pmf {
        let mut prepared = self.prepared.borrow_mut();
        let (station_embeddings, run_inputs) = prepared.entry(id).or_insert_with(|| {
            (model.station_embeddings(&self.station.id, context.position), RunInputs::default())
        });
        notes.extend((!station_embeddings.is_known()).then_some(Note::UnknownStation));
        let absent = model.encoder().absent_from(context.forecast());
        if let Some((encoder, blend)) = model.encoder().blend.as_ref().zip(self.blend) {
            let present = blend
                .0
                .iter()
                .filter(|input| context.forecast().predictors.get(input.source.as_str()).is_some());
            notes.extend(
                present
                    .filter(|input| !encoder.reads(&input.source))
                    .map(|input| Note::BlendInputUnused(input.source.clone())),
            );
        }
        notes.extend((!absent.is_empty()).then_some(Note::InputsMissing(absent)));
        model.predict(context, station_embeddings, run_inputs)
    }
}

fn local_pmf(model: &LocalModel, forecast: &ForecastSummary, notes: &mut Vec<Note>) -> Pmf {
    for absent in model.used_features() {
        notes.extend(
            forecast.features.stand_in(absent).map(|other| Note::StandIn { absent, other }),
        );
    }
    let (size, usual) = (forecast.ensemble_size(), model.ensemble_size);
    if model.method.family().uses_forecast && 5 * size.abs_diff(usual) > usual {
        notes.push(Note::OtherEnsembleSize { size, usual });
    }
    model.predict(&forecast.features)
}
