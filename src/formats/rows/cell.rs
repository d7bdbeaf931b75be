use std::{collections::BTreeSet, io::BufRead};

use oktacast_science::domain::Time;

use super::{numbers, time_columns::ZoneRule};
use crate::{
    Fault, Input,
    bytes::text::{MAX_LINE_BYTES, Text, TextDecoding},
    fault::excerpt,
    options::{DateOrder, DecimalMark},
    records::{
        collector::Collector,
        option_usage::ReadOption,
        times::{self, Timestamp},
    },
};

/// One value of a row.
#[derive(Clone, Debug)]
pub enum Cell<'a> {
    Blank,
    /// Trimmed, and not empty.
    Text(&'a str),
    Number(f64),
    Time(Timestamp),
    /// A length of time, or the time since midnight.
    Seconds(f64),
    List(Vec<Cell<'a>>),
    /// A list of ensemble members that is known to hold only numbers and blanks.
    Numbers(&'a [Option<f64>]),
    Map(Vec<(&'a str, Cell<'a>)>),
    /// A type of value that no column accepts, with its name for the error.
    Other(&'static str),
}

impl<'a> Cell<'a> {
    #[inline]
    pub fn text(text: &'a str) -> Self {
        // Few cells need trimming, and two bytes tell that faster than two characters.
        let is_visible = |byte: Option<&u8>| byte.is_some_and(u8::is_ascii_graphic);
        if is_visible(text.as_bytes().first()) && is_visible(text.as_bytes().last()) {
            return Self::Text(text);
        }
        match text.trim() {
            "" => Self::Blank,
            text => Self::Text(text),
        }
    }

    #[inline]
    pub fn number(number: Option<f64>) -> Self {
        number.map_or(Self::Blank, Self::Number)
    }

    pub fn is_missing(&self) -> bool {
        matches!(self, Self::Blank) || matches!(self, Self::Text(text) if numbers::is_missing(text))
    }

    pub fn not_a(&self, wanted: &str) -> Box<Fault> {
        let found = match self {
            Self::Blank => "nothing".into(),
            Self::Text(text) => format!("`{}`", excerpt(text)),
            Self::Number(_) => "a number".into(),
            Self::Time(_) => "a time".into(),
            Self::Seconds(_) => "a duration or time of day".into(),
            Self::List(_) | Self::Numbers(_) => "a list".into(),
            Self::Map(_) => "an object".into(),
            Self::Other(kind) => (*kind).to_owned(),
        };
        Fault::new(format!("expected {wanted} but found {found}"), format!("give {wanted}"))
    }
}

/// How one file spells numbers and dates, as far as that is known.
pub struct Conventions {
    decimal: Option<DecimalMark>,
    date_order: Option<DateOrder>,
    /// The file, until it has been searched for a date that settles the order.
    unsearched: Option<(Input, TextDecoding)>,
    /// The latest time read, since neighbouring rows mostly repeat it.
    latest: (String, Timestamp),
    /// An instrument logs at any second, so a Unix time need not fall on a whole minute.
    pub(super) is_log: bool,
    pub assumptions: BTreeSet<&'static str>,
    /// Warnings about the zone assumed for times without an offset.
    zone_warnings: Vec<String>,
    needed_zone: bool,
    needed_decimal: bool,
    needed_date_order: bool,
}

impl Conventions {
    pub fn new(input: &Input, collector: &Collector<'_>) -> Self {
        let quiet = TextDecoding { stated: collector.decoding.stated, ..TextDecoding::default() };
        Self {
            decimal: collector.options.decimal,
            date_order: collector.options.date_order,
            unsearched: Some((input.clone(), quiet)),
            latest: Default::default(),
            is_log: false,
            assumptions: BTreeSet::new(),
            zone_warnings: Vec::new(),
            needed_zone: false,
            needed_decimal: false,
            needed_date_order: false,
        }
    }

    /// Learns the decimal mark from a numeric cell ahead of reading it.
    pub fn preview(&mut self, text: &str) {
        self.decimal = self.decimal.or_else(|| numbers::mark_shown_by(text));
    }

    #[inline(always)]
    pub fn number(&mut self, cell: &Cell<'_>) -> Result<Option<f64>, Box<Fault>> {
        match cell {
            Cell::Text(text) => {
                self.needed_decimal = true;
                numbers::parse(text, &mut self.decimal)
            }
            Cell::Number(number) if !number.is_infinite() => Ok(numbers::present(*number)),
            Cell::Blank => Ok(None),
            _ => Err(cell.not_a("a finite number")),
        }
    }

    /// For a publisher that always writes dates in one order.
    pub fn assume_date_order(&mut self, order: DateOrder) {
        self.date_order = self.date_order.or(Some(order));
    }

    /// No offset means UTC.
    pub fn time(&mut self, cell: &Cell<'_>) -> Result<Option<Time>, Box<Fault>> {
        Ok(self.timestamp(cell)?.map(|timestamp| timestamp.time))
    }

    #[inline]
    pub(super) fn in_utc(
        &mut self,
        timestamp: Timestamp,
        zone_rule: &ZoneRule,
    ) -> Result<Time, Box<Fault>> {
        if !timestamp.is_local {
            return Ok(timestamp.time);
        }
        if let Some(new) =
            zone_rule.warning.as_ref().filter(|own| !self.zone_warnings.contains(own))
        {
            self.zone_warnings.push(new.clone());
        }
        self.needed_zone |= zone_rule.zone.is_some();
        zone_rule.zone.map_or(Ok(timestamp.time), |zone| zone.to_utc(timestamp.time))
    }

    pub fn timestamp(&mut self, cell: &Cell<'_>) -> Result<Option<Timestamp>, Box<Fault>> {
        match cell {
            Cell::Text(text) if *text == self.latest.0 => Ok(Some(self.latest.1)),
            _ if cell.is_missing() => Ok(None),
            Cell::Text(text) => self.time_from(text).map(Some),
            Cell::Number(number) => self.time_from(&number.to_string()).map(Some),
            Cell::Time(timestamp) => {
                Ok(Some(Timestamp { time: times::checked(timestamp.time)?, ..*timestamp }))
            }
            _ => Err(cell.not_a("a date and time")),
        }
    }

    /// Reports what was assumed, and which options were needed.
    pub fn finish(self, collector: &mut Collector<'_>) {
        self.assumptions.into_iter().for_each(|assumption| collector.warn(assumption.into()));
        self.zone_warnings.into_iter().for_each(|warning| collector.warn(warning));
        collector.reading.option_usage.mark_used_if(ReadOption::TimeZone, self.needed_zone);
        collector.reading.option_usage.mark_used_if(ReadOption::Decimal, self.needed_decimal);
        collector.reading.option_usage.mark_used_if(ReadOption::DateOrder, self.needed_date_order);
    }

    fn time_from(&mut self, text: &str) -> Result<Timestamp, Box<Fault>> {
        let parsed = times::parse(text, &mut || {
            self.needed_date_order = true;
            if let (None, Some((input, decoding))) = (self.date_order, self.unsearched.take()) {
                self.date_order = search_for_order(&input, &decoding);
            }
            self.date_order
        });
        let (time, assumption) =
            match (parsed, self.is_log.then(|| times::from_unix(text)).flatten()) {
                (Err(_), Some(unix)) => (Timestamp::universal(times::checked(unix.time)?), None),
                (parsed, _) => parsed?,
            };
        self.assumptions.extend(assumption);
        text.clone_into(&mut self.latest.0);
        self.latest.1 = time;
        Ok(time)
    }
}

/// An error just ends the search, since the main pass will meet and report it.
fn search_for_order(input: &Input, decoding: &TextDecoding) -> Option<DateOrder> {
    let (mut text, mut line) = (Text::new(input, decoding).ok()?, Vec::new());
    while std::io::Read::take(&mut text, MAX_LINE_BYTES).read_until(b'\n', &mut line).ok()? > 0 {
        if let Some(order) = times::order_settled_by(&String::from_utf8_lossy(&line)) {
            return Some(order);
        }
        line.clear();
    }
    None
}
