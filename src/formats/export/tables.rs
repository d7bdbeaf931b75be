//! What a source has besides its pairs, as CSV, and all of it as one zip file.

use std::io::Write;

use clap::ValueEnum;
use oktacast_science::domain::{OktaKind, OktaKinds, SkyReport, Station, StationId, Time, rfc3339};
use serde::Deserialize;
use utoipa::ToSchema;
use zip::{
    CompressionMethod, ZipWriter,
    write::{SimpleFileOptions, StreamWriter},
};

use super::ExportFormat;
use crate::{Fault, bytes::unpack::ISSUED_FILES, spreadsheet::as_text};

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
    /// The predictions that were issued again with later observations.
    Updates,
    /// Those five in one zip file.
    All,
}

impl ExportTable {
    /// In the order in which they import.
    pub const PARTS: [Self; 5] =
        [Self::Stations, Self::Observations, Self::Pairs, Self::Issued, Self::Updates];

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
            Self::Issued => ISSUED_FILES[0],
            Self::Updates => ISSUED_FILES[1],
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

    /// It has only the columns that the `kinds` need.
    pub fn of_observations(out: W, kinds: OktaKinds) -> csv::Result<Self> {
        let header = ["station", "valid_time", "okta", "okta_kind", "reading", "sunlight"];
        Self::with_header(out, &Vec::from_iter(needed_for(kinds, header)).join(","))
    }

    pub fn observation(
        &mut self,
        (station, time, kind): (&StationId, Time, OktaKind),
        report: Option<SkyReport>,
        value: Option<f64>,
        kinds: OktaKinds,
    ) -> csv::Result<()> {
        let value_of =
            |own| value.filter(|_| kind == own).map(|value| value.to_string()).unwrap_or_default();
        let cells = [
            as_text(station.as_str()).into(),
            rfc3339(time),
            report.map(|report| report.code().to_string()).unwrap_or_default(),
            kind.name().into(),
            value_of(OktaKind::Sensor),
            value_of(OktaKind::Sunlight),
        ];
        self.0.write_record(needed_for(kinds, cells))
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

    pub fn of_updates(out: W) -> csv::Result<Self> {
        let header = "station,init_time,lead_hours,method,model_id,last_observation,as_of,issued_at,\
                      p0,p1,p2,p3,p4,p5,p6,p7,p8";
        Self::with_header(out, header)
    }

    /// `times` are those of the last observation, up to which observations were read, and of the issue.
    pub fn update(
        &mut self,
        (station, run, lead_hours): (&StationId, Time, i16),
        (method, model): (&str, Option<i64>),
        times: [Time; 3],
        pmf: &[f64],
    ) -> csv::Result<()> {
        let key = (as_text(station.as_str()), rfc3339(run), lead_hours);
        self.0.serialize((key, method, model, times.map(rfc3339), pmf))
    }

    pub fn finish(mut self) -> anyhow::Result<()> {
        Ok(self.0.flush()?)
    }
}

fn needed_for<T>(kinds: OktaKinds, columns: [T; 6]) -> impl Iterator<Item = T> {
    let has_others = kinds.iter().any(|kind| kind != OktaKind::Total);
    let needed =
        [true, true, true, has_others, kinds.has(OktaKind::Sensor), kinds.has(OktaKind::Sunlight)];
    columns.into_iter().zip(needed).filter_map(|(column, is_needed)| is_needed.then_some(column))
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
