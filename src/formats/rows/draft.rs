//! One row's cells, checked one by one and then as a whole.

use std::sync::Arc;

use chrono::TimeDelta;

use super::{
    Cell, Conventions,
    columns::{Columns, Shape},
    role::{MAX_MEMBERS, MAX_PREDICTORS, Role, normalized},
};
use crate::{
    domain::{Ensemble, Forecast, LeadTime, Observation, SkyReport, Station, StationId, Time},
    formats::{
        Fault, Record,
        assembly::{Member, Part, lead_between},
        fault::excerpt,
        intake::station_id,
        options::{CloudUnit, OktaUnit},
        times,
        units::{Units, shown, sky_report},
    },
};

const MAX_STATION_NAME: usize = 200;
const LARGEST_PREDICTOR: f64 = 1e30;

pub enum Row {
    Whole(Record),
    Member(Part),
    NothingObserved,
}

#[derive(Default)]
pub struct Draft {
    station: Option<StationId>,
    init_time: Option<Time>,
    lead: Option<LeadTime>,
    valid_time: Option<Time>,
    clock: Option<TimeDelta>,
    hres: Option<f32>,
    ctrl: Option<f32>,
    members: Vec<f32>,
    precip: (f64, u32),
    predictors: Vec<(Arc<str>, f32)>,
    report: Option<SkyReport>,
    member: Option<Member>,
    cover: Option<f32>,
    name: Option<String>,
    latitude: Option<f64>,
    longitude: Option<f64>,
    elevation: Option<f64>,
}

/// Turns cells into checked values.
struct Values<'a> {
    columns: &'a Columns,
    conventions: &'a mut Conventions,
    units: &'a mut Units,
}

