use serde::{Deserialize, Serialize};

use super::Ensemble;

/// A summary of the ensemble that the local methods learn from.
// Stored models hold these by position: add new ones at the end.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Feature {
    EnsMean,
    Hres,
    Ctrl,
    Variance,
    P0,
    P1,
    Interaction,
    Precip,
}

impl Feature {
    pub const COUNT: usize = 8;
    pub const ALL: [Self; Self::COUNT] = [
        Self::EnsMean,
        Self::Hres,
        Self::Ctrl,
        Self::Variance,
        Self::P0,
        Self::P1,
        Self::Interaction,
        Self::Precip,
    ];

    pub fn name(self) -> &'static str {
        const NAMES: [&str; Feature::COUNT] =
            ["ens_mean", "hres", "ctrl", "variance", "p0", "p1", "interaction", "precip"];
        NAMES[self as usize]
    }

    /// Whether the feature is itself a forecast of cloud cover.
    pub(crate) fn is_cover(self) -> bool {
        matches!(self, Self::EnsMean | Self::Hres | Self::Ctrl)
    }

    fn stand_ins(self) -> &'static [Self] {
        match self {
            Self::Hres => &[Self::Ctrl, Self::EnsMean],
            Self::Ctrl => &[Self::Hres, Self::EnsMean],
            Self::EnsMean => &[Self::Ctrl, Self::Hres],
            _ => &[],
        }
    }
}

/// The features of one forecast. NaN marks one that the forecast does not have.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Features([f32; Feature::COUNT]);

impl Features {
    pub fn new(ensemble: &Ensemble, precip: Option<f32>) -> Self {
        // Stored fingerprints rest on every bit of these, so the sums must keep their order.
        let runs = [ensemble.hres(), ensemble.ctrl()].into_iter().flatten().map(f64::from);
        let members = ensemble.members().map(f64::from);
        let (sum, member_sum) = members
            .clone()
            .fold((runs.clone().fold(0.0, |sum, cover| sum + cover), 0.0), |(all, own), cover| {
                (all + cover, own + cover)
            });
        let count = f64::from(ensemble.count(|cover| !cover.is_nan()));
        let ens_mean = member_sum / (count - runs.clone().count() as f64);
        let overall = sum / count;
        let squares: f64 = runs.chain(members).map(|cover| (cover - overall).powi(2)).sum();
        let variance = if count > 1.0 { squares / (count - 1.0) } else { f64::NAN };
        let share_at = |edge| f64::from(ensemble.count(|cover| cover == edge)) / count;

        let or_absent = |value: Option<f32>| value.map_or(f64::NAN, f64::from);
        let (hres, ctrl) = (or_absent(ensemble.hres()), or_absent(ensemble.ctrl()));
        let d = mean([ens_mean, hres, ctrl].into_iter().filter(|cover| !cover.is_nan())) - 0.5;
        let interaction = variance * d * d.abs();

        let (p0, p1) = (share_at(0.0), share_at(1.0));
        let all = [ens_mean, hres, ctrl, variance, p0, p1, interaction, or_absent(precip)];
        Self(all.map(|value| value as f32))
    }

    /// Those of a blend's raw forecast. `extremes` are the shares of clear and of overcast members.
    pub(crate) fn of_mixture(cover: f32, variance: f32, [p0, p1]: [f32; 2]) -> Self {
        let interaction = variance * (cover - 0.5) * (cover - 0.5).abs();
        Self([cover, f32::NAN, f32::NAN, variance, p0, p1, interaction, f32::NAN])
    }

    pub fn get(&self, feature: Feature) -> Option<f32> {
        Some(self.0[feature as usize]).filter(|value| !value.is_nan())
    }

    /// The feature that stands in for `feature`, if this forecast lacks it and has another.
    pub(crate) fn stand_in(&self, feature: Feature) -> Option<Feature> {
        if self.get(feature).is_some() {
            return None;
        }
        feature.stand_ins().iter().copied().find(|&other| self.get(other).is_some())
    }

    /// The value a model reads: the feature, its stand-in, or zero (one member has no spread).
    #[inline]
    pub fn filled(&self, feature: Feature) -> f32 {
        let stand_in = || feature.stand_ins().iter().find_map(|&other| self.get(other));
        self.get(feature).or_else(stand_in).unwrap_or(0.0)
    }
}

fn mean(values: impl Iterator<Item = f64>) -> f64 {
    let (sum, count) = values.fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    sum / count
}

#[cfg(test)]
mod tests {
    use approx::assert_abs_diff_eq;

    use super::{Feature::*, *};

    fn features(hres: Option<f32>, ctrl: Option<f32>, members: &[f32]) -> Features {
        Features::new(&Ensemble::new(hres, ctrl, members.to_vec()).unwrap(), None)
    }

    #[test]
    fn spread_and_shares_run_over_all_members() {
        let all = features(Some(1.0), Some(0.0), &[0.0, 0.5]);
        let (variance, d) = (0.6875 / 3.0, 1.25 / 3.0 - 0.5);
        let expected = [0.25, 1.0, 0.0, variance, 0.5, 0.25, -variance * d * d];
        for (feature, expected) in Feature::ALL.into_iter().zip(expected) {
            assert_abs_diff_eq!(all.get(feature).unwrap(), expected, epsilon = 1e-7);
        }
    }

    #[test]
    fn a_deterministic_run_has_three_features() {
        let single = features(Some(1.0), None, &[]);
        let present: Vec<_> =
            Feature::ALL.into_iter().filter(|&f| single.get(f).is_some()).collect();
        assert_eq!(present, [Hres, P0, P1]);
    }

    #[test]
    fn a_missing_member_counts_in_no_feature() {
        let gappy = features(None, None, &[0.25, f32::NAN, 0.75, f32::NAN]);
        assert_eq!((gappy.get(EnsMean), gappy.get(Variance)), (Some(0.5), Some(0.125)));
    }

    #[test]
    fn the_other_run_stands_in_before_the_ensemble_mean() {
        assert_eq!(features(Some(0.9), None, &[0.25]).filled(Ctrl), 0.9);
        assert_eq!(features(None, None, &[0.25]).filled(Ctrl), 0.25);
    }
}
