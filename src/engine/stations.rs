//! A station's settings, and a description of its data, for the API and the command line.

use std::collections::BTreeMap;

use chrono::TimeDelta;
use oktacast_formats::{Fault, parse_time, time_zone_named};
use oktacast_science::{
    domain::{Feature, OKTAS, OktaKind, Time, Window},
    instruments::{InstrumentLog, SensorScale},
};

use crate::{
    api::{self, StationData, StationPatch},
    store::{Result, SeriesKey, Source, StationCounts, StationEntry, StationSettings, Store},
};

/// Fewer observations than this can miss whole classes by the weather alone.
const ENOUGH_TO_JUDGE: i64 = 100;
/// An instrument is checked over this last part of its record.
const CHECKED: TimeDelta = TimeDelta::days(90);

impl StationPatch {
    pub fn apply(self, settings: &mut StationSettings) -> Result<(), Box<Fault>> {
        let own = &mut settings.truth;
        own.truth = self.truth.unwrap_or(own.truth);
        let stored = own.sensor_scale.map(|scale| (scale.clear_at, scale.overcast_at)).unzip();
        own.sensor_scale =
            match (self.clear_at.unwrap_or(stored.0), self.overcast_at.unwrap_or(stored.1)) {
                (None, None) => None,
                (clear_at, overcast_at) => Some(
                    SensorScale::of_both(clear_at, overcast_at).map_err(Fault::of_sensor_scale)?,
                ),
            };
        if let Some(time) = self.train_from {
            own.train_from = time
                .as_deref()
                .map(parse_time)
                .transpose()
                .map_err(|fault| fault.in_field("train_from"))?;
        }
        if let Some(name) = self.time_zone {
            settings.time_zone =
                name.as_deref().map(time_zone_named).transpose()?.map(|zone| zone.name().into());
        }
        Ok(())
    }
}

pub async fn describe(store: &Store, source: &Source, entry: &StationEntry) -> Result<StationData> {
    let (key, truth, position) = (entry.key, entry.truth, entry.station.position());
    let (_, observations) =
        store.observations.of_truth(key, truth, position, Window::all_time()).await?;
    let mut counts = [0; OKTAS + 1];
    observations.iter().for_each(|seen| counts[usize::from(seen.report.code())] += 1);
    let with_okta = observations.iter().filter(|seen| seen.report.okta(false).is_some());
    let times = Vec::from_iter(with_okta.map(|seen| seen.valid_time));
    let StationCounts { forecasts, pairs, active_models } =
        store.stations.counts(source, entry, &times).await?;

    let (mut warnings, suggested) = check_instruments(store, source, entry).await?;
    warnings
        .extend(selective_reporting(&counts[..OKTAS]).filter(|_| !truth.kind().is_instrument()));
    warnings.extend(truth.used().caveat("what is learnt here"));
    let (first_valid_time, last_valid_time) = entry.span.unzip();
    Ok(StationData {
        forecasts,
        pairs,
        first_valid_time,
        last_valid_time,
        observations: observations.len() as i64,
        obscured: counts[OKTAS],
        okta_counts: counts[..OKTAS].to_vec(),
        okta_kinds: truth.held.iter().collect(),
        models: active_models,
        suggested: suggested.map(|SensorScale { clear_at, overcast_at }| api::SensorScale {
            clear_at,
            overcast_at,
        }),
        warnings,
    })
}

/// What looks wrong with the station's instruments, and the scale that its sensor's readings suggest.
pub(crate) async fn check_instruments(
    store: &Store,
    source: &Source,
    entry: &StationEntry,
) -> Result<(Vec<String>, Option<SensorScale>)> {
    let (truth, mut warnings, mut suggested) = (entry.truth, Vec::new(), None);
    if truth.settings.truth.is_some_and(|kind| !truth.held.has(kind)) {
        warnings.push(format!(
            "its truth is `{}`, and it has no observations of that kind yet",
            truth.kind().name()
        ));
    }
    let all = Window::all_time();
    let since = Window { start: truth.settings.train_from.unwrap_or(all.start), ..all };
    for kind in truth.held.iter().filter(|kind| kind.is_instrument()) {
        let hours = store.observations.measurements(entry.key, kind, since).await?;
        let Some(end) = hours.last().map(|hour| hour.time) else { continue };
        let mut cover = BTreeMap::new();
        if kind == OktaKind::Sensor {
            cover =
                forecast_cover(store, source, entry, Window { start: end - CHECKED, end }).await?;
        }
        let (scale, position) = (truth.settings.sensor_scale, entry.station.position());
        let log = InstrumentLog { hours: &hours, scale, position, cover: &cover };
        let mut first = 0;
        if kind == OktaKind::Sensor {
            suggested = log.suggested_scale();
        }
        // The advice on a missing scale rests on all readings.
        if kind != OktaKind::Sensor || scale.is_some() {
            first = hours.partition_point(|hour| hour.time < end - CHECKED);
        }
        warnings.extend(InstrumentLog { hours: &hours[first..], ..log }.warnings());
    }
    Ok((warnings, suggested))
}

/// By valid time, from the newest run that has it.
async fn forecast_cover(
    store: &Store,
    source: &Source,
    entry: &StationEntry,
    runs: Window,
) -> Result<BTreeMap<Time, f64>> {
    let Some(&holder) = source.forecast_holders().first() else { return Ok(BTreeMap::new()) };
    let series = SeriesKey { source: holder, station: entry.key };
    let forecasts = store.forecasts.summaries(series, runs).await?;
    Ok(forecasts
        .iter()
        .map(|own| (own.valid_time, own.features.filled(Feature::EnsMean).into()))
        .collect())
}

fn selective_reporting(counts: &[i64]) -> Option<String> {
    let (total, below_six) = (counts.iter().sum::<i64>(), counts[..6].iter().sum::<i64>());
    (total >= ENOUGH_TO_JUDGE && 50 * below_six < total).then(|| {
        format!(
            "the observations look selective: {below_six} of {total} are below 6 oktas; if clearer \
             skies go unreported, models trained here will forecast too much cloud"
        )
    })
}
