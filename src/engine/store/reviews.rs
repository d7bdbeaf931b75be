//! What a review reads, and what it leaves behind.

use std::collections::HashMap;

use futures_util::TryStreamExt;
use oktacast_science::{
    domain::{Station, Time, Window},
    retraining::{Review, StoredModel, TalliesByWindow, TrainingSummary},
    training::ModelId,
};
use sqlx::PgConnection;

use super::{
    Result, Store, changes, corrupt, from_json,
    inventories::{self, RenewedYears},
    models, name_of, outdating, parsed, to_json,
};

/// The station of the shared models' review.
pub const SHARED: i32 = 0;

/// A station whose data, models, settings or date are not those of its last review.
pub struct Unreviewed {
    pub key: i32,
    pub station: Station,
    pub changed_from: Option<Time>,
}

pub struct Reviewed {
    pub station: i32,
    pub review: Review,
    /// The models that it looked at.
    pub models: Vec<ModelId>,
    pub tallies: Option<Vec<u8>>,
    pub inventory: Option<RenewedYears>,
}

impl Store {
    /// Up to `limit` of them, with keys in `keys`, in key order.
    pub async fn unreviewed(
        &self,
        source: i32,
        cache_key: &[u8],
        keys: std::ops::RangeInclusive<i32>,
        limit: i64,
    ) -> Result<Vec<Unreviewed>> {
        let rows = sqlx::query!(
            "SELECT key, id, name, latitude, longitude, elevation, changed_from
             FROM coverage c JOIN stations ON key = c.station LEFT JOIN reviews r USING (source, station)
             WHERE source = $1 AND c.station BETWEEN $3 AND $4 AND (
                 changed_from IS NOT NULL OR question IS DISTINCT FROM $2
                 OR r.revision < (SELECT revision FROM changes WHERE changes.station = id))
             ORDER BY c.station LIMIT $5",
            source,
            cache_key,
            keys.start(),
            keys.end(),
            limit,
        );
        let unreviewed = rows.fetch_all(&self.pool).await?.into_iter().map(|row| {
            let (id, name, elevation) = (parsed(&row.id)?, row.name, row.elevation);
            let station =
                Station { id, name, latitude: row.latitude, longitude: row.longitude, elevation };
            Ok(Unreviewed { key: row.key, station, changed_from: row.changed_from })
        });
        unreviewed.collect()
    }

    /// By station, the models that matter from `year` on: its own, the ones that answer or were
    /// withdrawn last, and those marked as out of date.
    pub async fn models_to_review(
        &self,
        source: i32,
        stations: &[i32],
        year: Time,
    ) -> Result<HashMap<i32, Vec<StoredModel>>> {
        let rows = sqlx::query!(
            r#"SELECT m.id, station, method, run_hour, lead_hours, season, window_start, window_end, pairs, basis,
                      m.status, outdated, withdrawn, m.created_at, scheduled
               FROM (
                   SELECT id, rank() OVER (
                       PARTITION BY station, method, run_hour, lead_hours, season, status = 'active', withdrawn, window_end < $4
                       ORDER BY window_end DESC) AS age
                   FROM (
                       SELECT own.* FROM unnest($2::integer[]) AS key,
                           LATERAL (SELECT * FROM models WHERE source = $1 AND station = key OFFSET 0) AS own
                       UNION ALL SELECT * FROM models WHERE source = $1 AND station IS NULL AND $3
                   ) AS found
               ) AS ranked JOIN models m USING (id) JOIN jobs ON jobs.id = job
               WHERE window_end >= $4 OR (m.status = 'active' AND (age = 1 OR outdated IS NOT NULL)) OR (withdrawn AND age = 1)"#,
            source,
            stations,
            stations.contains(&SHARED),
            year,
        );
        let mut by_station: HashMap<i32, Vec<StoredModel>> = HashMap::new();
        for row in rows.fetch_all(&self.pool).await? {
            // A method of a newer release.
            let Ok(method) = row.method.parse() else { continue };
            by_station.entry(row.station.unwrap_or(SHARED)).or_default().push(StoredModel {
                id: row.id,
                method,
                slot: models::slot(row.run_hour, row.lead_hours, row.season)?,
                window: Window { start: row.window_start, end: row.window_end },
                pairs: row.pairs as u64,
                record: from_json(row.basis)?,
                is_active: row.status == "active",
                is_requested: !row.scheduled,
                was_withdrawn: row.withdrawn,
                outdated: from_json(row.outdated)?,
                created_at: row.created_at,
            });
        }
        Ok(by_station)
    }

    /// All stations' holdings together. `None` if some answer another question.
    pub async fn tallies(&self, source: i32, cache_key: &[u8]) -> Result<Option<TalliesByWindow>> {
        let mut rows = sqlx::query!(
            r#"SELECT question, holdings AS "holdings!" FROM reviews JOIN coverage USING (source, station)
               WHERE source = $1"#,
            source
        )
        .fetch(&self.pool);
        let mut total = TalliesByWindow::default();
        while let Some(row) = rows.try_next().await? {
            if row.question != cache_key {
                return Ok(None);
            }
            total.merge(TalliesByWindow::decode(&row.holdings).map_err(corrupt)?);
            tokio::task::consume_budget().await;
        }
        Ok(Some(total))
    }

