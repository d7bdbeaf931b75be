//! Storing the models that a step of training made.
//!
//! A station has dozens or hundreds, and they are stored under the revision's lock. So they are
//! compared with the stored ones all at once, and small ones share a statement.

use std::collections::{HashMap, HashSet};

use oktacast_science::{
    domain::{StationId, Time, Window},
    methods::{Method, Tuning},
    training::{
        EncodedModel, ModelId, SkipReason, SkippedModel, Slot, TrainedModel, TrainingRecord,
        Validation,
    },
};

use serde_json::Value;

use super::{
    ModelOwner, ModelStatus, Result, SourceKey, Write, from_json, models::slot, name_of, to_json,
};
use crate::stored_formats::StoredFormat;

/// The most that one statement stores, unless a single model is larger. PostgreSQL does not yield its
/// core to requests, and this keeps each statement short.
const BYTES_PER_INSERT: usize = 32 * 1024;
/// What a row has besides the model's content, roughly.
const BYTES_PER_ROW: usize = 2048;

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

    fn held_back(&self) -> Option<&String> {
        self.validation.as_ref()?.held_back.as_ref()
    }

    fn status(&self) -> ModelStatus {
        if self.held_back().is_some() { ModelStatus::HeldBack } else { ModelStatus::Active }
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
    let newest = newest_stored(write, source, owner, models).await?;
    let alike = Vec::from_iter(models.iter().map(|model| {
        let EncodedModel { format_version, checksum, .. } = &model.encoded;
        let stored = newest.get(&(model.method, model.slot, model.window.end));
        stored.filter(|own| (&own.format_version, &own.checksum) == (format_version, checksum))
    }));
    let pairs =
        models.iter().zip(&alike).filter_map(|(model, stored)| Some((stored.as_ref()?.id, model)));
    let intact = renew_if_intact(write, &Vec::from_iter(pairs)).await?;

    let (mut stored, mut new) = (Vec::new(), Vec::new());
    for (model, alike) in models.iter().zip(alike) {
        match alike.filter(|alike| intact.contains(&alike.id)) {
            Some(same) => stored.push((model, same.id, same.status, false)),
            None => new.push(model),
        }
    }
    let mut rest = &new[..];
    while !rest.is_empty() {
        let some;
        (some, rest) = rest.split_at(count_for_one_insert(rest));
        let ids = insert_rows(write, source, owner, job, some).await?;
        stored.extend(some.iter().zip(ids).map(|(&model, id)| (model, id, model.status(), true)));
    }
    for &(model, id, status, _) in &stored {
        let reason = match (status, model.held_back()) {
            (ModelStatus::Active, _) => continue,
            (ModelStatus::HeldBack, Some(why)) => SkipReason::HeldBack(id, why.clone()),
            _ => SkipReason::SameAsUnused(id),
        };
        let station = model.station.as_ref();
        skips.push(SkippedModel::new(station, Some(model.method), model.slot, reason));
    }
    Ok(stored.into_iter().map(|(_, id, _, is_new)| (id, is_new)).collect())
}

fn count_for_one_insert(models: &[&NewModel]) -> usize {
    let totals = models.iter().scan(0, |total, model| {
        *total += model.encoded.payload.len() + BYTES_PER_ROW;
        Some(*total)
    });
    totals.take_while(|&total| total <= BYTES_PER_INSERT).count().max(1)
}

struct StoredModel {
    id: ModelId,
    status: ModelStatus,
    format_version: i16,
    checksum: Vec<u8>,
}

/// By method, slot and the end of the window, for the windows of `models`. Those that the schedule
/// withdrew do not count.
async fn newest_stored(
    write: &mut Write,
    source: SourceKey,
    owner: ModelOwner,
    models: &[NewModel],
) -> Result<HashMap<(Method, Option<Slot>, Time), StoredModel>> {
    let ends: HashSet<Time> = models.iter().map(|model| model.window.end).collect();
    let rows = sqlx::query!(
        r#"SELECT id AS "id!", method AS "method!", run_hour, lead_hours, season, window_end AS "window_end!",
               status AS "status!", format_version AS "format_version!", checksum AS "checksum!"
           FROM (
               SELECT * FROM models WHERE source = $1 AND station = $2 UNION ALL
               SELECT * FROM models WHERE source = $1 AND station IS NULL AND $2 IS NULL
           ) AS own WHERE window_end = ANY ($3) AND (status = 'active' OR NOT withdrawn) ORDER BY id"#,
        source as _,
        owner.in_models(),
        &Vec::from_iter(ends),
    );
    let mut newest = HashMap::new();
    for row in rows.fetch_all(write.under_revision().await?).await? {
        // A method of a newer release, which was not trained here.
        let Ok(method) = row.method.parse() else { continue };
        let (id, format_version, checksum) = (row.id, row.format_version, row.checksum);
        newest.insert(
            (method, slot(row.run_hour, row.lead_hours, row.season)?, row.window_end),
            StoredModel { id, status: from_json(row.status)?, format_version, checksum },
        );
    }
    Ok(newest)
}

