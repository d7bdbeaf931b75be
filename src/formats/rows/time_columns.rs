//! Which columns make the run's start and which the valid time, and in which time zone.

use super::role::{Role, normalized};
use crate::{
    Fault, ReadOptions, Reading, excerpt,
    records::{times, zones::Zone},
};

/// Names that mean a part of a date only beside a year.
const SHORT_PARTS: [(Role, &[&str]); 4] = [
    (Role::Month, &["m", "mm", "mo", "mon"]),
    (Role::Day, &["d", "dd", "dy"]),
    (Role::Clock, &["h", "hh", "hr"]),
    (Role::Minute, &["mi", "min"]),
];
const UNIVERSAL: [&str; 2] = ["utc", "gmt"];
const STANDARD: [&str; 2] = ["lst", "standard"];
const LOCAL: [&str; 22] = [
    "local",
    "localtime",
    "locale",
    "lokal",
    "ortszeit",
    "lt",
    "ldt",
    "cet",
    "cest",
    "mez",
    "mesz",
    "bst",
    "est",
    "edt",
    "cst",
    "cdt",
    "mst",
    "mdt",
    "pst",
    "pdt",
    "jst",
    "kst",
];

/// How the clock readings of the run's start, or of the valid time, are read.
#[derive(Clone, Default)]
pub struct ZoneRule {
    pub zone: Option<Zone>,
    /// The warning to give if a time has no offset.
    pub warning: Option<String>,
}

#[derive(Clone, Default)]
pub struct TimeColumns {
    /// The date, the time of day and their parts make the run's start.
    pub parts_are_run: bool,
    pub has_clock: bool,
    pub has_year: bool,
    pub run: ZoneRule,
    pub valid: ZoneRule,
}

/// Gives a role to the short names of a date's parts.
pub fn complete_parts(known: &mut [Option<Role>], headers: &[String]) {
    if !known.contains(&Some(Role::Year)) {
        return;
    }
    for (role, names) in SHORT_PARTS {
        let is_it =
            |at: &usize| known[*at].is_none() && names.contains(&&normalized(&headers[*at])[..]);
        let found = (0..known.len()).find(is_it).filter(|_| !known.contains(&Some(role.clone())));
        found.into_iter().for_each(|at| known[at] = Some(role.clone()));
    }
}

/// A table's roles, with the headers that they came from.
pub struct Table<'a> {
    pub roles: &'a mut [Role],
    pub headers: &'a [String],
    /// Whether the user has named each column's role.
    pub is_mapped: &'a [bool],
}

