//! A source's pairs, station by station, as of one moment.

use sqlx::{Postgres, Transaction};

use super::{Result, Store, history, parsed};
use crate::{
    domain::{Forecast, SkyReport, StationId, Window},
    formats::export::{ExportFormat, Layout},
};

pub struct Export {
    transaction: Transaction<'static, Postgres>,
    source: i32,
    stations: std::vec::IntoIter<(i32, String)>,
    layout: Layout,
}

impl Store {
    pub async fn export(&self, source: i32) -> Result<Export> {
        let mut transaction =
            self.pool.begin_with("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY").await?;
        // The reader sets the pace, and this transaction holds no lock that anyone waits for.
        sqlx::raw_sql("SET LOCAL idle_in_transaction_session_timeout = '10min'")
            .execute(&mut *transaction)
            .await?;
        let stations = sqlx::query!(
            "SELECT key, id FROM stations JOIN coverage ON station = key WHERE source = $1 ORDER BY id",
            source
        );
        let stations = stations.map(|row| (row.key, row.id)).fetch_all(&mut *transaction).await?;
        let columns = sqlx::query!(
            "SELECT max(length(members)) / 4 AS members, name AS predictor
             FROM forecasts LEFT JOIN LATERAL jsonb_object_keys(predictors) AS name ON true
             WHERE source = $1 GROUP BY name ORDER BY name",
            source,
        )
        .fetch_all(&mut *transaction)
        .await?;
        let members = columns.iter().filter_map(|row| row.members).max().unwrap_or(0) as usize;
        let layout = Layout {
            members,
            predictors: columns.into_iter().filter_map(|row| row.predictor).collect(),
        };
        Ok(Export { transaction, source, stations: stations.into_iter(), layout })
    }
}

impl Export {
    /// The next station's forecasts, each with its observation if there is one.
    async fn next(&mut self) -> Result<Option<(StationId, Vec<(Forecast, Option<SkyReport>)>)>> {
        let Some((key, id)) = self.stations.next() else { return Ok(None) };
        let observed = history::observations(&mut *self.transaction, &[(key, Window::all_time())])
            .await?
            .concat();
        let mut pairs = Vec::new();
        history::for_each_forecast(
            &mut *self.transaction,
            (self.source, key),
            Window::all_time(),
            Window::all_time().start,
            |forecast| {
                let found =
                    observed.binary_search_by_key(&forecast.valid_time(), |seen| seen.valid_time);
                pairs.push((forecast, found.ok().map(|index| observed[index].report)));
            },
        )
        .await?;
        Ok(Some((parsed(&id)?, pairs)))
    }

    /// Writes everything out. It blocks, so it is for a thread outside the async runtime.
    pub fn write_to(
        mut self,
        format: ExportFormat,
        out: impl std::io::Write + Send,
    ) -> anyhow::Result<()> {
        let runtime = tokio::runtime::Handle::current();
        let mut writer = format.writer(self.layout.clone(), out)?;
        while let Some((station, pairs)) = runtime.block_on(self.next())? {
            pairs
                .iter()
                .try_for_each(|(forecast, report)| writer.write(&station, forecast, *report))?;
        }
        writer.finish()
    }
}
