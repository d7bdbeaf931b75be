//! METAR and SPECI as text: in bulletins, one to a line, or after an archive's date.

use oktacast_science::domain::{Observation, OktaKind};

use super::{RECOGNIZED_WITHIN, dates::DateResolver, is_frame, is_heading, spaced, words};
use crate::{
    Fault, Input, ReadError, Subject,
    bytes::{start::FileStart, text::Text},
    codes::metar::{day_and_clock, marks_correction, sky},
    readers::{Format, delimited},
    records::{
        collector::Collector,
        hourly::{Handling, Hourly, Report},
        station_ids::{StationAlias, station_id},
    },
};

/// Cloud is reported well before this, and the rest is not kept.
const MAX_WORDS: usize = 100;
/// The words that may stand before the station.
const PREAMBLES: [&str; 5] = ["METAR", "SPECI", "TAF", "COR", "AMD"];

pub struct Metar;

impl Format for Metar {
    fn recognizes(&self, start: &FileStart<'_>) -> Result<bool, ReadError> {
        let words = words(start.text()?).take(RECOGNIZED_WITHIN);
        let has_report = words
            .clone()
            .zip(words.skip(1))
            .any(|(id, time)| is_airport(id) && day_and_clock(time).is_some());
        Ok(has_report && !delimited::has_header(start.text()?))
    }

    fn read(&mut self, input: &Input, collector: &mut Collector<'_>) -> Result<(), ReadError> {
        collector.note_format("metar", Subject::Observations)?;
        let (text, alias) = (
            Text::new(input, &collector.decoding)?,
            StationAlias::new(collector.options, &mut collector.reading.option_usage)?,
        );
        let mut reader = Reports {
            collector,
            alias,
            hourly: Hourly::new(Handling::default()),
            dates: DateResolver::default(),
            heading: Vec::new(),
            fragment: (0, Vec::new()),
        };
        text.for_each_line(|line, text| reader.take_line(line, &spaced(text)))?;
        reader.end_fragment()?;
        reader.dates.finish(reader.collector);
        reader.hourly.flush(reader.collector)
    }
}

fn is_airport(word: &str) -> bool {
    word.len() == 4
        && word.starts_with(|c: char| c.is_ascii_alphabetic())
        && word.bytes().all(|byte| byte.is_ascii_alphanumeric())
}

/// Where a report starts among `words`, even a garbled one.
fn start_of_report(words: &[&str]) -> Option<usize> {
    let is_time = |word: &str| {
        word.len() == 7
            && word.ends_with('Z')
            && word.bytes().filter(u8::is_ascii_digit).count() >= 4
    };
    let station = words.windows(2).position(|pair| pair[0].len() == 4 && is_time(pair[1]))?;
    Some(
        station - words[..station].iter().rev().take_while(|word| PREAMBLES.contains(word)).count(),
    )
}

struct Reports<'a, 'b> {
    collector: &'a mut Collector<'b>,
    alias: StationAlias,
    hourly: Hourly,
    dates: DateResolver,
    /// The heading of the current bulletin, such as `SAUS70 KWBC 081400 CCA`.
    heading: Vec<String>,
    /// The first line and the words of what may be a report.
    fragment: (u32, Vec<String>),
}

impl Reports<'_, '_> {
    fn take_line(&mut self, line: u32, text: &str) -> Result<(), ReadError> {
        let all: Vec<&str> = words(text).collect();
        for words in all.split_inclusive(|word| *word == "=" || is_frame(word)) {
            let start = start_of_report(words);
            let (before, mut rest) = words.split_at(start.unwrap_or(words.len()));
            let is_heading =
                matches!(before, [first, centre, _, ..] if is_heading(first) && is_airport(centre));
            if is_heading || DateResolver::default().note(&before.join(" ")) {
                self.end_fragment()?;
                self.dates.note(&before.join(" "));
                self.heading = before
                    .iter()
                    .take(if is_heading { 4 } else { 0 })
                    .map(|&word| word.into())
                    .collect();
            } else {
                self.extend(line, before);
            }
            // Reports may also follow each other on one line.
            while !rest.is_empty() {
                let past_time = rest.iter().take_while(|word| PREAMBLES.contains(word)).count() + 2;
                let end = rest
                    .get(past_time..)
                    .and_then(start_of_report)
                    .map_or(rest.len(), |next| past_time + next);
                // A preamble may have a line to itself.
                if !self.fragment.1.iter().all(|word| PREAMBLES.contains(&word.as_str())) {
                    self.end_fragment()?;
                }
                self.extend(line, &rest[..end]);
                rest = &rest[end..];
            }
            if let Some(&last) = words.last().filter(|last| **last == "=" || is_frame(last)) {
                self.end_fragment()?;
                self.heading.truncate(if is_frame(last) { 0 } else { 4 });
            }
        }
        Ok(())
    }

    fn extend(&mut self, line: u32, words: &[&str]) {
        let (first_line, fragment) = &mut self.fragment;
        if fragment.iter().all(|word| PREAMBLES.contains(&word.as_str())) {
            *first_line = line;
        }
        let words = words.iter().filter(|word| **word != "=" && !is_frame(word));
        fragment.extend(words.take(MAX_WORDS - fragment.len()).map(|&word| word.into()));
    }

    fn end_fragment(&mut self) -> Result<(), ReadError> {
        let (line, fragment) = std::mem::take(&mut self.fragment);
        let words: Vec<&str> = fragment.iter().map(String::as_str).collect();
        let (preamble, report) =
            words.split_at(words.iter().take_while(|word| PREAMBLES.contains(word)).count());
        let (id, time, body) = match report {
            [id, time, body @ ..] if is_airport(id) && day_and_clock(time).is_some() => {
                (*id, *time, body)
            }
            // Sequence numbers and lengths stand between bulletins.
            _ if report.iter().all(|word| word.bytes().all(|byte| byte.is_ascii_digit())) => {
                return Ok(());
            }
            _ => {
                self.collector
                    .omit("text fragment", "without a valid station and time")
                    .named(&format!("row {line}"));
                return Ok(());
            }
        };
        let (location, when) =
            (self.collector.location(line), self.dates.time(day_and_clock(time), self.collector)?);
        // A forecast for the airport reads like a report, but for its period, such as 0106/0212.
        let is_period = |word: &&str| {
            word.len() == 9
                && word.split('/').all(|part| part.len() == 4 && part.parse::<u16>().is_ok())
        };
        let in_forecasts = self.heading.first().is_some_and(|heading| heading.starts_with('F'));
        if preamble.contains(&"TAF") || body.first().is_some_and(is_period) || in_forecasts {
            self.collector.omit("TAF", "(a forecast, not an observation)").named(id);
            return Ok(());
        }
        let valid_time = match when {
            Ok(time) => time,
            Err(why) => {
                return self.collector.reject(
                    location,
                    Fault::new(format!("`{time}` is {why}"), "check the group and `month`"),
                );
            }
        };
        let Some(report) = sky(body.iter().copied()) else {
            self.collector.omit("report", "without cloud cover").named(id);
            return Ok(());
        };
        let mut marks = preamble
            .iter()
            .chain(body.iter().take(2))
            .copied()
            .chain(self.heading.get(3).map(String::as_str));
        let (seen, is_correction) = (
            Observation { valid_time, report, kind: OktaKind::Metar },
            marks.any(marks_correction),
        );
        let station = self.alias.apply(station_id(id)?).map_err(|fault| fault.in_row(line))?;
        self.hourly.add(
            station,
            Report { location, seen, is_special: false, is_correction },
            self.collector,
        )
    }
}
