//! Which of two observations of one station and time is kept, within one upload.
//!
//! Total cloud cover outranks METAR, and within a kind the higher [`Rank`] does. An observation
//! without a rank neither outranks another of its kind nor is outranked by one.

use oktacast_science::domain::OktaKind;

use super::record::Rank;

/// The rule as a range of numbers, so that SQL can apply it to a whole upload by comparing them.
/// An observation is outranked by one whose range lies wholly above its own.
#[derive(Clone, Copy, Debug)]
pub struct Precedence {
    pub lowest: i32,
    pub highest: i32,
}

impl Precedence {
    pub fn of(kind: OktaKind, rank: Option<Rank>) -> Self {
        let of_kind = match kind {
            OktaKind::Metar => 0,
            OktaKind::Total | OktaKind::Sensor | OktaKind::Sunlight => 1 << Rank::BITS,
        };
        let [lowest, highest] =
            [Rank::MIN, Rank::MAX].map(|limit| of_kind + i32::from(rank.unwrap_or(limit)));
        Self { lowest, highest }
    }

    /// Those of some observations of one station and time that no other of them outranks.
    pub(crate) fn not_outranked<T>(
        rivals: &[T],
        of: impl Fn(&T) -> Self,
    ) -> impl Iterator<Item = &T> {
        let needed = rivals.iter().map(|rival| of(rival).lowest).max();
        rivals.iter().filter(move |rival| Some(of(rival).highest) >= needed)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_kind_counts_first_and_a_missing_rank_ties() {
        use OktaKind::{Metar, Total};
        let kept = |rivals: &[(OktaKind, Option<Rank>)]| {
            Vec::from_iter(
                Precedence::not_outranked(rivals, |&(kind, rank)| Precedence::of(kind, rank))
                    .copied(),
            )
        };
        assert_eq!(
            kept(&[(Metar, Some(Rank::MAX)), (Total, Some(Rank::MIN))]),
            [(Total, Some(Rank::MIN))]
        );
        assert_eq!(kept(&[(Metar, None), (Total, None)]), [(Total, None)]);
        assert_eq!(
            kept(&[(Metar, Some(1)), (Metar, None), (Metar, Some(2))]),
            [(Metar, None), (Metar, Some(2))]
        );
    }
}
