//! Synthetic stations with a biased, overconfident ensemble. Good for demos, tests and benchmarks,
//! and for no claim of skill.

use std::{f64::consts::TAU, ops::Range};

use chrono::{Datelike, TimeDelta, Timelike};
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::domain::{
    Ensemble, Forecast, LeadTime, Okta, Predictors, SkyReport, Station, StationId, Time, Window,
    new_year,
};

const RUN_HOUR: i64 = 12;
/// The hours over which the weather, and a forecast's error, lose most of their memory.
const MEMORY_HOURS: f64 = 30.0;

#[derive(Clone, Debug)]
pub struct Simulation {
    /// A run starts at 12 UTC on each day of this.
    pub days: Window,
    /// Rising.
    pub leads: Vec<LeadTime>,
    /// Besides HRES and CTRL.
    pub members: usize,
    pub seed: u64,
}

/// A standard normal series that forgets its past over [`MEMORY_HOURS`].
struct Wander(f64);

impl Wander {
    fn advance(&mut self, memory: f64, generator: &mut Xoshiro256PlusPlus) -> f64 {
        self.0 = memory * self.0
            + (1.0 - memory * memory).sqrt() * generator.sample::<f64, _>(StandardNormal);
        self.0
    }
}

/// What sets one station apart.
struct Climate {
    mean: f64,
    seasonal: f64,
    diurnal: f64,
    forecast_bias: f64,
}

impl Simulation {
    /// Ten members over whole years, as the tests of every crate use.
    pub fn small(years: Range<i32>, lead_hours: &[i64]) -> Self {
        Self {
            days: Window { start: new_year(years.start), end: new_year(years.end) },
            leads: lead_hours.iter().copied().flat_map(LeadTime::from_hours).collect(),
            members: 10,
            seed: 3,
        }
    }

    fn generator(&self, station: usize, stream: u64) -> Xoshiro256PlusPlus {
        Xoshiro256PlusPlus::seed_from_u64(
            self.seed.wrapping_mul(0x9e37_79b9_7f4a_7c15) ^ (4 * station as u64 + stream),
        )
    }

    /// Station `index`, somewhere over central Europe.
    pub fn station(&self, index: usize) -> Station {
        let mut generator = self.generator(index, 0);
        let mut degrees =
            |range| Some((generator.random_range::<f64, _>(range) * 100.0).round() / 100.0);
        Station {
            id: format!("{}{:04}", StationId::SIMULATED, index + 1)
                .parse()
                .expect("the id is short and printable"),
            name: Some(format!("Simulated station {}", index + 1)),
            latitude: degrees(46.0..51.0),
            longitude: degrees(2.0..26.0),
            elevation: None,
        }
    }

    /// Station `index`'s climate, and for each hour the state of its weather and what was observed.
    fn weather(&self, index: usize) -> (Climate, Vec<(f64, SkyReport)>) {
        let mut generator = self.generator(index, 1);
        let climate = Climate {
            mean: generator.random_range(0.45..0.72),
            seasonal: generator.random_range(0.02..0.14),
            diurnal: generator.random_range(0.0..0.08),
            forecast_bias: generator.random_range(-0.15..0.15),
        };
        let days = (self.days.end - self.days.start).num_days();
        let hours =
            24 * days + RUN_HOUR + i64::from(self.leads.last().map_or(0, |lead| lead.hours()));
        let (mut weather, memory) = (Wander(0.0), (-1.0 / MEMORY_HOURS).exp());
        let truth = (0..=hours).map(|hour| {
            let state = weather.advance(memory, &mut generator);
            let time = self.days.start + TimeDelta::hours(hour);
            let cover = climate.usual_cover(time)
                + 0.4 * state
                + 0.13 * generator.sample::<f64, _>(StandardNormal);
            (state, SkyReport::Okta(Okta::from_cover(cover as f32)))
        });
        let truth = truth.collect();
        (climate, truth)
    }

    /// What station `index` observes in every hour, up to the last forecast's.
    pub fn observations(&self, index: usize) -> impl Iterator<Item = (Time, SkyReport)> {
        let hours = (0..).map(|hour| self.days.start + TimeDelta::hours(hour));
        hours.zip(self.weather(index).1.into_iter().map(|(_, report)| report))
    }

    /// Station `index`'s forecasts in time order, each with what was observed. A longer simulation
    /// starts with the same values.
    pub fn pairs(&self, index: usize) -> impl Iterator<Item = (Forecast, SkyReport)> {
        let (climate, truth) = self.weather(index);
        let mut generator = self.generator(index, 2);
        (0..(self.days.end - self.days.start).num_days())
            .flat_map(move |day| self.run(24 * day + RUN_HOUR, &truth, &climate, &mut generator))
    }

    fn run(
        &self,
        start_hour: i64,
        truth: &[(f64, SkyReport)],
        climate: &Climate,
        generator: &mut Xoshiro256PlusPlus,
    ) -> Vec<(Forecast, SkyReport)> {
        let init_time = self.days.start + TimeDelta::hours(start_hour);
        let mut shared_error = Wander(0.0);
        let mut own_errors: Vec<Wander> = (0..self.members + 2).map(|_| Wander(0.0)).collect();
        let mut previous = f64::NEG_INFINITY;
        let forecast = |&lead: &LeadTime| {
            let hours = f64::from(lead.hours());
            let memory = ((std::mem::replace(&mut previous, hours) - hours) / MEMORY_HOURS).exp();
            let (state, report) = truth[(start_hour + i64::from(lead.hours())) as usize];
            let skill = 0.9 * (-hours / 190.0).exp();
            let doubt = (1.0 - skill * skill).sqrt();
            let expected =
                skill * (skill * state + doubt * shared_error.advance(memory, generator));

            let mut covers = own_errors.iter_mut().enumerate().map(|(member, error)| {
                let spread = if member == 0 { 0.5 } else { 0.7 };
                let state = expected + spread * doubt * error.advance(memory, generator);
                let cover = climate.mean + climate.forecast_bias + 0.55 * state;
                (cover.clamp(0.0, 1.0) * 1000.0).round() as f32 / 1000.0
            });
            let ensemble = Ensemble::new(covers.next(), covers.next(), covers.collect())
                .expect("covers are clamped");
            let precip_statistics =
                expected + 0.25 * skill * state + 0.4 * generator.sample::<f64, _>(StandardNormal);
            let precip = Some((300.0 * precip_statistics.max(0.0).powi(2)).round() as f32 / 100.0);
            (
                Forecast {
                    init_time,
                    lead,
                    ensemble,
                    precip,
                    precip_hours: None,
                    predictors: Predictors::default(),
                },
                report,
            )
        };
        self.leads.iter().map(forecast).collect()
    }
}

impl Climate {
    fn usual_cover(&self, time: Time) -> f64 {
        let (year, day) = (f64::from(time.ordinal0()) / 365.25, f64::from(time.hour()) / 24.0);
        self.mean + self.seasonal * (TAU * year).cos() - self.diurnal * (TAU * day).cos()
    }
}
