//! What is trained as time passes and data come in as they should.

use chrono::Datelike;
use oktacast_science::{domain::Ensemble, forecasting::Note, training::TrainingReason};

use super::*;

#[tokio::test]
async fn the_year_turns_once_and_last_years_model_answers_until_then() {
    let service = Service::retraining("polr").await;
    service.feed(Pairs::of("2019-01-01", "2020-12-28")).await;
    assert_eq!(service.wake_at("2020-12-28").await, 1);
    assert_eq!(service.models("polr").await, ["2020-01-01 365"]);

    // December's last days arrive late, with the first of January's.
    service.feed(Pairs::of("2020-12-28", "2021-01-05")).await;
    assert_eq!(service.wake_at("2021-01-05T23:59").await, 0);
    assert_eq!(service.answering_window("2021-01-07").await, Some(at("2020-01-01")));

    assert_eq!(service.wake_at("2021-01-06T00:00").await, 1);
    assert_eq!(service.wake_at("2021-01-09").await, 0);
    // 731 days: all of 2019 and 2020, and none of the stored days of 2021.
    assert_eq!(service.models("polr").await, ["2020-01-01 365", "2021-01-01 731"]);
    assert_eq!(service.answering_window("2021-01-01").await, Some(at("2021-01-01")));
    assert_eq!(service.answering_window("2020-12-31").await, Some(at("2020-01-01")));
    assert_eq!(service.answering_window("2019-12-31").await, None);
}

#[tokio::test]
#[ignore = "slow"]
async fn two_years_of_daily_uploads_on_a_full_archive_train_twice() {
    assert_two_years_train_twice(|_| true).await;
}

#[tokio::test]
async fn so_do_uploads_that_are_daily_only_as_the_year_turns() {
    assert_two_years_train_twice(|day| day.day() == 20 || !(10..364).contains(&day.ordinal()))
        .await;
}

async fn assert_two_years_train_twice(uploads_on: fn(Time) -> bool) {
    let service = Service::retraining("auto").await;
    service.feed(Pairs::of("2014-01-01", "2020-03-01")).await;
    assert_eq!(service.wake_at("2020-03-01").await, 1);
    let (mut trained, mut unsent) = (Vec::new(), Vec::new());
    for pair in Pairs::of("2020-03-01", "2022-03-01").1 {
        let now = pair.0.valid_time() + TimeDelta::hours(1);
        unsent.push(pair);
        if !uploads_on(now) {
            continue;
        }
        service.feed(Pairs(0, std::mem::take(&mut unsent))).await;
        if service.settle(now, 1).await > 0 {
            trained.push(now.date_naive().to_string());
        }
    }
    assert_eq!(trained, ["2021-01-06", "2022-01-06"]);
    for name in ["polr", "auto"] {
        assert_eq!(
            service.models(name).await,
            ["2020-01-01 1826", "2021-01-01 1827", "2022-01-01 1826"]
        );
    }
}

#[tokio::test]
async fn a_short_history_gets_its_first_models_at_once_and_is_renewed_as_it_grows() {
    let service = Service::retraining("auto").await;
    service.feed(Pairs::of("2021-01-01", "2021-07-19")).await;
    service.wake_at("2021-07-19").await;
    let mut counts = vec![service.models("auto").await.len()];
    for (from, until) in [
        ("2021-07-19", "2021-07-20"),
        ("2021-07-20", "2021-09-02"),
        ("2021-09-02", "2021-09-03"),
        ("2021-09-03", "2021-10-01"),
    ] {
        service.feed(Pairs::of(from, until)).await;
        service.wake_at(until).await;
        counts.push(service.models("auto").await.len());
    }
    assert_eq!(counts, [0, 1, 1, 2, 2]);
    for name in ["polr", "auto"] {
        assert_eq!(service.models(name).await, ["2021-07-20 200", "2021-08-29 240"]);
    }
    assert_eq!(service.answering_window("2021-07-19").await, None);
}

#[tokio::test]
async fn a_few_weeks_of_december_are_not_the_years_model() {
    let service = Service::retraining("pooled").await;
    let leads = [3, 6, 9, 12, 15, 18, 21, 24];
    service.feed(Pairs::new(0, &leads, at("2020-12-01"), at("2021-03-01"))).await;
    assert_eq!(service.wake_at("2021-03-01").await, 1);
    assert_eq!(service.models("pooled").await, ["2021-01-01 248", "2021-02-24 680"]);
}

#[tokio::test]
async fn what_is_new_in_the_forecasts_is_learnt_within_the_year() {
    type Edit = fn(&mut Forecast, &mut SkyReport);
    let changes: [(&str, usize, Edit); 6] = [
        ("", 0, |_, _| {}),
        ("members", 0, |forecast, _| {
            forecast.ensemble = Ensemble::new(
                forecast.ensemble.hres(),
                forecast.ensemble.ctrl(),
                forecast.ensemble.members().take(3).collect(),
            )
            .unwrap()
        }),
        ("leads", 0, |forecast, _| {
            (forecast.init_time, forecast.lead) =
                (forecast.init_time - TimeDelta::days(3), "96".parse().unwrap())
        }),
        ("run_hours", 0, |forecast, _| forecast.init_time -= TimeDelta::hours(12)),
        ("inputs", 0, |forecast, _| {
            forecast.predictors = [("low".into(), forecast.precip.unwrap())].into_iter().collect()
        }),
        ("stations", 1, |_, _| {}),
    ];
    for (reason, station, edit) in changes {
        let service = Service::retraining("pooled").await;
        service.feed(Pairs::of("2018-01-01", "2021-01-10")).await;
        service.wake_at("2021-01-10").await;
        let until = if station == 0 { "2021-03-20" } else { "2021-08-20" };
        let changed = |from, until| Pairs::new(station, &[24], at(from), at(until)).edited(edit);
        service.feed(changed("2021-01-12", until)).await;
        assert_eq!(service.wake_at(until).await, usize::from(!reason.is_empty()), "{reason}");

        let newest = service.stored("pooled").await.pop().unwrap();
        let job = service.store.jobs.find(newest.training_run).await.unwrap().unwrap();
        assert_eq!(job.request["reasons"][0], if reason.is_empty() { "first" } else { reason });
        let answer = service.answer("pooled", changed("2021-09-01", "2021-09-02")).await;
        assert_eq!((answer.model_id, answer.notes), (Some(newest.id), vec![]), "{reason}");
    }
}

#[tokio::test]
async fn train_from_outdates_a_model_until_enough_has_come_since() {
    let service = Service::retraining("polr").await;
    service.feed(Pairs::of("2019-01-01", "2021-06-01")).await;
    service.wake_at("2021-06-01").await;
    service.configure(|settings| settings.training.train_from = Some(at("2021-02-01"))).await;
    assert_eq!(service.wake_at("2021-06-01").await, 0);
    assert_eq!(
        service.answer_on("polr", "2021-06-02").await.notes,
        [Note::OutOfDate(method("polr"), TrainingReason::Settings)]
    );
    service.feed(Pairs::of("2021-06-01", "2021-09-01")).await;
    assert_eq!(service.wake_at("2021-09-01").await, 1);
    assert_eq!(service.models("polr").await, ["2021-01-01 731 Settings", "2021-08-27 207"]);
}
