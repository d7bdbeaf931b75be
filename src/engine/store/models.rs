//! Storing models, and loading them to predict with.
//!
//! A station's models and the shared ones are looked up apart. With an `OR`, and the statistics from before a
//! first training, the planner reads all of the source's models each time.

use std::collections::HashMap;

use oktacast_science::{
    domain::{StationId, Window},
    methods::{Method, Tuning},
    training::{
        EncodedModel, ModelCatalog, ModelId, SkipReason, SkippedModel, Slot, TrainedModel,
        TrainingReason, TrainingRecord, Validation,
    },
};
use serde::{Deserialize, Serialize};
use sqlx::PgPool;

use super::{
    ModelOwner, Result, SourceKey, Write, changes, from_json, lead_time, name_of, to_json,
};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ModelStatus {
    Active,
    /// It validated clearly worse than climatology, raw or the model before it, and does not answer.
    HeldBack,
    Retired,
}

/// A trained model, ready to store.
pub struct NewModel {
    station: Option<StationId>,
    method: Method,
    slot: Option<Slot>,
    window: Window,
    pairs: i64,
    features: Vec<String>,
    tuning: Option<Tuning>,
    validation: Option<Validation>,
    record: Option<TrainingRecord>,
    packed_record: Option<Vec<u8>>,
    encoded: EncodedModel,
}

impl NewModel {
    pub fn new(station: Option<&StationId>, trained: TrainedModel) -> postcard::Result<Self> {
        let TrainedModel { method, slot, window, pairs, model, validation, record } = trained;
        let (features, tuning, encoded) =
            (model.features(), model.tuning(), EncodedModel::new(method, &model)?);
        Ok(Self {
            station: station.cloned(),
            method,
            slot,
            window,
            pairs: pairs as i64,
            features,
            tuning,
            validation,
            packed_record: record.as_ref().map(postcard::to_stdvec).transpose()?,
            record,
            encoded,
        })
    }
}

/// Stores each model unless the newest of its slot and window is the same, which then takes the new training record.
/// Returns each one's id, and whether it is new. One that is held back, or the same as one that is out
/// of use, adds to `skips`.
pub(super) async fn insert(
    write: &mut Write,
    source: SourceKey,
    owner: ModelOwner,
    job: i64,
    models: &[NewModel],
    skips: &mut Vec<SkippedModel>,
) -> Result<Vec<(ModelId, bool)>> {
    let mut stored = Vec::new();
    for model in models {
        let held_back =
            model.validation.as_ref().and_then(|validation| validation.held_back.as_ref());
        let row = sqlx::query!(
            r#"WITH same AS (
                   SELECT id, status FROM (
                       SELECT * FROM (
                           SELECT * FROM models WHERE source = $1 AND station = $2 UNION ALL
                           SELECT * FROM models WHERE source = $1 AND station IS NULL AND $2 IS NULL
                       ) AS own WHERE window_end = $8
                           AND (method, run_hour, lead_hours, season) IS NOT DISTINCT FROM ($3, $4, $5, $6)
                           AND (status = 'active' OR NOT withdrawn)
                       ORDER BY id DESC LIMIT 1
                   ) AS newest WHERE (format_version, checksum, payload) = ($15, $16, $17)
               ), confirmed AS (
                   UPDATE models SET basis = $18, packed_basis = $19, outdated = NULL WHERE id = (SELECT id FROM same)
               ), inserted AS (
                   INSERT INTO models (source, station, method, run_hour, lead_hours, season, window_start, window_end,
                       pairs, features, tuning, assessment, status, job, format_version, checksum, payload, basis, packed_basis)
                   SELECT $1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14, $15, $16, $17, $18, $19
                   WHERE NOT EXISTS (SELECT FROM same) RETURNING id, status
               )
               SELECT id AS "id!", status AS "status!", true AS "is_new!" FROM inserted
               UNION ALL SELECT id, status, false FROM same"#,
            source as _, owner.in_models(), model.method.to_string(),
            model.slot.map(|slot| i16::from(slot.run_hour)),
            model.slot.map(|slot| slot.lead.hours() as i16),
            model.slot.and_then(|slot| slot.season).map(|season| season.name()),
            model.window.start,
            model.window.end,
            model.pairs,
            &model.features,
            model.tuning.as_ref().map(to_json).transpose()?,
            model.validation.as_ref().map(to_json).transpose()?,
            name_of(if held_back.is_some() { ModelStatus::HeldBack } else { ModelStatus::Active }),
            job,
            model.encoded.format_version,
            model.encoded.checksum,
            model.encoded.payload,
            model.record.as_ref().map(to_json).transpose()?,
            model.packed_record,
        )
        .fetch_one(write.under_revision().await?)
        .await?;
        stored.push((row.id, row.is_new));
        let reason = match (from_json(row.status)?, held_back) {
            (ModelStatus::Active, _) => continue,
            (ModelStatus::HeldBack, Some(why)) => SkipReason::HeldBack(row.id, why.clone()),
            _ => SkipReason::SameAsUnused(row.id),
        };
        skips.push(SkippedModel::new(
            model.station.as_ref(),
            Some(model.method),
            model.slot,
            reason,
        ));
    }
    Ok(stored)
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
