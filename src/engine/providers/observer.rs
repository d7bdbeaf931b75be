//! Which station's observations stand in for a place.

use std::collections::BTreeSet;

use chrono::{NaiveDate, TimeDelta, Timelike};
use oktacast_science::domain::{OktaKind, Position, Time};
use serde::{Deserialize, Serialize};

use super::{ObservationNetwork, Provider, ProviderStation};
use crate::wording::listed;

/// A record shorter than this has not seen every season.
const LONG: TimeDelta = TimeDelta::days(365);
const STILL_REPORTING: TimeDelta = TimeDelta::days(30);
const RUNNERS_UP: usize = 4;
/// Beyond about one grid cell, and a few hundred metres, fog and low cloud are another matter.
const FAR_KM: f64 = 30.0;
const STEEP_METRES: f64 = 200.0;

/// How far back a station's reports are looked at.
pub const SAMPLE: TimeDelta = TimeDelta::days(30);
/// In the sample, and in it around each hour of the day.
const ENOUGH_REPORTS: usize = 10;

/// A place, as far as it is known.
#[derive(Clone, Copy, Debug)]
pub struct Location {
    pub position: Position,
    pub elevation: Option<f64>,
}

/// A station that observes cloud, as seen from a place.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Observer {
    pub provider: String,
    pub id: String,
    pub name: Option<String>,
    pub okta_kind: OktaKind,
    pub latitude: Option<f64>,
    pub longitude: Option<f64>,
    /// Metres above sea level.
    pub elevation: Option<f64>,
    pub distance_km: Option<f64>,
    /// How much higher than the place it is. Null unless the place's elevation was given.
    pub higher_m: Option<f64>,
    pub record_since: Option<NaiveDate>,
    /// Why it is no good choice, if it is not.
    pub flaw: Option<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ObserverChoice {
    /// The station that the place's forecasts are calibrated on.
    pub observer: Observer,
    /// The other stations nearby, the nearest first.
    pub runners_up: Vec<Observer>,
    pub warnings: Vec<String>,
}

impl Observer {
    /// The provider and the id of a place's own instrument, from which nothing is fetched.
    pub const OWN: &str = "own";

    pub(crate) fn own(truth: OktaKind) -> Self {
        Self::named(
            Self::OWN,
            Self::OWN.into(),
            if truth.is_instrument() { truth } else { OktaKind::Sensor },
        )
    }

    pub fn is_own(&self) -> bool {
        self.provider == Self::OWN
    }

    /// One that no directory knows.
    pub(crate) fn unlisted(provider: &Provider, id: String) -> Self {
        Self::named(
            provider.name,
            id,
            provider.network.as_ref().map(|network| network.kind).unwrap_or_default(),
        )
    }

    fn named(provider: &str, id: String, okta_kind: OktaKind) -> Self {
        Self {
            provider: provider.into(),
            id,
            name: None,
            okta_kind,
            latitude: None,
            longitude: None,
            elevation: None,
            distance_km: None,
            higher_m: None,
            record_since: None,
            flaw: None,
        }
    }

    pub fn of(site: &ProviderStation, provider: &Provider, location: Location, now: Time) -> Self {
        let flaw = ObserverFlaw::of_record(site, now).map(|flaw| flaw.to_string());
        Self {
            name: Some(site.name.clone()),
            latitude: Some(site.position.latitude),
            longitude: Some(site.position.longitude),
            elevation: site.elevation,
            distance_km: Some(
                (10.0 * location.position.kilometres_to(site.position)).round() / 10.0,
            ),
            higher_m: site
                .elevation
                .zip(location.elevation)
                .map(|(own, place)| (own - place).round()),
            record_since: site.first_day.map(|day| day.date_naive()),
            flaw,
            ..Self::unlisted(provider, site.id.clone())
        }
    }

    pub(crate) fn is(&self, other: &Self) -> bool {
        (&self.provider, &self.id) == (&other.provider, &other.id)
    }
}

impl ObserverChoice {
    /// The place's own instrument. The `earlier` station stays listed, since its reports are stored.
    pub(crate) fn own(truth: OktaKind, earlier: Option<&Observer>) -> Self {
        Self {
            observer: Observer::own(truth),
            runners_up: Vec::from_iter(earlier.cloned()),
            warnings: Vec::new(),
        }
    }

    /// The station whose reports the place has been given.
    pub(crate) fn reporter(&self) -> Option<&Observer> {
        if self.observer.is_own() { self.runners_up.first() } else { Some(&self.observer) }
    }

