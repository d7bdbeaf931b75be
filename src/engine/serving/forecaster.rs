//! Gathers what a batch needs, and has the forecaster answer it.

use std::{collections::BTreeSet, ops::Range, sync::Arc};

use chrono::TimeDelta;
use oktacast_science::{
    domain::{
        ForecastSummary, Observation, OktaKind, OktaKinds, PrecipStatistics, Station, StationId,
        Time, Window,
    },
    forecasting::{Answer, Forecaster, Note, OktaRange, Prediction, Uncalibrated},
    methods::{Method, pooled::RECENT_OBSERVATIONS},
    training::{FloorDays, ModelLibrary, Slot},
};

use super::{Batch, ServingCache, batch::Run, cache::CachedStation};
use crate::{api, compute, database::DatabaseFailure, store::Source};

/// Stations are answered in groups of about this many cases, which bounds the models held at once.
const GROUP_CASES: usize = 500;
/// This few cases take less time than handing them to another thread would.
const INLINE_CASES: usize = 16;

pub struct BatchForecaster<'a> {
    pub serving: &'a ServingCache,
    pub source: &'a Source,
    pub method: Method,
    /// Try only `method` itself, and only for cases like those that its model saw.
    pub strict: bool,
    /// Use the observations up to then, in place of those up to each run's start.
    pub as_of: Option<Time>,
}

/// All that the forecaster needs at one station.
struct StationInputs {
    cached: Arc<CachedStation>,
    station: Station,
    local: ModelLibrary,
    observations: Arc<[Observation]>,
    notes: Vec<Note>,
    precip_statistics: PrecipStatistics,
    shared_kinds: OktaKinds,
}

impl StationInputs {
    /// What a calibrated answer rests on, where that is not the station's own total cloud cover.
    fn caveats(&self, method: Method) -> impl Iterator<Item = Note> {
        let has_instrument = self.cached.instrument.kind().is_some();
        let shared =
            self.shared_kinds.iter().filter(|_| method.local().is_none() && !has_instrument);
        let observer = self
            .cached
            .observer
            .iter()
            .filter(|observer| !observer.is_own())
            .map(|own| Note::Observer(api::Observer::from(own.clone()).describe()));
        let kinds = self.cached.kinds.with(shared);
        observer
            .chain(kinds.has(OktaKind::Metar).then_some(Note::Metar(kinds)))
            .filter(move |_| method != Method::Raw)
    }
}

/// What a batch had to do without, because the database was unreachable.
#[derive(Default)]
struct MissingData {
    cause: Option<sqlx::Error>,
    blank_stations: usize,
}

type Outcome<T = Answer> = (usize, Result<T, Uncalibrated>);

