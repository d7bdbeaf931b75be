//! The files that oktacast writes: a source's tables, and predictions.

mod csv;
mod netcdf;
mod pairs;
mod parquet;
mod predictions;
mod table;
mod tables;

use std::io::Write;

use clap::ValueEnum;
use serde::Deserialize;
use utoipa::ToSchema;

use self::table::{Column, Table};
pub use self::{
    pairs::{Layout, PairWriter},
    predictions::{PredictionFormat, PredictionWriter, Product},
    tables::{Bundle, ExportTable, TableWriter},
};

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, ToSchema, ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum ExportFormat {
    #[default]
    Csv,
    Parquet,
}

impl ExportFormat {
    fn table<'a>(
        self,
        columns: &[Column],
        out: impl Write + Send + 'a,
    ) -> anyhow::Result<Box<dyn Table + 'a>> {
        Ok(match self {
            Self::Csv => Box::new(csv::CsvTable::new(columns, out)?),
            Self::Parquet => Box::new(parquet::ParquetTable::new(columns, out)?),
        })
    }
}
