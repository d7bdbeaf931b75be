//! One network of the committee, trained by AdamW with dropout.

use rand::{Rng, RngExt, SeedableRng, seq::SliceRandom};
use rand_xoshiro::Xoshiro256PlusPlus;
use serde::{Deserialize, Serialize};

use super::{
    examples::{Examples, Standardizer},
    ingredients::{Ingredient, Ingredients},
    stations::Neighbours,
};
use crate::{
    domain::{OKTAS, Okta},
    methods::kernels::{
        Level,
        dense::{Case, LINEAR_UNITS, Weights},
    },
};

const EMBEDDING: usize = 6;
/// As many epochs as make this many cases, within these bounds: large data need few passes.
const CASES_TO_SEE: usize = 400_000;
const EPOCHS: [usize; 2] = [5, 24];
const REFIT_EPOCHS: usize = 3;
const BATCH: usize = 128;
const LEARNING_RATE: f32 = 5e-3;
/// Weight decay forgets over this many epochs, so that it eases as the data grow.
const MEMORY_EPOCHS: f32 = 14.0;
const EMBEDDING_RATE: f32 = 0.02;
/// The precision of an embedding's normal prior. It keeps a short history from counting for much.
const EMBEDDING_PRECISION: f32 = 4.0;

pub type Embedding = [f32; EMBEDDING];

#[derive(Clone, Serialize, Deserialize)]
pub struct Network {
    pub weights: Weights,
    pub embeddings: Vec<Embedding>,
}

/// A station's own embedding, and the mean of its neighbours'.
pub struct Site {
    own: Embedding,
    around: Embedding,
}

/// Lays out a network's inputs: the embeddings, the example, and a constant for the biases.
#[inline]
pub fn assemble(
    standardizer: &Standardizer,
    values: &[f32],
    lacks: Ingredients,
    site: &Site,
    inputs: &mut Vec<f32>,
) {
    inputs.clear();
    for (embedding, needs) in [(site.own, Ingredient::Station), (site.around, Ingredient::Position)]
    {
        inputs.extend(if lacks.has(needs) { Embedding::default() } else { embedding });
    }
    standardizer.extend(inputs, values, lacks);
    inputs.push(1.0);
}

impl Network {
    pub fn site(&self, station: Option<usize>, neighbours: &Neighbours) -> Site {
        let mut around = Embedding::default();
        for &(neighbour, weight) in neighbours {
            around
                .iter_mut()
                .zip(self.embeddings[neighbour])
                .for_each(|(sum, part)| *sum += weight * part);
        }
        Site { own: station.map(|index| self.embeddings[index]).unwrap_or_default(), around }
    }

    pub fn fit(
        standardizer: &Standardizer,
        samples: &[Examples],
        neighbours: &[Neighbours],
        seed: u64,
        is_abandoned: &(dyn Fn() -> bool + Sync),
    ) -> Option<Self> {
        let mut learner = Learner::new(standardizer, seed);
        let cases = samples.iter().enumerate().flat_map(|(station, examples)| {
            (0..examples.len()).map(move |index| (station as u32, index as u32))
        });
        let mut cases: Vec<(u32, u32)> = cases.collect();
        let weights = initial_weights(
            2 * EMBEDDING + standardizer.width() + 1,
            samples,
            &mut learner.generator,
        );
        let mut network = Self { weights, embeddings: vec![Embedding::default(); samples.len()] };

        let batches = cases.len().div_ceil(BATCH);
        let mut optimizer = AdamW::new(network.weights.inputs(), batches);
        let epochs = (CASES_TO_SEE / cases.len()).clamp(EPOCHS[0], EPOCHS[1]);
        for epoch in 0..epochs {
            cases.shuffle(&mut learner.generator);
            for (batch, cases) in cases.chunks(cases.len().div_ceil(batches)).enumerate() {
                crate::courtesy::give_way();
                if is_abandoned() {
                    return None;
                }
                let pace = pace(epoch * batches + batch, epochs * batches);
                for &(station, index) in cases {
                    let station = station as usize;
                    let mut site = network.site(Some(station), &neighbours[station]);
                    let gradient = Some(&mut optimizer.gradient);
                    learner.learn(
                        &network.weights,
                        &samples[station],
                        index as usize,
                        &mut site,
                        gradient,
                        pace,
                    );
                    network.embeddings[station] = site.own;
                }
                optimizer.step(&mut network.weights, cases.len(), pace);
            }
        }
        Some(network)
    }

    /// The station's embedding after further passes over `examples`, with all else held still.
    pub fn refit_embedding(
        &self,
        standardizer: &Standardizer,
        examples: &Examples,
        station: usize,
        neighbours: &Neighbours,
    ) -> Embedding {
        let mut learner = Learner::new(standardizer, station as u64);
        let mut site = self.site(Some(station), neighbours);
        let mut order: Vec<usize> = (0..REFIT_EPOCHS).flat_map(|_| 0..examples.len()).collect();
        order.shuffle(&mut learner.generator);
        for (step, &index) in order.iter().enumerate() {
            learner.learn(&self.weights, examples, index, &mut site, None, pace(step, order.len()));
        }
        site.own
    }
}

