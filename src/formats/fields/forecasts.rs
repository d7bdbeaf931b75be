//! From fields to one forecast for each station, run and lead.

use std::collections::{BTreeMap, BTreeSet};

use oktacast_science::domain::{Ensemble, Forecast, LeadTime, Time};

use super::{
    Field, Fields, MemberTag, Quantity, Run,
    precipitation::{self, Accumulations, Sums},
};
use crate::{
    Fault, ReadError, Record, RowLocation,
    records::{
        collector::Collector,
        members::Member,
        predictors::{Layer, shortwave},
    },
};

/// The cloud and radiation fields of one run and lead.
struct Step<'a> {
    /// The location of its first field.
    location: RowLocation,
    /// By layer, under `None` for the total.
    clouds: BTreeMap<Option<Layer>, BTreeMap<Member, &'a Field>>,
    /// One for each member.
    shortwave: Vec<&'a Field>,
}

impl Fields {
    /// `wanted` is this format's name for total cloud cover, for the error if there is none.
    pub fn finish(self, wanted: &str, collector: &mut Collector<'_>) -> Result<(), ReadError> {
        if self.runs.is_empty() && self.others.is_empty() {
            return Ok(());
        }
        let has_cover =
            self.runs.values().flat_map(Run::keys).any(|(quantity, _)| quantity.is_total_cover());
        let are_parts = !has_cover && collector.options.merge && !self.runs.is_empty();
        self.check_something_was_read(has_cover || are_parts, wanted)
            .map_err(|fault| collector.name_file_in(fault.into()))?;
        self.runs
            .iter()
            .try_for_each(|(&init_time, run)| self.emit(init_time, run, are_parts, collector))
    }

    fn check_something_was_read(&self, has_fields: bool, wanted: &str) -> Result<(), Box<Fault>> {
        if !has_fields {
            let others = Vec::from_iter(self.others.iter().map(String::as_str)).join(", ");
            let found = if others.is_empty() { others } else { format!(" (it holds {others})") };
            let hint = format!(
                "send {wanted}, in one upload with the other fields, or first and then those with `merge=true`"
            );
            return Err(Fault::new(format!("no total cloud cover could be read{found}"), hint));
        }
        if self
            .runs
            .values()
            .flat_map(Run::values)
            .flat_map(|field| &field.values)
            .all(|value| value.is_nan())
        {
            let some =
                Vec::from_iter(self.stations.iter().take(10).map(|(id, _)| id.as_str())).join(", ");
            let cause = format!(
                "every station is outside the grid, masked or without a value on it: {some}"
            );
            return Err(Fault::new(cause, "check the stations' positions and the area"));
        }
        Ok(())
    }

    fn emit(
        &self,
        init_time: Time,
        run: &Run,
        are_parts: bool,
        collector: &mut Collector<'_>,
    ) -> Result<(), ReadError> {
        let (steps, accumulations) = arrange(run, are_parts, collector);
        for (lead, step) in steps {
            if !are_parts && !step.clouds.contains_key(&None) {
                let fields = step.clouds.values().map(BTreeMap::len).sum::<usize>();
                collector.omit_many(
                    fields as u64,
                    "field",
                    "of layer cloud without total cover at its lead",
                );
                continue;
            }
            let sums = accumulations.before(lead, collector);
            for (column, (station, _)) in self.stations.iter().enumerate() {
                if let Some(forecast) =
                    self.forecast_at(column, (init_time, lead), &step, &sums, collector)
                {
                    collector
                        .accept(step.location, Record::Forecast(station.clone(), forecast, None))?;
                }
            }
        }
        Ok(())
    }

