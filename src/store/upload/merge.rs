//! From the staging table into the real ones.

use std::collections::{BTreeMap, HashMap};

use sqlx::PgConnection;

use super::{
    Counts,
    staging::{StagedStation, Staging},
};
use crate::{
    domain::Time,
    formats::{Reading, twin_warning},
    store::{Result, changes, models, stations},
    training::Reason,
};

// In these, $1 is the source and $2 maps staged station numbers to keys. The upserts give, for
// each station they touch, its key, the new rows, the changed rows, the earliest valid time, and the
// first and last valid time of the changed rows.
const UPSERT_FORECASTS: &str = "
    WITH written AS (
        INSERT INTO forecasts AS old (source, station, init_time, lead_hours, hres, ctrl, precip, members, predictors)
        SELECT $1, ($2::integer[])[station], init_time, lead_hours, hres, ctrl, precip, members, predictors
        FROM staged WHERE init_time IS NOT NULL
        ON CONFLICT (source, station, init_time, lead_hours) DO UPDATE
        SET (hres, ctrl, precip, members, predictors) =
            (excluded.hres, excluded.ctrl, excluded.precip, excluded.members, excluded.predictors)
        WHERE (old.hres, old.ctrl, old.precip, old.members, old.predictors) IS DISTINCT FROM
            (excluded.hres, excluded.ctrl, excluded.precip, excluded.members, excluded.predictors)
        RETURNING station, init_time + lead_hours * interval '1 hour' AS valid_time, xmax = 0 AS is_new
    )
    SELECT station, count(*) FILTER (WHERE is_new), count(*) FILTER (WHERE NOT is_new), min(valid_time),
           min(valid_time) FILTER (WHERE NOT is_new), max(valid_time) FILTER (WHERE NOT is_new)
    FROM written GROUP BY station";
const UPSERT_OBSERVATIONS: &str = "
    WITH written AS (
        INSERT INTO observations AS old (station, valid_time, okta)
        SELECT ($2::integer[])[station], valid_time, min(okta) FROM staged WHERE okta IS NOT NULL
        GROUP BY station, valid_time ORDER BY 1, 2
        ON CONFLICT (station, valid_time) DO UPDATE SET okta = excluded.okta WHERE old.okta <> excluded.okta
        RETURNING station, valid_time, xmax = 0 AS is_new
    )
    SELECT station, count(*) FILTER (WHERE is_new), count(*) FILTER (WHERE NOT is_new), min(valid_time),
           min(valid_time) FILTER (WHERE NOT is_new), max(valid_time) FILTER (WHERE NOT is_new)
    FROM written GROUP BY station";
const COUNT_STAGED: &str = "
    SELECT (SELECT count(init_time) FROM staged),
           (SELECT count(*) FROM (SELECT DISTINCT station, valid_time FROM staged WHERE okta IS NOT NULL) AS keys)";
const COUNT_PAIRS_WITH_ONLY_A_NEW_OKTA: &str = "
    SELECT count(*) FROM staged s
    WHERE CASE WHEN okta IS NOT NULL AND okta IS DISTINCT FROM (
        SELECT okta FROM observations WHERE station = ($2::integer[])[s.station] AND valid_time = s.valid_time
    ) THEN (
        SELECT (hres, ctrl, precip, members, predictors) IS NOT DISTINCT FROM (s.hres, s.ctrl, s.precip, s.members, s.predictors)
        FROM forecasts WHERE source = $1 AND station = ($2::integer[])[s.station]
            AND init_time = s.init_time AND lead_hours = s.lead_hours
    ) END";

/// A station's key, and a first and a last valid time.
type Stretch = (i32, Time, Time);

pub struct Merge<'a> {
    source: i32,
    staging: &'a Staging,
    /// The key of each staged station.
    keys: Vec<i32>,
    stations: Counts,
    /// The stations whose details changed, or whose data did and from which valid time.
    touched: BTreeMap<i32, Option<Time>>,
    /// Like `touched`, for observations, which concern every source.
    observed: BTreeMap<i32, Time>,
    /// Where forecasts, and where observations, were replaced by others.
    corrected: [Vec<Stretch>; 2],
    /// Whether a staged forecast may already be stored.
    overlaps: bool,
}

