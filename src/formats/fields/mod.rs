//! Assembles forecasts from gridded fields, each of which holds one member at one step.

mod description;
mod forecasts;
pub mod grids;
mod metadata;
mod precipitation;
mod skip_reason;

use std::collections::{BTreeMap, BTreeSet, HashMap};

pub use self::{
    description::{Description, Level, Period, Statistic},
    metadata::{Element, FieldMetadata, MemberTag, Quantity, Unit},
    skip_reason::SkipReason,
};
use oktacast_science::domain::{Position, StationId, Time, rfc3339};

use crate::{
    Fault, ReadError, RowLocation,
    fault::OverLimit,
    options::CloudUnit,
    records::{
        collector::Collector,
        members::MAX_MEMBERS,
        option_usage::ReadOption,
        predictors::{IMPOSSIBLE_SHORTWAVE, checked_shortwave},
    },
};

/// Station values kept until the last file is read. The paper's network takes 3.5 million a run.
const MAX_VALUES: usize = 100_000_000;
/// The memory that a field needs besides its values, as a number of values.
const FIELD_OVERHEAD: usize = 24;
const MAX_OTHERS: usize = 10;

/// The fields of an upload's files of one format, reduced to their values at the stations.
#[derive(Default)]
pub struct Fields {
    /// Each station, and whether any grid covered it.
    stations: Vec<(StationId, bool)>,
    columns: HashMap<StationId, usize>,
    runs: BTreeMap<Time, Run>,
    values: usize,
    /// What the files hold instead, for the error if they hold no cover.
    others: BTreeSet<String>,
}

type Run = BTreeMap<(Quantity, MemberTag), Field>;

struct Field {
    location: RowLocation,
    /// By column, in fractions, mm or W/m²; NaN where there is none.
    values: Vec<f32>,
}

impl Field {
    fn at(&self, column: usize) -> Option<f32> {
        self.values.get(column).copied().filter(|value| !value.is_nan())
    }
}

impl Fields {
    pub fn is_empty(&self) -> bool {
        self.runs.is_empty()
    }

    /// The column of a station that fields have values for.
    pub fn column(&mut self, station: &StationId, is_covered: bool) -> usize {
        let column = *self.columns.entry(station.clone()).or_insert(self.stations.len());
        if column == self.stations.len() {
            self.stations.push((station.clone(), false));
        }
        self.stations[column].1 |= is_covered;
        column
    }

    pub fn station(&self, column: usize) -> &StationId {
        &self.stations[column].0
    }

    /// The columns of the stations within a grid, and their points on it.
    pub fn locate<P>(
        &mut self,
        collector: &mut Collector<'_>,
        nearest: impl Fn(Position) -> Option<P>,
    ) -> Result<(Vec<usize>, Vec<P>), ReadError> {
        let located = collector.positions()?;
        if located.is_empty() {
            let hint = "first send the stations' latitude and longitude to /v1/stations, or name their file first";
            return Err(Fault::new("no station has a position to read the fields at", hint).into());
        }
        let found = located.iter().filter_map(|(station, &position)| {
            let point = nearest(position);
            Some((self.column(station, point.is_some()), point?))
        });
        Ok(found.unzip())
    }

    /// Counts a field or variable that is not read.
    pub fn skip(
        &mut self,
        noun: &'static str,
        why: SkipReason,
        name: &str,
        collector: &mut Collector<'_>,
    ) {
        collector.omit(noun, &why.to_string()).named(name);
        if self.others.len() < MAX_OTHERS {
            let name = crate::excerpt(name);
            self.others.insert(if why == SkipReason::OtherParameter {
                name
            } else {
                format!("{name} {why}")
            });
        }
    }

    /// A fault in total cover is a bad row. A fault in any other field only leaves that field out.
    pub fn reject_field(
        location: RowLocation,
        quantity: Quantity,
        fault: Box<Fault>,
        collector: &mut Collector<'_>,
    ) -> Result<(), ReadError> {
        if quantity.is_total_cover() {
            return collector.reject(location, fault);
        }
        collector
            .omit("field", "of precipitation or layer cloud that cannot be used")
            .named(&fault.cause);
        Ok(())
    }

