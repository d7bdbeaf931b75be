//! The sky in the groups of NOAA's Integrated Surface Database.

use oktacast_science::domain::{OktaKind, SkyReport};

use super::metar;

/// The cumulative cover groups, from the highest layer down.
pub const SUMMATIONS: [&str; 6] = ["GD6", "GD5", "GD4", "GD3", "GD2", "GD1"];
pub const LAYERS: [&str; 6] = ["GA1", "GA2", "GA3", "GA4", "GA5", "GA6"];
pub const TOTAL: &str = "GF1";

/// Whether a report type, as ISD or GHCNh spell it, is a METAR or a SPECI.
pub fn is_metar(report_type: &str) -> bool {
    let plain = report_type.to_ascii_uppercase().replace(['-', '_'], "");
    ["FM15", "FM16"].iter().any(|code| plain.starts_with(code))
}

/// Quality codes 3 and 7 mean "erroneous".
pub fn is_erroneous(ending_in_quality: &str) -> bool {
    ending_in_quality.ends_with(['3', '7'])
}

/// GF1's total in oktas, or failing that the topmost summation. Only a METAR, which has no total
/// anyway, goes on to its largest layer and to its own text among the remarks.
pub fn sky(report_type: &str, groups: &str, remarks: &str) -> Option<(SkyReport, OktaKind)> {
    let group = |name: &str, length: usize| {
        groups[groups.find(name)? + name.len()..].get(..length).filter(|content| content.is_ascii())
    };
    let valid_group =
        |name: &str, length| group(name, length).filter(|content| !is_erroneous(content));
    let oktas = |code: &str| SkyReport::from_code(code.parse().ok()?);
    let summation = |layer: &str| {
        // Clear, few, scattered, broken, overcast, obscured: NOAA's own oktas for those words.
        let in_words = || [0, 2, 4, 7, 8, 9].get(layer[..1].parse::<usize>().ok()?).copied();
        oktas(&layer[1..3]).or_else(|| SkyReport::from_code(in_words()?))
    };
    let total = valid_group(TOTAL, 5).and_then(|total| oktas(&total[..2]));
    let total =
        total.or_else(|| SUMMATIONS.iter().find_map(|name| summation(valid_group(name, 4)?)));
    if !is_metar(report_type) {
        return Some((total?, OktaKind::Total));
    }
    let largest = || {
        LAYERS
            .iter()
            .filter_map(|name| oktas(&valid_group(name, 3)?[..2]))
            .max_by_key(|sky| sky.code())
    };
    let is_flagged = group(TOTAL, 5).or(group(LAYERS[0], 3)).is_some_and(is_erroneous);
    let written = || metar::sky_in_text(remarks).filter(|_| !is_flagged);
    Some((total.or_else(largest).or_else(written)?, OktaKind::Metar))
}
