//! Checked identifiers.

use std::{fmt, str::FromStr, sync::Arc};

use serde::{Deserialize, Serialize};
use unicode_normalization::UnicodeNormalization;

const MAX_CHARACTERS: usize = 64;

/// A station's identifier. It is text: `07015` and `7015` are two stations.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct StationId(Arc<str>);

impl FromStr for StationId {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim();
        if text.is_empty()
            || (!text.is_ascii() || text.len() > MAX_CHARACTERS)
                && text.nfc().count() > MAX_CHARACTERS
        {
            Err(format!("a station id has 1 to {MAX_CHARACTERS} characters"))
        } else if text.chars().any(char::is_control) {
            Err("a station id holds no control characters".into())
        } else if matches!(text, "." | "..") {
            Err("a station id cannot be `.` or `..`, which URLs reserve".into())
        } else if text.is_ascii() {
            Ok(Self(text.into()))
        } else {
            // macOS writes ü as two characters, which must not make a second station.
            Ok(Self(text.nfc().collect::<String>().into()))
        }
    }
}

impl StationId {
    /// How the ids of simulated stations start.
    pub const SIMULATED: &str = "SIM-";
}

/// The name of a forecast system.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct SourceId(Arc<str>);

impl Default for SourceId {
    fn default() -> Self {
        Self("default".into())
    }
}

impl SourceId {
    pub(crate) fn shared(&self) -> Arc<str> {
        self.0.clone()
    }

    /// "; did you mean …?" for another of `known` that differs from this only in case or punctuation.
    pub fn hint<'a>(&self, known: impl IntoIterator<Item = &'a Self>) -> String {
        let plain = |id: &Self| id.0.replace(['.', '_', '-'], "").to_ascii_lowercase();
        let near =
            known.into_iter().filter(|&other| other != self && plain(other) == plain(self)).min();
        near.map(|near| format!("; did you mean `{near}`?")).unwrap_or_default()
    }
}

impl FromStr for SourceId {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let well_formed = text.len() <= MAX_CHARACTERS
            && text.starts_with(|c: char| c.is_ascii_alphanumeric())
            && text.chars().all(|c| c.is_ascii_alphanumeric() || "._-".contains(c));
        if well_formed {
            Ok(Self(text.into()))
        } else {
            Err(format!(
                "a source name is a letter or digit, then letters, digits, `.`, `_` or `-`, \
                 {MAX_CHARACTERS} characters at most"
            ))
        }
    }
}

macro_rules! text_conversions {
    ($($name:ident),*) => {$(
        impl $name {
            pub fn as_str(&self) -> &str {
                &self.0
            }
        }

        impl TryFrom<String> for $name {
            type Error = String;

            fn try_from(text: String) -> Result<Self, String> {
                text.parse()
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(&self.0)
            }
        }
    )*};
}
text_conversions!(StationId, SourceId);
