//! `demo`: the service on simulated stations.

use std::time::Duration;

use chrono::{Datelike, TimeDelta, Timelike, Utc};
use clap::Args;
use oktacast_engine::{
    jobs::{report_job, schedule},
    serving::{BatchForecaster, ServingCache},
    sources::SourceSettings,
    store::{JobKind, JobStatus, Page, Source, Store},
    upload::Upload,
};
use oktacast_formats::{ReadOptions, Reading, Record, RowLocation};
use oktacast_science::{
    domain::{
        LeadTime, Observation, OktaKind, SourceId, Time, Window, midnight, new_year, rfc3339,
    },
    simulation::Simulation,
    verification::{ReportSpec, ScoredMethod},
};

use super::{
    say,
    serve::{Server, with_worker},
    signals::shutdown_signal,
};

const STEP_HOURS: usize = 6;
const LAST_LEAD: i64 = 180;
const YEARS_OF_HISTORY: i32 = 2;
const MEMBERS: usize = 20;
const RECORD_DAYS: i64 = 33;
const STATIONS_WITH_RECORD: usize = 50;

#[derive(Args)]
pub struct Demo {
    /// The number of simulated stations.
    #[arg(long, value_name = "N", default_value_t = 8, value_parser = clap::value_parser!(u16).range(1..=1000))]
    stations: u16,
    #[command(flatten)]
    server: Server,
}

impl Demo {
    pub async fn run(self) -> anyhow::Result<()> {
        let shutdown = shutdown_signal()?;
        let (listener, connections) = self.server.bind().await?;
        let database = self.server.worker.database.open_apart("demo", connections).await?;
        let (store, now) = (&database.store, Utc::now());
        let main = async {
            if shutdown.run_until_cancelled(self.prepare(store, now)).await.transpose()?.is_none() {
                return Ok(());
            }
            self.server
                .serve(listener, &database, &shutdown, |address| {
                    say(welcome(&format!("http://{address}"), now))
                })
                .await
        };
        let result = with_worker(&database, &self.server.worker.feeds, &shutdown, main).await;
        store.close().await;
        result
    }

    async fn prepare(&self, store: &Store, now: Time) -> anyhow::Result<()> {
        let methods = |names: &[&str]| {
            names
                .iter()
                .map(|name| name.parse().map_err(anyhow::Error::msg))
                .collect::<Result<Vec<ScoredMethod>, _>>()
        };
        let settings = SourceSettings { simulated: true, ..SourceSettings::default() };
        let source = store.sources.put(&SourceId::default(), settings).await?;
        eprintln!("Simulating {} stations …", self.stations);
        self.store_pairs(store, now).await?;

        eprintln!("Training and verifying …");
        schedule::tick(store, now, schedule::Start::AtOnce).await?;
        let finished = store.jobs.list(
            None,
            Some(JobKind::Report),
            Some(JobStatus::Succeeded),
            Page { limit: 1, offset: 0 },
        );
        if finished.await?.1 == 0 {
            let methods = methods(&["raw", "climatology", "polr", "auto"])?;
            let spec = ReportSpec {
                methods,
                from_year: Some((now - TimeDelta::days(90)).year()),
                ..ReportSpec::default()
            };
            store.jobs.create(report_job(&source, spec), i64::MAX).await??;
        }
        while store.jobs.queue_depth().await?.0 > 0 {
            tokio::time::sleep(Duration::from_millis(200)).await;
        }
        self.issue_recent_runs(store, &source, now).await
    }

    /// So that the stations have a track record.
    async fn issue_recent_runs(
        &self,
        store: &Store,
        source: &Source,
        now: Time,
    ) -> anyhow::Result<()> {
        let starts =
            (0..=RECORD_DAYS).rev().map(|days| midnight(now) + TimeDelta::hours(12 - 24 * days));
        let stations =
            store.stations.entries(source.key, None).await?.into_iter().take(STATIONS_WITH_RECORD);
        let runs = Vec::from_iter(stations.flat_map(|entry| {
            starts
                .clone()
                .filter(|&start| start <= now)
                .map(move |start| (entry.station.id.clone(), start))
        }));
        let options = ReadOptions::default();
        let upload = Upload { issued_runs: &runs, ..Upload::new(&source.id, &options) };
        let mut pending = upload.begin(&store.uploads, |_| Ok(Reading::default())).await?;
        let (serving, method) =
            (&ServingCache::new(store.clone(), 64 << 20).await?, source.settings.default_method);
        BatchForecaster { serving, source, method, strict: false, as_of: None }
            .issue_stored_runs(&mut pending, &runs, None, |_, _| true)
            .await?;
        pending.commit().await?;
        Ok(store.issued.backdate_simulated(source.key).await?)
    }

    async fn store_pairs(&self, store: &Store, now: Time) -> anyhow::Result<()> {
        let leads =
            (0..=LAST_LEAD).step_by(STEP_HOURS).skip(1).flat_map(LeadTime::from_hours).collect();
        let days = Window {
            start: new_year(now.year() - YEARS_OF_HISTORY),
            end: now + TimeDelta::hours(12),
        };
        let (simulation, stations) =
            (Simulation { days, leads, members: MEMBERS, seed: 1 }, self.stations.into());
        let (source, options) = (SourceId::default(), ReadOptions::default());
        let recent = now - TimeDelta::days(RECORD_DAYS)..=now;
        let stored = Upload::new(&source, &options).store(&store.uploads, move |sink| {
            for index in 0..stations {
                let station = simulation.station(index);
                for (forecast, report) in simulation.pairs(index) {
                    let report =
                        (forecast.valid_time() <= now).then_some((report, OktaKind::Total));
                    sink(
                        RowLocation::default(),
                        Record::pair(station.id.clone(), forecast, report),
                    )?;
                }
                // A track record needs the hours between those of the forecasts too.
                for (valid_time, report) in simulation.observations(index) {
                    let has_forecast = (valid_time.hour() as usize).is_multiple_of(STEP_HOURS);
                    if recent.contains(&valid_time) && !has_forecast {
                        let observed = Observation { valid_time, report, kind: OktaKind::Total };
                        let record = Record::Observation(station.id.clone(), observed, None);
                        sink(RowLocation::default(), record)?;
                    }
                }
                sink(RowLocation::default(), Record::Station(station))?;
            }
            Ok(Reading::default())
        });
        Ok(stored.await.map(drop)?)
    }
}

fn welcome(url: &str, now: Time) -> String {
    let init_time = rfc3339(midnight(now) + TimeDelta::hours(12));
    let members: Vec<String> =
        (0..MEMBERS).map(|member| format!("0.{}", 5 + member * 3 % 5)).collect();
    let members = members.join(",");
    format!(
        r#"oktacast is listening on {url} with simulated data, which show no real skill.

Dashboard: {url}/
API guide: {url}/docs

Try:
  curl {url}/v1/stations/SIM-0001/outlook
  curl {url}/v1/stations/SIM-0001/forecast
  curl {url}/v1/predict -H 'content-type: application/json' -d '[{{"station":"SIM-0001","init_time":"{init_time}","lead_hours":24,"hres":0.8,"ctrl":0.7,"ens":[{members}],"precip":0.2}}]'
"#
    )
}
