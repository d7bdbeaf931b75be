//! From a blend's inputs to the pooled model's.
//!
//! Each input has features of its own, and the model never reads their mixture. So an input that is
//! missing looks exactly as it did when training hid it.

use std::{collections::BTreeMap, ops::Range, sync::Arc};

use chrono::TimeDelta;
use serde::{Deserialize, Serialize};

use super::{
    Context, RunInputs,
    blend_observations::{RecentSky, mean, observed_okta},
    feature_groups::{FeatureGroup, FeatureGroups},
    inputs::Inputs,
    ranks::Ranks,
    sunlight_inputs,
};
use crate::{
    blending::{BlendInput, Interpolated},
    domain::{CoverCorrelation, Feature, ForecastSummary, SourceId, Time},
    methods::is_far_outside,
};

/// Cloud often comes early or late, so a run is read as its mean over these hours around the valid
/// time. What it says for that very hour is only a correction to that mean.
const NEAR: [i64; 5] = [-3, -1, 0, 1, 3];
const FAR: [i64; 4] = [-9, -6, 6, 9];

/// What a first look at the training data shows of one input.
#[derive(Default)]
pub struct InputSample {
    pub source: SourceId,
    pub forecasts: Vec<ForecastSummary>,
    pub correlation: CoverCorrelation,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct BlendEncoder(Vec<EncodedInput>);

#[derive(Clone, Serialize, Deserialize)]
struct EncodedInput {
    source: SourceId,
    /// Each with its position among the model's predictors.
    variables: Vec<(Variable, usize)>,
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
enum Variable {
    Precip,
    Predictor(Arc<str>),
}

/// The names and the scales of all inputs' variables.
type Scales = [(Arc<str>, Ranks)];

impl Variable {
    fn of(&self, forecast: &ForecastSummary) -> Option<f32> {
        match self {
            Self::Precip => forecast.features.get(Feature::Precip),
            Self::Predictor(name) => forecast.predictors.get(name),
        }
    }

    fn name(&self) -> &str {
        match self {
            Self::Precip => Feature::Precip.name(),
            Self::Predictor(name) => name,
        }
    }
}

impl BlendEncoder {
    /// An input whose cover has no clear relation to the observations is left out, unless none has.
    /// It is noise or too new to tell, and the networks would only learn its accidents.
    pub(super) fn new(
        mut samples: Vec<InputSample>,
        ignored: FeatureGroups,
        max_variables: usize,
    ) -> (Self, Vec<(Arc<str>, Ranks)>) {
        if samples.iter().any(|sample| sample.correlation.is_clear()) {
            samples.retain(|sample| sample.correlation.is_clear());
        }
        let mut values: BTreeMap<(usize, Variable), Vec<f32>> = BTreeMap::new();
        for (index, sample) in samples.iter().enumerate() {
            for forecast in &sample.forecasts {
                let precip =
                    Variable::Precip.of(forecast).filter(|_| !ignored.has(FeatureGroup::Precip));
                let predictors =
                    forecast.predictors.iter().filter(|_| !ignored.has(FeatureGroup::Predictors));
                let predictors =
                    predictors.map(|(name, value)| (Variable::Predictor(name.clone()), value));
                for (variable, value) in predictors.chain(precip.map(|mm| (Variable::Precip, mm))) {
                    values.entry((index, variable)).or_default().push(value);
                }
            }
        }
        let mut values = Vec::from_iter(values);
        values.sort_by_key(|(_, values)| std::cmp::Reverse(values.len()));
        values.truncate(max_variables);

        let inputs = samples
            .into_iter()
            .map(|sample| EncodedInput { source: sample.source, variables: Vec::new() });
        let (mut inputs, mut scales) = (Vec::from_iter(inputs), Vec::new());
        for ((index, variable), values) in values {
            let name = format!("{} of {}", variable.name(), inputs[index].source);
            inputs[index].variables.push((variable, scales.len()));
            scales.push((name.into(), Ranks::new(values)));
        }
        (Self(inputs), scales)
    }

    pub(super) fn named_groups(&self) -> impl Iterator<Item = (String, FeatureGroups)> {
        self.0.iter().enumerate().flat_map(|(index, EncodedInput { source, .. })| {
            [
                (source.to_string(), FeatureGroups::blend_input(index)),
                (format!("earlier runs of {source}"), FeatureGroups::earlier_runs(index)),
            ]
        })
    }

    pub fn reads(&self, source: &SourceId) -> bool {
        self.0.iter().any(|input| input.source == *source)
    }

    pub(super) fn reads_any_of(&self, forecast: &ForecastSummary) -> bool {
        self.0.iter().any(|input| forecast.predictors.get(input.source.as_str()).is_some())
    }

