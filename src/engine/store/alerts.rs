//! Alerts and their messages.

use chrono::{NaiveDate, TimeDelta};
use oktacast_science::domain::{StationId, Time};
use sqlx::PgPool;

use super::{Lock, Result, StationKey, Write, from_json, parsed, to_json};
use crate::alerts::{Announcement, Rule};

/// A message is deleted so long after it has expired.
const KEPT: TimeDelta = TimeDelta::days(30);

#[derive(Clone, Copy, Default)]
pub struct AlertFilter {
    pub id: Option<i64>,
    pub station: Option<StationKey>,
}

pub struct StoredAlert {
    pub id: i64,
    pub station: StationId,
    pub rule: Rule,
    pub url: String,
    pub created_at: Time,
    pub problem: Option<String>,
    pub pending: i64,
    pub last_delivered_at: Option<Time>,
    pub last_error: Option<String>,
}

pub struct DueAlert {
    pub id: i64,
    pub station: StationId,
    pub rule: Rule,
    checks: i64,
}

/// What a check of a rule has found.
pub struct AlertCheck {
    pub revision: i64,
    pub due_at: Time,
    pub problem: Option<String>,
    pub messages: Vec<NewMessage>,
}

pub struct NewMessage {
    pub id: String,
    pub date: NaiveDate,
    pub is_withdrawal: bool,
    pub body: String,
    pub withdrawable_until: Time,
    pub expires_at: Time,
}

#[derive(Clone)]
pub struct LeasedMessage {
    pub id: String,
    pub alert: i64,
    pub url: String,
    pub body: String,
    /// Counted from 1.
    pub attempt: i32,
    pub expires_at: Time,
}

#[derive(Clone, Debug)]
pub struct Alerts {
    pub(super) pool: PgPool,
}

