//! The database as the synchronous archive that training and verification read.

use anyhow::Context;
use oktacast_science::{
    domain::{Archive, Forecast, LeadTime, OktaKind, StationHistory, StationId, Time, Window},
    methods::pooled::RECENT_OBSERVATIONS,
    verification::{IssuedArchive, IssuedPrediction},
};
use tokio::runtime::Handle;
use tokio_util::sync::CancellationToken;

use crate::{
    blends,
    store::{Result, SeriesKey, Source, StationEntry, Store},
};

/// What [`Archive::history`] promises.
pub async fn history(
    store: &Store,
    source: &Source,
    entry: &StationEntry,
    window: Window,
) -> Result<StationHistory> {
    let runs = Window { start: window.start - LeadTime::MAX.duration(), ..window };
    let observed = Window { start: runs.start - RECENT_OBSERVATIONS, ..window };
    let (station, key) = (entry.station.clone(), entry.key);
    let (instrument, observations) =
        store.observations.of_truth(key, entry.truth, station.position(), observed).await?;
    let history = if source.is_blend() {
        let inputs = blends::inputs::history(&store.forecasts, &source.inputs, key, window).await?;
        StationHistory::of_blend(station, inputs, observations, window)
    } else {
        let series = SeriesKey { source: source.key, station: key };
        StationHistory::new(station, store.forecasts.summaries(series, runs).await?, observations)
    };
    Ok(history.with_instrument(instrument))
}

/// Its methods block, so they are for threads outside the async runtime.
pub struct StoreArchive {
    store: Store,
    source: Source,
    entries: Vec<StationEntry>,
    ids: Vec<StationId>,
    runtime: Handle,
    /// Once cancelled, every read fails, which ends the work that was reading.
    abandoned: CancellationToken,
}

impl StoreArchive {
    pub async fn new(store: &Store, source: &Source, abandoned: CancellationToken) -> Result<Self> {
        let mut entries = store.stations.entries(source.key, None).await?;
        entries.retain(|entry| entry.span.is_some());
        let ids = entries.iter().map(|entry| entry.station.id.clone()).collect();
        Ok(Self {
            store: store.clone(),
            source: source.clone(),
            entries,
            ids,
            runtime: Handle::current(),
            abandoned,
        })
    }

    fn read<'a, T, F: Future<Output = Result<T>>>(
        &'a self,
        station: &StationId,
        query: impl FnOnce(&'a StationEntry) -> F,
    ) -> anyhow::Result<T> {
        let index = self
            .ids
            .binary_search(station)
            .ok()
            .with_context(|| format!("no station `{station}`"))?;
        let read =
            self.runtime.block_on(self.abandoned.run_until_cancelled(query(&self.entries[index])));
        read.context("the work was abandoned")?
            .with_context(|| format!("cannot read station `{station}`"))
    }
}

impl Archive for StoreArchive {
    fn stations(&self) -> &[StationId] {
        &self.ids
    }

    fn span(&self) -> Option<(Time, Time)> {
        let spans = self.entries.iter().filter_map(|entry| entry.span);
        spans.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))
    }

    fn is_blend(&self) -> bool {
        self.source.is_blend()
    }

    fn has_sunlight(&self) -> bool {
        self.entries.iter().any(|entry| entry.truth.kind() == OktaKind::Sunlight)
    }

    fn is_abandoned(&self) -> bool {
        self.abandoned.is_cancelled()
    }

    fn forecasts(&self, station: &StationId, runs: Window) -> anyhow::Result<Vec<Forecast>> {
        self.read(station, |entry| {
            self.store
                .forecasts
                .of_runs(SeriesKey { source: self.source.key, station: entry.key }, runs)
        })
    }

    fn history(&self, station: &StationId, window: Window) -> anyhow::Result<StationHistory> {
        self.read(station, |entry| history(&self.store, &self.source, entry, window))
    }
}

impl IssuedArchive for StoreArchive {
    fn issued(&self, station: &StationId, window: Window) -> anyhow::Result<Vec<IssuedPrediction>> {
        let runs = Window { start: window.start - LeadTime::MAX.duration(), ..window };
        self.read(station, |entry| {
            self.store
                .issued
                .of_runs(SeriesKey { source: self.source.key, station: entry.key }, runs)
        })
    }
}
