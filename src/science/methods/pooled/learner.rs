//! Takes a batch of cases through a network, with some feature groups and a quarter of the units hidden.

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::{
    block_layout::BlockLayout,
    blocks::Blocks,
    examples::Standardizer,
    feature_groups::{FeatureGroup, FeatureGroups},
    network::{Embedding, Embeddings},
};
use crate::methods::kernels::{
    Level,
    dense::Weights,
    tape::{BLOCK, Cases, Tape},
};

/// In blocks.
pub const BATCH: usize = 128 / BLOCK;
/// Enough for each feature group's share of them to be within about 0.01 of its probability.
const HIDDEN_DRAWS: usize = 4096;
const EMBEDDING_RATE: f32 = 0.02;
/// The precision of an embedding's normal prior. It keeps a short history from counting for much.
const EMBEDDING_PRECISION: f32 = 4.0;

pub struct Learner {
    pub generator: Xoshiro256PlusPlus,
    /// The weights that it takes and the gradient that it gives are narrowed by this.
    pub layout: BlockLayout,
    /// Random feature groups to hide, drawn once. A block takes some in a row.
    hidden: Vec<FeatureGroups>,
    blend_inputs: usize,
    tape: Tape,
    /// The blocks of this batch so far.
    learnt: usize,
}

impl Learner {
    pub fn new(standardizer: &Standardizer, seed: u64) -> Self {
        let layout = BlockLayout::new(standardizer);
        let mut generator = Xoshiro256PlusPlus::seed_from_u64(seed);
        let draw = |_| FeatureGroups::hidden_at_random(standardizer.predictors(), &mut generator);
        Self {
            hidden: (0..HIDDEN_DRAWS + BLOCK).map(draw).collect(),
            generator,
            blend_inputs: standardizer.blend_inputs(),
            tape: Tape::new(Level::new(), layout.len(), BATCH),
            layout,
            learnt: 0,
        }
    }

    /// A batch has up to [`BATCH`] blocks, which are learnt with the same weights.
    pub fn begin_batch(&mut self) {
        self.learnt = 0;
    }

    /// Passes one of a station's blocks, and returns the station's embedding after a step of descent.
    pub fn learn(
        &mut self,
        weights: &Weights,
        (blocks, index): (&Blocks, usize),
        embeddings: &Embeddings,
        rate_factor: f32,
    ) -> Embedding {
        let block = blocks.get(index);
        let absent = self.with_some_hidden(block.labels.lacks);
        let cases = Cases {
            oktas: block.labels.oktas,
            kept: std::array::from_fn(|_| {
                let bits = self.generator.next_u64();
                bits as u32 | (bits >> 32) as u32
            }),
            kept_factor: 4.0 / 3.0,
            steering: absent.map(|absent| f32::from(!absent.has(FeatureGroup::Station))),
        };
        let inputs = self.tape.inputs_mut(self.learnt);
        self.layout.set_inputs(Level::new(), inputs, (block.values, embeddings), &absent);
        let slopes = self.tape.pass(weights, self.learnt, &cases);
        self.learnt += 1;

        let prior =
            EMBEDDING_PRECISION * cases.steering.iter().sum::<f32>() / blocks.cases() as f32;
        let (own, rate) = (embeddings.own, EMBEDDING_RATE * rate_factor);
        std::array::from_fn(|part| own[part] - rate * (slopes[part] + prior * own[part]))
    }

    fn with_some_hidden(&mut self, lacks: [FeatureGroups; BLOCK]) -> [FeatureGroups; BLOCK] {
        let hidden = &self.hidden[self.generator.next_u32() as usize % HIDDEN_DRAWS..][..BLOCK];
        let mut absent = std::array::from_fn(|at| lacks[at] | hidden[at]);
        if self.blend_inputs > 0 {
            for own in &mut absent {
                *own = *own
                    | own.blend_inputs_hidden_at_random(self.blend_inputs, &mut self.generator);
            }
        }
        absent
    }

    /// Of the summed log score of this batch.
    pub fn gradient(&self, into: &mut Weights) {
        self.tape.gradient(self.learnt, into);
    }
}
