//! Moves between lanes, for which AVX2 has quicker instructions than the portable operations compile to.

use fearless_simd::{f32x8, i32x8, prelude::*};

/// The columns of eight rows.
#[inline(always)]
pub fn transposed<'a, S: Simd>(simd: S, row: impl Fn(usize) -> &'a [i32; 8]) -> [i32x8<S>; 8] {
    #[cfg(target_arch = "x86_64")]
    if let Some(avx2) = simd.level().as_avx2() {
        let pair = |at: usize, first: usize| {
            let part = |at| fearless_simd::i32x4::from_slice(simd, &row(at)[first..][..4]);
            part(at).combine(part(at + 4)).into()
        };
        let [a, b, c, d] =
            x86::transposed_halves(avx2, [pair(0, 0), pair(1, 0), pair(2, 0), pair(3, 0)]);
        let [e, f, g, h] =
            x86::transposed_halves(avx2, [pair(0, 4), pair(1, 4), pair(2, 4), pair(3, 4)]);
        let back = |lanes| i32x8::simd_from(simd, lanes);
        return [back(a), back(b), back(c), back(d), back(e), back(f), back(g), back(h)];
    }
    let row = |at| i32x8::load_array_ref(simd, row(at));
    riffled(riffled(riffled([row(0), row(1), row(2), row(3), row(4), row(5), row(6), row(7)])))
}

#[inline(always)]
fn riffled<S: Simd>([a, b, c, d, e, f, g, h]: [i32x8<S>; 8]) -> [i32x8<S>; 8] {
    let [(a, b), (c, d), (e, f), (g, h)] =
        [a.interleave(e), b.interleave(f), c.interleave(g), d.interleave(h)];
    [a, b, c, d, e, f, g, h]
}

/// The values of `table` that the last three bits of each lane name.
#[inline(always)]
pub fn looked_up<S: Simd>(simd: S, table: f32x8<S>, places: i32x8<S>) -> f32x8<S> {
    #[cfg(target_arch = "x86_64")]
    if let Some(avx2) = simd.level().as_avx2() {
        return x86::looked_up(avx2, table.into(), places.into()).simd_into(simd);
    }
    f32x8::from_fn(simd, |lane| table[places[lane] as usize % 8])
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::x86_64::*;

    fearless_simd::kernel!(
        #[inline(always)]
        pub fn transposed_halves(avx2: Avx2, rows: [__m256i; 4]) -> [__m256i; 4] {
            let [a, b, c, d] = rows;
            let (ab_low, ab_high) = (_mm256_unpacklo_epi32(a, b), _mm256_unpackhi_epi32(a, b));
            let (cd_low, cd_high) = (_mm256_unpacklo_epi32(c, d), _mm256_unpackhi_epi32(c, d));
            [
                _mm256_unpacklo_epi64(ab_low, cd_low),
                _mm256_unpackhi_epi64(ab_low, cd_low),
                _mm256_unpacklo_epi64(ab_high, cd_high),
                _mm256_unpackhi_epi64(ab_high, cd_high),
            ]
        }
    );

    fearless_simd::kernel!(
        #[inline(always)]
        pub fn looked_up(avx2: Avx2, table: __m256, places: __m256i) -> __m256 {
            _mm256_permutevar8x32_ps(table, places)
        }
    );
}
