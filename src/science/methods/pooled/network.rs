//! One network of the committee, trained by AdamW with dropout.

use rand::{Rng, RngExt, seq::SliceRandom};
use serde::{Deserialize, Serialize};

use super::{
    adamw::AdamW,
    blocks::Blocks,
    examples::Standardizer,
    learner::{BATCH, Learner},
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
        samples: &[Blocks],
        neighbours: &[Neighbours],
        seed: u64,
        is_abandoned: &(dyn Fn() -> bool + Sync),
    ) -> Option<Self> {
        let mut learner = Learner::new(standardizer, seed);
        let blocks = samples.iter().enumerate().flat_map(|(station, blocks)| {
            (0..blocks.len()).map(move |index| (station as u32, index as u32))
        });
        let mut order: Vec<(u32, u32)> = blocks.collect();
        let weights = initial_weights(learner.layout.all(), samples, &mut learner.generator);
        let weights = learner.layout.narrow(&weights);
        let mut network = Self { weights, embeddings: vec![Embedding::default(); samples.len()] };

        let (cases, batches) =
            (samples.iter().map(Blocks::cases).sum(), order.len().div_ceil(BATCH));
        // Weight decay goes by passes over the observations, and a blend's epoch makes many of those.
        let observations: usize = samples.iter().map(Blocks::observations).sum();
        let batches_per_pass = (batches * observations).div_ceil(cases);
        let mut optimizer = AdamW::new(network.weights.inputs(), batches_per_pass);
        let epochs = (CASES_TO_SEE / cases).clamp(EPOCHS[0], EPOCHS[1]);
        let size = order.len().div_ceil(batches);

        for epoch in 0..epochs {
            order.shuffle(&mut learner.generator);
            for (batch, own) in order.chunks(size).enumerate() {
                if is_abandoned() {
                    return None;
                }
                let rate_factor = rate_factor(epoch * batches + batch, epochs * batches);
                learner.begin_batch();
                for (place, &(station, index)) in (batch * size..).zip(own) {
                    if let Some(&(station, index)) = order.get(place + 1) {
                        samples[station as usize].get(index as usize).prefetch();
                    }
                    let station = station as usize;
                    let embeddings = network.embeddings_at(Some(station), &neighbours[station]);
                    let block = (&samples[station], index as usize);
                    network.embeddings[station] =
                        learner.learn(&network.weights, block, &embeddings, rate_factor);
                }
                learner.gradient(&mut optimizer.gradient);
                optimizer.step(&mut network.weights, cases as f32 / batches as f32, rate_factor);
            }
        }
        Some(Self { weights: learner.layout.widen(&network.weights), ..network })
    }

    /// The station's embedding after further passes over its `blocks`, with all else held still.
    pub(crate) fn refit_embedding(
        &self,
        standardizer: &Standardizer,
        blocks: &Blocks,
        station: usize,
        neighbours: &Neighbours,
    ) -> Embedding {
        let mut learner = Learner::new(standardizer, station as u64);
        let weights = learner.layout.narrow(&self.weights);
        let mut embeddings = self.embeddings_at(Some(station), neighbours);
        let mut order: Vec<usize> = (0..REFIT_EPOCHS).flat_map(|_| 0..blocks.len()).collect();
        order.shuffle(&mut learner.generator);
        for (step, &index) in order.iter().enumerate() {
            if step % BATCH == 0 {
                learner.begin_batch();
            }
            let rate_factor = rate_factor(step, order.len());
            embeddings.own = learner.learn(&weights, (blocks, index), &embeddings, rate_factor);
        }
        embeddings.own
    }
}

/// The share of the full learning rate: all of it for half the steps, then down to nothing.
fn rate_factor(step: usize, steps: usize) -> f32 {
    (2.0 * (1.0 - step as f32 / steps as f32)).min(1.0)
}

/// Starts at climatology, with the first linear unit set to move probability along the oktas.
fn initial_weights(inputs: usize, samples: &[Blocks], generator: &mut impl Rng) -> Weights {
    let mut counts = [0.1f32; OKTAS];
    samples.iter().flat_map(Blocks::oktas).for_each(|okta| counts[okta.index()] += 1.0);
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
