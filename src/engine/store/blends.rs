//! A blend's coverage, which follows that of its inputs, and the record of its issues.

use oktacast_science::{
    blending::INFLUENCE,
    domain::{StationId, Time},
};
use sqlx::{PgConnection, PgPool};

use super::{
    Lock, PredictionsToIssue, Result, RunKey, SourceKey, StationKey, Write,
    issued::{self, IssuedFrom},
    outdating, parsed,
};

#[derive(Clone, Debug)]
pub struct Blends {
    pub(super) pool: PgPool,
}

/// A station at which a blend is to be issued.
pub struct DueIssue {
    pub key: StationKey,
    pub id: StationId,
    /// The start of the last stored run of any input, available or not.
    pub last_run: Time,
    /// A report from shortly before the hour counts for that hour, which this issue cannot read yet.
    pub has_later_observation: bool,
    pub kept: Option<KeptIssue>,
}

/// An issue that stays in the live record.
#[derive(Clone, Copy)]
pub struct KeptIssue {
    pub issued: Time,
    pub newest_run: Time,
}

pub struct IssueState {
    pub station: StationKey,
    pub due_at: Option<Time>,
    pub kept: Option<KeptIssue>,
}

pub(super) async fn with_input(
    connection: &mut PgConnection,
    input: SourceKey,
) -> Result<Vec<SourceKey>> {
    sqlx::query!(
        "SELECT blend.key FROM sources blend JOIN sources input ON blend.settings -> 'blend' ? input.id
         WHERE input.key = $1",
        input as _,
    )
    .map(|row| SourceKey(row.key))
    .fetch_all(connection)
    .await
}

/// Comes after the inputs' own coverage is up to date. `changed` has the earliest valid time that
/// has changed at each station.
pub(super) async fn update_coverage(
    write: &mut Write,
    blends: &[SourceKey],
    changed: &[(StationKey, Time)],
) -> Result<()> {
    let (stations, firsts): (Vec<StationKey>, Vec<Time>) =
        changed.iter().map(|&(station, first)| (station, first - INFLUENCE)).unzip();
    for &blend in blends {
        sqlx::query!(
            "WITH wanted AS (
                 SELECT station, min(first_valid) AS first_valid, max(last_valid) AS last_valid, max(last_run) AS last_run,
                        min(first) AS changed_from, max(received_at) AS received_at
                 FROM sources blend JOIN sources input ON blend.settings -> 'blend' ? input.id
                     JOIN coverage ON source = input.key
                     JOIN unnest($2::integer[], $3::timestamptz[]) AS changed (station, first) USING (station)
                 WHERE blend.key = $1 GROUP BY station
             ), emptied AS (
                 SELECT unnest($2::integer[]) AS station EXCEPT SELECT station FROM wanted
             ), uncovered AS (
                 DELETE FROM coverage WHERE source = $1 AND station IN (SELECT station FROM emptied)
             ), unreviewed AS (
                 DELETE FROM reviews WHERE source = $1 AND station IN (SELECT station FROM emptied)
             )
             INSERT INTO coverage AS old (source, station, first_valid, last_valid, last_run, changed_from, received_at)
             SELECT $1, * FROM wanted
             ON CONFLICT (source, station) DO UPDATE SET
                 first_valid = excluded.first_valid, last_valid = excluded.last_valid, last_run = excluded.last_run,
                 changed_from = least(old.changed_from, excluded.changed_from), received_at = excluded.received_at",
            blend as _,
            &stations as _,
            &firsts,
        )
        .execute(write.under_revision().await?)
        .await?;
        outdating::withdraw_without_forecasts(write, blend, &stations).await?;
    }
    Ok(())
}

