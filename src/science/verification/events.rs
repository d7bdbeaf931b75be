//! Yes-or-no events "at most k oktas": Brier score, reliability and ROC.

use serde::{Deserialize, Serialize};

use super::{Contingency, ScoredMethod, Sky};
use crate::domain::{OKTAS, Okta, Pmf};

const FINE_BINS: usize = 100;
const RELIABILITY_BINS: usize = 10;
const ROC_STEP: usize = 5;

/// How well one method forecasts that there are at most `max_okta` oktas.
#[derive(Debug, Serialize, Deserialize)]
pub struct EventScores {
    pub method: ScoredMethod,
    pub max_okta: u8,
    /// How often the event occurred.
    pub frequency: f64,
    /// reliability − resolution + uncertainty + within_bins.
    pub brier: f64,
    pub reliability: f64,
    pub resolution: f64,
    pub uncertainty: f64,
    /// What sorting the probabilities into ten bins leaves over.
    pub within_bins: f64,
    /// The bins that hold cases.
    pub reliability_diagram: Vec<ReliabilityPoint>,
    /// False alarm rate and hit rate at probability thresholds from 1 down to 0 in steps of 0.05.
    /// Empty if the event always or never occurred.
    pub roc: Vec<[f64; 2]>,
    /// The area under the ROC curve, at steps of 0.01.
    pub roc_area: Option<f64>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct ReliabilityPoint {
    pub mean_probability: f64,
    pub observed_frequency: f64,
    pub cases: u64,
}

#[derive(Clone, Copy, Default)]
struct Bin {
    cases: f64,
    events: f64,
    probabilities: f64,
    squared_errors: f64,
}

impl std::ops::Add for Bin {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            cases: self.cases + other.cases,
            events: self.events + other.events,
            probabilities: self.probabilities + other.probabilities,
            squared_errors: self.squared_errors + other.squared_errors,
        }
    }
}

fn total(bins: &[Bin]) -> Bin {
    bins.iter().fold(Bin::default(), |sum, &bin| sum + bin)
}

/// One method's cases by threshold and forecast probability.
#[derive(Clone)]
pub struct Events(Vec<[Bin; FINE_BINS]>);

impl Default for Events {
    fn default() -> Self {
        Self(vec![[Bin::default(); FINE_BINS]; OKTAS - 1])
    }
}

impl Events {
    pub fn add(&mut self, pmf: &Pmf, observed: Okta) {
        let mut probability = 0.0;
        for (okta, bins) in Okta::all().zip(&mut self.0) {
            probability += pmf.probability(okta);
            let event = f64::from(observed <= okta);
            let bin = &mut bins[((probability * FINE_BINS as f64) as usize).min(FINE_BINS - 1)];
            *bin = *bin
                + Bin {
                    cases: 1.0,
                    events: event,
                    probabilities: probability,
                    squared_errors: (probability - event).powi(2),
                };
        }
    }

    pub fn merge(&mut self, other: &Self) {
        let bins = self.0.as_flattened_mut().iter_mut().zip(other.0.as_flattened());
        bins.for_each(|(bin, &more)| *bin = *bin + more);
    }

    /// For a clear and for an overcast sky, unless there is no case.
    pub fn contingency(&self, method: &ScoredMethod) -> impl Iterator<Item = Contingency> {
        // The median is at most k where the probability of at most k oktas is a half or more.
        let at_most = |okta: usize| {
            let (no, yes) = self.0[okta].split_at(FINE_BINS / 2);
            let (no, yes) = (total(no), total(yes));
            [yes.events, yes.cases - yes.events, no.events, no.cases - no.events]
        };
        let (clear, mut overcast) = (at_most(2), at_most(6));
        overcast.reverse();
        let tables = [(Sky::Clear, clear), (Sky::Overcast, overcast)].into_iter();
        tables
            .filter(|(_, cases)| cases.iter().sum::<f64>() > 0.0)
            .map(|(sky, cases)| Contingency::new(method.clone(), sky, cases))
    }

    pub fn scores(&self, method: &ScoredMethod) -> impl Iterator<Item = EventScores> {
        let with_cases = (0..).zip(&self.0).filter(|(_, bins)| total(*bins).cases > 0.0);
        with_cases.map(move |(max_okta, bins)| event_scores(method.clone(), max_okta, bins))
    }
}

fn event_scores(method: ScoredMethod, max_okta: u8, bins: &[Bin; FINE_BINS]) -> EventScores {
    let all = total(bins);
    let frequency = all.events / all.cases;
    let coarse = bins.chunks(FINE_BINS / RELIABILITY_BINS).map(total).filter(|bin| bin.cases > 0.0);
    let diagram: Vec<ReliabilityPoint> = coarse
        .map(|bin| ReliabilityPoint {
            mean_probability: bin.probabilities / bin.cases,
            observed_frequency: bin.events / bin.cases,
            cases: bin.cases as u64,
        })
        .collect();
    let mean_square = |gap: &dyn Fn(&ReliabilityPoint) -> f64| {
        diagram.iter().map(|point| point.cases as f64 * gap(point).powi(2)).sum::<f64>() / all.cases
    };
    let reliability = mean_square(&|point| point.mean_probability - point.observed_frequency);
    let resolution = mean_square(&|point| point.observed_frequency - frequency);
    let (brier, uncertainty) = (all.squared_errors / all.cases, frequency * (1.0 - frequency));

    let rates = |threshold: usize| {
        let warned = total(&bins[threshold..]);
        [(warned.cases - warned.events) / (all.cases - all.events), warned.events / all.events]
    };
    let curve: Vec<[f64; 2]> =
        (0..=FINE_BINS).rev().filter(|_| uncertainty > 0.0).map(rates).collect();
    let area =
        curve.windows(2).map(|step| (step[1][0] - step[0][0]) * (step[0][1] + step[1][1]) / 2.0);
    EventScores {
        method,
        max_okta,
        frequency,
        brier,
        reliability,
        resolution,
        uncertainty,
        within_bins: brier - (reliability - resolution + uncertainty),
        reliability_diagram: diagram,
        roc_area: (!curve.is_empty()).then(|| area.sum()),
        roc: curve.into_iter().step_by(ROC_STEP).collect(),
    }
}
