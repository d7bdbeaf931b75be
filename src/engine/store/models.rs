//! Loading models to predict with, and changing their status.
//!
//! A station's models and the shared ones are looked up apart. With an `OR`, and the statistics from before a
//! first training, the planner reads all of the source's models each time.

use std::collections::HashMap;

use oktacast_science::training::{EncodedModel, ModelCatalog, ModelId, Slot, TrainingReason};
use serde::{Deserialize, Serialize};
use sqlx::PgPool;

use super::{ModelOwner, Result, SourceKey, Write, changes, from_json, lead_time};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ModelStatus {
    Active,
    /// It validated clearly worse than climatology, raw or the model before it, and does not answer.
    HeldBack,
    Retired,
}

pub(super) fn slot(
    run_hour: Option<i16>,
    lead: Option<i16>,
    season: Option<String>,
) -> Result<Option<Slot>> {
    let Some((hour, lead)) = run_hour.zip(lead) else { return Ok(None) };
    Ok(Some(Slot { run_hour: hour as u8, lead: lead_time(lead)?, season: from_json(season)? }))
}

#[derive(Clone, Debug)]
pub struct Models {
    pub(super) pool: PgPool,
}

impl Models {
    /// The active models of each of `owners`.
    pub(crate) async fn catalogs(
        &self,
        source: SourceKey,
        owners: &[ModelOwner],
    ) -> Result<HashMap<ModelOwner, ModelCatalog>> {
        let keys = Vec::from_iter(owners.iter().filter_map(|owner| owner.station()));
        let rows = sqlx::query!(
            r#"SELECT id AS "id!", station, method AS "method!", run_hour, lead_hours, season, window_end AS "window_end!", outdated
               FROM (
                   SELECT own.* FROM unnest($2::integer[]) AS key,
                       LATERAL (SELECT * FROM models WHERE source = $1 AND station = key OFFSET 0) AS own
                   UNION ALL SELECT * FROM models WHERE source = $1 AND station IS NULL AND $3
               ) AS found WHERE status = 'active'"#,
            source as _,
            &keys as _,
            owners.contains(&ModelOwner::Shared),
        );
        let mut catalogs: HashMap<_, _> =
            owners.iter().map(|&owner| (owner, ModelCatalog::default())).collect();
        for row in rows.fetch_all(&self.pool).await? {
            // A method of a newer release, which cannot be asked for here.
            let Ok(method) = row.method.parse() else { continue };
            let catalog = catalogs.entry(ModelOwner::from_column(row.station)).or_default();
            catalog.add(
                method,
                slot(row.run_hour, row.lead_hours, row.season)?,
                row.window_end,
                row.id,
            );
            catalog.outdated.extend(
                from_json::<Option<TrainingReason>>(row.outdated)?.map(|why| (row.id, why)),
            );
        }
        Ok(catalogs)
    }

    pub async fn encoded(&self, ids: &[ModelId]) -> Result<Vec<(ModelId, EncodedModel)>> {
        let rows = sqlx::query!(
            "SELECT id, format_version, checksum, payload, CASE WHEN format_version < 3 AND station IS NULL THEN basis END AS basis
             FROM models WHERE id = ANY ($1)",
            ids
        );
        let models = rows.fetch_all(&self.pool).await?.into_iter().map(|row| {
            let (format_version, record) = (row.format_version, from_json(row.basis)?);
            Ok((
                row.id,
                EncodedModel {
                    format_version,
                    checksum: row.checksum,
                    payload: row.payload,
                    record,
                },
            ))
        });
        models.collect()
    }

    /// Retires or restores one model, or all that a job stored. Returns how many changed.
    ///
    /// Restoring one model overrules a hold; restoring a run leaves those that are held or
    /// withdrawn as they are.
    pub async fn set_in_use(
        &self,
        model: Option<ModelId>,
        job: Option<i64>,
        in_use: bool,
    ) -> Result<usize> {
        let mut write = Write::begin(&self.pool).await?;
        let stations = sqlx::query_scalar!(
            "UPDATE models SET status = CASE WHEN $3 THEN 'active' ELSE 'retired' END, withdrawn = withdrawn AND $3
             WHERE (id = $1 AND (status <> CASE WHEN $3 THEN 'active' ELSE 'retired' END OR (withdrawn AND NOT $3)))
                 OR (job = $2 AND NOT (withdrawn AND $3) AND status = CASE WHEN $3 THEN 'retired' ELSE 'active' END)
             RETURNING station",
            model,
            job,
            in_use,
        )
        .fetch_all(write.under_revision().await?)
        .await?;
        let owners = Vec::from_iter(stations.into_iter().map(ModelOwner::from_column));
        changes::announce(&mut write, &owners).await?;
        write.commit().await?;
        Ok(owners.len())
    }
}