/// The share of the full learning rate: all of it for half the steps, then down to nothing.
fn pace(step: usize, steps: usize) -> f32 {
    (2.0 * (1.0 - step as f32 / steps as f32)).min(1.0)
}

/// Starts at climatology, with the first linear unit set to move probability along the oktas.
fn initial_weights(inputs: usize, samples: &[Examples], generator: &mut impl Rng) -> Weights {
    let mut counts = [0.1f32; OKTAS];
    for examples in samples {
        (0..examples.len()).for_each(|index| counts[examples.okta(index).index()] += 1.0);
    }
    let mut weights = Weights::zeros(inputs);
    let (input_rows, output_rows) = weights.0.split_at_mut(inputs);
    let bound = (3.0 / inputs as f32).sqrt();
    for row in &mut input_rows[..inputs - 1] {
        row[LINEAR_UNITS..].fill_with(|| generator.random_range(-bound..bound));
    }
    for okta in Okta::all() {
        let row = &mut output_rows[okta.index()];
        row.fill_with(|| generator.random_range(-0.1..0.1));
        row[0] = 2.0 * okta.cover() as f32 - 1.0;
        output_rows[OKTAS][okta.index()] = libm::logf(counts[okta.index()]);
    }
    weights
}

struct Learner<'a> {
    standardizer: &'a Standardizer,
    generator: Xoshiro256PlusPlus,
    level: Level,
    inputs: Vec<f32>,
}

impl<'a> Learner<'a> {
    fn new(standardizer: &'a Standardizer, seed: u64) -> Self {
        Self {
            standardizer,
            generator: SeedableRng::seed_from_u64(seed),
            level: Level::new(),
            inputs: Vec::new(),
        }
    }

    /// Takes one case with some ingredients and a quarter of the units hidden. Moves the station's
    /// embedding, and adds to the `gradient` of the weights.
    fn learn(
        &mut self,
        weights: &Weights,
        examples: &Examples,
        index: usize,
        site: &mut Site,
        gradient: Option<&mut Weights>,
        pace: f32,
    ) {
        let example = examples.get(index);
        let lacks = example.lacks
            | Ingredients::hidden_at_random(self.standardizer.predictors(), &mut self.generator);
        assemble(self.standardizer, example.values, lacks, site, &mut self.inputs);
        let bits = self.generator.next_u64();
        let bits = bits as u32 | (bits >> 32) as u32;
        let kept = std::array::from_fn(|unit| {
            if unit < LINEAR_UNITS { 1.0 } else { (bits >> unit & 1) as f32 * (4.0 / 3.0) }
        });

        let mut slopes = Embedding::default();
        let case = Case { inputs: &self.inputs, kept, okta: examples.okta(index) };
        weights.backpropagate(self.level, case, gradient, &mut slopes);
        if !lacks.has(Ingredient::Station) {
            let pull = EMBEDDING_PRECISION / examples.len() as f32;
            for (part, slope) in site.own.iter_mut().zip(slopes) {
                *part -= EMBEDDING_RATE * pace * (slope + pull * *part);
            }
        }
    }
}

struct AdamW {
    gradient: Weights,
    means: Weights,
    squares: Weights,
    /// The two decay rates raised to the number of steps taken.
    unwarmed: [f32; 2],
    decay: f32,
}

impl AdamW {
    const RATES: [f32; 2] = [0.9, 0.99];

    fn new(inputs: usize, batches: usize) -> Self {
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

    fn step(&mut self, weights: &mut Weights, cases: usize, pace: f32) {
        let [mean_rate, square_rate] = Self::RATES;
        // Kept above zero, since arithmetic on denormals is very slow.
        self.unwarmed =
            [0, 1].map(|moment| (self.unwarmed[moment] * Self::RATES[moment]).max(1e-9));
        let rate =
            LEARNING_RATE * pace * (1.0 - self.unwarmed[1]).sqrt() / (1.0 - self.unwarmed[0]);
        let bias_rows = [weights.inputs() - 1, weights.0.len() - 1];
        for (index, row) in weights.0.iter_mut().enumerate() {
            let keep = if bias_rows.contains(&index) { 1.0 } else { 1.0 - self.decay * pace };
            let (means, squares) = (&mut self.means.0[index], &mut self.squares.0[index]);
            let sums = std::mem::take(&mut self.gradient.0[index]);
            for (unit, weight) in row.iter_mut().enumerate() {
                let slope = sums[unit] / cases as f32 + 1e-15;
                means[unit] = mean_rate * means[unit] + (1.0 - mean_rate) * slope;
                squares[unit] = square_rate * squares[unit] + (1.0 - square_rate) * slope * slope;
                *weight = keep * *weight - rate * means[unit] / (squares[unit].sqrt() + 1e-8);
            }
        }
    }
}
