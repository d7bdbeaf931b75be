//! Numbers and missing-value marks as tables spell them.

use crate::{Fault, fault::excerpt, options::DecimalMark};

const MISSING_WORDS: [&str; 12] =
    ["mq", "na", "n/a", "#n/a", "#nv", "n.a.", "nan", "<na>", "null", "none", "nil", "\\n"];
const MISSING_NUMBERS: [f64; 5] = [-999.0, -9999.0, -99999.0, -999.9, -9999.9];

pub fn is_missing(text: &str) -> bool {
    text.chars().all(|c| "-–—/.?".contains(c))
        || MISSING_WORDS.iter().any(|word| text.eq_ignore_ascii_case(word))
}

/// The number, unless it is a code for "missing".
#[inline]
pub fn present(number: f64) -> Option<f64> {
    (number > -999.0 || !(number.is_nan() || MISSING_NUMBERS.contains(&number))).then_some(number)
}

/// Whether `mark` could separate thousands in `text`, as in 1,234 or 12,345,678.
fn groups_thousands(text: &str, mark: char) -> bool {
    let mut groups = text.trim_start_matches(['-', '+']).split(mark);
    let first = groups.next().unwrap_or_default();
    let digits = |group: &str| group.bytes().all(|byte| byte.is_ascii_digit());
    text.contains(mark)
        && (1..=3).contains(&first.len())
        && digits(first)
        && !first.starts_with('0')
        && groups.all(|group| group.len() == 3 && digits(group))
}

/// The decimal mark that `text` shows beyond doubt, as 0,5 does and 1,234 does not.
pub fn mark_shown_by(text: &str) -> Option<DecimalMark> {
    let (mark, character) = match (text.rfind('.'), text.rfind(',')) {
        (None, None) => return None,
        (point, comma) if point > comma => (DecimalMark::Point, '.'),
        _ => (DecimalMark::Comma, ','),
    };
    let is_number = || with_mark(text, mark).is_some();
    (!groups_thousands(text, character) && is_number()).then_some(mark)
}

fn with_mark(text: &str, mark: DecimalMark) -> Option<f64> {
    let (decimal, thousands) = if mark == DecimalMark::Point { ('.', ',') } else { (',', '.') };
    let (whole, fraction) = text.split_once(decimal).unwrap_or((text, ""));
    let whole = whole.replace('−', "-").replace([' ', '\u{a0}', '\u{202f}', '\'', '’'], "_");
    let separator = [thousands, '_'].into_iter().find(|&c| groups_thousands(&whole, c));
    let whole = separator.map_or(whole.clone(), |separator| whole.replace(separator, ""));
    let plain = if text.contains(decimal) { format!("{whole}.{fraction}") } else { whole };
    plain.parse().ok().filter(|_| !plain.contains('.') || text.contains(decimal))
}

/// The commonest cell, such as `0.125` or `1`: one digit, and up to six after a point. The digits and
/// the power of ten are exact, so their quotient is rounded as a full parser would round it.
#[inline(always)]
fn short_decimal(text: &str) -> Option<f64> {
    const SCALES: [f64; 7] = [1.0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6];
    let (first, decimals) = match text.as_bytes() {
        [first] => (first, &[][..]),
        [first, b'.', decimals @ ..] => (first, decimals),
        _ => return None,
    };
    let (scale, digit) = (SCALES.get(decimals.len())?, |&byte: &u8| char::from(byte).to_digit(10));
    let digits =
        decimals.iter().try_fold(digit(first)?, |sum, own| Some(10 * sum + digit(own)?))?;
    Some(f64::from(digits) / scale)
}

/// Reads a trimmed cell. `mark` is the file's decimal mark, and is set by the first cell to show it.
#[inline(always)]
pub fn parse(text: &str, mark: &mut Option<DecimalMark>) -> Result<Option<f64>, Box<Fault>> {
    if *mark == Some(DecimalMark::Point)
        && let Some(number) = short_decimal(text).or_else(|| fast_float2::parse(text).ok())
        && number.is_finite()
    {
        return Ok(present(number));
    }
    parse_unusual(text, mark)
}

fn parse_unusual(text: &str, mark: &mut Option<DecimalMark>) -> Result<Option<f64>, Box<Fault>> {
    if is_missing(text) {
        return Ok(None);
    }
    let shown = mark_shown_by(text);
    *mark = mark.or(shown);
    if mark.is_none() && groups_thousands(text, ',') {
        return Err(Fault::new(
            format!("no row settles whether the comma in `{}` is a decimal mark", excerpt(text)),
            "give `decimal=comma` or `decimal=point`",
        ));
    }
    let number = with_mark(text, shown.or(*mark).unwrap_or(DecimalMark::Point));
    number.filter(|number| number.is_finite()).map(present).ok_or_else(|| {
        let cause = format!("`{}` is not a number", excerpt(text));
        Fault::new(cause, "write a number, or leave it blank if it is missing")
    })
}

#[cfg(test)]
mod tests {
    use super::{DecimalMark::*, *};

    #[test]
    fn the_files_mark_decides_only_what_the_cell_leaves_open() {
        let cases = [
            ("0,125", None, 0.125),
            ("1,234", Some(Comma), 1.234),
            ("1,234", Some(Point), 1234.0),
            ("1.234", Some(Comma), 1234.0),
            ("1.234", None, 1.234),
            ("1.234,5", None, 1234.5),
            ("1 234,5", None, 1234.5),
            ("−0,5", Some(Point), -0.5),
            ("1,5E-02", None, 0.015),
            ("0.5", Some(Comma), 0.5),
        ];
        for (text, mut mark, expected) in cases {
            assert_eq!(parse(text, &mut mark), Ok(Some(expected)), "{text}");
        }
        for text in ["1,234", "1.2.3", "1,2,3", "inf", "1e999", "0 5", "cloudy"] {
            assert!(parse(text, &mut None).is_err(), "{text}");
        }
    }
}

#[cfg(test)]
proptest::proptest! {
    #![proptest_config(crate::testing::seeded(2048))]

    #[test]
    fn short_decimals_have_the_value_that_a_full_parser_gives(text in r"[0-9](\.[0-9]{0,6})?", other in "[0-9.e/:-]{0,9}") {
        proptest::prop_assert_eq!(short_decimal(&text), text.parse().ok());
        proptest::prop_assert!(short_decimal(&other).is_none_or(|number| other.parse() == Ok(number)));
    }
}
