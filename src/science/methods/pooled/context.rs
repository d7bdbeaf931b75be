//! What surrounds a forecast: the other leads of its run, and the observations before it.

use chrono::TimeDelta;

use crate::{
    blending::BlendInputs,
    domain::{ForecastSummary, Observation, Position},
    instruments::SunlightRecord,
};

/// How far back before a run its station's observations are read.
pub const RECENT_OBSERVATIONS: TimeDelta = TimeDelta::days(7);
/// A lead this many usual steps away is no neighbour.
const NEIGHBOUR_STEPS: f32 = 4.0;

/// A forecast with all that is known when its run starts.
#[derive(Clone, Copy)]
pub struct Context<'a> {
    /// The run's forecasts at this station, in lead order.
    pub run: &'a [ForecastSummary],
    pub index: usize,
    /// In time order. Those made after the run started are not read.
    pub observations: &'a [Observation],
    pub position: Option<Position>,
    /// For a blend's forecast, the runs that it is made from.
    pub blend: Option<&'a BlendInputs>,
    /// At a station that is calibrated on sunlight.
    pub sunlight: Option<&'a SunlightRecord>,
}

impl Context<'_> {
    pub fn forecast(&self) -> &ForecastSummary {
        &self.run[self.index]
    }

    pub(crate) fn recent_observations(&self) -> &[Observation] {
        let ForecastSummary { init_time, valid_time, .. } = *self.forecast();
        // At lead 0 the observation of the starting hour is the very thing to forecast.
        let known =
            |seen: &Observation| seen.valid_time <= init_time && seen.valid_time < valid_time;
        let known = &self.observations[..self.observations.partition_point(known)];
        &known[known.partition_point(|seen| seen.valid_time <= init_time - RECENT_OBSERVATIONS)..]
    }
}

/// The two nearest leads on each side, nearest first, each with a weight that falls with distance.
pub struct Neighbours<'a> {
    pub sides: [Vec<(&'a ForecastSummary, f32)>; 2],
}

impl<'a> Neighbours<'a> {
    pub fn new(context: &Context<'a>, step: f32) -> Self {
        let own = context.forecast().lead;
        let side = |others: &mut dyn Iterator<Item = &'a ForecastSummary>| {
            let steps = others
                .map(|other| (other, f32::from(other.lead.hours().abs_diff(own.hours())) / step));
            let near = steps
                .filter(|&(_, steps)| steps > 0.0)
                .take_while(|&(_, steps)| steps <= NEIGHBOUR_STEPS);
            near.zip([1.0, 2.0])
                .map(|((other, steps), usual)| (other, f32::min(1.0, usual / steps)))
                .collect()
        };
        let (earlier, later) = context.run.split_at(context.index);
        Self { sides: [side(&mut earlier.iter().rev()), side(&mut later.iter())] }
    }
}
