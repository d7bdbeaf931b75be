//! Total cloud cover in an FM-12 SYNOP, whose report starts `IIiii iihVV Nddff`.

use crate::{Rank, domain::SkyReport};

pub fn is_group(word: &str) -> bool {
    word.len() == 5 && word.bytes().all(|byte| byte.is_ascii_digit() || byte == b'/')
}

/// N, if it is given. `None` if the groups do not start a report.
pub fn total_cover(groups: &[impl AsRef<str>]) -> Option<Option<SkyReport>> {
    let [id, indicators, wind] = groups.first_chunk()?.each_ref().map(AsRef::as_ref);
    let is_report = [id, indicators, wind].into_iter().all(is_group) && !id.contains('/');
    is_report.then(|| wind[..1].parse().ok().and_then(SkyReport::from_code))
}

/// The number of the correction that a heading's `CCA`, `CCB`, … announces.
pub fn correction(word: &str) -> Option<Rank> {
    match word.as_bytes() {
        [b'C', b'C', letter @ b'A'..=b'Z'] => Some((letter - b'A' + 1).into()),
        _ => None,
    }
}
