//! NOAA's hourly Global Historical Climatology Network, in both of its layouts.

use chrono::NaiveDate;
use oktacast_science::domain::{OktaKind, SkyReport, Time};

use super::{Decoded, ReportTable, Row};
use crate::{
    Fault,
    codes::{isd, metar, synop},
    records::{hourly::Handling, times},
};

const STATION: &[&str] = &["station_id", "station"];
const LAYERS: [&str; 7] = [
    "sky_cover_1",
    "sky_cover_2",
    "sky_cover_3",
    "sky_cover_layer_1",
    "sky_cover_layer_2",
    "sky_cover_layer_3",
    "sky_cover_layer_4",
];
const SUMMATIONS: [&str; 4] = [
    "sky_cover_summation_1",
    "sky_cover_summation_2",
    "sky_cover_summation_3",
    "sky_cover_summation_4",
];
/// The total comes first in a cell like `07;;02`.
const CONDITION: &str = "sky_condition";
const REPORT_TYPE: &[&str] = &[
    "sky_condition_report_type",
    "sky_cover_1_report_type",
    "sky_cover_layer_1_report_type",
    "sky_cover_summation_1_report_type",
    "temperature_report_type",
];

pub const TABLE: ReportTable = ReportTable {
    format: "ghcnh",
    needs: &[STATION, &["date", "year"], &[LAYERS[0], LAYERS[3], SUMMATIONS[0], CONDITION]],
    handling: Handling { keeps_others: false, has_both_kinds: true },
    caveat: None,
    decode,
};

fn decode(row: &mut Row<'_>) -> Result<Decoded, Box<Fault>> {
    let time =
        if row.text(&["year"]).is_some() { time_in_parts(row)? } else { row.time(&["date"])? };
    Ok(Decoded {
        id: row.needed(STATION)?.into(),
        time,
        sky: sky(row),
        is_special: false,
        is_correction: false,
    })
}

fn time_in_parts(row: &Row<'_>) -> Result<Time, Box<Fault>> {
    let part = |name| row.text(&[name])?.parse::<u32>().ok();
    let time = || {
        let date =
            NaiveDate::from_ymd_opt(part("year")?.try_into().ok()?, part("month")?, part("day")?)?;
        date.and_hms_opt(part("hour")?, part("minute")?, 0)
    };
    let no_time = || {
        Fault::new(
            "the year, month, day, hour and minute do not form a valid time",
            "download the file again",
        )
    };
    times::checked(time().ok_or_else(no_time)?.and_utc())
}

/// A layer's column may hold its own amount, and not the sum up to it. So the layers count last.
fn sky(row: &Row<'_>) -> Option<(SkyReport, OktaKind)> {
    let remarks = row.text(&["remarks", "rem"]).unwrap_or_default().to_ascii_uppercase();
    let report_type =
        row.text(REPORT_TYPE).unwrap_or_default().to_ascii_uppercase().replace(['-', '_'], "");
    let is_synop = report_type.starts_with("FM12") || remarks.starts_with("SYN");
    let is_flagged =
        |name: &&str| row.text(&[&format!("{name}_quality_code")]).is_some_and(isd::is_erroneous);
    let largest = |names: &[&str]| {
        // A cell is like BKN:07.
        let oktas = names
            .iter()
            .filter(|name| row.text(&[name]).is_some() && !is_flagged(name))
            .filter_map(|name| {
                let cell = row.text(&[name])?.to_ascii_uppercase();
                let number =
                    || cell.rsplit(':').next()?.parse().ok().filter(|&okta: &u8| okta <= 9);
                if is_synop {
                    number().or(metar::amount(&cell))
                } else {
                    metar::amount(&cell).or_else(number)
                }
            });
        SkyReport::from_code(oktas.max()?)
    };
    let condition = || {
        let total =
            row.text(&[CONDITION]).filter(|_| !is_flagged(&CONDITION))?.split(';').next()?;
        SkyReport::from_code(total.rsplit(':').next()?.parse().ok()?)
    };
    let total = || total_in(&remarks).or_else(condition).or_else(|| largest(&SUMMATIONS));
    if is_synop && let Some(total) = total() {
        return Some((total, OktaKind::Total));
    }
    let written =
        metar::sky_in_text(&remarks).filter(|_| !is_synop && !LAYERS.iter().any(is_flagged));
    let columns = || largest(&[&SUMMATIONS[..], &LAYERS].concat());
    Some((written.or_else(condition).or_else(columns)?, OktaKind::Metar))
}

/// Such remarks are `SYN`, three digits of length, and the report.
fn total_in(remarks: &str) -> Option<SkyReport> {
    let groups: Vec<&str> =
        remarks.strip_prefix("SYN")?.get(3..)?.split_whitespace().take(5).collect();
    synop::total_cover(if groups.first() == Some(&"AAXX") { groups.get(2..)? } else { &groups })?
}