impl<'a> Merge<'a> {
    /// Adds the new stations and locks all of them, so overlapping uploads take turns.
    pub async fn new(
        connection: &mut PgConnection,
        source: i32,
        staging: &'a Staging,
        reading: &mut Reading,
    ) -> Result<Self> {
        let ids: Vec<&str> = staging.stations.iter().map(|station| station.id.as_str()).collect();
        let added = sqlx::query!(
            r#"INSERT INTO stations (id) SELECT id FROM unnest($1::text[]) AS given (id)
               WHERE NOT EXISTS (SELECT FROM stations WHERE stations.id = given.id)
               ORDER BY id COLLATE "C" ON CONFLICT DO NOTHING RETURNING key, id"#,
            &ids as &[&str],
        )
        .fetch_all(&mut *connection)
        .await?;
        let added_ids: Vec<&str> = added.iter().map(|row| row.id.as_str()).collect();
        for (new, known) in stations::twins(connection, &added_ids).await? {
            if !ids.contains(&known.as_str()) {
                reading.warn(twin_warning(&new, &known));
            }
        }
        let locked = sqlx::query!(
            "SELECT id, key FROM stations WHERE id = ANY ($1) ORDER BY key FOR NO KEY UPDATE",
            &ids as &[&str]
        );
        let by_id: HashMap<String, i32> = locked
            .map(|row| (row.id, row.key))
            .fetch_all(&mut *connection)
            .await?
            .into_iter()
            .collect();

        let mut merge = Self {
            source,
            staging,
            keys: ids.iter().map(|&id| by_id[id]).collect(),
            stations: Counts { new: added.len() as u64, ..Counts::default() },
            touched: added.iter().map(|row| (row.key, None)).collect(),
            observed: BTreeMap::new(),
            corrected: Default::default(),
            overlaps: true,
        };
        merge.update_details(connection).await?;
        merge.overlaps = merge.overlaps_stored_forecasts(connection).await?;
        Ok(merge)
    }

    fn column<T>(&self, of: impl Fn(&'a StagedStation) -> Option<T>) -> Vec<Option<T>> {
        self.staging.stations.iter().map(of).collect()
    }

    /// A blank erases nothing.
    async fn update_details(&mut self, connection: &mut PgConnection) -> Result<()> {
        let updated = sqlx::query_scalar!(
            "UPDATE stations s SET
                 name = coalesce(given.name, s.name), elevation = coalesce(given.elevation, s.elevation),
                 latitude = coalesce(given.latitude, s.latitude), longitude = coalesce(given.longitude, s.longitude)
             FROM unnest($1::integer[], $2::text[], $3::float8[], $4::float8[], $5::float8[])
                 AS given (key, name, latitude, longitude, elevation)
             WHERE s.key = given.key AND (s.name, s.latitude, s.longitude, s.elevation) IS DISTINCT FROM (
                 coalesce(given.name, s.name), coalesce(given.latitude, s.latitude),
                 coalesce(given.longitude, s.longitude), coalesce(given.elevation, s.elevation))
             RETURNING s.key",
            &self.keys,
            &self.column(|s| s.details.as_ref()?.name.as_deref()) as &[Option<&str>],
            &self.column(|s| s.details.as_ref()?.latitude) as &[Option<f64>],
            &self.column(|s| s.details.as_ref()?.longitude) as &[Option<f64>],
            &self.column(|s| s.details.as_ref()?.elevation) as &[Option<f64>],
        );
        self.touched
            .extend(updated.fetch_all(connection).await?.into_iter().map(|key| (key, None)));
        self.stations.changed = self.touched.len() as u64 - self.stations.new;
        self.stations.unchanged = (self.keys.len() - self.touched.len()) as u64;
        Ok(())
    }

    async fn overlaps_stored_forecasts(&self, connection: &mut PgConnection) -> Result<bool> {
        sqlx::query_scalar!(
            r#"SELECT EXISTS (
                   SELECT FROM unnest($2::integer[], $3::timestamptz[], $4::timestamptz[]) AS given (station, first, last)
                   JOIN coverage USING (station) WHERE source = $1 AND first <= last_valid AND last >= first_valid
               ) AS "overlaps!""#,
            self.source,
            &self.keys,
            &self.column(|s| Some(s.span?[0])) as &[Option<Time>],
            &self.column(|s| Some(s.span?[1])) as &[Option<Time>],
        )
        .fetch_one(connection)
        .await
    }

