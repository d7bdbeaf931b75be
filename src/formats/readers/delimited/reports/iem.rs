//! METAR from the Iowa Environmental Mesonet, and the like table of aviationweather.gov.

use oktacast_science::domain::{OktaKind, SkyReport};

use super::{Decoded, ReportTable, Row};
use crate::{
    Fault,
    codes::metar,
    records::{hourly::Handling, times},
};

const STATION: &[&str] = &["station", "station_id"];
const TIME: &[&str] = &["valid", "valid_utc", "observation_time", "valid_time"];
const REPORT: &[&str] = &["metar", "raw_text"];
const LAYERS: [&str; 4] = ["skyc1", "skyc2", "skyc3", "skyc4"];

pub const WITH_REPORTS: ReportTable = ReportTable {
    format: "iem-metar",
    needs: &[STATION, TIME, REPORT],
    handling: Handling { keeps_others: false, has_both_kinds: false },
    caveat: None,
    decode,
};
pub const WITH_LAYERS: ReportTable = ReportTable {
    needs: &[STATION, TIME, &[LAYERS[0]]],
    caveat: Some(
        "there is no `metar` column, and the `skyc` columns lose CAVOK, so clear hours may be missing and \
         forecasts too cloudy; download it with `data=metar`",
    ),
    ..WITH_REPORTS
};

fn decode(row: &mut Row<'_>) -> Result<Decoded, Box<Fault>> {
    let (listed, report) = (row.time(TIME)?, row.text(REPORT).map(str::to_ascii_uppercase));
    let start = || report.iter().flat_map(|report| report.split_whitespace()).take(5);
    // The table may be in local time. The report's own time never is.
    let own = start()
        .find_map(metar::day_and_clock)
        .and_then(|own| times::near(listed.date_naive(), own));
    let is_zone = |minutes: i64| minutes.abs() <= 14 * 60 && minutes % 15 == 0;
    let layers = || {
        LAYERS
            .iter()
            .filter_map(|name| metar::amount(&row.text(&[name])?.to_ascii_uppercase()))
            .max()
    };
    let sky = report.as_deref().map_or_else(|| SkyReport::from_code(layers()?), metar::sky_in_text);
    Ok(Decoded {
        id: row.needed(STATION)?.into(),
        time: own.filter(|&own| is_zone((own - listed).num_minutes())).unwrap_or(listed),
        sky: sky.map(|sky| (sky, OktaKind::Metar)),
        is_special: false,
        is_correction: start().any(metar::marks_correction),
    })
}
