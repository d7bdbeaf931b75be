//! The status of a source or a station, in figures for programs and in sentences for people.

mod answers;
mod pairing;
mod wording;

use std::time::{Duration, Instant};

use chrono::{DateTime, TimeDelta, Utc};
use oktacast_science::{
    domain::{OktaKind, SourceId, StationId, Time},
    methods::Method,
    retraining::{TrainingSummary, WindowEnds, retry_at},
};
use serde::Serialize;
use utoipa::ToSchema;

use crate::{
    alerts::Alert,
    api::{MethodSummary, SkillCheck, convert_all, job_problems, schema},
    database::{DatabaseFailure, DatabaseHealth},
    feeds::FeedState,
    jobs::review::ReviewPass,
    serving::ServingCache,
    stations,
    store::{
        AlertFilter, FeedFilter, JobKind, Jobs, ModelOwner, Page, Source, StationEntry, StationKey,
        Store,
    },
};

/// The list of alerts has them all.
const ALERT_PROBLEMS: usize = 10;

/// How long a status usually spends on stations that no worker has reviewed yet.
pub const REVIEW_TIMEOUT: Duration = Duration::from_secs(5);

/// Observations have stopped if the last is so much older than the station's latest run. Some
/// archives are two days behind.
const SILENCE: TimeDelta = TimeDelta::days(3);

/// What answers now and why, what is lacking, and what happens next.
#[derive(Debug, Serialize, ToSchema)]
pub struct Status {
    #[schema(value_type = schema::SourceId)]
    pub source: SourceId,
    /// Null in the status of a whole source.
    #[schema(value_type = Option<schema::StationId>)]
    pub station: Option<StationId>,
    /// The kind of observation that the station is calibrated on. Null in the status of a whole source.
    #[schema(value_type = Option<schema::OktaKind>)]
    pub truth: Option<OktaKind>,
    /// The same in plain words. A list is empty where there is nothing to say.
    pub summary: Summary,
    /// The method that answers most leads of a run like the latest. Null without a run.
    #[schema(value_type = Option<schema::Method>)]
    pub answering: Option<Method>,
    /// Whether all of them are calibrated.
    pub calibrated: bool,
    /// Stations with forecasts.
    pub stations: i64,
    /// Those that a model trained now could learn from.
    pub pairs: u64,
    /// The pairs still to come before the default method has its first model.
    pub pairs_lacking: u64,
    /// When an upload last added or changed something.
    pub last_received_at: Option<DateTime<Utc>>,
    pub last_run: Option<DateTime<Utc>>,
    pub last_observation: Option<DateTime<Utc>>,
    /// The stations whose last observation is over three days older than their latest run.
    pub observations_stopped: Vec<String>,
    pub feeds: Vec<FeedState>,
    pub methods: Vec<MethodSummary>,
    /// Null until a worker has checked forecasts that were issued.
    pub skill_check: Option<SkillCheck>,
    /// The scheduled job that waits or runs.
    pub training_run: Option<i64>,
    /// When training is next expected. Null if the schedule is off.
    pub next_training_at: Option<DateTime<Utc>>,
    /// Whether a worker has looked at this source within the last minute.
    pub worker_seen: bool,
    /// Whether the database is read-only, or the last write of this process failed.
    pub writes_failing: bool,
}

#[derive(Debug, Default, Serialize, ToSchema)]
#[schema(as = StatusSummary)]
pub struct Summary {
    /// Failing writes, doubtful settings or observations, and jobs that failed or came to nothing.
    pub problems: Vec<String>,
    pub answers: Vec<String>,
    pub data: Vec<String>,
    pub feeds: Vec<String>,
    pub lacking: Vec<String>,
    pub out_of_date: Vec<String>,
    /// Forecasts and observations that never pair, with the likely cause.
    pub unpaired: Vec<String>,
    pub skill: Vec<String>,
    pub next: Vec<String>,
}

