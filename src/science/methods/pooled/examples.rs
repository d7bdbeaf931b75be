//! Encoded cases, and their scaling.

use std::{collections::HashSet, ops::Range};

use rand::{SeedableRng, seq::SliceRandom};
use rand_xoshiro::Xoshiro256PlusPlus;
use serde::{Deserialize, Serialize};

use super::{
    RunInputs, context::Context, encoder::Encoder, feature_groups::FeatureGroups, inputs::Origin,
};
use crate::{blending::MAX_INPUTS, domain::Okta};

/// One station's encoded cases.
#[derive(Default)]
pub struct Examples {
    origins: Vec<Origin>,
    values: Vec<f32>,
    cases: Vec<(FeatureGroups, Okta)>,
    /// In a blend's, the different valid times.
    blended_times: Option<usize>,
}

#[derive(Clone, Copy)]
pub(super) struct Example<'a> {
    pub values: &'a [f32],
    pub lacks: FeatureGroups,
}

impl Examples {
    pub fn new<'a>(
        encoder: &Encoder,
        cases: impl IntoIterator<Item = (Context<'a>, Okta)>,
    ) -> Self {
        let (mut examples, mut times) = (Self::default(), HashSet::new());
        let mut run_inputs = RunInputs::default();
        for (context, okta) in cases {
            let is_first = examples.cases.is_empty();
            let lacks = encoder.encode(&context, &mut run_inputs, &mut |value, origin| {
                examples.values.push(value);
                examples.origins.extend(is_first.then_some(origin));
            });
            examples.cases.push((lacks, okta));
            times.extend(context.blend.map(|_| context.forecast().valid_time));
        }
        examples.values.shrink_to_fit();
        examples.blended_times = (!times.is_empty()).then_some(times.len());
        examples
    }

    pub(crate) fn len(&self) -> usize {
        self.cases.len()
    }

    /// A blend has many examples of one observation, from the same runs. Others count as one each.
    pub(super) fn observations(&self) -> usize {
        self.blended_times.unwrap_or(self.len())
    }

    pub(super) fn get(&self, index: usize) -> Example<'_> {
        let width = self.origins.len();
        Example { values: &self.values[index * width..][..width], lacks: self.cases[index].0 }
    }

    pub(super) fn okta(&self, index: usize) -> Okta {
        self.cases[index].1
    }
}

/// Scales inputs to unit size, and holds them within the range that training saw.
#[derive(Clone, Serialize, Deserialize)]
pub struct Standardizer {
    inputs: Vec<Input>,
    /// Runs of inputs that need the same feature groups.
    spans: Vec<(FeatureGroups, Range<usize>)>,
    /// The feature groups that training saw both present and absent. Each has an input that marks its absence.
    marks: Vec<FeatureGroups>,
    never_seen: FeatureGroups,
    predictors: usize,
}

#[derive(Clone, Serialize, Deserialize)]
struct Input {
    range: [f32; 2],
    centre: f32,
    factor: f32,
}

