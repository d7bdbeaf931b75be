use std::ops::Range;

/// A set of cases as bits, so that splitting a tree node costs one AND per 64 cases.
#[derive(Clone, Debug)]
pub struct CaseSet(Vec<u64>);

impl CaseSet {
    /// The cases of `range`, out of `cases` in all.
    pub fn of(range: Range<usize>, cases: usize) -> Self {
        let mut words = vec![0; cases.div_ceil(64)];
        range.for_each(|case| words[case / 64] |= 1 << (case % 64));
        Self(words)
    }

    #[inline(always)]
    pub fn words(&self) -> &[u64] {
        &self.0
    }

    #[inline(always)]
    pub fn words_mut(&mut self) -> &mut [u64] {
        &mut self.0
    }

    /// Becomes the part of `parent` inside the bits of `side`, or else the part outside them.
    #[inline(always)]
    pub fn set_to_part(&mut self, parent: &Self, side: &[u64], inside: bool) {
        let flip = if inside { 0 } else { u64::MAX };
        for ((own, parent), side) in self.0.iter_mut().zip(&parent.0).zip(side) {
            *own = parent & (side ^ flip);
        }
    }

    /// Takes in the part of `parent` outside the bits of `side`.
    #[inline(always)]
    pub fn add_outside(&mut self, parent: &Self, side: &[u64]) {
        for ((own, parent), side) in self.0.iter_mut().zip(&parent.0).zip(side) {
            *own |= parent & !side;
        }
    }

    #[inline(always)]
    pub fn count_shared(&self, other: &Self) -> u32 {
        self.0.iter().zip(&other.0).map(|(own, other)| (own & other).count_ones()).sum()
    }

    #[inline(always)]
    pub fn for_each(&self, mut visit: impl FnMut(usize)) {
        for (index, mut word) in self.0.iter().copied().enumerate() {
            while word != 0 {
                visit(64 * index + word.trailing_zeros() as usize);
                word &= word - 1;
            }
        }
    }
}
