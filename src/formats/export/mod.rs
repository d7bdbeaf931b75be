//! Pairs written out in the columns that uploads use, so that an export imports again unchanged.

mod csv;
mod parquet;
mod tables;

use std::io::Write;

use clap::ValueEnum;
use serde::Deserialize;
use utoipa::ToSchema;

pub use self::tables::{Bundle, ExportTable, TableWriter};
use oktacast_science::domain::{Forecast, OktaKind, SkyReport, StationId};

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, ToSchema, ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum ExportFormat {
    #[default]
    Csv,
    Parquet,
}

/// The columns that vary from source to source.
#[derive(Clone, Debug, Default)]
pub struct Layout {
    pub members: usize,
    pub predictors: Vec<String>,
    /// Some observations are not total cloud cover, so a last column says which.
    pub has_kinds: bool,
}

pub trait PairWriter: Send {
    fn write(
        &mut self,
        station: &StationId,
        forecast: &Forecast,
        seen: Option<(SkyReport, OktaKind)>,
    ) -> anyhow::Result<()>;
    fn finish(self: Box<Self>) -> anyhow::Result<()>;
}

impl ExportFormat {
    pub fn writer<'a>(
        self,
        layout: Layout,
        out: impl Write + Send + 'a,
    ) -> anyhow::Result<Box<dyn PairWriter + 'a>> {
        Ok(match self {
            Self::Csv => Box::new(csv::CsvPairs::new(layout, out)?),
            Self::Parquet => Box::new(parquet::ParquetPairs::new(layout, out)?),
        })
    }
}

impl Layout {
    const KEY_COLUMNS: [&str; 4] = ["station", "init_time", "lead_hours", "okta"];

    fn value_columns(&self) -> impl Iterator<Item = String> {
        let members = (1..=self.members).map(|number| format!("ens_{number}"));
        let predictors = self.predictors.iter().map(|name| format!("x_{name}"));
        ["hres".into(), "ctrl".into()]
            .into_iter()
            .chain(members)
            .chain(["precip".into()])
            .chain(predictors)
    }

    fn values(&self, forecast: &Forecast) -> impl Iterator<Item = Option<f32>> {
        let slots = forecast.ensemble.member_slots();
        let members = (0..self.members)
            .map(|member| slots.get(member).copied().filter(|cover| !cover.is_nan()));
        let predictors = self.predictors.iter().map(|name| forecast.predictors.get(name));
        let runs = [forecast.ensemble.hres(), forecast.ensemble.ctrl()];
        runs.into_iter().chain(members).chain([forecast.precip]).chain(predictors)
    }
}
