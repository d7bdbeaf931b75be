//! From a forecast in its context to the pooled model's inputs.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use chrono::Datelike;
use serde::{Deserialize, Serialize};

use super::{
    RunInputs,
    blend_encoder::{BlendEncoder, InputSample},
    context::{Context, Neighbours},
    feature_groups::{FeatureGroup, FeatureGroups},
    inputs::{Inputs, Origin, mean_cover},
    ranks::Ranks,
    sunlight_inputs,
};
use crate::{
    domain::{Feature, ForecastSummary, LeadTime, layouts_agree},
    methods::{Mismatch, is_far_outside},
};

const MAX_PREDICTORS: usize = 32;
/// With fewer months than this, a seasonal cycle would be guessed and not learnt.
const MONTHS_FOR_SEASON: usize = 9;

#[derive(Clone, Serialize, Deserialize)]
pub struct Encoder {
    ignored: FeatureGroups,
    precip: Ranks,
    predictors: Vec<(Arc<str>, Ranks)>,
    /// The usual hours between a run's leads.
    step: f32,
    longest_lead: LeadTime,
    ensemble_sizes: BTreeSet<u16>,
    /// Those of HRES, CTRL and precipitation that most forecasts had.
    usual: Vec<Feature>,
    /// Stored apart, from the fourth format on.
    #[serde(skip)]
    pub(crate) blend: Option<BlendEncoder>,
    /// Likewise, in the fifth format.
    #[serde(skip)]
    pub(crate) reads_sunlight: bool,
}

impl Encoder {
    /// Learns scales and ranges from a sample of training runs.
    pub fn new(runs: &[Vec<ForecastSummary>], ignored: &[FeatureGroup]) -> Self {
        let forecasts = || runs.iter().flatten();
        let mut predictors: BTreeMap<Arc<str>, Vec<f32>> = BTreeMap::new();
        for (name, value) in forecasts().flat_map(|forecast| forecast.predictors.iter()) {
            predictors.entry(name.clone()).or_default().push(value);
        }
        let mut predictors = Vec::from_iter(predictors);
        predictors.sort_by_key(|(_, values)| std::cmp::Reverse(values.len()));
        predictors.truncate(if ignored.contains(&FeatureGroup::Predictors) {
            0
        } else {
            MAX_PREDICTORS
        });

        let gaps = runs.iter().flat_map(|run| run.windows(2));
        let mut gaps: Vec<u16> =
            gaps.map(|pair| pair[1].lead.hours() - pair[0].lead.hours()).collect();
        gaps.sort_unstable();
        let months: BTreeSet<u32> =
            forecasts().map(|forecast| forecast.valid_time.month()).collect();
        let mut sizes: BTreeMap<u16, usize> = BTreeMap::new();
        forecasts().for_each(|forecast| *sizes.entry(forecast.ensemble_size()).or_default() += 1);
        let is_common = |count: usize| 20 * count >= sizes.values().copied().max().unwrap_or(0);

        let is_usual = |&feature: &Feature| {
            let is_ignored = feature == Feature::Precip && ignored.contains(&FeatureGroup::Precip);
            !is_ignored
                && 2 * forecasts().filter(|f| f.features.get(feature).is_some()).count()
                    > forecasts().count()
        };
        let usual =
            [Feature::Hres, Feature::Ctrl, Feature::Precip].into_iter().filter(is_usual).collect();

        let ignored = ignored.iter().fold(FeatureGroups::NONE, |all, &one| all | one);
        Self {
            ignored: ignored.with(FeatureGroup::Season, months.len() < MONTHS_FOR_SEASON),
            precip: Ranks::new(
                forecasts().filter_map(|f| f.features.get(Feature::Precip)).collect(),
            ),
            predictors: predictors
                .into_iter()
                .map(|(name, values)| (name, Ranks::new(values)))
                .collect(),
            usual,
            blend: None,
            reads_sunlight: false,
            step: gaps.get(gaps.len() / 2).map_or(24.0, |&gap| f32::from(gap)),
            longest_lead: forecasts().map(|forecast| forecast.lead).max().unwrap_or(LeadTime::MAX),
            ensemble_sizes: sizes
                .iter()
                .filter(|(_, count)| is_common(**count))
                .map(|(size, _)| *size)
                .collect(),
        }
    }

