//! Checks of the instruments' logs in an upload.

use std::collections::BTreeMap;

use oktacast_formats::{ReadOptions, Reading, Record};
use oktacast_science::{
    domain::{Forecast, OktaKind, Time},
    instruments::{InstrumentLog, Measurement},
};

use super::{
    plausibility::{SAMPLED_STATIONS, mean_cover, visit_stored},
    staging::Staging,
};
use crate::store::{Result, SeriesKey, SourceKey, StationKey, upload::UploadTransaction};

/// Five years.
const SAMPLED_HOURS: usize = 44_000;

#[derive(Default)]
pub struct InstrumentSample {
    /// The sum and the number of each hour's rows.
    hours: BTreeMap<(OktaKind, Time), (f64, u32)>,
    /// Of the forecasts that stand beside a sensor's readings.
    cover: BTreeMap<Time, f64>,
    has_sensor: bool,
}

impl InstrumentSample {
    pub fn add(&mut self, record: &Record) {
        match record {
            Record::Measurement(_, own) if self.hours.len() < SAMPLED_HOURS => {
                let (sum, rows) = self.hours.entry((own.kind, own.hour())).or_default();
                (*sum, *rows) = (*sum + own.value, rows.saturating_add(1));
                self.has_sensor |= own.kind == OktaKind::Sensor;
            }
            Record::Forecast(_, forecast, _)
                if self.has_sensor && self.cover.len() < SAMPLED_HOURS =>
            {
                self.cover.extend(
                    forecast.has_cloud().then(|| (forecast.valid_time(), mean_cover(forecast))),
                );
            }
            _ => {}
        }
    }

    fn means(&self) -> Vec<Measurement> {
        let means = self.hours.iter().map(|(&(kind, time), &(sum, rows))| Measurement {
            time,
            kind,
            value: sum / f64::from(rows),
        });
        means.collect()
    }
}

pub async fn warn(
    transaction: &mut UploadTransaction,
    (source, keys): (SourceKey, &[StationKey]),
    staging: &Staging,
    options: &ReadOptions,
    reading: &mut Reading,
) -> Result<()> {
    if staging.measurements == 0 {
        return Ok(());
    }
    let keys = &keys[..keys.len().min(SAMPLED_STATIONS)];
    let (truths, positions) =
        (transaction.stored_truths(keys).await?, transaction.positions(keys).await?);
    for (staged, &key) in staging.stations.iter().zip(keys) {
        let stored = positions.iter().find(|(own, ..)| *own == key).map(|&(.., position)| position);
        let position = staged.details.as_ref().and_then(|details| details.position()).or(stored);
        let stored = truths.get(&key).and_then(|truth| truth.settings.sensor_scale);
        let scale = options.sensor_scale().ok().flatten().or(stored);
        let sample = &staged.sample.instruments;
        for hours in sample.means().chunk_by(|a, b| a.kind == b.kind) {
            let mut cover = sample.cover.clone();
            if cover.is_empty() && hours[0].kind == OktaKind::Sensor {
                let span = [hours[0].time, hours[hours.len() - 1].time];
                let keep = |own: Forecast| cover.extend([(own.valid_time(), mean_cover(&own))]);
                visit_stored(transaction, SeriesKey { source, station: key }, span, keep).await?;
            }
            for warning in (InstrumentLog { hours, scale, position, cover: &cover }).warnings() {
                reading.warn(format!("at `{}`, {warning}", staged.id));
            }
        }
    }
    Ok(())
}
