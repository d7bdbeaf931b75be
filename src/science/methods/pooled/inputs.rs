//! The numbers that each feature group gives the networks.

use std::f64::consts::TAU;

use chrono::{Datelike, TimeDelta, Timelike};
use serde::{Deserialize, Serialize};

use super::{
    RunInputs,
    context::{Context, Neighbours},
    feature_groups::{FeatureGroup, FeatureGroups},
};
use crate::domain::{Feature, ForecastSummary, Observation, Okta, Position};

/// What an input is made from, and whether it is a difference, for which zero means "none".
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Origin {
    pub needs: FeatureGroups,
    pub is_difference: bool,
}

/// The members' mean, or without members the single run's cover.
pub fn mean_cover(forecast: &ForecastSummary) -> f32 {
    forecast.features.filled(Feature::EnsMean)
}

pub struct Inputs<'a> {
    pub emit: &'a mut dyn FnMut(f32, Origin),
    pub lacks: FeatureGroups,
}

impl Inputs<'_> {
    pub(crate) fn lack(&mut self, group: impl Into<FeatureGroups>, lacking: bool) {
        self.lacks = self.lacks.with(group, lacking);
    }

    pub fn levels(
        &mut self,
        needs: impl Into<FeatureGroups>,
        values: impl IntoIterator<Item = f32>,
    ) {
        let origin = Origin { needs: needs.into(), is_difference: false };
        values.into_iter().for_each(|value| (self.emit)(value, origin));
    }

    pub fn differences(
        &mut self,
        needs: impl Into<FeatureGroups>,
        values: impl IntoIterator<Item = f32>,
    ) {
        let origin = Origin { needs: needs.into(), is_difference: true };
        values.into_iter().for_each(|value| (self.emit)(value, origin));
    }

    pub(crate) fn cloud(&mut self, forecast: &ForecastSummary) {
        let feature = |feature| forecast.features.filled(feature);
        let size = f32::from(forecast.ensemble_size());
        let spread =
            [feature(Feature::Variance).sqrt(), feature(Feature::Interaction), libm::logf(size)];
        self.levels(
            FeatureGroup::Cloud,
            spread.into_iter().chain([Feature::P0, Feature::P1].map(feature)),
        );
        let cumulative = forecast.okta_counts[..8].iter().scan(0, |below, count| {
            *below += count;
            Some(f32::from(*below) / size)
        });
        self.levels(FeatureGroup::Cloud, cumulative);

        let departures =
            [Feature::Hres, Feature::Ctrl].map(|run| feature(run) - mean_cover(forecast));
        let has_run =
            [Feature::Hres, Feature::Ctrl].iter().any(|&run| forecast.features.get(run).is_some());
        self.lack(FeatureGroup::HresAndCtrl, !has_run || size < 2.0);
        self.differences(FeatureGroup::HresAndCtrl, departures);
    }

    pub(crate) fn time_and_place(&mut self, context: &Context<'_>) {
        let ForecastSummary { valid_time, lead, .. } = *context.forecast();
        let cycle = |turns: f64| [libm::sin(TAU * turns) as f32, libm::cos(TAU * turns) as f32];
        let (year, day) =
            (f64::from(valid_time.ordinal0()) / 365.25, f64::from(valid_time.hour()) / 24.0);
        let hours = f32::from(lead.hours());
        let season = cycle(year);
        self.levels(FeatureGroup::Season, season);
        self.levels(FeatureGroup::Hour, cycle(day).into_iter().chain(cycle(2.0 * day)));
        self.levels(FeatureGroup::Lead, [hours, libm::log1pf(hours)]);

        self.lack(FeatureGroup::Position, context.position.is_none());
        let Position { latitude, longitude } =
            context.position.unwrap_or(Position { latitude: 0.0, longitude: 0.0 });
        let northness = libm::sin(latitude.to_radians()) as f32;
        self.levels(FeatureGroup::Position, [northness]);
        self.levels(FeatureGroup::Position | FeatureGroup::Hour, cycle(day + longitude / 360.0));
        self.levels(
            FeatureGroup::Position | FeatureGroup::Season,
            season.map(|part| part * northness),
        );
    }

    /// The latest observation, fading with its age at the valid time, and the past days' mean.
    pub(crate) fn recent_observations(&mut self, context: &Context<'_>, run: &mut RunInputs) {
        let ForecastSummary { init_time, valid_time, .. } = *context.forecast();
        let recent = context.recent_observations();
        let okta = |seen: &Observation| seen.report.okta(true).unwrap_or(Okta::OVERCAST);
        let anomaly = |seen: &Observation| okta(seen).cover() as f32 - 0.5;
        let fading =
            |age: TimeDelta, hours: f32| libm::expf(-age.num_minutes() as f32 / 60.0 / hours);
        let past_anomaly = *run.past_anomaly.get_or_insert_with(|| {
            let (sum, weights) = recent.iter().fold((0.0, 1.0), |(sum, weights), seen| {
                let weight = fading(init_time - seen.valid_time, 48.0);
                (sum + weight * anomaly(seen), weights + weight)
            });
            sum / weights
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
        self.lack(FeatureGroup::RecentObservations, recent.is_empty());
        self.differences(
            FeatureGroup::RecentObservations,
            latest.into_iter().chain([past_anomaly]),
        );
    }

    /// A variable in two scalings, and how it differs at the neighbouring leads.
    pub fn variable(
        &mut self,
        needs: FeatureGroups,
        forecast: &ForecastSummary,
        neighbours: &Neighbours<'_>,
        of: &dyn Fn(&ForecastSummary) -> Option<[f32; 2]>,
    ) {
        let own = of(forecast);
        self.lack(needs, own.is_none());
        self.beside_neighbours(needs, own.unwrap_or_default(), neighbours, of);
    }

    pub fn beside_neighbours(
        &mut self,
        needs: FeatureGroups,
        own: [f32; 2],
        neighbours: &Neighbours<'_>,
        of: &dyn Fn(&ForecastSummary) -> Option<[f32; 2]>,
    ) {
        self.levels(needs, own);
        for (side, others) in [FeatureGroup::EarlierLeads, FeatureGroup::LaterLeads]
            .into_iter()
            .zip(&neighbours.sides)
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
