//! From a forecast in its context to the pooled model's inputs.

use std::{
    collections::{BTreeMap, BTreeSet},
    f64::consts::TAU,
    sync::Arc,
};

use chrono::{Datelike, TimeDelta, Timelike};
use serde::{Deserialize, Serialize};

use super::ingredients::{Ingredient, Ingredients};
use crate::domain::{Feature, ForecastSummary, LeadTime, Observation, Okta, Position};

/// How far back before a run its station's observations are read.
pub const RECENT_OBSERVATIONS: TimeDelta = TimeDelta::days(7);
const MAX_PREDICTORS: usize = 32;
/// With fewer months than this, a seasonal cycle would be guessed and not learnt.
const MONTHS_FOR_SEASON: usize = 9;
/// A lead this many usual steps away is no neighbour.
const NEIGHBOUR_STEPS: f32 = 4.0;

/// A forecast with all that is known when its run starts.
#[derive(Clone, Copy)]
pub struct Context<'a> {
    /// The run's forecasts at this station, in lead order.
    pub run: &'a [ForecastSummary],
    pub index: usize,
    /// In time order. Those made after the run started are not read.
    pub observations: &'a [Observation],
    pub position: Option<Position>,
}

impl Context<'_> {
    pub fn forecast(&self) -> &ForecastSummary {
        &self.run[self.index]
    }

    fn recent_observations(&self) -> &[Observation] {
        let ForecastSummary { init_time, valid_time, .. } = *self.forecast();
        // At lead 0 the observation of the starting hour is the very thing to forecast.
        let known =
            |seen: &Observation| seen.valid_time <= init_time && seen.valid_time < valid_time;
        let known = &self.observations[..self.observations.partition_point(known)];
        &known[known.partition_point(|seen| seen.valid_time <= init_time - RECENT_OBSERVATIONS)..]
    }
}

