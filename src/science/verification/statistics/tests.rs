//! Each statistic against an independent tool, and against seeded simulations.
//! `tests/fixtures/make_statistics.py` wrote the expected values.

use approx::assert_relative_eq;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;
use serde_json::Value;

use super::*;
use crate::{
    domain::{Okta, Pmf, new_year},
    methods::Method,
    verification::{daily::Daily, events::Events},
};

fn expected(name: &str) -> Vec<Value> {
    let all: Value =
        serde_json::from_str(include_str!("../../../../tests/fixtures/statistics.json")).unwrap();
    all[name].as_array().filter(|cases| !cases.is_empty()).unwrap().clone()
}

fn numbers(value: &Value) -> Vec<f64> {
    serde_json::from_value(value.clone()).unwrap()
}

fn forecasts() -> Vec<(Pmf, Okta, f64)> {
    let case = |case: Value| {
        let pmf = Pmf::from_weights(numbers(&case["weights"]).try_into().unwrap()).unwrap();
        (
            pmf,
            Okta::new(case["okta"].as_u64().unwrap() as u8).unwrap(),
            case["crps"].as_f64().unwrap(),
        )
    };
    expected("forecasts").into_iter().map(case).collect()
}

#[test]
fn crps_equals_scoringrules() {
    for (pmf, okta, crps) in forecasts() {
        assert_relative_eq!(pmf.crps(okta), crps, max_relative = 1e-10);
    }
}

#[test]
fn brier_equals_scoringrules_and_reliability_and_roc_equal_scikit_learn() {
    let mut events = Events::default();
    forecasts().iter().for_each(|(pmf, okta, _)| events.add(pmf, *okta));
    for (ours, theirs) in events.scores(&Method::Raw.into()).zip(expected("events")) {
        let frequencies: Vec<f64> =
            ours.reliability_diagram.iter().map(|point| point.observed_frequency).collect();
        assert_relative_eq!(
            frequencies[..],
            numbers(&theirs["frequencies"])[..],
            max_relative = 1e-10
        );
        let terms = [ours.brier, ours.reliability, ours.resolution, ours.roc_area.unwrap()];
        assert_relative_eq!(terms[..], numbers(&theirs["terms"])[..], max_relative = 1e-10);
    }
}

#[test]
fn the_test_equals_dm_test_and_the_block_length_equals_arch() {
    for case in expected("series") {
        let series = numbers(&case["values"]);
        assert_relative_eq!(
            mean_block_length(&series),
            case["block_length"].as_f64().unwrap(),
            max_relative = 1e-10
        );
        for row in case["dm"].as_array().unwrap().iter().map(numbers) {
            let test = diebold_mariano(&series, row[0] as usize).unwrap();
            assert_relative_eq!([test.statistic, test.p_value][..], row[1..], max_relative = 1e-8);
        }
    }
}

#[test]
fn adjusted_p_values_equal_p_adjust() {
    for case in expected("false_discovery") {
        assert_relative_eq!(
            benjamini_hochberg(&numbers(&case["p"]))[..],
            numbers(&case["adjusted"])[..],
            max_relative = 1e-12
        );
    }
}

fn autocorrelated(generator: &mut Xoshiro256PlusPlus, persistence: f64, length: usize) -> Vec<f64> {
    let mut state: f64 = generator.sample(StandardNormal);
    let step = |_| {
        state = persistence * state
            + (1.0 - persistence * persistence).sqrt() * generator.sample::<f64, _>(StandardNormal);
        state
    };
    (0..length).map(step).collect()
}

#[test]
fn the_test_keeps_its_size_on_autocorrelated_scores() {
    let mut generator = Xoshiro256PlusPlus::seed_from_u64(1);
    for persistence in [0.0, 0.3, 0.6] {
        let series: Vec<_> =
            (0..2000).map(|_| autocorrelated(&mut generator, persistence, 730)).collect();
        let size = |horizon: fn(&[f64]) -> usize| {
            series
                .iter()
                .filter(|series| diebold_mariano(series, horizon(series)).unwrap().p_value < 0.05)
                .count() as f64
                / 2000.0
        };
        let (ours, naive) = (size(|series| horizon(series, 1)), size(|_| 1));
        println!("persistence {persistence}: size {ours}, and {naive} if it is ignored");
        assert!((0.035..0.075).contains(&ours) && (persistence == 0.0 || naive > 0.12));
    }
}

#[test]
fn intervals_cover_about_95_percent_on_autocorrelated_scores() {
    const TRIALS: usize = 1000;
    let (mut generator, mut covered) = (Xoshiro256PlusPlus::seed_from_u64(2), [0; 2]);
    for _ in 0..TRIALS {
        let [weather, luck] =
            [0.5, 0.3].map(|persistence| autocorrelated(&mut generator, persistence, 730));
        let mut daily = Daily::default();
        for (day, (weather, luck)) in (0..).zip(weather.iter().zip(luck)) {
            let (reference, own) = (0.2 + 0.05 * weather, 0.15 + 0.04 * weather + 0.02 * luck);
            daily.push(
                new_year(2015) + chrono::TimeDelta::days(day),
                &[1.0, reference, reference, own, own, 0.0, 0.0, 0.0, 0.0],
            );
        }
        let scores = daily.scores(&[Method::Raw.into(), Method::Auto.into()], 0).remove(1);
        for (count, (truth, interval)) in covered
            .iter_mut()
            .zip([(0.15, scores.crps_interval), (0.25, scores.crps_skill_interval)])
        {
            *count +=
                usize::from(interval.is_some_and(|[low, high]| low <= truth && truth <= high));
        }
    }
    let shares = covered.map(|count| count as f64 / TRIALS as f64);
    println!("coverage of the mean and of the skill: {shares:?}");
    assert!(shares.iter().all(|share| (0.91..0.98).contains(share)));
}
