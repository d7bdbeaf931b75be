//! Stored forecasts as the database sends them.

use std::{collections::BTreeMap, num::NonZeroU16, sync::Arc};

use chrono::TimeDelta;
use futures_util::{TryStreamExt, stream::BoxStream};
use oktacast_science::domain::{Ensemble, Forecast, Time};
use sqlx::types::Json;

use super::{Result, corrupt, lead_time};

pub(super) type PredictorsColumn = Option<Json<BTreeMap<Arc<str>, f32>>>;

#[derive(sqlx::FromRow)]
pub(super) struct ForecastRow<M = Vec<u8>> {
    init_time: Time,
    lead_hours: i16,
    hres: Option<f32>,
    ctrl: Option<f32>,
    precip: Option<f32>,
    precip_hours: Option<i16>,
    members: M,
    predictors: PredictorsColumn,
}

pub(super) fn floats(bytes: &[u8]) -> Vec<f32> {
    bytes.as_chunks().0.iter().map(|&bytes| f32::from_le_bytes(bytes)).collect()
}

impl<M: AsRef<[u8]>> ForecastRow<M> {
    /// A staged row may have no cloud.
    pub(crate) fn into_part(self) -> Result<Forecast> {
        Ok(Forecast {
            init_time: self.init_time,
            lead: lead_time(self.lead_hours)?,
            ensemble: Ensemble::new(self.hres, self.ctrl, floats(self.members.as_ref()))
                .unwrap_or(Ensemble::NONE),
            precip: self.precip,
            precip_hours: self.precip_hours.and_then(|hours| NonZeroU16::new(hours as u16)),
            predictors: self.predictors.into_iter().flat_map(|named| named.0).collect(),
        })
    }

    pub fn is_valid_from(&self, since: Time) -> bool {
        self.init_time >= since
            || self.init_time + TimeDelta::hours(self.lead_hours.into()) >= since
    }

    pub fn into_forecast(self) -> Result<Forecast> {
        let forecast = self.into_part()?;
        forecast
            .has_cloud()
            .then_some(forecast)
            .ok_or_else(|| corrupt("a stored forecast has no valid cover"))
    }
}

/// Many forecasts in one row, since decoding a row costs more than using it.
pub(super) struct ForecastColumns {
    /// From 1, of what they were looked up by.
    pub position: i64,
    pub starts: Vec<Time>,
    pub leads: Vec<i16>,
    /// How many bytes of `members` each forecast has.
    pub sizes: Vec<i32>,
    pub members: Vec<u8>,
    pub hres: Vec<Option<f32>>,
    pub ctrl: Vec<Option<f32>>,
    pub precip: Vec<Option<f32>>,
    pub precip_hours: Vec<Option<i16>>,
    pub predictors: Vec<PredictorsColumn>,
}

impl ForecastColumns {
    pub fn rows(&mut self) -> impl Iterator<Item = ForecastRow<&[u8]>> {
        let (mut members, predictors) = (&self.members[..], std::mem::take(&mut self.predictors));
        let this = &*self;
        predictors.into_iter().enumerate().map(move |(at, predictors)| ForecastRow {
            init_time: this.starts[at],
            lead_hours: this.leads[at],
            hres: this.hres[at],
            ctrl: this.ctrl[at],
            precip: this.precip[at],
            precip_hours: this.precip_hours[at],
            members: members.split_off(..this.sizes[at] as usize).unwrap_or_default(),
            predictors,
        })
    }
}

/// A query with one [`ForecastColumns`] for each row of `wanted`, which has a column `position`. It
/// holds the forecasts that meet the `condition`, in order of run and lead.
macro_rules! query_columns {
    (wanted: $wanted:literal, condition: $condition:literal, $($argument:tt)*) => {
        sqlx::query_as!(
            ForecastColumns,
            r#"SELECT position AS "position!", starts AS "starts!", leads AS "leads!", sizes AS "sizes!",
                      members AS "members!", hres AS "hres!: Vec<Option<f32>>", ctrl AS "ctrl!: Vec<Option<f32>>",
                      precip AS "precip!: Vec<Option<f32>>", precip_hours AS "precip_hours!: Vec<Option<i16>>",
                      predictors AS "predictors!: Vec<PredictorsColumn>"
               FROM "# + $wanted + ", LATERAL (
                   SELECT array_agg(init_time) AS starts, array_agg(lead_hours) AS leads,
                          array_agg(length(members)) AS sizes, string_agg(members, '') AS members,
                          array_agg(hres) AS hres, array_agg(ctrl) AS ctrl, array_agg(precip) AS precip,
                          array_agg(precip_hours) AS precip_hours, array_agg(predictors) AS predictors
                   FROM (SELECT * FROM forecasts WHERE " + $condition + " ORDER BY init_time, lead_hours) AS ordered
               ) AS found
               WHERE starts IS NOT NULL",
            $($argument)*
        )
    };
}
pub(super) use query_columns;

/// Shows `visit` each forecast, with the position from 0 of what it was looked up by.
pub(super) async fn visit_all(
    mut found: BoxStream<'_, Result<ForecastColumns>>,
    mut visit: impl FnMut(usize, Forecast),
) -> Result<()> {
    while let Some(mut columns) = found.try_next().await? {
        let position = columns.position as usize - 1;
        for row in columns.rows() {
            visit(position, row.into_forecast()?);
        }
    }
    Ok(())
}
