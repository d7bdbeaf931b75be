//! Tracks which options the readers used, so that the user is warned of those that had no effect.

use std::collections::BTreeSet;

use crate::ReadOptions;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum ReadOption {
    CloudUnit,
    PrecipUnit,
    OktaUnit,
    OktaKind,
    SensorScale,
    Stamp,
    DateOrder,
    TimeZone,
    Decimal,
    Encoding,
    Station,
    InitTime,
    Model,
    Month,
    PrecipHours,
    Merge,
}

#[derive(Clone, Debug, Default)]
pub struct OptionUsage {
    used: BTreeSet<ReadOption>,
    /// The names in `columns` that a header had.
    pub mapped: BTreeSet<String>,
}

impl OptionUsage {
    pub fn mark_used(&mut self, option: ReadOption) {
        self.used.insert(option);
    }

    pub fn mark_used_if(&mut self, option: ReadOption, is_used: bool) {
        self.used.extend(is_used.then_some(option));
    }

    pub fn warnings(&self, options: &ReadOptions) -> impl Iterator<Item = String> {
        // Destructured in full, so that a new option cannot be forgotten here.
        let ReadOptions {
            cloud_unit,
            precip_unit,
            okta_unit,
            okta_kind,
            clear_at,
            overcast_at: _,
            stamp,
            columns: _,
            date_order,
            time_zone,
            decimal,
            encoding,
            station,
            init_time,
            model,
            month,
            precip_hours,
            skip_bad_rows: _,
            merge,
        } = options;
        let all = [
            (
                ReadOption::CloudUnit,
                cloud_unit.is_some(),
                "cloud_unit",
                "has no cloud forecast whose unit can be chosen",
            ),
            (
                ReadOption::PrecipUnit,
                precip_unit.is_some(),
                "precip_unit",
                "has no precipitation whose unit can be chosen",
            ),
            (
                ReadOption::OktaUnit,
                okta_unit.is_some(),
                "okta_unit",
                "has no observation whose unit can be chosen",
            ),
            (
                ReadOption::OktaKind,
                okta_kind.is_some(),
                "okta_kind",
                "has no observation whose kind can be chosen",
            ),
            (ReadOption::SensorScale, clear_at.is_some(), "clear_at", "has no `reading`"),
            (ReadOption::Stamp, stamp.is_some(), "stamp", "has no `sunlight`"),
            (
                ReadOption::DateOrder,
                date_order.is_some(),
                "date_order",
                "has no date like 03/04/2015",
            ),
            (
                ReadOption::TimeZone,
                time_zone.is_some(),
                "time_zone",
                "has no table with times that lack a zone",
            ),
            (ReadOption::Decimal, decimal.is_some(), "decimal", "has no number written as text"),
            (ReadOption::Encoding, encoding.is_some(), "encoding", "is not text"),
            (
                ReadOption::Station,
                station.is_some(),
                "station",
                "names or locates its stations itself",
            ),
            (
                ReadOption::InitTime,
                init_time.is_some(),
                "init_time",
                "has no forecast that lacks its run",
            ),
            (ReadOption::Model, model.is_some(), "model", "names no model"),
            (ReadOption::Month, month.is_some(), "month", "has no report that lacks its month"),
            (
                ReadOption::PrecipHours,
                precip_hours.is_some(),
                "precip_hours",
                "has no precipitation to sum",
            ),
            (ReadOption::Merge, *merge, "merge", "has no forecast"),
        ];
        let idle = all
            .into_iter()
            .filter(|(option, is_given, ..)| *is_given && !self.used.contains(option));
        idle.map(|(.., name, why)| format!("the option `{name}` had no effect, as the input {why}"))
    }
}
