//! NOAA's Integrated Surface Database, in its fixed-width form.

use oktacast_science::domain::{Observation, Station, StationId};

use super::Format;
use crate::{
    Fault, Input, ReadError, RowLocation, Subject,
    bytes::{start::FileStart, text::Text},
    codes, parse_time,
    records::{
        collector::Collector,
        hourly::{Handling, Hourly, Report},
        option_usage::ReadOption,
        station_ids::station_id,
    },
};

/// The control and mandatory sections, after which the optional groups start.
const FIXED_LENGTH: usize = 105;

fn starts_with_report(text: &str) -> bool {
    let line = text.lines().next().unwrap_or_default().as_bytes();
    line.len() >= FIXED_LENGTH
        && line[..4].iter().chain(&line[15..27]).all(u8::is_ascii_digit)
        && [line[28], line[34]].iter().all(|sign| b"+-".contains(sign))
}

pub struct Isd;

impl Format for Isd {
    fn recognizes(&self, start: &FileStart<'_>) -> Result<bool, ReadError> {
        Ok(starts_with_report(start.text()?))
    }

    fn read(&mut self, input: &Input, collector: &mut Collector<'_>) -> Result<(), ReadError> {
        collector.note_format("isd", Subject::Observations)?;
        let given = collector.options.given_station()?;
        collector.mark_used(ReadOption::Station);
        let mut hourly = Hourly::new(Handling { keeps_others: true, has_both_kinds: true });
        Text::new(input, &collector.decoding)?.for_each_line(|number, line| {
            let location = collector.location(number);
            match parse_line(line, location, given.as_ref()) {
                _ if line.trim().is_empty() => {}
                Err(fault) => collector.reject(location, fault)?,
                Ok((_, None)) => {
                    collector.omit("record", "without cloud cover");
                }
                Ok((station, Some(report))) => {
                    hourly.add(station.id.clone(), report, collector)?;
                    collector.accept_station_details(location, station)?;
                }
            }
            Ok(())
        })?;
        hourly.flush(collector)
    }
}

fn parse_line(
    line: &str,
    location: RowLocation,
    given: Option<&StationId>,
) -> Result<(Station, Option<Report>), Box<Fault>> {
    let fixed =
        line.get(..FIXED_LENGTH).filter(|fixed| fixed.is_ascii() && starts_with_report(fixed));
    let fixed = fixed
        .ok_or_else(|| Fault::new("the line is not an ISD record", "download the file again"))?;
    let id = given
        .cloned()
        .map_or_else(|| station_id(&format!("{}-{}", &fixed[4..10], &fixed[10..15])), Ok)?;
    let number = |digits: &str, scale: f64, limit: f64| {
        digits.parse::<i32>().ok().map(|n| f64::from(n) / scale).filter(|n| n.abs() <= limit)
    };
    let (latitude, longitude) =
        number(&fixed[28..34], 1e3, 90.0).zip(number(&fixed[34..41], 1e3, 180.0)).unzip();
    let station = Station {
        id,
        name: None,
        latitude,
        longitude,
        elevation: number(&fixed[46..51], 1.0, 9000.0),
    };

    let valid_time = parse_time(&fixed[15..27]).map_err(|fault| fault.in_field("date"))?;
    let (rest, report_type) = (&line[FIXED_LENGTH..], &fixed[41..46]);
    let before = |text: &'_ str, markers: &[&str]| {
        markers.iter().filter_map(|marker| text.find(marker)).min().unwrap_or(text.len())
    };
    let (groups, rest) = rest.split_at(before(rest, &["REM", "EQD", "QNN"]));
    let sky = codes::isd::sky(report_type, groups, &rest[..before(rest, &["EQD", "QNN"])]);
    let report = sky.map(|(report, kind)| {
        let seen = Observation { valid_time, report, kind };
        Report { location, seen, is_special: report_type == "FM-16", is_correction: false }
    });
    Ok((station, report))
}
