//! A fast parser for the commonest request: a JSON array of forecasts, exactly as the API documents it.
//!
//! It has no checks of its own. It saves the work of detecting the format and the columns, and hands
//! its cells to the same [`Rows`] as the general parser. After any fault or warning it gives up, and
//! the caller reads the input again with [`crate::Reader`], which reports it.

use std::{fmt, sync::LazyLock};

use oktacast_science::domain::{Forecast, StationId};
use serde::{
    Deserialize, Deserializer,
    de::{MapAccess, SeqAccess, Visitor, value::MapAccessDeserializer},
};

use crate::{
    Input, ReadOptions, Reading, Record, RowLocation, Subject,
    records::collector::Collector,
    rows::{Cell, ColumnMapping, Columns, Conventions, Rows},
};

const MAX_BYTES: u64 = 1 << 20;
/// Room for ECMWF's ensemble, so that its list is allocated once.
const USUAL_MEMBERS: usize = 51;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct CanonicalRow<'a> {
    station: &'a str,
    init_time: &'a str,
    lead_hours: f64,
    hres: Option<f64>,
    ctrl: Option<f64>,
    ens: Option<Members>,
    precip: Option<f64>,
}

impl CanonicalRow<'_> {
    const HEADERS: [&'static str; 7] =
        ["station", "init_time", "lead_hours", "hres", "ctrl", "ens", "precip"];

    /// In the order of [`Self::HEADERS`].
    fn cells(&self) -> [Cell<'_>; 7] {
        [
            Cell::text(self.station),
            Cell::text(self.init_time),
            Cell::Number(self.lead_hours),
            Cell::number(self.hres),
            Cell::number(self.ctrl),
            self.ens.as_ref().map_or(Cell::Blank, |members| Cell::Numbers(&members.0)),
            Cell::number(self.precip),
        ]
    }
}

/// A row that is written as an object. serde's derive alone would also take an array of its values.
struct Object<'a>(CanonicalRow<'a>);

impl<'de> Deserialize<'de> for Object<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct ObjectVisitor;
        impl<'de> Visitor<'de> for ObjectVisitor {
            type Value = Object<'de>;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("an object")
            }

            fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<Object<'de>, A::Error> {
                CanonicalRow::deserialize(MapAccessDeserializer::new(map)).map(Object)
            }
        }
        deserializer.deserialize_map(ObjectVisitor)
    }
}

struct Members(Vec<Option<f64>>);

impl<'de> Deserialize<'de> for Members {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct MembersVisitor;
        impl<'de> Visitor<'de> for MembersVisitor {
            type Value = Members;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a list of numbers")
            }

            fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<Members, A::Error> {
                let mut members = Vec::with_capacity(USUAL_MEMBERS);
                while let Some(member) = list.next_element()? {
                    members.push(member);
                }
                Ok(Members(members))
            }
        }
        deserializer.deserialize_seq(MembersVisitor)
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
        let parsed: Vec<Object<'_>> = serde_json::from_slice(&bytes).ok()?;

        let mut forecasts = Vec::with_capacity(parsed.len());
        let mut sink = |location, record| {
            if let Record::Forecast(station, forecast, _) = record {
                forecasts.push((location, station, forecast));
            }
            Ok(())
        };
        let no_stations = || Ok(Vec::new());
        let mut collector =
            Collector::new(Subject::Forecasts, options, &no_stations, &mut sink).ok()?;
        let conventions = Conventions::new(self, &collector);
        let mut rows = Rows::new(&mut collector, conventions);
        for (number, Object(row)) in (1..).zip(&parsed) {
            rows.take(number, &COLUMNS, row.cells().into_iter()).ok()?;
        }
        rows.finish().ok()?;
        collector.finish().ok()?.warnings.is_empty().then_some(forecasts)
    }
}
