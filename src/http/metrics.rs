//! Prometheus metrics.

use std::time::Duration;

use chrono::Utc;
use oktacast_engine::{
    alerts::Alert,
    database::DatabaseHealth,
    feeds::{FeedState, StreamState},
    serving::ServingCache,
    store::AlertFilter,
    store::{FeedFilter, Source, Store},
};
use oktacast_science::{domain::Time, forecasting::Prediction, methods::Method};
use prometheus_client::{
    encoding::text::encode,
    metrics::{
        counter::Counter,
        family::Family,
        gauge::{ConstGauge, Gauge},
        histogram::{Histogram, exponential_buckets},
    },
    registry::Registry,
};

/// The library does not escape values. Users' and providers' text goes through [`escaped`].
type Labels<const N: usize> = [(&'static str, String); N];

pub struct Metrics {
    requests: Family<Labels<2>, Counter>,
    durations: Family<Labels<1>, Histogram>,
    predictions: Family<Labels<1>, Counter>,
    fallbacks: Family<Labels<2>, Counter>,
    pub empty_uploads: Counter,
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
            empty_uploads: Counter::default(),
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
    pub async fn render(
        &self,
        serving: &ServingCache,
        health: &DatabaseHealth,
    ) -> anyhow::Result<String> {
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
            "Predictions that fell back to another method",
            self.fallbacks.clone(),
        );
        registry.register(
            "empty_uploads",
            "Uploads with no row that could be stored",
            self.empty_uploads.clone(),
        );
        let mut gauge = |name, help, value: i64| {
            let gauge: Gauge = Gauge::default();
            gauge.set(value);
            registry.register(name, help, gauge);
        };
        gauge("database_up", "Whether the database answers", serving.is_reachable().into());

        gauge(
            "database_writes_failing",
            "Whether this process's last write failed",
            health.failing_writes().is_some().into(),
        );
        gauge("model_cache_bytes", "Memory taken by cached models", serving.cached_bytes() as i64);

        let errors = Family::<Labels<1>, Counter>::default();
        for (failure, count) in health.counts() {
            errors.get_or_create(&[("cause", failure.label().into())]).inc_by(count);
        }
        registry.register(
            "database_errors",
            "Failures that lay with the database, by cause",
            errors,
        );

        // A scrape matters most when the database is failing, so that must not fail it.
        if serving.is_reachable()
            && let Err(error) = register_stored(&mut registry, &serving.store).await
        {
            tracing::warn!("some metrics are left out: {error}");
        }
        let mut text = String::new();
        encode(&mut text, &registry)?;
        Ok(text)
    }
}

/// A gauge with a value for each set of labels.
fn register_gauges<const N: usize>(
    registry: &mut Registry,
    (name, help): (&str, &str),
    labels: [&'static str; N],
    values: impl IntoIterator<Item = ([String; N], i64)>,
) {
    let family = Family::<Labels<N>, Gauge>::default();
    for (texts, value) in values {
        let mut names = labels.into_iter();
        family
            .get_or_create(&texts.map(|text| (names.next().unwrap_or_default(), text)))
            .set(value);
    }
    registry.register(name, help, family);
}

fn escaped(text: &str) -> String {
    text.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n")
}

fn register_feeds(registry: &mut Registry, feeds: &[FeedState], now: Time) {
    let streams = || {
        feeds.iter().flat_map(|feed| {
            [("forecasts", &feed.forecasts), ("observations", &feed.observations)].map(
                |(of, stream)| {
                    ([feed.source.to_string(), escaped(feed.station.as_str()), of.into()], stream)
                },
            )
        })
    };
    let mut gauges = |name, help, value: &dyn Fn(&StreamState) -> Option<i64>| {
        let values = streams().filter_map(|(labels, stream)| Some((labels, value(stream)?)));
        register_gauges(registry, (name, help), ["source", "station", "of"], values);
    };
    let age = |time: Option<Time>| time.map(|time| (now - time).num_seconds().max(0));
    gauges("feed_success_age_seconds", "Time since a feed's last good reply", &|stream| {
        age(stream.last_success_at)
    });
    gauges(
        "feed_failing",
        "Whether a feed's last request failed, or its provider is down",
        &|stream| Some(stream.failing.into()),
    );
    gauges(
        "feed_silent_seconds",
        "Time since the last report of a station that has gone silent",
        &|stream| Some((now - stream.silent_since?).num_seconds()),
    );
    gauges("feed_gaps", "Stretches that the provider lacks or refused", &|stream| {
        Some(stream.gap_count as i64)
    });
    gauges("feed_history_left_seconds", "The estimated time until the history is in", &|stream| {
        Some(stream.seconds_left as i64)
    });
    let errors = streams().filter_map(|([source, station, of], stream)| {
        Some((
            [source, station, of, escaped(stream.last_error.as_ref()?)],
            age(stream.last_error_at)?,
        ))
    });
    register_gauges(
        registry,
        ("feed_error_age_seconds", "Time since a feed's last error"),
        ["source", "station", "of", "error"],
        errors,
    );
}

async fn register_stored(registry: &mut Registry, store: &Store) -> anyhow::Result<()> {
    let (now, (steps, jobs)) = (Utc::now(), store.jobs.queue_depth().await?);
    registry.register("queue_depth", "Job steps that wait or run", ConstGauge::new(steps));
    registry.register("unfinished_jobs", "Jobs that wait or run", ConstGauge::new(jobs));
    register_feeds(registry, &FeedState::all(store, FeedFilter::default(), now).await?, now);
    let failing = Alert::all(store, AlertFilter::default())
        .await?
        .iter()
        .filter(|alert| alert.last_error.is_some())
        .count();
    registry.register(
        "failing_alerts",
        "Alerts whose latest message is not delivered",
        ConstGauge::new(failing as i64),
    );
    let ages = store.models.newest_windows().await?.into_iter();
    register_gauges(
        registry,
        ("model_age_seconds", "Time since the newest model's training data ends"),
        ["source", "method"],
        ages.map(|(source, method, end)| {
            ([source.to_string(), method.to_string()], (now - end).num_seconds())
        }),
    );

    let help = "Stored jobs by outcome: succeeded, empty, partly_failed, failed or cancelled";
    register_gauges(
        registry,
        ("finished_jobs", help),
        ["source", "kind", "outcome"],
        store.jobs.outcomes().await?,
    );

    let (mut fallen, mut outdated, mut ages) = (Vec::new(), Vec::new(), Vec::new());
    for source @ &Source { key, ref id, .. } in &store.sources.all().await? {
        let latest = store.forecasts.latest_times(source, None, now).await?;
        for (of, time) in
            [("run", latest.run), ("observation", latest.observation), ("upload", latest.received)]
        {
            ages.extend(
                time.map(|time| ([id.to_string(), of.into()], (now - time).num_seconds().max(0))),
            );
        }
        let check = store.schedules.skill_check(key).await?;
        fallen.push(([id.to_string()], check.map_or(0, |check| check.fallen.len() as i64)));
        outdated.push(([id.to_string()], store.reviews.count_outdated(key).await?));
    }
    let help = "Time since the latest run, observation and upload";
    register_gauges(registry, ("data_age_seconds", help), ["source", "of"], ages);
    let help = "Stations whose skill has fallen; if the weather model changed, set the source's train_from";
    register_gauges(registry, ("falling_skill_stations", help), ["source"], fallen);
    let help = "Answering models that are known to be out of date";
    register_gauges(registry, ("out_of_date_models", help), ["source"], outdated);
    Ok(())
}
