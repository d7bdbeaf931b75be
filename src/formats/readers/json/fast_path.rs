//! A short cut for the commonest request: a JSON array of forecasts, exactly as the API documents it.
//!
//! It gives up at anything that would draw a fault or a warning, and leaves that to [`crate::Reader`].

use chrono::DateTime;
use oktacast_science::domain::{Ensemble, Forecast, LeadTime, Predictors, StationId};
use serde::Deserialize;

use crate::{
    Input, ReadOptions, RowLocation, folded_id,
    records::{plausibility::Plausibility, times, units::Units},
};

const MAX_BYTES: u64 = 1 << 20;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Row<'a> {
    station: &'a str,
    init_time: &'a str,
    lead_hours: LeadTime,
    hres: Option<f64>,
    ctrl: Option<f64>,
    ens: Option<Vec<Option<f64>>>,
    precip: Option<f64>,
}

impl Input {
    /// The forecasts, if the input is small and has the documented form and default units.
    pub fn canonical_forecasts(
        &self,
        options: &ReadOptions,
    ) -> Option<Vec<(RowLocation, StationId, Forecast)>> {
        let bytes =
            self.bytes_up_to(MAX_BYTES).ok()?.filter(|_| *options == ReadOptions::default())?;
        let rows: Vec<Row<'_>> = serde_json::from_slice(&bytes).ok()?;
        // serde also takes a row written as an array, which has no field names.
        (bytes.iter().filter(|&&byte| byte == b'{').count() == rows.len()).then_some(())?;
        let mut ids: Vec<(String, &str)> =
            rows.iter().map(|row| (folded_id(row.station.trim()), row.station)).collect();
        ids.sort_unstable();
        if ids.windows(2).any(|pair| pair[0].0 == pair[1].0 && pair[0].1 != pair[1].1) {
            return None;
        }
        let mut units = Units::default();
        let forecasts = (1..).zip(&rows).map(|(row, fields)| {
            Some((
                RowLocation { file: 0, row },
                fields.station.parse().ok()?,
                fields.forecast(&mut units)?,
            ))
        });
        let forecasts: Vec<_> = forecasts.collect::<Option<_>>()?;
        let mut plausibility = Plausibility::default();
        forecasts.iter().for_each(|(.., forecast)| plausibility.check(forecast));
        (units.clamped() == 0 && plausibility.warning().is_none()).then_some(forecasts)
    }
}

impl Row<'_> {
    fn forecast(&self, units: &mut Units) -> Option<Forecast> {
        let mut cover = |value: Option<f64>| {
            value.map(|value| units.cover(value, Default::default())).transpose().ok()
        };
        let (hres, ctrl, given) =
            (cover(self.hres)?, cover(self.ctrl)?, self.ens.as_deref().unwrap_or_default());
        let mut members = Vec::with_capacity(given.len());
        for &value in given {
            members.push(cover(value)?.unwrap_or(f32::NAN));
        }
        Some(Forecast {
            precip_hours: None,
            init_time: times::checked(DateTime::parse_from_rfc3339(self.init_time).ok()?.to_utc())
                .ok()?,
            lead: self.lead_hours,
            ensemble: Ensemble::new(hres, ctrl, members)
                .filter(|_| given.len() <= crate::rows::MAX_MEMBERS)?,
            precip: self
                .precip
                .map(|mm| units.precip(mm, Default::default()))
                .transpose()
                .ok()?
                .map(|mm| mm as f32),
            predictors: Predictors::default(),
        })
    }
}
