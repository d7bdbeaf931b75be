use serde::{Deserialize, Serialize};

use super::{OKTAS, okta::LOWER_EDGES};

/// The cloud fractions of one forecast: at least one, each within 0 to 1.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Ensemble {
    hres: Option<f32>,
    ctrl: Option<f32>,
    /// NaN holds the place of a missing member, so that members line up across leads.
    members: Vec<f32>,
}

impl Ensemble {
    /// The cloud of a part that brings none. It is only ever merged into a forecast that has some.
    pub const NONE: Self = Self { hres: None, ctrl: None, members: Vec::new() };

    /// `None` if there is no value at all, or one outside 0 to 1.
    pub fn new(hres: Option<f32>, ctrl: Option<f32>, mut members: Vec<f32>) -> Option<Self> {
        while members.last().is_some_and(|cover| cover.is_nan()) {
            members.pop();
        }
        let ensemble = Self { hres, ctrl, members };
        let is_bad = |cover: f32| !(0.0..=1.0).contains(&cover);
        let valid = ensemble.values().next().is_some()
            && !hres.into_iter().chain(ctrl).any(is_bad)
            && ensemble.count(|cover| is_bad(cover) & !cover.is_nan()) == 0;
        valid.then_some(ensemble)
    }

    pub fn hres(&self) -> Option<f32> {
        self.hres
    }

    pub fn ctrl(&self) -> Option<f32> {
        self.ctrl
    }

    /// The perturbed members by position, NaN where one is missing.
    pub fn member_slots(&self) -> &[f32] {
        &self.members
    }

    pub fn members(&self) -> impl Iterator<Item = f32> + Clone {
        self.members.iter().copied().filter(|cover| !cover.is_nan())
    }

    /// Every value present: HRES, CTRL and the members.
    pub fn values(&self) -> impl Iterator<Item = f32> + Clone {
        self.hres.into_iter().chain(self.ctrl).chain(self.members())
    }

    /// These values, and in place of each the one that `part` has there.
    pub fn with(&self, part: &Self) -> Self {
        let mut members = self.members.clone();
        members.resize(members.len().max(part.members.len()), f32::NAN);
        for (own, &cover) in
            members.iter_mut().zip(&part.members).filter(|(_, cover)| !cover.is_nan())
        {
            *own = cover;
        }
        Self { hres: part.hres.or(self.hres), ctrl: part.ctrl.or(self.ctrl), members }
    }

    /// The values that pass a `test`, which also sees NaN for each missing one. The loop has no
    /// branch, so it is vectorized.
    #[inline]
    pub(super) fn count(&self, test: impl Fn(f32) -> bool) -> u32 {
        let runs = [self.hres, self.ctrl].map(|cover| u32::from(test(cover.unwrap_or(f32::NAN))));
        runs[0] + runs[1] + self.members.iter().map(|&cover| u32::from(test(cover))).sum::<u32>()
    }

    pub(crate) fn okta_counts(&self) -> [u16; OKTAS] {
        let (mut counts, mut left) = ([0; OKTAS], self.count(|cover| !cover.is_nan()));
        for (count, edge) in counts.iter_mut().zip(LOWER_EDGES) {
            let above = self.count(|cover| cover >= edge);
            *count = (std::mem::replace(&mut left, above) - above) as u16;
        }
        counts[OKTAS - 1] = left as u16;
        counts
    }
}

impl PartialEq for Ensemble {
    fn eq(&self, other: &Self) -> bool {
        let bits = |cover: &f32| cover.to_bits();
        (self.hres, self.ctrl) == (other.hres, other.ctrl)
            && self.members.iter().map(bits).eq(other.members.iter().map(bits))
    }
}
