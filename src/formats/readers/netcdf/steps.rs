//! Finds the run, the time and the member of each of a variable's fields.

use netcdf_reader::NcVariable;

use super::{
    coordinates::{self, Coordinate},
    file::{File, number, shape, text},
    time::TimeUnit,
    time_coordinates,
};
use crate::{
    Fault, ReadError, excerpt,
    fields::MemberTag,
    parse_time,
    records::{collector::Collector, option_usage::ReadOption},
    rows::{ColumnMapping, Role, normalized},
};

const MEMBER_NAMES: [&str; 7] =
    ["number", "member", "realization", "ensemble_member", "ensemble", "ens", "members"];
/// wgrib2's `reference_time_type` for forecasts of one run.
const ONE_RUN: f64 = 3.0;

/// One field's times, in Unix seconds.
pub struct Step {
    pub run: Option<i64>,
    pub valid: i64,
    /// The period that it covers, if the file says.
    pub bounds: Option<[i64; 2]>,
    pub member: MemberTag,
}

/// A coordinate of times or durations, in seconds.
struct Times<'a> {
    coordinate: &'a Coordinate<'a>,
    seconds: Vec<Option<i64>>,
    bounds: Vec<Option<i64>>,
}

impl<'a> Times<'a> {
    fn read(
        file: &File,
        coordinate: &'a Coordinate<'a>,
        are_dates: bool,
    ) -> Result<Self, ReadError> {
        let variable = coordinate.variable;
        let stated = Some(text(variable, "units")).filter(|units| !units.is_empty());
        let units = stated.unwrap_or_else(|| {
            if ["lead_hours", "leadtime"].contains(&&variable.name[..]) { "hours" } else { "" }
                .into()
        });
        let unit = TimeUnit::new(&units, &text(variable, "calendar"))
            .map_err(|fault| fault.in_field(&variable.name))?;
        if unit.has_origin() != are_dates {
            let hint = if are_dates {
                "give it units like `hours since 2024-01-01`"
            } else {
                "give it units like `hours`"
            };
            return Err(Fault::new(format!("its unit is `{}`", excerpt(&units)), hint)
                .in_field(&variable.name)
                .into());
        }
        let seconds = |variable| {
            Ok::<_, ReadError>(
                file.numbers(variable)?.into_iter().map(|count| unit.seconds(count)).collect(),
            )
        };
        let name = text(variable, "bounds");
        let bounds = file.variables()?.iter().find(|other| {
            other.name == name && shape(other) == [shape(variable), vec![2]].concat()
        });
        Ok(Self {
            coordinate,
            seconds: seconds(variable)?,
            bounds: bounds.map(seconds).transpose()?.unwrap_or_default(),
        })
    }

    fn at(&self, index: &[usize]) -> Option<i64> {
        *self.seconds.get(self.coordinate.offset(index))?
    }

    fn bounds_at(&self, index: &[usize]) -> Option<[i64; 2]> {
        let [first, second] =
            *self.bounds.get(2 * self.coordinate.offset(index)..)?.first_chunk()?;
        Some([first?.min(second?), first?.max(second?)])
    }
}

enum Members<'a> {
    One(MemberTag),
    Numbered(&'a Coordinate<'a>, Vec<f64>),
    /// Along this dimension, from this number.
    InOrder(usize, usize),
}

pub struct Steps<'a> {
    runs: Option<Times<'a>>,
    /// The run's start, for a file that has no coordinate for it.
    given_run: Option<i64>,
    leads: Option<Times<'a>>,
    valid: Option<Times<'a>>,
    members: Members<'a>,
}

