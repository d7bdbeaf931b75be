//! A result of dynamical.org's point API: the runs of one model at one place.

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
        predictors::Layer,
        times,
    },
};

const COVER: &str = "total_cloud_cover_atmosphere";
/// A mean rate since the step before.
const PRECIPITATION: &str = "precipitation_surface";
const LAYERS: [&str; 3] = ["cloud_cover_low", "cloud_cover_medium", "cloud_cover_high"];
const SHORTWAVE: &str = "downward_short_wave_radiation_flux_surface";
/// ICON-EU has these in its place.
const SHORTWAVE_PARTS: [&str; 2] = [
    "downward_direct_short_wave_radiation_flux_surface",
    "downward_diffuse_short_wave_radiation_flux_surface",
];
/// Their cover is a mean since the last multiple of six hours.
const MEAN_COVER_PRODUCTS: [&str; 2] = ["noaa-gefs", "noaa-gfs"];

/// One value for each lead.
type Series = Vec<Option<f64>>;
type SeriesByVariable = BTreeMap<String, Series>;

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
    ensemble_members: Option<Vec<Member>>,
    /// A single run has this in place of members.
    data: Option<SeriesByVariable>,
}

#[derive(Deserialize)]
struct Member {
    member: u16,
    data: SeriesByVariable,
}

/// What one member, or a single run, holds of the variables that are read.
struct MemberSeries<'a> {
    tag: MemberTag,
    cover: &'a Series,
    rates: Option<&'a Series>,
    layers: [Option<&'a Series>; 3],
    shortwave: Option<Series>,
}

pub fn recognizes<'a>(mut names: impl Iterator<Item = &'a String>) -> bool {
    names.any(|name| name == "dataProduct")
}

fn unexpected(cause: String) -> Box<Fault> {
    Fault::new(cause, format!("send dynamical.org's reply for `{COVER}` unchanged"))
}

