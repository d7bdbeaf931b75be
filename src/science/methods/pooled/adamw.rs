//! Adam with decoupled weight decay.

use crate::methods::kernels::{
    dense::{UNITS, Weights},
    vectorized,
};

const LEARNING_RATE: f32 = 5e-3;
/// Weight decay forgets over this many epochs, so that it eases as the data grow.
const MEMORY_EPOCHS: f32 = 14.0;

pub struct AdamW {
    /// Summed over a batch.
    pub gradient: Weights,
    means: Weights,
    squares: Weights,
    /// The two decay rates raised to the number of steps taken.
    unwarmed: [f32; 2],
    decay: f32,
}

impl AdamW {
    const RATES: [f32; 2] = [0.9, 0.99];

    pub fn new(inputs: usize, batches: usize) -> Self {
        let zeros = Weights::zeros(inputs);
        let decay = 1.0 / (MEMORY_EPOCHS * batches as f32);
        Self {
            gradient: zeros.clone(),
            means: zeros.clone(),
            squares: zeros,
            unwarmed: [1.0; 2],
            decay,
        }
    }

    pub fn step(&mut self, weights: &mut Weights, cases: f32, rate_factor: f32) {
        let [mean_rate, square_rate] = Self::RATES;
        // Kept above zero, since arithmetic on denormals is very slow.
        self.unwarmed =
            [0, 1].map(|moment| (self.unwarmed[moment] * Self::RATES[moment]).max(1e-9));
        let rate = LEARNING_RATE * rate_factor * (1.0 - self.unwarmed[1]).sqrt()
            / (1.0 - self.unwarmed[0]);
        let per_case = 1.0 / cases;
        let bias_rows = [weights.inputs() - 1, weights.0.len() - 1];
        vectorized(
            #[inline(always)]
            || {
                for (index, row) in weights.0.iter_mut().enumerate() {
                    let keep = if bias_rows.contains(&index) {
                        1.0
                    } else {
                        1.0 - self.decay * rate_factor
                    };
                    let (means, squares) = (&mut self.means.0[index], &mut self.squares.0[index]);
                    // Copies, which the compiler knows not to overlap.
                    let (sums, mut moved) = (self.gradient.0[index], (*row, *means, *squares));
                    for unit in 0..UNITS {
                        let slope = sums[unit] * per_case + 1e-15;
                        let (weight, mean, square) =
                            (&mut moved.0[unit], &mut moved.1[unit], &mut moved.2[unit]);
                        *mean = mean_rate * *mean + (1.0 - mean_rate) * slope;
                        *square = square_rate * *square + (1.0 - square_rate) * slope * slope;
                        *weight = keep * *weight - rate * *mean / (square.sqrt() + 1e-8);
                    }
                    (*row, *means, *squares) = moved;
                }
            },
        );
    }
}