/// Gives each stored model the training record of the new one beside it, unless its content is
/// damaged. Returns those that took it.
async fn renew_if_intact(
    write: &mut Write,
    models: &[(ModelId, &NewModel)],
) -> Result<HashSet<ModelId>> {
    if models.is_empty() {
        return Ok(HashSet::new());
    }
    let (ids, models): (Vec<ModelId>, Vec<&NewModel>) = models.iter().copied().unzip();
    let renewed = sqlx::query_scalar!(
        "UPDATE models SET basis = new.basis, packed_basis = new.packed_basis, outdated = NULL
         FROM unnest($1::bigint[], $2::jsonb[], $3::bytea[], $4::bytea[]) AS new (id, basis, packed_basis, checksum)
         WHERE models.id = ANY ($1) AND models.id = new.id AND sha256(payload) = new.checksum
         RETURNING models.id",
        &ids,
        json_column(&models, |model| &model.record)? as _,
        column(&models, |model| model.packed_record.as_deref()) as _,
        column(&models, |model| &model.encoded.checksum[..]) as _,
    );
    Ok(renewed.fetch_all(write.under_revision().await?).await?.into_iter().collect())
}

/// Returns the ids in the order of `models`.
async fn insert_rows(
    write: &mut Write,
    source: SourceKey,
    owner: ModelOwner,
    job: i64,
    models: &[&NewModel],
) -> Result<Vec<ModelId>> {
    let ids = sqlx::query_scalar!(
        "INSERT INTO models (source, station, job, method, run_hour, lead_hours, season, window_start, window_end,
             pairs, features, tuning, assessment, status, format_version, checksum, payload, basis, packed_basis)
         SELECT $1, $2, $3, method, run_hour, lead_hours, season, window_start, window_end,
             pairs, ARRAY(SELECT jsonb_array_elements_text(features)), tuning, assessment, status,
             format_version, checksum, payload, basis, packed_basis
         FROM unnest($4::text[], $5::smallint[], $6::smallint[], $7::text[], $8::timestamptz[], $9::timestamptz[],
             $10::bigint[], $11::jsonb[], $12::jsonb[], $13::jsonb[], $14::text[],
             $15::smallint[], $16::bytea[], $17::bytea[], $18::jsonb[], $19::bytea[])
             WITH ORDINALITY AS new (method, run_hour, lead_hours, season, window_start, window_end,
                 pairs, features, tuning, assessment, status,
                 format_version, checksum, payload, basis, packed_basis, place)
         ORDER BY place RETURNING id",
        source as _,
        owner.in_models(),
        job,
        &column(models, |model| model.method.to_string()),
        column(models, |model| model.slot.map(|slot| i16::from(slot.run_hour))) as _,
        column(models, |model| model.slot.map(|slot| slot.lead.hours() as i16)) as _,
        column(models, |model| Some(model.slot?.season?.name())) as _,
        &column(models, |model| model.window.start),
        &column(models, |model| model.window.end),
        &column(models, |model| model.pairs),
        &column(models, |model| Value::from(&model.features[..])),
        json_column(models, |model| &model.tuning)? as _,
        json_column(models, |model| &model.validation)? as _,
        column(models, |model| name_of(model.status())) as _,
        &column(models, |model| model.encoded.format_version),
        column(models, |model| &model.encoded.checksum[..]) as _,
        column(models, |model| &model.encoded.payload[..]) as _,
        json_column(models, |model| &model.record)? as _,
        column(models, |model| model.packed_record.as_deref()) as _,
    );
    // The rows take rising ids, and `RETURNING` promises no order.
    let mut ids = ids.fetch_all(write.under_revision().await?).await?;
    ids.sort_unstable();
    Ok(ids)
}

fn column<'a, T>(models: &[&'a NewModel], value: impl Fn(&'a NewModel) -> T) -> Vec<T> {
    models.iter().copied().map(value).collect()
}

fn json_column<T: StoredFormat>(
    models: &[&NewModel],
    value: impl Fn(&NewModel) -> &Option<T>,
) -> Result<Vec<Option<Value>>> {
    models.iter().map(|model| value(model).as_ref().map(to_json).transpose()).collect()
}