impl Table<'_> {
    fn find(&self, role: &Role) -> Option<usize> {
        self.roles.iter().position(|own| own == role)
    }

    fn has(&self, role: &Role) -> bool {
        self.roles.contains(role)
    }

    fn is_named(&self, role: &Role, name: &str) -> bool {
        self.find(role).is_some_and(|at| normalized(&self.headers[at]) == name)
    }

    fn replace(&mut self, old: &[Role], new: &Role) {
        self.roles.iter_mut().filter(|own| old.contains(own)).for_each(|own| *own = new.clone());
    }

    /// Settles the roles of dates, times of day and their parts.
    pub fn resolve(
        mut self,
        is_forecast: bool,
        options: &ReadOptions,
        reading: &mut Reading,
    ) -> Result<TimeColumns, Box<Fault>> {
        let mut parts_are_run = self.join_date_and_hour();
        let date = [Role::Year, Role::Month, Role::Day];
        let is_known = self.has(&Role::ValidTime)
            || (self.has(&Role::InitTime) && self.has(&Role::Lead) && !parts_are_run);
        if is_known && !parts_are_run {
            self.replace(&[Role::Date, Role::Clock], &Role::Ignored);
        }
        if is_known || self.has(&Role::Date) || !date.iter().all(|part| self.has(part)) {
            self.replace(&date, &Role::Ignored);
        }
        let has_date = self.has(&Role::Date) || self.has(&Role::Year);
        let lacks_run = !self.has(&Role::InitTime) && options.init_time.is_none();
        let may_be_run = is_forecast && self.has(&Role::Lead) && lacks_run && !is_known;
        if may_be_run && !parts_are_run {
            parts_are_run = self.is_bare_time_run(reading);
        }
        if !(has_date && self.has(&Role::Clock)) {
            let whole = if parts_are_run { Role::InitTime } else { Role::ValidTime };
            self.replace(&[Role::Date, Role::Clock], &whole);
            self.replace(&[Role::Minute], &Role::Ignored);
        }
        let zone = options.time_zone.as_deref().map(Zone::parse).transpose()?;
        Ok(TimeColumns {
            parts_are_run,
            has_clock: self.has(&Role::Clock),
            has_year: self.has(&Role::Year),
            run: self.zone_rule(&Role::InitTime, parts_are_run, zone),
            valid: self.zone_rule(&Role::ValidTime, !parts_are_run, zone),
        })
    }

    /// A mapped `date` is still only a date beside `hour`. It returns whether they make the run's start.
    fn join_date_and_hour(&mut self) -> bool {
        let is_hour = self.is_named(&Role::Clock, "hour");
        let is_told = self.find(&Role::Clock).is_some_and(|at| self.is_mapped[at]);
        let is_date = |role: &Role| {
            let name = self.find(role).map(|at| normalized(&self.headers[at])).unwrap_or_default();
            (name == "date" && is_hour)
                || (is_told && name.contains("date") && !name.contains("time"))
        };
        let is_run =
            is_date(&Role::InitTime) && (self.has(&Role::Lead) || self.has(&Role::ValidTime));
        let whole = if is_run { Role::InitTime } else { Role::ValidTime };
        let joins = is_date(&whole) && !self.has(&Role::Date);
        if joins {
            self.replace(&[whole], &Role::Date);
        }
        joins && is_run
    }

    /// In a table with a lead, a lone time may be the run's start or the valid time. Known layouts decide.
    fn is_bare_time_run(&self, reading: &mut Reading) -> bool {
        let Some(at) =
            [Role::Date, Role::Year, Role::Clock].iter().find_map(|role| self.find(role))
        else {
            return false;
        };
        let is_verif = self.is_named(&Role::Lead, "leadtime")
            && self.headers.iter().any(|header| normalized(header) == "location");
        let is_run = is_verif || self.is_named(&Role::Lead, "prediction_timedelta");
        let name = excerpt(self.headers[at].trim());
        let hint = |role: &str| match self.roles[at] {
            Role::Year => format!("join the parts in a column `{role}`"),
            Role::Date if self.has(&Role::Clock) => {
                let clock = self.find(&Role::Clock).map_or("", |at| self.headers[at].trim());
                format!("give `columns={name}:{role},{}:hour`", excerpt(clock))
            }
            _ => format!("give `columns={name}:{role}`"),
        };
        reading.warn_capped(times::assumed_beside_lead(&name, is_run, hint));
        is_run
    }

    fn zone_rule(&self, whole: &Role, with_parts: bool, zone: Option<Zone>) -> ZoneRule {
        let is_own = |role: &Role| role == whole || (with_parts && role.is_part_of_time());
        let saying = |words: &[&str]| {
            let says = |header: &str| normalized(header).split('_').any(|own| words.contains(&own));
            let found =
                self.roles.iter().zip(self.headers).find(|(role, own)| is_own(role) && says(own));
            found.map(|(_, header)| excerpt(header.trim()))
        };
        let (standard, local) = (saying(&STANDARD), saying(&LOCAL));
        match (zone, standard, local) {
            (_, None, None) if saying(&UNIVERSAL).is_some() => ZoneRule::default(),
            (Some(Zone::Civil(zone)), Some(header), _) => ZoneRule {
                zone: Some(Zone::Standard(zone)),
                warning: Some(format!(
                    "`{header}` was read in the standard time of {zone} all year"
                )),
            },
            (None, Some(header), _) | (None, _, Some(header)) => ZoneRule {
                zone: None,
                warning: Some(format!(
                    "`{header}` says local time, but was read as UTC; give its zone, like \
                     `time_zone=America/Toronto` or `time_zone=UTC-5`"
                )),
            },
            (zone, ..) => ZoneRule { zone, warning: None },
        }
    }
}