impl Draft {
    pub fn read<'c>(
        columns: &Columns,
        cells: impl Iterator<Item = Cell<'c>>,
        conventions: &mut Conventions,
        units: &mut Units,
    ) -> Result<Self, Box<Fault>> {
        let mut draft =
            Self { members: Vec::with_capacity(columns.member_columns), ..Self::default() };
        let mut values = Values { columns, conventions, units };
        for ((role, header), cell) in columns.roles.iter().zip(&columns.headers).zip(cells) {
            draft.set(role, &cell, &mut values).map_err(|fault| fault.in_field(header.trim()))?;
        }
        Ok(draft)
    }

    #[inline]
    fn set(
        &mut self,
        role: &Role,
        cell: &Cell<'_>,
        values: &mut Values<'_>,
    ) -> Result<(), Box<Fault>> {
        match (role, cell) {
            (Role::Ignored, _) | (_, Cell::Blank) => {}
            (Role::Member(number), _) => {
                let cover = values.cover(cell)?.unwrap_or(f32::NAN);
                let position = number - values.columns.first_member;
                self.members.resize(self.members.len().max(position + 1), f32::NAN);
                self.members[position] = cover;
            }
            (Role::Station, _) => self.station = Some(station_id(&label(cell)?)?),
            (Role::InitTime, _) => self.init_time = values.conventions.time(cell)?,
            (Role::ValidTime | Role::Date, _) => self.valid_time = values.conventions.time(cell)?,
            (Role::Clock, _) => {
                let clock = times::time_of_day(&label(cell)?);
                self.clock = Some(clock.ok_or_else(|| cell.not_a("a time of day like 18:00"))?);
            }
            (Role::Lead, _) => self.lead = values.lead(cell)?,
            (Role::Hres, _) => self.hres = values.cover(cell)?,
            (Role::Ctrl, _) => self.ctrl = values.cover(cell)?,
            (Role::Cover, _) => self.cover = values.cover(cell)?,
            (Role::MemberList, Cell::List(cells)) if cells.len() <= MAX_MEMBERS => {
                for (position, cell) in cells.iter().enumerate() {
                    let cover =
                        values.cover(cell).map_err(|f| f.in_field(&format!("ens[{position}]")))?;
                    self.members.push(cover.unwrap_or(f32::NAN));
                }
            }
            (Role::MemberList, _) => {
                return Err(cell.not_a(&format!("a list of at most {MAX_MEMBERS} members")));
            }
            (Role::Precip(_), Cell::List(cells)) => {
                cells.iter().try_for_each(|cell| self.add_precip(cell, values))?;
            }
            (Role::Precip(_), _) => self.add_precip(cell, values)?,
            (Role::Predictor(name), _) => self.add_predictor(name, cell, values)?,
            (Role::PredictorMap, Cell::Map(entries)) => {
                for (name, cell) in entries {
                    let unnamed = || {
                        Fault::new(
                            "a predictor has no usable name",
                            "use 1 to 64 letters or digits",
                        )
                    };
                    Role::predictor_name(name)
                        .ok_or_else(unnamed)
                        .and_then(|name| self.add_predictor(&name, cell, values))
                        .map_err(|fault| fault.in_field(&format!("predictors.{name}")))?;
                }
            }
            (Role::PredictorMap, _) => return Err(cell.not_a("an object of names and numbers")),
            (Role::Okta, _) => self.report = values.report(cell)?,
            (Role::MemberName, _) => self.member = Some(member(cell)?),
            (Role::Name, _) => self.name = Some(station_name(cell)?),
            (Role::Latitude, _) => self.latitude = values.within(cell, -90.0, 90.0)?,
            (Role::Longitude, _) => {
                let east = values.within(cell, -180.0, 360.0)?;
                self.longitude = east.map(|east| if east > 180.0 { east - 360.0 } else { east });
            }
            (Role::Elevation, _) => self.elevation = values.within(cell, -500.0, 9000.0)?,
        }
        Ok(())
    }

    fn add_precip(&mut self, cell: &Cell<'_>, values: &mut Values<'_>) -> Result<(), Box<Fault>> {
        if let Some(amount) = values.conventions.number(cell)? {
            self.precip.0 += values.units.precip(amount, values.columns.precip_unit)?;
            self.precip.1 += 1;
        }
        Ok(())
    }

    fn add_predictor(
        &mut self,
        name: &Arc<str>,
        cell: &Cell<'_>,
        values: &mut Values<'_>,
    ) -> Result<(), Box<Fault>> {
        if self.predictors.len() == MAX_PREDICTORS
            || self.predictors.iter().any(|(own, _)| own == name)
        {
            let mend = format!("give at most {MAX_PREDICTORS} predictors, each once");
            return Err(Fault::new(format!("the predictor `{name}` is one too many"), mend));
        }
        let value = values.within(cell, -LARGEST_PREDICTOR, LARGEST_PREDICTOR)?;
        self.predictors.extend(value.map(|value| (name.clone(), value as f32 + 0.0)));
        Ok(())
    }

    /// The row, and what it says in passing about its station.
    pub fn finish(mut self, columns: &Columns) -> Result<(Row, Option<Station>), Box<Fault>> {
        let id = self
            .station
            .take()
            .or_else(|| columns.station.clone())
            .ok_or_else(|| blank("station"))?;
        let Self { latitude, longitude, elevation, .. } = self;
        if latitude.is_some() != longitude.is_some() {
            return Err(blank(if latitude.is_none() { "latitude" } else { "longitude" }));
        }
        let station =
            Station { id: id.clone(), name: self.name.take(), latitude, longitude, elevation };
        if columns.roles.contains(&Role::Clock) && self.valid_time.is_some() {
            let clock = self.clock.ok_or_else(|| blank("time"))?;
            self.valid_time = self.valid_time.map(|date| date + clock);
        }
        self.init_time = self.init_time.or(columns.init_time);

        let row = match (columns.shape, self.report) {
            (Shape::Stations, _) => return Ok((Row::Whole(Record::Station(station)), None)),
            (Shape::Observations, None) => Row::NothingObserved,
            (Shape::Observations, Some(report)) => {
                let from_run =
                    self.init_time.zip(self.lead).map(|(init, lead)| init + lead.duration());
                let valid_time = self.valid_time.or(from_run).ok_or_else(|| blank("valid_time"))?;
                Row::Whole(Record::Observation(id, Observation { valid_time, report }))
            }
            (Shape::Forecasts | Shape::Members, _) => self.into_forecast(id, columns.shape)?,
        };
        let described = station.name.is_some() || latitude.is_some() || elevation.is_some();
        Ok((row, described.then_some(station)))
    }

    fn into_forecast(self, station: StationId, shape: Shape) -> Result<Row, Box<Fault>> {
        let (init_time, lead) = self.run_and_lead()?;
        let precip = (self.precip.1 > 0).then(|| self.precip.0 / f64::from(self.precip.1));
        let (predictors, report) = (self.predictors, self.report);
        if shape == Shape::Members {
            let (member, cover) = (self.member.ok_or_else(|| blank("member"))?, self.cover);
            let key = (station, init_time, lead);
            return Ok(Row::Member(Part { key, member, cover, precip, predictors, report }));
        }
        let ensemble = Ensemble::new(self.hres, self.ctrl, self.members).ok_or_else(|| {
            let mend = "give at least one of `hres`, `ctrl` and `ens`, or leave the row out";
            Fault::new("the forecast has no cloud value", mend).in_field("ens")
        })?;
        let (precip, predictors) = (precip.map(|mm| mm as f32), predictors.into_iter().collect());
        let forecast = Forecast { init_time, lead, ensemble, precip, predictors };
        Ok(Row::Whole(Record::Forecast(station, forecast, report)))
    }

    fn run_and_lead(&self) -> Result<(Time, LeadTime), Box<Fault>> {
        match (self.init_time, self.lead, self.valid_time) {
            (Some(init), Some(lead), Some(valid)) if init + lead.duration() != valid => {
                let cause = format!("the valid time is not {lead} after `init_time`");
                Err(Fault::new(cause, "correct it, or give only one of the two")
                    .in_field("valid_time"))
            }
            (Some(init), Some(lead), _) => Ok((init, lead)),
            (Some(init), None, Some(valid)) => {
                Ok((init, lead_between(init, valid).map_err(|fault| fault.in_field("valid_time"))?))
            }
            (None, Some(lead), Some(valid)) => Ok((times::checked(valid - lead.duration())?, lead)),
            (None, ..) => Err(blank("init_time")),
            (Some(_), None, None) => Err(blank("lead_hours")),
        }
    }
}

