//! A forecast that comes in parts.

use std::collections::BTreeMap;

use super::{Ensemble, Forecast};

impl Forecast {
    pub fn has_cloud(&self) -> bool {
        self.ensemble != Ensemble::NONE
    }

    /// This forecast, with what `part` has added or replaced. Doing it twice changes nothing more.
    pub fn with(&self, part: &Self) -> Self {
        let ensemble = self.ensemble.with(&part.ensemble);
        let predictors = self.predictors.iter().chain(part.predictors.iter());
        let predictors: BTreeMap<_, _> =
            predictors.map(|(name, value)| (name.clone(), value)).collect();
        let precip = match self.precip.zip(part.precip) {
            Some((own, given)) => Some(self.joint_precip(part, &ensemble, [own, given])),
            None => part.precip.or(self.precip),
        };
        Self { ensemble, precip, predictors: predictors.into_iter().collect(), ..*self }
    }

    /// Precipitation is the mean over the ensemble without HRES, so each part counts by its members.
    fn joint_precip(&self, part: &Self, joint: &Ensemble, [own, given]: [f32; 2]) -> f32 {
        let size = |ensemble: &Ensemble| {
            (ensemble.members().count() + ensemble.ctrl().iter().count()) as f64
        };
        let (had, brings, total) = (size(&self.ensemble), size(&part.ensemble), size(joint));
        if !part.has_cloud() || brings == total {
            given
        } else {
            ((f64::from(own) * had + f64::from(given) * (total - had)) / total) as f32
        }
    }

    /// Whether the two give different values for one field or member.
    pub fn contradicts(&self, other: &Self) -> bool {
        let (a, b) = (self.with(other), other.with(self));
        let is_bare = !self.has_cloud() || !other.has_cloud();
        a.ensemble != b.ensemble
            || a.predictors != b.predictors
            || (is_bare && self.precip.zip(other.precip).is_some_and(|(a, b)| a != b))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::{domain::new_year, testing::seeded};

    /// The values that `is_in` picks from HRES, CTRL and the members, each with its cover as rain.
    fn part(covers: &[f32], is_in: impl Fn(usize) -> bool) -> Option<Forecast> {
        let picked = |at: usize| is_in(at).then_some(covers[at]);
        let members = (2..covers.len()).map(|at| picked(at).unwrap_or(f32::NAN)).collect();
        let rain: Vec<f32> = (1..covers.len()).filter_map(picked).collect();
        Some(Forecast {
            init_time: new_year(2020),
            lead: "24".parse().unwrap(),
            ensemble: Ensemble::new(picked(0), picked(1), members)?,
            precip: Some(if rain.is_empty() {
                99.0
            } else {
                rain.iter().sum::<f32>() / rain.len() as f32
            }),
            predictors: Default::default(),
        })
    }

    proptest! {
        #![proptest_config(seeded(256))]

        #[test]
        fn parts_in_any_order_and_sent_twice_make_the_whole(values in prop::collection::vec((0.0..1f32, 0..4u8), 3..12)) {
            let (covers, owners): (Vec<f32>, Vec<u8>) = values.into_iter().unzip();
            let parts: Vec<_> = (0..4).filter_map(|owner| part(&covers, |at| owners[at] == owner)).collect();
            let joined = parts.iter().chain(&parts).fold(parts[0].clone(), |joined, part| joined.with(part));
            let whole = part(&covers, |_| true).unwrap();
            prop_assert_eq!(&joined.ensemble, &whole.ensemble);
            prop_assert!((joined.precip.unwrap() - whole.precip.unwrap()).abs() < 1e-5);
            prop_assert!(parts.iter().all(|part| !part.contradicts(&whole)));
        }
    }
}
