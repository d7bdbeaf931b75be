//! From a single cell to a checked value.

use oktacast_science::domain::{LeadTime, SkyReport};

use super::{
    Cell, Conventions,
    columns::Columns,
    role::{MAX_MEMBERS, normalized},
};
use crate::{
    Fault,
    fault::excerpt,
    options::{CloudUnit, OktaUnit},
    records::{
        durations,
        members::Member,
        units::{Units, format_number},
    },
};

const MAX_STATION_NAME: usize = 200;
const MILLISECONDS_PER_HOUR: f64 = 3.6e6;

pub struct CellParser<'a> {
    pub columns: &'a Columns,
    pub conventions: &'a mut Conventions,
    pub units: &'a mut Units,
    /// An observed value that was taken for missing.
    pub impossible: Option<f64>,
}

impl CellParser<'_> {
    /// The number of a cell, and whether it carries a percent sign.
    #[inline(always)]
    fn amount(&mut self, cell: &Cell<'_>) -> Result<Option<(f64, bool)>, Box<Fault>> {
        if let Cell::Text(text) = cell
            && text.as_bytes().last() == Some(&b'%')
        {
            let number = &text[..text.len() - 1];
            return Ok(self.conventions.number(&Cell::text(number))?.map(|number| (number, true)));
        }
        Ok(self.conventions.number(cell)?.map(|number| (number, false)))
    }

    // Inlined, so that a loop over plain numbers drops the branches for text.
    #[inline(always)]
    pub fn cover(&mut self, cell: &Cell<'_>) -> Result<Option<f32>, Box<Fault>> {
        let Some((value, in_percent)) = self.amount(cell)? else { return Ok(None) };
        let unit = if in_percent { CloudUnit::Percent } else { self.columns.cloud_unit };
        self.units.cover(value, unit).map(Some)
    }

    pub fn report(&mut self, cell: &Cell<'_>) -> Result<Option<SkyReport>, Box<Fault>> {
        let Some((value, in_percent)) = self.amount(cell)? else { return Ok(None) };
        let unit = if in_percent { Some(OktaUnit::Percent) } else { self.columns.okta_unit };
        if unit.is_none() && value > 0.0 && value < 10.0 {
            let cause = format!(
                "{} could be oktas or, as `cloud_unit` says, percent",
                format_number(value)
            );
            return Err(Fault::new(cause, "give `okta_unit=okta` or `okta_unit=percent`"));
        }
        match self.units.observed(value, unit.unwrap_or(OktaUnit::Percent)) {
            Err(_) if self.columns.is_lenient => {
                self.impossible = Some(value);
                Ok(None)
            }
            report => report.map(Some),
        }
    }

    /// A duration in hours with `true`, or a number without a unit with `false`.
    pub fn hours(&mut self, cell: &Cell<'_>) -> Result<Option<(f64, bool)>, Box<Fault>> {
        let (number, has_unit) = match cell {
            Cell::Seconds(seconds) => return Ok(Some((seconds / 3600.0, true))),
            Cell::Text(text)
                if text.ends_with(|c: char| c.is_ascii_digit()) && !text.contains(':') =>
            {
                (cell.clone(), false)
            }
            Cell::Text(text) => match durations::seconds(text) {
                Some(seconds) => return Ok(Some((seconds / 3600.0, true))),
                None if text.eq_ignore_ascii_case("NaT") => return Ok(None),
                None => text
                    .strip_suffix(['h', 'H'])
                    .map_or((cell.clone(), false), |bare| (Cell::text(bare), true)),
            },
            _ => (cell.clone(), false),
        };
        Ok(self.conventions.number(&number)?.map(|number| (number, has_unit)))
    }

    pub fn lead(&mut self, (mut hours, has_unit): (f64, bool)) -> Result<LeadTime, Box<Fault>> {
        if !has_unit && hours >= MILLISECONDS_PER_HOUR && hours % MILLISECONDS_PER_HOUR == 0.0 {
            self.conventions.assumptions.insert(
                "leads in the millions were read as milliseconds, as pandas writes them to JSON",
            );
            hours /= MILLISECONDS_PER_HOUR;
        }
        let whole = if hours.fract() == 0.0 {
            LeadTime::from_hours(hours as i64)
        } else {
            Err(format!("a lead of {} h is not a whole number of hours", format_number(hours)))
        };
        whole.map_err(|cause| Fault::new(cause, "give the whole hours since `init_time`"))
    }

    pub fn within(
        &mut self,
        cell: &Cell<'_>,
        low: f64,
        high: f64,
    ) -> Result<Option<f64>, Box<Fault>> {
        match self.conventions.number(cell)? {
            Some(value) if !(low..=high).contains(&value) => Err(Fault::new(
                format!(
                    "{} is outside {} to {}",
                    format_number(value),
                    format_number(low),
                    format_number(high)
                ),
                "correct it, or leave it blank if it is missing",
            )),
            value => Ok(value),
        }
    }
}

/// A cell that names something. JSON and Parquet may hold it as a whole number.
pub fn label<'a>(cell: &Cell<'a>) -> Result<std::borrow::Cow<'a, str>, Box<Fault>> {
    match cell {
        Cell::Text(text) => Ok((*text).into()),
        Cell::Number(number) if number.fract() == 0.0 && number.abs() < 1e15 => {
            Ok(number.to_string().into())
        }
        _ => Err(cell.not_a("text")),
    }
}

pub fn station_name(cell: &Cell<'_>) -> Result<String, Box<Fault>> {
    let name = label(cell)?.replace(['\n', '\t'], " ");
    if name.chars().count() > MAX_STATION_NAME || name.chars().any(char::is_control) {
        let hint = format!("give at most {MAX_STATION_NAME} printable characters");
        return Err(Fault::new(format!("`{}` is not a usable station name", excerpt(&name)), hint));
    }
    Ok(name)
}

/// Member 0 is the control, as ECMWF counts.
pub fn member(cell: &Cell<'_>) -> Result<Member, Box<Fault>> {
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
