//! The stored form of a model: postcard bytes, with a format version and a SHA-256 checksum.
//!
//! The bytes follow the fields of the model types in order. Any change to those fields, or to what
//! the pooled encoder emits, needs a new version, and a decoder here for each earlier one.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::{LocalModel, Model};
use crate::{
    domain::Feature,
    methods::{Method, pooled::Pooled},
};

/// Version 2 follows a shared model with its continuity. Local models are still written in version 1.
const FORMAT_VERSION: i16 = 2;

#[derive(Debug)]
pub struct EncodedModel {
    pub format_version: i16,
    pub checksum: Vec<u8>,
    pub payload: Vec<u8>,
}

#[derive(Debug, PartialEq, thiserror::Error)]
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
            Model::Pooled(pooled) => postcard::to_stdvec(&(method, pooled, &pooled.continuity)),
            Model::Auto(pooled, blend) => {
                postcard::to_stdvec(&(method, pooled, blend, &pooled.continuity))
            }
        }?;
        Ok(Self {
            format_version: if model.pooled().is_some() { FORMAT_VERSION } else { 1 },
            checksum: Sha256::digest(&payload).to_vec(),
            payload,
        })
    }

    /// In the form that a [`super::Library`] holds.
    pub fn decode_shared(&self) -> Result<Arc<Model>, Arc<str>> {
        self.decode().map(Arc::new).map_err(|error| error.to_string().into())
    }

    pub fn decode(&self) -> Result<Model, ModelError> {
        if self.format_version > FORMAT_VERSION {
            Err(ModelError::NewerFormat(self.format_version))
        } else if Sha256::digest(&self.payload)[..] != self.checksum[..] {
            Err(ModelError::Checksum)
        } else {
            decode(self.format_version, &self.payload).map_err(|_| ModelError::Undecodable)
        }
    }
}

fn decode(version: i16, payload: &[u8]) -> postcard::Result<Model> {
    let completed = |mut pooled: Pooled, rest| {
        pooled.continuity = if version > 1 { postcard::from_bytes(rest)? } else { None };
        Ok(pooled)
    };
    let (method, rest) = postcard::take_from_bytes(payload)?;
    match method {
        Method::Raw => Err(postcard::Error::DeserializeBadEnum),
        Method::Pooled => postcard::take_from_bytes(rest)
            .and_then(|(pooled, rest)| completed(pooled, rest))
            .map(Model::Pooled),
        Method::Auto => {
            let ((pooled, blend), rest) = postcard::take_from_bytes(rest)?;
            Ok(Model::Auto(completed(pooled, rest)?, blend))
        }
        Method::Local(method) => {
            let StoredLocal { features, ensemble_size, days, fitted } = postcard::from_bytes(rest)?;
            let fitted = (method.family().decode)(fitted)?;
            Ok(Model::Local(LocalModel { method, features, ensemble_size, days, fitted }))
        }
    }
}
