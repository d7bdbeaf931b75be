use std::{cell::RefCell, collections::HashMap, rc::Rc};

use crate::{
    domain::{ForecastSummary, Observation, Pmf, Station, Time},
    methods::{
        Method,
        continuity::{Course, Dependence, Update},
        pooled::{Context, Locality, Pooled},
    },
    training::{FloorDays, Library, LocalModel, Model, ModelId},
};

/// Okta probabilities, and how they came about.
#[derive(Clone, Debug)]
pub struct Answer {
    pub pmf: Pmf,
    pub method: Method,
    pub model_id: Option<ModelId>,
    pub notes: Vec<String>,
    /// The last one that was used, in an answer as of a time.
    pub last_observation: Option<Observation>,
    /// How the model's leads hang together, if it has learnt that.
    pub dependence: Option<Dependence>,
}

/// No model could answer. It holds the reason for each method tried.
#[derive(Debug)]
pub struct Uncalibrated(pub Vec<String>);

impl Uncalibrated {
    pub fn into_raw(self, forecast: &ForecastSummary, floor_days: &FloorDays) -> Answer {
        let Self(mut notes) = self;
        if !notes.is_empty() {
            notes.push("fell back to raw, which is not calibrated".into());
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
    local: &'a Library,
    shared: &'a Library,
    localities: Rc<RefCell<HashMap<ModelId, Locality>>>,
}

impl<'a> Forecaster<'a> {
    /// `local` holds the station's models and `shared` the source's.
    pub fn new(
        station: &'a Station,
        observations: &'a [Observation],
        local: &'a Library,
        shared: &'a Library,
    ) -> Self {
        Self { station, observations, local, shared, localities: Rc::default() }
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
            localities: self.localities.clone(),
            ..*self
        };
        let mut answers =
            Vec::from_iter((0..run.len()).map(|index| then.step_down(chain, run, index)));
        if as_of.is_some() {
            let said = run.iter().zip(&answers).filter_map(|(forecast, answer)| {
                Some((forecast.valid_time, answer.as_ref().ok()?.pmf))
            });
            let course = Course(said.collect());
            for (index, answer) in answers.iter_mut().enumerate() {
                answer.iter_mut().for_each(|answer| then.update(answer, &course, run, index));
            }
        }
        answers
    }

    /// Takes in the observations made after the run began, and before the lead itself.
    fn update(&self, answer: &mut Answer, course: &Course, run: &[ForecastSummary], index: usize) {
        let ForecastSummary { init_time, valid_time, .. } = run[index];
        let Some(model) =
            self.model_for(answer.method, &run[index]).ok().and_then(|(_, model)| model.pooled())
        else {
            return answer.notes.push(format!(
                "{} reads no observations, so `as_of` has no effect",
                answer.method
            ));
        };
        let context = Context { run, index, observations: self.observations, position: None };
        answer.last_observation = context
            .recent_observations()
            .last()
            .copied()
            .filter(|_| model.reads_recent_observations());

        let before = &self.observations
            [..self.observations.partition_point(|seen| seen.valid_time < valid_time)];
        let fresh = &before[before.partition_point(|seen| seen.valid_time <= init_time)..];
        let updated = model.continuity.as_ref().and_then(|learnt| {
            let evidence =
                |update: &Update| course.evidence(valid_time, fresh, update.youngest_hours);
            let informed = learnt.informed.as_ref().and_then(|update| {
                Some((update, evidence(update).filter(|evidence| evidence.said.is_some())?))
            });
            informed.or_else(|| {
                learnt.blind.as_ref().and_then(|update| Some((update, evidence(update)?.blinded())))
            })
        });
        match updated {
            Some((update, evidence)) => (answer.pmf, answer.last_observation) = (update.apply(&answer.pmf, &evidence), fresh.last().copied()),
            None if fresh.is_empty() => {}
            None if model.continuity.is_none() => answer.notes.push("the model is of an earlier release, and reads no observation after the run's start; train it again".into()),
            None => answer.notes.push("the model has learnt from no observation after a run's start, and reads none".into()),
        }
    }

    /// Answers `run[index]` by the first method of `chain` that can. `run` is in lead order.
    pub fn step_down(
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
                        notes.push(format!("fell back to {method}"));
                    }
                    answer.notes.splice(..0, notes);
                    return Ok(answer);
                }
                Err(reason) => notes.push(format!("{method} cannot answer: {reason}")),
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
    ) -> Result<Answer, String> {
        let forecast = &run[index];
        let (id, model) = self.model_for(method, forecast)?;
        let context = Context {
            run,
            index,
            observations: self.observations,
            position: self.station.position(),
        };

        let mut notes = Vec::from_iter(self.outdated_note(method, id));
        let pmf = match model {
            Model::Local(local) => local_pmf(local, forecast, &mut notes),
            Model::Pooled(pooled) => self.pooled_pmf(id, pooled, &context, &mut notes),
            Model::Auto(pooled, blend) => {
                let pooled = self.pooled_pmf(id, pooled, &context, &mut notes);
                let weighted = blend
                    .local_weights
                    .iter()
                    .map(|&(part, weight)| (weight > 0.0).then_some(part));
                let locals = weighted.map(|part| {
                    let part = part?;
                    let absent =
                        |reason| notes.push(format!("pooled has the weight of {part}: {reason}"));
                    let answer = self.answer(part, run, index).map_err(absent).ok()?;
                    notes.extend(self.outdated_note(part, answer.model_id?));
                    Some(answer.pmf)
                });
                blend.mix(pooled, &locals.collect::<Vec<_>>())
            }
        };
        let dependence = model.pooled().and_then(|pooled| pooled.continuity.as_ref()?.dependence);
        Ok(Answer { pmf, method, model_id: Some(id), notes, last_observation: None, dependence })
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
    ) -> Result<(ModelId, &'a Model), String> {
        self.library(method).find(method, forecast)
    }

    fn library(&self, method: Method) -> &'a Library {
        if method.local().is_some() { self.local } else { self.shared }
    }

    fn outdated_note(&self, method: Method, id: ModelId) -> Option<String> {
        let reason = self.library(method).catalog.outdated.get(&id)?;
        Some(format!("the {method} model is out of date: {reason}"))
    }

    fn pooled_pmf(
        &self,
        id: ModelId,
        model: &Pooled,
        context: &Context<'_>,
        notes: &mut Vec<String>,
    ) -> Pmf {
        let mut localities = self.localities.borrow_mut();
        let locality = localities
            .entry(id)
            .or_insert_with(|| model.locality(&self.station.id, context.position));
        if !locality.is_known() {
            notes.push(
                "the model has no history of this station, and goes by the other stations".into(),
            );
        }
        let absent = model.encoder().absent_from(context.forecast());
        if !absent.is_empty() {
            notes.push(format!(
                "the forecast has no {}, and the model does without",
                absent.join(" or ")
            ));
        }
        model.predict(context, locality)
    }
}

fn local_pmf(model: &LocalModel, forecast: &ForecastSummary, notes: &mut Vec<String>) -> Pmf {
    for feature in model.used_features() {
        if let Some(other) = forecast.features.stand_in(feature) {
            notes.push(format!(
                "the forecast has no {}, so {} stands in",
                feature.name(),
                other.name()
            ));
        }
    }
    let (size, usual) = (forecast.ensemble_size(), model.ensemble_size);
    if model.method.family().uses_forecast && 5 * size.abs_diff(usual) > usual {
        notes
            .push(format!("the model was trained on {usual} members and this forecast has {size}"));
    }
    model.predict(&forecast.features)
}
