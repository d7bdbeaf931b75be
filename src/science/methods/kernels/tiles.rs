//! Dense arithmetic on tiles: one variable's values for a run of cases, one case to a lane.

use fearless_simd::prelude::*;

use super::math::{Lanes, Real};

/// Enough independent vectors to hide the latency of a multiply-add, few enough for registers.
pub const VECTORS: usize = 8;

pub type Tile<V> = [V; VECTORS];

#[inline(always)]
pub fn filled<S: Simd, V: Lanes<S>>(simd: S, value: f64) -> Tile<V> {
    [V::constant(simd, value); VECTORS]
}

/// Cases in blocks of one tile per variable. The last block is padded with zeros.
pub struct Blocks<V> {
    tiles: Vec<Tile<V>>,
    variables: usize,
}

impl<V> Blocks<V> {
    #[inline(always)]
    pub fn new<S: Simd>(
        simd: S,
        variables: usize,
        cases: usize,
        value: impl Fn(usize, usize) -> f64,
    ) -> Self
    where
        V: Lanes<S>,
    {
        let block_cases = VECTORS * V::LEN;
        let mut tiles = vec![filled::<S, V>(simd, 0.0); variables * cases.div_ceil(block_cases)];
        for (block, tiles) in tiles.chunks_exact_mut(variables).enumerate() {
            let first = block * block_cases;
            for (variable, tile) in tiles.iter_mut().enumerate() {
                for offset in 0..block_cases.min(cases - first) {
                    tile[offset / V::LEN].as_mut_slice()[offset % V::LEN] =
                        Real::from_f64(value(variable, first + offset));
                }
            }
        }
        Self { tiles, variables }
    }

    #[inline(always)]
    pub fn iter(&self) -> std::slice::ChunksExact<'_, Tile<V>> {
        self.tiles.chunks_exact(self.variables)
    }
}

/// `outputs[o] = Σᵢ weights[o × strides[0] + i × strides[1]] × inputs[i]`.
#[inline(always)]
pub fn combine<S: Simd, V: Lanes<S>>(
    simd: S,
    weights: &[V::Element],
    strides: [usize; 2],
    inputs: &[Tile<V>],
    outputs: &mut [Tile<V>],
) {
    let (pairs, rest) = if has_many_registers::<S>() {
        outputs.as_chunks_mut::<2>()
    } else {
        (Default::default(), outputs)
    };
    for (pair, outputs) in pairs.iter_mut().enumerate() {
        *outputs = combinations(simd, &weights[2 * pair * strides[0]..], strides, inputs);
    }
    for (o, output) in (2 * pairs.len()..).zip(rest) {
        [*output] = combinations(simd, &weights[o * strides[0]..], strides, inputs);
    }
}

/// With 32 vector registers, two tiles at once fit, which halves the loads.
#[inline(always)]
fn has_many_registers<S: Simd>() -> bool {
    S::f32s::LEN == 16 || cfg!(target_arch = "aarch64")
}

#[inline(always)]
fn combinations<S: Simd, V: Lanes<S>, const N: usize>(
    simd: S,
    weights: &[V::Element],
    [output_stride, input_stride]: [usize; 2],
    inputs: &[Tile<V>],
) -> [Tile<V>; N] {
    let mut sums = [filled::<S, V>(simd, 0.0); N];
    for (i, input) in inputs.iter().enumerate() {
        for (o, sums) in sums.iter_mut().enumerate() {
            let weight = V::splat(simd, weights[o * output_stride + i * input_stride]);
            for v in 0..VECTORS {
                sums[v] = input[v].mul_add(weight, sums[v]);
            }
        }
    }
    sums
}

/// `sums[i × rights + j] += lefts[i] · rights[j]`, still spread over the lanes.
#[inline(always)]
pub fn add_all_products<S: Simd, V: Lanes<S>>(
    lefts: &[Tile<V>],
    rights: &[Tile<V>],
    sums: &mut [V],
) {
    let (pairs, rest) = lefts.as_chunks::<2>();
    let (pair_sums, rest_sums) = sums.split_at_mut(2 * pairs.len() * rights.len());
    // As much of two tiles as stays in registers.
    let part = if has_many_registers::<S>() { VECTORS } else { VECTORS / 2 };
    for (&[first, second], sums) in pairs.iter().zip(pair_sums.chunks_exact_mut(2 * rights.len())) {
        let (first_sums, second_sums) = sums.split_at_mut(rights.len());
        for start in (0..VECTORS).step_by(part) {
            for ((right, first_sum), second_sum) in
                rights.iter().zip(&mut *first_sums).zip(&mut *second_sums)
            {
                let mut sums = (*first_sum, *second_sum);
                for v in start..start + part {
                    sums =
                        (first[v].mul_add(right[v], sums.0), second[v].mul_add(right[v], sums.1));
                }
                (*first_sum, *second_sum) = sums;
            }
        }
    }
    for (left, sums) in rest.iter().zip(rest_sums.chunks_exact_mut(rights.len())) {
        add_products(*left, rights, sums);
    }
}

#[inline(always)]
fn dot<S: Simd, V: Lanes<S>>(left: &Tile<V>, right: &Tile<V>, mut sum: V) -> V {
    for v in 0..VECTORS {
        sum = left[v].mul_add(right[v], sum);
    }
    sum
}

/// `sums[j] += left · rights[j]`, still spread over the lanes.
#[inline(always)]
pub fn add_products<S: Simd, V: Lanes<S>>(left: Tile<V>, rights: &[Tile<V>], sums: &mut [V]) {
    for (right, sum) in rights.iter().zip(sums) {
        *sum = dot(&left, right, *sum);
    }
}

#[inline(always)]
pub fn product<S: Simd, V: Lanes<S>>(mut left: Tile<V>, right: &Tile<V>) -> Tile<V> {
    for v in 0..VECTORS {
        left[v] *= right[v];
    }
    left
}

#[inline(always)]
pub fn difference<S: Simd, V: Lanes<S>>(mut left: Tile<V>, right: &Tile<V>) -> Tile<V> {
    for v in 0..VECTORS {
        left[v] -= right[v];
    }
    left
}

/// Turns logits into probabilities and returns the summed cross-entropy against one-hot `targets`.
/// Where `present` is 0 the case is padding, and its probabilities and loss are zero.
#[inline(always)]
pub fn softmax_loss<S: Simd, V: Lanes<S>>(
    simd: S,
    logits: &mut [Tile<V>],
    targets: &[Tile<V>],
    present: &Tile<V>,
) -> f64 {
    let (zero, one) = (V::constant(simd, 0.0), V::constant(simd, 1.0));
    let mut largest = logits[0];
    for logit in &logits[1..] {
        for v in 0..VECTORS {
            largest[v] = largest[v].max(logit[v]);
        }
    }
    let (mut totals, mut observed) = ([zero; VECTORS], zero);
    for (logit, target) in logits.iter_mut().zip(targets) {
        for v in 0..VECTORS {
            let shifted = logit[v] - largest[v];
            observed = shifted.mul_add(target[v], observed);
            logit[v] = shifted.exp(simd);
            totals[v] += logit[v];
        }
    }
    // Each total lies between 1 and 9, so a product of them is safe and saves most logarithms.
    let mut normalizers = one;
    for v in 0..VECTORS {
        normalizers *= (totals[v] - one).mul_add(present[v], one);
        totals[v] = present[v] / totals[v];
    }
    for logit in logits {
        *logit = product(*logit, &totals);
    }
    let all_normalizers: f64 = normalizers.as_slice().iter().map(|&lane| lane.into()).product();
    all_normalizers.ln() - observed.total()
}