impl Summary {
    /// Those that have something to say, with their titles.
    pub fn sections(&self) -> impl Iterator<Item = (&'static str, &[String])> {
        let all = [
            ("Problems", &self.problems),
            ("Answers", &self.answers),
            ("Data", &self.data),
            ("Feeds", &self.feeds),
            ("Lacking", &self.lacking),
            ("Out of date", &self.out_of_date),
            ("Never paired", &self.unpaired),
            ("Skill", &self.skill),
            ("Next", &self.next),
        ];
        all.into_iter().filter(|(_, lines)| !lines.is_empty()).map(|(title, all)| (title, &all[..]))
    }
}

/// What the schedule is about to do.
struct UpcomingTraining {
    calendar: WindowEnds,
    /// Some stations have not been reviewed since they changed.
    is_behind: bool,
    /// All wanted training has been tried, and starts again then.
    retry_at: Option<Time>,
}

impl Status {
    /// Of one station, or without one of the whole source.
    pub async fn of(
        serving: &ServingCache,
        health: &DatabaseHealth,
        source: &Source,
        station: Option<&StationEntry>,
        timeout: Duration,
        now: Time,
    ) -> anyhow::Result<Self> {
        let (store, key) = (&serving.store, station.map(|entry| entry.key));
        let is_behind = !catch_up(store, source, key, timeout, now).await?;
        serving.sync().await;

        let (mut total, mut unpaired) = (TrainingSummary::default(), Vec::new());
        let add = |owner, summary: TrainingSummary| {
            summary.methods.iter().for_each(|method| total.merge_method(method));
            if let ModelOwner::Station(station) = owner {
                total.pairs += summary.pairs;
                unpaired.extend(pairing::Unpaired::of(station, summary));
            }
        };
        store.reviews.for_each_summary(source.key, key, add).await?;
        let default = source.settings.default_method;
        let lack = total.methods.iter().find(|own| own.method == default && own.answering == 0);

        let all = store.stations.entries(source.key, None).await?;
        let answers =
            answers::probe(serving, source, station.map_or(&all, std::slice::from_ref), now);
        let (answers, latest) =
            (answers.await?, store.forecasts.latest_times(source, key, now).await?);
        let state = store.schedules.state(source.key).await?;
        let mut skill_check = store.schedules.skill_check(source.key).await?;
        if let Some((check, entry)) = skill_check.as_mut().zip(station) {
            check.fallen.retain(|drift| drift.station == entry.station.id);
        }
        let pending = store.schedules.pending(source.key).await?.into_iter();
        let own =
            pending.filter(|p| p.owner.station().zip(key).is_none_or(|(own, key)| own == key));
        let starts = own.map(|pending| pending.tried.map(|(at, attempts)| retry_at(at, attempts)));
        let upcoming = UpcomingTraining {
            calendar: WindowEnds::new(now, source.settings.retrain_after_days),
            is_behind,
            retry_at: starts.min().flatten().filter(|&at| at > now),
        };

        let failing = match health.failing_writes() {
            None if store.is_read_only().await? => Some((DatabaseFailure::ReadOnly, None)),
            failing => failing.map(|(failure, since)| (failure, Some(since))),
        };

        let stopped = store.observations.stopped(source.key, key, SILENCE, now).await?;
        let mut status = Self {
            source: source.id.clone(),
            station: station.map(|entry| entry.station.id.clone()),
            truth: station.map(|entry| entry.truth.kind()),
            summary: Summary::default(),
            answering: answers.commonest(),
            calibrated: answers.is_calibrated(),
            stations: latest.stations,
            pairs: total.pairs,
            pairs_lacking: lack.and_then(|own| own.lacking).map_or(0, |lack| lack.fewest_pairs),
            last_received_at: latest.received,
            last_run: latest.run,
            last_observation: latest.observation,
            observations_stopped: stopped.iter().map(|(id, _)| id.to_string()).collect(),
            feeds: FeedState::all(
                store,
                FeedFilter { id: None, source: Some(source.key), station: key },
                now,
            )
            .await?,
            methods: convert_all(total.methods),
            skill_check: skill_check.map(SkillCheck::from),
            training_run: state.last_job.filter(|(_, finished)| !finished).map(|(id, _)| id),
            next_training_at: None,
            worker_seen: state.is_attended,
            writes_failing: failing.is_some(),
        };
        status.next_training_at = status.next_training(source, &upcoming, now);
        let problems = failing.map(|failing| wording::failing_writes(failing, now)).into_iter();
        let problems =
            problems.chain(source.settings.warnings(now).into_iter().map(|warning| warning + "."));
        let problems = problems.chain(last_jobs_problems(&store.jobs, source).await?);
        let problems = problems.chain(instrument_problems(store, source, station).await?);
        let alerts =
            Alert::all(store, AlertFilter { id: None, station: station.map(|entry| entry.key) })
                .await?;
        let problems = problems
            .chain(alerts.into_iter().flat_map(|alert| alert.problems).take(ALERT_PROBLEMS));
        let problems = problems.chain(wording::stopped_observations(&stopped));
        let problems = problems.chain(wording::inverse_observations(&answers.inverse_stations));
        let problems: Vec<String> =
            problems.chain(status.feeds.iter().flat_map(wording::failing_streams)).collect();
        status.summary = Summary {
            problems,
            answers: answers.describe(station.is_none()),
            unpaired: pairing::explain(&store.observations, source, station, &all, unpaired)
                .await?,
            ..wording::summary(&status, &upcoming, now)
        };
        Ok(status)
    }

