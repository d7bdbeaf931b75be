//! Lengths of time as pandas, Python, DuckDB and ISO 8601 spell them.

/// The seconds in a unit, by any of its names.
pub fn unit_seconds(name: &str) -> Option<f64> {
    let name = name.to_ascii_lowercase();
    Some(match name.strip_suffix('s').filter(|stem| stem.len() > 1).unwrap_or(&name) {
        "d" | "day" => 86_400.0,
        "h" | "hr" | "hour" => 3600.0,
        "min" | "minute" => 60.0,
        "s" | "sec" | "second" => 1.0,
        "ms" | "millisecond" => 1e-3,
        "us" | "microsecond" => 1e-6,
        "ns" | "nanosecond" => 1e-9,
        _ => return None,
    })
}

/// The seconds of a text such as `4 days`, `1 day, 6:00:00`, `96:00`, `6h` or `P4DT0H0M0S`.
/// `None` for anything else, a bare number too.
pub fn seconds(text: &str) -> Option<f64> {
    let is_iso = text.starts_with(['P', 'p']);
    let (mut rest, mut total, mut in_clock_part) = (&text[usize::from(is_iso)..], None, !is_iso);
    loop {
        let trimmed = rest.trim_start_matches([' ', ',', '+', 'T', 't']);
        in_clock_part |= rest[..rest.len() - trimmed.len()].contains(['T', 't']);
        if trimmed.is_empty() {
            return total;
        }
        let (number, after) = trimmed.split_at(
            trimmed
                .find(|c: char| !c.is_ascii_digit() && c != '.' && c != ':')
                .unwrap_or(trimmed.len()),
        );
        let after = after.trim_start();
        let letters = if is_iso {
            1
        } else {
            after.find(|c: char| !c.is_ascii_alphabetic()).unwrap_or(after.len())
        };
        let unit;
        (unit, rest) = after.split_at_checked(letters)?;
        *total.get_or_insert(0.0) += match unit {
            "" if number.contains(':') => clock(number)?,
            "M" | "m" if in_clock_part => number.parse::<f64>().ok()? * 60.0,
            _ => number.parse::<f64>().ok()? * unit_seconds(unit)?,
        };
    }
}

fn clock(text: &str) -> Option<f64> {
    let parts: Vec<f64> = text.split(':').map(|part| part.parse().ok()).collect::<Option<_>>()?;
    let is_clock = parts.len() <= 3 && parts[1..].iter().all(|&part| part < 60.0);
    is_clock.then(|| parts.iter().zip([3600.0, 60.0, 1.0]).map(|(part, unit)| part * unit).sum())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(64))]

        #[test]
        fn every_spelling_gives_the_same_length(days in 0..100u32, hours in 0..24u32) {
            let all = 24 * days + hours;
            let spellings = [
                format!("{days} days {hours:02}:00:00"),
                format!("{days} days +{hours:02}:00:00.000000"),
                format!("{days} day, {hours}:00:00"),
                format!("{all}:00"),
                format!("{all} Hours"),
                format!("{days}d {hours}h"),
                format!("P{days}DT{hours}H0M0S"),
                format!("PT{}M", 60 * all),
            ];
            for text in spellings {
                prop_assert_eq!(seconds(&text), Some(3600.0 * f64::from(all)), "{}", text);
            }
        }

        #[test]
        fn no_text_upsets_it(text in "[0-9PTDHM:., +é-]{0,12}") {
            prop_assert!(seconds(&text).is_none_or(|seconds| seconds >= 0.0));
        }
    }

    #[test]
    fn numbers_months_and_negative_lengths_are_none() {
        for text in ["", "24", "P1M", "1 month", "-1 days +18:00:00", "1:75", "P"] {
            assert_eq!(seconds(text), None, "{text}");
        }
    }
}
