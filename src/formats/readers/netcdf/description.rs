//! A variable's level and statistic, from the attributes of CF, cfgrib, wgrib2 and THREDDS.

use netcdf_reader::NcVariable;

use super::file::text;
use crate::{
    excerpt,
    fields::{Description, Element, Level, Statistic},
    records::predictors::Layer,
    rows::normalized,
};

/// Without spaces and in lower case. Older versions of ecCodes know NCEP's entire atmosphere as unknown.
const COLUMNS: [&str; 9] = [
    "surface",
    "atmosphere",
    "entire",
    "nominaltop",
    "topofatmosphere",
    "meansea",
    "heightaboveground",
    "unknown",
    "ground",
];
const LAYERS: [(&str, Layer); 5] = [
    ("low", Layer::Low),
    ("mid", Layer::Middle),
    ("middle", Layer::Middle),
    ("medium", Layer::Middle),
    ("high", Layer::High),
];
const OTHER_LEVELS: [&str; 7] =
    ["convective", "boundary", "below", "above", "layer", "level", "levels"];
const VERTICAL_NAMES: [&str; 8] = [
    "plev",
    "pressure",
    "pressure_level",
    "isobaric",
    "isobaricinhpa",
    "hybrid",
    "model_level_number",
    "model_level",
];
/// MARS types: the mean and the spread of the ensemble, of clusters and over time, and indices of extremes.
const ENSEMBLE_TYPES: [&str; 9] = ["em", "es", "cm", "cs", "taem", "taes", "efi", "sot", "pd"];
const ENSEMBLE_PHRASES: [&str; 14] = [
    "spread",
    "stddev",
    "std_dev",
    "standard_deviation",
    "standard_error",
    "variance",
    "percentile",
    "quantile",
    "ensemble_mean",
    "ens_mean",
    "unweightedmean",
    "realization_mean",
    "number_mean",
    "member_mean",
];

/// `is_named_total` means that the name is unambiguous, so scalar coordinates that it inherited are ignored.
pub fn of(
    variable: &NcVariable,
    (parameter, is_named_total): (Element, bool),
    all: &[NcVariable],
) -> Description {
    let listed = text(variable, "coordinates");
    let is_dimension = |name: &str| variable.dimensions.iter().any(|own| own.name == name);
    let is_own = |other: &&NcVariable| {
        is_dimension(&other.name)
            || (!is_named_total
                && other.ndim() == 0
                && listed.split(' ').any(|own| own == other.name))
    };
    let coordinates = Vec::from_iter(all.iter().filter(is_own));
    let level = level(variable, &coordinates, is_named_total);
    Description { parameter, level, statistic: statistic(variable, &coordinates) }
}

/// Its names and its methods in one text, each word between underscores.
fn wording(variable: &NcVariable, attributes: &[&str]) -> String {
    let texts = attributes.iter().map(|attribute| text(variable, attribute));
    format!("_{}_", normalized(&texts.fold(variable.name.clone(), |all, own| all + " " + &own)))
}

fn level(variable: &NcVariable, coordinates: &[&NcVariable], is_named_total: bool) -> Level {
    let other = |name: &str| Level::Other(format!("`{}`", excerpt(name)));
    let mut stated =
        ["GRIB_typeOfLevel", "Grib2_Level_Desc", "Grib1_Level_Desc", "level"].into_iter();
    if let Some(stated) =
        stated.find_map(|name| Some(text(variable, name)).filter(|own| !own.is_empty()))
    {
        let name = normalized(&stated).replace('_', "");
        let is_layer = |(word, _): &&(&str, Layer)| name.starts_with(&format!("{word}cloud"));
        return match LAYERS.iter().find(is_layer) {
            Some(&(_, layer)) => Level::Layer(layer),
            None if COLUMNS.iter().any(|own| name.starts_with(own)) => Level::Column,
            None => other(&stated),
        };
    }
    let is_vertical = |coordinate: &&&NcVariable| {
        let names = [normalized(&coordinate.name), text(coordinate, "standard_name")];
        names
            .iter()
            .any(|name| VERTICAL_NAMES.contains(&&name[..]) || name.starts_with("atmosphere_"))
            || ["pa", "hpa", "mb", "mbar", "millibars"]
                .contains(&&text(coordinate, "units").to_lowercase()[..])
    };
    let standard = text(variable, "standard_name");
    if let Some(vertical) = coordinates.iter().find(is_vertical) {
        return other(&vertical.name);
    } else if standard.ends_with("_in_atmosphere_layer") || standard.starts_with("convective_") {
        return other(&standard);
    }
    let words = wording(variable, &["long_name", "standard_name"]);
    let has = |word: &str| words.contains(&format!("_{word}_"));
    if is_named_total || has("total") {
        return Level::Column;
    }
    match (
        LAYERS.iter().find(|(word, _)| has(word)),
        OTHER_LEVELS.into_iter().find(|word| has(word)),
    ) {
        (Some(&(_, layer)), _) => Level::Layer(layer),
        (None, Some(word)) => other(word),
        (None, None) => Level::Column,
    }
}

fn statistic(variable: &NcVariable, coordinates: &[&NcVariable]) -> Statistic {
    let words = wording(variable, &["long_name", "standard_name", "cell_methods"]);
    let has = |phrase: &str| words.contains(&format!("_{phrase}_"));
    let has_axis = |names: &[&str]| {
        let own = coordinates
            .iter()
            .map(|own| &own.name)
            .chain(variable.dimensions.iter().map(|own| &own.name));
        own.into_iter().any(|name| names.contains(&&normalized(name)[..]))
    };
    let kind = text(variable, "GRIB_dataType");
    if kind == "ep" || has("probability") || has_axis(&["threshold"]) {
        Statistic::Probability
    } else if ENSEMBLE_TYPES.contains(&&kind[..])
        || ENSEMBLE_PHRASES.into_iter().any(has)
        || has_axis(&["percentile", "quantile"])
    {
        Statistic::OfEnsemble
    } else {
        Statistic::None
    }
}

/// The statistic that was taken over time.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Processing {
    None,
    Mean,
    Extreme,
}

pub fn processing(variable: &NcVariable) -> Processing {
    let stated = ["GRIB_stepType", "Grib_Statistical_Interval_Type"]
        .map(|name| text(variable, name).to_lowercase());
    let (methods, name) = (text(variable, "cell_methods"), normalized(&variable.name));
    let is = |short: &str, thredds: &str, method: &str| {
        stated.iter().any(|own| own == short || own == thredds)
            || name.ends_with(&format!("_{thredds}"))
            || ["time", "step", "period"]
                .iter()
                .any(|axis| methods.contains(&format!("{axis}: {method}")))
    };
    if is("max", "maximum", "maximum") || is("min", "minimum", "minimum") {
        Processing::Extreme
    } else if is("avg", "average", "mean") {
        Processing::Mean
    } else {
        Processing::None
    }
}
