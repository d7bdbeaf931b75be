//! Which kinds of observation each station has, and which of them it is calibrated on.

use std::{collections::HashMap, convert::Infallible};

use oktacast_science::{
    domain::{OktaKind, Time, Window},
    instruments::{SensorScale, Truth, TruthSettings},
    training::TrainingReason,
};
use sqlx::PgExecutor;

use super::{
    ChangedRange, ModelOwner, Result, StationKey, Stations, Write, changes, corrupt, outdating,
};
use crate::providers::observer::Observer;

/// What a user can set for a station.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct StationSettings {
    pub truth: TruthSettings,
    pub time_zone: Option<String>,
}

/// A row of the view `station_truths`.
pub(super) struct TruthRow {
    pub truth: Option<String>,
    pub clear_at: Option<f64>,
    pub overcast_at: Option<f64>,
    pub train_from: Option<Time>,
    pub kinds: Option<Vec<String>>,
}

pub(super) fn kind_named(name: &str) -> Result<OktaKind> {
    name.parse().map_err(corrupt)
}

impl TruthRow {
    pub fn into_truth(self) -> Result<Truth> {
        let scale = self.clear_at.zip(self.overcast_at);
        let settings = TruthSettings {
            truth: self.truth.as_deref().map(kind_named).transpose()?,
            sensor_scale: scale
                .map(|(clear_at, overcast_at)| SensorScale { clear_at, overcast_at }),
            train_from: self.train_from,
        };
        let held = self.kinds.iter().flatten().map(|name| kind_named(name));
        Ok(Truth { settings, held: held.collect::<Result<_>>()? })
    }
}

/// The first and the last of the kinds in use, for `kind BETWEEN`.
pub(super) fn kind_range(truth: &Truth) -> [&'static str; 2] {
    [truth.kind(), truth.used().iter().last().unwrap_or(truth.kind())].map(OktaKind::name)
}

/// By key.
pub(super) async fn of_stations(
    executor: impl PgExecutor<'_>,
    keys: &[StationKey],
) -> Result<HashMap<StationKey, Truth>> {
    let rows = sqlx::query!(
        r#"SELECT station AS "station!", truth, clear_at, overcast_at, train_from, kinds
           FROM station_truths WHERE station = ANY ($1)"#,
        keys as _
    );
    let truths = rows.fetch_all(executor).await?.into_iter().map(|row| {
        let (clear_at, overcast_at, train_from) = (row.clear_at, row.overcast_at, row.train_from);
        let own =
            TruthRow { truth: row.truth, clear_at, overcast_at, train_from, kinds: row.kinds };
        Ok((StationKey(row.station), own.into_truth()?))
    });
    truths.collect()
}

/// Notes those of the `sent` kinds that are new to their station and were really stored.
pub(super) async fn add_kinds(write: &mut Write, sent: &[(StationKey, OktaKind)]) -> Result<()> {
    let (stations, kinds): (Vec<StationKey>, Vec<&str>) =
        sent.iter().map(|&(key, kind)| (key, kind.name())).unzip();
    if stations.is_empty() {
        return Ok(());
    }
    // The outer query does not see what is inserted.
    let with_another_truth = sqlx::query_scalar!(
        r#"WITH added AS (
               INSERT INTO okta_kinds SELECT unnoted.* FROM (
                   SELECT station, kind::okta_kind FROM unnest($1::integer[], $2::text[]) AS sent (station, kind)
                   EXCEPT SELECT * FROM okta_kinds WHERE station = ANY ($1)
               ) AS unnoted, LATERAL (
                   SELECT FROM observations WHERE station = unnoted.station AND kind = unnoted.kind
                   ORDER BY valid_time DESC LIMIT 1
               ) AS found RETURNING *
           )
           SELECT DISTINCT station AS "station!" FROM added LEFT JOIN station_settings USING (station)
           WHERE truth IS NULL AND kind < (
               SELECT min(kind) FROM okta_kinds WHERE station = added.station HAVING min(kind) > 'metar')"#,
        &stations as _,
        &kinds as &[&str],
    );
    let changed = with_another_truth.fetch_all(write.under_revision().await?).await?;
    retrain(write, &Vec::from_iter(changed.into_iter().map(StationKey))).await?;

    if sent.iter().any(|(_, kind)| kind.is_instrument()) {
        let awaiting_a_log = sqlx::query_scalar!(
            "SELECT station FROM places LEFT JOIN station_settings USING (station)
             WHERE station = ANY ($1) AND provider = $2 AND truth IS NULL",
            &stations as _,
            Observer::OWN,
        );
        for station in awaiting_a_log.fetch_all(write.connection()).await? {
            set_for_observer(write, StationKey(station), true).await?;
        }
    }
    Ok(())
}

/// Calibrates a followed place on its own instrument, once it has one, or else on weather reports.
pub(super) async fn set_for_observer(
    write: &mut Write,
    station: StationKey,
    is_own: bool,
) -> Result<()> {
    let truth = of_stations(write.under_revision().await?, &[station])
        .await?
        .remove(&station)
        .unwrap_or_default();
    let of_reports = truth.settings.truth.filter(|kind| !kind.is_instrument());
    set(write, station, |settings| {
        settings.truth = if is_own { truth.own_instrument() } else { of_reports }
    })
    .await
}

