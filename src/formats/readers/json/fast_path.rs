//! A fast parser for the commonest request: a JSON array of forecasts, exactly as the API documents it.
//!
//! It has no checks of its own. It saves the work of detecting the format and the columns, and hands
//! its cells to the same [`Rows`] as the general parser. After any fault or warning it gives up, and
//! the caller reads the input again with [`crate::Reader`], which reports it.

use std::sync::LazyLock;

use oktacast_science::domain::{Forecast, StationId};
use serde::Deserialize;

use crate::{
    Input, ReadOptions, Reading, Record, RowLocation, Subject,
    records::intake::Intake,
    rows::{Cell, ColumnMapping, Columns, Conventions, Rows},
};

const MAX_BYTES: u64 = 1 << 20;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct CanonicalRow<'a> {
    station: &'a str,
    init_time: &'a str,
    lead_hours: f64,
    hres: Option<f64>,
    ctrl: Option<f64>,
    ens: Option<Vec<Option<f64>>>,
    precip: Option<f64>,
}

impl CanonicalRow<'_> {
    const HEADERS: [&'static str; 7] =
        ["station", "init_time", "lead_hours", "hres", "ctrl", "ens", "precip"];

    /// In the order of [`Self::HEADERS`].
    fn cells(&self) -> [Cell<'_>; 7] {
        let number = |value: &Option<f64>| value.map_or(Cell::Blank, Cell::Number);
        let list = |values: &Vec<_>| Cell::List(values.iter().map(number).collect());
        [
            Cell::text(self.station),
            Cell::text(self.init_time),
            Cell::Number(self.lead_hours),
            number(&self.hres),
            number(&self.ctrl),
            self.ens.as_ref().map_or(Cell::Blank, list),
            number(&self.precip),
        ]
    }
}

static COLUMNS: LazyLock<Columns> = LazyLock::new(|| {
    let headers = CanonicalRow::HEADERS.map(String::from).into();
    let (mapping, options) = (ColumnMapping::default(), ReadOptions::default());
    Columns::with(headers, &mapping, Subject::Forecasts, &options, &mut Reading::default())
        .expect("the documented fields make a forecast")
});

impl Input {
    /// The forecasts, if the input is small, has the documented form and default options, and draws
    /// no fault or warning.
    pub fn canonical_forecasts(
        &self,
        options: &ReadOptions,
    ) -> Option<Vec<(RowLocation, StationId, Forecast)>> {
        let bytes =
            self.bytes_up_to(MAX_BYTES).ok()?.filter(|_| *options == ReadOptions::default())?;
        let parsed: Vec<CanonicalRow<'_>> = serde_json::from_slice(&bytes).ok()?;
        // serde also takes a row written as an array, which has no field names.
        (bytes.iter().filter(|&&byte| byte == b'{').count() == parsed.len()).then_some(())?;

        let mut forecasts = Vec::with_capacity(parsed.len());
        let mut sink = |location, record| {
            if let Record::Forecast(station, forecast, _) = record {
                forecasts.push((location, station, forecast));
            }
            Ok(())
        };
        let no_stations = || Ok(Vec::new());
        let mut intake = Intake::new(Subject::Forecasts, options, &no_stations, &mut sink).ok()?;
        let conventions = Conventions::new(self, &intake);
        let mut rows = Rows::new(&mut intake, conventions);
        for (number, row) in (1..).zip(&parsed) {
            rows.take(number, &COLUMNS, row.cells().into_iter()).ok()?;
        }
        rows.finish().ok()?;
        intake.finish().ok()?.warnings.is_empty().then_some(forecasts)
    }
}