    /// `nearby` are the stations in order of distance, with or without the chosen one.
    pub fn new(observer: Observer, nearby: &[Observer]) -> Self {
        let others = || nearby.iter().filter(|other| !other.is(&observer));
        let passed_over = others()
            .take_while(|other| other.flaw.is_some() && other.distance_km < observer.distance_km)
            .take(2);
        let runners_up: Vec<Observer> = passed_over
            .chain(others().filter(|other| other.flaw.is_none()).take(RUNNERS_UP))
            .cloned()
            .collect();

        let is_steep = |metres: f64| metres.abs() > STEEP_METRES;
        let near = others().filter(|other| other.distance_km.is_some_and(|km| km < 2.0 * FAR_KM));
        let is_hilly = observer.elevation.is_some_and(|own| {
            own > 1000.0
                || near.filter_map(|other| other.elevation).any(|other| is_steep(other - own))
        });
        let poor = [
            observer
                .distance_km
                .filter(|&km| km > FAR_KM)
                .map(|km| format!("it is {km:.0} km away")),
            observer
                .higher_m
                .filter(|&metres| is_steep(metres))
                .map(|metres| format!("its elevation differs by {:.0} m", metres.abs())),
            observer.flaw.clone(),
        ];
        let mut warnings = Vec::from_iter(
            poor.into_iter()
                .flatten()
                .map(|why| format!("{} is a poor stand-in: {why}", observer.id)),
        );
        if observer.distance_km.is_none() {
            warnings.push(format!("the position of {} is not known", observer.id));
        } else if is_hilly && observer.higher_m.is_none() {
            warnings.push("the land is high or hilly, and the place may have other cloud than the station; give its elevation to compare".into());
        }
        Self { observer, runners_up, warnings }
    }
}

/// Why a station is a poor observer.
#[derive(Debug, PartialEq)]
pub enum ObserverFlaw {
    Ended(NaiveDate),
    ShortRecord(NaiveDate),
    UnknownStart,
    /// It has cloud for only so many hours.
    NoCloud(usize),
    SilentSince(Time),
    /// It has hardly any report within two hours of these hours of the day.
    PartTime(Vec<u32>),
}

impl ObserverFlaw {
    /// By what its provider's directory says.
    pub fn of_record(site: &ProviderStation, now: Time) -> Option<Self> {
        match (site.first_day, site.last_day) {
            (_, Some(last)) if now - last > STILL_REPORTING => Some(Self::Ended(last.date_naive())),
            (Some(first), _) if now - first < LONG => Some(Self::ShortRecord(first.date_naive())),
            (None, _) => Some(Self::UnknownStart),
            _ => None,
        }
    }

    /// `hours` are the times of its reports with cloud, of at least the [`SAMPLE`] before `now`.
    pub fn of_reports(
        hours: &BTreeSet<Time>,
        network: &ObservationNetwork,
        now: Time,
    ) -> Option<Self> {
        let sample = Vec::from_iter(hours.range(now - SAMPLE..));
        let Some(&&last) = sample.last().filter(|_| sample.len() >= ENOUGH_REPORTS) else {
            return Some(Self::NoCloud(sample.len()));
        };
        let is_near = |hour: u32, time: &Time| (time.hour() + 26 - hour) % 24 <= 4;
        let days_near = |hour| {
            let near = sample.iter().filter(|time| is_near(hour, time));
            BTreeSet::from_iter(near.map(|time| time.date_naive())).len()
        };
        let unseen = Vec::from_iter((0..24).filter(|&hour| days_near(hour) < ENOUGH_REPORTS));
        if now - last > network.longest_silence {
            Some(Self::SilentSince(last))
        } else {
            (!unseen.is_empty()).then_some(Self::PartTime(unseen))
        }
    }
}

impl std::fmt::Display for ObserverFlaw {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Ended(day) => write!(f, "its record ended on {day}"),
            Self::ShortRecord(day) => write!(f, "its record only began on {day}"),
            Self::UnknownStart => f.write_str("its record has no known start"),
            Self::NoCloud(hours) => {
                write!(f, "it reported cloud for {hours} hours of the last 30 days")
            }
            Self::SilentSince(last) => {
                write!(f, "it has reported no cloud since {}", last.format("%F %R UTC"))
            }
            Self::PartTime(hours) => {
                let hours = listed(hours.iter().map(|hour| format!("{hour:02}")));
                write!(f, "it reports only part of the time, and hardly ever around {hours} UTC")
            }
        }
    }
}

/// The sites that `text` names: by id, or else by name, or else by a part of it.
pub fn named<'a>(sites: &'a [ProviderStation], text: &str) -> Vec<&'a ProviderStation> {
    let text = text.trim().to_lowercase();
    let fits: [&dyn Fn(&ProviderStation) -> bool; 4] = [
        &|site| site.id.to_lowercase() == text,
        // IEM drops the K of an airport in the USA.
        &|site| {
            text.len() == 4 && text.strip_prefix('k') == Some(&site.id.to_lowercase())
                || text.parse().is_ok_and(|number: u32| site.wmo_id == Some(number))
        },
        &|site| site.name.to_lowercase() == text,
        &|site| text.len() >= 3 && site.name.to_lowercase().contains(&text),
    ];
    fits.into_iter()
        .map(|fits| Vec::from_iter(sites.iter().filter(|site| fits(site))))
        .find(|found| !found.is_empty())
        .unwrap_or_default()
}
