//! Reading a source's tables as of one moment.

use futures_util::stream::BoxStream;
use oktacast_science::{
    domain::{Forecast, OktaKind, Station, Time, Window},
    instruments::Truth,
};
use sqlx::{PgPool, Postgres, Transaction};

use super::{
    Result, SeriesKey, SourceKey, StationKey, forecasts,
    observations::{self, StoredObservation},
    parsed, truths,
};

pub struct ExportTransaction {
    transaction: Transaction<'static, Postgres>,
    source: SourceKey,
    /// Of the runs' starts, and of the observations' times.
    pub window: Window,
}

pub struct ExportedStation {
    pub key: StationKey,
    pub station: Station,
    pub has_forecasts: bool,
    pub truth: Truth,
}

pub struct IssuedRow {
    pub init_time: Time,
    pub lead_hours: i16,
    pub method: String,
    pub method_used: String,
    pub model: Option<i64>,
    pub issued_at: Time,
    pub in_hindsight: bool,
    pub pmf: Vec<f64>,
}

pub struct UpdateRow {
    pub init_time: Time,
    pub lead_hours: i16,
    pub method: String,
    pub model: Option<i64>,
    pub last_observation: Time,
    pub as_of: Time,
    pub issued_at: Time,
    pub pmf: Vec<f64>,
}

#[derive(Clone, Debug)]
pub struct Exports {
    pub(super) pool: PgPool,
}

impl Exports {
    /// It comes with all stations, in id order.
    pub async fn begin(
        &self,
        source: SourceKey,
        window: Window,
    ) -> Result<(ExportTransaction, Vec<ExportedStation>)> {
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
        let rows = rows.fetch_all(&mut *transaction).await?;
        let keys = Vec::from_iter(rows.iter().map(|row| StationKey(row.key)));
        let truths = truths::of_stations(&mut *transaction, &keys).await?;
        let stations = rows.into_iter().map(|row| {
            let (id, name, elevation) = (parsed(&row.id)?, row.name, row.elevation);
            let station =
                Station { id, name, latitude: row.latitude, longitude: row.longitude, elevation };
            Ok(ExportedStation {
                key: StationKey(row.key),
                station,
                has_forecasts: row.has_forecasts,
                truth: truths.get(&StationKey(row.key)).copied().unwrap_or_default(),
            })
        });
        Ok((ExportTransaction { transaction, source, window }, stations.collect::<Result<_>>()?))
    }
}

impl ExportTransaction {
    /// Those of every kind.
    pub async fn observations(
        &mut self,
        station: StationKey,
        window: Window,
    ) -> Result<Vec<StoredObservation>> {
        let [first, .., last] = OktaKind::ALL.map(OktaKind::name);
        let wanted = [(station, [first, last], window)];
        Ok(observations::stored(&mut *self.transaction, &wanted).await?.concat())
    }

    pub async fn forecasts(&mut self, station: StationKey) -> Result<Vec<Forecast>> {
        let (series, runs, mut forecasts) =
            (SeriesKey { source: self.source, station }, self.window, Vec::new());
        let keep = |forecast| forecasts.push(forecast);
        forecasts::for_each_forecast(&mut *self.transaction, series, runs, runs.start, keep)
            .await?;
        Ok(forecasts)
    }

    /// The most members of any forecast, and the names of all predictors.
    pub async fn members_and_predictors(&mut self) -> Result<(usize, Vec<String>)> {
        let columns = sqlx::query!(
            "SELECT max(length(members)) / 4 AS members, name AS predictor
             FROM forecasts LEFT JOIN LATERAL jsonb_object_keys(predictors) AS name ON true
             WHERE source = $1 AND init_time >= $2 AND init_time < $3 GROUP BY name ORDER BY name",
            self.source as _,
            self.window.start,
            self.window.end,
        );
        let columns = columns.fetch_all(&mut *self.transaction).await?;
        let members = columns.iter().filter_map(|row| row.members).max().unwrap_or(0);
        Ok((members as usize, columns.into_iter().filter_map(|row| row.predictor).collect()))
    }

    pub fn issued(&mut self, station: StationKey) -> BoxStream<'_, Result<IssuedRow>> {
        sqlx::query_as!(
            IssuedRow,
            "SELECT init_time, lead_hours, method, method_used, model, issued_at, in_hindsight, pmf
                 FROM issued_predictions WHERE source = $1 AND station = $2 AND init_time >= $3 AND init_time < $4
             ORDER BY init_time, lead_hours, method",
            self.source as _,
            station as _,
            self.window.start,
            self.window.end,
        )
        .fetch(&mut *self.transaction)
    }

    pub fn updates(&mut self, station: StationKey) -> BoxStream<'_, Result<UpdateRow>> {
        sqlx::query_as!(
            UpdateRow,
            "SELECT init_time, lead_hours, method, model, last_observation, as_of, issued_at, pmf
             FROM issued_updates WHERE source = $1 AND station = $2 AND init_time >= $3 AND init_time < $4
             ORDER BY init_time, lead_hours, method, last_observation",
            self.source as _,
            station as _,
            self.window.start,
            self.window.end,
        )
        .fetch(&mut *self.transaction)
    }
}
