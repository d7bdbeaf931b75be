use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{
    Forecast, ForecastSummary, Okta, OktaKind, OktaKinds, SkyReport, Station, StationId, Time,
    Window,
};
use crate::{blending::BlendInputs, instruments::Instrument};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Observation {
    #[serde(with = "chrono::serde::ts_seconds")]
    pub valid_time: Time,
    pub report: SkyReport,
    pub kind: OktaKind,
}

/// A forecast and the okta observed at its valid time.
#[derive(Clone, Copy, Debug)]
pub struct Pair<'a> {
    pub forecast: &'a ForecastSummary,
    pub okta: Okta,
}

/// One station's forecasts and observations, in time order whatever order they came in.
#[derive(Debug)]
pub struct StationHistory {
    pub station: Station,
    pub instrument: Instrument,
    forecasts: Vec<ForecastSummary>,
    /// For each forecast, the report at its valid time.
    outcomes: Vec<Option<SkyReport>>,
    observations: Vec<Observation>,
    /// For a blend, the runs that its forecasts are made from.
    blend: Option<Arc<BlendInputs>>,
}

impl StationHistory {
    pub fn new(
        station: Station,
        mut forecasts: Vec<ForecastSummary>,
        mut observations: Vec<Observation>,
    ) -> Self {
        forecasts.sort_by_key(|forecast| (forecast.init_time, forecast.lead));
        observations.sort_by_key(|observation| observation.valid_time);
        let report_at = |time| {
            let found = observations.binary_search_by_key(&time, |o| o.valid_time);
            found.ok().map(|index| observations[index].report)
        };
        let outcomes = forecasts.iter().map(|forecast| report_at(forecast.valid_time)).collect();
        Self {
            station,
            instrument: Instrument::None,
            forecasts,
            outcomes,
            observations,
            blend: None,
        }
    }

    pub fn with_instrument(self, instrument: Instrument) -> Self {
        Self { instrument, ..self }
    }

    /// Whether the forecast is for an hour in which a sunlight meter has nothing to measure.
    pub(crate) fn is_night(&self, forecast: &ForecastSummary) -> bool {
        self.instrument.sunlight().is_some_and(|record| record.is_night(forecast.valid_time))
    }

    /// A blend's history. Its forecasts are the sample that training takes of those valid in `window`.
    pub fn of_blend(
        station: Station,
        inputs: BlendInputs,
        mut observations: Vec<Observation>,
        window: Window,
    ) -> Self {
        observations.sort_by_key(|seen| seen.valid_time);
        let position = |time| observations.partition_point(|seen| seen.valid_time < time);
        let forecasts =
            inputs.training_forecasts(&observations[position(window.start)..position(window.end)]);
        Self { blend: Some(Arc::new(inputs)), ..Self::new(station, forecasts, observations) }
    }

    /// The same blend with the forecasts that `choose` makes of its inputs. `None` for a plain source.
    pub(crate) fn reissued(
        &self,
        choose: impl FnOnce(&BlendInputs) -> Vec<ForecastSummary>,
    ) -> Option<Self> {
        let forecasts = choose(self.blend.as_ref()?);
        Some(Self {
            blend: self.blend.clone(),
            instrument: self.instrument.clone(),
            ..Self::new(self.station.clone(), forecasts, self.observations.clone())
        })
    }

    pub(crate) fn blend(&self) -> Option<&BlendInputs> {
        self.blend.as_deref()
    }

    pub(crate) fn into_parts(
        self,
    ) -> (Station, Instrument, Vec<ForecastSummary>, Vec<Observation>) {
        (self.station, self.instrument, self.forecasts, self.observations)
    }

    pub fn forecasts(&self) -> &[ForecastSummary] {
        &self.forecasts
    }

    pub fn observations(&self) -> &[Observation] {
        &self.observations
    }

    pub fn kinds(&self) -> OktaKinds {
        self.observations.iter().map(|seen| seen.kind).collect()
    }

    /// Each model run's forecasts, in lead order, with what was observed for them.
    pub fn runs(&self) -> impl Iterator<Item = (&[ForecastSummary], &[Option<SkyReport>])> {
        let mut outcomes = self.outcomes.as_slice();
        self.forecasts.chunk_by(|a, b| a.init_time == b.init_time).map(move |run| {
            let (own, later) = outcomes.split_at(run.len());
            outcomes = later;
            (run, own)
        })
    }

    pub fn pairs(&self, obscured_as_overcast: bool) -> impl Iterator<Item = Pair<'_>> {
        self.forecasts.iter().zip(&self.outcomes).filter_map(move |(forecast, report)| {
            Some(Pair { forecast, okta: (*report)?.okta(obscured_as_overcast)? })
        })
    }
}

/// A source's data, read one station at a time. The database and a backtest's files are archives.
pub trait Archive: Sync {
    /// The stations that have forecasts, in id order.
    fn stations(&self) -> &[StationId];

    /// The first and the last valid time of the forecasts, if there are any.
    fn span(&self) -> Option<(Time, Time)>;

    /// At least every run with a forecast valid in `window`, whole, and the observations from a
    /// week before the first of those runs to the window's end.
    fn history(&self, station: &StationId, window: Window) -> anyhow::Result<StationHistory>;

    /// At least the forecasts of the runs that start in `runs`, with their members, in order of run and lead.
    fn forecasts(&self, station: &StationId, runs: Window) -> anyhow::Result<Vec<Forecast>>;

    fn is_blend(&self) -> bool {
        false
    }

    /// Whether any of its stations is calibrated on sunlight.
    fn has_sunlight(&self) -> bool {
        false
    }

    /// Whether nobody waits for the work on it any more. Long computations ask, and stop.
    fn is_abandoned(&self) -> bool {
        false
    }
}
