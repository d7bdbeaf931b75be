//! Pairs written out in the columns that uploads use, so that an export imports again unchanged.

use std::io::Write;

use oktacast_science::domain::{Forecast, OktaKind, SkyReport, StationId};

use super::{
    ExportFormat,
    table::{ColumnType, Table, Value, columns},
};

/// The columns that vary from source to source.
#[derive(Clone, Debug, Default)]
pub struct Layout {
    pub members: usize,
    pub predictors: Vec<String>,
    /// Some observations are not total cloud cover, so a last column says which.
    pub has_kinds: bool,
    /// Some stations are calibrated on sunlight, whose values stand in place of `okta`.
    pub has_sunlight: bool,
}

pub struct PairWriter<'a> {
    layout: Layout,
    table: Box<dyn Table + 'a>,
}

impl ExportFormat {
    pub fn writer<'a>(
        self,
        layout: Layout,
        out: impl Write + Send + 'a,
    ) -> anyhow::Result<PairWriter<'a>> {
        let all = [
            columns(ColumnType::Text, ["station"]),
            columns(ColumnType::Time, ["init_time"]),
            columns(ColumnType::Int32, ["lead_hours", "okta"]),
            columns(ColumnType::Float, ["hres", "ctrl"]),
            columns(ColumnType::Float, (1..=layout.members).map(|number| format!("ens_{number}"))),
            columns(ColumnType::Float, ["precip"]),
            columns(ColumnType::Float, layout.predictors.iter().map(|name| format!("x_{name}"))),
            columns(ColumnType::Float, layout.has_sunlight.then_some("sunlight")),
            columns(ColumnType::Text, layout.has_kinds.then_some("okta_kind")),
        ];
        Ok(PairWriter { table: self.table(&all.concat(), out)?, layout })
    }
}

impl PairWriter<'_> {
    pub fn write(
        &mut self,
        station: &StationId,
        forecast: &Forecast,
        seen: Option<(SkyReport, OktaKind)>,
        sunlight: Option<f64>,
    ) -> anyhow::Result<()> {
        let (layout, slots) = (&self.layout, forecast.ensemble.member_slots());
        let key = [
            Some(Value::Text(station.as_str())),
            Some(Value::Time(forecast.init_time)),
            Some(Value::Int32(forecast.lead.hours().into())),
            seen.map(|(report, _)| Value::Int32(report.code().into())),
        ];
        let members = (0..layout.members)
            .map(|member| slots.get(member).copied().filter(|cover| !cover.is_nan()));
        let numbers = [forecast.ensemble.hres(), forecast.ensemble.ctrl()]
            .into_iter()
            .chain(members)
            .chain([forecast.precip])
            .chain(layout.predictors.iter().map(|name| forecast.predictors.get(name)))
            .chain(layout.has_sunlight.then_some(sunlight.map(|value| value as f32)));
        let kind = layout.has_kinds.then_some(seen.map(|(_, kind)| Value::Text(kind.name())));
        self.table
            .row(&mut key.into_iter().chain(numbers.map(|own| own.map(Value::Float))).chain(kind))
    }

    pub fn finish(self) -> anyhow::Result<()> {
        self.table.finish()
    }
}
