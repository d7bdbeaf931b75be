//! The inputs that all leads of a run have in common.

use super::{Context, blend_encoder::PastErrors, blend_observations::SkyMeans};
use crate::domain::Time;

/// They go over a week of observations, so the first lead works them out for the later ones. One value
/// serves one model at one station.
#[derive(Default)]
pub struct RunInputs {
    /// The start of the run, and the number of observations that it reads.
    key: Option<(Time, usize)>,
    pub(super) past_anomaly: Option<f32>,
    pub(super) sky: Option<SkyMeans>,
    /// By input of a blend.
    pub(super) errors: Vec<Option<PastErrors>>,
}

impl RunInputs {
    /// Forgets what does not hold for this forecast.
    pub(super) fn move_to(&mut self, context: &Context<'_>) {
        let key = Some((context.forecast().init_time, context.recent_observations().len()));
        if self.key != key {
            *self = Self { key, ..Self::default() };
        }
    }
}
