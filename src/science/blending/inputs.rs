//! All of a blend's inputs at one station, and the blend's forecasts that follow from them.

use std::collections::BTreeSet;

use chrono::{DurationRound, TimeDelta};

use super::{BlendInput, Interpolated};
use crate::{
    domain::{
        Feature, Features, ForecastSummary, LeadTime, OKTAS, Observation, SourceId, Time, Window,
    },
    training::scrambled,
};

const HOUR: TimeDelta = TimeDelta::hours(1);
/// Every hour is answered up to this lead, and after it the times of the inputs' leads.
const HOURLY_LEADS: i64 = 48;
/// The raw forecast counts as an ensemble of this size, whichever inputs it has.
const MEMBERS: f32 = 100.0;
/// Training takes an observation at every lead up to this one, and at ever fewer of the later ones,
/// since those differ little from one hour of issue to the next.
const ALWAYS_TRAINED_LEAD: u64 = 2;

#[derive(Clone, Debug)]
pub struct BlendInputs(pub Vec<BlendInput>);

#[derive(Clone, Debug, PartialEq)]
pub struct UsedRun {
    pub source: SourceId,
    pub init_time: Time,
}

impl BlendInputs {
    pub(crate) fn named(&self, source: &SourceId) -> Option<&BlendInput> {
        self.0.iter().find(|input| input.source == *source)
    }

    /// The hour of the latest issue as of `now`. That is the present hour, unless all runs have
    /// ended: then it is the hour at which the last of them became available.
    pub fn hour_of_issue(&self, now: Time) -> Option<Time> {
        let hour = now.duration_trunc(HOUR).ok()?;
        if self.horizon(hour) >= Some(hour + HOUR) {
            return Some(hour);
        }
        let arrival = self.0.iter().filter_map(|input| input.last_arrival(hour)).max()?;
        arrival.duration_round_up(HOUR).ok()
    }

    /// From the start of the first run to the last valid time.
    pub(crate) fn span(&self) -> Option<Window> {
        let all = || self.0.iter().flat_map(BlendInput::forecasts);
        Some(Window {
            start: all().map(|own| own.init_time).min()?,
            end: all().map(|own| own.valid_time).max()?,
        })
    }

    /// The last valid time that any run reaches.
    fn horizon(&self, issued: Time) -> Option<Time> {
        let runs = self.0.iter().flat_map(|input| input.known_runs(issued));
        runs.filter_map(|run| Some(run.last()?.valid_time)).max()
    }

    /// The forecasts that are issued at a whole hour, in lead order.
    pub fn issue(&self, issued: Time) -> Vec<ForecastSummary> {
        let mut leads = BTreeSet::from_iter(1..=HOURLY_LEADS);
        for input in &self.0 {
            // An older run adds only the leads that lie beyond the newer ones.
            let mut reached = issued;
            for run in input.known_runs(issued) {
                let later = run.iter().filter(|lead| lead.valid_time > reached);
                leads.extend(
                    later
                        .map(|lead| (lead.valid_time - issued).num_hours())
                        .filter(|&hours| hours > 0),
                );
                reached = reached.max(run[run.len() - 1].valid_time);
            }
        }
        let leads = leads.into_iter().flat_map(LeadTime::from_hours);
        leads.filter_map(|lead| self.forecast(issued, lead)).collect()
    }

    /// The runs that some forecast of that issue reads, by input and the newest first.
    pub fn runs_used(&self, issued: Time) -> Vec<UsedRun> {
        let each = self.0.iter().flat_map(|input| {
            let runs = input
                .known_runs(issued)
                .filter(move |run| run[run.len() - 1].valid_time >= issued + HOUR);
            runs.map(|run| UsedRun { source: input.source.clone(), init_time: run[0].init_time })
        });
        each.collect()
    }

    /// The same runs, as if they had been made so much later.
    pub fn shifted(&self, by: TimeDelta) -> Self {
        Self(self.0.iter().map(|input| input.shifted(by)).collect())
    }

    /// A sample of the forecasts for these observations, from all hours of issue. Whether a forecast
    /// is in it depends only on its valid time and its lead, so more data never change the old sample.
    pub fn training_forecasts(&self, observations: &[Observation]) -> Vec<ForecastSummary> {
        let all = self.0.iter().flat_map(BlendInput::forecasts);
        let longest = all.map(|forecast| u64::from(forecast.lead.hours())).max().unwrap_or(0);
        let times = observations.iter().map(|seen| seen.valid_time);
        let mut sample = Vec::new();

        for time in times.filter(|time| time.timestamp() % HOUR.num_seconds() == 0) {
            for hours in 1..=longest {
                let draw = scrambled((time.timestamp() as u64) << 12 ^ hours);
                if draw % hours.min(HOURLY_LEADS as u64) >= ALWAYS_TRAINED_LEAD {
                    continue;
                }
                let issued = time - TimeDelta::hours(hours as i64);
                let is_lead = |input: &BlendInput| {
                    input.newest(issued, time).is_some_and(|value| value.distance < HOUR)
                };
                if hours as i64 <= HOURLY_LEADS || self.0.iter().any(is_lead) {
                    let lead = LeadTime::from_hours(hours as i64).ok();
                    sample.extend(lead.and_then(|lead| self.forecast(issued, lead)));
                }
            }
        }
        sample
    }

    /// The mixture of the inputs with equal weights, which is what `raw` and the local methods read.
    /// It has each input's own cover as a predictor, so that the retraining schedule sees a new input.
    pub(crate) fn forecast(&self, issued: Time, lead: LeadTime) -> Option<ForecastSummary> {
        let valid_time = issued + lead.duration();
        let present =
            self.0.iter().filter_map(|input| Some((input, input.newest(issued, valid_time)?)));
        let present = Vec::from_iter(present);
        let mean = |of: &dyn Fn(&Interpolated<'_>) -> f32| {
            present.iter().map(|(_, value)| of(value)).sum::<f32>() / present.len() as f32
        };
        present.first()?;

        let cover = mean(&|value| value.cover());
        let variance =
            mean(&|value| value.feature(Feature::Variance) + (value.cover() - cover).powi(2));
        let extremes = [Feature::P0, Feature::P1].map(|share| mean(&|value| value.feature(share)));
        let mut shares = [0.0; OKTAS];
        for (_, value) in &present {
            shares.iter_mut().zip(value.okta_shares()).for_each(|(sum, share)| *sum += share);
        }
        // Rounding the running total keeps the number of members exact.
        let (mut total, mut counted) = (0.0, 0);
        let okta_counts = shares.map(|share| {
            total += share * MEMBERS / present.len() as f32;
            let before = std::mem::replace(&mut counted, total.round() as u16);
            counted - before
        });

        let leads = present.iter().flat_map(|(_, value)| value.leads);
        let others = leads.flat_map(|lead| {
            lead.predictors.iter().map(|(_, value)| value).chain(lead.features.get(Feature::Precip))
        });
        let digest = others.fold(0, |digest, value| scrambled(digest ^ u64::from(value.to_bits())));
        Some(ForecastSummary {
            init_time: issued,
            valid_time,
            lead,
            features: Features::of_mixture(cover, variance, extremes),
            precip_hours: None,
            okta_counts,
            predictors: present
                .iter()
                .map(|(input, value)| (input.source.shared(), value.cover()))
                .collect(),
            blend_digest: Some(digest as u32),
        })
    }
}
