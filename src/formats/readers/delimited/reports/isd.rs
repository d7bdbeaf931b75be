//! NOAA's Integrated Surface Database as CSV, which NOAA calls "global hourly".

use super::{Decoded, ReportTable, Row};
use crate::{Fault, codes::isd, records::hourly::Handling};

pub const TABLE: ReportTable = ReportTable {
    format: "isd",
    needs: &[&["station"], &["date"], &["report_type"], &["wnd", "gf1", "ga1", "gd1"]],
    handling: Handling { keeps_others: true, has_both_kinds: true },
    caveat: None,
    decode,
};

fn decode(row: &mut Row<'_>) -> Result<Decoded, Box<Fault>> {
    // Without its commas a group reads as in the fixed-width form, whose station id this one gets too.
    let names = isd::LAYERS.into_iter().chain(isd::SUMMATIONS).chain([isd::TOTAL]);
    let groups: String = names
        .filter_map(|name| {
            Some(format!("{name}{}", row.text(&[&name.to_lowercase()])?.replace(',', "")))
        })
        .collect();
    let (written, report_type) =
        (row.needed(&["station"])?, row.text(&["report_type"]).unwrap_or_default());
    let mut id = written.to_owned();
    if (7..=11).contains(&id.len()) && id.bytes().all(|byte| byte.is_ascii_alphanumeric()) {
        id = format!("{id:0>11}");
        id.insert(6, '-');
    }
    Ok(Decoded {
        id,
        time: row.time(&["date"])?,
        sky: isd::sky(report_type, &groups, row.text(&["rem"]).unwrap_or_default()),
        is_special: report_type.eq_ignore_ascii_case("FM-16"),
        is_correction: false,
    })
}
