//! Whether scenarios get the odds of a clear spell right.

use serde::{Deserialize, Serialize};

use super::cases::Case;
use crate::{
    domain::{Forecast, Okta, Pmf},
    forecasting::OktaRange,
    methods::{
        Method,
        temporal::{ScenarioSampler, Variogram},
    },
    training::thinned,
};

/// Drawing costs more than all other scores, so a large report takes a sample of its stations and runs.
pub const STATIONS: usize = 20;
const FORECASTS_AT_A_STATION: usize = 6000;
const DRAWS_IN_ALL: usize = 1000;
const MAX_DRAWS: usize = 300;
const SPELL_LEADS: usize = 4;

/// What ties a run's leads together.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum LeadDependence {
    /// What the method's scenarios have: the learnt dependence and the members' ranks, or else those alone.
    Served,
    Members,
    Independent,
}

/// A spell is four scored leads of a run in a row, or all if it has two or three. Clear is 0 to 2 oktas.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SpellScores {
    pub method: super::ScoredMethod,
    pub tie: LeadDependence,
    pub spells: u64,
    /// The share of spells that were clear at all leads, its mean forecast chance, and that chance's Brier score.
    pub observed_all: f64,
    pub mean_p_all: f64,
    pub brier_all: f64,
    /// The same for clear at one or more.
    pub observed_any: f64,
    pub mean_p_any: f64,
    pub brier_any: f64,
    /// Of order one half, as a mean over the pairs of leads up to four apart.
    pub variogram_score: f64,
}

#[derive(Clone, Copy, Default)]
struct Sums {
    spells: f64,
    /// For all and for any: the outcome, the chance and the score.
    events: [[f64; 3]; 2],
    pairs: f64,
    variogram: f64,
}

/// By method, then by tie.
#[derive(Default)]
pub struct Spells(Vec<[Sums; 3]>);

impl Spells {
    /// `cases` are one station's, `forecasts` hold their members, and the report samples so many `stations`.
    pub fn of(cases: &[Case], forecasts: &[Forecast], stations: usize) -> Self {
        let runs = Vec::from_iter(cases.chunk_by(|a, b| a.init_time == b.init_time));
        let (wanted, draws) = (
            runs.len() * FORECASTS_AT_A_STATION / cases.len().max(1),
            (DRAWS_IN_ALL / stations).min(MAX_DRAWS),
        );
        let mut all =
            Self(vec![Default::default(); cases.first().map_or(0, |case| case.pmfs.len())]);
        for run in thinned(runs, wanted) {
            let whole = run.iter().filter(|case| case.pmfs.iter().all(Option::is_some));
            let run = Vec::from_iter(whole.filter_map(|case| {
                Some((case, Forecast::find(forecasts, case.init_time, case.lead)?))
            }));
            let (observed, Some(&(last, _))) = (
                Vec::from_iter(run.iter().map(|(case, _)| case.okta)),
                run.get(1..).and_then(<[_]>::last),
            ) else {
                continue;
            };
            for (method, sums) in all.0.iter_mut().enumerate() {
                let leads = Vec::from_iter(run.iter().map(|(case, forecast)| {
                    (case.lead, &forecast.ensemble, case.pmfs[method].unwrap_or(Pmf::UNIFORM))
                }));
                let score = |sampler: ScenarioSampler| {
                    Sums::of(
                        &sampler.scenarios(draws, last.init_time.timestamp() as u64),
                        &observed,
                    )
                };
                let members = score(ScenarioSampler::new(&leads, None));
                let served =
                    last.dependences.get(method).copied().flatten().map_or(members, |learnt| {
                        score(ScenarioSampler::new(&leads, Some(learnt)))
                    });
                let independent = score(ScenarioSampler::independent(
                    leads.iter().map(|&(.., pmf)| pmf).collect(),
                ));
                sums.iter_mut()
                    .zip([served, members, independent])
                    .for_each(|(sums, more)| sums.add(&more));
            }
        }
        all
    }

    pub fn merge(&mut self, more: &Self) {
        self.0.resize(self.0.len().max(more.0.len()), Default::default());
        self.0
            .iter_mut()
            .flatten()
            .zip(more.0.iter().flatten())
            .for_each(|(sums, more)| sums.add(more));
    }

    pub fn scores(&self, methods: &[Method]) -> Vec<SpellScores> {
        let each = self.0.iter().zip(methods).flat_map(|(sums, &method)| {
            sums.iter()
                .zip([LeadDependence::Served, LeadDependence::Members, LeadDependence::Independent])
                .map(move |row| (method, row))
        });
        let rows = each.filter(|(_, (sums, _))| sums.spells > 0.0).map(|(method, (sums, tie))| {
            let [[observed_all, mean_p_all, brier_all], [observed_any, mean_p_any, brier_any]] =
                sums.events.map(|event| event.map(|sum| sum / sums.spells));
            let (spells, variogram_score) = (sums.spells as u64, sums.variogram / sums.pairs);
            SpellScores {
                method: method.into(),
                tie,
                spells,
                observed_all,
                mean_p_all,
                brier_all,
                observed_any,
                mean_p_any,
                brier_any,
                variogram_score,
            }
        });
        rows.collect()
    }
}

impl Sums {
    fn of(scenarios: &[Okta], observed: &[Okta]) -> Self {
        let (leads, mut sums) = (observed.len(), Self::default());
        let (draws, length) = ((scenarios.len() / leads) as f64, SPELL_LEADS.min(leads));
        for first in 0..=leads - length {
            let events = |oktas: &[Okta]| {
                let clear = oktas[first..first + length]
                    .iter()
                    .filter(|&&okta| OktaRange::CLEAR.contains(okta))
                    .count();
                [clear == length, clear > 0].map(f64::from)
            };
            let counts = scenarios
                .chunks(leads)
                .map(events)
                .fold([0.0; 2], |sum, one| [sum[0] + one[0], sum[1] + one[1]]);
            let events = [0, 1].map(|event| {
                let (outcome, chance) = (events(observed)[event], counts[event] / draws);
                // Less what so few draws add to the score by themselves.
                [
                    outcome,
                    chance,
                    (chance - outcome).powi(2) - chance * (1.0 - chance) / (draws - 1.0),
                ]
            });
            sums.add(&Self { spells: 1.0, events, ..Self::default() });
        }
        let (expected, observed) =
            (Variogram::of(scenarios, leads).0, Variogram::of(observed, leads).0);
        Self {
            pairs: expected.len() as f64,
            variogram: expected.iter().zip(observed).map(|(a, b)| (a - b).powi(2)).sum(),
            ..sums
        }
    }

    fn add(&mut self, more: &Self) {
        (self.spells, self.pairs, self.variogram) =
            (self.spells + more.spells, self.pairs + more.pairs, self.variogram + more.variogram);
        self.events
            .iter_mut()
            .flatten()
            .zip(more.events.iter().flatten())
            .for_each(|(sum, more)| *sum += more);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn three_scenarios_of_two_leads_score_as_by_hand() {
        let (clear, overcast) = (Okta::CLEAR, Okta::OVERCAST);
        let sums = Sums::of(&[clear, clear, clear, overcast, overcast, overcast], &[clear, clear]);
        let expected = [1.0, 1.0 / 3.0, 4.0 / 9.0 - 1.0 / 9.0, 1.0, 2.0 / 3.0, 0.0, 1.0 / 9.0];
        for (found, expected) in
            sums.events.into_iter().flatten().chain([sums.variogram]).zip(expected)
        {
            approx::assert_abs_diff_eq!(found, expected, epsilon = 1e-12);
        }
    }
}
