//! Takes a batch of cases through a network, with some feature groups and a quarter of the units hidden.

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::{
    examples::{Examples, Standardizer},
    feature_groups::{FeatureGroup, FeatureGroups},
    layout::InputLayout,
    network::Embedding,
};
use crate::methods::kernels::{
    Level,
    dense::Weights,
    tape::{Case, GROUP, Tape},
    vectorized,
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
    around: Embedding,
    lacks: FeatureGroups,
    /// Its share of the prior.
    pull: f32,
}

pub struct Learner {
    pub generator: Xoshiro256PlusPlus,
    predictors: usize,
    blend_inputs: usize,
    layout: InputLayout,
    tape: Tape,
    cases: Vec<Case>,
    owners: Vec<EmbeddingOwner>,
}

impl Learner {
    pub fn new(standardizer: &Standardizer, seed: u64) -> Self {
        let layout = InputLayout::new(standardizer);
        Self {
            generator: SeedableRng::seed_from_u64(seed),
            predictors: standardizer.predictors(),
            blend_inputs: standardizer.blend_inputs(),
            tape: Tape::new(Level::new(), layout.len(), BATCH),
            layout,
            cases: Vec::new(),
            owners: Vec::new(),
        }
    }

    pub fn inputs(&self) -> usize {
        self.layout.len()
    }

    /// Lays out up to [`BATCH`] cases, but for their stations' own embeddings, which change as they are learnt.
    pub fn prepare<'a>(&mut self, batch_examples: impl Iterator<Item = BatchExample<'a>>) {
        self.cases.clear();
        self.owners.clear();

        for (at, BatchExample { examples, index, station, around }) in batch_examples.enumerate() {
            let example = examples.get(index);
            self.layout.set_values(self.tape.inputs_mut(at), example.values);
            self.cases.push(Case { okta: examples.okta(index), kept: (0, 4.0 / 3.0) });
            self.owners.push(EmbeddingOwner {
                station,
                around,
                lacks: example.lacks,
                pull: EMBEDDING_PRECISION / examples.len() as f32,
            });
        }
        for (case, owner) in self.cases.iter_mut().zip(&mut self.owners) {
            owner.lacks =
                owner.lacks | FeatureGroups::hidden_at_random(self.predictors, &mut self.generator);
            owner.lacks = owner.lacks
                | owner.lacks.blend_inputs_hidden_at_random(self.blend_inputs, &mut self.generator);
            let bits = self.generator.next_u64();
            case.kept.0 = bits as u32 | (bits >> 32) as u32;
        }
        vectorized(
            #[inline(always)]
            || {
                for (at, owner) in self.owners.iter().enumerate() {
                    let inputs = self.tape.inputs_mut(at);
                    self.layout.mask(inputs, owner.lacks);
                    InputLayout::set_neighbours_embedding(inputs, owner.around, owner.lacks);
                }
            },
        );
    }

    /// Passes the prepared cases, and moves their stations' `embeddings` as it goes.
    /// The cases lie all over memory, so those of the `next` batch are fetched meanwhile.
    pub fn learn<'a>(
        &mut self,
        weights: &Weights,
        embeddings: &mut [Embedding],
        rate_factor: f32,
        mut next: impl Iterator<Item = (&'a Examples, usize)>,
    ) {
        for (group, (cases, owners)) in
            self.cases.chunks(GROUP).zip(self.owners.chunks(GROUP)).enumerate()
        {
            next.by_ref().take(GROUP).for_each(|(examples, index)| examples.prefetch(index));
            let share = |owner: &EmbeddingOwner| f32::from(!owner.lacks.has(FeatureGroup::Station));
            for (at, owner) in (group * GROUP..).zip(owners) {
                let inputs = self.tape.inputs_mut(at);
                InputLayout::set_own_embedding(inputs, embeddings[owner.station], owner.lacks);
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
            network::{EMBEDDING, Embeddings},
        },
        testing::Simulated,
    };

    #[test]
    fn absent_inputs_are_zero_and_marked() {
        let history = Simulated::new(1, 2010..2011, &[24, 48, 72]).first_history();
        let runs = Vec::from_iter(history.runs().map(|(run, _)| run.to_vec()));
        let encoder = Encoder::new(&runs, &[]);
        let position = history.station.position();
        let cases = runs.iter().zip((0..3).cycle()).take(BATCH).map(|(run, index)| {
            (
                Context { run, index, observations: &[], position, blend: None, sunlight: None },
                Okta::CLEAR,
            )
        });
        let mut examples = Examples::new(&encoder, cases);
        let standardizer = Standardizer::new(&encoder, [&examples].into_iter());
        standardizer.apply_to(&mut examples);

        let given = Embeddings { own: [0.25; EMBEDDING], around: [-0.5; EMBEDDING] };
        let mut learner = Learner::new(&standardizer, 1);
        let example =
            |index| BatchExample { examples: &examples, index, station: 0, around: given.around };
        learner.prepare((0..BATCH).map(example));
        learner.learn(&Weights::zeros(learner.inputs()), &mut [given.own], 0.0, std::iter::empty());

        let width = learner.inputs();
        for (at, owner) in learner.owners.iter().enumerate() {
            let (values, lacks) = (examples.get(at).values, owner.lacks);
            let embeddings =
                [(given.own, FeatureGroup::Station), (given.around, FeatureGroup::Position)];
            let embeddings = embeddings
                .map(|(own, group)| if lacks.has(group) { [0.0; EMBEDDING] } else { own });
            let mut expected = embeddings.concat();
            expected.extend(standardizer.needs().enumerate().map(|(index, needs)| {
                match (values.get(index), lacks.overlaps(needs)) {
                    (Some(_), true) => 0.0,
                    (Some(&value), false) => value,
                    (None, is_absent) => f32::from(is_absent),
                }
            }));
            expected.push(1.0);
            assert_eq!(learner.tape.inputs_mut(at)[..width], expected, "case {at}");
        }
        for hidden in [FeatureGroup::Station, FeatureGroup::Position] {
            assert!(learner.owners.iter().any(|owner| owner.lacks.has(hidden)));
        }
    }
}
