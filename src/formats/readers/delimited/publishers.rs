//! The tables of weather services that need only their columns named, known by their headers.

use crate::{Subject, options::OktaUnit};

type Names = &'static [(&'static str, &'static str)];

pub struct Publisher {
    pub format: &'static str,
    pub holds: Subject,
    /// Their normalized headers and ours. The table must have them all.
    pub names: Names,
    /// The optional columns, in the same form.
    pub more_names: Names,
    pub okta_unit: OktaUnit,
    pub ids: IdLayout,
    /// The rows are a station's history, so only the last one is current.
    pub last_row_only: bool,
}

/// Where a table's station ids stand.
#[derive(PartialEq)]
pub enum IdLayout {
    AsWritten,
    /// Five-digit ids, whose leading zeros may have been left out.
    ZeroPadded,
    /// In the first cell of the first of two further header rows.
    InHeader,
    /// In the first cell of the line above the header, whose fourth is the offset from UTC.
    InTitle,
}

const fn observations(
    format: &'static str,
    names: Names,
    okta_unit: OktaUnit,
    ids: IdLayout,
) -> Publisher {
    Publisher {
        format,
        holds: Subject::Observations,
        names,
        more_names: &[],
        okta_unit,
        ids,
        last_row_only: false,
    }
}

const PUBLISHERS: [Publisher; 7] = [
    observations(
        "tmy3",
        &[("date_mm_dd_yyyy", "date"), ("time_hh_mm", "time"), ("totcld_tenths", "okta")],
        OktaUnit::Tenths,
        IdLayout::InTitle,
    ),
    observations(
        "meteo-france-synop",
        &[("numer_sta", "station"), ("date", "valid_time"), ("n", "okta")],
        OktaUnit::Percent,
        IdLayout::AsWritten,
    ),
    Publisher {
        more_names: &[("name", "name"), ("lat", "latitude"), ("lon", "longitude")],
        ..observations(
            "meteo-france-synop",
            &[("geo_id_wmo", "station"), ("validity_time", "valid_time"), ("n", "okta")],
            OktaUnit::Percent,
            IdLayout::ZeroPadded,
        )
    },
    observations(
        "dwd-hourly-cloudiness",
        &[("stations_id", "station"), ("mess_datum", "valid_time"), ("v_n", "okta")],
        OktaUnit::Okta,
        IdLayout::ZeroPadded,
    ),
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
        more_names: &[],
        okta_unit: OktaUnit::Okta,
        ids: IdLayout::ZeroPadded,
        last_row_only: true,
    },
    observations(
        "dwd-current-observations",
        &[
            ("surface_observations", "date"),
            ("parameter_description", "time"),
            ("cloud_cover_total", "okta"),
        ],
        OktaUnit::Percent,
        IdLayout::InHeader,
    ),
    observations(
        "pdbufr",
        &[
            ("wmo_station_id", "station"),
            ("data_datetime", "valid_time"),
            ("cloudcovertotal", "okta"),
        ],
        OktaUnit::Percent,
        IdLayout::ZeroPadded,
    ),
];

impl Publisher {
    /// By the normalized header.
    pub fn of(names: &[String]) -> Option<&'static Self> {
        let has = |name: &str| names.iter().any(|own| own == name);
        PUBLISHERS.iter().find(|publisher| publisher.names.iter().all(|(theirs, _)| has(theirs)))
    }
}
