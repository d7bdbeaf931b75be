//! NOAA's Integrated Surface Database, in its fixed-width form.

use std::collections::BTreeMap;

use chrono::{DurationRound, TimeDelta};

use super::Format;
use crate::{
    Fault, Input, Place, ReadError, Record, Subject,
    bytes::{start::Start, text::Text},
    domain::{Observation, SkyReport, Station, StationId, Time},
    parse_time,
    records::{effects::Setting, intake::Intake, station_ids::station_id},
};

/// The control and mandatory sections, after which the optional groups start.
const FIXED_LENGTH: usize = 105;
/// Routine reports are made shortly before the hour that they stand for.
const NEAR_THE_HOUR: TimeDelta = TimeDelta::minutes(10);

fn starts_with_report(text: &str) -> bool {
    let line = text.lines().next().unwrap_or_default().as_bytes();
    line.len() >= FIXED_LENGTH
        && line[..4].iter().chain(&line[15..27]).all(u8::is_ascii_digit)
        && [line[28], line[34]].iter().all(|sign| b"+-".contains(sign))
}

struct Report {
    place: Place,
    time: Time,
    sky: SkyReport,
    is_special: bool,
}

pub struct Isd;

impl Format for Isd {
    fn recognizes(&self, start: &Start<'_>) -> Result<bool, ReadError> {
        Ok(starts_with_report(start.text()?))
    }

    fn read(&mut self, input: &Input, intake: &mut Intake<'_>) -> Result<(), ReadError> {
        intake.found("isd", Subject::Observations)?;
        let given = intake.options.given_station()?;
        intake.obey(Setting::Station);
        let mut hour = PendingHour::default();
        let mut without_cover = 0;
        Text::new(input, &intake.decoding)?.for_each_line(|number, line| {
            let place = intake.place(number);
            match parse_line(line, place, given.as_ref()) {
                _ if line.trim().is_empty() => {}
                Err(fault) => intake.reject(place, fault)?,
                Ok((_, None)) => without_cover += 1,
                Ok((station, Some(report))) => {
                    hour.add(&station.id, report, intake)?;
                    intake.mention(place, station)?;
                }
            }
            Ok(())
        })?;
        hour.flush(intake)?;
        if without_cover > 0 {
            intake.warn(format!("{without_cover} records give no usable cloud cover"));
        }
        Ok(())
    }
}

fn parse_line(
    line: &str,
    place: Place,
    given: Option<&StationId>,
) -> Result<(Station, Option<Report>), Box<Fault>> {
    let fixed =
        line.get(..FIXED_LENGTH).filter(|fixed| fixed.is_ascii() && starts_with_report(fixed));
    let fixed =
        fixed.ok_or_else(|| Fault::new("the line is no ISD record", "download the file again"))?;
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

    let time = parse_time(&fixed[15..27]).map_err(|fault| fault.in_field("date"))?;
    let groups = line[FIXED_LENGTH..].strip_prefix("ADD").unwrap_or_default();
    let end = ["REM", "EQD", "QNN"].iter().filter_map(|marker| groups.find(marker)).min();
    let sky = total_cover(&groups[..end.unwrap_or(groups.len())]);
    Ok((station, sky.map(|sky| Report { place, time, sky, is_special: &fixed[41..46] == "FM-16" })))
}

/// GF1's total in oktas, or failing that the topmost GD summation.
fn total_cover(groups: &str) -> Option<SkyReport> {
    let group = |name: &str, length: usize| {
        let content = groups[groups.find(name)? + name.len()..].get(..length)?;
        Some(content).filter(|content| content.is_ascii() && !content.ends_with(['3', '7']))
    };
    let oktas = |code: &str| SkyReport::from_code(code.parse().ok()?);
    let summation = |layer: &str| {
        // Clear, few, scattered, broken, overcast, obscured: NOAA's own oktas for those words.
        let in_words = || [0, 2, 4, 7, 8, 9].get(layer[..1].parse::<usize>().ok()?).copied();
        oktas(&layer[1..3]).or_else(|| SkyReport::from_code(in_words()?))
    };
    // Each slice ends in its quality code, where 3 and 7 mean "erroneous".
    group("GF1", 5).and_then(|total| oktas(&total[..2])).or_else(|| {
        ["GD6", "GD5", "GD4", "GD3", "GD2", "GD1"]
            .iter()
            .find_map(|name| summation(group(name, 4)?))
    })
}

/// The reports around one full hour. The best of them is moved onto the hour, so that it pairs
/// with forecasts; the others keep their own times.
#[derive(Default)]
struct PendingHour {
    key: Option<(StationId, Time)>,
    reports: Vec<Report>,
}

impl PendingHour {
    fn add(
        &mut self,
        station: &StationId,
        report: Report,
        intake: &mut Intake<'_>,
    ) -> Result<(), ReadError> {
        let hour = report.time.duration_round(TimeDelta::hours(1)).unwrap_or(report.time);
        let key = Some((station.clone(), hour));
        if key != self.key {
            self.flush(intake)?;
            self.key = key;
        }
        self.reports.push(report);
        Ok(())
    }

    fn flush(&mut self, intake: &mut Intake<'_>) -> Result<(), ReadError> {
        let Some((station, hour)) = self.key.take() else { return Ok(()) };
        let rank =
            |report: &Report| (report.time != hour, report.is_special, (report.time - hour).abs());
        self.reports.sort_by_key(rank);
        if let Some(best) =
            self.reports.iter_mut().find(|report| (report.time - hour).abs() <= NEAR_THE_HOUR)
        {
            best.time = hour;
        }
        // A SYNOP and a METAR of the same minute may differ; the first in the file counts.
        let mut by_time = BTreeMap::new();
        for report in self.reports.drain(..) {
            if by_time.entry(report.time).or_insert((report.place, report.sky)).1 != report.sky {
                intake.warn("where two records of one minute differ, the first was taken".into());
            }
        }
        by_time.into_iter().try_for_each(|(valid_time, (place, report))| {
            intake.accept(
                place,
                Record::Observation(
                    station.clone(),
                    Observation { valid_time, report, kind: Default::default() },
                    None,
                ),
            )
        })
    }
}
