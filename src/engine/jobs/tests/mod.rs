//! The schedule, on a real database and a clock that the test sets. All data are synthetic.

mod any_order;
mod corrections;
mod growing_history;
mod races;
mod summaries;

use std::sync::Arc;

use chrono::TimeDelta;
use oktacast_formats::{ReadOptions, Reading, Record, RowLocation, parse_time};
use oktacast_science::{
    domain::{Forecast, SkyReport, SourceId, Time, rfc3339},
    forecasting::Prediction,
    methods::Method,
    simulation::Simulation,
};
use tokio_util::sync::CancellationToken;

use super::{
    schedule::{Start, tick},
    worker,
};
use crate::{
    database::testing::TestDatabase,
    serving::{Batch, BatchForecaster, Case, ServingCache},
    sources::SourceSettings,
    store::{JobStatus, ModelFilter, ModelInfo, ModelStatus, Page, Source, SourceKey, Store},
    upload::Upload,
};

fn at(time: &str) -> Time {
    parse_time(time).unwrap()
}

fn method(name: &str) -> Method {
    name.parse().unwrap()
}

fn simulation(leads: &[i64]) -> Simulation {
    Simulation::small(2014..2026, leads)
}

fn mirror(_: &mut Forecast, report: &mut SkyReport) {
    *report = SkyReport::from_code(8 - report.code()).unwrap();
}

/// Simulated pairs of one station that are valid from one time up to another.
struct Pairs(usize, Vec<(Forecast, SkyReport)>);

impl Pairs {
    fn new(station: usize, leads: &[i64], from: Time, until: Time) -> Self {
        let simulation = simulation(leads);
        let all = simulation.pairs(station).take_while(|(forecast, _)| forecast.init_time < until);
        Self(station, all.filter(|(f, _)| (from..until).contains(&f.valid_time())).collect())
    }

    /// At the first station, and a lead of 24 h.
    fn of(from: &str, until: &str) -> Self {
        Self::new(0, &[24], at(from), at(until))
    }

    fn edited(mut self, edit: impl Fn(&mut Forecast, &mut SkyReport)) -> Self {
        self.1.iter_mut().for_each(|(forecast, report)| edit(forecast, report));
        self
    }
}

struct Service {
    store: Store,
    database: TestDatabase,
}

impl Service {
    async fn retraining(name: &str) -> Self {
        let database = TestDatabase::start().await;
        let service = Self { store: database.store.clone(), database };
        service.configure(|settings| settings.methods = vec![method(name)]).await;
        service
    }

    async fn source(&self) -> Source {
        self.store.sources.find(&SourceId::default()).await.unwrap().unwrap()
    }

    async fn configure(&self, change: impl FnOnce(&mut SourceSettings)) {
        let mut settings = self.source().await.settings;
        change(&mut settings);
        self.store.sources.put(&SourceId::default(), settings).await.unwrap();
    }

    async fn feed(&self, Pairs(station, pairs): Pairs) {
        let (source, options) = (SourceId::default(), ReadOptions::default());
        let upload = Upload::new(&source, &options);
        let id = simulation(&[]).station(station).id;
        let stored = upload.store(&self.store.uploads, move |sink| {
            for (forecast, report) in pairs {
                sink(
                    RowLocation::default(),
                    Record::pair(id.clone(), forecast, Some((report, Default::default()))),
                )?;
            }
            Ok(Reading::default())
        });
        stored.await.unwrap();
    }

    /// Lets `workers` look at once, and returns the jobs that they queue.
    async fn look(&self, now: Time, workers: usize) -> Vec<i64> {
        let looks = (0..workers).map(|_| tick(&self.store, now, Start::AtOnce));
        futures_util::future::try_join_all(looks).await.unwrap().concat()
    }

    /// Looks and works until nothing more is queued or changed, and counts the jobs.
    async fn settle(&self, now: Time, workers: usize) -> usize {
        let mut count = 0;
        for _ in 0..8 {
            let revision = self.store.changes.revision().await.unwrap();
            let jobs = self.look(now, workers).await;
            if !jobs.is_empty() {
                worker::train_what_is_queued(&self.store).await;
            } else if revision == self.store.changes.revision().await.unwrap() {
                return count;
            }
            for job in jobs {
                let job = self.store.jobs.find(job).await.unwrap().unwrap();
                assert_eq!((job.status, job.failed_steps), (JobStatus::Succeeded, 0), "{job:?}");
                count += 1;
            }
        }
        panic!("the schedule does not come to rest at {now}");
    }

    /// Like `settle` with four workers. Nothing may be left waiting for another try.
    async fn wake_at(&self, now: &str) -> usize {
        let jobs = self.settle(at(now), 4).await;
        assert!(self.store.schedules.pending(SourceKey::DEFAULT).await.unwrap().is_empty());
        jobs
    }

    /// Oldest first.
    async fn stored(&self, name: &str) -> Vec<ModelInfo> {
        let filter = ModelFilter { method: Some(method(name)), ..ModelFilter::default() };
        let all = self
            .store
            .models
            .list(SourceKey::DEFAULT, &filter, Page { limit: 1000, offset: 0 })
            .await;
        all.unwrap().0.into_iter().rev().collect()
    }

    /// Each model's window end, number of pairs and whatever is amiss with it.
    async fn models(&self, name: &str) -> Vec<String> {
        let describe = |model: ModelInfo| {
            let state = match (model.status, model.out_of_date) {
                _ if model.withdrawn => " withdrawn".into(),
                (ModelStatus::Active, None) => String::new(),
                (ModelStatus::Active, Some(reason)) => format!(" {reason:?}"),
                (status, _) => format!(" {status:?}"),
            };
            format!("{} {}{state}", &rfc3339(model.window.end)[..10], model.pairs)
        };
        self.stored(name).await.into_iter().map(describe).collect()
    }

    /// What the last of `pairs` gets.
    async fn answer(&self, name: &str, Pairs(station, mut pairs): Pairs) -> Prediction {
        let (id, forecast) = (simulation(&[]).station(station).id, pairs.pop().unwrap().0);
        let batch = Arc::new(Batch::new(vec![Case::new(RowLocation::default(), id, forecast)]));
        let serving = ServingCache::new(self.store.clone(), 1 << 24).await.unwrap();
        let (source, method) = (&self.source().await, method(name));
        let forecaster =
            BatchForecaster { serving: &serving, source, method, strict: false, as_of: None };
        forecaster.predictions(&batch, None).await.unwrap().remove(0).unwrap()
    }

    /// What the first station's forecast for noon of `day` gets.
    async fn answer_on(&self, name: &str, day: &str) -> Prediction {
        self.answer(name, Pairs::new(0, &[24], at(day), at(day) + TimeDelta::days(1))).await
    }

    /// Where the window ends of the `polr` model that answers on `day`.
    async fn answering_window(&self, day: &str) -> Option<Time> {
        let model = self.answer_on("polr", day).await.model_id?;
        Some(self.store.models.find(model).await.unwrap().unwrap().window.end)
    }
}