    /// Takes a field's values in its own unit, each with its column.
    pub fn add(
        &mut self,
        location: RowLocation,
        metadata: FieldMetadata,
        given: impl Iterator<Item = (usize, f64)>,
        collector: &mut Collector<'_>,
    ) -> Result<(), ReadError> {
        let FieldMetadata { init_time, member, quantity, .. } = metadata;
        if let MemberTag::Control(number)
        | MemberTag::Perturbed(number)
        | MemberTag::Negative(number) = member
            && usize::from(number) > MAX_MEMBERS
        {
            let fault = Fault::new(
                format!("member {number} is beyond {MAX_MEMBERS}"),
                "send fewer members",
            );
            return Self::reject_field(location, quantity, fault, collector);
        }
        let values = self.in_our_units(location, metadata, given, collector)?;
        let field =
            self.runs.entry(init_time).or_default().entry((quantity, member)).or_insert_with(
                || {
                    self.values += FIELD_OVERHEAD;
                    Field { location, values: Vec::new() }
                },
            );
        self.values += values.len() - field.values.len();
        if self.values > MAX_VALUES {
            return Err(OverLimit(format!(
                "the fields give more than {MAX_VALUES} station values"
            ))
            .into());
        }

        // It may be the same field again, or its continuation on another area.
        let earlier = std::mem::replace(&mut field.values, values);
        let mut differs = false;
        for (value, earlier) in
            field.values.iter_mut().zip(earlier).filter(|(_, earlier)| !earlier.is_nan())
        {
            differs |= !value.is_nan() && *value != earlier;
            *value = earlier;
        }
        if differs {
            let what = format!("{quantity} of {member}, run {}", rfc3339(init_time));
            let conflict = collector.reading.conflict(field.location, location, &what);
            return Self::reject_field(location, quantity, Box::new(conflict), collector);
        }
        Ok(())
    }

    fn in_our_units(
        &self,
        location: RowLocation,
        metadata: FieldMetadata,
        given: impl Iterator<Item = (usize, f64)>,
        collector: &mut Collector<'_>,
    ) -> Result<Vec<f32>, ReadError> {
        let mut values = vec![f32::NAN; self.stations.len()];
        let given = given.filter(|(_, value)| !value.is_nan());
        if let Unit::Precip(unit) = metadata.unit {
            // These are checked once they have been made into the sums that are stored.
            given.for_each(|(column, value)| values[column] = unit.in_mm(value) as f32);
            return Ok(values);
        } else if let Unit::WattsPerSquareMetre = metadata.unit {
            for (column, value) in given {
                match checked_shortwave(value) {
                    Some(flux) => values[column] = flux,
                    None => collector
                        .omit("value", IMPOSSIBLE_SHORTWAVE)
                        .named(self.stations[column].0.as_str()),
                }
            }
            return Ok(values);
        }
        let unit = metadata.unit.of_cloud(collector);
        for (column, value) in given {
            let station = &self.stations[column].0;
            match collector.units.cover(value, unit) {
                Ok(cover) => values[column] = cover,
                Err(mut fault) if metadata.quantity.is_total_cover() => {
                    if matches!(metadata.unit, Unit::Fixed(_)) {
                        fault.hint = "check that the field is in its parameter's unit".into();
                    }
                    collector.reject(location, fault.in_field(&format!("station {station}")))?;
                }
                Err(_) => collector
                    .omit("value", "of layer cloud outside its range")
                    .named(station.as_str()),
            }
        }
        Ok(values)
    }
}

impl Unit {
    /// The unit that cloud values are read in.
    pub fn of_cloud(self, collector: &mut Collector<'_>) -> CloudUnit {
        match self {
            Self::Cloud(declared) => {
                collector.mark_used(ReadOption::CloudUnit);
                collector.options.cloud_unit.unwrap_or(declared)
            }
            Self::Fixed(unit) => unit,
            Self::Precip(_) | Self::WattsPerSquareMetre => CloudUnit::default(),
        }
    }
}
