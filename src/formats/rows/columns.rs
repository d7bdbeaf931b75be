//! A header, checked against what the upload must hold.

use std::collections::HashMap;

use oktacast_science::domain::{OktaKind, StationId, Time};

use super::{
    ColumnMapping,
    role::{MAX_MEMBERS, MAX_PREDICTORS, Role, normalized},
    time_columns::{self, TimeColumns},
};
use crate::{
    Fault, ReadOptions, Reading, Subject,
    fault::excerpt,
    options::{CloudUnit, OktaUnit, PrecipUnit, Stamp},
    parse_time,
    records::{
        collector::Collector,
        option_usage::{OptionUsage, ReadOption},
    },
};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum TableKind {
    Forecasts,
    /// One member of a forecast to a row.
    Members,
    Observations,
    Stations,
}

pub struct Columns {
    pub(super) headers: Vec<String>,
    pub(super) roles: Vec<Role>,
    pub(super) table_kind: TableKind,
    /// The number of the first member column: 0 if there is an `ens_0`, else 1.
    pub(super) first_member: usize,
    pub(super) member_columns: usize,
    pub(super) cloud_unit: CloudUnit,
    pub(super) precip_unit: PrecipUnit,
    /// `None` if only `cloud_unit=percent` was given, so that a small value may be oktas or percent.
    pub okta_unit: Option<OktaUnit>,
    /// The kind for rows that do not state one.
    pub(super) okta_kind: OktaKind,
    pub(super) stamp: Stamp,
    /// The station of rows that name none.
    pub station: Option<StationId>,
    pub(super) init_time: Option<Time>,
    /// The rows are merged into stored forecasts, so they need no cloud values.
    pub(super) are_parts: bool,
    /// An impossible observation counts as missing, since the sender cannot fix a publisher's file.
    pub(super) is_lenient: bool,
    /// It has cfgrib's names: `time` is the run, and positions are those of grid points.
    pub(super) is_from_grid: bool,
    /// It has cfgrib's names, and a `valid_time` column too.
    pub(super) has_both_times: bool,
    pub(super) times: TimeColumns,
}

impl Columns {
    pub fn new(
        headers: Vec<String>,
        column_mapping: &ColumnMapping,
        collector: &mut Collector<'_>,
    ) -> Result<Self, Box<Fault>> {
        let columns = Self::with(
            headers,
            column_mapping,
            collector.subject,
            collector.options,
            &mut collector.reading,
        )?;
        columns.mark_used_options(collector.options, &mut collector.reading.option_usage);
        Ok(columns)
    }

    pub fn with(
        headers: Vec<String>,
        column_mapping: &ColumnMapping,
        subject: Subject,
        options: &ReadOptions,
        reading: &mut Reading,
    ) -> Result<Self, Box<Fault>> {
        let mut known = Vec::from_iter(headers.iter().map(|header| column_mapping.role(header)));
        time_columns::complete_parts(&mut known, &headers);
        let is_mapped =
            Vec::from_iter(headers.iter().map(|header| column_mapping.given(header).is_some()));
        let init_time = options.init_time.as_deref().map(parse_time).transpose();
        let mut columns = Self {
            roles: known.iter().map(|role| role.clone().unwrap_or(Role::Ignored)).collect(),
            headers,
            table_kind: TableKind::Stations,
            are_parts: options.merge,
            is_lenient: false,
            is_from_grid: false,
            has_both_times: false,
            times: TimeColumns::default(),
            first_member: usize::from(!known.contains(&Some(Role::Member(0)))),
            member_columns: known
                .iter()
                .filter(|role| matches!(role, Some(Role::Member(_))))
                .count(),
            cloud_unit: options.cloud_unit.unwrap_or_default(),
            precip_unit: options.precip_unit.unwrap_or_default(),
            okta_unit: Some(options.okta_unit.unwrap_or_default()),
            okta_kind: options.okta_kind.unwrap_or_default(),
            stamp: options.stamp.unwrap_or_default(),
            station: options.given_station()?,
            init_time: init_time.map_err(|fault| fault.in_field("init_time"))?,
        };
        columns.table_kind = columns.table_kind_for(subject);
        if let Some(header) = columns.ambiguous_cover(subject) {
            reading.warn_capped(format!(
                "`{header}` was taken for observed cloud cover; if it is a forecast, give its run as \
                 `init_time`, and if it is observed, say so with `columns={header}:okta`"
            ));
            reading.guessed_observations = Some(header);
        }
        if let Some(time) = columns.cfgrib_time() {
            columns.roles[time] = Role::InitTime;
            (columns.is_from_grid, columns.has_both_times) = (true, columns.has(&Role::ValidTime));
            if !columns.has_both_times {
                reading.warn_capped("since there is also a `step`, `time` was read as the run's start, as in cfgrib; if it is the valid time, give `columns=time:valid_time`".into());
            }
        }
        columns.resolve_roles(subject);
        let is_forecast = matches!(columns.table_kind, TableKind::Forecasts | TableKind::Members);
        let (roles, headers) = (&mut columns.roles[..], &columns.headers[..]);
        columns.times = time_columns::Table { roles, headers, is_mapped: &is_mapped }.resolve(
            is_forecast,
            options,
            reading,
        )?;
        reading
            .option_usage
            .mapped
            .extend(columns.headers.iter().filter_map(|header| column_mapping.mapped(header)));
        if columns.table_kind == TableKind::Observations && columns.cloud_unit == CloudUnit::Percent
        {
            columns.okta_unit = options.okta_unit;
        }
        columns.take_units_of_headers(options, reading);
        columns.check_limits()?;
        columns.check_complete(&known)?;
        columns.describe(&known, column_mapping.is_publishers, reading);
        if subject == Subject::Pairs && !columns.has_observations() {
            reading.warn(
                "there is no `okta` column, so these are forecasts without observations".into(),
            );
        }
        Ok(columns)
    }

