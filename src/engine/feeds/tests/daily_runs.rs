//! The days go by.

use super::*;

#[tokio::test]
async fn each_run_is_fetched_when_due_and_issued_and_downtime_is_caught_up() {
    let feed = Following::start(json!({})).await;
    let state = feed.at("20 09:00").await;
    assert_eq!((state.forecasts.progress, state.observations.progress), (1.0, 1.0));
    assert_eq!((feed.count("forecasts").await, feed.issued().await), (5 * LEADS, vec![20]));
    assert_eq!(
        feed.count("issued_predictions").await,
        LEADS - 3,
        "the hours up to 09:00 were past"
    );

    feed.at("21 06:30").await;
    assert_eq!(feed.providers.asked("dynamical").len(), 1);
    feed.assert_observed_until("21 06:00").await;
    feed.at("21 07:15").await;
    assert_eq!((feed.count("forecasts").await, feed.issued().await), (6 * LEADS, vec![20, 21]));
    feed.assert_observed_until("21 07:00").await;

    feed.at("28 12:15").await;
    assert_eq!(
        (feed.count("forecasts").await, feed.issued().await),
        (13 * LEADS, vec![20, 21, 28])
    );
    feed.assert_observed_until("28 12:00").await;
    assert_eq!(feed.providers.asked("dynamical").len(), 3);
}

#[tokio::test]
async fn an_incomplete_run_is_asked_for_again_and_a_missing_one_is_a_gap_until_it_comes() {
    let feed = Following::start(json!({})).await;
    feed.providers.world().short_runs = vec![march("20 00:00")];
    feed.providers.world().missing_runs = vec![march("16 00:00"), march("19 00:00")];
    let state = feed.at("20 09:00").await.forecasts;
    assert_eq!(
        (state.awaited_runs, state.gap_count),
        (vec![march("19 00:00"), march("20 00:00")], 1)
    );
    assert_eq!(feed.count("forecasts").await, 2 * LEADS + 24);

    feed.providers.world().short_runs.clear();
    assert_eq!(feed.at("20 09:05").await.forecasts.awaited_runs, [march("19 00:00")]);
    assert_eq!(
        (feed.count("forecasts").await, feed.count("issued_predictions").await),
        (3 * LEADS, LEADS - 3)
    );

    let state = feed.at("23 09:00").await.forecasts;
    let gaps = Vec::from_iter(state.gaps.iter().map(|gap| gap.from));
    assert_eq!((state.awaited_runs, gaps), (vec![], vec![march("16 00:00"), march("19 00:00")]));

    feed.providers.world().missing_runs.clear();
    assert_eq!(feed.at("23 09:30").await.forecasts.gap_count, 2);
    assert_eq!(feed.at("24 09:00").await.forecasts.gap_count, 0);
}

#[tokio::test]
async fn a_worker_dies_in_the_history_and_two_others_finish_it_at_one_rate() {
    let feed = Following::start(json!({"since": "2025-11-21"})).await;
    feed.providers.world().cover =
        Box::new(|run, lead| (lead == 24).then(|| stand_ins::cover(run, lead)));
    let third_request = async {
        while feed.providers.asked("dynamical").len() < 3 {
            tokio::time::sleep(Duration::from_millis(2)).await;
        }
    };
    tokio::select! {
        _ = feed.at("20 09:00") => panic!("the history was short"),
        () = third_request => {}
    }
    assert!(
        (20..=30).contains(&feed.count("forecasts WHERE init_time >= '2026-02-19Z'").await),
        "the newest come first"
    );

    tokio::join!(feed.at("20 09:01"), feed.at("20 09:01"));
    // The report of 09:00 is fetched by now only if the first worker died before it had the latest.
    let before_nine = "valid_time < '2026-03-20T09:00Z'";
    assert_eq!(
        (
            feed.count("forecasts").await,
            feed.count(&format!("observations WHERE {before_nine}")).await
        ),
        (120, 119 * 24 + 9)
    );
    let world = feed.providers.world();
    let times = Vec::from_iter(
        world
            .requests
            .iter()
            .filter(|(provider, ..)| *provider == "dynamical")
            .map(|(_, at, _)| *at),
    );
    assert!(
        times.len() <= 15,
        "{} requests for twelve batches and the newest runs again",
        times.len()
    );
    assert!(times.windows(2).all(|pair| pair[1] - pair[0] >= TimeDelta::seconds(10) / 30));
}

#[tokio::test]
async fn the_other_models_and_providers_fill_too() {
    let berlin = json!({"place": "52.47,13.40", "model": "aifs-ens", "since": "2026-03-19"});
    let feed = Following::start(berlin.clone()).await;
    let observer = feed.at("20 09:00").await.choice.observer;
    assert_eq!(
        (observer.provider.as_str(), observer.name.as_deref()),
        ("dwd", Some("Tempelhof-Süd"))
    );
    assert_eq!(
        (feed.count("forecasts").await, feed.count("observations WHERE kind = 'total'").await),
        (5 * 28, 24)
    );

    feed.follow(json!({"place": "floirac", "since": "2024-10-01"}), "20 09:00").await;
    feed.providers.world().cover = Box::new(|_, _| None);
    while feed.count("observations").await < 530 * 24 {
        assert!(
            step(
                &feed.store,
                &feed.client,
                crate::providers::Provider::named("dwd").unwrap(),
                march("20 09:00")
            )
            .await
            .unwrap()
        );
        tokio::time::sleep(Duration::from_millis(100)).await;
    }

    let feed = Following::start(json!({"model": "ifs-ens", "observer": "ogimet"})).await;
    assert_eq!(feed.at("20 09:15").await.choice.observer.id, "07510");
    assert_eq!(feed.providers.asked("ogimet").len(), 2, "once to choose it, and once to fetch");
    assert_eq!(feed.count("forecasts").await, 5 * (48 + 4));
    feed.assert_observed_until("20 09:00").await;
}
