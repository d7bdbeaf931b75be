//! Writing a source's tables to files, station by station, as of one moment.

use std::io::Write;

use futures_util::TryStreamExt;
use oktacast_formats::export::{Bundle, ExportFormat, ExportTable, Layout, TableWriter};

use crate::store::{ExportTransaction, ExportedStation, Exports, Result, SourceKey};

pub struct Export {
    transaction: ExportTransaction,
    stations: Vec<ExportedStation>,
}

fn block_on<T>(read: impl Future<Output = Result<T>>) -> Result<T> {
    tokio::runtime::Handle::current().block_on(read)
}

impl Export {
    pub async fn begin(exports: &Exports, source: SourceKey) -> Result<Self> {
        let (transaction, stations) = exports.begin(source).await?;
        Ok(Self { transaction, stations })
    }

    /// It blocks, so it is for a thread outside the async runtime. `format` is that of the pairs alone.
    pub fn write(
        &mut self,
        table: ExportTable,
        format: ExportFormat,
        out: &mut (dyn Write + Send),
    ) -> anyhow::Result<()> {
        match table {
            ExportTable::Pairs => self.pairs(format, out),
            ExportTable::Issued => self.issued(out),
            ExportTable::Observations => self.observations(out),
            ExportTable::Stations => {
                let mut writer = TableWriter::of_stations(out)?;
                self.stations.iter().try_for_each(|own| writer.station(&own.station))?;
                writer.finish()
            }
            ExportTable::All => {
                let mut bundle = Bundle::new(out);
                for part in ExportTable::PARTS {
                    self.write(part, ExportFormat::Csv, bundle.next_file(part)?)?;
                }
                bundle.finish()
            }
        }
    }

    fn observations(&mut self, out: impl Write) -> anyhow::Result<()> {
        let keys = Vec::from_iter(self.stations.iter().map(|own| own.key));
        let has_kinds = block_on(self.transaction.has_metar(&keys))?;
        let mut writer = TableWriter::of_observations(out, has_kinds)?;
        for ExportedStation { key, station, .. } in &self.stations {
            for seen in block_on(self.transaction.observations(*key))? {
                writer.observation(&station.id, &seen, has_kinds)?;
            }
        }
        writer.finish()
    }

    fn pairs(&mut self, format: ExportFormat, out: impl Write + Send) -> anyhow::Result<()> {
        let stations = self.stations.iter().filter(|own| own.has_forecasts);
        let keys = Vec::from_iter(stations.clone().map(|own| own.key));
        let (members, predictors) = block_on(self.transaction.members_and_predictors())?;
        let has_kinds = block_on(self.transaction.has_metar(&keys))?;
        let mut writer =
            format.writer(Layout { members, has_kinds, predictors, has_sunlight: false }, out)?;
        for ExportedStation { key, station, .. } in stations {
            let observed = block_on(self.transaction.observations(*key))?;
            for forecast in block_on(self.transaction.forecasts(*key))? {
                let found =
                    observed.binary_search_by_key(&forecast.valid_time(), |seen| seen.valid_time);
                let seen = found.ok().map(|index| (observed[index].report, observed[index].kind));
                writer.write(&station.id, &forecast, seen, None)?;
            }
        }
        writer.finish()
    }

    fn issued(&mut self, out: impl Write) -> anyhow::Result<()> {
        let mut writer = TableWriter::of_issued(out)?;
        for ExportedStation { key, station, .. } in
            self.stations.iter().filter(|own| own.has_forecasts)
        {
            let mut rows = self.transaction.issued(*key);
            while let Some(row) = block_on(rows.try_next())? {
                let key = (&station.id, row.init_time, row.lead_hours);
                let methods = [&row.method[..], &row.method_used];
                writer.issued(
                    key,
                    (methods, row.model),
                    (row.issued_at, row.in_hindsight),
                    &row.pmf,
                )?;
            }
        }
        writer.finish()
    }
}
