//! Whether a variable of total cover is observed, and its values as observations.

use oktacast_science::domain::{Observation, StationId};

use super::{
    Extracted,
    file::{File, text},
    time,
    variables::{self, SelectedVariable},
};
use crate::{
    ReadError, Record, Subject, excerpt,
    options::{CloudUnit, OktaUnit},
    records::{collector::Collector, option_usage::ReadOption},
    rows::Role,
};

/// Fewer values may be whole oktas by chance.
const MIN_VALUES_TO_JUDGE: usize = 6;

pub fn are_observed(
    file: &File,
    selected: &SelectedVariable<'_>,
    extracted: &Extracted<'_>,
    collector: &mut Collector<'_>,
) -> Result<bool, ReadError> {
    let (variable, name) = (selected.variable, excerpt(&selected.variable.name));
    let (is_series, is_asked) =
        (extracted.places.stations.is_some(), collector.subject == Subject::Observations);
    match selected.role {
        _ if selected.element != variables::TOTAL => return Ok(false),
        Some(Role::Okta) => return Ok(true),
        Some(Role::Hres | Role::Ctrl | Role::MemberList | Role::Member(_)) => return Ok(false),
        _ if !extracted.steps.has_run() => {
            let says_oktas = variables::cloud_unit(variable) == Some(CloudUnit::Okta);
            return Ok(
                is_asked || (is_series && says_oktas && collector.subject == Subject::Anything)
            );
        }
        _ => {}
    }
    // Archives for verification arrange observations by run and lead, just like the forecasts.
    let is_of_model = extracted.steps.has_members() || !text(variable, "GRIB_dataType").is_empty();
    let may_be = is_series && !is_of_model;
    let all = file.variables()?;
    let has = |name: &str| all.iter().any(|other| other.name == name);
    let is_euppbench = ["station_id", "station_name", "altitude", "step"].into_iter().all(has)
        && !has("model_latitude");
    let are_oktas = are_whole_oktas(&extracted.values);
    if !may_be || !(are_oktas || is_euppbench) {
        return Ok(false);
    }
    let are_observed =
        is_asked || (are_oktas && is_euppbench && collector.subject != Subject::Forecasts);
    collector.warn(match are_observed {
        true => format!("`{name}` was read as observed; if it is a forecast, give `columns={name}:hres`"),
        false => format!("`{name}` looks like observations, but was read as a forecast; if it is observed, give `columns={name}:okta`"),
    });
    Ok(are_observed)
}

fn are_whole_oktas(values: &[f64]) -> bool {
    let given = || values.iter().filter(|value| !value.is_nan());
    given().count() >= MIN_VALUES_TO_JUDGE
        && given().all(|value| (0.0..=1.125).contains(value) && (value * 8.0).fract() == 0.0)
        && given().any(|value| (value * 4.0).fract() != 0.0)
}

/// Where the variable states no unit, its values tell fractions from oktas.
fn unit(extracted: &Extracted<'_>, collector: &mut Collector<'_>) -> Result<OktaUnit, ReadError> {
    collector.mark_used(ReadOption::OktaUnit);
    if let Some(given) = collector.options.okta_unit {
        return Ok(given);
    }
    let mut given = extracted.values.iter().filter(|value| !value.is_nan());
    let is_bare = ["", "1"].contains(&&text(extracted.variable, "units")[..]);
    if is_bare && collector.options.cloud_unit.is_none() && given.any(|&value| value >= 2.0) {
        return Ok(OktaUnit::Okta);
    }
    Ok(variables::unit(variables::TOTAL, extracted.variable, collector)?.of_cloud(collector).into())
}

pub fn emit(
    extracted: &Extracted<'_>,
    stations: &[StationId],
    collector: &mut Collector<'_>,
) -> Result<(), ReadError> {
    let (unit, kind) =
        (unit(extracted, collector)?, collector.options.okta_kind.unwrap_or_default());
    collector.mark_used(ReadOption::OktaKind);
    for (number, step, values) in extracted.fields() {
        let (location, time) =
            (collector.location(number), step.map(|step| time::at(step.valid)).transpose()?);
        for (station, &value) in stations.iter().zip(values) {
            let Some(valid_time) = time.filter(|_| !value.is_nan()) else {
                collector.omit("observation", "without a value or a time").named(station.as_str());
                continue;
            };
            match collector.units.observed(value, unit) {
                Ok(report) => {
                    let seen = Observation { valid_time, report, kind };
                    collector.accept(location, Record::Observation(station.clone(), seen, None))?;
                }
                Err(fault) => {
                    collector.reject(location, fault.in_field(&format!("station {station}")))?
                }
            }
        }
    }
    Ok(())
}
