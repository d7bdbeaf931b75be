use proptest::prelude::*;

use super::*;
use crate::{
    domain::{Forecast, LeadTime, OktaKind, Pmf, Position, SkyReport, new_year},
    forecasting::Answer,
    methods::Method,
    testing::seeded,
};

/// On the meridian of Greenwich, for a run of three days that starts now. `clear` gives the chance at a lead.
fn outlook(
    latitude: f64,
    now: Time,
    step: usize,
    twilight: Twilight,
    clear: impl Fn(i64) -> f64,
) -> Vec<Period> {
    outlook_knowing(latitude, now, step, twilight, clear, (None, None))
}

/// With a learnt dependence between the hours, or the latest observation.
fn outlook_knowing(
    latitude: f64,
    now: Time,
    step: usize,
    twilight: Twilight,
    clear: impl Fn(i64) -> f64,
    (dependence, observed): (Option<Dependence>, Option<Observation>),
) -> Vec<Period> {
    let ensemble = Ensemble::new(Some(0.5), None, Vec::new()).unwrap();
    let predict = |hours: i64| {
        let lead = LeadTime::from_hours(hours).unwrap();
        let forecast = Forecast {
            precip_hours: None,
            init_time: now,
            lead,
            ensemble: ensemble.clone(),
            precip: None,
            predictors: Default::default(),
        };
        let pmf =
            Pmf::normalized([clear(hours), 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0 - clear(hours)]);
        let answer = Answer {
            pmf,
            method: Method::Auto,
            model_id: None,
            notes: vec![],
            last_observation: None,
            dependence,
        };
        Prediction::new(
            ("A".parse().unwrap(), &Default::default(), &Default::default()),
            &forecast.summary(),
            answer,
            None,
        )
    };
    let predictions = Vec::from_iter((0..=72).step_by(step).map(predict));
    let run = Vec::from_iter(predictions.iter().map(|prediction| Lead::new(prediction, &ensemble)));
    Period::all(
        Place { position: Position { latitude, longitude: 0.0 }, utc_offset: TimeDelta::zero() },
        OutlookSettings { twilight, clear: OktaRange::CLEAR, clear_for_hours: Some(3) },
        &run,
        observed,
        None,
        now,
    )
}

fn at(time: &str) -> Time {
    format!("2026-{time}:00Z").parse().unwrap()
}

fn notes(periods: &[Period]) -> Vec<String> {
    periods
        .iter()
        .take(2)
        .map(|period| period.note.map(|note| note.to_string()).unwrap_or_default())
        .collect()
}

#[test]
fn a_night_that_clouds_over_has_its_window_before_that() {
    let periods =
        outlook(
            0.0,
            at("03-20T12:00"),
            3,
            Twilight::Sunset,
            |lead| if lead <= 12 { 1.0 } else { 0.0 },
        );
    let (day, night) = (&periods[0], &periods[1]);
    assert_eq!((day.under_way, day.hours, day.p_clear_throughout), (true, 6.2, Some(1.0)));
    assert_eq!(
        (night.start, night.end, night.date),
        (Some(at("03-20T18:11")), Some(at("03-21T06:04")), day.date)
    );
    assert_eq!(
        [night.p_clear_throughout, night.p_clear_sometime, night.clear_hours],
        [0.0, 1.0, 7.3].map(Some)
    );
    assert_eq!(
        (night.best_start, night.best_end, night.step_hours),
        (night.start, Some(at("03-21T01:30")), Some(3))
    );
    assert_eq!(periods[2].best_start, None);
    assert_eq!(periods.last().unwrap().note, Some(PeriodNote::RunEndsEarly));
}

#[test]
fn the_hours_between_leads_count_as_if_they_were_forecast() {
    let night = |step| {
        let known = (Some(Dependence::EXAMPLE), None);
        let night =
            &outlook_knowing(0.0, at("03-20T12:00"), step, Twilight::Sunset, |_| 0.7, known)[1];
        [
            night.p_clear_throughout,
            night.p_clear_best,
            night.p_clear_for_hours,
            night.p_clear_sometime,
        ]
    };
    assert_eq!(night(6), night(1));
    assert!(night(6).is_sorted_by(|a, b| a < b), "{:?}", night(6));
}

