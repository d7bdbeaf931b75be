use std::collections::HashMap;

use chrono::{DateTime, Utc};
use oktacast_formats::folded_id;
use oktacast_science::{
    domain::{Station, StationId, Time},
    instruments::Truth,
};
use sqlx::{PgConnection, PgPool};

use super::{Forecasts, Page, Result, SourceKey, StationKey, parsed, truths::TruthRow};

/// No id or name is longer.
const LONGEST_SEARCH: usize = 300;

/// A station, with the latest run that the source has there.
#[derive(Debug)]
pub struct ListedStation {
    pub station: Station,
    pub truth: Truth,
    pub time_zone: Option<String>,
    pub last_run: Option<DateTime<Utc>>,
}

/// A stored station as one source knows it.
#[derive(Clone, Debug)]
pub struct StationEntry {
    pub key: StationKey,
    pub station: Station,
    /// The first and last valid time of the source's forecasts.
    pub span: Option<(Time, Time)>,
    pub last_run: Option<Time>,
    pub truth: Truth,
    /// The one that a user has set.
    pub time_zone: Option<String>,
}

struct StationRow {
    key: i32,
    id: String,
    name: Option<String>,
    latitude: Option<f64>,
    longitude: Option<f64>,
    elevation: Option<f64>,
    first_valid: Option<Time>,
    last_valid: Option<Time>,
    last_run: Option<Time>,
    truth: Option<String>,
    clear_at: Option<f64>,
    overcast_at: Option<f64>,
    train_from: Option<Time>,
    time_zone: Option<String>,
    kinds: Option<Vec<String>>,
}

impl StationRow {
    fn into_entry(self) -> Result<StationEntry> {
        let Self { key, name, latitude, longitude, elevation, last_run, .. } = self;
        let station = Station { id: parsed(&self.id)?, name, latitude, longitude, elevation };
        let Self { truth, clear_at, overcast_at, train_from, kinds, time_zone, .. } = self;
        Ok(StationEntry {
            truth: TruthRow { truth, clear_at, overcast_at, train_from, kinds }.into_truth()?,
            time_zone,
            key: StationKey(key),
            station,
            span: self.first_valid.zip(self.last_valid),
            last_run,
        })
    }
}

/// For each of `ids`, another stored id that differs from it only as a typing mistake would.
pub(super) async fn similar_ids(
    connection: &mut PgConnection,
    ids: &[&StationId],
) -> Result<Vec<(StationId, StationId)>> {
    let ids = Vec::from_iter(ids.iter().map(|id| id.as_str()));
    let keys: Vec<String> = ids.iter().map(|id| folded_id(id)).collect();
    // The database folds only ASCII, so other letters are tried in both cases.
    let capitals: Vec<String> = keys.iter().map(|key| key.to_uppercase()).collect();
    // With LIMIT or min() in place of the array, the planner would scan all stations for each id.
    let rows = sqlx::query!(
        r#"SELECT given.id AS "given!", twins[1] AS "twin!"
           FROM unnest($1::text[], $2::text[], $3::text[]) AS given (id, key, capitals), LATERAL (
               SELECT array_agg(id) AS twins FROM stations
               WHERE lower(ltrim(id, '0')) = ANY (ARRAY[given.key, given.key || '.0', lower(capitals COLLATE "C")])
                   AND id <> given.id
           ) AS found WHERE twins IS NOT NULL"#,
        &ids as &[&str],
        &keys[..],
        &capitals,
    );
    let rows = rows.fetch_all(connection).await?;
    rows.iter().map(|row| Ok((parsed(&row.given)?, parsed(&row.twin)?))).collect()
}

#[derive(Clone, Debug)]
pub struct Stations {
    pub(super) pool: PgPool,
}

impl Stations {
    /// Those of `ids` that are stored, or all stations, in id order.
    pub async fn entries(
        &self,
        source: SourceKey,
        ids: Option<&[StationId]>,
    ) -> Result<Vec<StationEntry>> {
        let Some(ids) = ids else {
            return self.matching(source, "", Page { limit: i64::MAX, offset: 0 }).await;
        };
        // A query of its own: one plan for both cases would compare each station with each id.
        let rows = sqlx::query_as!(
            StationRow,
            r#"SELECT key AS "key!", id AS "id!", name, latitude, longitude, elevation,
                      first_valid AS "first_valid?", last_valid AS "last_valid?", last_run AS "last_run?",
                      truth, clear_at, overcast_at, train_from, time_zone, kinds
               FROM (SELECT DISTINCT unnest($2::text[]) COLLATE "C") AS wanted (id) JOIN stations USING (id) JOIN station_truths t ON t.station = key
                   LEFT JOIN coverage c ON c.station = key AND source = $1 ORDER BY id"#,
            source as _,
            &ids.iter().map(StationId::as_str).collect::<Vec<_>>() as &[&str],
        );
        rows.fetch_all(&self.pool).await?.into_iter().map(StationRow::into_entry).collect()
    }

