//! Puts forecasts together from members that arrive one at a time, in any order.

use std::{collections::HashMap, fmt, sync::Arc};

use oktacast_science::domain::{
    Ensemble, Forecast, LeadTime, OktaKind, SkyReport, StationId, Time, rfc3339,
};

use super::collector::Collector;
use crate::{Fault, ReadError, Record, RowLocation, fault::OverLimit};

pub const MAX_MEMBERS: usize = 1000;
/// The paper's network at 10 leads is 33,300 forecasts and 1.7 million values.
const MAX_FORECASTS: usize = 1_000_000;
const MAX_VALUES: usize = 30_000_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Member {
    Hres,
    Ctrl,
    /// Numbered from 1.
    Perturbed(usize),
}

impl Member {
    fn position(self) -> usize {
        match self {
            Self::Hres => 0,
            Self::Ctrl => 1,
            Self::Perturbed(number) => number + 1,
        }
    }
}

impl fmt::Display for Member {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Hres => f.write_str("HRES"),
            Self::Ctrl => f.write_str("CTRL"),
            Self::Perturbed(number) => write!(f, "member {number}"),
        }
    }
}

type Key = (StationId, Time, LeadTime);

/// One member's values for a forecast.
pub struct MemberRow {
    pub key: Key,
    pub member: Member,
    pub cover: Option<f32>,
    pub precip: Option<f64>,
    pub predictors: Vec<(Arc<str>, f32)>,
    pub report: Option<(SkyReport, OktaKind)>,
}

#[derive(Default)]
pub struct ForecastAssembler {
    positions: HashMap<Key, usize>,
    /// In order of first mention.
    forecasts: Vec<PartialForecast>,
    values: usize,
}

struct PartialForecast {
    key: Key,
    location: RowLocation,
    members: Vec<Option<MemberValues>>,
    /// Each predictor's sum and count over the members.
    predictors: Vec<(Arc<str>, f64, f64)>,
    report: Option<((SkyReport, OktaKind), RowLocation)>,
}

#[derive(Clone, Copy)]
struct MemberValues {
    row: std::num::NonZeroU32,
    cover: Option<f32>,
    precip: Option<f32>,
}

impl ForecastAssembler {
    pub fn add(
        &mut self,
        location: RowLocation,
        part: MemberRow,
        collector: &mut Collector<'_>,
    ) -> Result<(), ReadError> {
        let position = *self.positions.entry(part.key.clone()).or_insert_with(|| {
            let key = part.key.clone();
            self.forecasts.push(PartialForecast {
                key,
                location,
                members: vec![],
                predictors: vec![],
                report: None,
            });
            self.forecasts.len() - 1
        });
        let forecast = &mut self.forecasts[position];
        let held = forecast.members.len();
        let conflict = forecast.add(location, &part);
        self.values += forecast.members.len() - held;
        if self.forecasts.len() > MAX_FORECASTS || self.values > MAX_VALUES {
            return Err(OverLimit(format!(
                "input with one member to a row may hold {MAX_FORECASTS} forecasts and {MAX_VALUES} values"
            ))
            .into());
        }
        let Some((earlier, what)) = conflict else { return Ok(()) };
        let (station, init_time, lead) = &part.key;
        let what =
            format!("{what} at station `{station}`, run {}, lead {lead}", rfc3339(*init_time));
        collector.reject(location, Box::new(collector.reading.conflict(earlier, location, &what)))
    }

    pub fn finish(self, collector: &mut Collector<'_>) -> Result<(), ReadError> {
        self.forecasts.into_iter().try_for_each(|partial| {
            let location = partial.location;
            match partial.into_record() {
                Some(record) => collector.accept(location, record),
                None => collector.reject(
                    location,
                    Fault::new("no member has a cloud value", "leave these rows out"),
                ),
            }
        })
    }
}

impl PartialForecast {
    /// Adds the part, or tells which earlier row it contradicts, and about what.
    fn add(&mut self, location: RowLocation, part: &MemberRow) -> Option<(RowLocation, String)> {
        if let Some(report) = part.report {
            let (earlier, earlier_location) = *self.report.get_or_insert((report, location));
            if earlier != report {
                return Some((earlier_location, "the observed okta".into()));
            }
        }
        let position = part.member.position();
        self.members.resize(self.members.len().max(position + 1), None);
        let (cover, precip) = (part.cover, part.precip.map(|mm| mm as f32));
        if let Some(earlier) = self.members[position] {
            let differs = (earlier.cover, earlier.precip) != (cover, precip);
            return differs.then(|| {
                (RowLocation { row: earlier.row.get(), ..location }, part.member.to_string())
            });
        }
        self.members[position] =
            location.row.try_into().ok().map(|row| MemberValues { row, cover, precip });
        for (name, value) in &part.predictors {
            match self.predictors.iter_mut().find(|(own, ..)| own == name) {
                Some((_, sum, count)) => (*sum, *count) = (*sum + f64::from(*value), *count + 1.0),
                None => self.predictors.push((name.clone(), f64::from(*value), 1.0)),
            }
        }
        None
    }

    fn into_record(self) -> Option<Record> {
        let mut covers = self.members.iter().map(|values| values.and_then(|values| values.cover));
        let (hres, ctrl) = (covers.next().flatten(), covers.next().flatten());
        let ensemble = Ensemble::new(hres, ctrl, covers.map(|c| c.unwrap_or(f32::NAN)).collect())?;
        let amounts = self.members.iter().map(|values| values.and_then(|values| values.precip));
        let means =
            self.predictors.into_iter().map(|(name, sum, count)| (name, (sum / count) as f32));
        let (station, init_time, lead) = self.key;
        let forecast = Forecast {
            precip_hours: None,
            init_time,
            lead,
            ensemble,
            precip: mean(amounts.flatten()),
            predictors: means.collect(),
        };
        Some(Record::pair(station, forecast, self.report.map(|(report, _)| report)))
    }
}

pub fn mean(values: impl Iterator<Item = f32>) -> Option<f32> {
    let (sum, count) = values.fold((0.0, 0u32), |(sum, count), v| (sum + f64::from(v), count + 1));
    (count > 0).then(|| (sum / f64::from(count)) as f32)
}

pub fn lead_between(init_time: Time, valid_time: Time) -> Result<LeadTime, Box<Fault>> {
    let seconds = (valid_time - init_time).num_seconds();
    let lead = if seconds % 3600 == 0 {
        LeadTime::from_hours(seconds / 3600)
    } else {
        Err(format!("{} is not a whole number of hours after the run", rfc3339(valid_time)))
    };
    lead.map_err(|cause| Fault::new(cause, "check `init_time` and the time zone"))
}
