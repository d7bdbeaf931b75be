//! Replies of Open-Meteo's forecast, ensemble and previous-runs APIs, for one place or several.

mod csv_export;
mod series;

use std::num::NonZeroU16;

use chrono::{DateTime, TimeDelta};
use serde_json::{Map, Value};

pub use self::csv_export::CsvExport;
use oktacast_science::domain::{Forecast, Position, StationId, Time};

use self::series::{Series, forecast_at};
use crate::{
    Fault, ReadError, Record, Subject,
    fault::quotation,
    parse_time,
    records::{
        collector::{Collector, NEAR_KM},
        option_usage::ReadOption,
        station_ids::station_id,
        times,
    },
};

/// The places of one file.
#[derive(Default)]
pub struct OpenMeteo {
    places: usize,
}

/// What the JSON and the CSV form both hold about one place.
struct Reply<'a> {
    position: Option<Position>,
    offset_seconds: i64,
    /// Lists of values by variable, and `time`.
    hourly: &'a Map<String, Value>,
    units: &'a Value,
    /// The row of the file that an hour stands in.
    row_of: &'a dyn Fn(usize) -> u32,
}

fn no_hours() -> Box<Fault> {
    Fault::new(
        "the reply has no hourly times",
        "ask for `hourly=cloud_cover`, at a place that the model covers",
    )
    .in_field("hourly")
}

impl OpenMeteo {
    pub fn recognizes<'a>(names: impl Iterator<Item = &'a String> + Clone) -> bool {
        let has = |wanted: &str| names.clone().any(|name| name == wanted);
        has("hourly")
            || has("utc_offset_seconds")
            || (has("error") && has("reason") && !has("station"))
    }

    pub fn read_json(
        &mut self,
        row: u32,
        fields: &[(String, Value)],
        collector: &mut Collector<'_>,
    ) -> Result<(), ReadError> {
        let field = |name| {
            fields.iter().find(|(own, _)| own == name).map_or(&Value::Null, |(_, value)| value)
        };
        if let Some(reason) = field("reason").as_str() {
            let cause = format!("this is a refusal by Open-Meteo: `{}`", quotation(reason));
            return Err(Fault::new(cause, "ask for the forecast again").in_field("reason").into());
        }
        let position = field("latitude").as_f64().zip(field("longitude").as_f64());
        let reply = Reply {
            position: position.map(|(latitude, longitude)| Position { latitude, longitude }),
            offset_seconds: field("utc_offset_seconds").as_i64().unwrap_or(0),
            hourly: field("hourly").as_object().ok_or_else(no_hours)?,
            units: field("hourly_units"),
            row_of: &|_| row,
        };
        self.read(&reply, collector)
    }

    fn read(&mut self, reply: &Reply<'_>, collector: &mut Collector<'_>) -> Result<(), ReadError> {
        collector.note_format("open-meteo", Subject::Forecasts)?;
        let labels = reply.hourly.get("time").and_then(Value::as_array).ok_or_else(no_hours)?;
        let series = series::select(reply.hourly, reply.units, labels.len(), collector)
            .map_err(|fault| fault.in_row((reply.row_of)(0)))?;
        let run = series
            .iter()
            .any(|series| series.days_before.is_none())
            .then(|| given_run(collector))
            .transpose()?;
        let station = self.station(reply.position, collector)?;
        // Its precipitation is the sum since the time before.
        let step = |pair: &[Value]| {
            let [first, second] = [0, 1].map(|at| valid_time(&pair[at], 0).ok());
            NonZeroU16::new((second? - first?).num_hours().try_into().ok()?)
        };
        let precip_hours = labels.windows(2).take(3).filter_map(step).min();
        for series in series.chunk_by(|a, b| a.days_before == b.days_before) {
            for (index, label) in labels.iter().enumerate() {
                let location = collector.location((reply.row_of)(index));
                match valid_time(label, reply.offset_seconds)
                    .and_then(|time| hour_at((index, time), series, run, collector))
                {
                    Ok(Some(forecast)) => {
                        let forecast = Forecast {
                            precip_hours: forecast.precip.and(precip_hours),
                            ..forecast
                        };
                        collector
                            .accept(location, Record::Forecast(station.clone(), forecast, None))?
                    }
                    Ok(None) => {}
                    Err(fault) => collector
                        .reject(location, fault.in_field(&format!("hourly.time[{index}]")))?,
                }
            }
        }
        Ok(())
    }

    /// The next of the given ids, or else the nearest station that has a position.
    fn station(
        &mut self,
        position: Option<Position>,
        collector: &mut Collector<'_>,
    ) -> Result<StationId, ReadError> {
        self.places += 1;
        collector.mark_used(ReadOption::Station);
        if let Some(ids) = &collector.options.station {
            return Ok(station_id(ids.split(',').nth(self.places - 1).ok_or_else(miscounted)?)?);
        }
        let nearest = position.map(|cell| collector.station_near(cell)).transpose()?.flatten();
        let (id, km) = nearest.ok_or_else(|| {
            let cause = format!("no station lies within {NEAR_KM} km of place {}", self.places);
            Fault::new(cause, "give `station=`, or first send the station's position")
                .in_field("station")
        })?;
        collector
            .warn(format!("place {} was taken for station `{id}`, {km:.0} km away", self.places));
        Ok(id)
    }

    pub fn finish(&self, collector: &Collector<'_>) -> Result<(), Box<Fault>> {
        let given = collector.options.station.as_ref().map(|ids| ids.split(',').count());
        if self.places > 0 && given.is_some_and(|given| given != self.places) {
            Err(miscounted())
        } else {
            Ok(())
        }
    }
}

fn given_run(collector: &mut Collector<'_>) -> Result<Time, Box<Fault>> {
    collector.mark_used(ReadOption::InitTime);
    let missing = || {
        Fault::new(
            "an Open-Meteo reply holds no run time",
            "give it like `init_time=2024-03-31T00:00:00Z`",
        )
    };
    collector
        .options
        .init_time
        .as_deref()
        .ok_or_else(missing)
        .and_then(parse_time)
        .map_err(|fault| fault.in_field("init_time"))
}

/// `series` are all of one run, or all from the same number of days before.
fn hour_at(
    (index, valid_time): (usize, Time),
    series: &[Series<'_>],
    run: Option<Time>,
    collector: &mut Collector<'_>,
) -> Result<Option<Forecast>, Box<Fault>> {
    let nominal = || valid_time - TimeDelta::days(series[0].days_before.unwrap_or(0).into());
    let init_time = times::checked(run.unwrap_or_else(nominal))?;
    if valid_time < init_time {
        collector.omit("hour", "before `init_time`");
        return Ok(None);
    }
    let forecast = forecast_at(index, series, (init_time, valid_time), collector)?;
    if forecast.is_none() {
        collector.omit("hour", "without cloud cover");
    }
    Ok(forecast)
}

fn miscounted() -> Box<Fault> {
    let cause = "the number of places in the reply is not the number of station ids";
    Fault::new(cause, "give one id for each place, like `station=A,B`").in_field("station")
}

/// A label is local time at the reply's one offset; a Unix time is UTC already.
fn valid_time(label: &Value, offset_seconds: i64) -> Result<Time, Box<Fault>> {
    match (label.as_str(), label.as_i64().and_then(|seconds| DateTime::from_timestamp(seconds, 0)))
    {
        (Some(label), _) => {
            Ok(parse_time(label)? - TimeDelta::seconds(offset_seconds.clamp(-86_400, 86_400)))
        }
        (_, Some(time)) => times::checked(time),
        _ => Err(Fault::new("the value is not a time", "send the reply unchanged")),
    }
}
