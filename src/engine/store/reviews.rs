//! What a review reads, and what it leaves behind.

use std::collections::HashMap;

use futures_util::TryStreamExt;
use oktacast_science::{
    domain::{Station, Time, Window},
    retraining::{ModelUnderReview, Review, TalliesByWindow, TrainingSummary},
    training::ModelId,
};
use sqlx::{PgConnection, PgPool};

use super::{
    ModelOwner, Result, SeriesKey, SourceKey, StationKey, Write, changes, corrupt, from_json,
    inventories::{self, RenewedYears},
    models, name_of, outdating, parsed, to_json,
};

/// A digest of all that a review depends on, besides its station's data and models.
#[derive(Clone, Debug, Default)]
pub struct ReviewCacheKey(pub Vec<u8>);

/// A station whose data, models, settings or date are not those of its last review.
pub struct DueStation {
    pub key: StationKey,
    pub station: Station,
    pub changed_from: Option<Time>,
}

#[derive(Clone, Copy)]
pub enum StationFilter {
    Only(StationKey),
    After(StationKey),
}

pub struct NewReview {
    pub owner: ModelOwner,
    pub review: Review,
    /// The models that it looked at.
    pub models: Vec<ModelId>,
    pub tallies: Option<Vec<u8>>,
    pub inventory: Option<RenewedYears>,
}

#[derive(Clone, Debug)]
pub struct Reviews {
    pub(super) pool: PgPool,
}

impl Reviews {
    /// Up to `limit` of them, in key order.
    pub(crate) async fn due(
        &self,
        source: SourceKey,
        cache_key: &ReviewCacheKey,
        keys: StationFilter,
        limit: i64,
    ) -> Result<Vec<DueStation>> {
        let (first, last) = match keys {
            StationFilter::Only(key) => (key.0, key.0),
            StationFilter::After(key) => (key.0 + 1, i32::MAX),
        };
        let rows = sqlx::query!(
            "SELECT key, id, name, latitude, longitude, elevation, changed_from
             FROM coverage c JOIN stations ON key = c.station LEFT JOIN reviews r USING (source, station)
             WHERE source = $1 AND c.station BETWEEN $3 AND $4 AND (
                 changed_from IS NOT NULL OR question IS DISTINCT FROM $2
                 OR r.revision < (SELECT revision FROM changes WHERE changes.station = id))
             ORDER BY c.station LIMIT $5",
            source as _,
            cache_key.0,
            first,
            last,
            limit,
        );
        let unreviewed = rows.fetch_all(&self.pool).await?.into_iter().map(|row| {
            let (id, name, elevation) = (parsed(&row.id)?, row.name, row.elevation);
            let station =
                Station { id, name, latitude: row.latitude, longitude: row.longitude, elevation };
            Ok(DueStation { key: StationKey(row.key), station, changed_from: row.changed_from })
        });
        unreviewed.collect()
    }

