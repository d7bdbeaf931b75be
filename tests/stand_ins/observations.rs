use std::io::Write;

use chrono::{DurationRound, NaiveDateTime, NaiveTime, TimeDelta, Timelike};
use serde_json::json;

use super::{Reply, Request, Time, World};

/// The id, name, latitude, longitude, elevation, and the first and last day. XCLD reports no cloud,
/// XDAY reports only by day, and XOFF stopped ten days ago.
type Airport = (&'static str, &'static str, f64, f64, f64, &'static str, Option<&'static str>);
const AIRPORTS: [Airport; 9] = [
    ("XOLD", "Closed field", 44.85, -0.54, 10.0, "1990-01-01", Some("2009-06-30")),
    ("LFBD", "Bordeaux", 44.83, -0.69, 47.0, "1973-01-01", None),
    ("LFBC", "Cazaux", 44.53, -1.13, 24.0, "1973-01-01", None),
    ("XCLD", "<b>Blind</b> field", 44.0, 1.0, 900.0, "2001-01-01", None),
    ("EDDB", "Berlin", 52.38, 13.52, 48.0, "1973-01-01", None),
    ("XDAY", "Day field", 28.59, 77.21, 215.0, "1990-01-01", None),
    ("XOFF", "Silent field", 28.62, 77.25, 215.0, "1990-01-01", None),
    ("VIDP", "Delhi", 28.57, 77.10, 237.0, "1973-01-01", None),
    ("LGA", "New York", 40.78, -73.88, 9.0, "1973-01-01", None),
];

/// IEM's `synop`. Most stations have none, or one of two placeholders.
fn wmo_number(airport: &str) -> Option<f64> {
    match airport {
        "LFBD" => Some(7510.0),
        "XCLD" => Some(7999.0),
        "VIDP" => Some(9999.0),
        "LFBC" => None,
        _ => Some(99_999.0),
    }
}

/// The hours from `start` up to `end` that have been observed by now.
fn reports(world: &World, start: Time, end: Time) -> impl Iterator<Item = (Time, u8)> {
    let (hour, now) = (TimeDelta::hours(1), world.now());
    let hours =
        std::iter::successors(start.duration_round_up(hour).ok(), move |&time| Some(time + hour));
    hours
        .take_while(move |&time| time < end && time <= now)
        .filter_map(|time| Some((time, (world.okta)(time)?)))
}

/// It follows `request/asos.py` and `geojson/network.py` in `pylib/iemweb` of akrherz/iem.
pub fn iem(world: &World, request: &Request) -> Result<Reply, String> {
    if request.path.ends_with("network.py") {
        request.has_only(&["network"])?;
        let feature = |(sid, sname, north, east, elevation, first, last): Airport| {
            json!({
                "type": "Feature", "id": sid, "geometry": {"type": "Point", "coordinates": [east, north]},
                "properties": {"sid": sid, "sname": sname, "elevation": elevation, "archive_begin": first, "archive_end": last,
                    "synop": wmo_number(sid)},
            })
        };
        return Ok(Reply::of(
            200,
            json!({"type": "FeatureCollection", "features": AIRPORTS.map(feature)}).to_string(),
        ));
    }
    request.has_only(&["station", "data", "sts", "ets", "report_type", "format", "tz"])?;
    let fixed = ["data", "report_type", "format", "tz"].map(|name| request.values(name)).concat();
    if fixed != ["metar", "3", "4", "onlycomma", "UTC"] {
        return Err(format!("{fixed:?} would give another table"));
    }
    let (station, time) = (request.value("station")?, |name| {
        request.value(name)?.parse::<Time>().map_err(|error| error.to_string())
    });
    let row = |(time, okta): (Time, u8)| {
        let layers = [
            "CLR", "FEW030", "FEW030", "SCT030", "SCT030", "BKN030", "BKN030", "BKN030", "OVC030",
            "VV001",
        ];
        let sky = if station == "XCLD" { "//////" } else { layers[usize::from(okta)] };
        format!(
            "{station},{},{station} {}Z 24005KT 9999 {sky} 12/08 Q1015\n",
            time.format("%F %R"),
            time.format("%d%H%M")
        )
    };
    let is_on_duty = |(time, _): &(Time, u8)| match station {
        "XDAY" => (2..=12).contains(&time.hour()),
        "XOFF" => *time <= world.now() - TimeDelta::days(10),
        _ => true,
    };
    let (start, end) = (time("sts")?, time("ets")?);
    if start >= end {
        return Err("it would take an empty or reversed range for another".into());
    }
    let mut rows = Vec::from_iter(reports(world, start, end).filter(is_on_duty).map(row));
    rows.truncate((world.cuts_iem_at.unwrap_or(1.0) * rows.len() as f64) as usize);
    Ok(Reply::of(200, format!("station,valid,metar\n{}", rows.concat())))
}

