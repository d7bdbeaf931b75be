//! A source's tables, station by station, as of one moment.

use std::io::Write;

use futures_util::TryStreamExt;
use oktacast_formats::export::{Bundle, ExportFormat, ExportTable, Layout, TableWriter};
use oktacast_science::domain::{Observation, OktaKind, Station, Window};
use sqlx::{Postgres, Transaction};

use super::{Result, SeriesKey, SourceKey, StationKey, Store, history, okta_kinds, parsed};

pub struct Export {
    transaction: Transaction<'static, Postgres>,
    source: SourceKey,
    /// All, in id order, with whether the source has forecasts there.
    stations: Vec<(StationKey, Station, bool)>,
}

impl Store {
    pub async fn export(&self, source: SourceKey) -> Result<Export> {
        let mut transaction =
            self.pool.begin_with("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY").await?;
        // The reader sets the pace, and this transaction holds no lock that anyone waits for.
        sqlx::raw_sql("SET LOCAL idle_in_transaction_session_timeout = '10min'")
            .execute(&mut *transaction)
            .await?;
        let rows = sqlx::query!(
            r#"SELECT key, id, name, latitude, longitude, elevation, source IS NOT NULL AS "has_forecasts!"
               FROM stations LEFT JOIN coverage ON station = key AND source = $1 ORDER BY id"#,
            source as _
        );
        let stations = rows.fetch_all(&mut *transaction).await?.into_iter().map(|row| {
            let (id, name, elevation) = (parsed(&row.id)?, row.name, row.elevation);
            let station =
                Station { id, name, latitude: row.latitude, longitude: row.longitude, elevation };
            Ok((StationKey(row.key), station, row.has_forecasts))
        });
        Ok(Export { stations: stations.collect::<Result<_>>()?, transaction, source })
    }
}

async fn observations(
    transaction: &mut Transaction<'_, Postgres>,
    key: StationKey,
) -> Result<Vec<Observation>> {
    Ok(history::observations(&mut **transaction, &[(key, Window::all_time())]).await?.concat())
}

fn block_on<T>(read: impl Future<Output = Result<T>>) -> Result<T> {
    tokio::runtime::Handle::current().block_on(read)
}

impl Export {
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
            ExportTable::Stations => {
                let mut writer = TableWriter::of_stations(out)?;
                self.stations.iter().try_for_each(|(_, station, _)| writer.station(station))?;
                writer.finish()
            }
            ExportTable::Observations => {
                let has_kinds = self.has_metar(|_| true)?;
                let mut writer = TableWriter::of_observations(out, has_kinds)?;
                for (key, station, _) in &self.stations {
                    let all = block_on(observations(&mut self.transaction, *key))?;
                    all.iter()
                        .try_for_each(|seen| writer.observation(&station.id, seen, has_kinds))?;
                }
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

    /// Whether a station has any, among those that `counts` picks by whether they have forecasts.
    fn has_metar(&mut self, counts: fn(bool) -> bool) -> Result<bool> {
        let stations = self.stations.iter().filter(|(.., has_forecasts)| counts(*has_forecasts));
        let keys: Vec<StationKey> = stations.map(|(key, ..)| *key).collect();
        let kinds = block_on(okta_kinds::of_stations(&mut *self.transaction, &keys))?;
        Ok(kinds.values().any(|kinds| kinds.has(OktaKind::Metar)))
    }

    fn pairs(&mut self, format: ExportFormat, out: impl Write + Send) -> anyhow::Result<()> {
        let columns = sqlx::query!(
            "SELECT max(length(members)) / 4 AS members, name AS predictor
             FROM forecasts LEFT JOIN LATERAL jsonb_object_keys(predictors) AS name ON true
             WHERE source = $1 GROUP BY name ORDER BY name",
            self.source as _,
        );
        let columns = block_on(columns.fetch_all(&mut *self.transaction))?;
        let members = columns.iter().filter_map(|row| row.members).max().unwrap_or(0) as usize;
        let layout = Layout {
            members,
            has_kinds: self.has_metar(|has_forecasts| has_forecasts)?,
            predictors: columns.into_iter().filter_map(|row| row.predictor).collect(),
        };

        let (mut writer, all) = (format.writer(layout, out)?, Window::all_time());
        for (key, station, _) in self.stations.iter().filter(|(.., has_forecasts)| *has_forecasts) {
            let (observed, mut forecasts) =
                (block_on(observations(&mut self.transaction, *key))?, Vec::new());
            let keep = |forecast| forecasts.push(forecast);
            block_on(history::for_each_forecast(
                &mut *self.transaction,
                SeriesKey { source: self.source, station: *key },
                all,
                all.start,
                keep,
            ))?;
            for forecast in forecasts {
                let found =
                    observed.binary_search_by_key(&forecast.valid_time(), |seen| seen.valid_time);
                writer.write(
                    &station.id,
                    &forecast,
                    found.ok().map(|index| (observed[index].report, observed[index].kind)),
                )?;
            }
        }
        writer.finish()
    }

    fn issued(&mut self, out: impl Write) -> anyhow::Result<()> {
        let mut writer = TableWriter::of_issued(out)?;
        for (key, station, _) in self.stations.iter().filter(|(.., has_forecasts)| *has_forecasts) {
            let mut rows = sqlx::query!(
                "SELECT init_time, lead_hours, method, method_used, model, issued_at, in_hindsight, pmf
                 FROM issued_predictions WHERE source = $1 AND station = $2 ORDER BY init_time, lead_hours, method",
                self.source as _,
                key as _,
            )
            .fetch(&mut *self.transaction);
            while let Some(row) = block_on(rows.try_next())? {
                let (key, by) = (
                    (&station.id, row.init_time, row.lead_hours),
                    [&row.method[..], &row.method_used],
                );
                writer.issued(key, (by, row.model), (row.issued_at, row.in_hindsight), &row.pmf)?;
            }
        }
        writer.finish()
    }
}
