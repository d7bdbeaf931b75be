//! The stationary bootstrap of Politis and Romano (1994), for sums over days.

use ndarray::{Array2, ArrayView2};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

pub const SAMPLES: usize = 2000;
const SEED: u64 = 1994;
const LANES: usize = 8;
/// Block lengths come from a table of this many quantiles of the geometric distribution.
const LENGTH_QUANTILES: usize = 4096;

/// For each of the samples, the column sums of as many rows of `days` as it has, drawn in blocks.
/// All columns are resampled on the same days.
pub fn resampled_sums(days: ArrayView2<'_, f64>, mean_block_length: f64) -> Array2<f64> {
    let decay = (-1.0 / mean_block_length.max(1.0)).ln_1p();
    let lengths: [u32; LENGTH_QUANTILES] = std::array::from_fn(|quantile| {
        let level = (quantile as f64 + 0.5) / LENGTH_QUANTILES as f64;
        1 + (level.ln() / decay) as u32
    });
    let count = days.nrows();
    let mut sums = Array2::zeros((SAMPLES, days.ncols()));

    for first in (0..days.ncols()).step_by(LANES) {
        // Running sums over the days twice, so that a block, wrapped or not, is one subtraction.
        let mut running = vec![[0.0; LANES]; 2 * count + 1];
        for day in 0..2 * count {
            let value = |lane| days.get([day % count, first + lane]).unwrap_or(&0.0);
            running[day + 1] = std::array::from_fn(|lane| running[day][lane] + value(lane));
        }
        let mut generator = Xoshiro256PlusPlus::seed_from_u64(SEED);
        for mut sample in sums.rows_mut() {
            let (mut totals, mut left) = ([0.0; LANES], count);
            while left > 0 {
                let bits = generator.next_u64();
                let start = (((bits >> 32) * count as u64) >> 32) as usize;
                let length = (lengths[bits as usize % LENGTH_QUANTILES] as usize).min(left);
                let (before, after) = (&running[start], &running[start + length]);
                for lane in 0..LANES {
                    totals[lane] += after[lane] - before[lane];
                }
                left -= length;
            }
            sample.iter_mut().skip(first).zip(totals).for_each(|(sum, total)| *sum = total);
        }
    }
    sums
}

/// The central 95 % of a statistic's bootstrap values. `None` if any is undefined.
pub fn percentile_interval(values: impl Iterator<Item = f64>) -> Option<[f64; 2]> {
    let mut values: Vec<f64> = values.collect();
    let tail = values.len() / 40;
    let defined = !values.is_empty() && values.iter().all(|value| value.is_finite());
    defined.then(|| {
        [tail, values.len() - 1 - tail]
            .map(|rank| *values.select_nth_unstable_by(rank, f64::total_cmp).1)
    })
}
