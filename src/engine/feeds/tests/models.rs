//! The single-run models, and their predictors.

use oktacast_science::domain::Position;

use super::*;
use crate::providers::{ProviderSession, WeatherModel};

const NEW_YORK: &str = "40.77,-73.90";
const SHORTWAVE: &str = "downward_short_wave_radiation_flux_surface";

impl Following {
    /// The stored forecasts of a model that meet an SQL condition.
    async fn count_of(&self, model: &str, condition: &str) -> i64 {
        self.count(&format!(
            "forecasts JOIN sources ON key = source WHERE id = '{model}' AND {condition}"
        ))
        .await
    }
}

#[tokio::test]
async fn single_runs_come_when_due_with_all_their_leads() {
    for (model, place, leads, horizon, [early, due]) in [
        ("gfs", "44.84,-0.53", 120 + 16, 168, ["20 11:40", "20 11:43"]),
        ("icon-eu", "44.84,-0.53", 79 + 14, 120, ["20 15:56", "20 15:59"]),
        ("hrrr", NEW_YORK, 49, 48, ["20 13:54", "20 13:57"]),
    ] {
        let feed =
            Following::start(json!({"model": model, "place": place, "since": "2026-03-20"})).await;
        let state = feed.at(early).await.forecasts;
        assert_eq!((state.failing, state.awaited_runs), (false, vec![]), "{model}");
        let runs = feed.count_of(model, &format!("lead_hours = {horizon}")).await;
        assert_eq!(runs, if model == "gfs" { 1 } else { 2 }, "{model}");

        assert_eq!(feed.at(due).await.forecasts.awaited_runs.len(), 0, "{model}");
        assert_eq!(feed.count_of(model, "hres IS NOT NULL").await, (runs + 1) * leads, "{model}");
        assert_eq!(feed.providers.asked("dynamical").len(), 2, "{model}");
    }
}

#[tokio::test]
async fn a_single_run_that_lacks_an_hour_is_awaited_and_one_with_a_bad_value_is_not() {
    let feed = Following::start(json!({"model": "icon-eu", "since": "2026-03-19T18:00Z"})).await;
    feed.providers.world().runs_with_a_bad_value = vec![march("19 18:00")];
    feed.providers.world().cover =
        Box::new(|run, lead| (run != march("20 00:00") || lead != 7).then_some(0.5));
    let state = feed.at("20 09:00").await.forecasts;
    assert_eq!((state.awaited_runs, state.dropped_values), (vec![march("20 00:00")], 1));
    assert_eq!(feed.count("forecasts").await, 2 * 92);

    feed.providers.world().cover = Box::new(|_, _| Some(0.5));
    assert_eq!(feed.at("20 09:01").await.forecasts.awaited_runs.len(), 0);
    assert_eq!(feed.count("forecasts").await, 92 + 93);
}

#[tokio::test]
async fn every_model_brings_shortwave_and_icon_eu_its_layers() {
    let feed = Following::start(json!({"model": "all", "since": "2026-03-20"})).await;
    // Ten runs of the largest ensemble must fit into one request.
    feed.follow(json!({"model": "ifs-ens", "since": "2026-03-11"}), "20 09:00").await;
    feed.providers.world().cover = Box::new(|_, _| Some(0.5));
    let states = feed.all_at("20 09:00").await;
    let models = Vec::from_iter(states.iter().map(|state| state.source.as_str()));
    assert_eq!(models, ["gefs", "ifs-ens", "aifs-ens", "gfs", "icon-eu", "ifs"]);

    let at_noon = "lead_hours = 12 AND predictors @> '{\"shortwave\": 500}'";
    for model in models {
        let runs = if model == "ifs-ens" { 10 } else { 1 };
        assert_eq!(feed.count_of(model, at_noon).await, runs, "{model}");
    }
    let layers =
        r#"predictors @> '{"low_cloud": 0.5, "mid_cloud": 0.25}' AND predictors ? 'high_cloud'"#;
    assert_eq!(feed.count_of("icon-eu", layers).await, 93);
    assert_eq!(feed.providers.asked("dynamical").len(), 5);
}

