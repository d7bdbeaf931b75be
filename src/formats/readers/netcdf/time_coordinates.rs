//! Which coordinates hold the run's start, the lead and the valid time.

use super::{
    coordinates::{self, Coordinate},
    file::text,
};
use crate::{
    excerpt,
    records::{collector::Collector, times},
    rows::{ColumnMapping, Role, normalized},
};

const RUN_NAMES: [&str; 6] =
    ["forecast_reference_time", "init_time", "reftime", "reference_time", "run_time", "init"];
const LEAD_NAMES: [&str; 7] = [
    "step",
    "lead_time",
    "leadtime",
    "lead",
    "lead_hours",
    "forecast_period",
    "prediction_timedelta",
];

/// The coordinates of the run, the lead and the valid time.
pub fn find<'a>(
    all: &'a [Coordinate<'a>],
    column_mapping: &ColumnMapping,
    collector: &mut Collector<'_>,
) -> [Option<&'a Coordinate<'a>>; 3] {
    let mapped = |role| coordinates::mapped(all, column_mapping, &role);
    let is_unmapped =
        |found: &&Coordinate<'_>| column_mapping.given(&found.variable.name).is_none();
    let find =
        |standard, names: &[&str]| coordinates::find(all, standard, names).filter(is_unmapped);
    let run = mapped(Role::InitTime).or(find("forecast_reference_time", &RUN_NAMES));
    let lead = mapped(Role::Lead).or(find("forecast_period", &LEAD_NAMES));
    let is_date = |found: &&Coordinate<'_>| {
        text(found.variable, "units").to_lowercase().contains(" since ")
            && run.is_none_or(|run| !std::ptr::eq(run, *found))
    };
    let dates = || all.iter().filter(is_date).filter(is_unmapped);
    let named = || dates().find(|found| normalized(&found.variable.name) == "valid_time");
    let surely_valid = mapped(Role::ValidTime).or_else(named);
    let bare = find("time", &["time"]).filter(is_date).or(dates().next());
    match (run, lead, surely_valid, bare) {
        (None, Some(lead), None, Some(time)) if is_bare_time_run(time, lead, collector) => {
            [bare, Some(lead), None]
        }
        _ => [run, lead, surely_valid.or(bare)],
    }
}

/// Whether the only time beside a lead is the run's start. It warns if the file is ambiguous.
fn is_bare_time_run(
    time: &Coordinate<'_>,
    lead: &Coordinate<'_>,
    collector: &mut Collector<'_>,
) -> bool {
    let described = text(time.variable, "long_name").to_lowercase();
    if ["init", "reference", "base"].iter().any(|word| described.contains(word)) {
        return true;
    } else if described.contains("valid") || described.contains("verif") {
        return false;
    }
    let is_standard = text(time.variable, "standard_name") == "time";
    let is_steady = lead.dimensions.iter().any(|dimension| !time.dimensions.contains(dimension));
    // xarray keeps `time` as it is when one lead is selected.
    let is_run = is_steady || (!is_standard && lead.dimensions.is_empty());
    // The layouts of cfgrib, verif and WeatherBench have the run in `time`.
    let is_usual = ["step", "leadtime", "prediction_timedelta"].contains(&&lead.variable.name[..]);
    let is_settled = if is_standard { !is_run } else { is_steady && is_usual };
    if !is_settled {
        let name = excerpt(&time.variable.name);
        collector.warn(times::assumed_beside_lead(&name, is_run, |role| {
            format!("give `columns={name}:{role}`")
        }));
    }
    is_run
}
