//! Reading observations.

use chrono::TimeDelta;
use oktacast_science::{
    domain::{Observation, OktaKind, OktaKinds, Position, SkyReport, StationId, Time, Window},
    instruments::{Instrument, Measurement, Truth},
};
use sqlx::{PgExecutor, PgPool};

use super::{
    Result, SourceKey, StationKey, corrupt, parsed,
    truths::{kind_named, kind_range},
};

/// A report, an instrument's hourly mean, or both.
#[derive(Clone, Copy)]
pub struct StoredObservation {
    pub valid_time: Time,
    pub kind: OktaKind,
    pub report: Option<SkyReport>,
    pub value: Option<f64>,
}

impl StoredObservation {
    /// `None` for sunlight, whose classes come from the whole record, and for a reading without a scale.
    pub fn observation(self, truth: &Truth) -> Option<Observation> {
        let Self { valid_time, kind, report, value } = self;
        let report = truth.report(report, value.filter(|_| kind == OktaKind::Sensor))?;
        Some(Observation { valid_time, report, kind })
    }

    pub fn measurement(self) -> Option<Measurement> {
        Some(Measurement { time: self.valid_time, kind: self.kind, value: self.value? })
    }
}

/// When a station's observations are made.
pub struct ObservationTimes {
    pub span: (Time, Time),
    /// The usual times of day of its latest ones, as `HH:MM` in UTC.
    pub times: Vec<String>,
}

/// For each station, the rows in its window whose kinds lie between the two names, in time order.
pub(super) async fn stored(
    executor: impl PgExecutor<'_>,
    wanted: &[(StationKey, [&str; 2], Window)],
) -> Result<Vec<Vec<StoredObservation>>> {
    let stations = Vec::from_iter(wanted.iter().map(|(station, ..)| *station));
    let (firsts, lasts): (Vec<&str>, Vec<&str>) =
        wanted.iter().map(|(_, [first, last], _)| (first, last)).unzip();
    let (starts, ends): (Vec<Time>, Vec<Time>) =
        wanted.iter().map(|(.., window)| (window.start, window.end)).unzip();
    // Decoding a row costs more than using it, so each holds all of a station's.
    // The inner ORDER BY keeps the planner to one index scan a station, whatever its statistics say.
    // The subqueries hide the arrays' length, so that one plan serves all executions.
    let rows = sqlx::query!(
        r#"SELECT position AS "position!", times AS "times!", oktas AS "oktas!: Vec<Option<i16>>", kinds AS "kinds!",
                  means AS "means!: Vec<Option<f64>>"
           FROM unnest((SELECT $1::integer[]), (SELECT $2::timestamptz[]), (SELECT $3::timestamptz[]),
                       (SELECT $4::text[]::okta_kind[]), (SELECT $5::text[]::okta_kind[]))
               WITH ORDINALITY AS wanted (key, since, until, first_kind, last_kind, position), LATERAL (
               SELECT array_agg(valid_time) AS times, array_agg(okta) AS oktas, array_agg(kind::text) AS kinds,
                      array_agg(value) AS means
               FROM (
                   SELECT valid_time, okta, kind, value FROM observations
                   WHERE station = key AND valid_time >= since AND valid_time < until AND kind BETWEEN first_kind AND last_kind
                   ORDER BY valid_time, kind
               ) AS ordered
           ) AS found
           WHERE times IS NOT NULL"#,
        &stations as _,
        &starts,
        &ends,
        &firsts as &[&str],
        &lasts as &[&str],
    );
    let mut found = vec![Vec::new(); wanted.len()];
    for row in rows.fetch_all(executor).await? {
        let own = &mut found[row.position as usize - 1];
        for (at, valid_time) in row.times.into_iter().enumerate() {
            let report = row.oktas[at]
                .map(|code| SkyReport::try_from(code as u8))
                .transpose()
                .map_err(corrupt)?;
            own.push(StoredObservation {
                valid_time,
                kind: kind_named(&row.kinds[at])?,
                report,
                value: row.means[at],
            });
        }
    }
    Ok(found)
}

/// One instrument's hourly means in a window.
pub(super) async fn measurements(
    executor: impl PgExecutor<'_>,
    station: StationKey,
    kind: OktaKind,
    window: Window,
) -> Result<Vec<Measurement>> {
    let rows = stored(executor, &[(station, [kind.name(); 2], window)]).await?;
    Ok(rows.into_iter().flatten().filter_map(StoredObservation::measurement).collect())
}

#[derive(Clone, Debug)]
pub struct Observations {
    pub(super) pool: PgPool,
}

impl Observations {
    /// For each station and window, the observations that count, in time order. Those of sunlight
    /// come from [`Self::instrument`].
    pub(crate) async fn within(
        &self,
        wanted: &[(StationKey, Truth, Window)],
    ) -> Result<Vec<Vec<Observation>>> {
        let ranges = wanted.iter().map(|(key, truth, window)| (*key, kind_range(truth), *window));
        let found = stored(&self.pool, &Vec::from_iter(ranges)).await?;
        let selected = found.into_iter().zip(wanted).map(|(rows, (_, truth, _))| {
            truth.select(rows.into_iter().filter_map(|row| row.observation(truth)).collect())
        });
        Ok(selected.collect())
    }