    /// Stores reviews that saw every change up to `revision`, unless later ones are stored.
    pub async fn save_reviews(
        &self,
        source: i32,
        (revision, cache_key): (i64, &[u8]),
        reviews: &[Reviewed],
    ) -> Result<()> {
        let mut write = self.write().await?;
        write.share_source(source).await?;
        write.share_stations(&Vec::from_iter(reviews.iter().map(|own| own.station))).await?;
        outdating::trim_log(&mut write).await?;
        let connection = write.under_revision().await?;
        let mut changed = Vec::new();
        for reviewed in reviews {
            let Reviewed { station, review, .. } = reviewed;
            let saved = sqlx::query_scalar!(
                r#"INSERT INTO reviews AS old (source, station, revision, question, standing, holdings, orders)
                   SELECT $1, $2, $3, $4, $5, $6, $7
                   WHERE EXISTS (SELECT FROM coverage WHERE source = $1 AND station = $2)
                       OR ($2 = 0 AND EXISTS (SELECT FROM sources WHERE key = $1))
                   ON CONFLICT (source, station) DO UPDATE
                   SET (revision, question, standing, holdings, orders) = ($3, $4, $5, $6, $7),
                       ordered = CASE WHEN $7::jsonb IS NOT NULL THEN old.ordered END
                   WHERE old.revision <= $3
                   RETURNING CASE WHEN $2 = 0
                       THEN NOT EXISTS (SELECT FROM coverage WHERE source = $1 AND changed_from IS NOT NULL)
                       ELSE NOT EXISTS (SELECT FROM changes JOIN stations ON id = changes.station
                                        WHERE key = $2 AND changes.revision > $3)
                   END AS "is_current!""#,
                source,
                station,
                revision,
                cache_key,
                to_json(&review.summary)?,
                reviewed.tallies,
                (!review.orders.is_empty()).then(|| to_json(&review.orders)).transpose()?,
            );
            let Some(is_current) = saved.fetch_optional(&mut *connection).await? else { continue };
            if let Some(renewed) = &reviewed.inventory {
                inventories::replace(connection, (source, *station), renewed).await?;
                // A delete in the meantime may have taken the note of what this review has read.
                sqlx::query!(
                    "UPDATE coverage SET changed_from = CASE WHEN NOT $3 THEN least(changed_from, $4) END
                     WHERE source = $1 AND station = $2",
                    source,
                    station,
                    is_current,
                    renewed.since,
                )
                .execute(&mut *connection)
                .await?;
            }
            if mark_models(connection, reviewed, is_current).await? {
                changed.push(Some(*station).filter(|&station| station != SHARED));
            }
        }
        if !changed.is_empty() {
            changes::announce(&mut write, &changed).await?;
        }
        write.commit().await
    }

    /// Shows `visit` the standing of one station or of all, and that of the shared models.
    pub async fn for_each_summary(
        &self,
        source: i32,
        station: Option<i32>,
        mut visit: impl FnMut(i32, TrainingSummary),
    ) -> Result<()> {
        let mut rows = sqlx::query!(
            "SELECT station, standing FROM reviews
             WHERE source = $1 AND (station = 0 OR coalesce(station = $2, true)) ORDER BY station",
            source,
            station,
        )
        .fetch(&self.pool);
        while let Some(row) = rows.try_next().await? {
            visit(row.station, from_json(row.standing)?);
        }
        Ok(())
    }
}

/// Whether any model changed. A review that is already behind may only add marks.
async fn mark_models(
    connection: &mut PgConnection,
    Reviewed { review, models, .. }: &Reviewed,
    is_current: bool,
) -> Result<bool> {
    let reason = |id: &ModelId| name_of(review.outdated.iter().find(|(own, _)| own == id)?.1);
    let marked = sqlx::query!(
        "UPDATE models SET outdated = reason FROM unnest($1::bigint[], $2::text[]) AS found (id, reason)
         WHERE models.id = found.id AND status = 'active' AND ($3 OR outdated IS NULL) AND outdated IS DISTINCT FROM reason",
        models,
        &models.iter().map(reason).collect::<Vec<_>>() as &[Option<String>],
        is_current,
    );
    let mut changed = marked.execute(&mut *connection).await?.rows_affected();
    if is_current && review.withdraw.len() + review.reinstate.len() > 0 {
        let moved = sqlx::query!(
            "UPDATE models SET withdrawn = NOT withdrawn, status = CASE WHEN withdrawn THEN 'active' ELSE 'retired' END,
                 outdated = CASE WHEN NOT withdrawn THEN outdated END
             WHERE (id = ANY ($1) AND status = 'active' AND NOT withdrawn)
                 OR (id = ANY ($2) AND status = 'retired' AND withdrawn)",
            &review.withdraw,
            &review.reinstate,
        );
        changed += moved.execute(connection).await?.rows_affected();
    }
    Ok(changed > 0)
}
