//! The tables of national weather services, known by their headers.

use crate::{Subject, options::OktaUnit, rows::normalized};

pub struct Publisher {
    pub format: &'static str,
    pub holds: Subject,
    /// Their normalized headers and ours. The table must have them all.
    pub names: &'static [(&'static str, &'static str)],
    pub okta_unit: OktaUnit,
    pub ids: Ids,
    /// The rows are a station's history, so only the last one holds today.
    pub last_row_only: bool,
}

/// Where a table's station ids stand.
#[derive(PartialEq)]
pub enum Ids {
    AsWritten,
    /// Five-digit ids, whose leading zeros may have been left out.
    ZeroPadded,
    /// In the first cell of the first of two further header rows.
    InHeader,
}

const PUBLISHERS: [Publisher; 5] = [
    Publisher {
        format: "pdbufr",
        holds: Subject::Observations,
        names: &[
            ("wmo_station_id", "station"),
            ("data_datetime", "valid_time"),
            ("cloudcovertotal", "okta"),
        ],
        okta_unit: OktaUnit::Percent,
        ids: Ids::ZeroPadded,
        last_row_only: false,
    },
    Publisher {
        format: "meteo-france-synop",
        holds: Subject::Observations,
        names: &[("numer_sta", "station"), ("date", "valid_time"), ("n", "okta")],
        okta_unit: OktaUnit::Percent,
        ids: Ids::AsWritten,
        last_row_only: false,
    },
    Publisher {
        format: "dwd-hourly-cloudiness",
        holds: Subject::Observations,
        names: &[("stations_id", "station"), ("mess_datum", "valid_time"), ("v_n", "okta")],
        okta_unit: OktaUnit::Okta,
        ids: Ids::ZeroPadded,
        last_row_only: false,
    },
    Publisher {
        format: "dwd-station-metadata",
        holds: Subject::Stations,
        names: &[
            ("stations_id", "station"),
            ("stationshoehe", "elevation"),
            ("geogr_breite", "latitude"),
            ("geogr_laenge", "longitude"),
            ("stationsname", "name"),
        ],
        okta_unit: OktaUnit::Okta,
        ids: Ids::ZeroPadded,
        last_row_only: true,
    },
    Publisher {
        format: "dwd-current-observations",
        holds: Subject::Observations,
        names: &[
            ("surface_observations", "date"),
            ("parameter_description", "time"),
            ("cloud_cover_total", "okta"),
        ],
        okta_unit: OktaUnit::Percent,
        ids: Ids::InHeader,
        last_row_only: false,
    },
];

impl Publisher {
    pub fn of(headers: &[String]) -> Option<&'static Self> {
        let headers: Vec<String> = headers.iter().map(|header| normalized(header)).collect();
        let has = |name: &str| headers.iter().any(|header| header == name);
        PUBLISHERS.iter().find(|publisher| publisher.names.iter().all(|(theirs, _)| has(theirs)))
    }
}
