//! The record of what was issued.

use std::collections::HashSet;

use oktacast_science::{
    domain::{LeadTime, Pmf, Time, Window},
    forecasting::Prediction,
    methods::Method,
    verification::IssuedPrediction,
};
use sqlx::{PgConnection, PgPool};

use super::{Lock, Result, RunKey, SeriesKey, SourceKey, Write, corrupt, lead_time, parsed};

/// Predictions to record, and the method that was asked for.
#[derive(Clone, Copy)]
pub struct PredictionsToIssue<'a> {
    pub method: Method,
    pub predictions: &'a [Prediction],
    /// The same cases as of a time. They are kept apart, and leave an earlier issue as it was.
    pub updates: Option<(Time, &'a [Prediction])>,
}

/// Which forecasts the predictions were made from.
#[derive(Clone, Copy, PartialEq)]
pub enum IssuedFrom {
    Stored,
    /// Stored ones that have just changed, so an update replaces what was first issued too.
    Revised,
    /// A blend's, which are not stored.
    Blend,
}

/// The leads of `runs` that have been issued with a method, each with its run's position among them.
pub(super) async fn leads(
    connection: &mut PgConnection,
    source: SourceKey,
    method: Method,
    runs: &[RunKey],
) -> Result<HashSet<(usize, LeadTime)>> {
    let (stations, starts) = RunKey::columns(runs);
    let rows = sqlx::query!(
        r#"SELECT position AS "position!", lead_hours
           FROM unnest($3::integer[], $4::timestamptz[]) WITH ORDINALITY AS wanted (key, start, position), LATERAL (
               SELECT lead_hours FROM issued_predictions
               WHERE source = $1 AND station = key AND init_time = start AND method = $2 ORDER BY lead_hours
           ) AS issued"#,
        source as _,
        method.to_string(),
        &stations,
        &starts,
    );
    let rows = rows.fetch_all(connection).await?.into_iter();
    rows.map(|row| Ok((row.position as usize - 1, lead_time(row.lead_hours)?))).collect()
}

/// A prediction replaces an earlier one only until the observation is in, and one that was issued in
/// time is never replaced by one that is late.
pub(super) async fn record(
    connection: &mut PgConnection,
    source: SourceKey,
    issuing: PredictionsToIssue<'_>,
    from: IssuedFrom,
) -> Result<()> {
    fn column<'a, T>(issuing: PredictionsToIssue<'a>, of: impl Fn(&'a Prediction) -> T) -> Vec<T> {
        issuing.predictions.iter().map(of).collect()
    }
    sqlx::query!(
        "INSERT INTO issued_predictions AS old
             (source, station, init_time, lead_hours, method, method_used, model, pmf, in_hindsight)
         SELECT DISTINCT ON (key, init_time, lead_hours)
             $1, key, init_time, lead_hours, $2, method_used, model,
             ($8::float8[])[9 * position - 8 : 9 * position],
             coalesce((SELECT true FROM observations
                       WHERE station = key AND valid_time = init_time + lead_hours * interval '1 hour' LIMIT 1), false)
         FROM unnest($3::text[], $4::timestamptz[], $5::smallint[], $6::text[], $7::bigint[]) WITH ORDINALITY
             AS issued (id, init_time, lead_hours, method_used, model, position)
         JOIN stations USING (id) LEFT JOIN LATERAL (
                 SELECT true FROM forecasts f WHERE NOT $10 AND source = $1 AND station = key
                     AND f.init_time = issued.init_time AND f.lead_hours = issued.lead_hours LIMIT 1
             ) AS forecast (is_stored) ON true
         WHERE is_stored OR $10
         ON CONFLICT (source, station, init_time, lead_hours, method) DO UPDATE
         SET method_used = excluded.method_used, model = excluded.model, pmf = excluded.pmf, issued_at = now()
         WHERE NOT excluded.in_hindsight AND old.pmf <> excluded.pmf AND $9
             AND old.init_time + old.lead_hours * interval '1 hour' NOT BETWEEN old.issued_at AND now()",
        source as _,
        issuing.method.to_string(),
        &column(issuing, |p| p.station.as_str()) as &[&str],
        &column(issuing, |p| p.init_time) as &[Time],
        &column(issuing, |p| p.lead_hours.hours() as i16),
        &column(issuing, |p| p.method.to_string()),
        &column(issuing, |p| p.model_id) as &[Option<i64>],
        &column(issuing, |p| *p.pmf.probabilities()).concat(),
        issuing.updates.is_none() || from == IssuedFrom::Revised,
        from == IssuedFrom::Blend,
    )
    .execute(&mut *connection)
    .await?;

    let Some((as_of, predictions)) = issuing.updates else { return Ok(()) };
    let updates = PredictionsToIssue { predictions, ..issuing };
    sqlx::query!(
        "INSERT INTO issued_updates AS old (source, station, init_time, lead_hours, method, last_observation, as_of, model, pmf)
         SELECT DISTINCT ON (key, init_time, lead_hours)
             $1, key, init_time, lead_hours, $2, last_observation, $9, model, ($8::float8[])[9 * position - 8 : 9 * position]
         FROM unnest($3::text[], $4::timestamptz[], $5::smallint[], $6::timestamptz[], $7::bigint[]) WITH ORDINALITY
             AS issued (id, init_time, lead_hours, last_observation, model, position)
         JOIN stations USING (id), LATERAL (
             SELECT FROM issued_predictions p WHERE source = $1 AND station = key AND method = $2
                 AND p.init_time = issued.init_time AND p.lead_hours = issued.lead_hours LIMIT 1
         ) AS first_issue
         WHERE last_observation > init_time AND init_time + lead_hours * interval '1 hour' > $9 AND (
             SELECT true FROM observations WHERE station = key AND valid_time = init_time + lead_hours * interval '1 hour' LIMIT 1
         ) IS NULL
         ON CONFLICT (source, station, init_time, lead_hours, method, last_observation) DO UPDATE
         SET model = excluded.model, pmf = excluded.pmf, as_of = excluded.as_of, issued_at = now()
         WHERE old.pmf <> excluded.pmf AND $10
             AND old.init_time + old.lead_hours * interval '1 hour' NOT BETWEEN old.issued_at AND now()",
        source as _,
        issuing.method.to_string(),
        &column(updates, |p| p.station.as_str()) as &[&str],
        &column(updates, |p| p.init_time) as &[Time],
        &column(updates, |p| p.lead_hours.hours() as i16),
        &column(updates, |p| p.last_observation) as &[Option<Time>],
        &column(updates, |p| p.model_id) as &[Option<i64>],
        &column(updates, |p| *p.pmf.probabilities()).concat(),
        as_of,
        from == IssuedFrom::Revised,
    )
    .execute(connection)
    .await?;
    Ok(())
}

