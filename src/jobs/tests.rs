//! The yearly schedule, on a real database and a clock that the test turns.

use std::sync::Arc;

use tokio_util::sync::CancellationToken;

use super::{schedule::tick, worker};
use crate::{
    domain::{SourceId, Time, rfc3339},
    formats::{Place, ReadOptions, Reading, Record, parse_time},
    methods::Method,
    serving::{Batch, Case, Predictor, Serving},
    simulation::Simulation,
    store::{
        JobStatus, ModelFilter, Page, SourceSettings, Store, Upload,
        private::{self, PrivateServer},
    },
};

fn method(name: &str) -> Method {
    name.parse().unwrap()
}

fn at(time: &str) -> Time {
    parse_time(time).unwrap()
}

struct Service {
    store: Store,
    _server: PrivateServer,
    _folder: tempfile::TempDir,
}

impl Service {
    async fn retraining(name: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let server = PrivateServer::start(&private::Settings {
            data_dir: folder.path().into(),
            pg_bin: None,
        })
        .await
        .unwrap();
        let store = Store::open(server.connect_options(), 12).await.unwrap();
        let settings = SourceSettings { methods: vec![method(name)], ..SourceSettings::default() };
        store.put_source(&SourceId::default(), settings).await.unwrap();
        Self { store, _server: server, _folder: folder }
    }

    /// Stores the pairs of a simulated station that are valid from one day up to another.
    async fn feed(&self, station: usize, from: &str, until: &str) {
        let (simulation, valid) = (Simulation::small(2018..2026, &[24]), at(from)..at(until));
        let upload = Upload {
            source: &SourceId::default(),
            options: &ReadOptions::default(),
            dry_run: false,
            issuing: None,
        };
        let stored = self.store.upload(upload, move |sink| {
            for (forecast, report) in simulation
                .pairs(station)
                .filter(|(forecast, _)| valid.contains(&forecast.valid_time()))
            {
                sink(
                    Place::default(),
                    Record::Forecast(simulation.station(station).id, forecast, Some(report)),
                )?;
            }
            Ok(Reading::default())
        });
        stored.await.unwrap();
    }

    /// Lets four workers look at the clock at once, runs what they queue, and counts the jobs.
    async fn wake_at(&self, now: &str) -> usize {
        let jobs = futures_util::future::try_join_all((0..4).map(|_| tick(&self.store, at(now))))
            .await
            .unwrap()
            .concat();
        worker::build(&self.store, CancellationToken::new())
            .await
            .unwrap()
            .run_once()
            .await
            .unwrap();
        for &job in &jobs {
            assert_eq!(self.store.job(job).await.unwrap().unwrap().status, JobStatus::Succeeded);
        }
        jobs.len()
    }

    /// Each model's station, window end and number of pairs, oldest first.
    async fn models(&self, name: &str) -> Vec<String> {
        let filter = ModelFilter { method: Some(method(name)), ..ModelFilter::default() };
        let (models, _) =
            self.store.list_models(1, &filter, Page { limit: 100, offset: 0 }).await.unwrap();
        let describe = |m: crate::store::ModelInfo| {
            format!(
                "{} {} {}",
                m.station.map_or("all".into(), |id| id.to_string()),
                &rfc3339(m.window.end)[..10],
                m.pairs
            )
        };
        models.into_iter().rev().map(describe).collect()
    }

    /// Where the window ends of the model that answers the first station's forecast for `valid`.
    async fn answering_window(&self, valid: &str) -> Option<Time> {
        let simulation = Simulation::small(2018..2026, &[24]);
        let (forecast, _) =
            simulation.pairs(0).find(|(forecast, _)| forecast.valid_time() == at(valid)).unwrap();
        let batch = Arc::new(Batch::new(vec![Case::new(
            Place::default(),
            simulation.station(0).id,
            forecast,
        )]));
        let serving = Serving::new(self.store.clone(), 1 << 20).await.unwrap();
        let source = self.store.source(&SourceId::default()).await.unwrap().unwrap();
        let predictor =
            Predictor { serving: &serving, source: &source, method: method("polr"), strict: false };
        let model = predictor.answer(&batch).await.unwrap().remove(0).unwrap().model_id?;
        Some(self.store.model(model).await.unwrap().unwrap().window.end)
    }
}

#[tokio::test]
async fn the_year_turns_once_and_last_years_model_answers_until_then() {
    let service = Service::retraining("polr").await;
    service.feed(0, "2019-01-01", "2020-12-28").await;
    assert_eq!(service.wake_at("2020-12-28").await, 1);
    assert_eq!(service.models("polr").await, ["SIM-0001 2020-01-01 365"]);

    // December's last days arrive late, with the first of January's.
    service.feed(0, "2020-12-28", "2021-01-05").await;
    assert_eq!(service.wake_at("2021-01-05T23:59").await, 0);
    assert_eq!(service.answering_window("2021-01-07T12:00").await, Some(at("2020-01-01")));

    assert_eq!(service.wake_at("2021-01-06T00:00").await, 1);
    assert_eq!(service.wake_at("2021-01-09").await, 0);
    // 731 days: all of 2019 and 2020, and none of the stored days of 2021.
    assert_eq!(
        service.models("polr").await,
        ["SIM-0001 2020-01-01 365", "SIM-0001 2021-01-01 731"]
    );
    assert_eq!(service.answering_window("2021-01-01T12:00").await, Some(at("2021-01-01")));
    assert_eq!(service.answering_window("2020-12-31T12:00").await, Some(at("2020-01-01")));
    assert_eq!(service.answering_window("2019-12-31T12:00").await, None);
}

#[tokio::test]
async fn it_catches_up_after_downtime_and_after_a_backfill() {
    let service = Service::retraining("polr").await;
    service.feed(0, "2020-01-01", "2021-06-01").await;
    service.wake_at("2021-06-01").await;
    service.feed(0, "2021-06-01", "2023-03-01").await;
    assert_eq!(service.wake_at("2023-03-17").await, 1);
    service.feed(0, "2019-01-01", "2020-01-01").await;
    assert_eq!(service.wake_at("2023-03-17T00:01").await, 1);
    assert_eq!(
        service.models("polr").await,
        ["SIM-0001 2021-01-01 366", "SIM-0001 2023-01-01 1096", "SIM-0001 2023-01-01 1461"]
    );
}

#[tokio::test]
async fn a_new_station_gets_its_models_once_it_has_enough_history() {
    let service = Service::retraining("auto").await;
    service.feed(0, "2021-01-01", "2021-07-01").await;
    service.wake_at("2021-07-01").await;
    assert_eq!([service.models("polr").await, service.models("auto").await], [[""; 0]; 2]);

    for (from, until) in
        [("2021-07-01", "2021-07-25"), ("2021-07-25", "2021-08-10"), ("2021-08-10", "2021-09-01")]
    {
        service.feed(0, from, until).await;
        assert_eq!(service.wake_at(until).await, 1);
    }
    assert_eq!(service.models("polr").await, ["SIM-0001 2021-07-20 200"]);
    assert_eq!(service.models("auto").await, ["all 2021-07-20 200", "all 2021-08-27 238"]);
    assert_eq!(service.answering_window("2021-07-19T12:00").await, None);
}
