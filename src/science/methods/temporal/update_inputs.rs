//! Observations made since a run began, beside what the run said for them.

use chrono::TimeDelta;

use super::normal;
use crate::domain::{OKTAS, Observation, Okta, Pmf, Time};

pub const FEATURES: usize = 14;
/// The run says something about a time that is this near to one of its leads.
const NEAR: TimeDelta = TimeDelta::hours(3);
/// The observation before the latest counts for less, the further apart they are.
const EARLIER_HOURS: f64 = 6.0;

/// A run's probabilities by valid time, rising, before any update.
pub struct Trajectory(pub Vec<(Time, Pmf)>);

/// What is known for one lead.
#[derive(Clone, Copy)]
pub struct UpdateInputs {
    /// From the latest observation to the lead.
    pub age_hours: f64,
    latest: Okta,
    /// What the run said for it.
    pub forecast_then: Option<Pmf>,
    /// An earlier okta, its normal score, and its weight.
    earlier: (Okta, f64, f64),
}

fn okta(seen: &Observation) -> Okta {
    seen.report.okta(true).unwrap_or(Okta::OVERCAST)
}

fn hours(span: TimeDelta) -> f64 {
    span.as_seconds_f64() / 3600.0
}

impl Trajectory {
    /// Between two leads it is their weighted mean.
    fn at(&self, time: Time) -> Option<Pmf> {
        let next = self.0.partition_point(|&(own, _)| own < time);
        let ((start, first), (end, last)) =
            (self.0.get(next.saturating_sub(1))?, self.0.get(next).or(self.0.last())?);
        // The lead that is being forecast is no stand-in for one three hours before it.
        let is_near = if start == end {
            (time - *start).abs() < NEAR
        } else {
            (time - *start).min(*end - time) <= NEAR
        };
        let share = if start == end { 0.0 } else { hours(time - *start) / hours(*end - *start) };
        let mixed = |okta: usize| {
            (1.0 - share) * first.probabilities()[okta] + share * last.probabilities()[okta]
        };
        is_near.then(|| Pmf::normalized(std::array::from_fn(mixed)))
    }

    /// `seen` are in time order, and all before `valid_time`. The earlier one is at least `apart_hours` older than the latest.
    pub fn update_inputs(
        &self,
        valid_time: Time,
        seen: &[Observation],
        apart_hours: f64,
    ) -> Option<UpdateInputs> {
        let (latest, before) = seen.split_last()?;
        let apart = |other: &Observation| hours(latest.valid_time - other.valid_time);
        let earlier = before.iter().rfind(|other| apart(other) >= apart_hours).map(|other| {
            let score = self
                .at(other.valid_time)
                .map_or(0.0, |forecast_then| normal::score(&forecast_then, okta(other)));
            (okta(other), score, 1.6 * libm::exp(-apart(other) / EARLIER_HOURS))
        });
        Some(UpdateInputs {
            age_hours: hours(valid_time - latest.valid_time),
            latest: okta(latest),
            forecast_then: self.at(latest.valid_time),
            earlier: earlier.unwrap_or((Okta::CLEAR, 0.0, 0.0)),
        })
    }
}

impl UpdateInputs {
    /// As if the run had no lead near the observations.
    pub fn hiding_forecast(self) -> Self {
        Self { forecast_then: None, earlier: (self.earlier.0, 0.0, self.earlier.2), ..self }
    }

    /// For each okta that `pmf` forecasts, how it agrees with what was seen. All are of about unit size.
    /// None sharpens by itself: the examples are the model's own training cases, on which it looks too cautious.
    pub(super) fn features(&self, pmf: &Pmf) -> [[f32; FEATURES]; OKTAS] {
        let (forecast_then, (earlier, earlier_score, weight)) =
            (self.forecast_then.unwrap_or(*pmf), self.earlier);
        let (scores, surprise) = (normal::scores(pmf), normal::score(&forecast_then, self.latest));
        let (seen, change) = (self.latest.cover(), pmf.mean_cover() - forecast_then.mean_cover());
        let (error, steady) =
            (seen - forecast_then.mean_cover(), weight * f64::from(earlier == self.latest));
        let mut all = [[0.0; FEATURES]; OKTAS];
        for okta in Okta::all() {
            let (cover, score) = (okta.cover(), scores[okta.index()]);
            let (same, off) = (f64::from(okta == self.latest), (cover - seen).abs());
            let features = [
                // As in a Gaussian copula, an error goes on.
                score * surprise,
                (2.0 * cover - 1.0) * error,
                (cover - (seen + change).clamp(0.0, 1.0)).abs(),
                // The sky, and an observer's way to see it, persist.
                same,
                same * f64::from(okta == Okta::CLEAR),
                same * f64::from(okta == Okta::OVERCAST),
                off,
                (2.0 * cover - 1.0) * (seen - 0.5),
                // They do so less where the run foresees a change, and more where they have lasted.
                2.0 * off * change.abs(),
                2.0 * same * change.abs(),
                steady * same,
                steady * off,
                weight * score * earlier_score,
                weight * (cover - earlier.cover()).abs(),
            ];
            all[okta.index()] = features.map(|feature| feature as f32);
        }
        all
    }
}
