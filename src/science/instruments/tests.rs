//! The plant and the sensor here are synthetic.

use std::collections::BTreeMap;

use chrono::{Datelike, TimeDelta, Timelike};
use proptest::prelude::*;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::{clear_sky::level_irradiance, *};
use crate::{
    domain::{Observation, Okta, OktaKind, Pmf, Position, SkyReport, Time, Window, new_year},
    testing::seeded,
};

const PLACE: Position = Position { latitude: 47.0, longitude: 8.0 };

fn at(day: i64, hour: i64) -> Time {
    new_year(2024) + TimeDelta::days(day) + TimeDelta::hours(hour)
}

/// In watts. Its panels face east, and a house shades them until 08 UTC.
fn clear_power(time: Time) -> f64 {
    let facing = 1.0 + 0.06 * (11.0 - f64::from(time.hour()));
    let shade = if time.hour() <= 8 { 0.4 } else { 1.0 };
    5_000.0 * level_irradiance(PLACE, time) * facing * shade
}

/// A third of its days are clear.
fn plant(days: i64) -> Vec<Measurement> {
    let mut generator = Xoshiro256PlusPlus::seed_from_u64(3);
    let mut hours = Vec::new();
    for day in 0..days {
        let is_clear = generator.random_bool(1.0 / 3.0);
        for time in (0..24).map(|hour| at(day, hour)) {
            let share = generator.random_range(if is_clear { 0.98..1.0 } else { 0.1..0.9 });
            hours.push(Measurement {
                time,
                kind: OktaKind::Sunlight,
                value: share * clear_power(time),
            });
        }
    }
    hours
}

fn record(hours: Vec<Measurement>) -> SunlightRecord {
    SunlightRecord::new(hours, Some(PLACE), None)
}

#[test]
fn the_clear_sky_value_follows_tilt_and_shading_and_is_zero_at_night() {
    let record = record(plant(730));
    for day in (380..730).step_by(9) {
        let learnt = |hour| record.scale(at(day, 0), at(day, hour)).unwrap().clear_sky();
        for hour in [9, 12, 14].into_iter().chain((4..9).contains(&at(day, 0).month()).then_some(7))
        {
            let ratio = learnt(hour) / clear_power(at(day, hour));
            assert!((0.88..1.1).contains(&ratio), "{}: {ratio}", at(day, hour));
        }
        assert_eq!([learnt(1), learnt(22)], [0.0; 2]);
    }
}

#[test]
fn the_classes_do_not_depend_on_the_unit() {
    let in_megawatts = plant(90)
        .into_iter()
        .map(|hour| Measurement { value: hour.value / f64::from(1 << 20), ..hour });
    let classes = |hours| record(hours).observations(Window::all_time());
    assert!(classes(plant(90)).len() > 800);
    assert_eq!(classes(plant(90)), classes(in_megawatts.collect()));
}

#[test]
fn an_outage_and_a_stuck_meter_are_not_cloud() {
    let mut hours = plant(90);
    let [off, stuck] = [40, 60].map(|day| Window { start: at(day, 0), end: at(day + 3, 0) });
    for hour in &mut hours {
        if off.contains(hour.time) || stuck.contains(hour.time) {
            hour.value = if off.contains(hour.time) { 0.0 } else { 700.0 };
        }
    }
    let (faulty, sound) = (record(hours), record(plant(90)));
    for window in [off, stuck] {
        assert_eq!(faulty.observations(window), []);
        assert!(sound.observations(window).len() > 25);
    }
    let after = Window { start: at(63, 0), end: at(70, 0) };
    assert_eq!(faulty.observations(after).len(), sound.observations(after).len());
}

#[test]
fn a_forecast_uses_no_value_from_after_its_start() {
    let scale = |days| record(plant(days)).scale(at(100, 0), at(104, 12));
    assert!(scale(100).is_some());
    assert_eq!(scale(100), scale(200));
}

fn sensor(days: i64, late: i64) -> (Vec<Measurement>, BTreeMap<Time, f64>) {
    let (mut generator, mut cover) = (Xoshiro256PlusPlus::seed_from_u64(5), 0.5f64);
    let (mut hours, mut forecasts) = (Vec::new(), BTreeMap::new());
    for hour in 0..24 * days {
        cover = (cover + generator.random_range(-0.35..0.35)).clamp(0.0, 1.0);
        let value = -30.0 + 25.0 * cover + generator.random_range(-1.0..1.0);
        hours.push(Measurement { time: at(0, hour + late), kind: OktaKind::Sensor, value });
        forecasts.insert(at(0, hour), cover + generator.random_range(-0.3..0.3));
    }
    (hours, forecasts)
}

const SCALE: SensorScale = SensorScale { clear_at: -30.0, overcast_at: -5.0 };

fn warnings(
    hours: &[Measurement],
    scale: Option<SensorScale>,
    cover: &BTreeMap<Time, f64>,
) -> String {
    InstrumentLog { hours, scale, position: Some(PLACE), cover }.warnings().join("\n")
}