impl Blends {
    /// Up to `limit` stations after the one of that key, in key order, whose data or models have changed
    /// since their last issue. Only those count whose forecasts reach beyond `now`.
    pub(crate) async fn due(
        &self,
        blend: SourceKey,
        after: StationKey,
        now: Time,
        limit: i64,
    ) -> Result<Vec<DueIssue>> {
        let rows = sqlx::query!(
            r#"SELECT key, id, last_run, kept_issue AS "kept_issue?", kept_run AS "kept_run?", EXISTS (
                   SELECT FROM observations WHERE station = key AND valid_time > date_trunc('hour', $3, 'UTC')
               ) AS "has_later_observation!"
               FROM coverage c JOIN stations ON key = c.station LEFT JOIN blend_issues i USING (source, station)
               WHERE source = $1 AND c.station > $2 AND last_valid > $3 AND (
                   i.revision IS NULL OR due_at <= $3
                   OR i.revision < (SELECT max(revision) FROM changes WHERE changes.station IN (id, '')))
               ORDER BY c.station LIMIT $4"#,
            blend as _,
            after as _,
            now,
            limit,
        );
        let due = rows.fetch_all(&self.pool).await?.into_iter().map(|row| {
            let kept = row
                .kept_issue
                .zip(row.kept_run)
                .map(|(issued, newest_run)| KeptIssue { issued, newest_run });
            Ok(DueIssue {
                key: StationKey(row.key),
                id: parsed(&row.id)?,
                last_run: row.last_run,
                has_later_observation: row.has_later_observation,
                kept,
            })
        });
        due.collect()
    }

    /// Records what was issued at `hour` from the data of `revision`, and removes the earlier issues
    /// that come after the last one that is kept.
    pub(crate) async fn record(
        &self,
        blend: SourceKey,
        revision: i64,
        hour: Time,
        issuing: PredictionsToIssue<'_>,
        states: &[IssueState],
    ) -> Result<()> {
        let stations = Vec::from_iter(states.iter().map(|state| state.station));
        let mut write = Write::begin(&self.pool).await?;
        if !write.share_source(blend).await?
            || write.share_stations(&stations).await?.len() < stations.len()
        {
            // Those that are left are still due.
            return write.roll_back().await;
        }
        // Any one time will do, so that two workers wait for each other whichever hour they issue.
        let runs = Vec::from_iter(
            stations.iter().map(|&station| RunKey { station, init_time: Time::UNIX_EPOCH }),
        );
        write.own_runs(blend, &runs).await?;
        sqlx::query!(
            "DELETE FROM issued_predictions WHERE ctid = ANY (ARRAY(
                 SELECT found.ctid FROM blend_issues i, LATERAL (
                     SELECT ctid FROM issued_predictions
                     WHERE source = $1 AND station = i.station AND init_time > kept_issue AND init_time < $3 OFFSET 0
                 ) AS found WHERE source = $1 AND station = ANY ($2)))",
            blend as _,
            &stations as _,
            hour,
        )
        .execute(write.locking(Lock::Issued)?)
        .await?;
        issued::record(write.connection(), blend, issuing, IssuedFrom::Blend).await?;
        let column = |of: fn(&IssueState) -> Option<Time>| Vec::from_iter(states.iter().map(of));
        sqlx::query!(
            "INSERT INTO blend_issues AS old SELECT $1, station, $2, due_at, kept_issue, kept_run
             FROM unnest($3::integer[], $4::timestamptz[], $5::timestamptz[], $6::timestamptz[]) AS given (station, due_at, kept_issue, kept_run),
                 LATERAL (SELECT FROM coverage WHERE source = $1 AND station = given.station FOR KEY SHARE SKIP LOCKED) AS covered
             ON CONFLICT (source, station) DO UPDATE SET (revision, due_at, kept_issue, kept_run) =
                 (excluded.revision, excluded.due_at, excluded.kept_issue, excluded.kept_run)",
            blend as _,
            revision,
            &stations as _,
            &column(|state| state.due_at) as &[Option<Time>],
            &column(|state| Some(state.kept?.issued)) as &[Option<Time>],
            &column(|state| Some(state.kept?.newest_run)) as &[Option<Time>],
        )
        .execute(write.connection())
        .await?;
        write.commit().await
    }
}
