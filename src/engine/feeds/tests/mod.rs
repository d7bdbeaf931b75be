//! Feeds on a real database, against the stand-ins, on a clock that the test sets. All data are synthetic.

mod daily_runs;
mod models;
mod observers;
mod provider_failures;
mod two_months;

use std::{sync::Arc, time::Duration};

use chrono::TimeDelta;
use oktacast_formats::parse_time;
use oktacast_science::domain::{Time, Window, midnight};
use serde_json::{Value, json};
use sqlx::AssertSqlSafe;

use super::{FeedState, fetching::step, follow};
use crate::{
    database::testing::TestDatabase,
    providers::{FeedSettings, PROVIDERS, ProviderClient},
    stand_ins::{self, Reply, StandIns},
    store::{FeedFilter, Store},
};

/// Of an ensemble's run: every three hours for a week.
const LEADS: i64 = 56;

/// A day and a time in March 2026, such as `20 09:00`.
fn march(time: &str) -> Time {
    parse_time(&format!("2026-03-{time}")).unwrap()
}

fn client(providers: &StandIns, key: Option<&str>) -> Arc<ProviderClient> {
    let url = providers.feed_urls.rsplit('=').next().unwrap();
    let urls = PROVIDERS.map(|provider| (provider.name, url.to_owned())).into();
    ProviderClient::new(&FeedSettings {
        urls,
        open_meteo_key: key.map(String::from),
        timeout: Duration::from_secs(6),
    })
}

struct Following {
    store: Store,
    client: Arc<ProviderClient>,
    providers: StandIns,
    database: TestDatabase,
}

impl Following {
    /// A place near Bordeaux, followed on 20 March at 09:00 since the 16th, unless `changes` say otherwise.
    async fn start(changes: Value) -> Self {
        let (database, providers) = (TestDatabase::start().await, StandIns::start());
        let client = client(&providers, None);
        let following = Self { store: database.store.clone(), client, providers, database };
        following.follow(changes, "20 09:00").await;
        following
    }

    async fn follow(&self, changes: Value, time: &str) {
        let mut request = json!({"place": "44.84,-0.53", "name": "floirac", "since": "2026-03-16"});
        request.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
        self.providers.world().turned_to = Some(march(time));
        follow(&self.store, &self.client, &serde_json::from_value(request).unwrap(), march(time))
            .await
            .unwrap();
    }

    /// Turns the clock, and fetches as a worker does until nothing is due.
    async fn at(&self, time: &str) -> FeedState {
        self.all_at(time).await.remove(0)
    }

    async fn all_at(&self, time: &str) -> Vec<FeedState> {
        let now = march(time);
        self.providers.world().turned_to = Some(now);
        let serve = async |provider| {
            while step(&self.store, &self.client, provider, now).await.unwrap() {
                tokio::time::sleep(Duration::from_millis(50)).await;
            }
        };
        futures_util::future::join_all(PROVIDERS.map(serve)).await;
        FeedState::all(&self.store, FeedFilter::default(), now).await.unwrap()
    }

    /// `rows` is a table, with a condition if need be.
    async fn count(&self, rows: &str) -> i64 {
        sqlx::query_scalar(AssertSqlSafe(format!("SELECT count(*) FROM {rows}")))
            .fetch_one(&self.database.pool)
            .await
            .unwrap()
    }

    /// The days of the runs that are in the live record.
    async fn issued(&self) -> Vec<i32> {
        let days = "SELECT DISTINCT extract(day FROM init_time AT TIME ZONE 'UTC')::integer FROM issued_predictions ORDER BY 1";
        sqlx::query_scalar(days).fetch_all(&self.database.pool).await.unwrap()
    }

    /// That every hour from the 16th up to `last` is stored, as the sky was.
    async fn assert_observed_until(&self, last: &str) {
        let stored =
            sqlx::query_as("SELECT valid_time, okta::integer FROM observations ORDER BY 1");
        let stored: Vec<(Time, i32)> = stored.fetch_all(&self.database.pool).await.unwrap();
        let hours = (0..)
            .map(|hours| march("16 00:00") + TimeDelta::hours(hours))
            .take_while(|&hour| hour <= march(last));
        assert_eq!(stored, Vec::from_iter(hours.map(|hour| (hour, stand_ins::okta(hour).into()))));
    }
}
