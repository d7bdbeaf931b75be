//! Providers misbehave.

use oktacast_formats::Record;
use oktacast_science::domain::{Observation, SkyReport};

use super::*;
use crate::{
    feeds::{fetching::note_settings, issuing},
    jobs::{
        schedule::{Start, tick},
        worker,
    },
    store::Deletion,
};

#[tokio::test]
async fn a_busy_provider_is_left_alone_for_as_long_as_it_asks_and_nothing_is_lost() {
    let feed = Following::start(json!({})).await;
    let html = b"<html><body><h1>Too Many Requests</h1></body></html>";
    for reply in
        [Reply::Whole(429, Some(600), html.into()), Reply::of(502, "Bad Gateway"), Reply::Endless]
    {
        feed.providers.next_reply("dynamical", reply);
    }
    feed.providers.next_reply("iem", Reply::of(503, "ERROR: server over capacity"));
    let state = feed.at("20 09:00").await;
    assert_eq!(state.observations.last_error.unwrap(), "503: ERROR: server over capacity");
    assert_eq!(state.forecasts.last_error.unwrap(), "429: Too Many Requests");

    for (time, requests, error) in [
        ("20 09:09", 1, "429"),
        ("20 09:11", 2, "502: Bad Gateway"),
        ("20 09:13", 3, "no whole reply came"),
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
    let state = feed.at("20 09:16").await;
    assert!(!state.forecasts.failing && !state.observations.failing);
    assert_eq!(feed.count("forecasts").await, 5 * LEADS);
    feed.assert_observed_until("20 09:00").await;
}

#[tokio::test]
async fn a_run_that_is_not_published_yet_or_refused_is_asked_for_again_within_two_minutes() {
    let feed = Following::start(json!({})).await;
    feed.at("20 09:00").await;
    feed.providers.world().missing_runs = vec![march("21 00:00")];
    let state = feed.at("21 06:56").await.forecasts;
    assert_eq!((state.failing, state.awaited_runs), (false, vec![march("21 00:00")]));

    feed.providers.world().missing_runs.clear();
    feed.providers.next_reply("dynamical", Reply::of(422, r#"{"detail": "no such point"}"#));
    let state = feed.at("21 06:57").await.forecasts;
    assert_eq!((state.last_error.unwrap().as_str(), state.gap_count), ("422: no such point", 0));
    assert!(!feed.at("21 06:59").await.forecasts.failing);
    assert_eq!(feed.issued().await, [20, 21]);
}

#[tokio::test]
async fn gaps_are_asked_for_at_once_when_the_key_changes_or_the_place_is_followed_again() {
    let mut feed = Following::start(json!({"model": "ifs", "since": "2026-03-17"})).await;
    let provider = crate::providers::Provider::named("open-meteo").unwrap();
    let gaps_after_a_restart = async |feed: &Following| {
        while !note_settings(&feed.store, &feed.client, provider, march("20 09:00")).await.unwrap()
        {
        }
        feed.at("20 09:00").await.forecasts.gap_count
    };
    for renews_by_key in [true, false] {
        feed.providers.world().spoilt_runs = vec![march("17 00:00")];
        assert_eq!(gaps_after_a_restart(&feed).await, 1);
        feed.providers.world().spoilt_runs.clear();
        assert_eq!(gaps_after_a_restart(&feed).await, 1);
        if renews_by_key {
            feed.client = client(&feed.providers, Some("key"));
        } else {
            feed.follow(json!({"model": "ifs", "since": "2026-03-17"}), "20 09:00").await;
        }
        assert_eq!(gaps_after_a_restart(&feed).await, 0);
        let first = "DELETE FROM forecasts WHERE init_time = '2026-03-17Z'; UPDATE feeds SET due_at = DEFAULT";
        sqlx::raw_sql(first).execute(&feed.database.pool).await.unwrap();
    }
}

#[tokio::test]
async fn a_bad_value_or_a_spoilt_run_costs_nothing_else() {
    let feed = Following::start(json!({"since": "2026-03-01"})).await;
    feed.follow(json!({"model": "ifs", "since": "2026-03-20"}), "20 09:00").await;
    feed.providers.world().runs_with_a_bad_value = vec![march("14 00:00"), march("20 00:00")];
    feed.providers.world().spoilt_runs = vec![march("12 00:00")];
    // Each server error pauses the provider for some seconds.
    for minute in 0..5 {
        feed.at(&format!("20 09:0{minute}")).await;
    }
    let [gefs, ifs] = <[FeedState; 2]>::try_from(feed.all_at("20 09:05").await).unwrap();
    assert_eq!(feed.count("forecasts").await, 19 * LEADS + (91 + 18 + 3 - 1));
    assert_eq!([gefs.forecasts.dropped_values, ifs.forecasts.dropped_values], [2, 1]);
    assert_eq!((gefs.forecasts.gap_count, gefs.forecasts.awaited_runs.len()), (1, 0));
    assert!(gefs.summary.contains(&"They lack 2 cover values that lay out of range.".into()));
}

#[tokio::test]
async fn an_outage_and_a_silent_airport_show_on_every_feed_that_they_affect() {
    let feed = Following::start(json!({})).await;
    feed.follow(json!({"name": "cenon", "place": "44.85,-0.52"}), "20 09:00").await;
    feed.at("20 09:00").await;
    feed.providers.world().okta = Box::new(|time| (time <= march("20 12:00")).then_some(4));
    feed.providers.next_reply("dynamical", Reply::Whole(503, Some(3600), "resting".into()));
    let states = feed.all_at("21 13:10").await;
    assert_eq!((states.len(), feed.providers.asked("dynamical").len()), (2, 3));
    for FeedState { forecasts, observations, summary, .. } in states {
        assert_eq!(
            (forecasts.failing, forecasts.last_error.as_deref()),
            (true, Some("503: resting"))
        );
        assert_eq!(observations.silent_since, Some(march("20 12:00")));
        assert!(summary.iter().any(|sentence| sentence.contains("has gone silent")));
    }
    feed.providers.world().okta = Box::new(|_| Some(4));
    for state in feed.all_at("21 14:15").await {
        assert_eq!((state.forecasts.failing, state.observations.silent_since), (false, None));
    }
}

#[tokio::test]
async fn a_failed_write_is_shown_and_tried_again_after_a_pause() {
    let feed = Following::start(json!({})).await;
    let sql =
        async |statements| sqlx::raw_sql(statements).execute(&feed.database.pool).await.unwrap();
    sql("CREATE FUNCTION no_room() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RAISE SQLSTATE '53100'; END $$;
         CREATE TRIGGER no_room BEFORE INSERT ON observations EXECUTE FUNCTION no_room();
         CREATE TRIGGER no_room BEFORE INSERT ON forecasts EXECUTE FUNCTION no_room()").await;
    let before = feed.providers.world().requests.len();
    let state = feed.at("20 09:00").await;
    for stream in [state.forecasts, state.observations] {
        let error = "the reply could not be stored: the database's disk is full";
        assert_eq!(stream.last_error.as_deref(), Some(error));
    }
    assert_eq!(feed.providers.world().requests.len(), before + 2);
    sql("DROP FUNCTION no_room CASCADE").await;
    feed.at("20 09:01").await;
    assert_eq!(feed.count("forecasts").await, 5 * LEADS);
    feed.assert_observed_until("20 09:00").await;
}

#[tokio::test]
async fn a_raw_issue_that_could_not_be_replaced_is_tried_again() {
    let feed = Following::start(json!({"since": "2026-03-05"})).await;
    let sql =
        async |statements| sqlx::raw_sql(statements).execute(&feed.database.pool).await.unwrap();
    feed.at("20 09:00").await;
    tick(&feed.store, march("20 09:00"), Start::AtOnce).await.unwrap();
    worker::train_what_is_queued(&feed.store).await;

    let mut done = None;
    sql("ALTER TABLE issued_predictions ADD CONSTRAINT broken CHECK (method_used = 'raw')").await;
    assert!(issuing::replace_raw(&feed.store, &mut done, march("20 09:00")).await.is_err());
    sql("ALTER TABLE issued_predictions DROP CONSTRAINT broken").await;
    issuing::replace_raw(&feed.store, &mut done, march("20 09:00")).await.unwrap();
    assert_eq!(feed.count("issued_predictions WHERE method_used = 'raw'").await, 0);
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
    for is_source in [true, false] {
        following.follow(json!({}), "20 09:00").await;
        let feed = following.store.feeds.matching(FeedFilter::default()).await.unwrap().remove(0);
        let deletion = if is_source {
            Deletion::Source(feed.source.key)
        } else {
            Deletion::Station(feed.station_key)
        };
        following.store.deletions.delete(deletion, false).await.unwrap();

        let (valid_time, report) = (march("20 08:00"), SkyReport::from_code(4).unwrap());
        let seen = Observation { valid_time, report, kind: Default::default() };
        let records = vec![Record::Observation(feed.station.id.clone(), seen, None)];
        issuing::write(&following.store, &feed, records, None, march("20 09:00")).await.unwrap();
        let table = if is_source { "sources WHERE id = 'gefs'" } else { "stations" };
        assert_eq!((following.count(table).await, following.count("observations").await), (0, 0));
    }
}
