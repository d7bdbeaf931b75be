//! Fills in a block's inputs, where each case may lack others. It has no branch, since training
//! hides feature groups at random.

use fearless_simd::{f32x8, mask32x8, prelude::*, u32x8};
use fearless_simd_macros::simd;

use super::{
    Level, dispatch,
    tape::{BLOCK, PerCase},
};

/// A set of 64 bits, in halves: SSE2 cannot compare 64 bits.
pub type Bits = [u32; 2];

/// An input is absent from a case whose `absent` bits overlap those that it `needs`. The first
/// `inputs` become the `values`, or zero where absent. The others are marks: one where absent, and
/// else zero.
pub fn fill(
    level: Level,
    inputs: &mut [PerCase],
    values: &[PerCase],
    needs: &[Bits],
    absent: &[Bits; BLOCK],
) {
    dispatch!(level, simd => fill_with(simd, inputs, values, needs, absent));
}

#[simd]
fn fill_with<S: Simd>(
    simd: S,
    inputs: &mut [PerCase],
    values: &[PerCase],
    needs: &[Bits],
    absent: &[Bits; BLOCK],
) {
    let (first, second) = absent.as_flattened().split_at(BLOCK);
    let absent = u32x8::from_slice(simd, first).deinterleave(u32x8::from_slice(simd, second));
    let (zero, one) = (f32x8::splat(simd, 0.0), f32x8::splat(simd, 1.0));
    let (inputs, marks) = inputs.split_at_mut(values.len());
    for ((input, value), needs) in inputs.iter_mut().zip(values).zip(needs) {
        is_present(needs, absent)
            .select(f32x8::load_array_ref(simd, value), zero)
            .store_array(input);
    }
    for (mark, needs) in marks.iter_mut().zip(&needs[values.len()..]) {
        is_present(needs, absent).select(zero, one).store_array(mark);
    }
}

#[inline(always)]
fn is_present<S: Simd>(needs: &Bits, absent: (u32x8<S>, u32x8<S>)) -> mask32x8<S> {
    ((absent.0 & needs[0]) | (absent.1 & needs[1])).simd_eq(0)
}