pub fn read(row: u32, json: &[u8], collector: &mut Collector<'_>) -> Result<(), ReadError> {
    collector.note_format("dynamical", Subject::Forecasts)?;
    let reply: Reply = serde_json::from_slice(json).map_err(|error| {
        unexpected(format!("the reply has another shape: {}", crate::quotation(&error.to_string())))
    })?;
    let usable = usable_variables(&reply, collector).map_err(|fault| fault.in_row(row))?;
    let mut fields = Fields::default();
    let (column, location) =
        (fields.column(&station(&reply, collector)?, true), collector.location(row));
    let is_mean = MEAN_COVER_PRODUCTS.iter().any(|id| reply.data_product.id.starts_with(id));
    for run in &reply.forecasts {
        let (init_time, members) = (times::checked(run.init_time)?, run.members(&usable)?);
        if members.iter().all(|member| member.cover.iter().all(Option::is_none)) {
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
        for member in &members {
            for (step, &end) in ends.iter().enumerate() {
                for (element, start, value, unit) in member.values_at(step, &ends, is_mean) {
                    match Quantity::new(element, start, end) {
                        Ok(quantity) => fields.add(
                            location,
                            FieldMetadata { init_time, member: member.tag, quantity, unit },
                            value.map(|value| (column, value)).into_iter(),
                            collector,
                        )?,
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

impl Run {
    fn members(&self, usable: &[&str]) -> Result<Vec<MemberSeries<'_>>, Box<Fault>> {
        match (&self.ensemble_members, &self.data) {
            (Some(members), _) => {
                members.iter().map(|own| self.member(Some(own.member), &own.data, usable)).collect()
            }
            (None, Some(data)) => Ok(vec![self.member(None, data, usable)?]),
            (None, None) => Err(unexpected(
                "the reply has another shape: missing field `ensembleMembers` or `data`".into(),
            )),
        }
    }

    fn member<'a>(
        &self,
        number: Option<u16>,
        data: &'a SeriesByVariable,
        usable: &[&str],
    ) -> Result<MemberSeries<'a>, Box<Fault>> {
        let leads = self.lead_time_hours.len();
        let optional = |name: &str| {
            data.get(name).filter(|values| values.len() == leads && usable.contains(&name))
        };
        let required = |name: &str| {
            optional(name).ok_or_else(|| {
                let who = number.map_or("the run".into(), |number| format!("member {number}"));
                unexpected(format!("{who} has no list of {leads} values")).in_field(name)
            })
        };
        let sum_of_parts = || {
            let [direct, diffuse] = SHORTWAVE_PARTS.map(optional);
            Some(direct?.iter().zip(diffuse?).map(|(&a, &b)| Some(a? + b?)).collect())
        };
        Ok(MemberSeries {
            tag: number.map_or(MemberTag::Deterministic, MemberTag::numbered),
            cover: required(COVER)?,
            rates: usable.contains(&PRECIPITATION).then(|| required(PRECIPITATION)).transpose()?,
            layers: LAYERS.map(optional),
            shortwave: optional(SHORTWAVE).cloned().or_else(sum_of_parts),
        })
    }
}

impl MemberSeries<'_> {
    /// Each value comes with the start of its period. That and `ends` are in seconds since the run began.
    fn values_at(
        &self,
        step: usize,
        ends: &[i64],
        is_mean: bool,
    ) -> impl Iterator<Item = (Element, i64, Option<f64>, Unit)> {
        let (end, percent) = (ends[step], Unit::Fixed(CloudUnit::Percent));
        let cover_from = if is_mean { (end - 1).max(0) / 21_600 * 21_600 } else { end };
        let cover = (Element::Cloud(None), cover_from, self.cover[step], percent);
        let fallen = self.rates.zip(step.checked_sub(1)).map(|(rates, before)| {
            let mm = rates[step].map(|rate| rate * (end - ends[before]) as f64);
            (Element::Precip, ends[before], mm, Unit::Precip(PrecipUnit::Mm))
        });
        let layers = Layer::ALL.map(|layer| {
            let value = self.layers[layer as usize]?[step]?;
            Some((Element::Cloud(Some(layer)), end, Some(value), percent))
        });
        let flux = self.shortwave.as_ref().and_then(|fluxes| fluxes[step]);
        let shortwave =
            flux.map(|flux| (Element::Shortwave, end, Some(flux), Unit::WattsPerSquareMetre));
        [Some(cover), fallen, shortwave].into_iter().chain(layers).flatten()
    }
}

/// The spellings of a variable's unit, if it is one that is read.
fn units_of(variable: &str) -> Option<&'static [&'static str]> {
    if variable == COVER || LAYERS.contains(&variable) {
        Some(&["percent", "%"])
    } else if variable == SHORTWAVE || SHORTWAVE_PARTS.contains(&variable) {
        Some(&["W m-2"])
    } else if variable == PRECIPITATION {
        Some(&["kg m-2 s-1", "mm s-1", "mm/s"])
    } else {
        None
    }
}

/// A predictor in an unknown unit is left out, since the run is of use without it.
fn usable_variables<'a>(
    reply: &'a Reply,
    collector: &mut Collector<'_>,
) -> Result<Vec<&'a str>, Box<Fault>> {
    if !reply.variables.contains_key(COVER) {
        let held =
            Vec::from_iter(reply.variables.keys().take(10).map(|name| excerpt(name))).join(", ");
        return Err(unexpected(format!("the reply has no `{COVER}` (it holds {held})")));
    }
    let mut usable = Vec::new();
    for (name, Variable { unit }) in &reply.variables {
        match units_of(name) {
            None => collector.omit("variable", &SkipReason::OtherParameter.to_string()).named(name),
            Some(units) if units.contains(&unit.as_str()) => usable.push(name.as_str()),
            Some(units) if name == COVER || name == PRECIPITATION => {
                return Err(unexpected(format!(
                    "its unit is `{}`, and not `{}`",
                    excerpt(unit),
                    units[0]
                ))
                .in_field(name));
            }
            Some(units) => collector
                .omit("variable", &format!("in another unit than {}", units[0]))
                .named(name),
        }
    }
    Ok(usable)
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
