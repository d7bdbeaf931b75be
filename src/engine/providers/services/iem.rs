//! The Iowa Environmental Mesonet, for METAR from all over the world.

use std::time::Duration;

use chrono::TimeDelta;
use oktacast_formats::{excerpt, parse_time, quotation};
use oktacast_science::domain::{OktaKind, Position, Window, rfc3339};
use serde::Deserialize;
use serde_json::Value;

use super::read_reports;
use crate::providers::{
    CheckTarget, FetchError, Provider, ProviderSession, ProviderStation,
    provider::{Directory, FetchedObservations, ObservationNetwork},
    rate_limit::RateLimit,
};

const HEADER: &str = "station,valid,metar";
/// Like 99999, it stands for "none".
const NO_WMO_ID: f64 = 9999.0;

pub const PROVIDER: Provider = Provider {
    name: "iem",
    origin: "https://mesonet.agron.iastate.edu",
    rate_limit: RateLimit { gap: Duration::from_millis(1100), quotas: None },
    terms: "Public domain.",
    takes_key: false,
    models: &[],
    network: Some(ObservationNetwork {
        kind: OktaKind::Metar,
        credit: "METAR from the Iowa Environmental Mesonet of Iowa State University.",
        every: TimeDelta::hours(1),
        span: TimeDelta::days(365),
        longest_silence: TimeDelta::days(1),
        may_cut_replies: true,
        directory: Some(Directory { serves: |_| true, list }),
        fetch,
    }),
    check,
};

fn fetch(
    session: &mut ProviderSession,
    station: &str,
    window: Window,
) -> Result<FetchedObservations, FetchError> {
    // The reports for the first hour may have been made before it.
    let (start, end) = (rfc3339(window.start - TimeDelta::minutes(30)), rfc3339(window.end));
    let query = [
        ("station", station),
        ("data", "metar"),
        ("sts", &start),
        ("ets", &end),
        // Routine and special ones. Some airports' routine reports are filed as special.
        ("report_type", "3"),
        ("report_type", "4"),
        ("format", "onlycomma"),
        ("tz", "UTC"),
    ];
    let mut body = session.get("/cgi-bin/request/asos.py", &query, 32)?;
    // Every row ends its line, and one that was cut off may have lost a cloud layer.
    body.truncate(body.iter().rposition(|&byte| byte == b'\n').map_or(body.len(), |end| end + 1));
    let start = String::from_utf8_lossy(&body[..body.len().min(2000)]).replace('\t', ",");
    let header = start.lines().find(|line| !line.starts_with('#')).unwrap_or_default();
    if !HEADER.split(',').all(|name| header.split(',').any(|own| own.trim() == name)) {
        return Err(FetchError::Unexpected(format!(
            "it starts `{}`, and not `{HEADER}`",
            quotation(header)
        )));
    }
    read_reports(body, "iem-metar", station, window)
}

fn list(session: &mut ProviderSession) -> Result<Vec<ProviderStation>, FetchError> {
    #[derive(Deserialize)]
    struct Collection {
        features: Vec<Feature>,
    }
    #[derive(Deserialize)]
    struct Feature {
        properties: Properties,
        geometry: Value,
    }
    #[derive(Deserialize)]
    struct Properties {
        sid: String,
        sname: Option<String>,
        elevation: Option<f64>,
        archive_begin: Option<String>,
        archive_end: Option<String>,
        #[serde(default)]
        synop: Value,
    }
    let body = session.get("/geojson/network.py", &[("network", "AZOS")], 64)?;
    let all: Collection = serde_json::from_slice(&body)
        .map_err(|error| FetchError::Unexpected(quotation(&error.to_string())))?;
    let site = |Feature { properties: own, geometry }| {
        let day = |text: Option<String>| parse_time(&text?).ok();
        let synop = own.synop.as_f64().or_else(|| own.synop.as_str()?.parse().ok());
        Some(ProviderStation {
            provider: PROVIDER.name,
            name: excerpt(own.sname.as_deref().unwrap_or(&own.sid).trim()),
            id: Some(own.sid).filter(|id| *id == excerpt(id))?,
            position: Position {
                latitude: geometry["coordinates"][1].as_f64()?,
                longitude: geometry["coordinates"][0].as_f64()?,
            },
            elevation: own.elevation.filter(|&metres| metres > -500.0),
            first_day: day(own.archive_begin),
            last_day: day(own.archive_end),
            wmo_id: synop
                .filter(|number| (1000.0..99_999.0).contains(number) && *number != NO_WMO_ID)
                .map(|number| number as u32),
        })
    };
    Ok(all.features.into_iter().filter_map(site).collect())
}

fn check(session: &mut ProviderSession, target: &CheckTarget) -> Result<String, FetchError> {
    let (station, window) = (
        target.station.as_deref().unwrap_or("EDDB"),
        Window { start: session.now - TimeDelta::days(1), end: session.now },
    );
    Ok(format!(
        "{station} has cloud for {} of the last 24 hours",
        fetch(session, station, window)?.hours().len()
    ))
}