impl Values<'_> {
    /// The number of a cell, and whether it carries a percent sign.
    #[inline]
    fn amount(&mut self, cell: &Cell<'_>) -> Result<Option<(f64, bool)>, Box<Fault>> {
        if let Cell::Text(text) = cell
            && let Some(number) = text.strip_suffix('%')
        {
            return Ok(self.conventions.number(&Cell::text(number))?.map(|number| (number, true)));
        }
        Ok(self.conventions.number(cell)?.map(|number| (number, false)))
    }

    #[inline]
    fn cover(&mut self, cell: &Cell<'_>) -> Result<Option<f32>, Box<Fault>> {
        let Some((value, in_percent)) = self.amount(cell)? else { return Ok(None) };
        let unit = if in_percent { CloudUnit::Percent } else { self.columns.cloud_unit };
        self.units.cover(value, unit).map(Some)
    }

    fn report(&mut self, cell: &Cell<'_>) -> Result<Option<SkyReport>, Box<Fault>> {
        let Some((value, in_percent)) = self.amount(cell)? else { return Ok(None) };
        let unit = if in_percent { Some(OktaUnit::Percent) } else { self.columns.okta_unit };
        if unit.is_none() && value > 0.0 && value < 10.0 {
            let cause =
                format!("{} could be oktas or, as `cloud_unit` says, percent", shown(value));
            return Err(Fault::new(cause, "give `okta_unit=okta` or `okta_unit=percent`"));
        }
        sky_report(value, unit.unwrap_or(OktaUnit::Percent)).map(Some)
    }

    fn lead(&mut self, cell: &Cell<'_>) -> Result<Option<LeadTime>, Box<Fault>> {
        let bare = if let Cell::Text(text) = cell { text.strip_suffix(['h', 'H']) } else { None };
        let Some(hours) = self.conventions.number(&bare.map_or(cell.clone(), Cell::text))? else {
            return Ok(None);
        };
        let whole = if hours.fract() == 0.0 {
            LeadTime::from_hours(hours as i64)
        } else {
            Err(format!("a lead of {} h is not a whole number of hours", shown(hours)))
        };
        whole.map(Some).map_err(|cause| Fault::new(cause, "give the whole hours since `init_time`"))
    }

    fn within(&mut self, cell: &Cell<'_>, low: f64, high: f64) -> Result<Option<f64>, Box<Fault>> {
        match self.conventions.number(cell)? {
            Some(value) if !(low..=high).contains(&value) => Err(Fault::new(
                format!("{} is outside {} to {}", shown(value), shown(low), shown(high)),
                "correct it, or leave it blank if it is missing",
            )),
            value => Ok(value),
        }
    }
}

fn blank(field: &str) -> Box<Fault> {
    Fault::new("it is blank or missing", "fill it in, or leave the row out").in_field(field)
}

/// A cell that names something. JSON and Parquet may hold it as a whole number.
fn label<'a>(cell: &Cell<'a>) -> Result<std::borrow::Cow<'a, str>, Box<Fault>> {
    match cell {
        Cell::Text(text) => Ok((*text).into()),
        Cell::Number(number) if number.fract() == 0.0 && number.abs() < 1e15 => {
            Ok(number.to_string().into())
        }
        _ => Err(cell.not_a("text")),
    }
}

fn station_name(cell: &Cell<'_>) -> Result<String, Box<Fault>> {
    let name = label(cell)?.replace(['\n', '\t'], " ");
    if name.chars().count() > MAX_STATION_NAME || name.chars().any(char::is_control) {
        let mend = format!("give at most {MAX_STATION_NAME} printable characters");
        return Err(Fault::new(format!("`{}` is no usable name", excerpt(&name)), mend));
    }
    Ok(name)
}

/// Member 0 is the control, as ECMWF counts.
fn member(cell: &Cell<'_>) -> Result<Member, Box<Fault>> {
    let written = label(cell)?;
    let name = normalized(&written);
    let number = name.trim_start_matches(|c: char| c.is_ascii_alphabetic() || c == '_');
    match (name.as_str(), number.parse::<usize>()) {
        ("hres" | "deterministic", _) => Ok(Member::Hres),
        ("ctrl" | "control" | "cf", _) | (_, Ok(0)) => Ok(Member::Ctrl),
        (_, Ok(number @ 1..=MAX_MEMBERS)) if !written.starts_with('-') => {
            Ok(Member::Perturbed(number))
        }
        _ => Err(cell.not_a(&format!("`hres`, `ctrl` or a member number up to {MAX_MEMBERS}"))),
    }
}
