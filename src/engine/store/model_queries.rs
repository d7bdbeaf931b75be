//! Describing stored models.

use chrono::{DateTime, Utc};
use oktacast_science::{
    domain::{LeadTime, Season, SourceId, StationId, Time, Window},
    methods::{Method, Tuning},
    training::{LearntFrom, ModelId, TrainingReason, TrainingRecord, Validation},
};
use serde::Deserialize;

use super::{ModelStatus, Models, Page, Result, SourceKey, from_json, name_of, parsed};

#[derive(Debug, Deserialize)]
pub struct ModelInfo {
    pub id: i64,
    pub source: SourceId,
    /// Station, run hour and lead are null for `pooled` and `auto`.
    pub station: Option<StationId>,
    pub method: Method,
    pub run_hour: Option<u8>,
    pub lead_hours: Option<LeadTime>,
    pub season: Option<Season>,
    pub status: ModelStatus,
    /// The valid times it learnt from. It answers from the end of this window on.
    pub window: Window,
    pub pairs: i64,
    /// Null for a model of release 0.1, until the schedule has confirmed it.
    #[serde(default)]
    pub learnt_from: Option<LearntFrom>,
    /// Why it is known to be out of date, if it is.
    pub out_of_date: Option<TrainingReason>,
    /// The schedule retired it, because its pairs were changed or deleted.
    pub withdrawn: bool,
    pub features: Vec<String>,
    pub tuning: Option<Tuning>,
    pub validation: Option<Validation>,
    /// The job that trained it.
    pub training_run: i64,
    pub created_at: DateTime<Utc>,
    pub format_version: i16,
    /// The SHA-256 of the stored bytes.
    pub checksum: String,
    pub size_bytes: i64,
}

#[derive(Debug, Default)]
pub struct ModelFilter {
    pub station: Option<StationId>,
    pub method: Option<Method>,
    pub lead_hours: Option<LeadTime>,
    pub status: Option<ModelStatus>,
    /// The id of the job that trained them.
    pub training_run: Option<i64>,
}

impl Models {
    pub async fn find(&self, id: ModelId) -> Result<Option<ModelInfo>> {
        Ok(self.describe_models(&[id]).await?.pop())
    }

    /// The matching models, newest first, and how many there are in all.
    pub async fn list(
        &self,
        source: SourceKey,
        filter: &ModelFilter,
        page: Page,
    ) -> Result<(Vec<ModelInfo>, i64)> {
        let found = sqlx::query!(
            r#"WITH matching AS (
                   SELECT id FROM models WHERE source = $1
                       AND ($2::text IS NULL OR station = (SELECT key FROM stations WHERE id = $2))
                       AND ($3::text IS NULL OR method = $3) AND ($4::smallint IS NULL OR lead_hours = $4)
                       AND ($5::text IS NULL OR status = $5) AND ($6::bigint IS NULL OR job = $6)
               )
               SELECT (SELECT count(*) FROM matching) AS "total!",
                      ARRAY(SELECT id FROM matching ORDER BY id DESC LIMIT $7 OFFSET $8) AS "ids!""#,
            source as _,
            filter.station.as_ref().map(StationId::as_str),
            filter.method.map(String::from),
            filter.lead_hours.map(|lead| lead.hours() as i16),
            filter.status.and_then(name_of),
            filter.training_run,
            page.limit,
            page.offset,
        )
        .fetch_one(&self.pool)
        .await?;
        Ok((self.describe_models(&found.ids).await?, found.total))
    }

    async fn describe_models(&self, ids: &[ModelId]) -> Result<Vec<ModelInfo>> {
        let rows = sqlx::query!(
            r#"SELECT basis, jsonb_build_object(
                   'id', m.id, 'source', sources.id, 'station', stations.id, 'method', method,
                   'run_hour', run_hour, 'lead_hours', lead_hours, 'season', season, 'status', status,
                   'window', jsonb_build_object('start', window_start, 'end', window_end),
                   'pairs', pairs, 'features', features, 'tuning', tuning, 'validation', assessment,
                   'out_of_date', outdated, 'withdrawn', withdrawn AND status = 'retired',
                   'training_run', job, 'created_at', created_at, 'format_version', format_version,
                   'checksum', encode(checksum, 'hex'), 'size_bytes', length(payload)) AS "model!"
               FROM models m JOIN sources ON sources.key = source LEFT JOIN stations ON stations.key = station
               WHERE m.id = ANY ($1) ORDER BY m.id DESC"#,
            ids,
        );
        let described = rows.fetch_all(&self.pool).await?.into_iter().map(|row| {
            let learnt_from =
                from_json::<Option<TrainingRecord>>(row.basis)?.as_ref().map(LearntFrom::from);
            Ok(ModelInfo { learnt_from, ..from_json(row.model)? })
        });
        described.collect()
    }

    /// For each source and method, where the window of its newest answering model ends.
    pub async fn newest_windows(&self) -> Result<Vec<(SourceId, Method, Time)>> {
        let rows = sqlx::query!(
            r#"SELECT sources.id, method, max(window_end) AS "end!" FROM models JOIN sources ON key = source
               WHERE status = 'active' AND window_end <= now() GROUP BY 1, 2"#
        )
        .fetch_all(&self.pool).await?;
        // A newer release may have stored models of a method that this one does not know.
        let known = rows.into_iter().filter_map(|row| Some((row.method.parse().ok()?, row)));
        known.map(|(method, row)| Ok((parsed(&row.id)?, method, row.end))).collect()
    }
}
