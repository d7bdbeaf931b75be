//! Which variables hold cloud or precipitation, and in which unit.

use netcdf_reader::{NcType, NcVariable};

use super::file::text;
use crate::{
    Fault, excerpt,
    fields::{Element, Unit},
    options::{CloudUnit, PrecipUnit},
    records::{effects::Setting, intake::Intake, predictors::Layer},
    rows::{Naming, normalized},
};

const TOTAL: Element = Element::Cloud(None);

/// Each element's standard names, then the names that cfgrib, wgrib2, THREDDS and the centres give
/// it. A name that ends in `_` may go on.
const NAMES: [(Element, &[&str], &[&str]); 5] = [
    (
        Element::Cloud(Some(Layer::Low)),
        &["low_type_cloud_area_fraction"],
        &[
            "lcc",
            "lcdc",
            "lcdc_",
            "clcl",
            "tcdc_lowcloudlayer",
            "cloud_cover_low",
            "low_cloud_cover_",
            "total_cloud_cover_low_",
        ],
    ),
    (
        Element::Cloud(Some(Layer::Middle)),
        &["medium_type_cloud_area_fraction"],
        &[
            "mcc",
            "mcdc",
            "mcdc_",
            "clcm",
            "tcdc_middlecloudlayer",
            "cloud_cover_mid",
            "medium_cloud_cover_",
            "total_cloud_cover_middle_",
        ],
    ),
    (
        Element::Cloud(Some(Layer::High)),
        &["high_type_cloud_area_fraction"],
        &[
            "hcc",
            "hcdc",
            "hcdc_",
            "clch",
            "tcdc_highcloudlayer",
            "cloud_cover_high",
            "high_cloud_cover_",
            "total_cloud_cover_high_",
        ],
    ),
    (
        TOTAL,
        &["cloud_area_fraction"],
        &[
            "tcc",
            "tcdc",
            "tcdcclm",
            "clt",
            "clct",
            "okta",
            "cover",
            "cloud_cover",
            "total_cloud_cover",
            "tcdc_surface",
            "tcdc_entireatmosphere",
            "tcdc_entireatmosphere_",
            "total_cloud_cover_atmosphere",
            "total_cloud_cover_surface",
            "total_cloud_cover_entire_",
        ],
    ),
    (
        Element::Precip,
        &["precipitation_amount", "lwe_thickness_of_precipitation_amount"],
        &[
            "tp",
            "tot_prec",
            "apcp",
            "apcp_surface",
            "precip",
            "precipitation",
            "precipitation_amount_acc",
            "total_precipitation",
            "total_precipitation_surface_",
        ],
    ),
];

/// What a variable holds, and how sure that is: the user's word, a known name, or a standard name, which layers misuse.
fn element_of(variable: &NcVariable, naming: &Naming) -> Option<(Element, u8)> {
    let (name, standard) = (normalized(&variable.name), text(variable, "standard_name"));
    if naming.mapped(&name).is_some() {
        return naming.is_cloud(&name).then_some((TOTAL, 0));
    }
    let fits = |known: &&str| *known == name || (known.ends_with('_') && name.starts_with(known));
    let by_name =
        NAMES.iter().find(|(.., names)| names.iter().any(fits)).map(|(element, ..)| (*element, 1));
    let is_standard =
        |names: &[&str]| names.contains(&standard.as_str()) || names.contains(&name.as_str());
    by_name.or_else(|| {
        NAMES.iter().find(|(_, names, _)| is_standard(names)).map(|(element, ..)| (*element, 2))
    })
}

pub fn is_numeric(variable: &NcVariable) -> bool {
    variable.dtype.is_primitive() && !matches!(variable.dtype, NcType::Char | NcType::String)
}

/// The surest variable of each element.
pub fn choose<'a>(variables: &'a [NcVariable], naming: &Naming) -> Vec<(Element, &'a NcVariable)> {
    let numeric = variables.iter().filter(|variable| is_numeric(variable));
    let found: Vec<_> =
        numeric.filter_map(|variable| Some((element_of(variable, naming)?, variable))).collect();
    let surest = |wanted: Element| {
        found
            .iter()
            .filter(|((element, _), _)| *element == wanted)
            .min_by_key(|((_, doubt), _)| *doubt)
    };
    NAMES.iter().filter_map(|&(element, ..)| Some((element, surest(element)?.1))).collect()
}

pub fn cloud_unit(variable: &NcVariable) -> Option<CloudUnit> {
    match text(variable, "units").to_lowercase().replace(['(', ')', ' '], "").as_str() {
        "%" | "percent" | "percentage" => Some(CloudUnit::Percent),
        "okta" | "oktas" | "octa" | "octas" | "eighths" | "1/8" | "0.125" => Some(CloudUnit::Okta),
        "" if variable.name.eq_ignore_ascii_case("okta") => Some(CloudUnit::Okta),
        "" | "1" | "1.0" | "0-1" | "fraction" | "proportion" | "unknown" => {
            Some(CloudUnit::Fraction)
        }
        _ => None,
    }
}

pub fn unit(
    element: Element,
    variable: &NcVariable,
    intake: &mut Intake<'_>,
) -> Result<Unit, Box<Fault>> {
    let units = text(variable, "units");
    let unknown = |mend| Fault::new(format!("its unit `{}` is not known", excerpt(&units)), mend);
    if element != Element::Precip {
        let unit = cloud_unit(variable).or(intake.options.cloud_unit);
        return unit.map(Unit::Cloud).ok_or_else(|| unknown("give `cloud_unit`"));
    }
    let unit = match units.to_lowercase().replace(['*', '^', ' ', '.'], "").as_str() {
        "mm" | "kgm-2" | "kg/m2" => Some(PrecipUnit::Mm),
        "m" => Some(PrecipUnit::M),
        "in" | "inch" | "inches" => Some(PrecipUnit::Inch),
        "" => {
            intake.obey(Setting::PrecipUnit);
            intake.options.precip_unit
        }
        _ => None,
    };
    unit.map(Unit::Precip).ok_or_else(|| unknown("give it as an amount"))
}

/// Whether precipitation without time bounds is known to be summed since the run began. cfgrib drops
/// the periods, and NCEP's start anew every six hours.
pub fn is_sum_since_start(variable: &NcVariable, centre: &str) -> bool {
    let name = normalized(&variable.name);
    (["tp", "tot_prec"].contains(&name.as_str()) && centre != "kwbc") || name.ends_with("_acc")
}

pub fn is_mean(variable: &NcVariable) -> bool {
    let methods = text(variable, "cell_methods");
    text(variable, "GRIB_stepType") == "avg"
        || ["time: mean", "step: mean", "period: mean"].iter().any(|mean| methods.contains(mean))
}