    pub fn lenient(self) -> Self {
        Self { is_lenient: true, ..self }
    }

    /// Only a table of stations can have rows without numbers, since all others have a time.
    pub fn may_lack_numbers(&self) -> bool {
        self.table_kind == TableKind::Stations
    }

    pub fn is_measured(&self, column: usize) -> bool {
        self.roles.get(column).is_some_and(Role::is_measured)
    }

    pub fn is_read(&self, column: usize) -> bool {
        self.roles[column] != Role::Ignored
    }

    pub fn station_column(&self) -> Option<usize> {
        self.roles.iter().position(|role| *role == Role::Station)
    }

    fn has(&self, role: &Role) -> bool {
        self.roles.contains(role)
    }

    fn has_instrument(&self) -> bool {
        self.has(&Role::Reading) || self.has(&Role::Sunlight)
    }

    fn has_observations(&self) -> bool {
        self.has(&Role::Okta) || self.has_instrument()
    }

    /// An instrument writes many columns of its own, and times that nobody can correct.
    pub fn is_log(&self) -> bool {
        self.table_kind == TableKind::Observations && self.has_instrument()
    }

    fn mark_used_options(&self, options: &ReadOptions, option_usage: &mut OptionUsage) {
        let any = |is: fn(&Role) -> bool| self.roles.iter().any(is);
        let has_cloud = any(Role::is_cloud_forecast) || self.has(&Role::Cover);
        option_usage.mark_used_if(ReadOption::CloudUnit, has_cloud || self.okta_unit.is_none());
        option_usage
            .mark_used_if(ReadOption::PrecipUnit, any(|role| matches!(role, Role::Precip(_))));
        option_usage.mark_used_if(ReadOption::OktaUnit, self.has(&Role::Okta));
        option_usage.mark_used_if(
            ReadOption::OktaKind,
            self.has_observations() && !self.has(&Role::OktaKind),
        );
        option_usage.mark_used_if(ReadOption::SensorScale, self.has(&Role::Reading));
        option_usage.mark_used_if(ReadOption::Stamp, self.has(&Role::Sunlight));
        option_usage.mark_used_if(ReadOption::Station, !self.has(&Role::Station));
        let lacks_run = !self.has(&Role::InitTime)
            && !self.times.parts_are_run
            && (has_cloud || self.has(&Role::Lead) || options.merge);
        option_usage.mark_used_if(ReadOption::InitTime, lacks_run);
    }

    /// The header of a cover column that is read as observed, though nothing says that it is.
    fn ambiguous_cover(&self, subject: Subject) -> Option<String> {
        let of_a_run =
            [Role::InitTime, Role::Lead, Role::MemberName].iter().any(|role| self.has(role));
        let is_ambiguous = self.table_kind == TableKind::Observations
            && !self.has_observations()
            && (subject != Subject::Observations || of_a_run || self.init_time.is_some());
        let column = self.roles.iter().position(|role| is_ambiguous && *role == Role::Cover)?;
        Some(excerpt(self.headers[column].trim()))
    }

