//! GRIB fields of cloud and precipitation, read at the stations' nearest grid points.

mod bits;
mod edition1;
mod edition2;
mod extraction;
mod grid;
mod messages;
mod product;
mod section;

use std::panic::{AssertUnwindSafe, catch_unwind};

use self::{grid::Definition, messages::Messages, product::Product, section::damaged};
use super::Format;
use crate::{
    Fault, Input, ReadError, RowLocation, Subject,
    bytes::start::FileStart,
    fields::{Fields, Unit},
    records::collector::Collector,
};

/// A few stations cannot show that percentages never pass 1, so points across the grid are read too.
const MIN_POINTS: usize = 48;

/// One field of a message.
trait Field {
    fn product(&self) -> Result<Product, Box<Fault>>;

    /// Equal bytes define equal grids.
    fn grid_section(&self) -> &[u8];

    fn grid(&self) -> Result<Definition, Box<Fault>>;

    /// NaN where the field has no value.
    fn values_at(&self, points: &[usize]) -> Result<Vec<f64>, Box<Fault>>;
}

#[derive(Default)]
pub struct Grib {
    fields: Fields,
    /// The latest grid's section, and the columns of the stations within it.
    grid: Option<(Vec<u8>, Vec<usize>)>,
    /// Those stations' points, and then any others that are read.
    points: Vec<usize>,
}

impl Format for Grib {
    fn recognizes(&self, start: &FileStart<'_>) -> Result<bool, ReadError> {
        // A bulletin header may stand before a GRIB message.
        Ok(start.bytes.windows(8).any(|at| at.starts_with(b"GRIB") && matches!(at[7], 1 | 2)))
    }

    fn read(&mut self, input: &Input, collector: &mut Collector<'_>) -> Result<(), ReadError> {
        let mut messages = Messages::new(input);
        while let Some((number, message)) = messages.next(collector)? {
            let (location, is_edition_1) = (collector.location(number), message[7] == 1);
            collector
                .note_format(if is_edition_1 { "grib1" } else { "grib2" }, Subject::Forecasts)?;
            let fields = catching_panics(|| {
                Ok(if is_edition_1 {
                    vec![Box::new(edition1::Sections::of(message)?) as Box<dyn Field>]
                } else {
                    edition2::Sections::of(message)?
                        .into_iter()
                        .map(|field| Box::new(field) as _)
                        .collect()
                })
            });
            match fields {
                Ok(fields) => {
                    fields.iter().try_for_each(|field| self.add(location, &**field, collector))?
                }
                Err(fault) => collector.reject(location, fault)?,
            }
        }
        Ok(())
    }

    fn finish(self: Box<Self>, collector: &mut Collector<'_>) -> Result<(), ReadError> {
        self.fields
            .finish("parameter 0/6/1 or ECMWF's 0/6/192 (in GRIB1, 71 or ECMWF's 164)", collector)
    }
}

/// Other crates' decoders index by lengths that a damaged message may misstate.
fn catching_panics<T>(decode: impl FnOnce() -> Result<T, Box<Fault>>) -> Result<T, Box<Fault>> {
    catch_unwind(AssertUnwindSafe(decode))
        .unwrap_or_else(|_| Err(damaged("its data cannot be unpacked")))
}

impl Grib {
    fn add(
        &mut self,
        location: RowLocation,
        field: &dyn Field,
        collector: &mut Collector<'_>,
    ) -> Result<(), ReadError> {
        let metadata = match field.product() {
            Ok(Product::Wanted(metadata)) => metadata,
            Ok(Product::Other(why, name)) => {
                self.fields.skip("GRIB field", why, &name, collector);
                return Ok(());
            }
            Err(fault) => return collector.reject(location, fault),
        };
        let columns = match &mut self.grid {
            Some((section, columns)) if section == field.grid_section() => columns,
            other => {
                let grid = match field.grid().and_then(Definition::into_grid) {
                    Ok(grid) => grid,
                    Err(fault) => {
                        return Fields::reject_field(location, metadata.quantity, fault, collector);
                    }
                };
                let (columns, points) = self.fields.locate(collector, grid.nearest)?;
                let more = MIN_POINTS.min(grid.points).saturating_sub(points.len());
                self.points =
                    points.into_iter().chain((0..more).map(|at| at * grid.points / more)).collect();
                &other.insert((field.grid_section().to_vec(), columns)).1
            }
        };
        let values = match catching_panics(|| field.values_at(&self.points)) {
            Ok(values) => values,
            Err(fault) => {
                return Fields::reject_field(location, metadata.quantity, fault, collector);
            }
        };
        if let Unit::Cloud(_) = metadata.unit {
            let unit = metadata.unit.of_cloud(collector);
            values[columns.len()..]
                .iter()
                .for_each(|&value| collector.units.sample_cover(value, unit));
        }
        self.fields.add(location, metadata, columns.iter().copied().zip(values), collector)
    }
}
