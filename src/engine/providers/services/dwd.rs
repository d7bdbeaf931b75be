//! DWD's Climate Data Center, for hourly oktas in Germany up to yesterday.

use std::time::Duration;

use chrono::TimeDelta;
use oktacast_formats::{excerpt, parse_time};
use oktacast_science::domain::{OktaKind, Position, Window};

use super::read_reports;
use crate::providers::{
    CheckTarget, FetchError, Provider, ProviderSession, ProviderStation,
    provider::{Directory, FetchedObservations, ObservationNetwork},
    rate_limit::RateLimit,
};

const FOLDER: &str = "/climate_environment/CDC/observations_germany/climate/hourly/cloudiness";
const FORMAT: &str = "dwd-hourly-cloudiness";
/// The recent file has 500 days.
const RECENT: TimeDelta = TimeDelta::days(490);

pub const PROVIDER: Provider = Provider {
    name: "dwd",
    origin: "https://opendata.dwd.de",
    rate_limit: RateLimit { gap: Duration::from_secs(1), quotas: None },
    terms: "Free to use if DWD is credited.",
    takes_key: false,
    models: &[],
    network: Some(ObservationNetwork {
        kind: OktaKind::Total,
        credit: "Observations by Deutscher Wetterdienst (DWD).",
        // It changes once a day, at no stated time.
        every: TimeDelta::hours(6),
        span: RECENT,
        longest_silence: TimeDelta::days(3),
        may_cut_replies: false,
        directory: Some(Directory { serves: is_in_or_near_germany, list }),
        fetch,
    }),
    check,
};

fn is_in_or_near_germany(place: Position) -> bool {
    (46.5..56.0).contains(&place.latitude) && (4.5..16.5).contains(&place.longitude)
}

fn fetch(
    session: &mut ProviderSession,
    station: &str,
    window: Window,
) -> Result<FetchedObservations, FetchError> {
    if window.end > session.now - RECENT {
        let body =
            session.get(&format!("{FOLDER}/recent/stundenwerte_N_{station}_akt.zip"), &[], 16)?;
        // All of it, since DWD fills and corrects days long past.
        return read_reports(
            body,
            FORMAT,
            station,
            Window { start: session.now - RECENT, ..window },
        );
    }
    let listing = session.get(&format!("{FOLDER}/historical/"), &[], 8)?;
    let (listing, start) =
        (String::from_utf8_lossy(&listing), format!("stundenwerte_N_{station}_"));
    let names = listing.split(|c: char| !c.is_ascii_alphanumeric() && !"_.".contains(c));
    // One file holds all the years before.
    let covers = Window { start: Window::all_time().start, ..window };
    let Some(name) = names.filter(|name| name.starts_with(&start) && name.ends_with(".zip")).max()
    else {
        return Ok(FetchedObservations { reports: Vec::new(), covers });
    };
    read_reports(
        session.get(&format!("{FOLDER}/historical/{name}"), &[], 32)?,
        FORMAT,
        station,
        covers,
    )
}

fn list(session: &mut ProviderSession) -> Result<Vec<ProviderStation>, FetchError> {
    let body = session.get(
        &format!("{FOLDER}/recent/N_Stundenwerte_Beschreibung_Stationen.txt"),
        &[],
        4,
    )?;
    let latin_1: String = body.into_iter().map(char::from).collect();
    let sites: Vec<ProviderStation> = latin_1.lines().skip(2).filter_map(site).collect();
    if sites.is_empty() {
        return Err(FetchError::Unexpected(format!(
            "its list of stations starts `{}`",
            excerpt(&latin_1)
        )));
    }
    Ok(sites)
}

/// The id, the first and last day, the height, latitude and longitude, then the name and the state, padded to their columns.
fn site(line: &str) -> Option<ProviderStation> {
    let [id, first, last, height, north, east] =
        Vec::from_iter(line.split_whitespace().take(6))[..]
    else {
        return None;
    };
    let rest = line
        .split_whitespace()
        .take(6)
        .try_fold(line, |rest, word| rest.trim_start().strip_prefix(word))?;
    Some(ProviderStation {
        provider: PROVIDER.name,
        id: format!("{:05}", id.parse::<u32>().ok()?),
        name: excerpt(rest.trim().split("  ").next()?),
        position: Position { latitude: north.parse().ok()?, longitude: east.parse().ok()? },
        elevation: height.parse().ok(),
        first_day: Some(parse_time(first).ok()?),
        last_day: Some(parse_time(last).ok()?),
        wmo_id: None,
    })
}

fn check(session: &mut ProviderSession, target: &CheckTarget) -> Result<String, FetchError> {
    let Some(station) = &target.station else {
        return Ok(format!("it lists {} stations", list(session)?.len()));
    };
    let window = Window { start: session.now - TimeDelta::days(1), end: session.now };
    Ok(format!(
        "{station} has {} recent observations",
        fetch(session, station, window)?.hours().len()
    ))
}