    /// The column `time`, if it stands beside `step` and a cover, with no other start of the run.
    fn cfgrib_time(&self) -> Option<usize> {
        let column = |role: Role, name: &str| {
            self.roles
                .iter()
                .zip(&self.headers)
                .position(|(own, header)| *own == role && normalized(header) == name)
        };
        let has_run =
            self.has(&Role::InitTime) || (self.init_time.is_some() && !self.has(&Role::ValidTime));
        let is_like = matches!(self.table_kind, TableKind::Forecasts | TableKind::Members)
            && self.has(&Role::Cover)
            && !self.has(&Role::Date);
        column(Role::Lead, "step").and(column(Role::Clock, "time")).filter(|_| is_like && !has_run)
    }

    /// In a workbook pandas writes a duration as a bare number of days, which only the valid time can show.
    pub fn check_for_workbook(&self) -> Result<(), Box<Fault>> {
        if self.is_from_grid && !self.has_both_times {
            let hint = "add `valid_time`, or for hours give `columns=time:init_time`";
            return Err(Fault::new(
                "in a workbook, a step without a unit may be hours or days",
                hint,
            )
            .in_field("step"));
        }
        Ok(())
    }

    fn table_kind_for(&self, subject: Subject) -> TableKind {
        let has_cloud = self.roles.iter().any(Role::is_cloud_forecast);
        let is_long = self.has(&Role::MemberName) && self.has(&Role::Cover) && !has_cloud;
        let is_given_run =
            self.init_time.is_some() && self.has(&Role::Cover) && !self.has(&Role::Okta);
        let has_run = self.has(&Role::InitTime) || self.has(&Role::Lead) || is_given_run;
        let has_time = [Role::ValidTime, Role::Date, Role::Clock].iter().any(|role| self.has(role))
            || (self.has(&Role::Year) && (self.has_observations() || self.has(&Role::Cover)));
        match subject {
            Subject::Stations => TableKind::Stations,
            Subject::Observations => TableKind::Observations,
            _ if is_long => TableKind::Members,
            Subject::Anything if !has_cloud && !has_run && has_time => TableKind::Observations,
            Subject::Anything if !has_cloud && !has_run && self.has_instrument() => {
                TableKind::Observations
            }
            Subject::Anything if !has_cloud && !has_run && !self.has(&Role::Okta) => {
                TableKind::Stations
            }
            _ => TableKind::Forecasts,
        }
    }

    /// Resolves names whose meaning depends on the other columns, and ignores what this kind of table does not use.
    fn resolve_roles(&mut self, subject: Subject) {
        let observed_as_cover =
            self.table_kind == TableKind::Observations && !self.has_observations();
        let has_reading = self.has(&Role::Reading);
        let has_cloud = self.roles.iter().any(Role::is_cloud_forecast);
        let station_columns = self.roles.iter().filter(|role| **role == Role::Station).count();
        for (role, header) in self.roles.iter_mut().zip(&self.headers) {
            *role = match (&*role, self.table_kind) {
                (Role::Station, _) if station_columns > 1 && normalized(header) == "id" => {
                    Role::Ignored
                }
                (Role::Station, _) => continue,
                (role, _) if role.is_about_station() => continue,
                (_, TableKind::Stations) => Role::Ignored,
                (Role::Cover, _) if observed_as_cover => Role::Okta,
                (Role::Cover, TableKind::Forecasts) if !has_cloud => Role::Hres,
                (Role::Cover | Role::MemberName, table_kind)
                    if table_kind != TableKind::Members =>
                {
                    Role::Ignored
                }
                (role, TableKind::Observations) if role.is_about_forecast() => Role::Ignored,
                (Role::Okta | Role::OktaKind, _) if subject == Subject::Forecasts => Role::Ignored,
                (role, _) if role.is_of_instrument() && subject == Subject::Forecasts => {
                    Role::Ignored
                }
                (Role::Reference, _) if !has_reading => Role::Ignored,
                _ => continue,
            };
        }
    }

