//! Storing the models that a step of training made.

use oktacast_science::{
    domain::{StationId, Window},
    methods::{Method, Tuning},
    training::{
        EncodedModel, ModelId, SkipReason, SkippedModel, Slot, TrainedModel, TrainingRecord,
        Validation,
    },
};

use super::{ModelOwner, ModelStatus, Result, SourceKey, Write, from_json, name_of, to_json};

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