#[tokio::test]
async fn a_run_without_shortwave_is_stored_and_complete() {
    let feed =
        Following::start(json!({"models": ["gfs", "icon-eu", "ifs"], "since": "2026-03-20"})).await;
    feed.providers.world().null_variables = vec![SHORTWAVE, "shortwave_radiation"];
    feed.providers.world().withdrawn_variables =
        vec!["downward_direct_short_wave_radiation_flux_surface"];
    for FeedState { source, forecasts, .. } in feed.all_at("20 09:00").await {
        assert_eq!((forecasts.last_error, forecasts.awaited_runs), (None, vec![]), "{source}");
    }
    assert_eq!(feed.count("forecasts").await, 136 + 93 + 112);
    assert_eq!(feed.count("forecasts WHERE predictors ? 'shortwave'").await, 0);
    assert_eq!(feed.count_of("icon-eu", "predictors ? 'low_cloud'").await, 93);
}

#[tokio::test]
async fn a_model_that_always_fails_holds_up_no_other() {
    let outside = r#"{"detail":"Location is outside the data product grid"}"#;
    for reply in [Reply::of(500, "Internal Server Error"), Reply::of(422, outside)] {
        let request = json!({"place": NEW_YORK, "models": ["hrrr", "gfs"], "since": "2026-03-20"});
        let feed = Following::start(request).await;
        feed.providers.world().down_products.insert("noaa-hrrr-forecast-48-hour", reply);
        // The last failure comes a moment before the next run of gfs is due.
        for time in ["20 09:00", "20 09:10", "20 09:20", "20 09:30", "20 11:41:55", "20 11:42:00"] {
            let [hrrr, gfs] = <[FeedState; 2]>::try_from(feed.all_at(time).await).unwrap();
            assert!(hrrr.forecasts.failing, "{time}");
            assert_eq!((gfs.forecasts.failing, gfs.forecasts.last_error), (false, None), "{time}");
        }
        assert_eq!(feed.count("forecasts").await, 2 * 136);

        feed.providers.world().down_products.clear();
        assert!(!feed.at("20 12:00").await.forecasts.failing);
        assert_eq!(feed.count_of("hrrr", "true").await, 2 * 49);
    }
}

#[tokio::test]
async fn one_providers_outage_leaves_the_others_models_current() {
    for (down, failing) in
        [("dynamical", [true, true, false]), ("open-meteo", [false, false, true])]
    {
        let feed =
            Following::start(json!({"models": ["gfs", "icon-eu", "ifs"], "since": "2026-03-20"}))
                .await;
        feed.providers.world().down.insert(down, Reply::Whole(503, Some(60), "resting".into()));
        let states = feed.all_at("20 09:00").await;
        assert_eq!(Vec::from_iter(states.iter().map(|state| state.forecasts.failing)), failing);
        for (state, fails) in states.iter().zip(failing) {
            assert_eq!(feed.count_of(state.source.as_str(), "true").await == 0, fails);
        }
        feed.providers.world().down.clear();
        assert!(feed.all_at("20 09:05").await.iter().all(|state| !state.forecasts.failing));
    }
}

#[test]
fn the_provider_serves_a_regional_model_just_where_it_is_said_to_cover() {
    let providers = StandIns::start();
    providers.world().turned_to = Some(march("20 09:00"));
    for name in ["hrrr", "icon-eu"] {
        let (provider, model) = WeatherModel::named(name).unwrap();
        let mut session =
            ProviderSession::new(client(&providers, None), provider, march("20 09:00"));
        for (latitude, longitude) in [(52.58, -97.5), (52.66, -97.5), (44.84, -0.53)] {
            let place = Position { latitude, longitude };
            match (model.fetch)(&mut session, model, place, &[march("20 00:00")]) {
                Ok(runs) => assert!(model.covers(place) && runs[0].is_complete),
                Err(failure) => {
                    assert_eq!(
                        failure.to_string(),
                        "422: Location is outside the data product grid"
                    );
                    assert!(!model.covers(place));
                }
            }
        }
    }
}