impl<'a> Steps<'a> {
    /// `all` are the coordinates that do not vary from place to place.
    pub fn new(
        file: &File,
        variable: &NcVariable,
        all: &'a [Coordinate<'a>],
        spatial: &[usize],
        column_mapping: &ColumnMapping,
        collector: &mut Collector<'_>,
    ) -> Result<Self, ReadError> {
        let [run, lead, valid] = time_coordinates::find(all, column_mapping, collector);
        let mut given_run = None;
        if run.is_none() && (lead.is_none() || valid.is_none()) {
            collector.mark_used(ReadOption::InitTime);
            let given = collector
                .options
                .init_time
                .as_deref()
                .map(parse_time)
                .transpose()
                .map_err(|fault| fault.in_field("init_time"))?;
            let of_wgrib2 =
                valid.filter(|time| number(time.variable, "reference_time_type") == Some(ONE_RUN));
            let of_wgrib2 = of_wgrib2
                .and_then(|time| number(time.variable, "reference_time"))
                .filter(|unix| unix.abs() < 1e12);
            given_run = given.map(|time| time.timestamp()).or(of_wgrib2.map(|unix| unix as i64));
        }
        if valid.is_none() && (lead.is_none() || (run.is_none() && given_run.is_none())) {
            let hint = "give it a coordinate with units like `hours since 2024-01-01`, or a lead and `init_time`";
            return Err(Fault::new("it has no valid time that all places share", hint).into());
        }

        let members = members(file, variable, all, column_mapping)?;
        let mut known: Vec<usize> = [run, lead, valid]
            .into_iter()
            .flatten()
            .flat_map(|found| found.dimensions.clone())
            .collect();
        match &members {
            Members::Numbered(coordinate, _) => known.extend(&coordinate.dimensions),
            Members::InOrder(dimension, _) => known.push(*dimension),
            Members::One(_) => {}
        }
        let mut dimensions = variable.dimensions.iter().enumerate();
        if let Some((_, other)) = dimensions.find(|(at, dimension)| {
            dimension.size > 1 && !known.contains(at) && !spatial.contains(at)
        }) {
            let cause = format!(
                "its dimension `{}` is not a time, a lead, a member or a place",
                excerpt(&other.name)
            );
            return Err(Fault::new(
                cause,
                "select one value of it, or if it counts members, name it `member`",
            )
            .into());
        }
        let read = |found: Option<_>, are_dates| {
            found.map(|found| Times::read(file, found, are_dates)).transpose()
        };
        Ok(Self {
            runs: read(run, true)?,
            given_run,
            leads: read(lead, false)?,
            valid: read(valid, true)?,
            members,
        })
    }

    pub fn has_members(&self) -> bool {
        !matches!(self.members, Members::One(MemberTag::Deterministic))
    }

    pub fn has_run(&self) -> bool {
        self.runs.is_some() || self.leads.is_some() || self.given_run.is_some()
    }

    /// `None` where a coordinate has no value, or the valid time is not the lead after the run.
    pub fn at(&self, index: &[usize]) -> Option<Step> {
        let value = |times: &Option<Times<'_>>| {
            times.as_ref().map_or(Some(None), |times| times.at(index).map(Some))
        };
        let (run, lead, valid) =
            (value(&self.runs)?.or(self.given_run), value(&self.leads)?, value(&self.valid)?);
        let by_lead = run.zip(lead).map(|(run, lead)| run + lead);
        let valid = valid.or(by_lead).filter(|valid| by_lead.is_none_or(|time| time == *valid))?;
        let run = run.or(lead.map(|lead| valid - lead));
        let of_lead =
            || Some(self.leads.as_ref()?.bounds_at(index)?.map(|lead| lead + run.unwrap_or(0)));
        let numbered = |number: f64| {
            (number >= 0.0 && number.fract() == 0.0).then(|| MemberTag::numbered(number as u16))
        };
        let member = match &self.members {
            Members::One(tag) => *tag,
            Members::Numbered(coordinate, numbers) => {
                numbered(*numbers.get(coordinate.offset(index))?)?
            }
            Members::InOrder(dimension, first) => numbered((first + index[*dimension]) as f64)?,
        };
        Some(Step {
            run,
            valid,
            bounds: self.valid.as_ref().and_then(|valid| valid.bounds_at(index)).or_else(of_lead),
            member,
        })
    }
}

fn members<'a>(
    file: &File,
    variable: &NcVariable,
    all: &'a [Coordinate<'a>],
    column_mapping: &ColumnMapping,
) -> Result<Members<'a>, ReadError> {
    let numbered = coordinates::mapped(all, column_mapping, &Role::MemberName)
        .or(coordinates::find(all, "realization", &MEMBER_NAMES))
        .filter(|found| super::variables::is_numeric(found.variable));
    let unnumbered = variable
        .dimensions
        .iter()
        .position(|dimension| MEMBER_NAMES.contains(&normalized(&dimension.name).as_str()));
    let (kind, role) = (text(variable, "GRIB_dataType"), column_mapping.given(&variable.name));
    Ok(
        match (
            numbered.map(|found| file.numbers(found.variable)).transpose()?.zip(numbered),
            unnumbered,
        ) {
            // cfgrib gives ECMWF's deterministic run the number 0 too.
            (Some((numbers, _)), _)
                if numbers == [0.0] && ["fc", "an"].contains(&kind.as_str()) =>
            {
                Members::One(MemberTag::Deterministic)
            }
            (Some((numbers, coordinate)), _) => Members::Numbered(coordinate, numbers),
            (None, Some(dimension)) => {
                Members::InOrder(dimension, usize::from(role == Some(&Role::MemberList)))
            }
            (None, None) => Members::One(match role {
                Some(&Role::Member(number)) => {
                    MemberTag::numbered(number.try_into().unwrap_or(u16::MAX))
                }
                Some(Role::Ctrl) => MemberTag::Control(0),
                _ if kind == "cf" => MemberTag::Control(0),
                _ => MemberTag::Deterministic,
            }),
        },
    )
}
