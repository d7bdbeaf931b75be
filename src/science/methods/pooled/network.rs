//! One network of the committee, trained by AdamW with dropout.

use rand::{Rng, RngExt, seq::SliceRandom};
use serde::{Deserialize, Serialize};

use super::{
    adamw::AdamW,
    examples::{Examples, Standardizer},
    learner::{BATCH, BatchExample, Learner},
    stations::Neighbours,
};
use crate::{
    domain::{OKTAS, Okta},
    methods::kernels::{
        dense::{LINEAR_UNITS, Weights},
        tape::STEERED,
    },
};

pub const EMBEDDING: usize = STEERED;
/// As many epochs as make this many cases, within these bounds: large data need few passes.
const CASES_TO_SEE: usize = 400_000;
const EPOCHS: [usize; 2] = [5, 24];
const REFIT_EPOCHS: usize = 3;

pub type Embedding = [f32; EMBEDDING];

#[derive(Clone, Serialize, Deserialize)]
pub struct Network {
    pub weights: Weights,
    pub embeddings: Vec<Embedding>,
}

/// A station's own embedding, and the mean of its neighbours'.
pub struct Embeddings {
    pub(super) own: Embedding,
    pub(super) around: Embedding,
}

impl Network {
    pub(crate) fn embeddings_at(
        &self,
        station: Option<usize>,
        neighbours: &Neighbours,
    ) -> Embeddings {
        let mut around = Embedding::default();
        for &(neighbour, weight) in neighbours {
            around
                .iter_mut()
                .zip(self.embeddings[neighbour])
                .for_each(|(sum, part)| *sum += weight * part);
        }
        Embeddings { own: station.map(|index| self.embeddings[index]).unwrap_or_default(), around }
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
        let weights = initial_weights(learner.inputs(), samples, &mut learner.generator);
        let mut network = Self { weights, embeddings: vec![Embedding::default(); samples.len()] };

        let batches = cases.len().div_ceil(BATCH);
        // Weight decay goes by passes over the observations, and a blend's epoch makes many of those.
        let observations: usize = samples.iter().map(Examples::observations).sum();
        let batches_per_pass = (batches * observations).div_ceil(cases.len());
        let mut optimizer = AdamW::new(network.weights.inputs(), batches_per_pass);
        let epochs = (CASES_TO_SEE / cases.len()).clamp(EPOCHS[0], EPOCHS[1]);

        for epoch in 0..epochs {
            cases.shuffle(&mut learner.generator);
            let size = cases.len().div_ceil(batches);
            for (batch, own) in cases.chunks(size).enumerate() {
                if is_abandoned() {
                    return None;
                }
                let rate_factor = rate_factor(epoch * batches + batch, epochs * batches);
                let batch_examples = own.iter().map(|&(station, index)| {
                    let station = station as usize;
                    let around = network.embeddings_at(None, &neighbours[station]).around;
                    BatchExample {
                        examples: &samples[station],
                        index: index as usize,
                        station,
                        around,
                    }
                });
                learner.prepare(batch_examples);
                let next = cases[batch * size + own.len()..]
                    .iter()
                    .map(|&(station, index)| (&samples[station as usize], index as usize));
                learner.learn(&network.weights, &mut network.embeddings, rate_factor, next);
                learner.gradient(&mut optimizer.gradient);
                optimizer.step(&mut network.weights, own.len(), rate_factor);
            }
        }
        Some(network)
    }

    /// The station's embedding after further passes over `examples`, with all else held still.
    pub(crate) fn refit_embedding(
        &self,
        standardizer: &Standardizer,
        examples: &Examples,
        station: usize,
        neighbours: &Neighbours,
    ) -> Embedding {
        let mut learner = Learner::new(standardizer, station as u64);
        let Embeddings { own, around } = self.embeddings_at(Some(station), neighbours);
        let mut own = [own];
        let mut order: Vec<usize> = (0..REFIT_EPOCHS).flat_map(|_| 0..examples.len()).collect();
        order.shuffle(&mut learner.generator);
        for (batch, indices) in order.chunks(BATCH).enumerate() {
            learner.prepare(indices.iter().map(|&index| BatchExample {
                examples,
                index,
                station: 0,
                around,
            }));
            learner.learn(
                &self.weights,
                &mut own,
                rate_factor(batch * BATCH + indices.len() / 2, order.len()),
                order[batch * BATCH + indices.len()..].iter().map(|&index| (examples, index)),
            );
        }
        own[0]
    }
}

/// The share of the full learning rate: all of it for half the steps, then down to nothing.
fn rate_factor(step: usize, steps: usize) -> f32 {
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
