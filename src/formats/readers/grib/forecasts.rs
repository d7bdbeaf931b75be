//! From fields to one forecast per station, run and lead.

use std::collections::{BTreeMap, BTreeSet};

use super::{Field, Fields, product::Quantity};
use crate::{
    Fault, Place, ReadError, Record,
    domain::{Ensemble, Forecast, LeadTime, Predictors, Time},
    options::{CloudUnit, PrecipUnit},
    records::{
        effects::Setting,
        intake::Intake,
        members::{Member, mean},
        units::Units,
    },
};

const DEFAULT_PRECIP_HOURS: u16 = 24;

/// Fields that add up, each with its sign, to the precipitation of a period.
type SignedFields<'a> = Vec<(f32, &'a Field)>;

impl Fields {
    pub fn into_forecasts(self, intake: &mut Intake<'_>) -> Result<(), ReadError> {
        if self.stations.is_empty() {
            return Ok(());
        }
        // By run and lead, the place of its first field and its covers.
        let mut covers: BTreeMap<(Time, LeadTime), (Place, Vec<_>)> = BTreeMap::new();
        for (&(init_time, member, quantity), field) in &self.fields {
            if let Quantity::Cover(lead) = quantity {
                covers
                    .entry((init_time, lead))
                    .or_insert((field.place, Vec::new()))
                    .1
                    .push((member, field));
            }
        }
        // Precipitation alone is a part of the forecasts at the leads that it ends on.
        let is_rain_only = covers.is_empty() && intake.options.merge;
        for (&(init_time, _, quantity), field) in self.fields.iter().filter(|_| is_rain_only) {
            if let Quantity::Precip(_, end) = quantity {
                covers.entry((init_time, end)).or_insert((field.place, Vec::new()));
            }
        }
        self.report_what_was_not_read(covers.is_empty(), intake)
            .map_err(|error| intake.locate(error))?;

        let hours = intake.options.precip_hours.map_or(DEFAULT_PRECIP_HOURS, u16::from);
        for ((init_time, lead), (place, covers)) in covers {
            let precips = self.precip_of_members(init_time, lead, hours, intake);
            for (index, (station, _)) in self.stations.iter().enumerate() {
                match values_at(index, &covers, &precips, &mut intake.units) {
                    Ok((None, precip)) if !is_rain_only || precip.is_none() => {}
                    Ok((ensemble, precip)) => {
                        let ensemble = ensemble.unwrap_or(Ensemble::NONE);
                        let predictors = Predictors::default();
                        let forecast = Forecast { init_time, lead, ensemble, precip, predictors };
                        intake.accept(place, Record::Forecast(station.clone(), forecast, None))?;
                    }
                    Err(fault) => {
                        intake.reject(place, fault.in_field(&format!("station {station}")))?
                    }
                }
            }
        }
        Ok(())
    }

    fn report_what_was_not_read(
        &self,
        no_cover: bool,
        intake: &mut Intake<'_>,
    ) -> Result<(), ReadError> {
        let (others, outside) = (listed(&self.other_fields), listed(&self.outside));
        if no_cover {
            let found =
                if others.is_empty() { String::new() } else { format!(" (it holds {others})") };
            let mend = "send parameter 0/6/1 or ECMWF's 0/6/192, in one upload with the precipitation, or first and \
                 then the precipitation with `merge=true`";
            return Err(
                Fault::new(format!("no total cloud cover could be read{found}"), mend).into()
            );
        }
        if self.fields.values().all(|field| field.values.iter().all(|value| value.is_nan())) {
            let cause =
                format!("every station is outside the grid or has no value on it: {outside}");
            return Err(Fault::new(cause, "check the stations' positions and the area").into());
        }
        if !others.is_empty() {
            intake.warn(format!("other GRIB fields were not read: {others}"));
        }
        if !outside.is_empty() {
            intake.warn(format!("stations outside the grid got no values from it: {outside}"));
        }
        Ok(())
    }

    /// Each member's precipitation over the `hours` before `lead`, or since the start if that is less.
    fn precip_of_members(
        &self,
        init_time: Time,
        lead: LeadTime,
        hours: u16,
        intake: &mut Intake<'_>,
    ) -> Vec<SignedFields<'_>> {
        let mut periods: BTreeMap<Member, Vec<(u16, u16, &Field)>> = BTreeMap::new();
        for (&(run, member, quantity), field) in &self.fields {
            if let (true, Quantity::Precip(start, end)) = (run == init_time, quantity) {
                periods.entry(member).or_default().push((start.hours(), end.hours(), field));
            }
        }
        intake.reading.effects.obey_if(Setting::PrecipHours, !periods.is_empty());
        // The paper's feature is the mean of the ensemble without HRES.
        if periods.len() > 1 {
            periods.remove(&Member::Hres);
        }
        let (start, end) = (lead.hours().saturating_sub(hours), lead.hours());
        let sums: Vec<_> =
            periods.values().filter_map(|periods| bridge(start, end, periods)).collect();
        if sums.len() < periods.len() {
            intake.warn(format!(
                "the fields do not give precipitation from {start} to {end} h for every member; \
                 send the earlier step too, or set `precip_hours`"
            ));
        }
        sums
    }
}

/// A chain of accumulation periods, each taken forwards or backwards, from `start` to `end`.
fn bridge<'a>(start: u16, end: u16, periods: &[(u16, u16, &'a Field)]) -> Option<SignedFields<'a>> {
    let mut reached = BTreeMap::from([(start, Vec::new())]);
    let mut frontier = std::collections::VecDeque::from([start]);
    while let Some(hour) = frontier.pop_front().filter(|_| !reached.contains_key(&end)) {
        for &(from, to, field) in periods {
            for (from, to, sign) in [(from, to, 1.0), (to, from, -1.0)] {
                if from == hour && !reached.contains_key(&to) {
                    reached.insert(to, [&reached[&hour][..], &[(sign, field)]].concat());
                    frontier.push_back(to);
                }
            }
        }
    }
    reached.remove(&end)
}

fn values_at(
    station: usize,
    covers: &[(Member, &Field)],
    precips: &[SignedFields<'_>],
    units: &mut Units,
) -> Result<(Option<Ensemble>, Option<f32>), Box<Fault>> {
    let (mut hres, mut ctrl, mut members) = (None, None, Vec::new());
    for (member, field) in covers.iter().filter(|(_, field)| !field.values[station].is_nan()) {
        let cover =
            units.cover(field.values[station].into(), CloudUnit::Fraction).map_err(|fault| {
                Fault::new(fault.cause, "check that the field is in its parameter's unit")
                    .in_row(field.place.row)
            })?;
        match *member {
            Member::Hres => hres = Some(cover),
            Member::Ctrl => ctrl = Some(cover),
            Member::Perturbed(number) => {
                members.resize(number - 1, f32::NAN);
                members.push(cover);
            }
        }
    }
    let mut amounts = Vec::with_capacity(precips.len());
    for fields in precips {
        let mm: f32 = fields.iter().map(|(sign, field)| sign * field.values[station]).sum();
        if !mm.is_nan() {
            amounts.push(units.precip(mm.into(), PrecipUnit::Mm)? as f32);
        }
    }
    Ok((Ensemble::new(hres, ctrl, members), mean(amounts.into_iter())))
}

fn listed<T: ToString>(items: &BTreeSet<T>) -> String {
    const SHOWN: usize = 10;
    let names: Vec<String> = items.iter().take(SHOWN).map(T::to_string).collect();
    let more = (items.len() > SHOWN).then(|| format!(" and {} more", items.len() - SHOWN));
    names.join(", ") + &more.unwrap_or_default()
}
