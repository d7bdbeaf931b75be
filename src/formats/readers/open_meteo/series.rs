//! The variables of a reply, recognized by their keys.

use std::collections::BTreeMap;

use oktacast_science::domain::{Ensemble, Forecast, Time};
use serde_json::{Map, Value};

use crate::{
    Fault,
    fault::excerpt,
    fields::{Element, SkipReason},
    options::{CloudUnit, PrecipUnit},
    records::{
        collector::Collector,
        members::{MAX_MEMBERS, lead_between, mean},
        option_usage::ReadOption,
        predictors::{IMPOSSIBLE_SHORTWAVE, Layer, checked_shortwave, shortwave},
    },
};

/// Words that follow our variables' names in the names of other variables.
const OTHER_VARIABLES: [&str; 10] =
    ["probability", "spread", "type", "hours", "mean", "max", "min", "sum", "instant", "clear"];
const TOTAL: Element = Element::Cloud(None);

/// One member's values of one variable.
pub struct Series<'a> {
    key: &'a str,
    element: Element,
    /// 0 is the control.
    member: usize,
    /// In the previous-runs API.
    pub days_before: Option<u8>,
    precip_unit: PrecipUnit,
    values: &'a [Value],
}

pub struct Key<'a> {
    pub element: Element,
    member: usize,
    days_before: Option<u8>,
    model: &'a str,
}

/// Takes apart a key such as `cloud_cover_low_previous_day1_member01_icon_eu`. `None` for any other variable.
pub fn parse_key(key: &str) -> Option<Key<'_>> {
    let mut variables = [
        ("cloud_cover", TOTAL),
        ("cloudcover", TOTAL),
        ("precipitation", Element::Precip),
        ("shortwave_radiation", Element::Shortwave),
    ]
    .into_iter();
    let (rest, element) =
        variables.find_map(|(name, element)| Some((key.strip_prefix(name)?, element)))?;
    let model = if rest.is_empty() { rest } else { rest.strip_prefix('_')? };
    let mut parsed = Key { element, member: 0, days_before: None, model };
    loop {
        let rest = parsed.model.strip_prefix("previous_").unwrap_or(parsed.model);
        let (word, after) = rest.split_once('_').unwrap_or((rest, ""));
        if let Some(layer) = ["low", "mid", "high"].iter().position(|name| *name == word) {
            parsed.element =
                (parsed.element == TOTAL).then_some(Element::Cloud(Some(Layer::ALL[layer])))?;
        } else if let Some(number) = word.strip_prefix("member") {
            parsed.member = number.parse().ok().filter(|&number| number <= MAX_MEMBERS)?;
        } else if rest != parsed.model {
            parsed.days_before =
                Some(word.strip_prefix("day")?.parse().ok()?).filter(|&days| days > 0);
        } else {
            let is_other =
                OTHER_VARIABLES.contains(&word) || word.starts_with(|c: char| c.is_ascii_digit());
            return (!is_other).then_some(parsed);
        }
        parsed.model = after;
    }
}

/// One model's series: those of one run, or else those of previous runs in order of their age.
pub fn select<'a>(
    hourly: &'a Map<String, Value>,
    units: &Value,
    hours: usize,
    collector: &mut Collector<'_>,
) -> Result<Vec<Series<'a>>, Box<Fault>> {
    let mut series = of_one_model(by_model(hourly, units, hours, collector)?, collector)?;
    let has_cover = |is_previous| {
        series
            .iter()
            .any(|series| series.element == TOTAL && series.days_before.is_some() == is_previous)
    };
    let takes_previous = match (has_cover(false), has_cover(true)) {
        (false, false) => {
            return Err(Fault::new(
                "the reply holds no cloud cover",
                "ask for `hourly=cloud_cover`",
            )
            .in_field("hourly"));
        }
        (true, true) => collector.options.init_time.is_none(),
        (_, has_previous) => has_previous,
    };
    for other in series.extract_if(.., |series| series.days_before.is_some() != takes_previous) {
        let why = if takes_previous {
            "joined from the latest runs, with no lead"
        } else {
            "of previous runs, as `init_time` names one run"
        };
        collector.omit("variable", why).named(other.key);
    }
    if takes_previous {
        collector.warn("the leads are nominal: `previous_dayN` is stored at 24 N hours, and may be from a run up to 5 h older".into());
    }
    series.sort_by_key(|series| series.days_before);
    Ok(series)
}

