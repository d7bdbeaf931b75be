//! A day's total of sunlight, from scenarios in which the hours depend on each other.

use chrono::DurationRound;

use super::{DRAWS, HOUR, Lead, cells::Cell};
use crate::{
    domain::{Time, Window},
    instruments::SunlightRecord,
    methods::temporal::{Dependence, ScenarioSampler},
};

/// Sums of hourly means, in the meter's unit times hours.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct SunlightTotal {
    pub clear_sky: f64,
    pub mean: f64,
    /// At 10, 50 and 90 %.
    pub quantiles: [f64; 3],
}

/// The run with the nearest daylight's forecast at each dark lead, so that dawn is not taken for cloud.
pub fn without_darkness<'a>(run: &[Lead<'a>], record: &SunlightRecord) -> Vec<Lead<'a>> {
    let is_lit = |lead: &&Lead<'_>| record.brightness(lead.init_time, lead.valid_time) != Some(0.0);
    let daylight = Vec::from_iter(run.iter().filter(is_lit));
    let lit = |lead: &Lead<'a>| {
        let nearest =
            daylight.iter().min_by_key(|other| (other.valid_time - lead.valid_time).abs());
        let &Lead { pmf, calibrated, dependence, .. } = nearest.copied().unwrap_or(lead);
        Lead { pmf, calibrated, dependence, ..*lead }
    };
    run.iter().map(lit).collect()
}

impl SunlightTotal {
    /// Of the hours that end within `day`, but not at its start. `cells` are in time order.
    pub(super) fn of(
        day: Window,
        (record, init_time): (&SunlightRecord, Time),
        cells: &[Cell<'_>],
        dependence: Option<Dependence>,
    ) -> Option<Self> {
        let (mut leads, mut hours, mut last_cell) = (Vec::new(), Vec::new(), None);
        let mut time = day.start.duration_trunc(HOUR).ok()? + HOUR;
        while time <= day.end {
            let scale = record.scale(init_time, time)?;
            if !scale.is_night() {
                let cell = cells.iter().min_by_key(|cell| (cell.time - time).abs())?;
                if last_cell.replace(cell.time) != Some(cell.time) {
                    leads.push((cell.lead, cell.ensemble, cell.pmf));
                }
                hours.push((scale, cell.pmf, leads.len() - 1));
            }
            time += HOUR;
        }
        let mut totals = Vec::with_capacity(DRAWS);
        ScenarioSampler::new(&leads, dependence).draw_levels(DRAWS, 0, &mut |levels| {
            let each =
                hours.iter().map(|(scale, pmf, lead)| scale.quantile(pmf, 1.0 - levels[*lead]));
            totals.push(each.sum::<f64>());
        });
        totals.sort_by(f64::total_cmp);
        Some(Self {
            clear_sky: hours.iter().fold(0.0, |sum, (scale, ..)| sum + scale.clear_sky()),
            mean: hours.iter().fold(0.0, |sum, (scale, pmf, _)| sum + scale.mean(pmf)),
            quantiles: [1, 5, 9]
                .map(|tenths| totals.get(tenths * DRAWS / 10).copied().unwrap_or(0.0)),
        })
    }
}
