//! Which variables hold cloud or precipitation, and in which unit.

use netcdf_reader::{NcType, NcVariable};

use super::{
    description::{self, Processing},
    file::text,
};
use crate::{
    Fault, excerpt,
    fields::{Element, SkipReason, Statistic, Unit},
    options::{CloudUnit, PrecipUnit},
    records::{collector::Collector, option_usage::ReadOption, predictors::Layer},
    rows::{ColumnMapping, Role, normalized},
};

pub const TOTAL: Element = Element::Cloud(None);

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

/// A variable that is read.
pub struct SelectedVariable<'a> {
    pub variable: &'a NcVariable,
    pub element: Element,
    /// The role that the user has mapped it to, or `okta` if that is its name.
    pub role: Option<Role>,
    pub processing: Processing,
    matched_by: MatchedBy,
}

/// How a variable was recognized, from the most to the least reliable.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum MatchedBy {
    Mapped,
    Name,
    /// Files often give a layer the standard name of the total.
    StandardName,
}

fn parameter_of(variable: &NcVariable, role: Option<&Role>) -> Option<(Element, MatchedBy)> {
    match role {
        Some(Role::Precip(_)) => return Some((Element::Precip, MatchedBy::Mapped)),
        Some(role) if role.is_cloud_forecast() || matches!(role, Role::Okta | Role::Cover) => {
            return Some((TOTAL, MatchedBy::Mapped));
        }
        Some(_) => return None,
        None => {}
    }
    let (name, standard) = (normalized(&variable.name), text(variable, "standard_name"));
    let fits = |known: &&str| *known == name || (known.ends_with('_') && name.starts_with(known));
    let by_name = NAMES.iter().find(|(.., names)| names.iter().any(fits));
    // Probabilities are recognized too, so that the warning can say why they are skipped.
    let subject = name.strip_prefix("probability_of_").unwrap_or(&name);
    let subject = subject.trim_end_matches("_above_threshold").trim_end_matches("_below_threshold");
    let standard = standard.split(' ').next().unwrap_or_default();
    let by_standard =
        || NAMES.iter().find(|(_, names, _)| names.contains(&standard) || names.contains(&subject));
    by_name
        .map(|own| (own.0, MatchedBy::Name))
        .or_else(|| by_standard().map(|own| (own.0, MatchedBy::StandardName)))
}

pub fn is_numeric(variable: &NcVariable) -> bool {
    variable.dtype.is_primitive() && !matches!(variable.dtype, NcType::Char | NcType::String)
}

#[derive(Default)]
pub struct Selection<'a> {
    pub selected: Vec<SelectedVariable<'a>>,
    /// Variables that are named like cloud or precipitation but are not read, each with the reason.
    pub unusable: Vec<(&'a NcVariable, SkipReason)>,
}

/// Selects the variables that the user has mapped, and the most reliable match for each other element.
pub fn select<'a>(
    all: &'a [NcVariable],
    column_mapping: &ColumnMapping,
    collector: &mut Collector<'_>,
) -> Selection<'a> {
    let (mut selection, mut found) = (Selection::default(), Vec::new());
    for variable in all.iter().filter(|own| is_numeric(own) && !is_threshold(own)) {
        let by_name = || column_mapping.role(&variable.name).filter(|role| *role == Role::Okta);
        let role = column_mapping.given(&variable.name).cloned().or_else(by_name);
        let Some((parameter, matched_by)) = parameter_of(variable, role.as_ref()) else { continue };
        let description =
            description::of(variable, (parameter, matched_by <= MatchedBy::Name), all);
        let is_overruled =
            matched_by == MatchedBy::Mapped && description.statistic != Statistic::Probability;
        let element = match description.element() {
            Ok(element) if !is_overruled => element,
            Ok(_) => parameter,
            Err(why) if is_overruled => {
                let name = excerpt(&variable.name);
                collector.warn(format!(
                    "`{name}` was read as `columns` says, though the file gives it {why}"
                ));
                parameter
            }
            Err(why) => {
                selection.unusable.push((variable, why));
                continue;
            }
        };
        found.push(SelectedVariable {
            variable,
            element,
            role,
            processing: description::processing(variable),
            matched_by,
        });
    }
    // As in GRIB, an instant goes before a mean.
    found.sort_by_key(|own| (own.matched_by != MatchedBy::Mapped, own.processing, own.matched_by));
    for next in found {
        let is_observed = |own: &SelectedVariable<'_>| own.role == Some(Role::Okta);
        let is_rival = |own: &&SelectedVariable<'_>| {
            own.element == next.element && is_observed(own) == is_observed(&next)
        };
        match selection
            .selected
            .iter()
            .find(is_rival)
            .filter(|_| next.matched_by != MatchedBy::Mapped)
        {
            None => selection.selected.push(next),
            Some(first) => {
                let name = excerpt(&first.variable.name);
                let why = SkipReason::Superseded(name);
                selection.unusable.push((next.variable, why));
            }
        }
    }
    selection
}

/// A threshold carries the standard name of its quantity, and so could be mistaken for it.
fn is_threshold(variable: &NcVariable) -> bool {
    variable.is_coordinate_variable()
        || variable.attribute("spp__relative_to_threshold").is_some()
        || variable.name.eq_ignore_ascii_case("threshold")
}

pub fn cloud_unit(variable: &NcVariable) -> Option<CloudUnit> {
    match text(variable, "units").as_str() {
        "" if Role::of(&normalized(&variable.name)) == Some(Role::Okta) => Some(CloudUnit::Okta),
        "" | "unknown" => Some(CloudUnit::Fraction),
        units => CloudUnit::stated(units),
    }
}

pub fn unit(
    element: Element,
    variable: &NcVariable,
    collector: &mut Collector<'_>,
) -> Result<Unit, Box<Fault>> {
    let units = text(variable, "units");
    let unknown = |hint| Fault::new(format!("its unit `{}` is not known", excerpt(&units)), hint);
    if element != Element::Precip {
        let unit = cloud_unit(variable).or(collector.options.cloud_unit);
        return unit.map(Unit::Cloud).ok_or_else(|| unknown("give `cloud_unit`"));
    }
    let unit = match units.to_lowercase().replace(['*', '^', ' ', '.'], "").as_str() {
        "mm" | "kgm-2" | "kg/m2" => Some(PrecipUnit::Mm),
        "m" => Some(PrecipUnit::M),
        "in" | "inch" | "inches" => Some(PrecipUnit::Inch),
        "" => {
            collector.mark_used(ReadOption::PrecipUnit);
            collector.options.precip_unit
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
