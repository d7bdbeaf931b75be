//! Which of two observations of one station, time and kind is kept, within one upload.
//!
//! The higher [`Rank`] is. An observation without a rank neither outranks another nor is outranked.

use super::record::Rank;

/// Those of some rival observations that no other of them outranks.
pub(crate) fn not_outranked<T>(
    rivals: &[T],
    rank: impl Fn(&T) -> Option<Rank>,
) -> impl Iterator<Item = &T> {
    let highest = rivals.iter().filter_map(&rank).max();
    rivals.iter().filter(move |rival| rank(rival).is_none_or(|own| Some(own) == highest))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_missing_rank_ties() {
        let kept = not_outranked(&[Some(1), None, Some(2)], |&rank| rank);
        assert_eq!(Vec::from_iter(kept.copied()), [None, Some(2)]);
    }
}