/// For stations whose position may have changed, since the clear-sky curve rests on it.
pub(super) async fn follow_positions(write: &mut Write, stations: &[StationKey]) -> Result<()> {
    if stations.is_empty() {
        return Ok(());
    }
    let mut truths = of_stations(write.connection(), stations).await?;
    truths.retain(|_, truth| truth.kind() == OktaKind::Sunlight);
    retrain(write, &Vec::from_iter(truths.into_keys())).await
}

/// Forgets the kinds of which these stations have no observation left.
pub(super) async fn forget_removed(write: &mut Write, stations: &[StationKey]) -> Result<()> {
    let with_another_truth = sqlx::query_scalar!(
        r#"WITH gone AS (
               DELETE FROM okta_kinds k WHERE station = ANY ($1) AND (
                   SELECT true FROM observations WHERE station = k.station AND kind = k.kind
                   ORDER BY valid_time DESC LIMIT 1
               ) IS NULL RETURNING *
           )
           SELECT DISTINCT station AS "station!" FROM gone JOIN truth_kinds USING (station, kind)
           WHERE kind < (SELECT max(kind) FROM okta_kinds WHERE station = gone.station AND kind > 'metar')"#,
        stations as _
    );
    let changed = with_another_truth.fetch_all(write.under_revision().await?).await?;
    retrain(write, &Vec::from_iter(changed.into_iter().map(StationKey))).await
}

/// Has all pairs of these stations looked at again, since any of their classes may have changed.
async fn retrain(write: &mut Write, stations: &[StationKey]) -> Result<()> {
    if stations.is_empty() {
        return Ok(());
    }
    let Window { start: first, end: last } = Window::all_time();
    let all = Vec::from_iter(stations.iter().map(|&station| ChangedRange { station, first, last }));
    outdating::mark(write, None, &all, TrainingReason::Corrected).await?;
    sqlx::query!(
        "UPDATE coverage SET changed_from = least(changed_from, first_valid) WHERE station = ANY ($1)",
        stations as _
    )
    .execute(write.under_revision().await?)
    .await?;
    let owners = stations.iter().copied().map(ModelOwner::Station).chain([ModelOwner::Shared]);
    changes::announce(write, &Vec::from_iter(owners)).await
}

pub(super) async fn set(
    write: &mut Write,
    station: StationKey,
    set: impl FnOnce(&mut TruthSettings),
) -> Result<()> {
    let accept = |settings: &mut StationSettings| {
        set(&mut settings.truth);
        Ok::<_, Infallible>(())
    };
    change(write, station, accept).await.map(drop)
}

/// Stores what `change` makes of a station's settings, unless it refuses.
async fn change<E>(
    write: &mut Write,
    station: StationKey,
    change: impl FnOnce(&mut StationSettings) -> Result<(), E>,
) -> Result<Result<(), E>> {
    let connection = write.under_revision().await?;
    let before =
        of_stations(&mut *connection, &[station]).await?.remove(&station).unwrap_or_default();
    let time_zone = sqlx::query_scalar!(
        "SELECT time_zone FROM station_settings WHERE station = $1",
        station as _
    );
    let time_zone = time_zone.fetch_optional(&mut *connection).await?.flatten();
    let stored = StationSettings { truth: before.settings, time_zone };
    let mut settings = stored.clone();
    if let Err(refusal) = change(&mut settings) {
        return Ok(Err(refusal));
    } else if settings == stored {
        return Ok(Ok(()));
    }
    let TruthSettings { truth, sensor_scale, train_from } = settings.truth;
    sqlx::query!(
        "INSERT INTO station_settings VALUES ($1, $2::text::okta_kind, $3, $4, $5, $6)
         ON CONFLICT (station) DO UPDATE SET (truth, clear_at, overcast_at, train_from, time_zone) =
             (excluded.truth, excluded.clear_at, excluded.overcast_at, excluded.train_from, excluded.time_zone)",
        station as _,
        truth.map(OktaKind::name),
        sensor_scale.map(|scale| scale.clear_at),
        sensor_scale.map(|scale| scale.overcast_at),
        train_from,
        settings.time_zone,
    )
    .execute(connection)
    .await?;
    if before.reads_like(&Truth { settings: settings.truth, ..before }) {
        changes::announce(write, &[ModelOwner::Station(station)]).await?;
    } else {
        retrain(write, &[station]).await?;
    }
    Ok(Ok(()))
}

impl Stations {
    pub(crate) async fn truths(&self, keys: &[StationKey]) -> Result<HashMap<StationKey, Truth>> {
        of_stations(&self.pool, keys).await
    }

    /// A station that has been deleted in the meantime is left alone.
    pub async fn change_settings<E>(
        &self,
        station: StationKey,
        changed: impl FnOnce(&mut StationSettings) -> Result<(), E>,
    ) -> Result<Result<(), E>> {
        let mut write = Write::begin(&self.pool).await?;
        let mut outcome = Ok(());
        if !write.share_stations(&[station]).await?.is_empty() {
            outcome = change(&mut write, station, changed).await?;
        }
        write.commit().await.map(|()| outcome)
    }
}
