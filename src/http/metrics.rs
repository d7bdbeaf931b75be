//! Prometheus metrics.

use std::{sync::atomic::AtomicU64, time::Duration};

use chrono::Utc;
use prometheus_client::{
    encoding::text::encode,
    metrics::{
        counter::Counter,
        family::Family,
        gauge::Gauge,
        histogram::{Histogram, exponential_buckets},
    },
    registry::Registry,
};

use crate::{forecasting::Prediction, methods::Method, serving::Serving};

/// Values are routes, methods and source names, none of which needs escaping.
type Labels<const N: usize> = [(&'static str, String); N];

pub struct Metrics {
    requests: Family<Labels<2>, Counter>,
    durations: Family<Labels<1>, Histogram>,
    predictions: Family<Labels<1>, Counter>,
    fallbacks: Family<Labels<2>, Counter>,
}

impl Metrics {
    pub fn new() -> Self {
        Self {
            requests: Family::default(),
            durations: Family::new_with_constructor(|| {
                Histogram::new(exponential_buckets(1e-4, 4.0, 11))
            }),
            predictions: Family::default(),
            fallbacks: Family::default(),
        }
    }

    pub fn count_request(&self, route: &str, status: &str, took: Duration) {
        self.requests.get_or_create(&[("route", route.into()), ("status", status.into())]).inc();
        self.durations.get_or_create(&[("route", route.into())]).observe(took.as_secs_f64());
    }

    pub fn count_predictions(&self, requested: Method, predictions: &[Prediction]) {
        for same in predictions.chunk_by(|a, b| a.method == b.method) {
            let (used, count) = (same[0].method, same.len() as u64);
            self.predictions.get_or_create(&[("method", used.to_string())]).inc_by(count);
            if used != requested {
                self.fallbacks
                    .get_or_create(&[
                        ("requested", requested.to_string()),
                        ("used", used.to_string()),
                    ])
                    .inc_by(count);
            }
        }
    }

    /// The counters of this process, and what the database says now, if it answers.
    pub async fn render(&self, serving: &Serving) -> anyhow::Result<String> {
        let mut registry = Registry::with_prefix("oktacast");
        registry.register("http_requests", "Requests by route and status", self.requests.clone());
        registry.register(
            "http_request_duration_seconds",
            "Time to the start of the response",
            self.durations.clone(),
        );
        registry.register(
            "predictions",
            "Predictions by the method used",
            self.predictions.clone(),
        );
        registry.register(
            "fallbacks",
            "Predictions that stepped down to another method",
            self.fallbacks.clone(),
        );
        let mut gauge = |name, help, value: i64| {
            let gauge: Gauge = Gauge::default();
            gauge.set(value);
            registry.register(name, help, gauge);
        };
        gauge("database_up", "Whether the database answers", serving.is_reachable().into());
        gauge("model_cache_bytes", "Memory taken by cached models", serving.cached_bytes() as i64);

        if serving.is_reachable() {
            let (steps, jobs) = serving.store.queue_depth().await?;
            gauge("queue_depth", "Job steps that wait or run", steps);
            gauge("unfinished_jobs", "Jobs that wait or run", jobs);
            let ages = Family::<Labels<2>, Gauge<f64, AtomicU64>>::default();
            for (source, method, end) in serving.store.newest_windows().await? {
                ages.get_or_create(&[("source", source), ("method", method)])
                    .set((Utc::now() - end).num_seconds() as f64);
            }
            registry.register(
                "model_age_seconds",
                "Time since the newest model's training data ends",
                ages,
            );
            let gauges = [(); 2].map(|()| Family::<Labels<1>, Gauge>::default());
            for source in serving.store.sources().await? {
                let check = serving.store.skill_check(source.key).await?;
                let fallen = check.map_or(0, |check| check.fallen.len() as i64);
                let outdated = serving.store.count_outdated(source.key).await?;
                for (gauge, value) in gauges.iter().zip([fallen, outdated]) {
                    gauge.get_or_create(&[("source", source.id.to_string())]).set(value);
                }
            }
            let [fallen, outdated] = gauges;
            registry.register(
                "falling_skill_stations",
                "Stations whose skill has fallen; if the weather model changed, set the source's train_from",
                fallen,
            );
            registry.register(
                "out_of_date_models",
                "Answering models that are known to be out of date",
                outdated,
            );
        }
        let mut text = String::new();
        encode(&mut text, &registry)?;
        Ok(text)
    }
}
