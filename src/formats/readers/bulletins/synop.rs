//! FM-12 SYNOP bulletins: `AAXX YYGGi`, then reports `IIiii iihVV Nddff … =`, of which N is read.

use oktacast_science::domain::{Observation, OktaKind, Time};

use super::{RECOGNIZED_WITHIN, dates::DateResolver, is_frame, is_heading, spaced, words};
use crate::{
    Fault, Input, Rank, ReadError, Record, Subject,
    bytes::{start::FileStart, text::Text},
    codes::synop::{correction, is_group, starts_report, total_cover},
    fault::{excerpt, quotation},
    readers::Format,
    records::{collector::Collector, station_ids::station_id},
};

/// The words that start reports of ships, mobile stations, buoys, soundings, airports and climate.
const OTHER_CODES: [&str; 15] = [
    "BBXX", "OOXX", "ZZYY", "TTAA", "TTBB", "TTCC", "TTDD", "PPAA", "PPBB", "PPCC", "PPDD",
    "METAR", "SPECI", "TAF", "CLIMAT",
];

/// Far more groups than the longest report has.
const MAX_OPEN_GROUPS: usize = 2000;
/// Ogimet answers a request that it refuses with a line that starts like this.
const OGIMET_REFUSAL: &str = "#Sorry";

pub struct Synop;

impl Format for Synop {
    fn recognizes(&self, start: &FileStart<'_>) -> Result<bool, ReadError> {
        let head = start.text()?;
        if let Some(refusal) = head.lines().next().filter(|line| line.starts_with(OGIMET_REFUSAL)) {
            let cause = format!("this is a refusal by Ogimet: `{}`", quotation(refusal));
            return Err(Fault::new(cause, "ask for the reports again later").into());
        }
        let mut words =
            head.split(|c: char| !c.is_ascii_alphanumeric() && c != '/').filter(|w| !w.is_empty());
        Ok(words.by_ref().take(RECOGNIZED_WITHIN).any(|word| word.eq_ignore_ascii_case("AAXX"))
            && words.next().is_some_and(is_group))
    }

    fn read(&mut self, input: &Input, collector: &mut Collector<'_>) -> Result<(), ReadError> {
        collector.note_format("synop", Subject::Observations)?;
        let text = Text::new(input, &collector.decoding)?;
        let mut reader = Bulletins {
            collector,
            dates: DateResolver::default(),
            bulletin: Bulletin::default(),
            report: None,
        };
        text.for_each_line(|line, text| reader.take_line(line, &spaced(text)))?;
        reader.end_reports(false)?;
        reader.dates.finish(reader.collector);
        Ok(())
    }
}

#[derive(Default)]
struct Bulletin {
    /// The time of the land reports being read.
    time: Option<Time>,
    expects_time: bool,
    correction: Rank,
    /// How long after `time` they were made, where an archive says so.
    minutes_after: i64,
    /// It is in another code, and has been counted.
    is_other: bool,
}

impl Bulletin {
    /// Some stations report every 10 minutes, and `YYGG` gives only the hour. The report on the hour
    /// goes before the others, and of two equally near the earlier.
    fn rank(&self) -> Rank {
        let minutes = self.minutes_after.clamp(-1440, 1440) as Rank;
        if self.correction > 0 {
            self.correction
        } else {
            -2 * minutes.abs() - Rank::from(minutes > 0)
        }
    }
}

struct Bulletins<'a, 'b> {
    collector: &'a mut Collector<'b>,
    dates: DateResolver,
    bulletin: Bulletin,
    /// The groups since the last `=`, each with its line.
    report: Option<Vec<(u32, String)>>,
}

impl Bulletins<'_, '_> {
    fn take_line(&mut self, line: u32, text: &str) -> Result<(), ReadError> {
        for mut fragment in text.split_inclusive('=') {
            if let Some(start) =
                fragment.find("AAXX").filter(|&start| self.dates.note(&fragment[..start]))
            {
                self.end_bulletin()?;
                fragment = &fragment[start..];
            }
            words(fragment).try_for_each(|word| self.take(line, word))?;
        }
        Ok(())
    }

    fn take(&mut self, line: u32, word: &str) -> Result<(), ReadError> {
        match word {
            _ if std::mem::take(&mut self.bulletin.expects_time) => {
                self.begin_reports(line, word)?
            }
            "=" if self.bulletin.time.is_none() && !self.bulletin.is_other => {
                self.collector.omit("report", "without a valid `AAXX` line above");
            }
            "=" => self.end_reports(true)?,
            "AAXX" => {
                self.end_reports(false)?;
                (self.bulletin.expects_time, self.bulletin.is_other) = (true, false);
            }
            _ if is_frame(word) => self.end_bulletin()?,
            _ if is_heading(word) => {
                // What stands before a heading is its sequence number.
                self.report.take_if(|groups| {
                    groups.len() < 3 && groups.iter().all(|(_, group)| group != "NIL")
                });
                self.end_bulletin()?;
                if !["SM", "SI", "SN"].contains(&&word[..2]) {
                    self.skip(word)?;
                }
            }
            _ if OTHER_CODES.contains(&word) => self.skip(word)?,
            _ => match &mut self.report {
                Some(groups) => {
                    groups.push((line, word.into()));
                    if groups.len() >= MAX_OPEN_GROUPS {
                        self.emit_all_but_last()?;
                    }
                }
                None => self.between_reports(line, word),
            },
        }
        Ok(())
    }

