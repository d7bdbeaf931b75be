//! One row's cells, gathered and then checked as a whole.

use std::{mem::ManuallyDrop, sync::Arc};

use oktacast_science::domain::{
    Ensemble, Forecast, LeadTime, Observation, OktaKind, SkyReport, Station, StationId, Time,
};

use super::{
    Cell, Conventions,
    cell_parser::{CellParser, label, member, station_name},
    columns::{Columns, TableKind},
    date_time_parts::DateTimeParts,
    measurements::Measured,
    role::{MAX_MEMBERS, MAX_PREDICTORS, Role},
};
use crate::{
    Fault, Record,
    records::{
        members::{Member, MemberRow, lead_between},
        station_ids::station_id,
        times::{self, Timestamp},
        units::Units,
    },
};

const LARGEST_PREDICTOR: f64 = 1e30;
/// Hours, and what pandas may make of a duration: days in a workbook, or else seconds to nanoseconds.
const STEPS_PER_HOUR: [f64; 6] = [1.0, 1.0 / 24.0, 3.6e3, 3.6e6, 3.6e9, 3.6e12];

pub enum Row {
    Whole(Record),
    Member(MemberRow),
    /// The clocks went back, so nothing says which of two hours a log's row belongs to.
    RepeatedHour,
    /// A row without an observation, with its impossible value if it had one.
    NothingObserved(Option<f64>),
}

/// A row, and what else it says.
pub struct Finished {
    pub row: Row,
    /// Any name or position that it gives for its station.
    pub details: Option<Station>,
    pub measurements: Vec<Record>,
}

impl From<Row> for Finished {
    fn from(row: Row) -> Self {
        Self { row, details: None, measurements: Vec::new() }
    }
}

#[derive(Default)]
pub struct RowBuilder {
    station: Option<StationId>,
    init_time: Option<Time>,
    lead: Option<LeadTime>,
    /// A lead in whichever unit the run and the valid time show.
    step: Option<f64>,
    valid_time: Option<Time>,
    /// The run's start and the valid time as they are written, and the parts of either.
    written: ([Option<Timestamp>; 2], DateTimeParts),
    hres: Option<f32>,
    ctrl: Option<f32>,
    members: Vec<f32>,
    precip: (f64, u32),
    predictors: Vec<(Arc<str>, f32)>,
    report: Option<SkyReport>,
    kind: Option<OktaKind>,
    impossible: Option<f64>,
    measured: Measured,
    member: Option<Member>,
    cover: Option<f32>,
    name: Option<String>,
    latitude: Option<f64>,
    longitude: Option<f64>,
    elevation: Option<f64>,
}

