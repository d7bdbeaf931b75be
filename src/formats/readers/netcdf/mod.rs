//! NetCDF, classic or on HDF5, by the CF conventions: grids, and series at stations.

mod contiguous;
mod coordinates;
mod file;
mod picking;
mod places;
mod steps;
mod time;
mod variables;

use std::panic::{AssertUnwindSafe, catch_unwind};

use netcdf_reader::NcVariable;

use self::{
    file::{File, shape, unreadable},
    places::{Locator, Places},
    steps::{Step, Steps},
};
use super::Format;
use crate::{
    Fault, Input, ReadError, Record, Subject,
    bytes::start::Start,
    domain::{Observation, StationId},
    fields::{Element, Fields, Label, OF_OTHER_KINDS, Quantity, Unit},
    options::{CloudUnit, OktaUnit},
    records::{effects::Setting, intake::Intake, units::sky_report},
    rows::Naming,
};

const SIGNATURES: [&[u8]; 4] = [b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF\r\n\x1a\n"];
const TOTAL: Element = Element::Cloud(None);
/// The period taken for a mean that states none.
const UNSTATED_MEAN_SECONDS: i64 = 3600;

#[derive(Default)]
pub struct NetCdf {
    fields: Fields,
    has_observations: bool,
}

impl Format for NetCdf {
    fn recognizes(&self, start: &Start<'_>) -> Result<bool, ReadError> {
        Ok(SIGNATURES.iter().any(|signature| start.bytes.starts_with(signature)))
    }

    fn read(&mut self, input: &Input, intake: &mut Intake<'_>) -> Result<(), ReadError> {
        // The HDF5 crate indexes by lengths that a damaged file may misstate.
        let read = catch_unwind(AssertUnwindSafe(|| {
            self.read_file(&File::open(input.seekable()?)?, intake)
        }));
        read.unwrap_or_else(|_| Err(unreadable("its layout is not valid")))
    }

    fn finish(self: Box<Self>, intake: &mut Intake<'_>) -> Result<(), ReadError> {
        if self.has_observations && self.fields.is_empty() {
            return Ok(());
        }
        self.fields.finish("a variable with the standard name `cloud_area_fraction` (or name yours with `columns=YOURS:cover`)", intake)
    }
}

/// A variable's values at its stations, field by field.
struct Picked<'a> {
    variable: &'a NcVariable,
    places: &'a Places,
    steps: Steps<'a>,
    values: Vec<f64>,
}

impl Picked<'_> {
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
        picking::indices(ranges.collect()).enumerate().map(move |(field, index)| {
            (field as u32 + 1, self.steps.at(&index), &self.values[field * count..][..count])
        })
    }
}

