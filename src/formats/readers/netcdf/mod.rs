//! NetCDF, classic or on HDF5, by the CF conventions: grids, and series at stations.

mod contiguous;
mod coordinates;
mod description;
mod extraction;
mod file;
mod mapping;
mod observations;
mod places;
mod steps;
mod time;
mod time_coordinates;
mod variables;

use std::panic::{AssertUnwindSafe, catch_unwind};

use netcdf_reader::NcVariable;

use self::{
    description::Processing,
    file::{File, shape, unreadable},
    places::{Locator, Places},
    steps::{Step, Steps},
    variables::{SelectedVariable, Selection, TOTAL},
};
use super::Format;
use crate::{
    Fault, Input, ReadError, Subject,
    bytes::start::FileStart,
    excerpt,
    fields::{Element, FieldMetadata, Fields, Period, SkipReason},
    records::collector::Collector,
    rows::{ColumnMapping, Role},
};

const SIGNATURES: [&[u8]; 4] = [b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF\r\n\x1a\n"];
/// The period taken for a mean that states none.
const UNSTATED_MEAN_SECONDS: i64 = 3600;

#[derive(Default)]
pub struct NetCdf {
    fields: Fields,
    has_observations: bool,
}

impl Format for NetCdf {
    fn recognizes(&self, start: &FileStart<'_>) -> Result<bool, ReadError> {
        Ok(SIGNATURES.iter().any(|signature| start.bytes.starts_with(signature)))
    }

    fn read(&mut self, input: &Input, collector: &mut Collector<'_>) -> Result<(), ReadError> {
        // The HDF5 crate indexes by lengths that a damaged file may misstate.
        let read = catch_unwind(AssertUnwindSafe(|| {
            self.read_file(&File::open(input.seekable()?)?, collector)
        }));
        read.unwrap_or_else(|_| Err(unreadable("its layout is not valid")))
    }

    fn finish(self: Box<Self>, collector: &mut Collector<'_>) -> Result<(), ReadError> {
        if self.has_observations && self.fields.is_empty() {
            return Ok(());
        }
        self.fields.finish("a variable with the standard name `cloud_area_fraction` (or name yours with `columns=YOURS:cover`, or if it is observed `columns=YOURS:okta`)", collector)
    }
}

/// A variable's values at its stations, field by field.
struct Extracted<'a> {
    variable: &'a NcVariable,
    places: &'a Places,
    steps: Steps<'a>,
    values: Vec<f64>,
}

impl Extracted<'_> {
    /// Each field's number from 1, its step, and its values.
    fn fields(&self) -> impl Iterator<Item = (u32, Option<Step>, &[f64])> {
        let (lengths, count) =
            (shape(self.variable).into_iter().enumerate(), self.places.points.len());
        let ranges =
            lengths.map(
                |(dimension, length)| {
                    if self.places.dimensions.contains(&dimension) { 0..1 } else { 0..length }
                },
            );
        extraction::indices(ranges.collect()).enumerate().map(move |(field, index)| {
            (field as u32 + 1, self.steps.at(&index), &self.values[field * count..][..count])
        })
    }
}

impl NetCdf {
    fn read_file(&mut self, file: &File, collector: &mut Collector<'_>) -> Result<(), ReadError> {
        let column_mapping = ColumnMapping::new(collector.options)?;
        let (all, mut described) = (file.variables()?, Vec::new());
        collector
            .reading
            .option_usage
            .mapped
            .extend(all.iter().filter_map(|variable| column_mapping.mapped(&variable.name)));
        // Variables of the same dimensions share their places, which can be costly to find.
        let mut located: Vec<(&NcVariable, Places)> = Vec::new();
        let Selection { selected, mut unusable } =
            variables::select(all, &column_mapping, collector);
        let has_observed = selected.iter().any(|own| own.role == Some(Role::Okta));
        let has_pairs = has_observed
            && selected.iter().any(|own| own.role != Some(Role::Okta) && own.element == TOTAL);
        for selected in &selected {
            let (element, variable, is_observed) =
                (selected.element, selected.variable, selected.role == Some(Role::Okta));
            // From a file of pairs, a route for forecasts or for observations takes only its own half.
            let other_half = if is_observed { Subject::Forecasts } else { Subject::Observations };
            if has_pairs && collector.subject == other_half {
                unusable.push((variable, SkipReason::OtherSubject));
                continue;
            }
            described.push(variable.name.clone());
            match self.read_variable(
                (file, &column_mapping),
                selected,
                &mut located,
                &mut described,
                collector,
            ) {
                Err(ReadError::Refused(refusal)) if element != TOTAL => {
                    self.fields.skip(
                        "variable",
                        SkipReason::Invalid(refusal.0[0].cause.clone()),
                        &variable.name,
                        collector,
                    );
                }
                Err(ReadError::Refused(mut refusal)) => {
                    refusal.0.iter_mut().for_each(|fault| {
                        *fault = *Box::new(fault.clone()).in_field(&variable.name)
                    });
                    return Err(ReadError::Refused(refusal));
                }
                other => other?,
            }
        }
        for (variable, why) in unusable {
            described.push(variable.name.clone());
            self.fields.skip("variable", why, &variable.name, collector);
        }
        let bounds: Vec<String> =
            all.iter().map(|variable| file::text(variable, "bounds")).collect();
        let is_data = |variable: &&NcVariable| {
            variable.ndim() > 0
                && !variable.is_coordinate_variable()
                && !bounds.contains(&variable.name)
        };
        for other in
            all.iter().filter(is_data).filter(|variable| !described.contains(&variable.name))
        {
            self.fields.skip("variable", SkipReason::OtherParameter, &other.name, collector);
        }
        file.groups()?
            .for_each(|group| self.fields.skip("group", SkipReason::InSubgroup, group, collector));
        collector.note_format("netcdf", Subject::Anything)
    }

