//! Keeps text from running as a formula when a CSV is opened in a spreadsheet.

use std::borrow::Cow;

fn looks_like_formula(text: &str) -> bool {
    text.trim_start_matches('\'').starts_with(['=', '+', '-', '@'])
}

/// Puts an apostrophe before text that a spreadsheet would evaluate.
pub fn as_text(text: &str) -> Cow<'_, str> {
    if looks_like_formula(text) { format!("'{text}").into() } else { text.into() }
}

/// Undoes [`as_text`], and the `="07015"` by which people keep leading zeros.
#[inline]
pub(super) fn from_cell(cell: &str) -> &str {
    if !matches!(cell.as_bytes().first(), Some(b'\'' | b'=')) {
        return cell;
    }
    let protected = cell.strip_prefix('\'').filter(|text| looks_like_formula(text));
    protected.or_else(|| cell.strip_prefix("=\"")?.strip_suffix('"')).unwrap_or(cell)
}

#[cfg(test)]
proptest::proptest! {
    #![proptest_config(crate::testing::seeded(256))]

    #[test]
    fn protected_text_reads_back(text in "['=+@\"a1-]{0,6}") {
        let cell = as_text(&text);
        proptest::prop_assert!(!cell.starts_with(['=', '+', '-', '@']));
        proptest::prop_assert_eq!(from_cell(&cell), &text);
    }
}