    pub(super) fn out_of_range(
        &self,
        context: &Context<'_>,
        scales: &Scales,
    ) -> Vec<(Arc<str>, [f32; 2])> {
        let ForecastSummary { init_time, valid_time, .. } = *context.forecast();
        let each = self.0.iter().filter_map(|input| {
            let newest = context.blend?.named(&input.source)?.newest(init_time, valid_time)?;
            Some(input.variables.iter().filter_map(move |(variable, index)| {
                let (name, ranks) = &scales[*index];
                let (value, range) = (newest.value(|lead| variable.of(lead))?, ranks.range()?);
                is_far_outside(value, range).then(|| (name.clone(), range))
            }))
        });
        each.flatten().collect()
    }

    pub(super) fn encode(
        &self,
        context: &Context<'_>,
        scales: &Scales,
        reads_sunlight: bool,
        run: &mut RunInputs,
        inputs: &mut Inputs<'_>,
    ) {
        let ForecastSummary { init_time: issued, valid_time, .. } = *context.forecast();
        let sky = RecentSky { observations: context.recent_observations(), valid_time };
        inputs.time_and_place(context);
        sky.encode(run.sky.get_or_insert_with(|| sky.means()), inputs);
        let fading = [3.0, 12.0, 48.0].map(|hours| sky.fading(hours));
        run.errors.resize_with(self.0.len(), || None);
        for (index, encoded) in self.0.iter().enumerate() {
            let input = context.blend.and_then(|blend| blend.named(&encoded.source));
            let runs = input.and_then(|input| Runs::new(input, issued, valid_time));
            let (own, earlier) =
                (FeatureGroups::blend_input(index), FeatureGroups::earlier_runs(index));
            inputs.lack(own, runs.is_none());
            inputs.lack(earlier, runs.as_ref().is_some_and(|runs| runs.earlier.is_empty()));

            let runs = runs.as_ref();
            inputs.levels(own, runs.map(Runs::cloud).unwrap_or_default());
            inputs.differences(own, runs.map(Runs::cloud_nearby).unwrap_or_default());
            inputs.differences(own | earlier, runs.map(Runs::earlier_cloud).unwrap_or_default());
            let errors = runs.map(|runs| {
                let past = run.errors[index]
                    .get_or_insert_with(|| PastErrors::new(runs.input, issued, &sky));
                runs.errors(past, fading)
            });
            inputs.differences(own | FeatureGroup::RecentObservations, errors.unwrap_or_default());
            for (variable, position) in &encoded.variables {
                let (needs, ranks) = (FeatureGroups::predictor(*position), &scales[*position].1);
                let values = runs.and_then(|runs| runs.variable(variable, ranks));
                inputs.lack(needs, runs.is_some() && values.is_none());
                let (levels, differences) = values.unwrap_or_default();
                inputs.levels(own | needs, levels);
                inputs.differences(own | needs, differences);
                if reads_sunlight && sunlight_inputs::is_shortwave(variable.name()) {
                    let shares = runs.and_then(|runs| runs.sunlight_shares(variable, context));
                    let (levels, differences) = shares.unwrap_or_default();
                    inputs.levels(own | needs | FeatureGroups::SUNLIGHT, levels);
                    inputs.differences(own | needs | FeatureGroups::SUNLIGHT, differences);
                }
            }
        }
    }
}

/// How one input's runs did at the latest observations.
pub struct PastErrors {
    /// The means over the last 1, 6 and 24 hours.
    errors: [f32; 3],
    /// The cover that they gave for the very last.
    latest_forecast: Option<f32>,
}

impl PastErrors {
    fn new(input: &BlendInput, issued: Time, sky: &RecentSky<'_>) -> Self {
        let forecast_for = |time| Some(input.covering(issued, time).next()?.cover());
        let mean_error = |hours, at_most: usize| {
            let recent = sky.last_hours(hours);
            let sample = recent.iter().rev().step_by(recent.len().div_ceil(at_most).max(1));
            mean(sample.filter_map(|seen| {
                Some(observed_okta(seen).cover() as f32 - forecast_for(seen.valid_time)?)
            }))
        };
        Self {
            errors: [mean_error(1, 1), mean_error(6, 6), mean_error(24, 8)],
            latest_forecast: sky
                .observations
                .last()
                .and_then(|latest| forecast_for(latest.valid_time)),
        }
    }
}

/// What one input's runs say for a valid time.
struct Runs<'a> {
    input: &'a BlendInput,
    issued: Time,
    valid_time: Time,
    newest: Interpolated<'a>,
    near: [Interpolated<'a>; NEAR.len()],
    far: [Interpolated<'a>; FAR.len()],
    /// The newest first.
    earlier: Vec<Interpolated<'a>>,
    /// The means of the cover and of its log odds at the `near` times.
    cover: f32,
    odds: f32,
}

fn log_odds(run: &Interpolated<'_>) -> f32 {
    let cover = run.cover();
    libm::logf((cover + 0.005) / (1.005 - cover))
}

fn hours(span: TimeDelta) -> f32 {
    span.num_minutes() as f32 / 60.0
}

impl<'a> Runs<'a> {
    fn new(input: &'a BlendInput, issued: Time, valid_time: Time) -> Option<Self> {
        let newest = input.newest(issued, valid_time)?;
        let moved = |offset| newest.moved_by(offset);
        let (near, far) = (NEAR.map(moved), FAR.map(moved));
        let earlier = input.covering(issued, valid_time).skip(1).collect();
        let (cover, odds) =
            (mean(near.iter().map(Interpolated::cover)), mean(near.iter().map(log_odds)));
        Some(Self { input, issued, valid_time, newest, near, far, earlier, cover, odds })
    }

    fn around(&self, of: impl Fn(&Interpolated<'_>) -> f32) -> f32 {
        mean(self.near.iter().map(of))
    }

    fn cloud(&self) -> [f32; 11] {
        let shares = self.near.map(|run| run.okta_shares());
        let share =
            |oktas: Range<usize>| mean(shares.iter().map(|own| own[oktas.clone()].iter().sum()));
        let (newest, cover) = (&self.newest, self.cover);
        [
            cover,
            self.odds,
            self.around(|run| run.feature(Feature::Variance).sqrt()),
            share(0..1),
            share(0..3),
            share(8..9),
            self.around(|run| run.feature(Feature::Hres)) - cover,
            self.around(|run| (run.cover() - cover).abs()),
            hours(newest.distance),
            libm::log1pf(hours(self.valid_time - newest.init_time())),
            libm::log1pf(hours(self.issued - newest.init_time())),
        ]
    }

    fn cloud_nearby(&self) -> [f32; 6] {
        let &Self { cover, odds, .. } = self;
        let (before, after) = self.far.split_at(FAR.len() / 2);
        let [first, .., last] = self.near;
        [
            self.newest.cover() - cover,
            log_odds(&self.newest) - odds,
            last.cover() - first.cover(),
            mean(before.iter().map(Interpolated::cover)) - cover,
            mean(after.iter().map(Interpolated::cover)) - cover,
            mean(self.far.iter().map(log_odds)) - odds,
        ]
    }

    fn earlier_cloud(&self) -> [f32; 4] {
        let &Self { cover, odds, .. } = self;
        let runs = Vec::from_iter(
            self.earlier.iter().flat_map(|run| [-2, 2].map(|hours| run.moved_by(hours))),
        );
        let changes = || runs.iter().map(|run| run.cover() - cover);

        [
            mean(changes().take(2)),
            mean(changes()),
            mean(changes().map(f32::abs)),
            mean(runs.iter().map(|run| log_odds(run) - odds)),
        ]
    }

    /// How wrong the runs were, and what change they foresee since then. Both fade over 3, 12 or 48 hours.
    fn errors(&self, past: &PastErrors, [quick, slow, slowest]: [f32; 3]) -> [f32; 7] {
        let [latest, six_hours, day] = past.errors;
        let change = past.latest_forecast.map_or(0.0, |then| self.newest.cover() - then);
        [
            quick * latest,
            slow * latest,
            slow * six_hours,
            slowest * day,
            quick * change,
            quick * change.abs(),
            slow * change.abs(),
        ]
    }

    /// Its two shares of clear-sky values, and how the first differs nearby and in the earlier runs.
    fn sunlight_shares(
        &self,
        variable: &Variable,
        context: &Context<'_>,
    ) -> Option<([f32; 2], [f32; 2])> {
        let share = |run: &Interpolated<'_>, which: usize| {
            run.value(|lead| {
                Some(sunlight_inputs::shares(context, (run.run, lead), variable.of(lead)?)?[which])
            })
        };
        let own = [share(&self.newest, 0)?, share(&self.newest, 1)?];
        let change = |others: &[Interpolated<'_>]| {
            mean(others.iter().filter_map(|run| Some(share(run, 0)? - own[0])))
        };
        Some((own, [change(&self.near), change(&self.earlier)]))
    }

    /// Its level in two scalings, and how it differs at nearby times and in the earlier runs.
    fn variable(&self, variable: &Variable, ranks: &Ranks) -> Option<([f32; 2], [f32; 4])> {
        let value = |run: &Interpolated<'_>| run.value(|lead| variable.of(lead));
        let own = ranks.rank(value(&self.newest)?);
        let near = self.near.iter().filter_map(value);
        let (rank, level) = (
            mean(near.clone().map(|value| ranks.rank(value))),
            mean(near.map(|value| ranks.level(value))),
        );
        let change = |others: &[Interpolated<'_>]| {
            mean(others.iter().filter_map(value).map(|value| ranks.rank(value) - rank))
        };
        let (before, after) = self.far.split_at(FAR.len() / 2);
        Some(([rank, level], [own - rank, change(before), change(after), change(&self.earlier)]))
    }
}
