//! The record of what was issued.

use sqlx::PgConnection;

use super::{Result, Store, corrupt, lead_time, parsed};
use crate::{
    domain::{LeadTime, Pmf, Time, Window},
    forecasting::Prediction,
    methods::Method,
    verification::Issued,
};

/// Predictions to record, and the method that was asked for.
#[derive(Clone, Copy)]
pub struct Issuing<'a> {
    pub method: Method,
    pub predictions: &'a [Prediction],
    /// The same cases as of a time. They are kept apart, and leave an earlier issue as it was.
    pub updates: Option<(Time, &'a [Prediction])>,
}

/// A prediction replaces an earlier one only until the observation is in.
pub(super) async fn record(
    connection: &mut PgConnection,
    source: i32,
    issuing: Issuing<'_>,
) -> Result<()> {
    fn column<'a, T>(issuing: Issuing<'a>, of: impl Fn(&'a Prediction) -> T) -> Vec<T> {
        issuing.predictions.iter().map(of).collect()
    }
    sqlx::query!(
        "INSERT INTO issued_predictions AS old
             (source, station, init_time, lead_hours, method, method_used, model, pmf, in_hindsight)
         SELECT DISTINCT ON (key, init_time, lead_hours)
             $1, key, init_time, lead_hours, $2, method_used, model,
             ($8::float8[])[9 * position - 8 : 9 * position],
             coalesce((SELECT true FROM observations
                       WHERE station = key AND valid_time = init_time + lead_hours * interval '1 hour'), false)
         FROM unnest($3::text[], $4::timestamptz[], $5::smallint[], $6::text[], $7::bigint[]) WITH ORDINALITY
             AS issued (id, init_time, lead_hours, method_used, model, position)
         JOIN stations USING (id)
         ON CONFLICT (source, station, init_time, lead_hours, method) DO UPDATE
         SET method_used = excluded.method_used, model = excluded.model, pmf = excluded.pmf, issued_at = now()
         WHERE NOT excluded.in_hindsight AND old.pmf <> excluded.pmf AND $9",
        source,
        issuing.method.to_string(),
        &column(issuing, |p| p.station.as_str()) as &[&str],
        &column(issuing, |p| p.init_time) as &[Time],
        &column(issuing, |p| p.lead_hours.hours() as i16),
        &column(issuing, |p| p.method.to_string()),
        &column(issuing, |p| p.model_id) as &[Option<i64>],
        &column(issuing, |p| *p.pmf.probabilities()).concat(),
        issuing.updates.is_none(),
    )
    .execute(&mut *connection)
    .await?;

    let Some((as_of, predictions)) = issuing.updates else { return Ok(()) };
    let updates = Issuing { predictions, ..issuing };
    sqlx::query!(
        "INSERT INTO issued_updates (source, station, init_time, lead_hours, method, last_observation, as_of, model, pmf)
         SELECT $1, key, init_time, lead_hours, $2, last_observation, $9, model, ($8::float8[])[9 * position - 8 : 9 * position]
         FROM unnest($3::text[], $4::timestamptz[], $5::smallint[], $6::timestamptz[], $7::bigint[]) WITH ORDINALITY
             AS issued (id, init_time, lead_hours, last_observation, model, position)
         JOIN stations USING (id)
         WHERE last_observation > init_time AND init_time + lead_hours * interval '1 hour' > $9 AND (
             SELECT true FROM observations WHERE station = key AND valid_time = init_time + lead_hours * interval '1 hour'
         ) IS NULL
         ON CONFLICT DO NOTHING",
        source,
        issuing.method.to_string(),
        &column(updates, |p| p.station.as_str()) as &[&str],
        &column(updates, |p| p.init_time) as &[Time],
        &column(updates, |p| p.lead_hours.hours() as i16),
        &column(updates, |p| p.last_observation) as &[Option<Time>],
        &column(updates, |p| p.model_id) as &[Option<i64>],
        &column(updates, |p| *p.pmf.probabilities()).concat(),
        as_of,
    )
    .execute(connection)
    .await?;
    Ok(())
}

impl Store {
    pub(super) async fn issued(
        &self,
        source: i32,
        station: i32,
        window: Window,
    ) -> Result<Vec<Issued>> {
        let rows = sqlx::query!(
            r#"SELECT init_time AS "init_time!", lead_hours AS "lead_hours!", method AS "method!", pmf AS "pmf!",
                      in_hindsight AS "in_hindsight!", as_of
               FROM (SELECT source, station, init_time, lead_hours, method, pmf, in_hindsight, NULL AS as_of FROM issued_predictions
                     UNION ALL SELECT source, station, init_time, lead_hours, method, pmf, false, as_of FROM issued_updates) AS issued
               WHERE source = $1 AND station = $2 AND init_time >= $3 AND init_time < $4"#,
            source,
            station,
            window.start - LeadTime::MAX.duration(),
            window.end,
        );
        let issued = rows.fetch_all(&self.pool).await?.into_iter().map(|row| {
            let pmf = row
                .pmf
                .try_into()
                .ok()
                .and_then(Pmf::from_weights)
                .ok_or_else(|| corrupt("an issued PMF is not valid"))?;
            let (lead, method) = (lead_time(row.lead_hours)?, parsed(&row.method)?);
            Ok(Issued {
                init_time: row.init_time,
                lead,
                method,
                pmf,
                in_hindsight: row.in_hindsight,
                as_of: row.as_of,
            })
        });
        issued.collect()
    }
}