#[test]
fn the_best_window_is_credited_with_less_than_its_whole_advantage() {
    let best = |peak: f64, others: f64| {
        let clear = |lead| if lead == 12 { peak } else { others };
        outlook(0.0, at("03-20T12:00"), 1, Twilight::Sunset, clear)[1].p_clear_best.unwrap()
    };
    // The mean of the night's 12 hours is 0.225, so the odds are (0.225 / 0.775)^0.25 = 0.73.
    approx::assert_abs_diff_eq!(best(0.5, 0.2), 0.42, epsilon = 0.025);
    approx::assert_abs_diff_eq!(best(0.5, 0.5), 0.5, epsilon = 0.025);
    assert_eq!(best(1.0, 0.2), 1.0);
}

#[test]
fn clear_hours_must_follow_each_other() {
    for (length, chance) in [(2, 0.0), (3, 1.0)] {
        let clear = |lead| f64::from(lead % 4 < length);
        let night = &outlook(0.0, at("03-20T12:00"), 1, Twilight::Sunset, clear)[1];
        assert_eq!(night.p_clear_for_hours, Some(chance));
    }
}

#[test]
fn an_observed_hour_is_known() {
    let now = at("03-20T22:00");
    let night = |okta, chance| {
        let report = SkyReport::from_code(okta).unwrap();
        let known = (None, Some(Observation { valid_time: now, report, kind: OktaKind::Total }));
        outlook_knowing(0.0, now, 3, Twilight::Sunset, |_| chance, known).remove(0)
    };
    assert_eq!(night(8, 1.0).p_clear_throughout, Some(0.0));
    assert_eq!(night(0, 0.0).p_clear_sometime, Some(1.0));
}

#[test]
fn polar_days_and_nights_and_sparse_leads_get_a_plain_answer() {
    let at_noon = |latitude, day: &str, step, twilight| {
        outlook(latitude, at(&format!("{day}T12:00")), step, twilight, |_| 0.5)
    };
    let summer = at_noon(78.0, "06-21", 3, Twilight::Sunset);
    assert_eq!(
        notes(&summer),
        ["the sun does not set, so this is from midnight to midnight", "the sun does not set"]
    );
    assert_eq!((summer[1].start, summer[1].p_clear_sometime, summer[2].hours), (None, None, 24.0));
    let winter = at_noon(-90.0, "06-21", 3, Twilight::Astronomical);
    assert!(
        notes(&winter).contains(&"the sun does not rise".into())
            && notes(&winter).contains(&"it stays dark, so this is from noon to noon".into())
    );
    assert_eq!(
        notes(&at_noon(55.0, "06-21", 3, Twilight::Astronomical)),
        ["", "it does not get that dark"]
    );

    let daily = at_noon(45.0, "03-20", 24, Twilight::Nautical);
    assert!(
        daily.iter().all(|period| period.clear_hours.is_none())
            && notes(&daily)[1].contains("too far to tell")
    );
}

proptest! {
    #![proptest_config(seeded(64))]

    #[test]
    fn the_figures_agree_with_each_other_anywhere_and_at_any_time(latitude in -90.0..=90.0, hour in 0..8760i64, step in 1..8usize, twilight in 0..4usize) {
        let now = new_year(2026) + TimeDelta::hours(hour);
        let periods = outlook(latitude, now, step, Twilight::ALL[twilight], |lead| (lead * 37 % 11) as f64 / 10.0);
        prop_assert!(periods.len() >= 5);
        for period in periods {
            prop_assert!(period.clear_hours.is_some() || period.note.is_some());
            prop_assert!(period.end.is_none_or(|end| end > now) && period.clear_hours <= Some(period.hours));
            prop_assert!(period.p_clear_throughout <= period.p_clear_sometime && period.p_clear_best <= period.p_clear_sometime);
            prop_assert!(period.best_start.is_none() || (period.start <= period.best_start && period.best_end <= period.end));
        }
    }
}

#[test]
fn near_the_date_line_a_night_has_the_date_of_the_clocks() {
    let date = |hours| {
        let samoa = Place {
            position: Position { latitude: -13.8, longitude: -171.8 },
            utc_offset: TimeDelta::hours(hours),
        };
        let night = Period::calendar(samoa, Twilight::Nautical, new_year(2026))
            .find(|own| own.kind == PeriodKind::Night)
            .unwrap();
        (night.date, (night.start.unwrap() + samoa.utc_offset).date_naive())
    };
    assert_eq!(date(13).0, date(13).1);
    assert_eq!(date(-11).0, date(-11).1);
    assert_ne!(date(13), date(-11));
}
