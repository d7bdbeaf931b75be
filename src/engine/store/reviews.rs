//! What a review reads, and what it leaves behind.

use std::collections::HashMap;

use futures_util::TryStreamExt;
use oktacast_science::{
    domain::{LeadTime, Station, Time, Window},
    retraining::{ModelUnderReview, Review, TalliesByWindow, TrainingSummary},
    training::ModelId,
};
use sqlx::{PgConnection, PgPool};

use super::{
    ModelOwner, Result, SourceKey, StationKey, Write, changes, corrupt, from_json, inventories,
    models, name_of, outdating, parsed, summaries, to_json,
};

/// A digest of all that a review depends on, besides its station's data and models.
#[derive(Clone, Debug, Default)]
pub struct ReviewCacheKey(pub Vec<u8>);

/// A station whose data, models, settings or date are not those of its last review.
#[derive(Clone)]
pub struct DueStation {
    pub key: StationKey,
    pub station: Station,
    pub changed_from: Option<Time>,
    pub last_run: Time,
    /// Its runs before this time have been packed as summaries.
    pub packed_until: Time,
}

#[derive(Clone, Copy)]
pub enum StationFilter {
    Only(StationKey),
    After(StationKey),
}

/// What replaces the stored inventory and summaries of a station whose pairs have changed.
pub struct Renewal {
    /// The pairs were read from this valid time on.
    pub since: Time,
    /// Each year from that of `since` on, with its encoded inventory.
    pub years: Vec<(i32, Vec<u8>)>,
    /// The end and the content of each row of packed summaries.
    pub summaries: Vec<(Time, Vec<u8>)>,
}