impl RowBuilder {
    pub fn read<'c>(
        columns: &Columns,
        cells: impl Iterator<Item = Cell<'c>>,
        conventions: &mut Conventions,
        units: &mut Units,
    ) -> Result<Self, Box<Fault>> {
        let mut builder =
            Self { members: Vec::with_capacity(columns.member_columns), ..Self::default() };
        let mut parser = CellParser { columns, conventions, units, impossible: None };
        for ((role, header), cell) in columns.roles.iter().zip(&columns.headers).zip(cells) {
            builder.set(role, &cell, &mut parser).map_err(|fault| fault.in_field(header.trim()))?;
        }
        builder.impossible = parser.impossible;
        Ok(builder)
    }

    #[inline(always)]
    fn set(
        &mut self,
        role: &Role,
        cell: &Cell<'_>,
        parser: &mut CellParser<'_>,
    ) -> Result<(), Box<Fault>> {
        match (role, cell) {
            (Role::Ignored, _) | (_, Cell::Blank) => {}
            (Role::Member(number), _) => {
                let cover = parser.cover(cell)?.unwrap_or(f32::NAN);
                let position = number - parser.columns.first_member;
                if position == self.members.len() {
                    self.members.push(cover);
                } else {
                    self.members.resize(self.members.len().max(position + 1), f32::NAN);
                    self.members[position] = cover;
                }
            }
            (Role::Station, _) => self.station = Some(station_id(&label(cell)?)?),
            (Role::InitTime, _) => self.written.0[0] = parser.conventions.timestamp(cell)?,
            (Role::ValidTime, _) => self.written.0[1] = parser.conventions.timestamp(cell)?,
            (Role::Date | Role::Clock | Role::Year | Role::Month | Role::Day | Role::Minute, _) => {
                self.written.1.set(role, cell, (&parser.columns.times, parser.conventions))?;
            }
            (Role::Lead, _) => match parser.hours(cell)? {
                Some((number, false)) if parser.columns.has_both_times => self.step = Some(number),
                hours => self.lead = hours.map(|hours| parser.lead(hours)).transpose()?,
            },
            (Role::Hres, _) => self.hres = parser.cover(cell)?,
            (Role::Ctrl, _) => self.ctrl = parser.cover(cell)?,
            (Role::Cover, _) => self.cover = parser.cover(cell)?,
            (Role::MemberList, _) => self.add_members(cell, parser)?,
            (Role::Precip(_), Cell::List(cells)) => {
                cells.iter().try_for_each(|cell| self.add_precip(cell, parser))?;
            }
            (Role::Precip(_), _) => self.add_precip(cell, parser)?,
            (Role::Predictor(name), _) => self.add_predictor(name, cell, parser)?,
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
                        .and_then(|name| self.add_predictor(&name, cell, parser))
                        .map_err(|fault| fault.in_field(&format!("predictors.{name}")))?;
                }
            }
            (Role::PredictorMap, _) => return Err(cell.not_a("an object of names and numbers")),
            (Role::Okta, _) => self.report = parser.report(cell)?,
            (Role::OktaKind, _) => {
                self.kind = Some(label(cell)?.parse().map_err(|wanted| cell.not_a(wanted))?);
            }
            (Role::Reading | Role::Reference | Role::Sunlight, _) => {
                self.measured.set(role, cell, parser)?
            }
            (Role::MemberName, _) => self.member = Some(member(cell)?),
            (Role::Name, _) => self.name = Some(station_name(cell)?),
            (Role::Latitude, _) => self.latitude = parser.within(cell, -90.0, 90.0)?,
            (Role::Longitude, _) => {
                let east = parser.within(cell, -180.0, 360.0)?;
                self.longitude = east.map(|east| if east > 180.0 { east - 360.0 } else { east });
            }
            (Role::Elevation, _) => self.elevation = parser.within(cell, -500.0, 9000.0)?,
        }
        Ok(())
    }

    fn add_members(
        &mut self,
        list: &Cell<'_>,
        parser: &mut CellParser<'_>,
    ) -> Result<(), Box<Fault>> {
        match list {
            Cell::List(cells) if cells.len() <= MAX_MEMBERS => {
                cells.iter().try_for_each(|cell| self.add_member(cell, parser))
            }
            Cell::Numbers(numbers) if numbers.len() <= MAX_MEMBERS => {
                self.members.reserve_exact(numbers.len());
                // These cells own nothing, and calling their destructor would cost 5 % of the read.
                let mut cells =
                    numbers.iter().map(|&number| ManuallyDrop::new(Cell::number(number)));
                cells.try_for_each(|cell| self.add_member(&cell, parser))
            }
            _ => Err(list.not_a(&format!("a list of at most {MAX_MEMBERS} members"))),
        }
    }

    #[inline(always)]
    fn add_member(
        &mut self,
        cell: &Cell<'_>,
        parser: &mut CellParser<'_>,
    ) -> Result<(), Box<Fault>> {
        let cover = parser
            .cover(cell)
            .map_err(|fault| fault.in_field(&format!("ens[{}]", self.members.len())))?;
        self.members.push(cover.unwrap_or(f32::NAN));
        Ok(())
    }

    fn add_precip(
        &mut self,
        cell: &Cell<'_>,
        parser: &mut CellParser<'_>,
    ) -> Result<(), Box<Fault>> {
        if let Some(amount) = parser.conventions.number(cell)? {
            self.precip.0 += parser.units.precip(amount, parser.columns.precip_unit)?;
            self.precip.1 += 1;
        }
        Ok(())
    }

    fn add_predictor(
        &mut self,
        name: &Arc<str>,
        cell: &Cell<'_>,
        parser: &mut CellParser<'_>,
    ) -> Result<(), Box<Fault>> {
        if self.predictors.len() == MAX_PREDICTORS
            || self.predictors.iter().any(|(own, _)| own == name)
        {
            let hint = format!("give at most {MAX_PREDICTORS} predictors, each once");
            return Err(Fault::new(
                format!("the predictor `{name}` is repeated, or there are too many predictors"),
                hint,
            ));
        }
        let value = parser.within(cell, -LARGEST_PREDICTOR, LARGEST_PREDICTOR)?;
        self.predictors.extend(value.map(|value| (name.clone(), value as f32 + 0.0)));
        Ok(())
    }

    pub fn finish(
        mut self,
        columns: &Columns,
        conventions: &mut Conventions,
    ) -> Result<Finished, Box<Fault>> {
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
        if columns.is_log() && self.is_in_repeated_hour(columns) {
            return Ok(Row::RepeatedHour.into());
        }
        self.resolve_times(columns, conventions)?;
        if self.report.is_some() && self.kind.unwrap_or(columns.okta_kind) == OktaKind::Sunlight {
            let hint = "give what the meter showed in a column `sunlight`, and leave `okta` blank";
            return Err(Fault::new(
                "the classes of sunlight are learnt from the meter's values",
                hint,
            )
            .in_field("okta"));
        }
        let from_run = self.init_time.zip(self.lead).map(|(init, lead)| init + lead.duration());
        let valid_time = self.valid_time.or(from_run);
        let measurements = self.measured.records(&id, valid_time, columns)?;

        let row = match (columns.table_kind, self.report) {
            (TableKind::Stations, _) => return Ok(Row::Whole(Record::Station(station)).into()),
            (TableKind::Observations, None) => Row::NothingObserved(self.impossible),
            (TableKind::Observations, Some(report)) => {
                let valid_time = valid_time.ok_or_else(|| blank("valid_time"))?;
                let kind = self.kind.unwrap_or(columns.okta_kind);
                Row::Whole(Record::Observation(id, Observation { valid_time, report, kind }, None))
            }
            (TableKind::Forecasts | TableKind::Members, _) => self.into_forecast(id, columns)?,
        };
        let described = station.name.is_some() || latitude.is_some() || elevation.is_some();
        Ok(Finished { row, details: described.then_some(station), measurements })
    }

    fn is_in_repeated_hour(&self, columns: &Columns) -> bool {
        let Some(zone) = columns.times.valid.zone else { return false };
        let written =
            self.written.0[1].or_else(|| self.written.1.timestamp(&columns.times).ok()?);
        written.is_some_and(|written| written.is_local && zone.shows_twice(written.time))
    }

    fn resolve_times(
        &mut self,
        columns: &Columns,
        conventions: &mut Conventions,
    ) -> Result<(), Box<Fault>> {
        let (([mut run, mut valid], parts), times) =
            ((self.written.0, &self.written.1), &columns.times);
        let of_parts = if times.parts_are_run { &mut run } else { &mut valid };
        *of_parts = of_parts.or(parts.timestamp(times)?);
        let mut in_utc = |timestamp: Option<Timestamp>, zone_rule, field| {
            let time =
                timestamp.map(|timestamp| conventions.in_utc(timestamp, zone_rule)).transpose();
            time.map_err(|fault| fault.in_field(field))
        };
        self.init_time = in_utc(run, &times.run, "init_time")?.or(columns.init_time);
        self.valid_time = in_utc(valid, &times.valid, "valid_time")?;
        Ok(())
    }

    fn into_forecast(self, station: StationId, columns: &Columns) -> Result<Row, Box<Fault>> {
        let (init_time, lead) = self.run_and_lead()?;
        let precip = (self.precip.1 > 0).then(|| self.precip.0 / f64::from(self.precip.1));
        let report = self.report.map(|report| (report, self.kind.unwrap_or(columns.okta_kind)));
        let predictors = self.predictors;
        if columns.table_kind == TableKind::Members {
            let (member, cover) = (self.member.ok_or_else(|| blank("member"))?, self.cover);
            let key = (station, init_time, lead);
            return Ok(Row::Member(MemberRow { key, member, cover, precip, predictors, report }));
        }
        let is_part = columns.are_parts && (precip.is_some() || !predictors.is_empty());
        let ensemble =
            Ensemble::new(self.hres, self.ctrl, self.members).or(is_part.then_some(Ensemble::NONE));
        let ensemble = ensemble.ok_or_else(|| {
            let hint = "give at least one of `hres`, `ctrl` and `ens`, or leave the row out";
            Fault::new("the forecast has no cloud value", hint).in_field("ens")
        })?;
        let (precip, predictors) = (precip.map(|mm| mm as f32), predictors.into_iter().collect());
        let forecast =
            Forecast { init_time, lead, ensemble, precip, precip_hours: None, predictors };
        Ok(Row::Whole(Record::pair(station, forecast, report)))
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
                let lead =
                    lead_between(init, valid).map_err(|fault| fault.in_field("valid_time"))?;
                let is_lead = |step: f64| {
                    STEPS_PER_HOUR
                        .iter()
                        .any(|steps| (step / steps - f64::from(lead.hours())).abs() < 0.01)
                };
                if !self.step.is_none_or(is_lead) {
                    let cause = format!(
                        "the step does not match the {lead} from `time` (the run's start) to `valid_time`"
                    );
                    return Err(Fault::new(cause, "correct it, or give `columns=time:ignore`")
                        .in_field("step"));
                }
                Ok((init, lead))
            }
            (None, Some(lead), Some(valid)) => Ok((times::checked(valid - lead.duration())?, lead)),
            (None, ..) => Err(blank("init_time")),
            (Some(_), None, None) => Err(blank("lead_hours")),
        }
    }
}

pub(super) fn blank(field: &str) -> Box<Fault> {
    Fault::new("the value is blank or missing", "fill it in, or leave the row out").in_field(field)
}
