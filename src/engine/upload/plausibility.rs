//! Stations whose new rows do not go with their history: inverted oktas, or another period of precipitation.

use std::{collections::BTreeMap, num::NonZeroU16};

use chrono::TimeDelta;
use oktacast_formats::{Reading, Record};
use oktacast_science::domain::{
    AnticorrelatedStations, CoverCorrelation, Feature, Forecast, Okta, PrecipStatistics, Time,
    Window,
};

use super::{instruments::InstrumentSample, staging::Staging};
use crate::store::{Result, SeriesKey, SourceKey, StationKey, upload::UploadTransaction};

/// The first so many stations of an upload are compared with what is stored.
pub const SAMPLED_STATIONS: usize = 10;
const SAMPLED_OBSERVATIONS: usize = 3000;
const SAMPLED_SPAN: TimeDelta = TimeDelta::days(90);
/// Fewer observations than this cannot span the days that a judgement needs.
const LEAST_OBSERVATIONS: usize = 15;

/// What an upload's rows at one station are like.
#[derive(Default)]
pub struct Sample {
    agreement: CoverCorrelation,
    precip_statistics: PrecipStatistics,
    precip_hours: Option<NonZeroU16>,
    /// Those that came without a forecast.
    observations: BTreeMap<Time, Okta>,
    pub instruments: InstrumentSample,
}

pub fn mean_cover(forecast: &Forecast) -> f64 {
    let (sum, count) = forecast
        .ensemble
        .values()
        .fold((0.0, 0.0), |(sum, count), cover| (sum + cover, count + 1.0));
    f64::from(sum / f32::max(count, 1.0))
}

impl Sample {
    pub fn add(&mut self, record: &Record, is_sampled: bool) {
        if is_sampled {
            self.instruments.add(record);
        }
        let seen =
            record.observation().and_then(|seen| Some((seen.valid_time, seen.report.okta(false)?)));
        if let Record::Forecast(_, forecast, _) = record {
            self.precip_statistics.add(forecast.valid_time(), forecast.precip);
            self.precip_hours = forecast.precip_hours.or(self.precip_hours);
            if let Some((time, okta)) = seen.filter(|_| forecast.has_cloud()) {
                self.agreement.add(time, mean_cover(forecast), okta);
            }
        } else if is_sampled && self.observations.len() < SAMPLED_OBSERVATIONS {
            self.observations.extend(seen);
        }
    }
}

/// It comes before the upload's rows are written, and `keys` are those of its stations.
pub async fn warn(
    transaction: &mut UploadTransaction,
    source: SourceKey,
    keys: &[StationKey],
    staging: &Staging,
    reading: &mut Reading,
) -> Result<()> {
    let (mut inverse, mut changed_precip) = (AnticorrelatedStations::default(), None);
    for (position, (station, &key)) in staging.stations.iter().zip(keys).enumerate() {
        let (sample, mut agreement) = (&station.sample, station.sample.agreement);
        let observed = &sample.observations;
        if let Some((&first, &last)) = observed.keys().next().zip(observed.keys().next_back())
            && observed.len() >= LEAST_OBSERVATIONS
        {
            let pair = |forecast: Forecast| {
                if let Some(&okta) = observed.get(&forecast.valid_time()) {
                    agreement.add(forecast.valid_time(), mean_cover(&forecast), okta);
                }
            };
            visit_stored(transaction, SeriesKey { source, station: key }, [first, last], pair)
                .await?;
        }
        inverse.add(&station.id, &agreement);
        let can_be_judged =
            sample.precip_hours.is_some() || sample.precip_statistics.can_be_judged();
        if position < SAMPLED_STATIONS && can_be_judged && changed_precip.is_none() {
            let change =
                precip_change(transaction, SeriesKey { source, station: key }, sample).await?;
            changed_precip = change.map(|change| format!("at `{}`, {change}", station.id));
        }
    }
    inverse.warning().into_iter().chain(changed_precip).for_each(|warning| reading.warn(warning));
    Ok(())
}

/// Shows `visit` the stored forecasts of a stretch from `first` on. Observations serve all sources, so
/// another's forecasts do if this one has none.
pub async fn visit_stored(
    transaction: &mut UploadTransaction,
    series: SeriesKey,
    [first, last]: [Time; 2],
    visit: impl FnMut(Forecast),
) -> Result<()> {
    let stored = transaction.forecasts_between(series, first, last).await?;
    let Some((stored, first_valid)) = stored else { return Ok(()) };
    let start = first.max(first_valid) - TimeDelta::days(1);
    let runs = Window { start, end: last.min(start + SAMPLED_SPAN) };
    transaction.for_each_forecast(stored, runs, first, visit).await
}

async fn precip_change(
    transaction: &mut UploadTransaction,
    series: SeriesKey,
    sample: &Sample,
) -> Result<Option<String>> {
    let rows = if sample.precip_statistics.can_be_judged() { 20_000 } else { 1 };
    let stored = transaction.newest_precip(series, rows).await?;
    let periods = sample
        .precip_hours
        .map(NonZeroU16::get)
        .zip(stored.first().and_then(|row| row.precip_hours));
    let name = Feature::Precip.name();
    Ok(match periods {
        Some((hours, usual)) => (hours != usual as u16).then(|| {
            format!("{name} is summed over {hours} h here, and over {usual} h in the newest stored run; if that is not meant, send it again with `precip_hours={usual}`")
        }),
        None => PrecipStatistics::from_iter(stored.iter().map(|row| (row.init_time, row.precip)))
            .usual()
            .and_then(|usual| sample.precip_statistics.departure_from(usual))
            .map(|ratio| {
                format!("{name} is {ratio:.2} times what is stored when it is wet; if its period or its unit has changed, send it again as before")
            }),
    })
}