    /// Turns the encoder of a blend's raw forecasts into one that reads each of the inputs by itself.
    pub fn for_blend(self, samples: Vec<InputSample>, longest_lead: LeadTime) -> Self {
        let (blend, predictors) = BlendEncoder::new(samples, self.ignored, MAX_PREDICTORS);
        let of_plain_runs = FeatureGroup::Cloud
            | FeatureGroup::Precip
            | FeatureGroup::HresAndCtrl
            | FeatureGroup::EarlierLeads
            | FeatureGroup::LaterLeads;
        Self {
            ignored: self.ignored | of_plain_runs,
            predictors,
            longest_lead,
            blend: Some(blend),
            ..self
        }
    }

    pub(super) fn named_groups(&self) -> Vec<(String, FeatureGroups)> {
        let mut groups = FeatureGroups::named(self.predictor_names());
        groups.extend(self.blend.iter().flat_map(BlendEncoder::named_groups));
        groups.extend(self.reads_sunlight.then(|| ("clear_sky".into(), FeatureGroups::SUNLIGHT)));
        groups
    }

    pub fn ignore(&mut self, group: FeatureGroup) {
        self.ignored = self.ignored | group;
    }

    /// Lets the model answer a layout or a lead that is too new to be common in the sample.
    pub fn admit(&mut self, sizes: impl Iterator<Item = u16>, lead: Option<LeadTime>) {
        for size in sizes {
            if !self.knows_layout(size) {
                self.ensemble_sizes.insert(size);
            }
        }
        if let Some(lead) = lead.filter(|&lead| !self.knows_lead(lead)) {
            self.longest_lead = lead;
        }
    }

    fn knows_layout(&self, size: u16) -> bool {
        self.ensemble_sizes.iter().any(|&known| layouts_agree(known, size))
    }

    fn knows_lead(&self, lead: LeadTime) -> bool {
        lead.hours() <= self.longest_lead.hours() * 5 / 4 + 6
    }

    pub fn predictor_names(&self) -> impl ExactSizeIterator<Item = &Arc<str>> {
        self.predictors.iter().map(|(name, _)| name)
    }

    /// The names of the usual inputs that this forecast does not bring.
    pub fn absent_from(&self, forecast: &ForecastSummary) -> Vec<String> {
        if self.blend.is_some() {
            return Vec::new();
        }
        let features =
            self.usual.iter().filter(|&&feature| forecast.features.get(feature).is_none());
        let predictors =
            self.predictor_names().filter(|name| forecast.predictors.get(name).is_none());
        features
            .map(|feature| feature.name().into())
            .chain(predictors.map(|name| format!("x_{name}")))
            .collect()
    }

    pub fn reads_precip(&self) -> bool {
        !self.precip.is_empty() && !self.ignored.has(FeatureGroup::Precip)
    }

    /// The names and the ranges of the inputs that lie far outside those, at this lead or at the
    /// neighbours that the model reads with it.
    pub fn out_of_range(
        &self,
        context: &Context<'_>,
        highest_precip: f32,
    ) -> Vec<(Arc<str>, [f32; 2])> {
        if let Some(blend) = &self.blend {
            return blend.out_of_range(context, &self.predictors);
        } else if self.predictors.is_empty() && !self.reads_precip() {
            return Vec::new();
        }
        let neighbours = Neighbours::new(context, self.step);
        let sides = [FeatureGroup::EarlierLeads, FeatureGroup::LaterLeads]
            .into_iter()
            .zip(&neighbours.sides);
        let read = sides.filter(|&(side, _)| !self.ignored.has(side)).flat_map(|(_, near)| near);
        let read = read.map(|&(forecast, _)| forecast).chain([context.forecast()]);
        let is_outside = |range, of: &dyn Fn(&ForecastSummary) -> Option<f32>| {
            read.clone().filter_map(of).any(|value| is_far_outside(value, range))
        };
        let precip = self.precip.range().filter(|_| self.reads_precip());
        let precip = precip.map(|[_, high]| [0.0, high.max(highest_precip)]);
        let precip =
            precip.filter(|&range| is_outside(range, &|own| own.features.get(Feature::Precip)));
        let predictors = self.predictors.iter().filter_map(|(name, ranks)| {
            let range = ranks
                .range()
                .filter(|&range| is_outside(range, &|own| own.predictors.get(name)))?;
            Some((format!("x_{name}").into(), range))
        });
        precip
            .map(|range| (Feature::Precip.name().into(), range))
            .into_iter()
            .chain(predictors)
            .collect()
    }

