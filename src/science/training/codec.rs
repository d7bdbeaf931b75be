//! The stored form of a model: postcard bytes, with a format version and a SHA-256 checksum.
//!
//! The bytes follow the fields of the model types in order. Any change to those fields, or to what
//! the pooled encoder emits, needs a new version, and a decoder here for each earlier one.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::{LocalModel, Model, TrainingRecord};
use crate::{
    domain::{Feature, ProbabilityFloor},
    methods::{
        Method, TrainingRange,
        pooled::{BlendEncoder, Pooled, Truths},
    },
};

/// Version 2 follows a shared model with its temporal model. Version 3 follows any model with its
/// training range. A local model without one is still written in version 1.
/// Version 4, which only a blend's shared models have, follows that with their inputs.
/// Version 5, which only models that learnt from an instrument have, follows the model and its
/// temporal model with [`SharedParts`], and a local model with its optional range and its instrument.
const FORMAT_VERSION: i16 = 5;

/// The training range, a blend's inputs, the stations' truths, and whether the encoder reads sunlight.
type SharedParts = (TrainingRange, Option<BlendEncoder>, Truths, bool);

#[derive(Debug)]
pub struct EncodedModel {
    pub format_version: i16,
    pub checksum: Vec<u8>,
    pub payload: Vec<u8>,
    /// For a shared model before version 3, whose hours of the day are inferred from it.
    pub record: Option<TrainingRecord>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, thiserror::Error)]
pub enum ModelError {
    #[error(
        "has format version {0}, and this release reads up to {FORMAT_VERSION}; upgrade oktacast"
    )]
    NewerFormat(i16),
    #[error("is damaged: its checksum does not match; retire it and train again")]
    Checksum,
    #[error("is damaged: its content cannot be decoded; retire it and train again")]
    Undecodable,
}

#[derive(Serialize, Deserialize)]
struct StoredLocal<'a> {
    features: Vec<Feature>,
    ensemble_size: u16,
    days: u32,
    fitted: &'a [u8],
}

impl EncodedModel {
    pub fn new(method: Method, model: &Model) -> postcard::Result<Self> {
        let payload = match model {
            Model::Local(LocalModel { features, ensemble_size, days, fitted, .. }) => {
                let (features, fitted) = (features.clone(), &fitted.encode()?);
                let stored =
                    StoredLocal { features, ensemble_size: *ensemble_size, days: *days, fitted };
                postcard::to_stdvec(&(method, stored))
            }
            Model::Pooled(pooled) => postcard::to_stdvec(&(method, pooled, &pooled.temporal)),
            Model::Auto(pooled, weights) => {
                postcard::to_stdvec(&(method, pooled, weights, &pooled.temporal))
            }
        }?;
        let (payload, format_version) = with_later_parts(model, payload)?;
        Ok(Self {
            record: None,
            format_version,
            checksum: Sha256::digest(&payload).to_vec(),
            payload,
        })
    }

    /// In the form that a [`super::ModelLibrary`] holds.
    pub fn decode_shared(&self) -> Result<Arc<Model>, ModelError> {
        self.decode().map(Arc::new)
    }

    pub fn decode(&self) -> Result<Model, ModelError> {
        if self.format_version > FORMAT_VERSION {
            Err(ModelError::NewerFormat(self.format_version))
        } else if Sha256::digest(&self.payload)[..] != self.checksum[..] {
            Err(ModelError::Checksum)
        } else {
            decode(self).map_err(|_| ModelError::Undecodable)
        }
    }
}

/// Each model gets the earliest version that holds it.
fn with_later_parts(model: &Model, payload: Vec<u8>) -> postcard::Result<(Vec<u8>, i16)> {
    Ok(match model {
        Model::Local(LocalModel { instrument: Some(kind), range, .. }) => {
            (postcard::to_extend(&(range, kind), payload)?, 5)
        }
        Model::Local(LocalModel { range: Some(range), .. }) => {
            (postcard::to_extend(range, payload)?, 3)
        }
        Model::Local(_) => (payload, 1),
        Model::Pooled(pooled) | Model::Auto(pooled, _) => {
            let (range, encoder, truths) = (&pooled.range, pooled.encoder(), &pooled.truths);
            match &encoder.blend {
                blend if encoder.reads_sunlight || *truths != Truths::default() => (
                    postcard::to_extend(&(range, blend, truths, encoder.reads_sunlight), payload)?,
                    5,
                ),
                Some(blend) => (postcard::to_extend(&(range, blend), payload)?, 4),
                None => (postcard::to_extend(range, payload)?, 3),
            }
        }
    })
}

fn decode(
    EncodedModel { format_version: version, payload, record, .. }: &EncodedModel,
) -> postcard::Result<Model> {
    let range =
        |rest| (*version > 2).then(|| postcard::from_bytes::<TrainingRange>(rest)).transpose();
    let completed = |mut pooled: Pooled, mut rest| {
        if *version > 1 {
            (pooled.temporal, rest) = postcard::take_from_bytes(rest)?;
        }
        let inferred = || Some(TrainingRange::of_hours(record.as_ref()?.tally.hours_of_day()));
        pooled.range = range(rest)?.or_else(inferred).unwrap_or_default();
        if *version == 4 {
            let (_, blend): (TrainingRange, _) = postcard::from_bytes(rest)?;
            pooled.set_blend(blend);
        } else if *version == 5 {
            let (_, blend, truths, reads_sunlight): SharedParts = postcard::from_bytes(rest)?;
            blend.into_iter().for_each(|blend| pooled.set_blend(blend));
            pooled.set_truths(truths, reads_sunlight);
        }
        Ok(pooled)
    };
    let (method, rest) = postcard::take_from_bytes(payload)?;
    match method {
        Method::Raw => Err(postcard::Error::DeserializeBadEnum),
        Method::Pooled => postcard::take_from_bytes(rest)
            .and_then(|(pooled, rest)| completed(pooled, rest))
            .map(Model::Pooled),
        Method::Auto => {
            let ((pooled, weights), rest) = postcard::take_from_bytes(rest)?;
            Ok(Model::Auto(completed(pooled, rest)?, weights))
        }
        Method::Local(method) => {
            let (StoredLocal { features, ensemble_size, days, fitted }, rest) =
                postcard::take_from_bytes(rest)?;
            let fitted = (method.family().decode)(fitted)?;
            let (range, instrument) = match version {
                5 => postcard::from_bytes(rest).map(|(range, kind)| (range, Some(kind)))?,
                _ => (range(rest)?.map(Box::new), None),
            };
            Ok(Model::Local(LocalModel {
                method,
                features,
                ensemble_size,
                days,
                floor: ProbabilityFloor::for_days(days),
                fitted,
                range,
                instrument,
            }))
        }
    }
}