#[test]
fn a_sound_log_draws_no_warning_and_each_fault_its_own() {
    let (mut hours, cover) = sensor(40, 0);
    assert_eq!(warnings(&hours, Some(SCALE), &cover), "");
    assert!(warnings(&hours, None, &cover).contains("suggests clear_at=-"));
    assert!(warnings(&hours, Some(SCALE.reversed()), &cover).contains("reversed"));
    assert!(warnings(&sensor(40, -3).0, Some(SCALE), &cover).contains("about 3 h behind"));
    hours[100..130].iter_mut().for_each(|hour| hour.value = -12.5);
    assert!(warnings(&hours, Some(SCALE), &cover).contains("-12.5 for 30 hours in a row"));

    assert_eq!(warnings(&plant(40), None, &cover), "");
    let local = plant(40)
        .into_iter()
        .map(|hour| Measurement { time: hour.time + TimeDelta::hours(2), ..hour });
    assert!(warnings(&Vec::from_iter(local), None, &cover).contains("about 2 h ahead"));
}

#[test]
fn the_forecasts_say_which_end_of_a_sensors_range_is_clear() {
    let (hours, cover) = sensor(40, 0);
    let suggested = |hours| {
        InstrumentLog { hours, scale: None, position: None, cover: &cover }
            .suggested_scale()
            .unwrap()
    };
    let falling =
        Vec::from_iter(hours.iter().map(|&hour| Measurement { value: -hour.value, ..hour }));
    for (scale, sign) in [(suggested(&hours), 1.0), (suggested(&falling), -1.0)] {
        assert!((sign * scale.clear_at - SCALE.clear_at).abs() < 2.5, "{scale:?}");
        assert!((sign * scale.overcast_at - SCALE.overcast_at).abs() < 2.5, "{scale:?}");
    }
}

#[test]
fn a_reading_counts_for_the_nearest_hour_and_sunlight_for_the_next() {
    let hour_of = |kind, seconds| {
        Measurement { time: at(0, 12) + TimeDelta::seconds(seconds), kind, value: 1.0 }
            .hour()
            .hour()
    };
    assert_eq!(
        [-1801, -1800, 1799, 1800].map(|own| hour_of(OktaKind::Sensor, own)),
        [11, 12, 12, 13]
    );
    assert_eq!([-3600, -3599, 0, 1].map(|own| hour_of(OktaKind::Sunlight, own)), [11, 12, 12, 13]);
    assert_eq!(Measurement::sunlight_from(at(0, 12), 1.0).hour(), at(0, 13));
}

#[test]
fn the_truth_selects_one_kind_and_metar_fills_gaps_only_while_it_is_unset() {
    use OktaKind::{Metar, Sensor, Total};
    let seen = |(hour, kind)| Observation {
        valid_time: at(0, hour),
        report: SkyReport::Okta(Okta::CLEAR),
        kind,
    };
    let all = [(0, Metar), (0, Total), (0, Sensor), (1, Metar), (2, Sensor)].map(seen);
    let selected = |truth, train_from| {
        let settings = TruthSettings { truth, train_from, sensor_scale: None };
        Truth { settings, held: all.iter().map(|seen| seen.kind).collect() }.select(all.into())
    };
    assert_eq!(selected(None, None), [(0, Total), (1, Metar)].map(seen));
    assert_eq!(selected(Some(Total), None), [(0, Total)].map(seen));
    assert_eq!(selected(Some(Sensor), Some(at(0, 1))), [(2, Sensor)].map(seen));
}

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn later_values_change_no_class_before_the_first_affected_time(kept in 1..24 * 60usize, off in 0..24 * 60usize) {
        let mut hours = plant(60);
        hours.iter_mut().skip(off).take(70).for_each(|hour| hour.value = 0.0);
        let (short, whole) = (record(hours[..kept].to_vec()), record(hours.clone()));
        for now in [&short, &whole] {
            let before = Window { end: now.first_affected_by(hours[kept].time), ..Window::all_time() };
            prop_assert_eq!(short.observations(before), whole.observations(before));
        }
    }

    #[test]
    fn quantiles_rise_with_their_level_and_average_to_the_mean(weights in prop::array::uniform9(0.001..1.0f64), hour in 8..16i64) {
        let (scale, pmf) = (record(plant(60)).scale(at(59, 0), at(59, hour)).unwrap(), Pmf::from_weights(weights).unwrap());
        let quantiles = Vec::from_iter((0..2000).map(|step| scale.quantile(&pmf, (f64::from(step) + 0.5) / 2000.0)));
        prop_assert!(quantiles.is_sorted() && quantiles[0] >= 0.0);
        prop_assert!((quantiles.iter().sum::<f64>() / 2000.0 / scale.mean(&pmf) - 1.0).abs() < 0.005);
    }
}