    /// Writes the rows, and counts the upload's main subject, forecasts, observations and stations.
    pub async fn rows(
        &mut self,
        connection: &mut PgConnection,
    ) -> Result<(Counts, Counts, Counts, Counts)> {
        let (forecast_keys, observation_keys): (i64, i64) =
            sqlx::query_as(COUNT_STAGED).fetch_one(&mut *connection).await?;
        let mut new_oktas: i64 = 0;
        if self.overlaps && observation_keys > 0 {
            let count = sqlx::query_scalar(COUNT_PAIRS_WITH_ONLY_A_NEW_OKTA)
                .bind(self.source)
                .bind(&self.keys);
            new_oktas = count.fetch_one(&mut *connection).await?;
        }
        let (forecasts, touched, replaced) =
            self.upsert(connection, UPSERT_FORECASTS, forecast_keys).await?;
        let (observations, observed, amended) =
            self.upsert(connection, UPSERT_OBSERVATIONS, observation_keys).await?;
        self.touched.extend(touched.into_iter().map(|(station, from)| (station, Some(from))));
        (self.observed, self.corrected) = (observed, [replaced, amended]);

        let main = if self.staging.forecasts > 0 {
            Counts {
                changed: forecasts.changed + new_oktas as u64,
                unchanged: forecasts.unchanged - new_oktas as u64,
                ..forecasts
            }
        } else if self.staging.observations > 0 {
            observations
        } else {
            self.stations
        };
        Ok((main, forecasts, observations, self.stations))
    }

    async fn upsert(
        &self,
        connection: &mut PgConnection,
        statement: &'static str,
        rows: i64,
    ) -> Result<(Counts, BTreeMap<i32, Time>, Vec<Stretch>)> {
        let mut corrected = Vec::new();
        let (mut counts, mut touched) =
            (Counts { unchanged: rows as u64, ..Counts::default() }, BTreeMap::new());
        if rows > 0 {
            let written =
                sqlx::query_as::<_, (i32, i64, i64, Time, Option<Time>, Option<Time>)>(statement)
                    .bind(self.source)
                    .bind(&self.keys);
            for (station, new, changed, from, first, last) in written.fetch_all(connection).await? {
                counts.new += new as u64;
                counts.changed += changed as u64;
                counts.unchanged -= (new + changed) as u64;
                touched.insert(station, from);
                corrected.extend(first.zip(last).map(|(first, last)| (station, first, last)));
            }
        }
        Ok((counts, touched, corrected))
    }

    /// Tells the API processes and the schedule what changed.
    pub async fn announce(&self, connection: &mut PgConnection) -> Result<()> {
        let mut changed: Vec<Option<i32>> =
            self.touched.keys().chain(self.observed.keys()).copied().map(Some).collect();
        if changed.is_empty() {
            return Ok(());
        }
        changes::lock(connection).await?;
        for (source, stretches) in [Some(self.source), None].into_iter().zip(&self.corrected) {
            if models::mark_outdated(connection, source, stretches, Reason::Corrected).await? {
                changed.push(None);
            }
        }
        changes::announce(connection, &changed).await?;
        let changed_from: Vec<Option<Time>> =
            self.keys.iter().map(|key| *self.touched.get(key)?).collect();
        sqlx::query!(
            "INSERT INTO coverage AS old (source, station, first_valid, last_valid, last_run, changed_from, received_at)
             SELECT $1, *, clock_timestamp() FROM unnest($2::integer[], $3::timestamptz[], $4::timestamptz[], $5::timestamptz[], $6::timestamptz[])
                 AS given (station, first_valid, last_valid, last_run, changed_from)
             WHERE changed_from IS NOT NULL
             ON CONFLICT (source, station) DO UPDATE SET
                 first_valid = least(old.first_valid, excluded.first_valid),
                 last_valid = greatest(old.last_valid, excluded.last_valid),
                 last_run = greatest(old.last_run, excluded.last_run),
                 changed_from = least(old.changed_from, excluded.changed_from), received_at = excluded.received_at",
            self.source,
            &self.keys,
            &self.column(|s| Some(s.span?[0])) as &[Option<Time>],
            &self.column(|s| Some(s.span?[1])) as &[Option<Time>],
            &self.column(|s| Some(s.span?[2])) as &[Option<Time>],
            &changed_from as &[Option<Time>],
        )
        .execute(&mut *connection)
        .await?;
        let (stations, times): (Vec<i32>, Vec<Time>) = self.observed.iter().unzip();
        sqlx::query!(
            "UPDATE coverage SET changed_from = least(changed_from, observed.time), received_at = clock_timestamp()
             FROM unnest($1::integer[], $2::timestamptz[]) AS observed (key, time) WHERE station = key",
            &stations,
            &times,
        )
        .execute(connection)
        .await?;
        Ok(())
    }
}
