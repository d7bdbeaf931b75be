//! Providers misbehave.

use super::*;
use crate::{
    domain::{Observation, SkyReport},
    following::issuing,
    formats::Record,
    store::Deletion,
};

#[tokio::test]
async fn a_busy_provider_is_left_alone_for_as_long_as_it_asks_and_nothing_is_lost() {
    let feed = Following::start(json!({})).await;
    let html = b"<html><body><h1>Too Many Requests</h1></body></html>";
    for reply in [
        Reply::Whole(429, Some(600), html.into()),
        Reply::of(500, "Internal Server Error"),
        Reply::Endless,
    ] {
        feed.providers.next_reply("dynamical", reply);
    }
    feed.providers.next_reply("iem", Reply::of(503, "ERROR: server over capacity"));
    let state = feed.at("20 09:00").await;
    assert_eq!(state.observations.last_error.unwrap(), "503: ERROR: server over capacity");
    assert_eq!(state.forecasts.last_error.unwrap(), "429: Too Many Requests");

    for (time, requests, error) in [
        ("20 09:09", 1, "429"),
        ("20 09:11", 2, "500: Internal Server Error"),
        ("20 09:12", 3, "no whole reply came"),
    ] {
        let state = feed.at(time).await.forecasts;
        assert!(
            state.failing && state.last_error.as_ref().unwrap().starts_with(error),
            "{state:?}"
        );
        assert_eq!(
            (feed.providers.asked("dynamical").len(), feed.count("forecasts").await),
            (requests, 0)
        );
    }
    let state = feed.at("20 09:15").await;
    assert!(!state.forecasts.failing && !state.observations.failing);
    assert_eq!(feed.count("forecasts").await, 5 * LEADS);
    feed.assert_observed_until("20 09:00").await;
}

#[tokio::test]
async fn a_refused_request_is_not_repeated_until_the_place_is_followed_again() {
    let feed = Following::start(json!({})).await;
    feed.providers.next_reply("dynamical", Reply::of(422, r#"{"detail": "no such point"}"#));
    let state = feed.at("20 09:00").await.forecasts;
    assert_eq!(
        (state.last_error.unwrap().as_str(), state.gaps[0].refused),
        ("422: no such point", true)
    );
    feed.at("20 23:00").await;
    assert_eq!(feed.providers.asked("dynamical").len(), 1);

    feed.follow(json!({}), "20 23:00").await;
    assert_eq!(
        (feed.at("20 23:00").await.forecasts.gap_count, feed.count("forecasts").await),
        (0, 5 * LEADS)
    );
}

#[tokio::test]
async fn nulls_and_nan_store_nothing_and_the_run_is_fetched_later() {
    let feed = Following::start(json!({"model": "ifs", "since": "2026-03-20"})).await;
    let native_leads = 91 + 18 + 3;
    feed.providers.next_reply(
        "open-meteo",
        Reply::of(200, r#"{"latitude":nan,"longitude":nan,"utc_offset_seconds":0}"#),
    );
    assert!(feed.at("20 09:00").await.forecasts.failing);

    feed.providers.world().cover = Box::new(|_, _| None);
    assert_eq!(
        (feed.at("20 09:05").await.forecasts.awaited_runs, feed.count("forecasts").await),
        (vec![march("20 00:00")], 0)
    );

    feed.providers.world().cover = Box::new(|_, lead| (lead <= 72).then_some(0.5));
    assert_eq!(
        (feed.at("20 09:10").await.forecasts.awaited_runs.len(), feed.count("forecasts").await),
        (1, 73)
    );

    feed.providers.world().cover = Box::new(|_, _| Some(0.5));
    assert_eq!(
        (feed.at("20 09:20").await.forecasts.awaited_runs.len(), feed.count("forecasts").await),
        (0, native_leads)
    );

    feed.providers.next_reply(
        "open-meteo",
        Reply::of(429, r#"{"error":true,"reason":"Hourly API request limit exceeded."}"#),
    );
    for (time, runs) in [("20 18:10", 1), ("20 18:59", 1), ("20 19:01", 2)] {
        feed.at(time).await;
        assert_eq!(feed.count("forecasts").await, runs * native_leads, "{time}");
    }
}

#[tokio::test]
async fn a_reply_that_was_under_way_brings_no_deleted_source_or_station_back() {
    let following = Following::start(json!({})).await;
    for deletion in [Deletion::Source as fn(i32) -> Deletion, Deletion::Station] {
        following.follow(json!({}), "20 09:00").await;
        let feed = following.store.feeds(FeedFilter::default()).await.unwrap().remove(0);
        let is_source = matches!(deletion(0), Deletion::Source(_));
        let key = if is_source { feed.source.key } else { feed.station_key };
        following.store.delete(deletion(key), false).await.unwrap();

        let (valid_time, report) = (march("20 08:00"), SkyReport::from_code(4).unwrap());
        let seen = Observation { valid_time, report, kind: Default::default() };
        let records = vec![Record::Observation(feed.station.id.clone(), seen, None)];
        issuing::write(&following.store, &feed, records, None, march("20 09:00")).await.unwrap();
        let table = if is_source { "sources WHERE id = 'gefs'" } else { "stations" };
        assert_eq!((following.count(table).await, following.count("observations").await), (0, 0));
    }
}
