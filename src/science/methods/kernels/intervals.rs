//! Which of many numbers lie in an interval, as bits.

use fearless_simd::{f64x8, prelude::*};
use fearless_simd_macros::simd;

use super::{Level, dispatch};

/// A bit for each number, 64 to a word, that is set if it is above `below` and at most `top`.
pub fn bits_within(numbers: &[f64], interval: [f64; 2]) -> Vec<u64> {
    dispatch!(Level::new(), simd => compare(simd, numbers, interval))
}

#[simd]
fn compare<S: Simd>(simd: S, numbers: &[f64], [below, top]: [f64; 2]) -> Vec<u64> {
    let (low, high) = (f64x8::splat(simd, below), f64x8::splat(simd, top));
    let (mut words, (vectors, rest)) =
        (vec![0; numbers.len().div_ceil(64)], numbers.as_chunks::<8>());
    for (word, vectors) in words.iter_mut().zip(vectors.chunks(8)) {
        let mut bits = 0;
        for (at, vector) in vectors.iter().enumerate() {
            let vector = f64x8::from_slice(simd, vector);
            bits |= (vector.simd_gt(low) & vector.simd_le(high)).to_bitmask() << (8 * at);
        }
        *word = bits;
    }
    for (at, &number) in (8 * vectors.len()..).zip(rest) {
        words[at / 64] |= u64::from(below < number && number <= top) << (at % 64);
    }
    words
}