    fn check_limits(&self) -> Result<(), Box<Fault>> {
        let (mut seen, mut predictors) = (HashMap::new(), 0);
        for (role, header) in self.roles.iter().zip(&self.headers) {
            predictors += usize::from(matches!(role, Role::Predictor(_)));
            let earlier = seen.insert(role, header).filter(|_| *role != Role::Ignored);
            let fault = match (role, earlier) {
                (_, Some(earlier)) => Fault::new(
                    format!(
                        "`{}` and `{}` are both read as `{role}`",
                        excerpt(earlier),
                        excerpt(header)
                    ),
                    "remove one, or map it with `columns=NAME:ignore`",
                ),
                (Role::Member(number), _) if *number > MAX_MEMBERS => {
                    Fault::new(format!("there are more than {MAX_MEMBERS} members"), "send fewer")
                }
                (Role::Member(_), _) if self.has(&Role::MemberList) => {
                    Fault::new("members are given both as a list and as columns", "keep one form")
                }
                _ if predictors > MAX_PREDICTORS => Fault::new(
                    format!("there are more than {MAX_PREDICTORS} predictors"),
                    "send fewer",
                ),
                _ => continue,
            };
            return Err(fault.in_field(header));
        }
        Ok(())
    }

    fn check_complete(&self, known: &[Option<Role>]) -> Result<(), Box<Fault>> {
        let has_parts = self.has(&Role::Date) || self.has(&Role::Year);
        let has_init =
            self.has(&Role::InitTime) || self.init_time.is_some() || self.times.parts_are_run;
        let has_valid = self.has(&Role::ValidTime) || (has_parts && !self.times.parts_are_run);
        let has_lead = self.has(&Role::Lead);
        let is_forecast = matches!(self.table_kind, TableKind::Forecasts | TableKind::Members);
        let has_cloud = self.roles.iter().any(Role::is_cloud_forecast);
        let is_part = self.are_parts && self.roles.iter().any(Role::is_about_forecast);
        let (field, missing) = match self.table_kind {
            _ if !self.has(&Role::Station) && self.station.is_none() => ("station", "`station`"),
            TableKind::Forecasts
                if !has_cloud && !has_init && !has_lead && self.has_observations() =>
            {
                let hint = "post observations to /v1/observations, or add the forecast's columns";
                return Err(Fault::new("there is no `init_time` and no forecast", hint)
                    .in_field("init_time"));
            }
            _ if is_forecast && !has_init && !(has_valid && has_lead) => {
                ("init_time", "`init_time`")
            }
            _ if is_forecast && !has_lead && !has_valid => {
                ("lead_hours", "`lead_hours` or `valid_time`")
            }
            TableKind::Forecasts if !has_cloud && !is_part => {
                ("hres", "cloud forecast (`hres`, `ctrl` or `ens`)")
            }
            TableKind::Observations if !(has_valid || has_init && has_lead) => {
                ("valid_time", "`valid_time`")
            }
            TableKind::Observations if !self.has_observations() => ("okta", "`okta`"),
            _ => return Ok(()),
        };
        let unused = self.headers.iter().zip(known).filter(|(_, role)| role.is_none());
        let unused: Vec<String> =
            unused.take(8).map(|(header, _)| format!("`{}`", excerpt(header))).collect();
        let unused = if unused.is_empty() {
            String::new()
        } else {
            format!(" (not known: {})", unused.join(", "))
        };
        let other = match field {
            "station" => ", or give `station=`",
            "okta" => "; an instrument's column is `reading` or `sunlight`",
            _ => "",
        };
        let hint = format!("add it, or map your name for it with `columns=YOURS:{field}`{other}");
        Err(Fault::new(format!("the {missing} column is missing{unused}"), hint).in_field(field))
    }

    fn describe(&self, known: &[Option<Role>], from_publisher: bool, reading: &mut Reading) {
        let mut unused = Vec::new();
        for (position, (header, role)) in self.headers.iter().zip(&self.roles).enumerate() {
            reading.describe_column(header, role.to_string());
            let name = excerpt(header.trim());
            match &known[position] {
                _ if *role != Role::Ignored => {}
                Some(Role::Ignored) => {}
                None if name.is_empty() => {}
                Some(_) => unused.push(format!("`{name}`")),
                None if from_publisher || self.is_log() => unused.push(format!("`{name}`")),
                None => {
                    let guess = Role::nearest_name(&normalized(header));
                    let guess = guess.map(|ours| format!(" (is it `{ours}`?)")).unwrap_or_default();
                    reading.warn_capped(format!(
                        "unknown column `{name}`{guess} was not read; map it with `columns=`, or \
                         name it `x_…` to use it as a predictor"
                    ));
                }
            }
        }
        if !unused.is_empty() {
            reading.warn_capped(format!(
                "columns that this kind of upload does not use were not read: {}",
                unused.join(", ")
            ));
        }
    }
}
