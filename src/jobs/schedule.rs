//! The yearly retraining. Every worker asks what is due, and the store sees that it is done once.

use std::time::Duration;

use chrono::{Datelike, NaiveTime, TimeDelta, Utc};
use serde_json::json;

use super::{CatchUp, Plan};
use crate::{
    domain::{Time, new_year},
    store::{self, DueStation, JobKind, NewJob, Source, Store},
};

const INTERVAL: Duration = Duration::from_secs(10);

pub async fn run_forever(store: &Store) {
    loop {
        if let Err(error) = tick(store, Utc::now()).await {
            tracing::warn!("the yearly schedule will try again: {error}");
        }
        tokio::time::sleep(INTERVAL).await;
    }
}

/// Queues what is due at `now`, and returns the new jobs. It goes by the state of the data and not
/// by an alarm, so downtime loses nothing.
pub async fn tick(store: &Store, now: Time) -> store::Result<Vec<i64>> {
    let mut jobs = Vec::new();
    for source in store.sources().await? {
        // Observations of the last few days may not all be in.
        let settled = now - TimeDelta::days(source.settings.retrain_after_days.into());
        let catch_up = CatchUp {
            new_year: new_year(settled.year()),
            until: settled.date_naive().and_time(NaiveTime::MIN).and_utc(),
        };
        let plan = Plan {
            methods: source.settings.methods.clone(),
            until: Some(catch_up.new_year),
            catch_up: Some(catch_up),
        };
        if !plan.all_methods().is_empty() {
            jobs.extend(
                store
                    .schedule(&source, settled.year(), now, |due| {
                        job(&source, &plan, settled.year(), due)
                    })
                    .await?,
            );
        }
    }
    Ok(jobs)
}

fn job<'a>(source: &'a Source, yearly: &Plan, year: i32, due: &[DueStation]) -> NewJob<'a> {
    let catch_up_only = Plan { until: None, ..yearly.clone() };
    let plan = |is_yearly| if is_yearly { yearly } else { &catch_up_only };
    let mut steps: Vec<_> =
        due.iter().map(|station| plan(station.yearly).step(Some(&station.id))).collect();
    if yearly.is_source_wide() {
        steps.push(plan(due.iter().any(|station| station.yearly)).step(None));
    }
    NewJob {
        source,
        kind: JobKind::Training,
        request: json!({"methods": yearly.methods, "year": year}),
        steps,
    }
}
