use std::{fmt::Write as _, io::Write};

use oktacast_science::domain::{Forecast, OktaKind, SkyReport, StationId, rfc3339};

use super::{Layout, PairWriter};
use crate::spreadsheet;

pub struct CsvPairs<W: Write> {
    layout: Layout,
    out: csv::Writer<W>,
    cell: String,
}

impl<W: Write> CsvPairs<W> {
    pub fn new(layout: Layout, out: W) -> csv::Result<Self> {
        let mut out = csv::WriterBuilder::new().buffer_capacity(1 << 16).from_writer(out);
        out.write_record(
            Layout::KEY_COLUMNS
                .map(String::from)
                .into_iter()
                .chain(layout.value_columns())
                .chain(layout.has_kinds.then(|| "okta_kind".into())),
        )?;
        Ok(Self { layout, out, cell: String::new() })
    }
}

impl<W: Write + Send> PairWriter for CsvPairs<W> {
    fn write(
        &mut self,
        station: &StationId,
        forecast: &Forecast,
        seen: Option<(SkyReport, OktaKind)>,
    ) -> anyhow::Result<()> {
        self.out.write_field(spreadsheet::as_text(station.as_str()).as_bytes())?;
        self.out.write_field(rfc3339(forecast.init_time))?;
        self.out.write_field(forecast.lead.hours().to_string())?;
        self.out
            .write_field(seen.map(|(report, _)| report.code().to_string()).unwrap_or_default())?;
        for value in self.layout.values(forecast) {
            self.cell.clear();
            value.map_or(Ok(()), |value| write!(self.cell, "{value}"))?;
            self.out.write_field(&self.cell)?;
        }
        if self.layout.has_kinds {
            self.out.write_field(seen.map_or("", |(_, kind)| kind.name()))?;
        }
        Ok(self.out.write_record(None::<&[u8]>)?)
    }

    fn finish(mut self: Box<Self>) -> anyhow::Result<()> {
        Ok(self.out.flush()?)
    }
}