impl BatchForecaster<'_> {
    /// A prediction for each case, in the batch's order. Only a strict predictor leaves any out.
    /// `oktas` are those to give the probability of.
    pub async fn predictions(
        &self,
        batch: &Arc<Batch>,
        oktas: Option<OktaRange>,
    ) -> anyhow::Result<Vec<Result<Prediction, Uncalibrated>>> {
        let mut chain = self.method.fallback_chain();
        chain.truncate(if self.strict { 1 } else { usize::MAX });
        let mut answers = Vec::with_capacity(batch.cases.len());
        let (mut first, mut cases, mut missing) = (0, 0, MissingData::default());
        for (index, (_, runs)) in batch.stations.iter().enumerate() {
            cases += runs.iter().map(Vec::len).sum::<usize>();
            if cases >= GROUP_CASES || index + 1 == batch.stations.len() {
                answers.extend(
                    self.answer_group(
                        batch,
                        first..index + 1,
                        (&chain, oktas),
                        cases,
                        &mut missing,
                    )
                    .await?,
                );
                (first, cases) = (index + 1, 0);
            }
        }
        // Some stations' loss is in their notes. With nothing left to offer, the client should try again.
        let is_calibrated = |(_, answer): &Outcome<Prediction>| {
            answer.as_ref().is_ok_and(|a| a.method != Method::Raw)
        };
        if let Some(cause) = missing.cause
            && (DatabaseFailure::of(&cause).is_none()
                || missing.blank_stations == batch.stations.len()
                || (self.method != Method::Raw && !answers.iter().any(is_calibrated)))
        {
            return Err(cause.into());
        }
        answers.sort_unstable_by_key(|(index, _)| *index);
        Ok(answers.into_iter().map(|(_, answer)| answer).collect())
    }

    async fn answer_group(
        &self,
        batch: &Arc<Batch>,
        group: Range<usize>,
        (chain, oktas): (&[Method], Option<OktaRange>),
        cases: usize,
        missing: &mut MissingData,
    ) -> anyhow::Result<Vec<Outcome<Prediction>>> {
        let (shared, mut inputs) = self.gather_models(batch, group.clone(), chain, missing).await?;
        self.gather_observations(batch, group.clone(), chain, &shared, &mut inputs).await;
        let gathered = Arc::new((chain.to_vec(), shared, inputs));

        // A piece at a time, so that other requests get the threads in between, and none is
        // started once this one has ended.
        let mut by_station = Vec::new();
        for piece in pieces(&batch.stations[group.clone()]) {
            let (batch, gathered, first, as_of) =
                (batch.clone(), gathered.clone(), group.start, self.as_of);
            let work = move || {
                let (chain, shared, inputs) = &*gathered;
                let each = piece.into_iter().map(|(at, runs)| {
                    let runs = &batch.stations[first + at].1[runs];
                    (answer_runs(&batch, runs, (chain, as_of), &inputs[at], shared), at)
                });
                each.collect::<Vec<_>>()
            };
            by_station.extend(if cases <= INLINE_CASES {
                work()
            } else {
                compute::on_request_pool(work).await?
            });
        }

        let mut outcomes = Vec::with_capacity(cases);
        for (answers, at) in by_station {
            let inputs = &gathered.2[at];
            let truth = inputs.cached.entry.as_ref().map(|entry| entry.truth).unwrap_or_default();
            for (index, answer) in answers {
                let forecast = &batch.cases[index].summary;
                let mut answer = match answer {
                    // The floor takes a query over the station's whole history.
                    Err(uncalibrated) if batch.is_probe => {
                        Ok(uncalibrated.into_raw(forecast, &FloorDays::default()))
                    }
                    Err(uncalibrated) if !self.strict || self.method == Method::Raw => {
                        let days = self
                            .serving
                            .floor_days(self.source, &inputs.cached, forecast.valid_time)
                            .await;
                        Ok(uncalibrated.into_raw(forecast, &days))
                    }
                    Ok(answer) if self.strict => answer.or_refusal(),
                    answer => answer,
                };
                if let Ok(answer) = &mut answer {
                    answer
                        .notes
                        .extend(inputs.notes.iter().cloned().chain(inputs.caveats(answer.method)));
                }
                let station = (inputs.station.id.clone(), &truth, &inputs.cached.instrument);
                outcomes.push((
                    index,
                    answer.map(|answer| Prediction::new(station, forecast, answer, oktas)),
                ));
            }
        }
        Ok(outcomes)
    }

    async fn gather_models(
        &self,
        batch: &Batch,
        group: Range<usize>,
        chain: &[Method],
        missing: &mut MissingData,
    ) -> anyhow::Result<(ModelLibrary, Vec<StationInputs>)> {
        let stations = &batch.stations[group];
        let ids: Vec<_> =
            [None].into_iter().chain(stations.iter().map(|(id, _)| Some(id.clone()))).collect();
        let (cached, missed) = self.serving.stations(self.source, &ids).await;
        missing.cause = missed.or(missing.cause.take());
        missing.blank_stations += cached[1..].iter().filter(|cached| cached.is_blank).count();
        let methods = Method::all_with_parts(chain);

        // The shared models first, then each station's.
        let mut wanted = vec![BTreeSet::new(); cached.len()];
        for (position, (_, runs)) in (1..).zip(stations) {
            for forecast in runs.iter().flatten().map(|&index| &batch.cases[index].summary) {
                for &method in &methods {
                    let slot = Slot::of(method, forecast);
                    let owner = if slot.is_some() { position } else { 0 };
                    wanted[owner].extend(
                        cached[owner]
                            .catalog
                            .newest(method, slot, forecast.valid_time)
                            .map(|(_, id)| id),
                    );
                }
            }
        }
        let mut models = self
            .serving
            .models(wanted.iter().flatten().copied().collect(), &mut missing.cause)
            .await?;
        let mut library = |owner: usize| ModelLibrary {
            catalog: cached[owner].catalog.clone(),
            models: wanted[owner].iter().filter_map(|id| models.remove_entry(id)).collect(),
        };
        let (shared, shared_kinds) = (library(0), cached[0].kinds);
        let inputs = (1..).zip(stations).map(|(position, (id, runs))| {
            let (cached, local) = (cached[position].clone(), library(position));
            let simulated = self.source.settings.simulated.then_some(Note::Simulated);
            let notes = cached
                .note
                .iter()
                .cloned()
                .chain(simulated)
                .chain(batch.missing_inputs(id))
                .collect();
            let forecasts = runs.iter().flatten().map(|&index| &batch.cases[index].forecast);
            StationInputs {
                station: cached.station(id),
                cached,
                local,
                observations: Arc::default(),
                notes,
                precip_statistics: forecasts.map(|own| (own.init_time, own.precip)).collect(),
                shared_kinds,
            }
        });
        Ok((shared, inputs.collect()))
    }

    /// Fetches recent observations for the stations where a pooled model will answer.
    async fn gather_observations(
        &self,
        batch: &Batch,
        group: Range<usize>,
        chain: &[Method],
        shared: &ModelLibrary,
        inputs: &mut [StationInputs],
    ) {
        let (mut wanted, mut readers) = (Vec::new(), Vec::new());
        for (inputs, (_, runs)) in
            inputs.iter_mut().zip(&batch.stations[group]).filter(|_| !shared.models.is_empty())
        {
            let mut forecaster = Forecaster::new(&inputs.station, &[], &inputs.local, shared);
            forecaster.instrument = &inputs.cached.instrument;
            let forecasts = runs.iter().flatten().map(|&index| &batch.cases[index].summary);
            let reading =
                forecasts.filter(|forecast| forecaster.reads_observations(chain, forecast));
            let windows = reading.map(|forecast| Window {
                start: forecast.init_time - RECENT_OBSERVATIONS,
                end: self.as_of.map_or(forecast.init_time, |as_of| {
                    as_of.clamp(forecast.init_time, forecast.valid_time)
                }) + TimeDelta::seconds(1),
            });
            let window = windows
                .reduce(|a, b| Window { start: a.start.min(b.start), end: a.end.max(b.end) });
            match (window, inputs.cached.instrument.sunlight()) {
                (Some(window), Some(record)) => {
                    inputs.observations = record.observations(window).into()
                }
                (Some(window), None) if inputs.cached.entry.is_some() => {
                    wanted.push((inputs.cached.clone(), window));
                    readers.push(inputs);
                }
                _ => {}
            }
        }
        let wanted = Vec::from_iter(
            wanted.iter().filter_map(|(cached, window)| Some((cached.entry.as_ref()?, *window))),
        );
        for (reader, found) in readers.into_iter().zip(self.serving.observations(&wanted).await) {
            match found {
                Some(found) => reader.observations = found,
                None => reader.notes.push(Note::ObservationsUnavailable),
            }
        }
    }
}

