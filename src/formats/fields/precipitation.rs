//! Accumulations over whatever periods a centre publishes, made into sums before each lead.

use std::{
    collections::{BTreeMap, VecDeque},
    num::NonZeroU16,
};

use oktacast_science::domain::{LeadTime, StationId};

use super::Field;
use crate::{
    options::PrecipUnit,
    records::{
        collector::Collector,
        members::{Member, mean},
        option_usage::ReadOption,
    },
};

const DEFAULT_HOURS: NonZeroU16 = NonZeroU16::new(24).unwrap();

pub fn period(collector: &Collector<'_>) -> NonZeroU16 {
    collector.options.precip_hours.unwrap_or(DEFAULT_HOURS)
}

/// Fields that add up, each with its sign, to one member's precipitation over a period.
type SignedFields<'a> = Vec<(f32, &'a Field)>;
/// A graph of lead hours, in which each accumulation is an edge: added forwards, subtracted backwards.
type Links<'a> = BTreeMap<u16, Vec<(u16, f32, &'a Field)>>;

/// One run's accumulations.
#[derive(Default)]
pub struct Accumulations<'a>(BTreeMap<Member, Links<'a>>);

/// Each member's fields for one lead.
pub struct Sums<'a>(Vec<SignedFields<'a>>);

impl<'a> Accumulations<'a> {
    pub fn add(&mut self, member: Member, start: LeadTime, end: LeadTime, field: &'a Field) {
        let links = self.0.entry(member).or_default();
        links.entry(start.hours()).or_default().push((end.hours(), 1.0, field));
        links.entry(end.hours()).or_default().push((start.hours(), -1.0, field));
    }

    /// Over the `precip_hours` before `lead`, or since the start if that is less.
    pub fn before(&self, lead: LeadTime, collector: &mut Collector<'_>) -> Sums<'a> {
        collector.reading.option_usage.mark_used_if(ReadOption::PrecipHours, !self.0.is_empty());
        let hours = period(collector).get();
        let (start, end) = (lead.hours().saturating_sub(hours), lead.hours());
        // The paper's feature is the mean of the ensemble without HRES.
        let members =
            self.0.iter().filter(|(member, _)| **member != Member::Hres || self.0.len() == 1);
        let sums = members.filter_map(|(_, links)| {
            shortest_chain(start, end, links).or_else(|| {
                let why = "over a period that the fields do not give (send the earlier steps too, or set `precip_hours`)";
                collector.omit("precipitation sum", why).named(&format!("{start} to {end} h"));
                None
            })
        });
        Sums(sums.collect())
    }
}

/// The shortest chain of accumulations from `start` to `end`.
fn shortest_chain<'a>(start: u16, end: u16, links: &Links<'a>) -> Option<SignedFields<'a>> {
    let mut came_from = BTreeMap::from([(start, None)]);
    let mut frontier = VecDeque::from([start]);
    while let Some(hour) = frontier.pop_front().filter(|_| !came_from.contains_key(&end)) {
        for &(to, sign, field) in links.get(&hour).into_iter().flatten() {
            came_from.entry(to).or_insert_with(|| {
                frontier.push_back(to);
                Some((hour, sign, field))
            });
        }
    }
    let steps = std::iter::successors(*came_from.get(&end)?, |(hour, ..)| came_from[hour]);
    let mut chain: Vec<_> = steps.map(|(_, sign, field)| (sign, field)).collect();
    chain.reverse();
    Some(chain)
}

impl Sums<'_> {
    /// The mean over the members whose sum is there and possible.
    pub fn at(
        &self,
        column: usize,
        station: &StationId,
        collector: &mut Collector<'_>,
    ) -> Option<f32> {
        mean(self.0.iter().filter_map(|fields| {
            let sum: Option<f32> =
                fields.iter().map(|(sign, field)| Some(sign * field.at(column)?)).sum();
            let mm = sum.and_then(|mm| collector.units.precip(mm.into(), PrecipUnit::Mm).ok());
            if mm.is_none() {
                let why = if sum.is_some() {
                    "below −1 mm or above 5,000 mm"
                } else {
                    "without a value"
                };
                collector.omit("precipitation sum", why).named(station.as_str());
            }
            mm.map(|mm| mm as f32)
        }))
    }
}
