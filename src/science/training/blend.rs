//! What training does differently for a blend.

use chrono::TimeDelta;

use super::{scrambled, thinned};
use crate::{
    domain::{CoverCorrelation, ForecastSummary, Observation, Okta, StationHistory, Window},
    methods::pooled::{Context, InputSample},
};

/// Of each input at each surveyed station. They set the scales and the ranges of its variables.
const SAMPLE_FORECASTS: usize = 2000;
/// Observations come late in the service, so for one issue in ten training withholds the last so many
/// hours of them.
const WITHHELD_HOURS: [i64; 6] = [1, 1, 2, 4, 12, 30];
const ISSUES_PER_WITHHELD: usize = 10;

/// The observations that a training case may read.
pub fn visible_observations<'a>(
    forecast: &ForecastSummary,
    all: &'a [Observation],
) -> &'a [Observation] {
    let draw = scrambled(forecast.init_time.timestamp() as u64) as usize
        % (ISSUES_PER_WITHHELD * WITHHELD_HOURS.len());
    match WITHHELD_HOURS.get(draw).filter(|_| forecast.is_blended()) {
        Some(&hours) => {
            &all[..all.partition_point(|seen| {
                seen.valid_time <= forecast.init_time - TimeDelta::hours(hours)
            })]
        }
        None => all,
    }
}

/// One for each input that some of a station's `cases` have, and none for a plain source.
pub fn input_samples(
    history: &StationHistory,
    cases: &[(Context<'_>, Okta)],
    window: Window,
) -> Vec<InputSample> {
    let mut by_time =
        Vec::from_iter(cases.iter().map(|(context, okta)| (context.forecast(), *okta)));
    by_time.sort_by_key(|(forecast, _)| forecast.valid_time);
    let inputs = history.blend().into_iter().flat_map(|blend| &blend.0);
    let samples = inputs.filter_map(|input| {
        let covers = by_time.iter().filter_map(|&(forecast, okta)| {
            Some((forecast.valid_time, forecast.predictors.get(input.source.as_str())?, okta))
        });
        covers.clone().next()?;
        let mut correlation = CoverCorrelation::default();
        covers.for_each(|(time, cover, okta)| correlation.add(time, cover.into(), okta));
        // A run counts only if it was known by the window's end.
        let known = input
            .forecasts()
            .iter()
            .filter(|own| window.contains(own.valid_time) && input.available_at(own) < window.end);
        let forecasts = thinned(known.collect(), SAMPLE_FORECASTS).into_iter().cloned().collect();
        Some(InputSample { source: input.source.clone(), forecasts, correlation })
    });
    samples.collect()
}

pub fn merge_samples(all: &mut Vec<InputSample>, more: Vec<InputSample>) {
    for mut sample in more {
        match all.iter_mut().find(|own| own.source == sample.source) {
            Some(own) => {
                own.forecasts.append(&mut sample.forecasts);
                own.correlation.merge(&sample.correlation);
            }
            None => all.push(sample),
        }
    }
}

/// A blend's history with whole issues in place of the training sample, spread over all hours of the
/// day, and with about `quota` forecasts in `window`.
pub fn whole_issues(
    history: &StationHistory,
    window: Window,
    quota: usize,
) -> Option<StationHistory> {
    history.reissued(|blend| {
        let starts = history.runs().map(|(run, _)| run[0].init_time);
        let starts = Vec::from_iter(starts.filter(|&start| window.contains(start)));
        let leads = starts.last().map_or(1, |&last| blend.issue(last).len().max(1));
        thinned(starts, quota.div_ceil(leads))
            .into_iter()
            .flat_map(|start| blend.issue(start))
            .collect()
    })
}
