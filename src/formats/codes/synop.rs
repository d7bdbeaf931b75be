//! Total cloud cover in an FM-12 SYNOP, whose report starts `IIiii iihVV Nddff`.

use oktacast_science::domain::SkyReport;

use crate::Rank;

pub fn is_group(word: &str) -> bool {
    word.len() == 5 && word.bytes().all(|byte| byte.is_ascii_digit() || byte == b'/')
}

/// N, if it is given. `None` if the groups do not start a report.
pub fn total_cover(groups: &[impl AsRef<str>]) -> Option<Option<SkyReport>> {
    let [id, indicators, wind] = groups.first_chunk()?.each_ref().map(AsRef::as_ref);
    let is_report = [id, indicators, wind].into_iter().all(is_group) && !id.contains('/');
    is_report.then(|| wind[..1].parse().ok().and_then(SkyReport::from_code))
}

/// Whether a report starts here, by the ranges of `IIiii iihVV Nddff 1sTTT`. Groups within a report
/// rise, so the temperature's 1 can hardly stand fourth among them.
pub fn starts_report(groups: &[&str]) -> bool {
    let is_id = |id: &str| is_group(id) && !id.contains('/');
    match *groups {
        [id, "NIL", ..] => is_id(id),
        [id, indicators, wind, fourth, ..] => {
            is_id(id)
                && [indicators, wind, fourth].into_iter().all(is_group)
                && matches!(indicators.as_bytes(), [b'0'..=b'4', b'1'..=b'7', ..])
                && matches!(wind[1..3].parse::<u8>(), Ok(..=36 | 99) | Err(_))
                && (matches!(fourth.as_bytes(), [b'1', b'0' | b'1' | b'/', ..])
                    || (wind.ends_with("99") && fourth.starts_with("00")))
        }
        _ => false,
    }
}

/// The number of the correction that a heading's `CCA`, `CCB`, … announces.
pub fn correction(word: &str) -> Option<Rank> {
    match word.as_bytes() {
        [b'C', b'C', letter @ b'A'..=b'Z'] => Some((letter - b'A' + 1).into()),
        _ => None,
    }
}
