//! Replies of Open-Meteo's ensemble API, for one place or several.

use std::collections::BTreeMap;

use chrono::{DateTime, TimeDelta};
use serde_json::{Map, Value};

use crate::{
    Fault, ReadError, Record, Subject,
    domain::{Ensemble, Forecast, Position, Predictors, StationId, Time},
    fault::excerpt,
    options::{CloudUnit, PrecipUnit},
    parse_time,
    records::{
        effects::Setting,
        intake::{Intake, NEAR_KM},
        members::{lead_between, mean},
        station_ids::station_id,
        times,
    },
    rows::MAX_MEMBERS,
};

/// Words that follow our variables' names in the names of other variables.
const OTHER_VARIABLES: [&str; 8] =
    ["low", "mid", "high", "probability", "spread", "previous", "type", "hours"];

#[derive(Default)]
pub struct OpenMeteo {
    places: usize,
}

#[derive(Clone, Copy, PartialEq)]
enum Unit {
    Cover(CloudUnit),
    Precip(PrecipUnit),
}

/// One member's values of one variable.
struct Series<'a> {
    key: &'a str,
    /// 0 is the control.
    member: usize,
    unit: Unit,
    values: &'a [Value],
}

impl OpenMeteo {
    pub fn recognizes<'a>(mut names: impl Iterator<Item = &'a String>) -> bool {
        names.any(|name| name == "hourly" || name == "utc_offset_seconds")
    }

    pub fn read(
        &mut self,
        row: u32,
        fields: &[(String, Value)],
        intake: &mut Intake<'_>,
    ) -> Result<(), ReadError> {
        intake.found("open-meteo", Subject::Forecasts)?;
        let field = |name| {
            fields.iter().find(|(own, _)| own == name).map_or(&Value::Null, |(_, value)| value)
        };
        let no_hours = || {
            Fault::new("the reply has no hourly times", "ask for `hourly=cloud_cover`")
                .in_field("hourly")
        };
        let hourly = field("hourly").as_object().ok_or_else(no_hours)?;
        let labels = hourly.get("time").and_then(Value::as_array).ok_or_else(no_hours)?;
        let init_time = intake.options.init_time.as_deref().ok_or_else(|| {
            Fault::new(
                "an Open-Meteo reply holds no run time",
                "give it like `init_time=2024-03-31T00:00:00Z`",
            )
        });
        let init_time =
            init_time.and_then(parse_time).map_err(|fault| fault.in_field("init_time"))?;
        intake.obey(Setting::InitTime);
        intake.obey(Setting::Station);
        let position = field("latitude").as_f64().zip(field("longitude").as_f64());
        let station = self.station(
            position.map(|(latitude, longitude)| Position { latitude, longitude }),
            intake,
        )?;
        let series = select_series(hourly, field("hourly_units"), labels.len(), intake)
            .map_err(|f| f.in_row(row))?;
        let offset = field("utc_offset_seconds").as_i64().unwrap_or(0).clamp(-86_400, 86_400);

        let place = intake.place(row);
        for (index, label) in labels.iter().enumerate() {
            let forecast = valid_time(label, offset).and_then(|valid_time| {
                if valid_time < init_time {
                    intake.warn("hours before `init_time` were not read".into());
                    return Ok(None);
                }
                forecast_at(index, &series, (init_time, valid_time), intake)
            });
            match forecast {
                Ok(Some(forecast)) => {
                    intake.accept(place, Record::Forecast(station.clone(), forecast, None))?
                }
                Ok(None) => {}
                Err(fault) => {
                    intake.reject(place, fault.in_field(&format!("hourly.time[{index}]")))?
                }
            }
        }
        Ok(())
    }

    /// The next of the given ids, or else the nearest station that has a position.
    fn station(
        &mut self,
        position: Option<Position>,
        intake: &mut Intake<'_>,
    ) -> Result<StationId, ReadError> {
        self.places += 1;
        if let Some(ids) = &intake.options.station {
            return Ok(station_id(ids.split(',').nth(self.places - 1).ok_or_else(miscounted)?)?);
        }
        let nearest = position.map(|cell| intake.station_near(cell)).transpose()?.flatten();
        let (id, km) = nearest.ok_or_else(|| {
            let cause = format!("no station lies within {NEAR_KM} km of place {}", self.places);
            Fault::new(cause, "give `station=`, or first send the station's position")
                .in_field("station")
        })?;
        intake.warn(format!("place {} was taken for station `{id}`, {km:.0} km away", self.places));
        Ok(id)
    }

    pub fn finish(&self, intake: &Intake<'_>) -> Result<(), Box<Fault>> {
        let given = intake.options.station.as_ref().map(|ids| ids.split(',').count());
        if self.places > 0 && given.is_some_and(|given| given != self.places) {
            Err(miscounted())
        } else {
            Ok(())
        }
    }
}

fn miscounted() -> Box<Fault> {
    let cause = "the number of places in the reply is not the number of station ids";
    Fault::new(cause, "give one id for each place, like `station=A,B`").in_field("station")
}

