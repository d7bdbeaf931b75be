//! What a source has besides its pairs, as CSV, and all of it as one zip file.

use std::io::Write;

use clap::ValueEnum;
use oktacast_science::domain::{Observation, Station, StationId, Time, rfc3339};
use serde::Deserialize;
use utoipa::ToSchema;
use zip::{
    CompressionMethod, ZipWriter,
    write::{SimpleFileOptions, StreamWriter},
};

use super::ExportFormat;
use crate::{Fault, bytes::unpack::ISSUED_FILE, spreadsheet::as_text};

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, ToSchema, ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum ExportTable {
    /// The source's forecasts, each with its observation.
    #[default]
    Pairs,
    /// All stations, with names and positions.
    Stations,
    /// All observations, paired or not.
    Observations,
    /// What was issued for the source's forecasts.
    Issued,
    /// Those four in one zip file.
    All,
}

impl ExportTable {
    /// In the order in which they import.
    pub const PARTS: [Self; 4] = [Self::Stations, Self::Observations, Self::Pairs, Self::Issued];

    pub fn check_format(self, format: ExportFormat) -> Result<(), Box<Fault>> {
        let is_possible = self == Self::Pairs || format == ExportFormat::Csv;
        is_possible.then_some(()).ok_or_else(|| {
            Fault::new("only the pairs come as Parquet", "ask for CSV").in_field("format")
        })
    }

    pub fn file_name(self) -> &'static str {
        match self {
            Self::Pairs => "pairs.csv",
            Self::Stations => "stations.csv",
            Self::Observations => "observations.csv",
            Self::Issued => ISSUED_FILE,
            Self::All => "all.zip",
        }
    }
}

pub struct TableWriter<W: Write>(csv::Writer<W>);

impl<W: Write> TableWriter<W> {
    fn with_header(out: W, header: &str) -> csv::Result<Self> {
        let mut out = csv::WriterBuilder::new().has_headers(false).from_writer(out);
        out.write_record(header.split(',')).map(|()| Self(out))
    }

    pub fn of_stations(out: W) -> csv::Result<Self> {
        Self::with_header(out, "station,name,latitude,longitude,elevation")
    }

    pub fn station(&mut self, station: &Station) -> csv::Result<()> {
        let Station { id, name, latitude, longitude, elevation } = station;
        self.0.serialize((
            as_text(id.as_str()),
            name.as_deref().map(as_text),
            latitude,
            longitude,
            elevation,
        ))
    }

    pub fn of_observations(out: W, has_kinds: bool) -> csv::Result<Self> {
        Self::with_header(
            out,
            if has_kinds { "station,valid_time,okta,okta_kind" } else { "station,valid_time,okta" },
        )
    }

    pub fn observation(
        &mut self,
        station: &StationId,
        seen: &Observation,
        has_kinds: bool,
    ) -> csv::Result<()> {
        let row = (as_text(station.as_str()), rfc3339(seen.valid_time), seen.report);
        if has_kinds { self.0.serialize((row, seen.kind)) } else { self.0.serialize(row) }
    }

    pub fn of_issued(out: W) -> csv::Result<Self> {
        let header = "station,init_time,lead_hours,method,method_used,model_id,issued_at,in_hindsight,\
                      p0,p1,p2,p3,p4,p5,p6,p7,p8";
        Self::with_header(out, header)
    }

    /// `methods` are the one asked for and the one that answered.
    pub fn issued(
        &mut self,
        (station, run, lead_hours): (&StationId, Time, i16),
        (methods, model): ([&str; 2], Option<i64>),
        (issued_at, in_hindsight): (Time, bool),
        pmf: &[f64],
    ) -> csv::Result<()> {
        let key = (as_text(station.as_str()), rfc3339(run), lead_hours);
        self.0.serialize((key, methods, model, rfc3339(issued_at), in_hindsight, pmf))
    }

    pub fn finish(mut self) -> anyhow::Result<()> {
        Ok(self.0.flush()?)
    }
}

/// A zip file that is written from start to end.
pub struct Bundle<W: Write>(ZipWriter<StreamWriter<W>>);

impl<W: Write> Bundle<W> {
    pub fn new(out: W) -> Self {
        Self(ZipWriter::new_stream(out))
    }

    pub fn next_file(
        &mut self,
        table: ExportTable,
    ) -> anyhow::Result<&mut ZipWriter<StreamWriter<W>>> {
        let options = SimpleFileOptions::default().compression_method(CompressionMethod::Deflated);
        self.0
            .start_file(table.file_name(), options.compression_level(Some(1)).large_file(true))?;
        Ok(&mut self.0)
    }

    pub fn finish(self) -> anyhow::Result<()> {
        Ok(self.0.finish()?.into_inner().flush()?)
    }
}
