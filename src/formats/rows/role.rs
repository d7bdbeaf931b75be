//! What a column's name says about its content.

use std::{fmt, sync::Arc};

pub use crate::records::members::MAX_MEMBERS;

pub const MAX_PREDICTORS: usize = 32;
const MAX_NAME_CHARACTERS: usize = 64;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Role {
    Station,
    InitTime,
    Lead,
    ValidTime,
    /// The date of the valid time, or all of it if no `Clock` column stands beside it.
    Date,
    Clock,
    Year,
    Month,
    Day,
    Minute,
    Hres,
    Ctrl,
    /// `ens_N`, by its number.
    Member(usize),
    MemberList,
    /// `precip` or `precip_N`.
    Precip(Option<usize>),
    Predictor(Arc<str>),
    PredictorMap,
    Okta,
    OktaKind,
    /// A cloud sensor's value, and what is subtracted from it.
    Reading,
    Reference,
    Sunlight,

    /// With one member to a row: which member it is, and its cover.
    MemberName,
    Cover,
    Name,
    Latitude,
    Longitude,
    Elevation,
    Ignored,
}

/// Each role's own name, then the other names that mean nothing else.
const NAMES: [(Role, &[&str]); 28] = [
    (Role::Station, &["station", "station_id", "stationid", "stations_id", "site", "wmo_id"]),
    (Role::InitTime, &["init_time", "inittime", "init", "run_time", "forecast_reference_time"]),
    (
        Role::Lead,
        &[
            "lead_hours",
            "leadhours",
            "lead",
            "lead_time",
            "leadtime",
            "step",
            "prediction_timedelta",
        ],
    ),
    (Role::ValidTime, &["valid_time", "validtime", "datetime", "timestamp"]),
    (Role::Date, &["date"]),
    (Role::Clock, &["time", "hour"]),
    (Role::Year, &["year", "yyyy", "yr"]),
    (Role::Month, &["month"]),
    (Role::Day, &["day"]),
    (Role::Minute, &["minute"]),
    (Role::Hres, &["hres"]),
    (Role::Ctrl, &["ctrl", "control"]),
    (Role::MemberList, &["ens"]),
    (Role::Precip(None), &["precip", "precipitation"]),
    (Role::PredictorMap, &["predictors"]),
    (Role::Okta, &["okta", "oktas", "octa", "octas"]),
    (Role::OktaKind, &["okta_kind"]),
    (Role::Reading, &["reading"]),
    (Role::Reference, &["reference"]),
    (Role::Sunlight, &["sunlight"]),
    (Role::MemberName, &["member", "number", "realization"]),
    (Role::Cover, &["cover", "cloud_cover", "tcc"]),
    (Role::Name, &["name", "station_name", "nom"]),
    (Role::Latitude, &["latitude", "lat"]),
    (Role::Longitude, &["longitude", "lon", "lng"]),
    (Role::Elevation, &["elevation", "altitude", "elev"]),
    (Role::Station, &["id"]),
    (Role::Ignored, &["ignore"]),
];

/// A header in lower case, with `_` for each run of padding or punctuation.
pub fn normalized(header: &str) -> String {
    let lowercase = header.to_lowercase();
    let words = lowercase.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty());
    words.collect::<Vec<_>>().join("_")
}

impl Role {
    /// The role of a normalized header.
    pub fn of(name: &str) -> Option<Self> {
        let numbered = |prefix| {
            let digits = name.strip_prefix(prefix)?.trim_start_matches('_');
            digits.parse::<usize>().ok()
        };
        let listed = NAMES.iter().find(|(_, names)| names.contains(&name));
        listed
            .map(|(role, _)| role.clone())
            .or_else(|| numbered("ens").or_else(|| numbered("member")).map(Self::Member))
            .or_else(|| numbered("precip").map(|number| Self::Precip(Some(number))))
            .or_else(|| Self::predictor_name(name.strip_prefix("x_")?).map(Self::Predictor))
    }

    pub fn predictor_name(name: &str) -> Option<Arc<str>> {
        let name = normalized(name);
        (1..=MAX_NAME_CHARACTERS).contains(&name.chars().count()).then(|| name.into())
    }

    /// The column name closest to a misspelt one.
    pub fn nearest_name(name: &str) -> Option<&'static str> {
        let name: String = name.chars().take(MAX_NAME_CHARACTERS).collect();
        let scored =
            NAMES.iter().map(|(_, names)| (strsim::jaro_winkler(&name, names[0]), names[0]));
        scored.filter(|(score, _)| *score > 0.88).max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, n)| n)
    }

    pub fn is_part_of_time(&self) -> bool {
        matches!(
            self,
            Self::Date | Self::Clock | Self::Year | Self::Month | Self::Day | Self::Minute
        )
    }

    pub fn is_cloud_forecast(&self) -> bool {
        matches!(self, Self::Hres | Self::Ctrl | Self::Member(_) | Self::MemberList)
    }

    pub fn is_about_forecast(&self) -> bool {
        self.is_cloud_forecast()
            || matches!(
                self,
                Self::Precip(_) | Self::Predictor(_) | Self::PredictorMap | Self::MemberName
            )
    }

    pub fn is_about_station(&self) -> bool {
        matches!(self, Self::Name | Self::Latitude | Self::Longitude | Self::Elevation)
    }

    pub fn is_of_instrument(&self) -> bool {
        matches!(self, Self::Reading | Self::Reference | Self::Sunlight)
    }

    pub fn is_measured(&self) -> bool {
        self.is_cloud_forecast()
            || self.is_of_instrument()
            || matches!(self, Self::Precip(_) | Self::Predictor(_) | Self::Cover | Self::Okta)
            || matches!(self, Self::Latitude | Self::Longitude | Self::Elevation)
    }
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Member(number) => write!(f, "ens_{number}"),
            Self::Precip(Some(number)) => write!(f, "precip_{number}"),
            Self::Predictor(name) => write!(f, "x_{name}"),
            _ => f.write_str(NAMES.iter().find(|(role, _)| role == self).map_or("", |(_, n)| n[0])),
        }
    }
}
