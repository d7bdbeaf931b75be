//! Cloud in a METAR: the largest layer before any remark or trend.

use oktacast_science::domain::SkyReport;

/// The first five say only that no cloud was seen, or none that matters to aircraft.
const AMOUNTS: [(&str, u8); 10] = [
    ("SKC", 0),
    ("CLR", 0),
    ("NCD", 0),
    ("NSC", 0),
    ("CAVOK", 0),
    ("FEW", 2),
    ("SCT", 4),
    ("BKN", 7),
    ("OVC", 8),
    ("VV", 9),
];
const TREND_AND_REMARK_WORDS: [&str; 7] = ["RMK", "TEMPO", "BECMG", "NOSIG", "INTER", "PROB", "FM"];

/// The sky of the report that `words` are a part of, in upper case.
pub fn sky<'a>(words: impl Iterator<Item = &'a str>) -> Option<SkyReport> {
    let mut winds = 0;
    let observed = words.take_while(|word| {
        // A second wind belongs to a trend, or to the next report.
        winds += usize::from(word.len() >= 7 && (word.ends_with("KT") || word.ends_with("MPS")));
        winds < 2 && !starts_trend_or_remark(word)
    });
    SkyReport::from_code(observed.filter_map(amount).max()?)
}

pub fn sky_in_text(report: &str) -> Option<SkyReport> {
    sky(report.to_ascii_uppercase().split(|c: char| c.is_whitespace() || c == '='))
}

/// The okta of a group such as `BKN025CB`, or of its first letters alone.
pub fn amount(group: &str) -> Option<u8> {
    let (height, okta) =
        AMOUNTS.iter().find_map(|(name, okta)| Some((group.strip_prefix(name)?, *okta)))?;
    (!height.starts_with(|c: char| c.is_ascii_alphabetic()) || matches!(height, "CB" | "TCU"))
        .then_some(okta)
}

/// A word such as `FMEE` is an airport, so only `RMK` may run into letters.
fn starts_trend_or_remark(word: &str) -> bool {
    let has_digits_after = |start: &&str| {
        word.strip_prefix(start).is_some_and(|rest| rest.bytes().all(|byte| byte.is_ascii_digit()))
    };
    word.starts_with("RMK") || TREND_AND_REMARK_WORDS.iter().any(has_digits_after)
}

/// The day, hour and minute of a group such as `081352Z`.
pub fn day_and_clock(group: &str) -> Option<[u32; 3]> {
    let digits = group
        .strip_suffix(['Z', 'z'])
        .filter(|digits| digits.len() == 6 && digits.bytes().all(|byte| byte.is_ascii_digit()))?;
    let number: u32 = digits.parse().ok()?;
    Some([number / 10_000, number / 100 % 100, number % 100])
}

pub fn marks_correction(word: &str) -> bool {
    word == "COR" || super::synop::correction(word).is_some()
}
