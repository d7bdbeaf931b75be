//! `exp` and `tanh` on whole vectors, in single or double precision.

use fearless_simd::{SimdFloatElement, prelude::*};

/// A floating-point type and the constants of its functions.
pub trait Real: SimdFloatElement + Into<f64> {
    const MANTISSA_BITS: u32;
    const EXPONENT_BIAS: f64;
    /// Arguments are clamped to ± this, which keeps products of results clear of denormals.
    const EXP_LIMIT: f64;
    /// Taylor coefficients for full precision on ±ln(2)/2, highest power first.
    const EXP_SERIES: &[f64];
    /// Beyond this, `tanh` is ±1 to the precision of its fraction.
    const TANH_LIMIT: f64;
    const TANH_FRACTION: &[[f64; 2]];

    fn from_f64(value: f64) -> Self;
}

const INVERSE_FACTORIALS: [f64; 12] = {
    let mut series = [1.0; 12];
    let mut power = 1;
    while power < 12 {
        series[11 - power] = series[12 - power] / power as f64;
        power += 1;
    }
    series
};

/// The numerator and denominator of tanh(x) / x as polynomials in x², highest power first: Lambert's continued
/// fraction 1 / (1 + x² / (3 + x² / (5 + …))), cut off after 2 N − 1 terms.
const fn lambert<const N: usize>() -> [[f64; 2]; N] {
    let (mut earlier, mut last) = ([[0.0; 2]; N], [[0.0; 2]; N]);
    (earlier[N - 1], last[N - 1]) = ([0.0, 1.0], [1.0, 1.0]);
    let mut term = 2;
    while term < 2 * N {
        let (mut next, mut at) = (last, 0);
        while at < 2 * N - 2 {
            let scale = ((2 * term - 1) * if term == 2 { 1 } else { 2 * term - 3 }) as f64;
            next[at / 2][at % 2] += earlier[at / 2 + 1][at % 2] / scale;
            at += 1;
        }
        (earlier, last, term) = (last, next, term + 1);
    }
    last
}

impl Real for f32 {
    const MANTISSA_BITS: u32 = 23;
    const EXPONENT_BIAS: f64 = 127.0;
    const EXP_LIMIT: f64 = 30.0;
    const EXP_SERIES: &[f64] = INVERSE_FACTORIALS.split_at(5).1;
    const TANH_LIMIT: f64 = 6.3;
    const TANH_FRACTION: &[[f64; 2]] = &lambert::<5>();

    #[inline(always)]
    fn from_f64(value: f64) -> Self {
        value as f32
    }
}

impl Real for f64 {
    const MANTISSA_BITS: u32 = 52;
    const EXPONENT_BIAS: f64 = 1023.0;
    const EXP_LIMIT: f64 = 200.0;
    const EXP_SERIES: &[f64] = &INVERSE_FACTORIALS;
    const TANH_LIMIT: f64 = 18.0;
    const TANH_FRACTION: &[[f64; 2]] = &lambert::<15>();

    #[inline(always)]
    fn from_f64(value: f64) -> Self {
        value
    }
}

/// A vector of [`Real`] lanes.
pub trait Lanes<S: Simd>: SimdFloat<S, Element: Real> {
    #[inline(always)]
    fn constant(simd: S, value: f64) -> Self {
        Self::splat(simd, Real::from_f64(value))
    }

    #[inline(always)]
    fn exp(self, simd: S) -> Self {
        let limit = Self::constant(simd, Self::Element::EXP_LIMIT);
        let x = self.max(-limit).min(limit);
        // Adding 1.5 × 2^mantissa rounds x / ln 2 to an integer n and leaves n + bias in the low
        // bits, from where a shift makes it the exponent of 2^n.
        let rounder = 1.5 * (1u64 << Self::Element::MANTISSA_BITS) as f64;
        let rounder = Self::constant(simd, rounder + Self::Element::EXPONENT_BIAS);
        let shifted = x.mul_add(Self::constant(simd, std::f64::consts::LOG2_E), rounder);
        let rest = (shifted - rounder).mul_add(Self::constant(simd, -std::f64::consts::LN_2), x);
        let mut series = Self::constant(simd, Self::Element::EXP_SERIES[0]);
        for &coefficient in &Self::Element::EXP_SERIES[1..] {
            series = series.mul_add(rest, Self::constant(simd, coefficient));
        }
        series * Self::from_bits(shifted.to_bits() << Self::Element::MANTISSA_BITS)
    }

    #[inline(always)]
    fn tanh(self, simd: S) -> Self {
        let (limit, terms) =
            (Self::constant(simd, Self::Element::TANH_LIMIT), Self::Element::TANH_FRACTION);
        let x = self.max(-limit).min(limit);
        let (mut above, mut below) =
            (Self::constant(simd, terms[0][0]), Self::constant(simd, terms[0][1]));
        for &[numerator, denominator] in &terms[1..] {
            above = above.mul_add(x * x, Self::constant(simd, numerator));
            below = below.mul_add(x * x, Self::constant(simd, denominator));
        }
        x * above / below
    }

    #[inline(always)]
    fn total(self) -> f64 {
        self.reduce_sum().into()
    }
}

impl<S: Simd, V: SimdFloat<S, Element: Real>> Lanes<S> for V {}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::methods::kernels::{Level, dispatch};

    fn worst_errors<S: Simd, V: Lanes<S>>(simd: S) -> (f64, f64) {
        (-1000..1000).fold((0.0, 0.0), |(exp, tanh), step| {
            let x = V::constant(simd, f64::from(step) / 64.0);
            let first = |lanes: V| -> f64 { lanes.as_slice()[0].into() };
            (
                (first(x.exp(simd)) / first(x).exp() - 1.0).abs().max(exp),
                (first(x.tanh(simd)) - first(x).tanh()).abs().max(tanh),
            )
        })
    }

    fn check_both_precisions<S: Simd>(simd: S) {
        let (exp, tanh) = worst_errors::<S, S::f32s>(simd);
        assert!(exp < 1e-6 && tanh < 1e-5, "f32: {exp:e}, {tanh:e}");
        let (exp, tanh) = worst_errors::<S, S::f64s>(simd);
        assert!(exp < 2e-14 && tanh < 1e-13, "f64: {exp:e}, {tanh:e}");
    }

    #[test]
    fn exp_and_tanh_agree_with_the_standard_library() {
        for level in [Level::new(), Level::baseline()] {
            dispatch!(level, simd => check_both_precisions(simd));
        }
    }
}
