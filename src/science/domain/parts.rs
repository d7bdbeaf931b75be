//! A forecast that comes in parts.

use std::collections::BTreeMap;

use super::{Ensemble, Forecast};

/// A forecast that parts have been added to.
#[derive(Clone, Debug)]
pub struct MergedForecast {
    pub forecast: Forecast,
    /// For CTRL and then each member, the precipitation of the part that brought it, or NaN. The
    /// forecast's own is their mean. Empty if they all have that value.
    pub member_precip: Vec<f32>,
}

impl From<Forecast> for MergedForecast {
    fn from(forecast: Forecast) -> Self {
        Self { forecast, member_precip: Vec::new() }
    }
}

impl MergedForecast {
    /// This forecast, with what `part` has added or replaced. Doing it twice changes nothing more.
    pub fn with(&self, part: &Forecast) -> Self {
        let own = &self.forecast;
        let ensemble = own.ensemble.with(&part.ensemble);
        let predictors = own.predictors.iter().chain(part.predictors.iter());
        let predictors: BTreeMap<_, _> =
            predictors.map(|(name, value)| (name.clone(), value)).collect();
        let (precip, predictors) = (part.precip.or(own.precip), predictors.into_iter().collect());
        let precip_hours = part.precip.and(part.precip_hours).or(own.precip_hours);
        let mut forecast = Forecast { ensemble, precip, precip_hours, predictors, ..*own };
        if part.precip.is_some() && !part.has_cloud() {
            return forecast.into();
        }

        let mut member_precip = if self.member_precip.is_empty() {
            own.uniform_precip()
        } else {
            self.member_precip.clone()
        };
        member_precip.resize(1 + forecast.ensemble.member_slots().len(), f32::NAN);
        for (old, new) in member_precip.iter_mut().zip(part.uniform_precip()) {
            *old = if new.is_nan() { *old } else { new };
        }
        let known = Vec::from_iter(member_precip.iter().filter(|value| !value.is_nan()));
        if !known.is_empty() {
            let sum: f64 = known.iter().map(|&&value| f64::from(value)).sum();
            forecast.precip = Some((sum / known.len() as f64) as f32);
        }
        let bits = |values: &[f32]| Vec::from_iter(values.iter().map(|value| value.to_bits()));
        if bits(&member_precip) == bits(&forecast.uniform_precip()) {
            member_precip.clear();
        }
        Self { forecast, member_precip }
    }

    /// Precipitation is the mean without HRES, so that of a part with HRES alone only stands in for it.
    pub fn ignores_precip_of(&self, part: &Forecast) -> bool {
        let is_hres_alone = part.has_cloud() && !part.has_members().any(|has| has);
        is_hres_alone && part.precip.is_some() && part.precip != self.forecast.precip
    }
}

impl Forecast {
    pub fn has_cloud(&self) -> bool {
        self.ensemble != Ensemble::NONE
    }

    /// Whether it has CTRL, and then each member.
    fn has_members(&self) -> impl Iterator<Item = bool> {
        let members = self.ensemble.member_slots().iter().map(|cover| !cover.is_nan());
        [self.ensemble.ctrl().is_some()].into_iter().chain(members)
    }

    /// Its precipitation in the layout of [`MergedForecast::member_precip`].
    fn uniform_precip(&self) -> Vec<f32> {
        self.has_members().map(|has| self.precip.filter(|_| has).unwrap_or(f32::NAN)).collect()
    }

    /// Whether the two give different values for one field or member.
    pub fn contradicts(&self, other: &Self) -> bool {
        let joined = |a: &Self, b| MergedForecast::from(a.clone()).with(b).forecast;
        let (a, b) = (joined(self, other), joined(other, self));
        let is_same_mean =
            !self.has_cloud() || !other.has_cloud() || self.has_members().eq(other.has_members());
        a.ensemble != b.ensemble
            || a.predictors != b.predictors
            || (is_same_mean && self.precip.zip(other.precip).is_some_and(|(a, b)| a != b))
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
            precip_hours: None,
            predictors: Default::default(),
        })
    }

    proptest! {
        #![proptest_config(seeded(256))]

        #[test]
        fn parts_in_any_order_and_sent_twice_make_the_whole(values in prop::collection::vec((0.0..1f32, 0..4u8), 3..12)) {
            let (covers, owners): (Vec<f32>, Vec<u8>) = values.into_iter().unzip();
            let parts: Vec<_> = (0..4).filter_map(|owner| part(&covers, |at| owners[at] == owner)).collect();
            let joined = parts.iter().chain(&parts).fold(MergedForecast::from(parts[0].clone()), |joined, part| joined.with(part));
            let whole = part(&covers, |_| true).unwrap();
            prop_assert_eq!(&joined.forecast.ensemble, &whole.ensemble);
            prop_assert!((joined.forecast.precip.unwrap() - whole.precip.unwrap()).abs() < 1e-5);

            let mistaken = parts.iter().map(|part| Forecast { precip: Some(50.0), ..part.clone() });
            let mistaken = mistaken.fold(joined.clone(), |joined, part| joined.with(&part));
            prop_assert_eq!(mistaken.forecast.precip, Some(50.0));
            let corrected = parts.iter().fold(mistaken, |joined, part| joined.with(part));
            prop_assert_eq!(corrected.forecast, joined.forecast);
            prop_assert!(parts.iter().all(|part| !part.contradicts(&whole)));
        }
    }
}
