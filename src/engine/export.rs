//! Writing a source's tables to files, station by station, as of one moment.

use std::io::Write;

use futures_util::TryStreamExt;
use oktacast_formats::export::{Bundle, ExportFormat, ExportTable, Layout, TableWriter};

use oktacast_science::domain::{LeadTime, OktaKind, OktaKinds, Window};

use crate::store::{ExportTransaction, ExportedStation, Exports, Result, SourceKey};

pub struct Export {
    transaction: ExportTransaction,
    stations: Vec<ExportedStation>,
}

fn block_on<T>(read: impl Future<Output = Result<T>>) -> Result<T> {
    tokio::runtime::Handle::current().block_on(read)
}

impl Export {
    /// `window` holds the starts of the runs, and the times of the observations.
    pub async fn begin(exports: &Exports, source: SourceKey, window: Window) -> Result<Self> {
        let (transaction, stations) = exports.begin(source, window).await?;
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
            ExportTable::Updates => self.updates(out),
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
        let kinds = self.stations.iter().flat_map(|own| own.truth.held.iter()).collect();
        let mut writer = TableWriter::of_observations(out, kinds)?;
        for ExportedStation { key, station, truth, .. } in &self.stations {
            for row in block_on(self.transaction.observations(*key, self.transaction.window))? {
                let report = row.observation(truth).map(|seen| seen.report);
                writer.observation(
                    (&station.id, row.valid_time, row.kind),
                    report,
                    row.value,
                    kinds,
                )?;
            }
        }
        writer.finish()
    }

    fn pairs(&mut self, format: ExportFormat, out: impl Write + Send) -> anyhow::Result<()> {
        let stations = self.stations.iter().filter(|own| own.has_forecasts);
        let kinds: OktaKinds = stations.clone().flat_map(|own| own.truth.used().iter()).collect();
        let (members, predictors) = block_on(self.transaction.members_and_predictors())?;
        let has_kinds = kinds.has(OktaKind::Metar) || kinds.has(OktaKind::Sensor);
        let has_sunlight = kinds.has(OktaKind::Sunlight);
        let mut writer =
            format.writer(Layout { members, predictors, has_kinds, has_sunlight }, out)?;
        for ExportedStation { key, station, truth, .. } in stations {
            let runs = self.transaction.window;
            let valid = Window { end: runs.end + LeadTime::MAX.duration(), ..runs };
            let mut rows = block_on(self.transaction.observations(*key, valid))?;
            rows.retain(|row| truth.used().has(row.kind));
            for forecast in block_on(self.transaction.forecasts(*key))? {
                let row =
                    rows.get(rows.partition_point(|row| row.valid_time < forecast.valid_time()));
                let row = row.filter(|row| row.valid_time == forecast.valid_time());
                let seen =
                    row.and_then(|row| row.observation(truth)).map(|seen| (seen.report, seen.kind));
                let sunlight =
                    row.filter(|row| row.kind == OktaKind::Sunlight).and_then(|row| row.value);
                writer.write(&station.id, &forecast, seen, sunlight)?;
            }
        }
        writer.finish()
    }

    fn updates(&mut self, out: impl Write) -> anyhow::Result<()> {
        let mut writer = TableWriter::of_updates(out)?;
        for ExportedStation { key, station, .. } in
            self.stations.iter().filter(|own| own.has_forecasts)
        {
            let mut rows = self.transaction.updates(*key);
            while let Some(row) = block_on(rows.try_next())? {
                let times = [row.last_observation, row.as_of, row.issued_at];
                writer.update(
                    (&station.id, row.init_time, row.lead_hours),
                    (&row.method, row.model),
                    times,
                    &row.pmf,
                )?;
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