    fn between_reports(&mut self, line: u32, word: &str) {
        // An id that has lost or gained a digit must not pass the next group off as the station.
        let is_id = word.len() == 5
            || (matches!(word.len(), 4 | 6) && word.bytes().all(|byte| byte.is_ascii_digit()));
        if let Some(number) = correction(word) {
            self.bulletin.correction = number;
        } else if word.len() == 12 {
            self.dates.note(word);
        } else if self.bulletin.time.is_some() && is_id {
            self.report = Some(vec![(line, word.into())]);
        }
    }

    fn skip(&mut self, code: &str) -> Result<(), ReadError> {
        if !self.bulletin.is_other {
            self.end_bulletin()?;
            self.bulletin.is_other = true;
            self.collector.omit("bulletin", "in another code than land SYNOP").named(code);
        }
        Ok(())
    }

    fn begin_reports(&mut self, line: u32, group: &str) -> Result<(), ReadError> {
        let number = |at: usize| group.get(at..at + 2).filter(|_| is_group(group))?.parse().ok();
        let time = self
            .dates
            .time(number(0).zip(number(2)).map(|(day, hour)| [day, hour, 0]), self.collector)?;
        self.bulletin.time = time.as_ref().ok().copied();
        let made = self.dates.take_archive_time().zip(self.bulletin.time);
        self.bulletin.minutes_after = made.map_or(0, |(made, hour)| (made - hour).num_minutes());
        let Err(why) = time else { return Ok(()) };
        let fault = Fault::new(
            format!("`AAXX {}` is {why}", excerpt(group)),
            "check the group and `month`",
        );
        self.collector.reject(self.collector.location(line), fault.in_field("YYGGi"))
    }

    fn end_bulletin(&mut self) -> Result<(), ReadError> {
        self.end_reports(false)?;
        self.bulletin = Bulletin::default();
        Ok(())
    }

    /// Splits the pending groups into reports where `=` is missing, and emits all but the last.
    fn emit_all_but_last(&mut self) -> Result<(), ReadError> {
        let Some(mut open) = self.report.take() else { return Ok(()) };
        let groups = Vec::from_iter(open.iter().map(|(_, group)| group.as_str()));
        let mut start = 0;
        for at in 1..groups.len() {
            let is_same_block = groups[at].get(..2) == groups[start].get(..2);
            let starts_line = open[at].0 != open[at - 1].0;
            // Groups that begin with 1 also follow the sea's 222 and the regional 80000.
            let is_mark = |group: &&str| group.starts_with("222") || *group == "80000";
            let is_likely = match groups[at + 1..].iter().take(2).any(is_mark) {
                true => is_same_block && starts_line,
                false => is_same_block || starts_line,
            };
            if (at >= start + 3 || groups[at - 1] == "NIL")
                && is_likely
                && starts_report(&groups[at..])
            {
                self.emit(&open[start..at], false)?;
                start = at;
            }
        }
        open.drain(..start);
        if open.len() >= MAX_OPEN_GROUPS / 2 {
            return self.emit(&open, false);
        }
        self.report = Some(open);
        Ok(())
    }

    fn end_reports(&mut self, is_closed: bool) -> Result<(), ReadError> {
        self.emit_all_but_last()?;
        self.report.take().map_or(Ok(()), |last| self.emit(&last, is_closed))
    }

    fn emit(&mut self, report: &[(u32, String)], is_closed: bool) -> Result<(), ReadError> {
        let (Some(valid_time), [(line, _), ..]) = (self.bulletin.time, report) else {
            return Ok(());
        };
        let (line, last_line) = (*line, report[report.len() - 1].0);
        if !is_closed && last_line > line {
            self.collector.warn(format!(
                "lines {line} to {last_line} were read as one report, which has no `=`"
            ));
        }
        let groups = Vec::from_iter(report.iter().take(3).map(|(_, group)| group.clone()));
        let (location, is_nil) =
            (self.collector.location(line), groups.get(1).is_some_and(|word| word == "NIL"));
        match if is_nil { Some(None) } else { total_cover(&groups) } {
            Some(Some(report)) => {
                let seen = Observation { valid_time, report, kind: OktaKind::Total };
                self.collector.accept(
                    location,
                    Record::Observation(station_id(&groups[0])?, seen, Some(self.bulletin.rank())),
                )
            }
            Some(None) => {
                self.collector.omit("report", "without cloud cover").named(&groups[0]);
                Ok(())
            }
            None => {
                let cause =
                    format!("`{}` does not start a SYNOP report", excerpt(&groups.join(" ")));
                let hint = "a report starts with three groups of five: station, iihVV and Nddff";
                self.collector.reject(location, Fault::new(cause, hint).in_field("Nddff"))
            }
        }
    }
}
