//! A weighted mean of the pooled and some local methods, sharpened if the mean is too wide.

use serde::{Deserialize, Serialize};

use super::{LocalMethod, Method, polr};
use crate::domain::{OKTAS, Okta, Pmf, ProbabilityFloor};

/// Weights are whole twentieths: finer steps would only fit the noise of the held-out cases.
const SHARES: usize = 20;
const SHARPENINGS: [f64; 6] = [1.02, 1.05, 1.1, 1.15, 1.2, 1.3];

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct AutoWeights {
    /// Pooled has the rest, and also the weight of any of these that cannot answer.
    pub local_weights: Vec<(Method, f64)>,
    /// The factor on the log-odds of the cumulative probabilities; 1 leaves them alone.
    pub sharpening: f64,
}

/// A held-out case as each part saw it. `locals` follows [`AutoWeights::local_methods`].
pub struct AutoCase {
    pub pooled: Pmf,
    pub locals: Vec<Option<Pmf>>,
    pub okta: Okta,
}

impl AutoWeights {
    pub(crate) fn local_methods() -> [LocalMethod; 3] {
        let polr = LocalMethod::plain(&polr::FAMILY);
        [polr, polr.with_precip(), polr.with_seasons()]
    }

    /// Starts from pooled alone and moves one share at a time while that lowers the CRPS.
    pub fn fit(cases: &[AutoCase]) -> Self {
        let methods = Self::local_methods().map(Method::Local);
        let of_shares = |shares: &[usize]| Self {
            local_weights: methods
                .iter()
                .zip(shares)
                .map(|(&m, &s)| (m, s as f64 / SHARES as f64))
                .collect(),
            sharpening: 1.0,
        };
        if cases.iter().all(|case| case.locals.is_empty()) {
            return of_shares(&[0; 3]).sharpened_if_too_wide(cases);
        }
        let mut shares = vec![0; methods.len()];
        shares.push(SHARES);
        let mut best = of_shares(&shares).total(cases, Pmf::crps);
        loop {
            let moves =
                (0..shares.len()).flat_map(|from| (0..shares.len()).map(move |to| (from, to)));
            let candidates =
                moves.filter(|&(from, to)| from != to && shares[from] > 0).map(|(from, to)| {
                    let mut moved = shares.clone();
                    moved[from] -= 1;
                    moved[to] += 1;
                    (of_shares(&moved).total(cases, Pmf::crps), moved)
                });
            match candidates.min_by(|a, b| a.0.total_cmp(&b.0)) {
                Some((total, moved)) if total < best => (best, shares) = (total, moved),
                _ => return of_shares(&shares).sharpened_if_too_wide(cases),
            }
        }
    }

    /// Sharpens for as long as both scores gain by it.
    fn sharpened_if_too_wide(mut self, cases: &[AutoCase]) -> Self {
        for sharpening in SHARPENINGS {
            let sharper = Self { sharpening, ..self.clone() };
            let gains = |score: fn(&Pmf, Okta) -> f64| {
                sharper.total(cases, score) < self.total(cases, score)
            };
            if !(gains(Pmf::crps) && gains(Pmf::log_score)) {
                break;
            }
            self = sharper;
        }
        self
    }

    fn total(&self, cases: &[AutoCase], score: fn(&Pmf, Okta) -> f64) -> f64 {
        cases.iter().map(|case| score(&self.mix(case.pooled, &case.locals), case.okta)).sum()
    }

    pub fn pooled_weight(&self) -> f64 {
        let shares = (1.0 - self.local_weights.iter().map(|(_, weight)| weight).sum::<f64>())
            * SHARES as f64;
        shares.round().abs() / SHARES as f64
    }

    pub(crate) fn mix(&self, pooled: Pmf, locals: &[Option<Pmf>]) -> Pmf {
        let mut mixed = pooled.probabilities().map(|p| self.pooled_weight() * p);
        for ((_, weight), local) in self.local_weights.iter().zip(locals) {
            let part = local.unwrap_or(pooled);
            mixed.iter_mut().zip(part.probabilities()).for_each(|(sum, p)| *sum += weight * p);
        }
        if self.sharpening == 1.0 {
            return Pmf::normalized(mixed);
        }
        let (mut cumulative, mut below) = (0.0, 0.0);
        let sharpened: [f64; OKTAS] = mixed.map(|probability| {
            cumulative += probability;
            let odds_against = f64::max(1.0 - cumulative, 0.0) / cumulative;
            let up_to = 1.0 / (1.0 + libm::pow(odds_against, self.sharpening));
            f64::max(up_to - std::mem::replace(&mut below, up_to), 0.0)
        });
        Pmf::normalized(sharpened).floored(ProbabilityFloor::for_days(0))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn around(centre: usize, width: f64) -> Pmf {
        Pmf::softmax(std::array::from_fn(|okta| -(okta.abs_diff(centre) as f64 / width).powi(2)))
    }

    /// Observations that follow `around(centre, 1.5)` exactly.
    fn cases(pooled: fn(usize) -> Pmf, polr: fn(usize) -> Option<Pmf>) -> Vec<AutoCase> {
        let draws = (2..7).flat_map(|centre| (0..200).map(move |draw| (centre, draw)));
        let case = |(centre, draw): (usize, u8)| AutoCase {
            pooled: pooled(centre),
            locals: vec![polr(centre), None, None],
            okta: around(centre, 1.5).quantile((f64::from(draw) + 0.5) / 200.0),
        };
        draws.map(case).collect()
    }

    #[test]
    fn the_part_that_knows_the_truth_gets_the_weight() {
        let weights =
            AutoWeights::fit(&cases(|_| Pmf::UNIFORM, |centre| Some(around(centre, 1.5))));
        assert_eq!((weights.local_weights[0].1, weights.pooled_weight()), (1.0, 0.0));
        assert!(weights.sharpening < 1.03);
    }

    #[test]
    fn a_blend_that_is_too_wide_is_sharpened() {
        let weights = AutoWeights::fit(&cases(|centre| around(centre, 2.5), |_| None));
        assert!(weights.sharpening > 1.2);
    }
}
