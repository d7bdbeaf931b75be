//! What a report scores: a method, on the report's own source or on another.

use std::{fmt, str::FromStr};

use serde::{Deserialize, Serialize};

use crate::{domain::SourceId, methods::Method};

/// Written like `auto`, or like `raw@official`.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct ScoredMethod {
    pub method: Method,
    pub source: Option<SourceId>,
}

impl From<Method> for ScoredMethod {
    fn from(method: Method) -> Self {
        Self { method, source: None }
    }
}

impl FromStr for ScoredMethod {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (method, source) =
            text.split_once('@').map_or((text, None), |(method, source)| (method, Some(source)));
        Ok(Self { method: method.parse()?, source: source.map(str::parse).transpose()? })
    }
}

impl TryFrom<String> for ScoredMethod {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl fmt::Display for ScoredMethod {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.source {
            Some(source) => write!(f, "{}@{source}", self.method),
            None => self.method.fmt(f),
        }
    }
}

impl From<ScoredMethod> for String {
    fn from(scored: ScoredMethod) -> Self {
        scored.to_string()
    }
}