pub struct NewReview {
    pub owner: ModelOwner,
    pub review: Review,
    /// The models whose marks it sets or clears.
    pub models: Vec<ModelId>,
    pub tallies: Option<Vec<u8>>,
    pub renewal: Option<Renewal>,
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
            r#"SELECT key, id, name, latitude, longitude, elevation, changed_from, last_run, coalesce(
                 (SELECT max(runs_until) FROM summaries WHERE source = $1 AND station = key),
                 first_valid - make_interval(hours => $6)) AS "packed_until!"
             FROM coverage c JOIN stations ON key = c.station LEFT JOIN reviews r USING (source, station)
             WHERE source = $1 AND c.station BETWEEN $3 AND $4 AND (
                 changed_from IS NOT NULL OR question IS DISTINCT FROM $2
                 OR r.revision < (SELECT revision FROM changes WHERE changes.station = id))
             ORDER BY c.station LIMIT $5"#,
            source as _,
            cache_key.0,
            first,
            last,
            limit,
            i32::from(LeadTime::MAX.hours()),
        );
        let unreviewed = rows.fetch_all(&self.pool).await?.into_iter().map(|row| {
            let (id, name, elevation) = (parsed(&row.id)?, row.name, row.elevation);
            let station =
                Station { id, name, latitude: row.latitude, longitude: row.longitude, elevation };
            Ok(DueStation {
                key: StationKey(row.key),
                station,
                changed_from: row.changed_from,
                last_run: row.last_run,
                packed_until: row.packed_until,
            })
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
            r#"SELECT id AS "id!", station, method AS "method!", run_hour, lead_hours, season,
                      window_start AS "window_start!", window_end AS "window_end!", pairs AS "pairs!", packed_basis,
                      CASE WHEN packed_basis IS NULL THEN basis::text END AS basis, status AS "status!", outdated,
                      withdrawn AS "withdrawn!", created_at AS "created_at!",
                      (SELECT scheduled FROM jobs WHERE jobs.id = job) AS "scheduled!"
               FROM (
                   SELECT *, rank() OVER (
                       PARTITION BY station, method, run_hour, lead_hours, season, status = 'active', withdrawn,
                                    window_end < $4
                       ORDER BY window_end DESC) AS age
                   FROM (
                       SELECT own.* FROM unnest((SELECT $2::integer[])) AS key,
                           LATERAL (SELECT * FROM models WHERE source = $1 AND station = key OFFSET 0) AS own
                       UNION ALL SELECT * FROM models WHERE source = $1 AND station IS NULL AND $3
                   ) AS found
               ) AS ranked
               WHERE window_end >= $4 OR (status = 'active' AND (age = 1 OR outdated IS NOT NULL))
                  OR (withdrawn AND age = 1)"#,
            source as _,
            &Vec::from_iter(owners.iter().map(|owner| owner.in_reviews())),
            owners.contains(&ModelOwner::Shared),
            year,
        );
        let mut by_station: HashMap<ModelOwner, Vec<ModelUnderReview>> = HashMap::new();
        for row in rows.fetch_all(&self.pool).await? {
            // A method of a newer release.
            let Ok(method) = row.method.parse() else { continue };
            let record = match (row.packed_basis, row.basis) {
                (Some(bytes), _) => Some(postcard::from_bytes(&bytes).map_err(corrupt)?),
                (None, Some(json)) => Some(serde_json::from_str(&json).map_err(corrupt)?),
                (None, None) => None,
            };
            by_station.entry(ModelOwner::from_column(row.station)).or_default().push(
                ModelUnderReview {
                    id: row.id,
                    method,
                    slot: models::slot(row.run_hour, row.lead_hours, row.season)?,
                    window: Window { start: row.window_start, end: row.window_end },
                    pairs: row.pairs as u64,
                    record,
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
        let saved = upsert(connection, source, (revision, cache_key), reviews).await?;
        let saved = Vec::from_iter(
            reviews.iter().filter_map(|own| Some((own, *saved.get(&own.owner.in_reviews())?))),
        );

        let (mut renewed, mut unread_from) = (Vec::new(), Vec::new());
        for &(reviewed, is_current) in &saved {
            if let Some(own @ (_, renewal)) =
                reviewed.owner.station().zip(reviewed.renewal.as_ref())
            {
                renewed.push(own);
                // A delete in the meantime may have taken the note of what this review has read.
                unread_from.push((!is_current).then_some(renewal.since));
            }
        }
        if !renewed.is_empty() {
            inventories::replace(connection, source, &renewed).await?;
            summaries::replace(connection, source, &renewed).await?;
            sqlx::query!(
                "UPDATE coverage SET changed_from = CASE WHEN since IS NOT NULL THEN least(changed_from, since) END
                 FROM unnest($2::integer[], $3::timestamptz[]) AS renewed (key, since)
                 WHERE source = $1 AND station = ANY ($2) AND station = key",
                source as _,
                &Vec::from_iter(renewed.iter().map(|(station, _)| station.0)),
                &unread_from as &[Option<Time>],
            )
            .execute(&mut *connection)
            .await?;
        }
        let mut changed = Vec::new();
        for (reviewed, is_current) in saved {
            if mark_models(connection, reviewed, is_current).await? {
                changed.push(reviewed.owner);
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

/// By the owners whose reviews it stored, whether those are still current.
async fn upsert(
    connection: &mut PgConnection,
    source: SourceKey,
    (revision, cache_key): (i64, &ReviewCacheKey),
    reviews: &[NewReview],
) -> Result<HashMap<i32, bool>> {
    let summaries = reviews.iter().map(|own| to_json(&own.review.summary));
    let orders = reviews.iter().map(|own| &own.review.orders);
    let orders = orders.map(|own| (!own.is_empty()).then(|| to_json(own)).transpose());
    let saved = sqlx::query!(
        r#"INSERT INTO reviews AS old (source, revision, question, station, standing, holdings, orders)
           SELECT $1, $2, $3, * FROM unnest($4::integer[], $5::jsonb[], $6::bytea[], $7::jsonb[]) AS given (owner)
           WHERE (SELECT true FROM coverage WHERE source = $1 AND station = owner)
              OR (owner = 0 AND EXISTS (SELECT FROM sources WHERE key = $1))
           ON CONFLICT (source, station) DO UPDATE
           SET (revision, question, standing, holdings, orders) =
                   ($2, $3, excluded.standing, excluded.holdings, excluded.orders),
               ordered = CASE WHEN excluded.orders IS NOT NULL THEN old.ordered END
           WHERE old.revision <= $2
           RETURNING station, CASE WHEN station = 0
               THEN NOT EXISTS (SELECT FROM coverage WHERE source = $1 AND changed_from IS NOT NULL)
               ELSE (SELECT changes.revision > $2 FROM changes JOIN stations ON id = changes.station
                     WHERE key = old.station) IS NOT TRUE
           END AS "is_current!""#,
        source as _,
        revision,
        cache_key.0,
        &Vec::from_iter(reviews.iter().map(|own| own.owner.in_reviews())),
        &summaries.collect::<Result<Vec<_>>>()?,
        &Vec::from_iter(reviews.iter().map(|own| own.tallies.as_deref())) as &[Option<&[u8]>],
        &orders.collect::<Result<Vec<_>>>()? as &[Option<serde_json::Value>],
    );
    Ok(saved
        .fetch_all(connection)
        .await?
        .into_iter()
        .map(|row| (row.station, row.is_current))
        .collect())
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
    let mut changed = 0;
    if !models.is_empty() {
        changed += marked.execute(&mut *connection).await?.rows_affected();
    }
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