    /// By owner, the models that matter from `year` on: its own, the ones that answer or were
    /// withdrawn last, and those marked as out of date.
    pub async fn models(
        &self,
        source: SourceKey,
        owners: &[ModelOwner],
        year: Time,
    ) -> Result<HashMap<ModelOwner, Vec<ModelUnderReview>>> {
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
            source as _,
            &Vec::from_iter(owners.iter().map(|owner| owner.in_reviews())),
            owners.contains(&ModelOwner::Shared),
            year,
        );
        let mut by_station: HashMap<ModelOwner, Vec<ModelUnderReview>> = HashMap::new();
        for row in rows.fetch_all(&self.pool).await? {
            // A method of a newer release.
            let Ok(method) = row.method.parse() else { continue };
            by_station.entry(ModelOwner::from_column(row.station)).or_default().push(
                ModelUnderReview {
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
                },
            );
        }
        Ok(by_station)
    }

    /// All stations' tallies together. `None` if some were made under another cache key.
    pub(crate) async fn tallies(
        &self,
        source: SourceKey,
        cache_key: &ReviewCacheKey,
    ) -> Result<Option<TalliesByWindow>> {
        let mut rows = sqlx::query!(
            r#"SELECT question, holdings AS "holdings!" FROM reviews JOIN coverage USING (source, station)
               WHERE source = $1"#,
            source as _)
        .fetch(&self.pool);
        let mut total = TalliesByWindow::default();
        while let Some(row) = rows.try_next().await? {
            if row.question != cache_key.0 {
                return Ok(None);
            }
            total.merge(TalliesByWindow::decode(&row.holdings).map_err(corrupt)?);
            tokio::task::consume_budget().await;
        }
        Ok(Some(total))
    }

    /// Stores reviews that saw every change up to `revision`, unless later ones are stored.
    pub(crate) async fn save(
        &self,
        source: SourceKey,
        revision: i64,
        cache_key: &ReviewCacheKey,
        reviews: &[NewReview],
    ) -> Result<()> {
        let mut write = Write::begin(&self.pool).await?;
        write.share_source(source).await?;
        write
            .share_stations(&Vec::from_iter(reviews.iter().filter_map(|own| own.owner.station())))
            .await?;
        outdating::trim_log(&mut write).await?;
        let connection = write.under_revision().await?;
        let mut changed = Vec::new();
        for reviewed in reviews {
            let NewReview { owner, review, .. } = reviewed;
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
                source as _,
                owner.in_reviews(),
                revision,
                cache_key.0,
                to_json(&review.summary)?,
                reviewed.tallies,
                (!review.orders.is_empty()).then(|| to_json(&review.orders)).transpose()?,
            );
            let Some(is_current) = saved.fetch_optional(&mut *connection).await? else { continue };
            if let Some((station, renewed)) = owner.station().zip(reviewed.inventory.as_ref()) {
                inventories::replace(connection, SeriesKey { source, station }, renewed).await?;
                // A delete in the meantime may have taken the note of what this review has read.
                sqlx::query!(
                    "UPDATE coverage SET changed_from = CASE WHEN NOT $3 THEN least(changed_from, $4) END
                     WHERE source = $1 AND station = $2",
                    source as _,
                    station as _,
                    is_current,
                    renewed.since,
                )
                .execute(&mut *connection)
                .await?;
            }
            if mark_models(connection, reviewed, is_current).await? {
                changed.push(*owner);
            }
        }
        if !changed.is_empty() {
            changes::announce(&mut write, &changed).await?;
        }
        write.commit().await
    }

    /// Shows `visit` the training summary of one station or of all, and that of the shared models.
    pub(crate) async fn for_each_summary(
        &self,
        source: SourceKey,
        station: Option<StationKey>,
        mut visit: impl FnMut(ModelOwner, TrainingSummary),
    ) -> Result<()> {
        let mut rows = sqlx::query!(
            "SELECT station, standing FROM reviews
             WHERE source = $1 AND (station = 0 OR coalesce(station = $2, true)) ORDER BY station",
            source as _,
            station as _,
        )
        .fetch(&self.pool);
        while let Some(row) = rows.try_next().await? {
            visit(ModelOwner::from_column(row.station), from_json(row.standing)?);
        }
        Ok(())
    }

    /// The models that answer today and are out of date, as of the last reviews.
    pub async fn count_outdated(&self, source: SourceKey) -> Result<i64> {
        sqlx::query_scalar!(
            r#"SELECT coalesce(sum((method -> 'out_of_date')::bigint), 0)::bigint AS "count!"
               FROM reviews, jsonb_array_elements(standing -> 'methods') AS method WHERE source = $1"#,
            source as _)
        .fetch_one(&self.pool)
        .await
    }
}

/// Whether any model changed. A review that is already behind may only add marks.
async fn mark_models(
    connection: &mut PgConnection,
    NewReview { review, models, .. }: &NewReview,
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