    fn forecast_at(
        &self,
        column: usize,
        (init_time, lead): (Time, LeadTime),
        step: &Step<'_>,
        sums: &Sums<'_>,
        collector: &mut Collector<'_>,
    ) -> Option<Forecast> {
        let (station, is_covered) = &self.stations[column];
        let omit = |collector: &mut Collector<'_>| {
            let why = if *is_covered {
                "where the field is masked or has no value"
            } else {
                "outside the grid"
            };
            collector.omit("forecast", why).named(station.as_str());
            None
        };
        let ensemble = match step.clouds.get(&None) {
            None if *is_covered => Ensemble::NONE,
            None => return omit(collector),
            Some(members) => {
                let Some(ensemble) = ensemble_at(column, members) else { return omit(collector) };
                if let lacking @ 1.. = members.len() - ensemble.values().count() {
                    collector
                        .omit_many(lacking as u64, "member", "masked or without a value")
                        .named(station.as_str());
                }
                ensemble
            }
        };
        let layers = step.clouds.iter().filter_map(|(layer, members)| {
            (*layer)?.predictor(members.values().filter_map(|field| field.at(column)))
        });
        let radiation = shortwave(step.shortwave.iter().filter_map(|field| field.at(column)));
        let precip = sums.at(column, station, collector);
        let (precip_hours, predictors) =
            (precip.map(|_| precipitation::period(collector)), layers.chain(radiation).collect());
        let forecast = Forecast { init_time, lead, ensemble, precip, precip_hours, predictors };
        let is_empty = !forecast.has_cloud() && precip.is_none() && forecast.predictors.is_empty();
        if is_empty { omit(collector) } else { Some(forecast) }
    }
}

/// A run's fields by lead. An upload to be merged also gets a step wherever an accumulation ends.
fn arrange<'a>(
    run: &'a Run,
    are_parts: bool,
    collector: &mut Collector<'_>,
) -> (BTreeMap<LeadTime, Step<'a>>, Accumulations<'a>) {
    let tags: BTreeSet<MemberTag> = run.keys().map(|&(_, tag)| tag).collect();
    let members: BTreeMap<MemberTag, Member> =
        tags.iter().map(|&tag| (tag, tag.among(&tags))).collect();
    let is_half = |(tag, member): (&MemberTag, &Member)| matches!(*tag, MemberTag::Negative(n) if *member == Member::Perturbed(n.into()));
    if collector.options.merge && members.iter().any(is_half) {
        collector.warn("negative perturbations replace positive ones of the same number, unless both are in one upload".into());
    }

    let (mut steps, mut accumulations) = (BTreeMap::<_, Step<'_>>::new(), Accumulations::default());
    let has_cover = run.keys().any(|(quantity, _)| quantity.is_total_cover());
    // In key order, an instant comes before a mean, and a shorter mean before a longer one.
    for (&(quantity, tag), field) in run {
        let blank =
            || Step { location: field.location, clouds: BTreeMap::new(), shortwave: Vec::new() };
        match quantity {
            Quantity::Precip(..) if !has_cover && !are_parts => {
                collector.omit("field", "of precipitation in a run without cloud cover");
            }
            Quantity::Precip(start, end) => {
                accumulations.add(members[&tag], start, end, field);
                if are_parts {
                    steps.entry(end).or_insert_with(blank);
                }
            }
            // Cloud comes first in key order, so its steps are all there.
            Quantity::Shortwave(lead) => match steps.get_mut(&lead) {
                Some(step) => step.shortwave.push(field),
                None => {
                    collector
                        .omit("field", "of shortwave radiation without cloud cover at its lead");
                }
            },
            Quantity::Cloud { lead, layer, minutes } => {
                let taken =
                    steps.entry(lead).or_insert_with(blank).clouds.entry(layer).or_default();
                if !std::ptr::eq(*taken.entry(members[&tag]).or_insert(field), field) {
                    collector.omit(
                        "field",
                        "of mean cloud, since the same member has an instant value or a shorter mean",
                    );
                } else if minutes > 0 && layer.is_none() {
                    collector.warn("cloud cover is given as a mean over up to 6 h, which was taken for the cover at that period's end".into());
                }
            }
        }
    }
    (steps, accumulations)
}

fn ensemble_at(column: usize, fields: &BTreeMap<Member, &Field>) -> Option<Ensemble> {
    let (mut hres, mut ctrl, mut members) = (None, None, Vec::new());
    for (member, field) in fields {
        match (*member, field.at(column)) {
            (Member::Hres, cover) => hres = cover,
            (Member::Ctrl, cover) => ctrl = cover,
            (Member::Perturbed(number), cover) => {
                members.resize(number - 1, f32::NAN);
                members.push(cover.unwrap_or(f32::NAN));
            }
        }
    }
    Ensemble::new(hres, ctrl, members)
}