    async fn matching(
        &self,
        source: SourceKey,
        pattern: &str,
        page: Page,
    ) -> Result<Vec<StationEntry>> {
        let rows = sqlx::query_as!(
            StationRow,
            r#"SELECT key, id, name, latitude, longitude, elevation,
                      first_valid AS "first_valid?", last_valid AS "last_valid?", last_run AS "last_run?",
                      truth, clear_at, overcast_at, train_from, time_zone, kinds
               FROM stations JOIN station_truths t ON t.station = key
                   LEFT JOIN coverage c ON c.station = key AND source = $1
               WHERE $2 = '' OR id ~ $2 OR name ~ $2 ORDER BY id LIMIT $3 OFFSET $4"#,
            source as _,
            pattern,
            page.limit,
            page.offset,
        );
        rows.fetch_all(&self.pool).await?.into_iter().map(StationRow::into_entry).collect()
    }

    pub async fn similar_ids(&self, ids: &[&StationId]) -> Result<Vec<(StationId, StationId)>> {
        similar_ids(&mut *self.pool.acquire().await?, ids).await
    }

    /// Like [`Self::list`], for the ids of those that have forecasts in `source`, or in any.
    pub async fn with_forecasts(
        &self,
        source: Option<SourceKey>,
        search: &str,
        page: Page,
    ) -> Result<(Vec<StationId>, i64)> {
        if search.chars().count() > LONGEST_SEARCH {
            return Ok((Vec::new(), 0));
        }
        let found = sqlx::query!(
            r#"WITH found AS (
                   SELECT id FROM stations WHERE ($2 = '' OR id ~ $2 OR name ~ $2)
                       AND key IN (SELECT station FROM coverage WHERE coalesce(source = $1, true))
               )
               SELECT ARRAY(SELECT id FROM found ORDER BY id LIMIT $3 OFFSET $4) AS "ids!", count(*) AS "total!" FROM found"#,
            source as _,
            in_any_case(search),
            page.limit,
            page.offset,
        );
        let found = found.fetch_one(&self.pool).await?;
        Ok((found.ids.iter().map(|id| parsed(id)).collect::<Result<_>>()?, found.total))
    }

    /// The stations whose id or name holds `search`, and how many there are in all.
    pub async fn list(
        &self,
        source: SourceKey,
        search: &str,
        page: Page,
    ) -> Result<(Vec<ListedStation>, i64)> {
        if search.chars().count() > LONGEST_SEARCH {
            return Ok((Vec::new(), 0));
        }
        let pattern = in_any_case(search);
        let total = sqlx::query_scalar!(
            r#"SELECT count(*) AS "count!" FROM stations WHERE $1 = '' OR id ~ $1 OR name ~ $1"#,
            pattern,
        );
        let total = total.fetch_one(&self.pool).await?;
        Ok((
            self.with_latest_run(source, self.matching(source, &pattern, page).await?).await?,
            total,
        ))
    }

    pub async fn with_latest_run(
        &self,
        source: SourceKey,
        entries: Vec<StationEntry>,
    ) -> Result<Vec<ListedStation>> {
        let now = Utc::now();
        let ahead = entries.iter().filter(|entry| entry.last_run > Some(now));
        let ahead: Vec<StationKey> = ahead.map(|entry| entry.key).collect();
        let mut begun = HashMap::new();
        for keys in ahead.chunks(64) {
            let runs = Forecasts::new(self.pool.clone()).latest_runs(source, keys, now).await?;
            begun.extend(runs.into_iter().map(|(at, forecast)| (keys[at], forecast.init_time)));
        }
        let listed = entries.into_iter().map(
            |StationEntry { key, station, last_run, truth, time_zone, .. }| ListedStation {
                station,
                truth,
                time_zone,
                last_run: begun.get(&key).copied().or(last_run),
            },
        );
        Ok(listed.collect())
    }
}

/// A regular expression for `text`. How the database folds case depends on its locale, and this does not.
fn in_any_case(text: &str) -> String {
    let escaped = |c: char| format!("\\U{:08x}", u32::from(c));
    let each = text.chars().map(|c| {
        let (lower, upper): (String, String) =
            (c.to_lowercase().map(escaped).collect(), c.to_uppercase().map(escaped).collect());
        format!("(?:{}|{lower}|{upper})", escaped(c))
    });
    each.collect()
}