/// Ogimet's source is not public, so this follows the client in bczernecki/climate. Station 07999 reports
/// no cloud. The others report every 10 minutes, and between the hours the sky is another.
pub fn ogimet(world: &World, request: &Request) -> Result<Reply, String> {
    request.has_only(&["block", "begin", "end"])?;
    let (block, time) = (request.value("block")?, |name| {
        NaiveDateTime::parse_from_str(request.value(name)?, "%Y%m%d%H%M")
            .map_err(|error| error.to_string())
    });
    let lines = |(hour, okta): (Time, u8)| {
        let times = (-3..3).map(move |step| (step, hour + TimeDelta::minutes(10 * step)));
        times.filter(|(_, time)| *time <= world.now()).map(move |(step, time)| {
            let cover = if step == 0 { okta } else { (okta + step.unsigned_abs() as u8) % 9 };
            let cover = if block == "07999" { "/".into() } else { cover.to_string() };
            let (time, hour) = (time.format("%Y,%m,%d,%H,%M"), hour.format("%d%H"));
            format!(
                "{block},{time},AAXX {hour}1 {block} 42570 {cover}2405 10120 20080 30100 40150=\n"
            )
        })
    };
    // Both ends count.
    let (begin, end) = (time("begin")?.and_utc(), time("end")?.and_utc() + TimeDelta::minutes(1));
    Ok(Reply::of(200, String::from_iter(reports(world, begin, end).flat_map(lines))))
}

/// It follows the files as earthobservations/wetterdienst documents them.
/// Station 00433 has 500 recent days, and a historical file of 30 days before those.
pub fn dwd(world: &World, request: &Request) -> Result<Reply, String> {
    const HISTORICAL: &str = "stundenwerte_N_00433_19510101_20251231_hist.zip";
    let days_ago = |days| world.now().with_time(NaiveTime::MIN).unwrap() - TimeDelta::days(days);
    let archive = |from, until| {
        let row = |(time, okta): (Time, u8)| {
            format!("        433;{};    3;   P;   {okta};eor\r\n", time.format("%Y%m%d%H"))
        };
        let mut zip = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
        zip.start_file("produkt_n_stunde_00433.txt", zip::write::SimpleFileOptions::default())
            .unwrap();
        write!(
            zip,
            "STATIONS_ID;MESS_DATUM;QN_8;V_N_I; V_N;eor\r\n{}",
            String::from_iter(reports(world, days_ago(from), days_ago(until)).map(row))
        )
        .unwrap();
        zip.finish().unwrap().into_inner()
    };
    let body = match request.path.split_once("/hourly/cloudiness/").ok_or("no such folder")?.1 {
        "recent/N_Stundenwerte_Beschreibung_Stationen.txt" => {
            let row = format!(
                "00433 19510101 {}             48     52.4676   13.4020 Tempelhof-S\u{fc}d                Berlin",
                days_ago(1).format("%Y%m%d")
            );
            let text = format!(
                "Stations_id von_datum bis_datum Stationshoehe geoBreite geoLaenge Stationsname Bundesland\r\n-----------\r\n{row}\r\n"
            );
            text.chars().map(|letter| letter as u8).collect()
        }
        "recent/stundenwerte_N_00433_akt.zip" => archive(500, 0),
        "historical/" => {
            format!("<html><a href=\"{HISTORICAL}\">stundenwerte_N_00433_195..&gt;</a></html>")
                .into()
        }
        path if path.strip_prefix("historical/") == Some(HISTORICAL) => archive(530, 480),
        _ => return Err("no such file".into()),
    };
    Ok(Reply::of(200, body))
}