impl NetCdf {
    fn read_file(&mut self, file: &File, intake: &mut Intake<'_>) -> Result<(), ReadError> {
        let naming = Naming::new(intake.options)?;
        let (all, mut described) = (file.variables()?, Vec::new());
        intake
            .reading
            .effects
            .mapped
            .extend(all.iter().filter_map(|variable| naming.mapped(&variable.name)));
        // Variables of the same dimensions share their places, which can be costly to find.
        let mut located: Vec<(&NcVariable, Places)> = Vec::new();
        for (element, variable) in variables::choose(all, &naming) {
            described.push(variable.name.clone());
            match self.read_variable(
                file,
                (element, variable),
                &mut located,
                &mut described,
                intake,
            ) {
                Err(ReadError::Refused(refusal)) if element != TOTAL => {
                    self.fields.pass_over(
                        "variable",
                        &format!("that cannot be used ({})", refusal.0[0].cause),
                        &variable.name,
                        intake,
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
            self.fields.pass_over("variable", OF_OTHER_KINDS, &other.name, intake);
        }
        file.groups()?.for_each(|group| {
            self.fields.pass_over("group", "below the file's root", group, intake)
        });
        intake.found("netcdf", Subject::Anything)
    }

    /// Adds the names of the variable's coordinates to `described`.
    fn read_variable<'a>(
        &mut self,
        file: &File,
        (element, variable): (Element, &'a NcVariable),
        located: &mut Vec<(&'a NcVariable, Places)>,
        described: &mut Vec<String>,
        intake: &mut Intake<'_>,
    ) -> Result<(), ReadError> {
        let mut all = coordinates::of(file, variable)?;
        described.extend(file::text(variable, "coordinates").split(' ').map(String::from));
        let names = |variable: &'a NcVariable| {
            variable.dimensions.iter().map(|dimension| (&dimension.name, dimension.size))
        };
        let known = located.iter().position(|(other, _)| names(other).eq(names(variable)));
        if known.is_none() {
            located.push((
                variable,
                Locator { file, fields: &mut self.fields, intake }.places(variable, &all)?,
            ));
        }
        let places = &located[known.unwrap_or(located.len() - 1)].1;
        all.retain(|found| {
            !found.dimensions.iter().any(|dimension| places.dimensions.contains(dimension))
        });
        let steps = Steps::new(file, variable, &all, &places.dimensions, intake)?;
        let unit = variables::unit(element, variable, intake)?;

        let says_oktas = variables::cloud_unit(variable) == Some(CloudUnit::Okta)
            && intake.subject == Subject::Anything;
        let observed_at = places.stations.as_ref().filter(|_| {
            element == TOTAL
                && !steps.has_run()
                && (says_oktas || intake.subject == Subject::Observations)
        });
        intake.found(
            "netcdf",
            if observed_at.is_some() { Subject::Observations } else { Subject::Forecasts },
        )?;
        if observed_at.is_none() && !steps.has_run() {
            let mend = "give it like `init_time=2024-03-31T00:00:00Z`, or post observations at stations to /v1/observations";
            return Err(Fault::new("the file does not say when its run began", mend).into());
        }
        let picked = Picked {
            variable,
            places,
            steps,
            values: picking::pick(file, variable, &places.dimensions, &places.points)?,
        };
        match observed_at {
            Some(stations) => {
                self.has_observations = true;
                pass_on_observations(&picked, stations, unit, intake)
            }
            None => self.add_fields(file, &picked, (element, unit), intake),
        }
    }

    fn add_fields(
        &mut self,
        file: &File,
        picked: &Picked<'_>,
        (element, unit): (Element, Unit),
        intake: &mut Intake<'_>,
    ) -> Result<(), ReadError> {
        let (variable, centre) =
            (picked.variable, file.global_text("GRIB_centre").unwrap_or_default());
        let (is_mean, is_since_start) =
            (variables::is_mean(variable), variables::is_sum_since_start(variable, &centre));
        for (number, step, values) in picked.fields() {
            let period = |Step { run, valid, bounds, member }| {
                let run = run.unwrap_or(valid);
                let [start, end] = match (element, bounds) {
                    (Element::Precip, Some(bounds)) => bounds,
                    (Element::Precip, None) if is_since_start => [run, valid],
                    (Element::Precip, None) => {
                        return Err("of precipitation whose period the file does not state");
                    }
                    (_, Some(bounds)) if is_mean => bounds,
                    _ => [valid - if is_mean { UNSTATED_MEAN_SECONDS } else { 0 }, valid],
                };
                Ok((run, member, Quantity::new(element, start - run, end - run)?))
            };
            match step.ok_or("whose times or member are missing or do not agree").and_then(period) {
                Ok((run, member, quantity)) => {
                    let label = Label { init_time: time::at(run)?, member, quantity, unit };
                    self.fields.add(
                        intake.place(number),
                        label,
                        picked.places.columns.iter().copied().zip(values.iter().copied()),
                        intake,
                    )?;
                }
                Err(why) => self.fields.pass_over("field", why, &variable.name, intake),
            }
        }
        Ok(())
    }
}

fn pass_on_observations(
    picked: &Picked<'_>,
    stations: &[StationId],
    unit: Unit,
    intake: &mut Intake<'_>,
) -> Result<(), ReadError> {
    let declared = match unit.of_cloud(intake) {
        CloudUnit::Fraction => OktaUnit::Fraction,
        CloudUnit::Percent => OktaUnit::Percent,
        CloudUnit::Okta => OktaUnit::Okta,
    };
    let (unit, kind) = (
        intake.options.okta_unit.unwrap_or(declared),
        intake.options.okta_kind.unwrap_or_default(),
    );
    intake.obey(Setting::OktaUnit);
    intake.obey(Setting::OktaKind);
    for (number, step, values) in picked.fields() {
        let (place, time) =
            (intake.place(number), step.map(|step| time::at(step.valid)).transpose()?);
        for (station, &value) in stations.iter().zip(values) {
            match time
                .filter(|_| !value.is_nan())
                .map(|valid_time| (valid_time, sky_report(value, unit)))
            {
                None => {
                    intake.omit("observation", "without a value or a time").named(station.as_str())
                }
                Some((_, Err(fault))) => {
                    intake.reject(place, fault.in_field(&format!("station {station}")))?
                }
                Some((valid_time, Ok(report))) => intake.accept(
                    place,
                    Record::Observation(
                        station.clone(),
                        Observation { valid_time, report, kind },
                        None,
                    ),
                )?,
            }
        }
    }
    Ok(())
}