impl Standardizer {
    pub fn new<'a>(encoder: &Encoder, samples: impl Iterator<Item = &'a Examples> + Clone) -> Self {
        let origins = samples.clone().next().map_or(&[][..], |examples| &examples.origins);
        let mut moments = vec![([0.0f64; 3], [f32::MAX, f32::MIN]); origins.len()];
        let (mut never_seen, mut ever_absent) = (FeatureGroups::ALL, FeatureGroups::hideable());
        for example in
            samples.flat_map(|examples| (0..examples.len()).map(|index| examples.get(index)))
        {
            never_seen = never_seen.within(example.lacks);
            ever_absent = ever_absent | example.lacks;
            for ((origin, &value), ([count, sum, squares], [low, high])) in
                origins.iter().zip(example.values).zip(&mut moments)
            {
                if !example.lacks.overlaps(origin.needs) {
                    (*low, *high) = (low.min(value), high.max(value));
                    let value = f64::from(value);
                    (*count, *sum, *squares) =
                        (*count + 1.0, *sum + value, *squares + value * value);
                }
            }
        }
        let inputs = origins.iter().zip(moments).map(|(origin, ([count, sum, squares], range))| {
            let centre = if origin.is_difference { 0.0 } else { sum / count };
            let spread = (squares / count - centre * centre).sqrt();
            // A rare value must not become a huge input just because the spread is small.
            let spread = spread.max(f64::from(range[1] - range[0]) / 10.0);
            if range[1] - range[0] > 1e-4 {
                Input { range, centre: centre as f32, factor: 1.0 / spread as f32 }
            } else {
                Input { range: [0.0; 2], centre: 0.0, factor: 0.0 }
            }
        });
        let marks = encoder.named_groups().into_iter().map(|(_, group)| group);
        let mut end = 0;
        let spans = origins.chunk_by(|a, b| a.needs == b.needs).map(|run| {
            end += run.len();
            (run[0].needs, end - run.len()..end)
        });
        Self {
            inputs: inputs.collect(),
            spans: spans.collect(),
            marks: marks.filter(|&group| ever_absent.without(never_seen).overlaps(group)).collect(),
            never_seen,
            predictors: encoder.predictor_names().len(),
        }
    }

    pub fn len(&self) -> usize {
        self.inputs.len()
    }

    /// The places of the values that differed between cases. The others are scaled to zero.
    pub fn varying(&self) -> impl Iterator<Item = usize> {
        (0..self.len()).filter(|&index| self.inputs[index].factor != 0.0)
    }

    pub fn never_seen(&self) -> FeatureGroups {
        self.never_seen
    }

    pub fn blend_inputs(&self) -> usize {
        (0..MAX_INPUTS)
            .filter(|&index| self.marks.contains(&FeatureGroups::blend_input(index)))
            .count()
    }

    pub fn predictors(&self) -> usize {
        self.predictors
    }

    pub fn apply(&self, values: &mut [f32]) {
        for (value, input) in values.iter_mut().zip(&self.inputs) {
            *value = (value.clamp(input.range[0], input.range[1]) - input.centre) * input.factor;
        }
    }

    pub fn apply_to(&self, examples: &mut Examples) {
        examples.values.chunks_exact_mut(self.len()).for_each(|values| self.apply(values));
    }

    /// What each value needs, and then what each mark shows the absence of.
    pub fn needs(&self) -> impl Iterator<Item = FeatureGroups> {
        let each = self.spans.iter().flat_map(|(needs, span)| span.clone().map(|_| *needs));
        each.chain(self.marks.iter().copied())
    }

    /// `own`, with the inputs that need one of `swapped` taken from `other`.
    pub fn swap(&self, own: &[f32], other: &[f32], swapped: FeatureGroups) -> Vec<f32> {
        let pick = |(needs, span): &(FeatureGroups, Range<usize>)| {
            &(if swapped.overlaps(*needs) { other } else { own })[span.clone()]
        };
        self.spans.iter().flat_map(pick).copied().collect()
    }
}

pub fn shuffled(count: usize) -> Vec<usize> {
    let mut order: Vec<usize> = (0..count).collect();
    order.shuffle(&mut Xoshiro256PlusPlus::seed_from_u64(count as u64));
    order
}

/// Some cases of a simulated station, and their standardizer.
#[cfg(test)]
pub(super) fn simulated(cases: usize, is_located: bool) -> (Standardizer, Examples) {
    let history = crate::testing::Simulated::new(1, 2010..2011, &[24, 48, 72]).first_history();
    let runs = Vec::from_iter(history.runs().map(|(run, _)| run.to_vec()));
    let encoder = Encoder::new(&runs, &[]);
    let contexts = runs.iter().zip((0..3).cycle()).map(|(run, index)| Context {
        run,
        index,
        observations: &[],
        position: is_located.then_some(crate::domain::Position { latitude: 50.0, longitude: 3.0 }),
        blend: None,
        sunlight: None,
    });
    let examples = Examples::new(&encoder, contexts.zip(Okta::all().cycle()).take(cases));
    (Standardizer::new(&encoder, [&examples].into_iter()), examples)
}
