use std::{fmt, io};

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

pub const MAX_LISTED_FAULTS: usize = 20;

/// One thing wrong with the input: where it is, what it is, and how to fix it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Fault {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub file: Option<String>,
    /// The line of a text file, or else the position of the JSON object, Parquet row, GRIB
    /// message or NetCDF field. All count from 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub row: Option<u32>,
    /// The column, JSON field or parameter.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub field: Option<String>,
    pub cause: String,
    #[serde(rename = "mend")]
    pub hint: String,
}

impl Fault {
    pub fn new(cause: impl Into<String>, hint: impl Into<String>) -> Box<Self> {
        Box::new(Self {
            file: None,
            row: None,
            field: None,
            cause: cause.into(),
            hint: hint.into(),
        })
    }

    pub fn of_sensor_scale(cause: &str) -> Box<Self> {
        Self::new(cause, "give the readings under a clear and under an overcast sky")
            .in_field("clear_at")
    }

    pub fn in_field(mut self: Box<Self>, field: &str) -> Box<Self> {
        self.field.get_or_insert_with(|| excerpt(field));
        self
    }

    pub fn in_row(mut self: Box<Self>, row: u32) -> Box<Self> {
        self.row.get_or_insert(row);
        self
    }
}

impl std::error::Error for Fault {}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let location = [
            self.file.clone(),
            self.row.map(|row| format!("row {row}")),
            self.field.as_ref().map(|field| format!("field `{field}`")),
        ];
        let location: Vec<String> = location.into_iter().flatten().collect();
        if !location.is_empty() {
            write!(f, "{}: ", location.join(", "))?;
        }
        write!(f, "{}; {}", self.cause, self.hint)
    }
}

/// A user's text made fit for a message: short, and free of control characters.
pub fn excerpt(text: &str) -> String {
    quoted(text, 60)
}

/// Like [`excerpt`], for what a provider has to say.
pub fn quotation(text: &str) -> String {
    quoted(text.trim(), 300)
}

fn quoted(text: &str, longest: usize) -> String {
    let shown = text.chars().take(longest).map(|c| if c.is_control() { '\u{fffd}' } else { c });
    shown.chain(text.chars().nth(longest).map(|_| '…')).collect()
}

/// The first faults of an input that was not accepted. There is at least one.
#[derive(Debug, thiserror::Error)]
pub struct Refusal(pub Vec<Fault>);

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let lines: Vec<String> = self.0.iter().map(Fault::to_string).collect();
        f.write_str(&lines.join("\n"))
    }
}

#[derive(Debug, thiserror::Error)]
pub enum ReadError {
    #[error(transparent)]
    Refused(Refusal),
    #[error("{0}")]
    TooLarge(Box<Fault>),
    /// Not the input's fault: the disk or the sink failed.
    #[error(transparent)]
    Failed(#[from] anyhow::Error),
}

impl ReadError {
    /// A sink may refuse the input too.
    pub(crate) fn of_sink(error: anyhow::Error) -> Self {
        error.downcast().unwrap_or_else(Self::Failed)
    }
}

impl From<Box<Fault>> for ReadError {
    fn from(fault: Box<Fault>) -> Self {
        Self::Refused(Refusal(vec![*fault]))
    }
}

/// A stated limit was passed. It travels through `Read` as an `io::Error`.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct OverLimit(pub String);

impl From<OverLimit> for ReadError {
    fn from(limit: OverLimit) -> Self {
        Self::TooLarge(Fault::new(limit.0, "check the file, or send it in smaller parts"))
    }
}

impl From<io::Error> for ReadError {
    fn from(error: io::Error) -> Self {
        match error.downcast::<OverLimit>() {
            Ok(limit) => limit.into(),
            Err(error)
                if error.raw_os_error().is_some() || error.kind() == io::ErrorKind::OutOfMemory =>
            {
                Self::Failed(error.into())
            }
            Err(error) => Fault::new(
                format!("the file is damaged or cut short ({error})"),
                "download or export it again",
            )
            .into(),
        }
    }
}
