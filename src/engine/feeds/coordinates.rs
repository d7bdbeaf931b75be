//! A position as people type it.

use oktacast_formats::{Fault, excerpt};
use oktacast_science::domain::Position;

/// Degrees with a sign or a hemisphere, such as `44.84,-0.53` or `44.84N 0.53W`. `None` if the text is
/// more like a station's id or name.
pub fn parse(text: &str) -> Result<Option<Position>, Box<Fault>> {
    let plain = text.replace('−', "-").replace('°', " ").to_uppercase();
    let spaced =
        "NSEW".chars().fold(plain.clone(), |all, side| all.replace(side, &format!(" {side} ")));
    let words = spaced
        .split(|c: char| c.is_whitespace() || ",;".contains(c))
        .filter(|word| !word.is_empty());
    let (sides, numbers): (Vec<&str>, Vec<&str>) =
        words.partition(|word| ["N", "S", "E", "W"].contains(word));
    let Ok(numbers) = numbers.iter().map(|word| word.parse()).collect::<Result<Vec<f64>, _>>()
    else {
        return Ok(None);
    };
    // `44.84N-0.53W` is the id of a followed place, and `12N34` may be a station's.
    if numbers.len() < 2 || (!sides.is_empty() && (sides.len() != 2 || plain.contains('-'))) {
        return Ok(None);
    }
    let signed = |side: &str, degrees: f64| if "SW".contains(side) { -degrees } else { degrees };
    let degrees = match (&numbers[..], &sides[..]) {
        (&[north, east], []) => Some((north, east)),
        (&[north, east], &[first @ ("N" | "S"), second @ ("E" | "W")])
        | (&[east, north], &[second @ ("E" | "W"), first @ ("N" | "S")]) => {
            Some((signed(first, north), signed(second, east)))
        }
        _ => None,
    };
    match degrees {
        Some((latitude, east)) if latitude.abs() <= 90.0 && (-180.0..=360.0).contains(&east) => {
            Ok(Some(Position {
                latitude,
                longitude: if east > 180.0 { east - 360.0 } else { east },
            }))
        }
        _ => {
            let hint = "give degrees with a decimal point, like 44.84,-0.53 or 44.84N 0.53W";
            Err(Fault::new(format!("`{}` is no latitude and longitude", excerpt(text)), hint)
                .in_field("place"))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_position_is_told_from_a_name_and_from_a_mistake() {
        for text in [
            "44.84,-0.53",
            "44.84N 0.53W",
            "44.84° n, 0.53° w",
            "N44.84 W0.53",
            "0.53W44.84N",
            "44.84;−0.53",
        ] {
            assert_eq!(
                parse(text).unwrap(),
                Some(Position { latitude: 44.84, longitude: -0.53 }),
                "{text}"
            );
        }
        assert_eq!(
            parse("33.9S 18.4E").unwrap(),
            Some(Position { latitude: -33.9, longitude: 18.4 })
        );
        for name in ["LFBD", "07510", "New York", "44.84N-0.53W", "12N34", "SEWN"] {
            assert_eq!(parse(name).unwrap(), None, "{name}");
        }
        for mistake in ["95N 0E", "44N 1S", "44,84 0,53", "44 50 N 0 32 W"] {
            assert!(parse(mistake).is_err(), "{mistake}");
        }
    }
}
