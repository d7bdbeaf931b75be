//! Predictions as a file, and their columns in a table.

use std::io::Write;

use clap::ValueEnum;
use oktacast_science::{
    domain::{OKTAS, Station, StationId, Time},
    forecasting::{Note, Prediction, Quantiles},
};

use super::{
    ExportFormat,
    netcdf::StationSeries,
    table::{ColumnType, Table, Value, columns},
};
use crate::Fault;

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
pub enum PredictionFormat {
    Csv,
    Parquet,
    Netcdf,
}

/// What is known of a file before its predictions.
#[derive(Default)]
pub struct Product {
    pub source: String,
    /// The predictions have `p_range`.
    pub has_range: bool,
    /// If any station is calibrated on sunlight, the levels of its quantiles, rising.
    pub levels: Vec<f64>,
    /// In id order. Only NetCDF has their names and positions, and the credits.
    pub stations: Vec<Station>,
    pub credits: Vec<String>,
}

pub trait PredictionWriter: Send {
    fn write(&mut self, prediction: &Prediction) -> anyhow::Result<()>;

    fn finish(self: Box<Self>) -> anyhow::Result<()>;
}

impl PredictionFormat {
    pub fn extension(self) -> &'static str {
        ["csv", "parquet", "nc"][self as usize]
    }

    pub fn media_type(self) -> &'static str {
        ["text/csv; charset=utf-8", "application/vnd.apache.parquet", "application/x-netcdf"]
            [self as usize]
    }

    /// Whether it can hold these runs, which are in order, with these valid times.
    pub fn check<'a>(
        self,
        runs: impl Iterator<Item = &'a StationId>,
        times: impl Iterator<Item = Time>,
    ) -> Result<(), Box<Fault>> {
        if self == Self::Netcdf { super::netcdf::check(runs, times) } else { Ok(()) }
    }

    pub fn writer<'a>(
        self,
        product: Product,
        out: impl Write + Send + 'a,
    ) -> anyhow::Result<Box<dyn PredictionWriter + 'a>> {
        let format = match self {
            Self::Csv => ExportFormat::Csv,
            Self::Parquet => ExportFormat::Parquet,
            Self::Netcdf => return Ok(Box::new(StationSeries::new(product, out))),
        };
        let quantiles = product.levels.iter().map(|level| format!("sunlight_q{level}"));
        let sunlight =
            ["sunlight_clear_sky".into(), "sunlight_mean".into()].into_iter().chain(quantiles);
        let all = [
            columns(ColumnType::Text, ["station"]),
            columns(ColumnType::Time, ["init_time"]),
            columns(ColumnType::Int32, ["lead_hours"]),
            columns(ColumnType::Time, ["valid_time"]),
            columns(ColumnType::Double, (0..OKTAS).map(|okta| format!("p{okta}"))),
            columns(ColumnType::Int32, ["most_likely_okta", "q10", "q25", "q50", "q75", "q90"]),
            columns(ColumnType::Double, ["mean_cover", "p_clear", "p_overcast"]),
            columns(ColumnType::Text, ["method", "truth", "note_codes"]),
            columns(ColumnType::Boolean, ["calibrated"]),
            columns(ColumnType::Int64, ["model_id"]),
            columns(ColumnType::Time, ["last_observation"]),
            columns(ColumnType::Double, product.has_range.then_some("p_range")),
            columns(ColumnType::Double, sunlight.filter(|_| !product.levels.is_empty())),
        ];
        Ok(Box::new(PredictionTable { table: format.table(&all.concat(), out)?, product }))
    }
}

impl Product {
    /// The values that only some files have: `p_range`, then the clear-sky value, the mean and the
    /// quantiles of sunlight.
    pub(super) fn optional_values<'a>(
        &'a self,
        prediction: &'a Prediction,
    ) -> impl Iterator<Item = Option<f64>> + 'a {
        let (scale, pmf) = (prediction.sunlight.as_ref(), &prediction.pmf);
        let quantiles = self.levels.iter().map(move |&level| Some(scale?.quantile(pmf, level)));
        let summaries = [scale.map(|own| own.clear_sky()), scale.map(|own| own.mean(pmf))];
        let sunlight = summaries.into_iter().filter(|_| !self.levels.is_empty()).chain(quantiles);
        self.has_range.then_some(prediction.p_range).into_iter().chain(sunlight)
    }
}

/// The most likely okta, and the quantiles.
pub(super) fn oktas(prediction: &Prediction) -> [u8; 6] {
    let Quantiles { q10, q25, q50, q75, q90 } = prediction.quantiles;
    [prediction.most_likely_okta.get(), q10, q25, q50, q75, q90]
}

struct PredictionTable<'a> {
    product: Product,
    table: Box<dyn Table + 'a>,
}

impl PredictionWriter for PredictionTable<'_> {
    fn write(&mut self, own: &Prediction) -> anyhow::Result<()> {
        let (method, notes) = (own.method.to_string(), Note::codes(&own.notes).join(" "));
        let key = [
            Value::Text(own.station.as_str()),
            Value::Time(own.init_time),
            Value::Int32(own.lead_hours.hours().into()),
            Value::Time(own.valid_time),
        ];
        let always = key
            .into_iter()
            .chain(own.pmf.probabilities().map(Value::Double))
            .chain(oktas(own).map(|okta| Value::Int32(okta.into())))
            .chain([own.mean_cover, own.p_clear, own.p_overcast].map(Value::Double))
            .chain([&method, own.truth.name(), &notes].map(Value::Text))
            .chain([Value::Boolean(own.calibrated)]);
        let origin = [own.model_id.map(Value::Int64), own.last_observation.map(Value::Time)];
        let optional = self.product.optional_values(own).map(|value| value.map(Value::Double));
        self.table.row(&mut always.map(Some).chain(origin).chain(optional))
    }

    fn finish(self: Box<Self>) -> anyhow::Result<()> {
        self.table.finish()
    }
}