    pub async fn measurements(
        &self,
        station: StationKey,
        kind: OktaKind,
        window: Window,
    ) -> Result<Vec<Measurement>> {
        measurements(&self.pool, station, kind, window).await
    }

    pub(crate) async fn instrument(
        &self,
        station: StationKey,
        truth: Truth,
        position: Option<Position>,
    ) -> Result<Instrument> {
        let mut sunlight = Vec::new();
        if truth.kind() == OktaKind::Sunlight {
            sunlight = self.measurements(station, truth.kind(), Window::all_time()).await?;
        }
        Ok(truth.instrument(sunlight, position))
    }

    /// What a station is calibrated on, and its observations of that kind in a window.
    pub async fn of_truth(
        &self,
        station: StationKey,
        truth: Truth,
        position: Option<Position>,
        window: Window,
    ) -> Result<(Instrument, Vec<Observation>)> {
        let instrument = self.instrument(station, truth, position).await?;
        let observations = self.of_instrument(station, truth, &instrument, window).await?;
        Ok((instrument, observations))
    }

    pub(crate) async fn of_instrument(
        &self,
        station: StationKey,
        truth: Truth,
        instrument: &Instrument,
        window: Window,
    ) -> Result<Vec<Observation>> {
        Ok(match instrument.sunlight() {
            Some(record) => record.observations(window),
            None => self.within(&[(station, truth, window)]).await?.concat(),
        })
    }

    /// The time of the newest weather report, as opposed to an instrument's value.
    pub(crate) async fn newest_report(&self, station: StationKey) -> Result<Option<Time>> {
        sqlx::query_scalar!(
            "SELECT valid_time FROM observations WHERE station = $1 AND kind <= 'metar' ORDER BY valid_time DESC LIMIT 1",
            station as _
        )
        .fetch_optional(&self.pool)
        .await
    }

    /// The truths of all stations where the source has forecasts, which its shared models learn from.
    pub(crate) async fn kinds_of_source(&self, source: SourceKey) -> Result<OktaKinds> {
        let kinds = sqlx::query_scalar!(
            r#"SELECT DISTINCT kind::text AS "kind!" FROM truth_kinds JOIN coverage USING (station) WHERE source = $1"#,
            source as _
        );
        kinds.fetch_all(&self.pool).await?.iter().map(|name| kind_named(name)).collect()
    }

    /// The stations whose last observation is older than `silence` before their latest run, each with
    /// its time. The most recent come first.
    pub(crate) async fn stopped(
        &self,
        source: SourceKey,
        station: Option<StationKey>,
        silence: TimeDelta,
        now: Time,
    ) -> Result<Vec<(StationId, Time)>> {
        let rows = sqlx::query!(
            r#"SELECT id, valid_time FROM coverage c JOIN stations ON key = c.station, LATERAL (
                   SELECT valid_time FROM observations WHERE station = key AND valid_time <= $4
                       AND kind = ANY (ARRAY(SELECT kind FROM truth_kinds WHERE station = key))
                   ORDER BY valid_time DESC LIMIT 1
               ) AS latest
               WHERE source = $1 AND coalesce(key = $2, true) AND valid_time < least(last_run, $4) - make_interval(secs => $3)
               ORDER BY valid_time DESC, id"#,
            source as _,
            station as _,
            silence.as_seconds_f64(),
            now,
        )
        .fetch_all(&self.pool).await?;
        rows.into_iter().map(|row| Ok((parsed(&row.id)?, row.valid_time))).collect()
    }

    /// The keys of the stations that have observations, and no forecast of the source.
    pub(crate) async fn stations_without_forecasts(
        &self,
        source: SourceKey,
    ) -> Result<Vec<StationKey>> {
        sqlx::query!(
            "SELECT key FROM stations WHERE NOT EXISTS (SELECT FROM coverage WHERE source = $1 AND station = key)
                 AND (SELECT max(valid_time) FROM observations WHERE station = key) IS NOT NULL ORDER BY key", source as _).map(|row| StationKey(row.key))
        .fetch_all(&self.pool)
        .await
    }

    pub(crate) async fn usual_times(
        &self,
        station: StationKey,
    ) -> Result<Option<ObservationTimes>> {
        let row = sqlx::query!(
            r#"SELECT min(valid_time) AS first, max(valid_time) AS last, ARRAY(
                   SELECT to_char(valid_time AT TIME ZONE 'UTC', 'HH24:MI') FROM (
                       SELECT valid_time FROM observations
                       WHERE station = $1 AND kind = ANY (ARRAY(SELECT kind FROM truth_kinds WHERE station = $1))
                       ORDER BY valid_time DESC LIMIT 500
                   ) AS latest GROUP BY 1 ORDER BY count(*) DESC, 1 LIMIT 24
               ) AS "times!" FROM observations
               WHERE station = $1 AND kind = ANY (ARRAY(SELECT kind FROM truth_kinds WHERE station = $1))"#,
            station as _
        );
        let mut row = row.fetch_one(&self.pool).await?;
        row.times.sort();
        Ok(row.first.zip(row.last).map(|span| ObservationTimes { span, times: row.times }))
    }
}
