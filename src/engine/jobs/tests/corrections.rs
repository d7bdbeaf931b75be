//! Corrections, back-fills, and what an operator decides.

use super::*;

#[tokio::test]
async fn it_catches_up_after_downtime_and_after_a_backfill() {
    let service = Service::retraining("polr").await;
    service.feed(Pairs::of("2020-01-01", "2021-06-01")).await;
    service.wake_at("2021-06-01").await;
    service.feed(Pairs::of("2021-06-01", "2023-03-01")).await;
    assert_eq!(service.wake_at("2023-03-17").await, 1);
    service.feed(Pairs::of("2019-01-01", "2020-01-01")).await;
    assert_eq!(service.wake_at("2023-03-17T00:01").await, 1);
    assert_eq!(
        service.models("polr").await,
        ["2021-01-01 366 BackFilled", "2023-01-01 1096 BackFilled", "2023-01-01 1461"]
    );
}

#[tokio::test]
async fn a_corrected_model_says_so_at_once_and_is_replaced_as_if_all_had_been_right() {
    let (service, reference) =
        (Service::retraining("auto").await, Service::retraining("auto").await);
    let right = || Pairs::of("2021-01-01", "2021-11-01");
    service.feed(right().edited(mirror)).await;
    service.wake_at("2021-11-01").await;
    service.feed(right()).await;
    assert_eq!(
        service.answer_on("auto", "2021-11-02").await.notes[0].to_string(),
        "the auto model is out of date: pairs in its training window were corrected"
    );
    assert_eq!(service.wake_at("2021-11-01").await, 1);

    reference.feed(right()).await;
    reference.wake_at("2021-11-01").await;
    let [own, expected] =
        [&service, &reference].map(|service| service.answer_on("auto", "2021-11-02"));
    let (own, expected) = (own.await, expected.await);
    assert_eq!((own.pmf, own.notes), (expected.pmf, expected.notes));
}

#[tokio::test]
async fn a_model_whose_pairs_were_corrected_holds_no_successor_back() {
    let service = Service::retraining("polr").await;
    service.feed(Pairs::of("2015-01-01", "2020-02-01")).await;
    service.wake_at("2020-02-01").await;
    service.feed(Pairs::of("2020-02-01", "2021-02-01")).await;
    // This leaves the successor clearly worse than the first model, and better than raw.
    service.feed(Pairs::of("2016-01-01", "2017-02-01").edited(mirror)).await;
    service.wake_at("2021-02-01").await;
    assert_eq!(service.models("polr").await, ["2020-01-01 1826 Corrected", "2021-01-01 1827"]);
}

#[tokio::test]
async fn what_was_retired_or_held_back_stays_so() {
    let service = Service::retraining("polr").await;
    service.feed(Pairs::of("2019-01-01", "2021-02-01")).await;
    service.wake_at("2021-02-01").await;
    service.store.models.set_in_use(Some(1), None, false).await.unwrap();
    service.feed(Pairs::of("2021-02-01", "2021-09-01")).await;
    assert_eq!(service.wake_at("2021-09-01").await, 0);

    service.feed(Pairs::of("2021-09-01", "2022-01-01").edited(mirror)).await;
    service.feed(Pairs::of("2021-05-01", "2021-09-01").edited(mirror)).await;
    assert_eq!([service.wake_at("2022-01-10").await, service.wake_at("2022-01-20").await], [1, 0]);
    assert_eq!(
        service.models("polr").await,
        ["2021-01-01 731 Retired", "2022-01-01 1096 HeldBack"]
    );
}

#[tokio::test]
async fn undoing_a_correction_brings_the_first_model_back() {
    let service = Service::retraining("polr").await;
    let some = || Pairs::of("2019-03-01", "2019-03-10");
    service.feed(Pairs::of("2019-01-01", "2021-02-01")).await;
    service.wake_at("2021-02-01").await;
    service.feed(some().edited(mirror)).await;
    assert_eq!(service.wake_at("2021-02-01").await, 1);
    service.feed(some()).await;
    assert_eq!(service.wake_at("2021-02-01").await, 0);
    assert_eq!(service.models("polr").await, ["2021-01-01 731", "2021-01-01 731 withdrawn"]);

    service.feed(some().edited(mirror)).await;
    assert_eq!(service.wake_at("2021-02-01").await, 0);
    assert_eq!(service.models("polr").await, ["2021-01-01 731 Corrected", "2021-01-01 731"]);

    service.feed(some()).await;
    service.wake_at("2021-02-01").await;
    service.store.models.set_in_use(Some(2), None, true).await.unwrap();
    assert_eq!(service.wake_at("2021-02-01").await, 0);
    assert_eq!(service.models("polr").await[1], "2021-01-01 731 Corrected");
}

#[tokio::test]
async fn cancelled_training_starts_again_after_a_pause_that_grows() {
    let service = Service::retraining("polr").await;
    service.feed(Pairs::of("2020-01-01", "2021-02-01")).await;
    let mut started = Vec::new();
    for seconds in (0..=330).step_by(30) {
        for job in service.look(at("2021-02-01") + TimeDelta::seconds(seconds), 2).await {
            service.store.jobs.cancel(job).await.unwrap();
            started.push(seconds);
        }
    }
    assert_eq!(started, [0, 60, 300]);
}
