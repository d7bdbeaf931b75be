//! A result of dynamical.org's point API: the runs of one ensemble at one place.

use std::collections::BTreeMap;

use oktacast_science::domain::{Position, StationId, Time};
use serde::Deserialize;

use crate::{
    Fault, ReadError, Subject, excerpt,
    fields::{Element, FieldMetadata, Fields, MemberTag, Quantity, SkipReason, Unit},
    options::{CloudUnit, PrecipUnit},
    records::{
        collector::{Collector, NEAR_KM},
        option_usage::ReadOption,
        times,
    },
};

const COVER: &str = "total_cloud_cover_atmosphere";
/// A mean rate since the step before.
const PRECIPITATION: &str = "precipitation_surface";
const UNITS: [(&str, &[&str]); 2] =
    [(COVER, &["percent", "%"]), (PRECIPITATION, &["kg m-2 s-1", "mm s-1", "mm/s"])];
/// Its cover is a mean since the last multiple of six hours.
const GEFS: &str = "noaa-gefs";

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Reply {
    data_product: Product,
    point: Point,
    forecasts: Vec<Run>,
    variables: BTreeMap<String, Variable>,
}

#[derive(Deserialize)]
struct Product {
    id: String,
}

#[derive(Deserialize)]
struct Point {
    requested: Position,
}

#[derive(Deserialize)]
struct Variable {
    unit: String,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Run {
    init_time: Time,
    lead_time_hours: Vec<f64>,
    ensemble_members: Vec<Member>,
}

#[derive(Deserialize)]
struct Member {
    member: u16,
    data: BTreeMap<String, Vec<Option<f64>>>,
}

pub fn recognizes<'a>(mut names: impl Iterator<Item = &'a String>) -> bool {
    names.any(|name| name == "dataProduct")
}

fn unexpected(cause: String) -> Box<Fault> {
    Fault::new(cause, format!("send dynamical.org's reply for an ensemble's `{COVER}` unchanged"))
}

pub fn read(row: u32, json: &[u8], collector: &mut Collector<'_>) -> Result<(), ReadError> {
    collector.note_format("dynamical", Subject::Forecasts)?;
    let reply: Reply = serde_json::from_slice(json).map_err(|error| {
        unexpected(format!("the reply has another shape: {}", crate::quotation(&error.to_string())))
    })?;
    check_variables(&reply, collector).map_err(|fault| fault.in_row(row))?;
    let mut fields = Fields::default();
    let (column, location) =
        (fields.column(&station(&reply, collector)?, true), collector.location(row));
    for run in &reply.forecasts {
        let init_time = times::checked(run.init_time)?;
        let covers = run
            .ensemble_members
            .iter()
            .map(|member| series(run, member, COVER))
            .collect::<Result<Vec<_>, _>>()?;
        if covers.iter().all(|values| values.iter().all(Option::is_none)) {
            collector
                .omit("run", "without cloud cover")
                .named(&oktacast_science::domain::rfc3339(init_time));
            continue;
        }
        let ends: Vec<i64> = run
            .lead_time_hours
            .iter()
            .map(|hours| (3600.0 * hours.clamp(-1.0, 1e6)).round() as i64)
            .collect();
        let is_mean = reply.data_product.id.starts_with(GEFS);
        for (member, covers) in run.ensemble_members.iter().zip(covers) {
            let rates = reply
                .variables
                .contains_key(PRECIPITATION)
                .then(|| series(run, member, PRECIPITATION))
                .transpose()?;
            for (step, &end) in ends.iter().enumerate() {
                let (before, mean_from) = (
                    step.checked_sub(1).map(|before| ends[before]),
                    (end - 1).max(0) / 21_600 * 21_600,
                );
                let cover = (
                    Element::Cloud(None),
                    if is_mean { mean_from } else { end },
                    covers[step],
                    Unit::Fixed(CloudUnit::Percent),
                );
                let fallen = rates.zip(before).map(|(rates, start)| {
                    (
                        Element::Precip,
                        start,
                        rates[step].map(|rate| rate * (end - start) as f64),
                        Unit::Precip(PrecipUnit::Mm),
                    )
                });
                for (element, start, value, unit) in [cover].into_iter().chain(fallen) {
                    match Quantity::new(element, start, end) {
                        Ok(quantity) => {
                            let metadata = FieldMetadata {
                                init_time,
                                member: MemberTag::numbered(member.member),
                                quantity,
                                unit,
                            };
                            fields.add(
                                location,
                                metadata,
                                value.map(|value| (column, value)).into_iter(),
                                collector,
                            )?;
                        }
                        Err(why) => fields.skip(
                            "value",
                            why,
                            &format!("{} h", run.lead_time_hours[step]),
                            collector,
                        ),
                    }
                }
            }
        }
    }
    fields.finish(COVER, collector)
}

fn check_variables(reply: &Reply, collector: &mut Collector<'_>) -> Result<(), Box<Fault>> {
    if !reply.variables.contains_key(COVER) {
        let held =
            Vec::from_iter(reply.variables.keys().take(10).map(|name| excerpt(name))).join(", ");
        return Err(unexpected(format!("the reply has no `{COVER}` (it holds {held})")));
    }
    for (name, Variable { unit }) in &reply.variables {
        match UNITS.iter().find(|(known, _)| known == name) {
            None => collector.omit("variable", &SkipReason::OtherParameter.to_string()).named(name),
            Some((_, units)) if units.contains(&unit.as_str()) => {}
            Some((_, units)) => {
                return Err(unexpected(format!(
                    "its unit is `{}`, and not `{}`",
                    excerpt(unit),
                    units[0]
                ))
                .in_field(name));
            }
        }
    }
    Ok(())
}

fn station(reply: &Reply, collector: &mut Collector<'_>) -> Result<StationId, ReadError> {
    collector.mark_used(ReadOption::Station);
    if let Some(given) = collector.options.given_station()? {
        return Ok(given);
    }
    let (id, km) = collector.station_near(reply.point.requested)?.ok_or_else(|| {
        Fault::new(
            format!("no station lies within {NEAR_KM} km of the place"),
            "give `station=`, or first send the station's position",
        )
        .in_field("station")
    })?;
    collector.warn(format!("the place was taken for station `{id}`, {km:.0} km away"));
    Ok(id)
}

fn series<'a>(
    run: &Run,
    member: &'a Member,
    variable: &str,
) -> Result<&'a [Option<f64>], Box<Fault>> {
    let leads = run.lead_time_hours.len();
    let values = member.data.get(variable).filter(|values| values.len() == leads);
    values.map(Vec::as_slice).ok_or_else(|| {
        unexpected(format!("member {} has no list of {leads} values", member.member))
            .in_field(variable)
    })
}