/// Stretches of stations' runs, by the station's position, that hold about [`GROUP_CASES`] in all.
fn pieces(stations: &[(StationId, Vec<Run>)]) -> Vec<Vec<(usize, Range<usize>)>> {
    let (mut pieces, mut piece, mut cases) = (Vec::new(), Vec::new(), 0);
    for (at, (_, runs)) in stations.iter().enumerate() {
        let mut first = 0;
        for (end, run) in (1..).zip(runs) {
            cases += run.len();
            if cases >= GROUP_CASES || end == runs.len() {
                piece.push((at, std::mem::replace(&mut first, end)..end));
            }
            if cases >= GROUP_CASES {
                pieces.push(std::mem::take(&mut piece));
                cases = 0;
            }
        }
    }
    pieces.extend((!piece.is_empty()).then_some(piece));
    pieces
}

fn answer_runs(
    batch: &Batch,
    runs: &[Run],
    (chain, as_of): (&[Method], Option<Time>),
    inputs: &StationInputs,
    shared: &ModelLibrary,
) -> Vec<Outcome> {
    let mut forecaster =
        Forecaster::new(&inputs.station, &inputs.observations, &inputs.local, shared);
    forecaster.precip_statistics = inputs.precip_statistics;
    forecaster.instrument = &inputs.cached.instrument;
    forecaster.blend = batch.blends.get(&inputs.station.id);
    let mut outcomes = Vec::new();
    for cases in runs {
        let run: Vec<ForecastSummary> =
            cases.iter().map(|&index| batch.cases[index].summary.clone()).collect();
        // A blend knows what was known at its hour of issue, and nothing later.
        let as_of = if run[0].is_blended() { Some(run[0].init_time) } else { as_of };
        outcomes.extend(cases.iter().copied().zip(forecaster.answer_run(chain, &run, as_of)));
    }
    outcomes
}
