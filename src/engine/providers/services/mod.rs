//! One module for each provider. It makes the requests, and hands the replies to the readers that uploads use.

mod dwd;
mod dynamical;
mod iem;
mod ogimet;
mod open_meteo;

use oktacast_formats::{Input, ReadOptions, Reader, Record, Subject, excerpt, resemble};
use oktacast_science::domain::{Forecast, Window};

use super::{FetchError, Provider, provider::FetchedObservations};

pub const PROVIDERS: [&Provider; 5] = [
    &dynamical::PROVIDER,
    &open_meteo::PROVIDER,
    &iem::PROVIDER,
    &dwd::PROVIDER,
    &ogimet::PROVIDER,
];

/// Forecasts reach a week ahead. Beyond that, no model tells much about cloud.
const HORIZON_HOURS: u16 = 168;

/// Shows `visit` the records of a reply, which must be in that `format`. Archives hold garbled
/// values, and nobody is there to fix them, so those are left out. It returns their number.
fn read(
    body: Vec<u8>,
    (format, subject): (&str, Subject),
    options: ReadOptions,
    mut visit: impl FnMut(Record),
) -> Result<u64, FetchError> {
    let (options, mut values) = (&ReadOptions { skip_bad_rows: true, ..options }, 0);
    let reader = Reader { subject, options, stored_stations: &|| Ok(Vec::new()) };
    let reading = reader.read(vec![Input::from_bytes(body)], &mut |_, record| {
        values += match &record {
            Record::Forecast(_, forecast, _) => forecast.ensemble.values().count() as u64,
            _ => 1,
        };
        visit(record);
        Ok(())
    })?;
    if let Some(fault) = reading.skipped_rows.first().filter(|_| reading.skipped > values) {
        return Err(FetchError::Unexpected(format!(
            "most of its values cannot be read: {}",
            fault.cause
        )));
    } else if !reading.formats.contains(format) {
        return Err(FetchError::Unexpected(format!(
            "it is {}, and not {format}",
            reading.formats.first().map_or("empty", |own| own)
        )));
    }
    reading.warnings.iter().for_each(|warning| tracing::debug!(format, "{warning}"));
    Ok(reading.skipped)
}

/// The forecasts of a reply, and the number of values that were left out.
fn read_forecasts(
    body: Vec<u8>,
    format: &str,
    options: ReadOptions,
) -> Result<(Vec<Forecast>, u64), FetchError> {
    let (mut forecasts, options) =
        (Vec::new(), ReadOptions { station: Some("place".into()), ..options });
    let dropped = read(body, (format, Subject::Forecasts), options, |record| {
        if let Record::Forecast(_, forecast, _) = record {
            forecasts.push(forecast);
        }
    })?;
    forecasts.retain(|forecast| forecast.lead.hours() <= HORIZON_HOURS);
    Ok((forecasts, dropped))
}

fn read_reports(
    body: Vec<u8>,
    format: &str,
    station: &str,
    covers: Window,
) -> Result<FetchedObservations, FetchError> {
    let (mut reports, mut stranger) = (Vec::new(), None);
    // A report is moved onto its nearest hour.
    let reach = Window { end: covers.end + chrono::TimeDelta::minutes(31), ..covers };
    read(body, (format, Subject::Observations), ReadOptions::default(), |record| match record {
        Record::Observation(id, ..) if !resemble(id.as_str(), station) => stranger = Some(id),
        Record::Observation(_, seen, rank) if reach.contains(seen.valid_time) => {
            reports.push((seen, rank))
        }
        _ => {}
    })?;
    match stranger {
        Some(id) => Err(FetchError::Unexpected(format!(
            "it is of station `{id}`, and not `{}`",
            excerpt(station)
        ))),
        None => Ok(FetchedObservations { reports, covers }),
    }
}