fn by_model<'a>(
    hourly: &'a Map<String, Value>,
    units: &Value,
    hours: usize,
    collector: &mut Collector<'_>,
) -> Result<BTreeMap<&'a str, Vec<Series<'a>>>, Box<Fault>> {
    let mut by_model = BTreeMap::<&str, Vec<Series<'_>>>::new();
    for (key, values) in hourly.iter().filter(|(key, _)| *key != "time") {
        let name = key.split("_member").next().unwrap_or(key);
        let Some(Key { element, member, days_before, model }) = parse_key(key) else {
            collector.omit("variable", &SkipReason::OtherParameter.to_string()).named(name);
            continue;
        };
        let values = values.as_array().filter(|values| values.len() == hours).ok_or_else(|| {
            Fault::new(format!("it is not a list of {hours} values"), "send the reply unchanged")
                .in_field(key)
        })?;
        let precip_unit = match (element, units[key].as_str()) {
            _ if values.iter().all(Value::is_null) => {
                collector.omit("variable", "without any value").named(key);
                continue;
            }
            (Element::Cloud(_), Some("%" | "undefined") | None)
            | (Element::Shortwave, Some("W/m²" | "undefined") | None)
            | (Element::Precip, Some("mm") | None) => PrecipUnit::Mm,
            (Element::Shortwave, Some(_)) => {
                collector.omit("variable", "in another unit than W/m²").named(name);
                continue;
            }
            (Element::Precip, Some("inch")) => PrecipUnit::Inch,
            (_, Some(unit)) => {
                let cause = format!("its values have the unit `{}`", excerpt(unit));
                return Err(Fault::new(cause, "ask for %, and mm or inch").in_field(key));
            }
        };
        by_model.entry(model).or_default().push(Series {
            key,
            element,
            member,
            days_before,
            precip_unit,
            values,
        });
    }
    Ok(by_model)
}

fn of_one_model<'a>(
    mut by_model: BTreeMap<&str, Vec<Series<'a>>>,
    collector: &mut Collector<'_>,
) -> Result<Vec<Series<'a>>, Box<Fault>> {
    let models = Vec::from_iter(by_model.keys().map(|model| excerpt(model))).join(", ");
    collector.reading.option_usage.mark_used_if(ReadOption::Model, !models.is_empty());
    let series = match collector.options.model.as_deref() {
        _ if by_model.len() <= 1 && models.is_empty() => {
            by_model.into_values().next().or(Some(Vec::new()))
        }
        None if by_model.len() == 1 => by_model.into_values().next(),
        model => model.and_then(|model| by_model.remove(model)),
    };
    series.ok_or_else(|| {
        Fault::new(format!("the reply holds the models {models}"), "choose one with `model=`")
            .in_field("model")
    })
}

/// `None` where every member is null, as past the end of a model's run.
pub fn forecast_at(
    index: usize,
    series: &[Series<'_>],
    (init_time, valid_time): (Time, Time),
    collector: &mut Collector<'_>,
) -> Result<Option<Forecast>, Box<Fault>> {
    let (mut covers, mut amounts, mut layers) =
        (vec![f32::NAN], Vec::new(), [const { Vec::new() }; 3]);
    let mut fluxes = Vec::new();
    for series in series.iter().filter(|series| !series.values[index].is_null()) {
        let value = series.values[index]
            .as_f64()
            .ok_or_else(|| Fault::new("the value is not a number", "send the reply unchanged"));
        let added = value.and_then(|value| {
            match series.element {
                Element::Precip => {
                    amounts.push(collector.units.precip(value, series.precip_unit)? as f32)
                }
                Element::Shortwave => match checked_shortwave(value) {
                    Some(flux) => fluxes.push(flux),
                    None => collector.omit("value", IMPOSSIBLE_SHORTWAVE).named(series.key),
                },
                Element::Cloud(Some(layer)) => {
                    layers[layer as usize].push(collector.units.cover(value, CloudUnit::Percent)?)
                }
                Element::Cloud(None) => {
                    covers.resize(covers.len().max(series.member + 1), f32::NAN);
                    covers[series.member] = collector.units.cover(value, CloudUnit::Percent)?;
                }
            }
            Ok(())
        });
        match added {
            Err(fault) if series.element == TOTAL => {
                return Err(fault.in_field(&format!("{}[{index}]", series.key)));
            }
            Err(_) if series.element == Element::Shortwave => {
                collector.omit("value", IMPOSSIBLE_SHORTWAVE).named(series.key)
            }
            Err(_) => collector
                .omit("value", "of precipitation or layer cloud outside its range")
                .named(series.key),
            Ok(()) => {}
        }
    }
    let control = Some(covers.remove(0)).filter(|cover| !cover.is_nan());
    let Some(ensemble) = Ensemble::new(None, control, covers) else { return Ok(None) };
    let (lead, precip) = (lead_between(init_time, valid_time)?, mean(amounts.into_iter()));
    let predictors = Layer::ALL
        .into_iter()
        .zip(layers)
        .filter_map(|(layer, values)| layer.predictor(values.into_iter()))
        .chain(shortwave(fluxes.into_iter()));
    Ok(Some(Forecast {
        init_time,
        lead,
        ensemble,
        precip,
        precip_hours: None,
        predictors: predictors.collect(),
    }))
}