#[derive(Clone, Debug)]
pub struct IssuedPredictions {
    pub(super) pool: PgPool,
}

impl IssuedPredictions {
    /// With their updates, those of the runs that start in `runs`.
    pub(crate) async fn of_runs(
        &self,
        SeriesKey { source, station }: SeriesKey,
        runs: Window,
    ) -> Result<Vec<IssuedPrediction>> {
        let rows = sqlx::query!(
            r#"SELECT init_time AS "init_time!", lead_hours AS "lead_hours!", method AS "method!", pmf AS "pmf!",
                      in_hindsight AS "in_hindsight!", issued_at AS "issued_at!", as_of, model
               FROM (SELECT source, station, init_time, lead_hours, method, pmf, in_hindsight, issued_at, NULL AS as_of, model FROM issued_predictions
                     UNION ALL SELECT source, station, init_time, lead_hours, method, pmf, false, issued_at, as_of, model FROM issued_updates) AS issued
               WHERE source = $1 AND station = $2 AND init_time >= $3 AND init_time < $4"#,
            source as _,
            station as _,
            runs.start,
            runs.end,
        );
        let issued = rows.fetch_all(&self.pool).await?.into_iter().map(|row| {
            let pmf = row
                .pmf
                .try_into()
                .ok()
                .and_then(Pmf::from_weights)
                .ok_or_else(|| corrupt("an issued PMF is not valid"))?;
            let (lead, method) = (lead_time(row.lead_hours)?, parsed(&row.method)?);
            Ok(IssuedPrediction {
                init_time: row.init_time,
                lead,
                method,
                pmf,
                model: row.model,
                issued_at: row.issued_at,
                in_hindsight: row.in_hindsight,
                as_of: row.as_of,
            })
        });
        issued.collect()
    }

    /// For each method, the number of days in `runs` with a run that was issued with it in time.
    pub(crate) async fn days_by_method(
        &self,
        series: SeriesKey,
        runs: Window,
    ) -> Result<Vec<(Method, i64)>> {
        let rows = sqlx::query!(
            r#"SELECT method, count(DISTINCT (init_time AT TIME ZONE 'UTC')::date) AS "days!" FROM issued_predictions
               WHERE source = $1 AND station = $2 AND init_time >= $3 AND init_time < $4
                   AND issued_at <= init_time + lead_hours * interval '1 hour'
               GROUP BY method"#,
            series.source as _,
            series.station as _,
            runs.start,
            runs.end,
        );
        rows.fetch_all(&self.pool)
            .await?
            .iter()
            .map(|row| Ok((parsed(&row.method)?, row.days)))
            .collect()
    }

    /// Makes it look as if each run of a simulated source had been issued as it began. It is for the demo.
    pub async fn backdate_simulated(&self, source: SourceKey) -> Result<()> {
        let mut write = Write::begin(&self.pool).await?;
        write.own_source(source).await?;
        sqlx::query!(
            "UPDATE issued_predictions SET issued_at = init_time, in_hindsight = false
             WHERE source = (SELECT key FROM sources WHERE key = $1 AND settings -> 'simulated' = 'true') AND issued_at > init_time",
            source as _
        )
        .execute(write.locking(Lock::Issued)?)
        .await?;
        write.commit().await
    }

    /// Of the methods besides `raw`, the one that most stations were last issued with.
    pub(crate) async fn usual_method(&self, source: SourceKey) -> Result<Option<Method>> {
        let name = sqlx::query_scalar!(
            "SELECT mode() WITHIN GROUP (ORDER BY method) FROM coverage c, LATERAL (
                 SELECT method FROM issued_predictions WHERE source = $1 AND station = c.station AND method <> 'raw'
                 ORDER BY init_time DESC LIMIT 1
             ) AS latest WHERE source = $1",
            source as _);
        Ok(name.fetch_one(&self.pool).await?.and_then(|name| name.parse().ok()))
    }
}