    /// Adds the names of the variable's coordinates to `described`.
    fn read_variable<'a>(
        &mut self,
        (file, column_mapping): (&File, &ColumnMapping),
        selected: &SelectedVariable<'a>,
        located: &mut Vec<(&'a NcVariable, Places)>,
        described: &mut Vec<String>,
        collector: &mut Collector<'_>,
    ) -> Result<(), ReadError> {
        let variable = selected.variable;
        let mut all = coordinates::of(file, variable)?;
        described.extend(file::text(variable, "coordinates").split(' ').map(String::from));
        let names = |variable: &'a NcVariable| {
            variable.dimensions.iter().map(|dimension| (&dimension.name, dimension.size))
        };
        let known = located.iter().position(|(other, _)| names(other).eq(names(variable)));
        if known.is_none() {
            located.push((
                variable,
                Locator { file, column_mapping, fields: &mut self.fields, collector }
                    .places(variable, &all)?,
            ));
        }
        let places = &located[known.unwrap_or(located.len() - 1)].1;
        all.retain(|found| {
            !found.dimensions.iter().any(|dimension| places.dimensions.contains(dimension))
        });
        let steps =
            Steps::new(file, variable, &all, &places.dimensions, column_mapping, collector)?;
        let values = extraction::extract(file, variable, &places.dimensions, &places.points)?;
        let extracted = Extracted { variable, places, steps, values };
        if observations::are_observed(file, selected, &extracted, collector)? {
            return self.add_observations(&extracted, collector);
        }
        let if_observed = format!(
            "if it is observed or analysed, give `columns={}:okta`",
            excerpt(&variable.name)
        );
        if !extracted.steps.has_run() {
            let hint = format!("give it like `init_time=2024-03-31T00:00:00Z`, or {if_observed}");
            return Err(Fault::new("the file does not say when its run began", hint).into());
        }
        collector.note_format("netcdf", Subject::Forecasts).map_err(|mut error| {
            if let ReadError::Refused(refusal) = &mut error {
                refusal.0[0].hint += &format!("; {if_observed}");
            }
            error
        })?;
        self.add_fields(file, &extracted, selected, collector)
    }

    fn add_observations(
        &mut self,
        extracted: &Extracted<'_>,
        collector: &mut Collector<'_>,
    ) -> Result<(), ReadError> {
        if collector.subject != Subject::Pairs {
            collector.note_format("netcdf", Subject::Observations)?;
        }
        self.has_observations = true;
        let Places { columns, stations, .. } = extracted.places;
        if stations.is_none() {
            if columns.is_empty() {
                return Err(Fault::new(
                    "every station is outside the grid",
                    "check the stations' positions and the area",
                )
                .into());
            }
            collector.warn(format!(
                "`{}` is a grid, whose nearest points were stored as the stations' observations",
                excerpt(&extracted.variable.name)
            ));
        }
        let stations =
            Vec::from_iter(columns.iter().map(|&column| self.fields.station(column).clone()));
        observations::emit(extracted, &stations, collector)
    }

    fn add_fields(
        &mut self,
        file: &File,
        extracted: &Extracted<'_>,
        &SelectedVariable { element, processing, .. }: &SelectedVariable<'_>,
        collector: &mut Collector<'_>,
    ) -> Result<(), ReadError> {
        let (variable, centre) =
            (extracted.variable, file.global_text("GRIB_centre").unwrap_or_default());
        let is_since_start = variables::is_sum_since_start(variable, &centre);
        let unit = variables::unit(element, variable, collector)?;
        for (number, step, values) in extracted.fields() {
            let period = |Step { run, valid, bounds, member }| {
                let run = run.unwrap_or(valid);
                let (end, bounds) =
                    (valid - run, bounds.map(|own: [i64; 2]| own.map(|time| time - run)));
                let period = match (element, processing, bounds) {
                    (_, Processing::Extreme, _) => Period::Other,
                    (Element::Precip, _, Some([start, end])) => Period::Sum(start, end),
                    (Element::Precip, _, None) if is_since_start => Period::Sum(0, end),
                    (Element::Precip, _, None) => {
                        return Err(SkipReason::UnstatedPeriod);
                    }
                    (_, Processing::Mean, Some([start, end])) => Period::Mean(start, end),
                    (_, Processing::Mean, None) => Period::Mean(end - UNSTATED_MEAN_SECONDS, end),
                    (_, Processing::None, _) => Period::Instant(end),
                };
                Ok((run, member, period.of(element)?))
            };
            match step.ok_or(SkipReason::InconsistentCoordinates).and_then(period) {
                Ok((run, member, quantity)) => {
                    let metadata =
                        FieldMetadata { init_time: time::at(run)?, member, quantity, unit };
                    self.fields.add(
                        collector.location(number),
                        metadata,
                        extracted.places.columns.iter().copied().zip(values.iter().copied()),
                        collector,
                    )?;
                }
                Err(why) => self.fields.skip("field", why, &variable.name, collector),
            }
        }
        Ok(())
    }
}
