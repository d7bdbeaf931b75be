//! What a row holds from the station's own instruments.

use oktacast_science::{
    domain::{OktaKind, StationId, Time},
    instruments::Measurement,
};

use super::{Cell, Columns, Role, builder::blank, cell_parser::CellParser};
use crate::{Fault, Record, options::Stamp};

/// Far beyond any instrument, and small enough for sums in single precision.
const LARGEST: f64 = 1e18;
/// What loggers write in place of a value, besides the codes that mean "missing" in every column.
const ERROR_CODES: [f64; 3] = [-999.99, -6999.0, -7999.0];

#[derive(Default)]
pub struct Measured {
    reading: Option<f64>,
    reference: Option<f64>,
    sunlight: Option<f64>,
}

impl Measured {
    pub fn set(
        &mut self,
        role: &Role,
        cell: &Cell<'_>,
        parser: &mut CellParser<'_>,
    ) -> Result<(), Box<Fault>> {
        let value = parser.within(cell, -LARGEST, LARGEST)?;
        *match role {
            Role::Reading => &mut self.reading,
            Role::Reference => &mut self.reference,
            _ => &mut self.sunlight,
        } = value.filter(|value| !ERROR_CODES.contains(value));
        Ok(())
    }

    /// A reading whose reference is missing is missing too.
    pub fn records(
        &self,
        station: &StationId,
        time: Option<Time>,
        columns: &Columns,
    ) -> Result<Vec<Record>, Box<Fault>> {
        if self.reading.or(self.sunlight).is_none() {
            return Ok(Vec::new());
        }
        let time = time.ok_or_else(|| blank("valid_time"))?;
        let reference =
            if columns.roles.contains(&Role::Reference) { self.reference } else { Some(0.0) };
        let reading = self.reading.zip(reference).map(|(reading, reference)| Measurement {
            time,
            kind: OktaKind::Sensor,
            value: reading - reference,
        });
        let sunlight = self.sunlight.map(|value| match columns.stamp {
            Stamp::End => Measurement { time, kind: OktaKind::Sunlight, value },
            Stamp::Start => Measurement::sunlight_from(time, value),
        });
        let both = reading.into_iter().chain(sunlight);
        Ok(both.map(|measurement| Record::Measurement(station.clone(), measurement)).collect())
    }
}