impl Alerts {
    /// The id of the new alert, or of an equal one.
    pub(crate) async fn add(&self, station: StationKey, rule: &Rule, url: &str) -> Result<i64> {
        sqlx::query_scalar!(
            r#"WITH equal AS (SELECT id FROM alerts WHERE (station, rule, url) = ($1, $2, $3) LIMIT 1), added AS (
                   INSERT INTO alerts (station, rule, url) SELECT $1, $2, $3 WHERE NOT EXISTS (SELECT FROM equal) RETURNING id
               )
               SELECT id AS "id!" FROM equal UNION ALL SELECT id FROM added"#,
            station as _,
            to_json(rule)?,
            url,
        )
        .fetch_one(&self.pool)
        .await
    }

    /// With its messages, delivered or not.
    pub async fn delete(&self, id: i64) -> Result<()> {
        sqlx::query!("DELETE FROM alerts WHERE id = $1", id).execute(&self.pool).await.map(drop)
    }

    pub(crate) async fn matching(&self, filter: AlertFilter) -> Result<Vec<StoredAlert>> {
        let rows = sqlx::query!(
            r#"SELECT a.id, stations.id AS station, rule, url, a.created_at, problem, pending AS "pending!", delivered, (
                   SELECT last_error FROM alert_messages WHERE alert = a.id AND last_error IS NOT NULL AND delivered_at IS NULL
                       AND (next_attempt_at IS NOT NULL OR coalesce(created_at > delivered, true))
                   ORDER BY created_at DESC LIMIT 1
               )
               FROM alerts a JOIN stations ON key = a.station, LATERAL (
                   SELECT count(next_attempt_at) AS pending, max(delivered_at) AS delivered FROM alert_messages WHERE alert = a.id
               ) AS messages
               WHERE coalesce(a.id = $1, true) AND coalesce(a.station = $2, true) ORDER BY a.id"#,
            filter.id,
            filter.station as _,
        );
        let alerts = rows.fetch_all(&self.pool).await?.into_iter().map(|row| {
            Ok(StoredAlert {
                id: row.id,
                station: parsed(&row.station)?,
                rule: from_json(row.rule)?,
                url: row.url,
                created_at: row.created_at,
                problem: row.problem,
                pending: row.pending,
                last_delivered_at: row.delivered,
                last_error: row.last_error,
            })
        });
        alerts.collect()
    }

    /// Up to `limit` after that id, whose station's data or models have changed or whose time has come.
    pub(crate) async fn due(&self, after: i64, now: Time, limit: i64) -> Result<Vec<DueAlert>> {
        let rows = sqlx::query!(
            "SELECT a.id, stations.id AS station, rule, checks FROM alerts a JOIN stations ON key = a.station
             WHERE a.id > $1 AND (coalesce(due_at <= $2, true)
                 OR revision < (SELECT max(revision) FROM changes WHERE changes.station IN (stations.id, '')))
             ORDER BY a.id LIMIT $3",
            after,
            now,
            limit,
        );
        let due = rows.fetch_all(&self.pool).await?.into_iter().map(|row| {
            Ok(DueAlert {
                id: row.id,
                station: parsed(&row.station)?,
                rule: from_json(row.rule)?,
                checks: row.checks,
            })
        });
        due.collect()
    }

    pub(crate) async fn announcements(&self, alert: i64) -> Result<Vec<Announcement>> {
        sqlx::query_as!(
            Announcement,
            r#"SELECT date, min(withdrawable_until) AS "withdrawable_until!", bool_or(is_withdrawal) AS "is_withdrawn!"
               FROM alert_messages WHERE alert = $1 GROUP BY date"#,
            alert
        )
        .fetch_all(&self.pool)
        .await
    }

    /// It stores nothing if another worker has checked the alert since it was found due.
    pub(crate) async fn record(
        &self,
        alert: &DueAlert,
        check: AlertCheck,
        now: Time,
    ) -> Result<()> {
        let mut write = Write::begin(&self.pool).await?;
        let checked = sqlx::query!(
            "UPDATE alerts SET checks = checks + 1, revision = $3, due_at = $4, problem = $5 WHERE id = $1 AND checks = $2",
            alert.id,
            alert.checks,
            check.revision,
            check.due_at,
            check.problem,
        );
        if checked.execute(write.locking(Lock::Alert)?).await?.rows_affected() == 0 {
            return write.roll_back().await;
        }
        for message in check.messages {
            sqlx::query!(
                "WITH old AS (DELETE FROM alert_messages WHERE alert = $2 AND expires_at < $9)
                 INSERT INTO alert_messages (id, alert, date, is_withdrawal, body, withdrawable_until, expires_at, created_at, next_attempt_at)
                 VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $8)",
                message.id,
                alert.id,
                message.date,
                message.is_withdrawal,
                message.body,
                message.withdrawable_until,
                message.expires_at,
                now,
                now - KEPT,
            )
            .execute(write.connection())
            .await?;
        }
        write.commit().await
    }

    /// Up to `limit` messages that are due. A withdrawal waits for the message that it withdraws.
    pub(crate) async fn lease(
        &self,
        now: Time,
        length: TimeDelta,
        limit: usize,
    ) -> Result<Vec<LeasedMessage>> {
        // It skips what is locked, and so waits for nothing.
        sqlx::query_as!(
            LeasedMessage,
            "UPDATE alert_messages m SET attempts = attempts + 1, next_attempt_at = $2 FROM alerts
             WHERE alerts.id = alert AND m.id = ANY (ARRAY(
                 SELECT id FROM alert_messages own WHERE next_attempt_at <= $1 AND NOT (is_withdrawal AND EXISTS (
                     SELECT FROM alert_messages WHERE (alert, date) = (own.alert, own.date) AND NOT is_withdrawal AND next_attempt_at IS NOT NULL))
                 ORDER BY created_at, date LIMIT $3 FOR UPDATE SKIP LOCKED))
             RETURNING m.id, alert, url, body, attempts AS attempt, expires_at",
            now,
            now + length,
            limit as i64,
        )
        .fetch_all(&self.pool)
        .await
    }

    /// Without a `failure` it is delivered, and with one but no `retry_at` it is given up.
    pub(crate) async fn settle(
        &self,
        message: &LeasedMessage,
        failure: Option<&str>,
        retry_at: Option<Time>,
        now: Time,
    ) -> Result<()> {
        sqlx::query!(
            "UPDATE alert_messages SET last_error = $2, next_attempt_at = $3, delivered_at = $4 WHERE id = $1 AND delivered_at IS NULL",
            message.id,
            failure,
            retry_at,
            failure.is_none().then_some(now),
        )
        .execute(&self.pool)
        .await
        .map(drop)
    }
}
