use std::{borrow::Cow, collections::BTreeSet, mem::take};

use oktacast_science::domain::{Forecast, StationId, Time, rfc3339};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::option_usage::OptionUsage;
use crate::{
    Fault, MAX_LISTED_FAULTS, ReadError, ReadOptions, Refusal, RowLocation, fault::excerpt,
};

/// Fewer wet forecasts than this say nothing about a batch's unit.
const MIN_WET_FORECASTS: u64 = 10;
const MAX_CAPPED_WARNINGS: usize = 50;
const MAX_LISTED_SKIPS: usize = 1000;

/// How an input was read.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
pub struct Reading {
    /// The formats found, such as `table` or `grib2`.
    #[schema(value_type = BTreeSet<String>)]
    pub formats: BTreeSet<Cow<'static, str>>,
    /// Forecast, observation or station records read.
    pub rows: u64,
    /// Records that report an obscured sky.
    pub obscured: u64,
    /// Values just outside their range that were moved onto it.
    pub clamped: u64,
    /// Bad rows left out under `skip_bad_rows`.
    pub skipped: u64,
    /// The first 1,000 of them.
    pub skipped_rows: Vec<Fault>,
    pub warnings: Vec<String>,
    /// In a dry run: what each column was taken for.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub columns: Vec<ColumnReading>,
    /// In a dry run: the first records as they would be stored.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schema(value_type = Vec<Object>)]
    pub preview: Vec<serde_json::Value>,
    /// The summed precipitation of the forecasts that have some, and their number.
    #[serde(skip)]
    wet: (f64, u64),
    #[serde(skip)]
    pub(crate) files: Vec<Option<String>>,
    #[serde(skip)]
    pub(crate) option_usage: OptionUsage,
    /// A column that was taken for observations, and might as well hold forecasts.
    #[serde(skip)]
    pub guessed_observations: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct ColumnReading {
    pub column: String,
    pub read_as: String,
}

/// The fields of a [`Reading`] that no reply shows, and that its caller still needs.
#[derive(Serialize, Deserialize)]
pub struct Unpublished((f64, u64), Vec<Option<String>>, Option<String>);

impl Reading {
    pub(crate) fn take_unpublished(&mut self) -> Unpublished {
        Unpublished(self.wet, take(&mut self.files), self.guessed_observations.take())
    }

    pub(crate) fn with_unpublished(self, unpublished: Unpublished) -> Self {
        let Unpublished(wet, files, guessed_observations) = unpublished;
        Self { wet, files, guessed_observations, ..self }
    }

    /// The reading of one JSON body of flawless forecasts.
    pub fn of_json<'a>(forecasts: impl ExactSizeIterator<Item = &'a Forecast>) -> Self {
        let mut reading = Self {
            formats: ["json".into()].into(),
            rows: forecasts.len() as u64,
            files: vec![None],
            ..Self::default()
        };
        forecasts.for_each(|forecast| reading.count_precip(forecast));
        reading
    }

    pub(crate) fn count_precip(&mut self, forecast: &Forecast) {
        if let Some(precip) = forecast.precip.filter(|&mm| mm > 0.0) {
            self.wet = (self.wet.0 + f64::from(precip), self.wet.1 + 1);
        }
    }

    /// The mean precipitation of the forecasts that have some, if those are enough to judge by.
    pub fn wet_mean(&self) -> Option<f64> {
        let (sum, count) = self.wet;
        (count >= MIN_WET_FORECASTS).then(|| sum / count as f64)
    }

    pub fn warn(&mut self, warning: String) {
        if !self.warnings.contains(&warning) {
            self.warnings.push(warning);
        }
    }

    /// For warnings of which an input can draw any number.
    pub(crate) fn warn_capped(&mut self, warning: String) {
        let is_full = self.warnings.len() >= MAX_CAPPED_WARNINGS;
        self.warn(if is_full {
            "further warnings about single items are not shown".into()
        } else {
            warning
        });
    }

    pub(crate) fn describe_column(&mut self, column: &str, read_as: String) {
        let described = ColumnReading { column: excerpt(column), read_as };
        if self.columns.len() < 200 && !self.columns.contains(&described) {
            self.columns.push(described);
        }
    }

    /// The fault of two rows that share a key and differ. `what` names the key.
    pub(crate) fn conflict(&self, first: RowLocation, second: RowLocation, what: &str) -> Fault {
        let elsewhere = self
            .files
            .get(first.file as usize)
            .and_then(Option::as_ref)
            .filter(|_| first.file != second.file);
        let elsewhere = elsewhere.map(|name| format!(" (the first in {name})")).unwrap_or_default();
        let cause = format!(
            "rows {} and {}{elsewhere} give different values for {what}",
            first.row, second.row
        );
        *self.placed(Fault::new(cause, "keep one of them"), second)
    }

    /// The conflict of two forecasts of one run and `lead`, or without a lead of two observations.
    pub fn key_conflict(
        &self,
        [first, second]: [RowLocation; 2],
        station: &StationId,
        time: Time,
        lead: Option<u16>,
    ) -> Fault {
        let what = match lead {
            Some(lead) => {
                format!("the forecast at station `{station}`, run {}, lead {lead} h", rfc3339(time))
            }
            None => format!("the okta at station `{station}` at {}", rfc3339(time)),
        };
        self.conflict(first, second, &what)
    }

    /// Refuses the input for `conflicts`, or under `skip_bad_rows` lists them as skipped.
    pub fn settle(
        &mut self,
        mut conflicts: Vec<Fault>,
        options: &ReadOptions,
    ) -> Result<(), ReadError> {
        if !options.skip_bad_rows && !conflicts.is_empty() {
            conflicts.truncate(MAX_LISTED_FAULTS);
            return Err(ReadError::Refused(Refusal(conflicts)));
        }
        conflicts.into_iter().for_each(|fault| self.skip(fault));
        Ok(())
    }

    pub(crate) fn skip(&mut self, fault: Fault) {
        self.skipped += 1;
        if self.skipped_rows.len() < MAX_LISTED_SKIPS {
            self.skipped_rows.push(fault);
        }
    }

    pub fn placed(&self, fault: Box<Fault>, location: RowLocation) -> Box<Fault> {
        let mut fault = fault.in_row(location.row);
        fault.file = self.files.get(location.file as usize).cloned().flatten();
        fault
    }
}