/// What an input is made from, and whether it is a difference, for which zero means "none".
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Origin {
    pub needs: Ingredients,
    pub is_difference: bool,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Encoder {
    ignored: Ingredients,
    precip: Ranks,
    predictors: Vec<(Arc<str>, Ranks)>,
    /// The usual hours between a run's leads.
    step: f32,
    longest_lead: LeadTime,
    ensemble_sizes: BTreeSet<u16>,
    /// Those of HRES, CTRL and precipitation that most forecasts had.
    usual: Vec<Feature>,
}

/// The rank of a value among those of training, from 0 to 1.
#[derive(Clone, Serialize, Deserialize)]
struct Ranks(Vec<f32>);

impl Ranks {
    const KNOTS: usize = 65;

    fn new(mut values: Vec<f32>) -> Self {
        values.sort_unstable_by(f32::total_cmp);
        let knot =
            |knot| values.get(knot * values.len().saturating_sub(1) / (Self::KNOTS - 1)).copied();
        Self((0..Self::KNOTS).filter_map(knot).collect())
    }

    fn rank(&self, value: f32) -> f32 {
        let knots = &self.0;
        let (below, up_to) =
            (knots.partition_point(|&k| k < value), knots.partition_point(|&k| k <= value));
        let place = if below == up_to && (1..knots.len()).contains(&below) {
            (below - 1) as f32 + (value - knots[below - 1]) / (knots[below] - knots[below - 1])
        } else {
            (below + up_to) as f32 / 2.0 - 0.5
        };
        place / (Self::KNOTS - 1) as f32
    }

    /// The value on a scale where the bulk of training spans 0 to 1.
    fn level(&self, value: f32) -> f32 {
        match self.0[..] {
            [_, low, .., high, _] if high > low => ((value - low) / (high - low)).clamp(0.0, 1.0),
            _ => self.rank(value),
        }
    }
}

impl Encoder {
    /// Learns scales and ranges from a sample of training runs.
    pub fn new(runs: &[Vec<ForecastSummary>], ignored: &[Ingredient]) -> Self {
        let forecasts = || runs.iter().flatten();
        let mut predictors: BTreeMap<Arc<str>, Vec<f32>> = BTreeMap::new();
        for (name, value) in forecasts().flat_map(|forecast| forecast.predictors.iter()) {
            predictors.entry(name.clone()).or_default().push(value);
        }
        let mut predictors = Vec::from_iter(predictors);
        predictors.sort_by_key(|(_, values)| std::cmp::Reverse(values.len()));
        predictors.truncate(if ignored.contains(&Ingredient::Predictors) {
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
            let is_ignored = feature == Feature::Precip && ignored.contains(&Ingredient::Precip);
            !is_ignored
                && 2 * forecasts().filter(|f| f.features.get(feature).is_some()).count()
                    > forecasts().count()
        };
        let usual =
            [Feature::Hres, Feature::Ctrl, Feature::Precip].into_iter().filter(is_usual).collect();

        let ignored = ignored.iter().fold(Ingredients::NONE, |all, &one| all | one);
        Self {
            ignored: ignored.with(Ingredient::Season, months.len() < MONTHS_FOR_SEASON),
            precip: Ranks::new(
                forecasts().filter_map(|f| f.features.get(Feature::Precip)).collect(),
            ),
            predictors: predictors
                .into_iter()
                .map(|(name, values)| (name, Ranks::new(values)))
                .collect(),
            usual,
            step: gaps.get(gaps.len() / 2).map_or(24.0, |&gap| f32::from(gap)),
            longest_lead: forecasts().map(|forecast| forecast.lead).max().unwrap_or(LeadTime::MAX),
            ensemble_sizes: sizes
                .iter()
                .filter(|(_, count)| is_common(**count))
                .map(|(size, _)| *size)
                .collect(),
        }
    }

    pub fn ignore(&mut self, ingredient: Ingredient) {
        self.ignored = self.ignored | ingredient;
    }

    pub fn predictor_names(&self) -> impl ExactSizeIterator<Item = &Arc<str>> {
        self.predictors.iter().map(|(name, _)| name)
    }

    /// The names of the usual inputs that this forecast does not bring.
    pub fn absent_from(&self, forecast: &ForecastSummary) -> Vec<String> {
        let features =
            self.usual.iter().filter(|&&feature| forecast.features.get(feature).is_none());
        let predictors =
            self.predictor_names().filter(|name| forecast.predictors.get(name).is_none());
        features
            .map(|feature| feature.name().into())
            .chain(predictors.map(|name| format!("x_{name}")))
            .collect()
    }

    pub(super) fn objection(&self, forecast: &ForecastSummary) -> Option<String> {
        if !self.ensemble_sizes.iter().any(|&size| forecast.has_layout(size)) {
            Some(forecast.layout_objection(self.ensemble_sizes.last().copied().unwrap_or_default()))
        } else if forecast.lead.hours() > self.longest_lead.hours() * 5 / 4 + 6 {
            Some(format!("its model knows leads up to {} only", self.longest_lead))
        } else {
            None
        }
    }

    /// Gives `emit` every input, always in the same order, and returns what the forecast lacks.
    pub(super) fn encode(
        &self,
        context: &Context<'_>,
        emit: &mut dyn FnMut(f32, Origin),
    ) -> Ingredients {
        let mut inputs = Inputs { emit, lacks: self.ignored };
        inputs.cloud(context.forecast());
        inputs.time_and_place(context);
        inputs.recent_observations(context);

        let neighbours = Neighbours::new(context, self.step);
        inputs.lack(Ingredient::EarlierLeads, neighbours.sides[0].is_empty());
        inputs.lack(Ingredient::LaterLeads, neighbours.sides[1].is_empty());
        let mut variable =
            |needs: Ingredients, of: &dyn Fn(&ForecastSummary) -> Option<[f32; 2]>| {
                inputs.variable(needs, context.forecast(), &neighbours, of);
            };
        variable(Ingredient::Cloud.into(), &|forecast| {
            let cover = mean_cover(forecast);
            Some([cover, libm::logf((cover + 0.005) / (1.005 - cover))])
        });
        variable(Ingredient::Precip.into(), &|forecast| {
            let mm =
                forecast.features.get(Feature::Precip).filter(|_| !self.precip.0.is_empty())?;
            Some([self.precip.rank(mm), libm::logf(mm + 0.01)])
        });
        for (index, (name, ranks)) in self.predictors.iter().enumerate() {
            variable(Ingredients::predictor(index), &|forecast| {
                forecast.predictors.get(name).map(|value| [ranks.rank(value), ranks.level(value)])
            });
        }
        inputs.lacks
    }
}

/// The members' mean, or without members the single run's cover.
fn mean_cover(forecast: &ForecastSummary) -> f32 {
    forecast.features.filled(Feature::EnsMean)
}

/// The two nearest leads on each side, nearest first, each with a weight that falls with distance.
struct Neighbours<'a> {
    sides: [Vec<(&'a ForecastSummary, f32)>; 2],
}

impl<'a> Neighbours<'a> {
    fn new(context: &Context<'a>, step: f32) -> Self {
        let own = context.forecast().lead;
        let side = |others: &mut dyn Iterator<Item = &'a ForecastSummary>| {
            let steps = others
                .map(|other| (other, f32::from(other.lead.hours().abs_diff(own.hours())) / step));
            let near = steps
                .filter(|&(_, steps)| steps > 0.0)
                .take_while(|&(_, steps)| steps <= NEIGHBOUR_STEPS);
            near.zip([1.0, 2.0])
                .map(|((other, steps), usual)| (other, f32::min(1.0, usual / steps)))
                .collect()
        };
        let (earlier, later) = context.run.split_at(context.index);
        Self { sides: [side(&mut earlier.iter().rev()), side(&mut later.iter())] }
    }
}

struct Inputs<'a> {
    emit: &'a mut dyn FnMut(f32, Origin),
    lacks: Ingredients,
}

impl Inputs<'_> {
    fn lack(&mut self, ingredient: impl Into<Ingredients>, lacking: bool) {
        self.lacks = self.lacks.with(ingredient, lacking);
    }

    fn levels(&mut self, needs: impl Into<Ingredients>, values: impl IntoIterator<Item = f32>) {
        let origin = Origin { needs: needs.into(), is_difference: false };
        values.into_iter().for_each(|value| (self.emit)(value, origin));
    }

    fn differences(
        &mut self,
        needs: impl Into<Ingredients>,
        values: impl IntoIterator<Item = f32>,
    ) {
        let origin = Origin { needs: needs.into(), is_difference: true };
        values.into_iter().for_each(|value| (self.emit)(value, origin));
    }

    fn cloud(&mut self, forecast: &ForecastSummary) {
        let feature = |feature| forecast.features.filled(feature);
        let size = f32::from(forecast.ensemble_size());
        let spread =
            [feature(Feature::Variance).sqrt(), feature(Feature::Interaction), libm::logf(size)];
        self.levels(
            Ingredient::Cloud,
            spread.into_iter().chain([Feature::P0, Feature::P1].map(feature)),
        );
        let cumulative = forecast.okta_counts[..8].iter().scan(0, |below, count| {
            *below += count;
            Some(f32::from(*below) / size)
        });
        self.levels(Ingredient::Cloud, cumulative);

        let departures =
            [Feature::Hres, Feature::Ctrl].map(|run| feature(run) - mean_cover(forecast));
        let has_run =
            [Feature::Hres, Feature::Ctrl].iter().any(|&run| forecast.features.get(run).is_some());
        self.lack(Ingredient::HresAndCtrl, !has_run || size < 2.0);
        self.differences(Ingredient::HresAndCtrl, departures);
    }

    fn time_and_place(&mut self, context: &Context<'_>) {
        let ForecastSummary { valid_time, lead, .. } = *context.forecast();
        let cycle = |turns: f64| [libm::sin(TAU * turns) as f32, libm::cos(TAU * turns) as f32];
        let (year, day) =
            (f64::from(valid_time.ordinal0()) / 365.25, f64::from(valid_time.hour()) / 24.0);
        let hours = f32::from(lead.hours());
        self.levels(Ingredient::Season, cycle(year));
        self.levels(Ingredient::Hour, cycle(day).into_iter().chain(cycle(2.0 * day)));
        self.levels(Ingredient::Lead, [hours, libm::log1pf(hours)]);

        self.lack(Ingredient::Position, context.position.is_none());
        let Position { latitude, longitude } =
            context.position.unwrap_or(Position { latitude: 0.0, longitude: 0.0 });
        let northness = libm::sin(latitude.to_radians()) as f32;
        self.levels(Ingredient::Position, [northness]);
        self.levels(Ingredient::Position | Ingredient::Hour, cycle(day + longitude / 360.0));
        self.levels(
            Ingredient::Position | Ingredient::Season,
            cycle(year).map(|part| part * northness),
        );
    }

    /// The latest observation, fading with its age at the valid time, and the past days' mean.
    fn recent_observations(&mut self, context: &Context<'_>) {
        let ForecastSummary { init_time, valid_time, .. } = *context.forecast();
        let recent = context.recent_observations();
        let okta = |seen: &Observation| seen.report.okta(true).unwrap_or(Okta::OVERCAST);
        let anomaly = |seen: &Observation| okta(seen).cover() as f32 - 0.5;
        let fading =
            |age: TimeDelta, hours: f32| libm::expf(-age.num_minutes() as f32 / 60.0 / hours);
        let (sum, weights) = recent.iter().fold((0.0, 1.0), |(sum, weights), seen| {
            let weight = fading(init_time - seen.valid_time, 48.0);
            (sum + weight * anomaly(seen), weights + weight)
        });
        let latest = recent.last().map_or([0.0; 5], |seen| {
            let [fast, slow] = [6.0, 24.0].map(|hours| fading(valid_time - seen.valid_time, hours));
            let is = |extreme| f32::from(okta(seen) == extreme);
            [
                fast,
                fast * anomaly(seen),
                slow * anomaly(seen),
                slow * is(Okta::CLEAR),
                slow * is(Okta::OVERCAST),
            ]
        });
        self.lack(Ingredient::RecentObservations, recent.is_empty());
        self.differences(Ingredient::RecentObservations, latest.into_iter().chain([sum / weights]));
    }

    /// A variable in two scalings, and how it differs at the neighbouring leads.
    fn variable(
        &mut self,
        needs: Ingredients,
        forecast: &ForecastSummary,
        neighbours: &Neighbours<'_>,
        of: &dyn Fn(&ForecastSummary) -> Option<[f32; 2]>,
    ) {
        let own = of(forecast);
        self.lack(needs, own.is_none());
        let own = own.unwrap_or_default();
        self.levels(needs, own);
        for (side, others) in
            [Ingredient::EarlierLeads, Ingredient::LaterLeads].into_iter().zip(&neighbours.sides)
        {
            let [near, far] = [0, 1].map(|rank| {
                let other =
                    others.get(rank).and_then(|&(other, weight)| Some((of(other)?, weight)));
                other.map(|(other, weight)| {
                    [0, 1].map(|scaling| weight * (other[scaling] - own[scaling]))
                })
            });
            self.differences(needs | side, near.unwrap_or_default());
            self.differences(needs | side, [far.or(near).unwrap_or_default()[0]]);
        }
    }
}
