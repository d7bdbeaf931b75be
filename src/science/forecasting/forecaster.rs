use std::{cell::RefCell, collections::HashMap};

use crate::{
    domain::{ForecastSummary, Observation, Pmf, Station},
    methods::{
        Method,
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
        Answer { pmf, method: Method::Raw, model_id: None, notes }
    }
}

/// Answers one station's forecasts.
pub struct Forecaster<'a> {
    station: &'a Station,
    observations: &'a [Observation],
    local: &'a Library,
    shared: &'a Library,
    localities: RefCell<HashMap<ModelId, Locality>>,
}

impl<'a> Forecaster<'a> {
    /// `local` holds the station's models and `shared` the source's.
    pub fn new(
        station: &'a Station,
        observations: &'a [Observation],
        local: &'a Library,
        shared: &'a Library,
    ) -> Self {
        Self { station, observations, local, shared, localities: RefCell::default() }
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
        Ok(Answer { pmf, method, model_id: Some(id), notes })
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
