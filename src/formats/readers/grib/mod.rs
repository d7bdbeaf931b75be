//! GRIB2 fields of total cloud cover and precipitation, read at the stations' nearest grid points.

mod ccsds;
mod complex;
mod forecasts;
mod grid;
mod image;
mod messages;
mod product;
mod unpack;

use std::{
    collections::{BTreeMap, BTreeSet},
    panic::{AssertUnwindSafe, catch_unwind},
};

use self::{
    grid::Grid,
    messages::{Messages, Sections, damaged},
    product::{Product, Quantity},
};
use super::Format;
use crate::{
    Fault, Input, Place, ReadError, Subject,
    bytes::start::Start,
    domain::{Position, StationId, Time, rfc3339},
    fault::OverLimit,
    records::{intake::Intake, members::Member},
};

/// Station values kept until the last file is read. The paper's network takes 3.5 million a run.
const MAX_VALUES: usize = 100_000_000;

/// The fields of all GRIB files of an upload, which together make up the forecasts.
#[derive(Default)]
pub struct Fields {
    stations: Vec<(StationId, Position)>,
    /// The latest grid definition, and each station's point on it.
    points: (Vec<u8>, Vec<Option<usize>>),
    outside: BTreeSet<StationId>,
    other_fields: BTreeSet<String>,
    fields: BTreeMap<(Time, Member, Quantity), Field>,
}

struct Field {
    place: Place,
    /// By station, in fractions or mm; NaN where there is none.
    values: Vec<f32>,
}

impl Format for Fields {
    fn recognizes(&self, start: &Start<'_>) -> Result<bool, ReadError> {
        // A bulletin header may stand before a GRIB message.
        Ok(start.bytes.windows(8).any(|at| at.starts_with(b"GRIB") && matches!(at[7], 1 | 2)))
    }

    fn read(&mut self, input: &Input, intake: &mut Intake<'_>) -> Result<(), ReadError> {
        intake.found("grib2", Subject::Forecasts)?;
        let mut messages = Messages::new(input);
        while let Some((number, message)) = messages.next()? {
            if self.stations.is_empty() {
                self.load_stations(intake)?;
            }
            let place = intake.place(number);
            // The grib crate's decoders index by lengths that a damaged message may misstate.
            let read = catch_unwind(AssertUnwindSafe(|| {
                let fields = Sections::of(message)?;
                fields.iter().try_for_each(|sections| self.add(place, sections, intake))
            }));
            if let Err(fault) = read.unwrap_or_else(|_| Err(damaged("its data cannot be unpacked")))
            {
                intake.reject(place, fault)?;
            }
            if self.fields.len() * self.stations.len() > MAX_VALUES {
                return Err(OverLimit(format!(
                    "the GRIB fields give more than {MAX_VALUES} station values"
                ))
                .into());
            }
        }
        Ok(())
    }

    fn finish(self: Box<Self>, intake: &mut Intake<'_>) -> Result<(), ReadError> {
        self.into_forecasts(intake)
    }
}

impl Fields {
    fn load_stations(&mut self, intake: &Intake<'_>) -> Result<(), ReadError> {
        let located = intake.located_stations()?.into_iter();
        self.stations = located.filter_map(|s| Some((s.id.clone(), s.position()?))).collect();
        if self.stations.is_empty() {
            let mend = "first send the stations' latitude and longitude to /v1/stations, or name their file first";
            return Err(Fault::new("no station has a position to read GRIB fields at", mend).into());
        }
        Ok(())
    }

    fn add(
        &mut self,
        place: Place,
        sections: &Sections<'_>,
        intake: &Intake<'_>,
    ) -> Result<(), Box<Fault>> {
        let product = match Product::of(sections)? {
            Ok(product) => product,
            Err(description) => {
                self.other_fields.insert(description);
                return Ok(());
            }
        };
        if self.points.0 != sections.grid.0 {
            let grid = Grid::of(sections)?;
            let points = self.stations.iter().map(|&(_, position)| grid.nearest(position));
            self.points = (sections.grid.0.to_vec(), points.collect());
            let outside =
                self.stations.iter().zip(&self.points.1).filter(|(_, point)| point.is_none());
            self.outside.extend(outside.map(|((id, _), _)| id.clone()));
        }
        let values = unpack::values_at(sections, &self.points.1)?;
        let values: Vec<f32> = values.into_iter().map(|value| product.in_our_unit(value)).collect();

        let Product { init_time, member, quantity, .. } = product;
        let key = (init_time, member, quantity);
        let Some(earlier) = self.fields.get_mut(&key) else {
            self.fields.insert(key, Field { place, values });
            return Ok(());
        };
        // The same field again, or its continuation on another area.
        for (earlier_value, value) in earlier.values.iter_mut().zip(values) {
            if earlier_value.is_nan() {
                *earlier_value = value;
            } else if !value.is_nan() && value != *earlier_value {
                let what = format!("{quantity} of {member}, run {}", rfc3339(init_time));
                return Err(Box::new(intake.reading.conflict(earlier.place, place, &what)));
            }
        }
        Ok(())
    }
}