/// A label is local time at the reply's one offset; a Unix time is UTC already.
fn valid_time(label: &Value, offset_seconds: i64) -> Result<Time, Box<Fault>> {
    match (label.as_str(), label.as_i64().and_then(|seconds| DateTime::from_timestamp(seconds, 0)))
    {
        (Some(label), _) => Ok(parse_time(label)? - TimeDelta::seconds(offset_seconds)),
        (_, Some(time)) => times::checked(time),
        _ => Err(Fault::new("it is no time", "send the reply unchanged")),
    }
}

/// Splits a key such as `cloud_cover_member01_ecmwf_ifs025` into whether it is cloud cover, its
/// member and its model. `None` for any other variable.
fn parse_key(key: &str) -> Option<(bool, usize, &str)> {
    let mut variables =
        [("cloud_cover", true), ("cloudcover", true), ("precipitation", false)].into_iter();
    let (rest, is_cover) =
        variables.find_map(|(name, is_cover)| Some((key.strip_prefix(name)?, is_cover)))?;
    let rest = if rest.is_empty() { rest } else { rest.strip_prefix('_')? };
    let (word, after) = rest.split_once('_').unwrap_or((rest, ""));
    match word.strip_prefix("member") {
        Some(number) => Some((is_cover, number.parse().ok().filter(|&n| n <= MAX_MEMBERS)?, after)),
        None if OTHER_VARIABLES.contains(&word)
            || word.starts_with(|c: char| c.is_ascii_digit()) =>
        {
            None
        }
        None => Some((is_cover, 0, rest)),
    }
}

fn select_series<'a>(
    hourly: &'a Map<String, Value>,
    units: &Value,
    hours: usize,
    intake: &mut Intake<'_>,
) -> Result<Vec<Series<'a>>, Box<Fault>> {
    let mut by_model = BTreeMap::<&str, Vec<Series<'_>>>::new();
    for (key, values) in hourly.iter().filter(|(key, _)| *key != "time") {
        let Some((is_cover, member, model)) = parse_key(key) else {
            intake
                .omit("variable", "of other kinds")
                .named(key.split("_member").next().unwrap_or(key));
            continue;
        };
        let values = values.as_array().filter(|values| values.len() == hours).ok_or_else(|| {
            Fault::new(format!("it is not a list of {hours} values"), "send the reply unchanged")
                .in_field(key)
        })?;
        let unit = match (is_cover, units[key].as_str()) {
            _ if values.iter().all(Value::is_null) => continue,
            (true, Some("%" | "undefined") | None) => Unit::Cover(CloudUnit::Percent),
            (false, Some("mm") | None) => Unit::Precip(PrecipUnit::Mm),
            (false, Some("inch")) => Unit::Precip(PrecipUnit::Inch),
            (_, Some(unit)) => {
                let cause = format!("its values have the unit `{}`", excerpt(unit));
                return Err(Fault::new(cause, "ask for %, and mm or inch").in_field(key));
            }
        };
        by_model.entry(model).or_default().push(Series { key, member, unit, values });
    }

    let models = Vec::from_iter(by_model.keys().map(|model| excerpt(model))).join(", ");
    intake.reading.effects.obey_if(Setting::Model, !models.is_empty());
    let series = match intake.options.model.as_deref() {
        _ if by_model.len() <= 1 && models.is_empty() => {
            by_model.into_values().next().or(Some(Vec::new()))
        }
        None if by_model.len() == 1 => by_model.into_values().next(),
        model => model.and_then(|model| by_model.remove(model)),
    };
    let series = series.ok_or_else(|| {
        Fault::new(format!("the reply holds the models {models}"), "choose one with `model=`")
            .in_field("model")
    })?;
    if !series.iter().any(|series| matches!(series.unit, Unit::Cover(_))) {
        return Err(Fault::new("the reply holds no cloud cover", "ask for `hourly=cloud_cover`")
            .in_field("hourly"));
    }
    Ok(series)
}

/// `None` where every member is null, as past the end of a model's run.
fn forecast_at(
    index: usize,
    series: &[Series<'_>],
    (init_time, valid_time): (Time, Time),
    intake: &mut Intake<'_>,
) -> Result<Option<Forecast>, Box<Fault>> {
    let (mut covers, mut amounts) = (vec![f32::NAN], Vec::new());
    for series in series.iter().filter(|series| !series.values[index].is_null()) {
        let value = series.values[index]
            .as_f64()
            .ok_or_else(|| Fault::new("it is no number", "send the reply unchanged"));
        let added = value.and_then(|value| {
            match series.unit {
                Unit::Precip(unit) => amounts.push(intake.units.precip(value, unit)? as f32),
                Unit::Cover(unit) => {
                    covers.resize(covers.len().max(series.member + 1), f32::NAN);
                    covers[series.member] = intake.units.cover(value, unit)?;
                }
            }
            Ok(())
        });
        added.map_err(|fault| fault.in_field(&format!("{}[{index}]", series.key)))?;
    }
    let control = Some(covers.remove(0)).filter(|cover| !cover.is_nan());
    let Some(ensemble) = Ensemble::new(None, control, covers) else { return Ok(None) };
    let (lead, precip) = (lead_between(init_time, valid_time)?, mean(amounts.into_iter()));
    Ok(Some(Forecast { init_time, lead, ensemble, precip, predictors: Predictors::default() }))
}