    fn next_training(
        &self,
        source: &Source,
        upcoming: &UpcomingTraining,
        now: Time,
    ) -> Option<Time> {
        if source.settings.trained_methods().is_empty() {
            None
        } else if self.training_run.is_some() {
            Some(now)
        } else if self.methods.iter().any(|method| method.due > 0) {
            upcoming.retry_at.or(Some(now))
        } else {
            let expected = self.methods.iter().filter_map(|method| method.next_expected);
            expected.chain([upcoming.calendar.next_yearly_training()]).min()
        }
    }
}

async fn instrument_problems(
    store: &Store,
    source: &Source,
    station: Option<&StationEntry>,
) -> anyhow::Result<Vec<String>> {
    let Some(entry) = station else { return Ok(Vec::new()) };
    let (warnings, _) = stations::check_instruments(store, source, entry).await?;
    Ok(warnings.iter().map(|warning| format!("At `{}`, {warning}.", entry.station.id)).collect())
}

/// What went wrong in the latest training run, and in the latest report.
async fn last_jobs_problems(jobs: &Jobs, source: &Source) -> anyhow::Result<Vec<String>> {
    let mut sentences = Vec::new();
    for kind in [JobKind::Training, JobKind::Report] {
        let (latest, _) =
            jobs.list(Some(&source.id), Some(kind), None, Page { limit: 1, offset: 0 }).await?;
        for job in latest {
            let problems = job_problems(&job).into_iter();
            sentences.extend(
                problems.map(|what| format!("In job {}, {}.", job.id, what.replace('\n', "; "))),
            );
        }
    }
    Ok(sentences)
}

/// Reviews what has changed, the station first. False if that could not be finished.
async fn catch_up(
    store: &Store,
    source: &Source,
    station: Option<StationKey>,
    timeout: Duration,
    now: Time,
) -> anyhow::Result<bool> {
    let state = store.schedules.state(source.key).await?;
    if state.reviewed == Some((state.revision, oktacast_science::domain::midnight(now))) {
        return Ok(true);
    }
    let review = async {
        let started = Instant::now();
        if let Some(station) = station {
            ReviewPass::begin(store, source, now).await?.only(station).advance().await?;
        }
        let mut pass = ReviewPass::begin(store, source, now).await?;
        while started.elapsed() < timeout {
            if !pass.advance().await? {
                return pass.conclude().await;
            }
        }
        anyhow::Ok(false)
    };
    // A database that refuses writes can still show its last reviews.
    Ok(review
        .await
        .inspect_err(|error| tracing::warn!("cannot review: {error:#}"))
        .unwrap_or(false))
}