    pub(super) fn mismatch(&self, forecast: &ForecastSummary) -> Option<Mismatch> {
        if self.blend.is_some() != forecast.is_blended() {
            Some(Mismatch::KindOfSource)
        } else if self.blend.as_ref().is_some_and(|blend| !blend.reads_any_of(forecast)) {
            Some(Mismatch::NoKnownInput)
        } else if !self.knows_layout(forecast.ensemble_size()) {
            let trained = self.ensemble_sizes.last().copied().unwrap_or_default();
            Some(Mismatch::EnsembleSize { trained, given: forecast.ensemble_size() })
        } else if !self.knows_lead(forecast.lead) {
            Some(Mismatch::Lead { longest: self.longest_lead })
        } else {
            None
        }
    }

    /// Gives `emit` every input, always in the same order, and returns what the forecast lacks.
    pub(super) fn encode(
        &self,
        context: &Context<'_>,
        run: &mut RunInputs,
        emit: &mut dyn FnMut(f32, Origin),
    ) -> FeatureGroups {
        run.move_to(context);
        let mut inputs = Inputs { emit, lacks: self.ignored };
        if self.reads_sunlight {
            sunlight_inputs::encode_clear_sky(context, &mut inputs);
        }
        if let Some(blend) = &self.blend {
            blend.encode(context, &self.predictors, self.reads_sunlight, run, &mut inputs);
            return inputs.lacks;
        }
        inputs.cloud(context.forecast());
        inputs.time_and_place(context);
        inputs.recent_observations(context, run);

        let neighbours = Neighbours::new(context, self.step);
        inputs.lack(FeatureGroup::EarlierLeads, neighbours.sides[0].is_empty());
        inputs.lack(FeatureGroup::LaterLeads, neighbours.sides[1].is_empty());
        let mut variable =
            |needs: FeatureGroups, of: &dyn Fn(&ForecastSummary) -> Option<[f32; 2]>| {
                inputs.variable(needs, context.forecast(), &neighbours, of);
            };
        variable(FeatureGroup::Cloud.into(), &|forecast| {
            let cover = mean_cover(forecast);
            Some([cover, libm::logf((cover + 0.005) / (1.005 - cover))])
        });
        variable(FeatureGroup::Precip.into(), &|forecast| {
            let mm = forecast.features.get(Feature::Precip).filter(|_| !self.precip.is_empty())?;
            Some([self.precip.rank(mm), libm::logf(mm + 0.01)])
        });
        for (index, (name, ranks)) in self.predictors.iter().enumerate() {
            variable(FeatureGroups::predictor(index), &|forecast| {
                forecast.predictors.get(name).map(|value| [ranks.rank(value), ranks.level(value)])
            });
        }
        let is_read = |name: &str| self.reads_sunlight && sunlight_inputs::is_shortwave(name);
        for (index, name) in self.predictor_names().enumerate().filter(|(_, name)| is_read(name)) {
            let shares = |lead: &ForecastSummary| {
                sunlight_inputs::shares(context, (context.run, lead), lead.predictors.get(name)?)
            };
            let needs = FeatureGroups::SUNLIGHT | FeatureGroups::predictor(index);
            let own = shares(context.forecast()).unwrap_or_default();
            inputs.beside_neighbours(needs, own, &neighbours, &shares);
        }
        inputs.lacks
    }
}
