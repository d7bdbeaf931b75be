//! Takes a batch of cases through a network, with some ingredients and a quarter of the units hidden.

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::{
    examples::{Examples, Standardizer},
    feature_groups::{FeatureGroup, FeatureGroups},
    network::{EMBEDDING, Embedding},
};
use crate::methods::kernels::{
    Level,
    dense::Weights,
    tape::{Case, GROUP, Tape},
};

pub const BATCH: usize = 128;
const EMBEDDING_RATE: f32 = 0.02;
/// The precision of an embedding's normal prior. It keeps a short history from counting for much.
const EMBEDDING_PRECISION: f32 = 4.0;

pub struct BatchExample<'a> {
    pub examples: &'a Examples,
    pub index: usize,
    /// The place of its embedding.
    pub station: usize,
    /// The mean embedding of the station's neighbours.
    pub around: Embedding,
}

/// A case's part in its station's embedding.
#[derive(Clone, Copy)]
struct EmbeddingOwner {
    station: usize,
    lacks: FeatureGroups,
    /// Its share of the prior.
    pull: f32,
}

pub struct Learner {
    pub generator: Xoshiro256PlusPlus,
    predictors: usize,
    /// For each input from the neighbours' embedding to the marks, the two halves of what it needs.
    needs: [Vec<u32>; 2],
    /// For the same: 1 for a mark, which takes that value where the others take 0.
    when_lacking: Vec<f32>,
    tape: Tape,
    cases: Vec<Case>,
    owners: Vec<EmbeddingOwner>,
}

impl Learner {
    pub fn new(standardizer: &Standardizer, seed: u64) -> Self {
        let needs =
            [FeatureGroup::Position.into(); EMBEDDING].into_iter().chain(standardizer.needs());
        let (low, high): (Vec<u32>, _) =
            needs.map(FeatureGroups::halves).map(|[low, high]| (low, high)).unzip();
        let mut when_lacking = vec![0.0; EMBEDDING + standardizer.len()];
        when_lacking.resize(low.len(), 1.0);
        Self {
            generator: SeedableRng::seed_from_u64(seed),
            predictors: standardizer.predictors(),
            tape: Tape::new(Level::new(), EMBEDDING + low.len() + 1, BATCH),
            needs: [low, high],
            when_lacking,
            cases: Vec::new(),
            owners: Vec::new(),
        }
    }

    pub fn inputs(&self) -> usize {
        EMBEDDING + self.when_lacking.len() + 1
    }

    /// Lays out up to [`BATCH`] cases as [`super::network::assemble`] does, but for their own embeddings.
    pub fn prepare<'a>(&mut self, batch_examples: impl Iterator<Item = BatchExample<'a>>) {
        self.cases.clear();
        self.owners.clear();
        let width = self.when_lacking.len();
        // Little but copying, so that the waits for memory overlap.
        for (at, BatchExample { examples, index, station, around }) in batch_examples.enumerate() {
            let (example, inputs) =
                (examples.get(index), &mut self.tape.inputs_mut(at)[EMBEDDING..]);
            inputs[..EMBEDDING].copy_from_slice(&around);
            inputs[EMBEDDING..][..example.values.len()].copy_from_slice(example.values);
            inputs[width] = 1.0;
            self.cases.push(Case { okta: examples.okta(index), kept: (0, 4.0 / 3.0) });
            self.owners.push(EmbeddingOwner {
                station,
                lacks: example.lacks,
                pull: EMBEDDING_PRECISION / examples.len() as f32,
            });
        }
        let (low, high) = (&self.needs[0][..width], &self.needs[1][..width]);
        for (at, (case, owner)) in self.cases.iter_mut().zip(&mut self.owners).enumerate() {
            owner.lacks =
                owner.lacks | FeatureGroups::hidden_at_random(self.predictors, &mut self.generator);
            let bits = self.generator.next_u64();
            case.kept.0 = bits as u32 | (bits >> 32) as u32;
            let (lacks, inputs) =
                (owner.lacks.halves(), &mut self.tape.inputs_mut(at)[EMBEDDING..][..width]);
            for (input, ((low, high), &when_lacking)) in
                inputs.iter_mut().zip(low.iter().zip(high).zip(&self.when_lacking))
            {
                let is_lacking = (low & lacks[0]) | (high & lacks[1]) != 0;
                *input = if is_lacking { when_lacking } else { *input * (1.0 - when_lacking) };
            }
        }
    }

    /// Passes the prepared cases, and moves their stations' `embeddings` as it goes.
    pub fn learn(&mut self, weights: &Weights, embeddings: &mut [Embedding], rate_factor: f32) {
        for (group, (cases, owners)) in
            self.cases.chunks(GROUP).zip(self.owners.chunks(GROUP)).enumerate()
        {
            let share = |owner: &EmbeddingOwner| f32::from(!owner.lacks.has(FeatureGroup::Station));
            for (at, owner) in (group * GROUP..).zip(owners) {
                let own = embeddings[owner.station].map(|part| part * share(owner));
                self.tape.inputs_mut(at)[..EMBEDDING].copy_from_slice(&own);
            }
            for (owner, slopes) in owners.iter().zip(&self.tape.pass(weights, group * GROUP, cases))
            {
                let rate = EMBEDDING_RATE * rate_factor * share(owner);
                for (part, slope) in embeddings[owner.station].iter_mut().zip(slopes) {
                    *part -= rate * (slope + owner.pull * *part);
                }
            }
        }
    }

    /// Of the summed log score of the cases just learnt.
    pub fn gradient(&self, into: &mut Weights) {
        self.tape.gradient(self.cases.len(), into);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        domain::Okta,
        methods::pooled::{
            Context, Encoder,
            network::{Embeddings, assemble},
        },
        testing::Simulated,
    };

    #[test]
    fn a_network_learns_from_the_inputs_that_it_later_answers_from() {
        let history = Simulated::new(1, 2010..2011, &[24, 48, 72]).first_history();
        let runs = Vec::from_iter(history.runs().map(|(run, _)| run.to_vec()));
        let encoder = Encoder::new(&runs, &[]);
        let position = history.station.position();
        let cases =
            runs.iter().zip((0..3).cycle()).take(BATCH).map(|(run, index)| {
                (Context { run, index, observations: &[], position }, Okta::CLEAR)
            });
        let mut examples = Examples::new(&encoder, cases);
        let standardizer = Standardizer::new(&encoder, [&examples].into_iter());
        standardizer.apply_to(&mut examples);

        let embeddings_at = Embeddings { own: [0.25; EMBEDDING], around: [-0.5; EMBEDDING] };
        let mut learner = Learner::new(&standardizer, 1);
        let example = |index| BatchExample {
            examples: &examples,
            index,
            station: 0,
            around: embeddings_at.around,
        };
        learner.prepare((0..BATCH).map(example));
        learner.learn(&Weights::zeros(learner.inputs()), &mut [embeddings_at.own], 0.0);

        let (mut expected, width) = (Vec::new(), learner.inputs());
        for (at, owner) in learner.owners.iter().enumerate() {
            assemble(
                &standardizer,
                examples.get(at).values,
                owner.lacks,
                &embeddings_at,
                &mut expected,
            );
            assert_eq!(learner.tape.inputs_mut(at)[..width], expected, "case {at}");
        }
        for hidden in [FeatureGroup::Station, FeatureGroup::Position] {
            assert!(learner.owners.iter().any(|owner| owner.lacks.has(hidden)));
        }
    }
}
