//! The live record: what was really issued, against the observations that came later.

use std::collections::{BTreeSet, HashMap};

use chrono::Datelike;

use super::{
    OtherSources, ProgressFn, Report, ReportSpec, StationCases, cases::LeftOutReason,
    other_sources::Rivals, tally,
};
use crate::{
    domain::{Archive, LeadTime, Pmf, StationId, Time, Window, new_year},
    methods::Method,
    training::{FloorDays, ModelId, Timings, TrainingSettings},
};

#[derive(Clone)]
pub struct IssuedPrediction {
    pub init_time: Time,
    pub lead: LeadTime,
    /// The method asked for. What answered in its place counts as its answer.
    pub method: Method,
    pub pmf: Pmf,
    /// The model that answered. `raw` has none.
    pub model: Option<ModelId>,
    pub issued_at: Time,
    /// The observation was already stored when this was issued.
    pub in_hindsight: bool,
    /// For an update, up to when it read observations.
    pub as_of: Option<Time>,
}

pub trait IssuedArchive: Archive {
    /// At least the predictions for `station` that are valid in `window`.
    fn issued(&self, station: &StationId, window: Window) -> anyhow::Result<Vec<IssuedPrediction>>;
}

pub fn live_record(
    record: &dyn IssuedArchive,
    spec: &ReportSpec,
    settings: &TrainingSettings,
    others: &OtherSources<'_>,
    progress: &ProgressFn<'_>,
) -> anyhow::Result<Report> {
    let (stations, _) = spec.split_stations(record.stations());
    let mut done = 0;
    progress(done, stations.len());
    let (specs, timings) = (spec.of_other_sources(others), Timings::default());
    let rivals = Rivals::new((record, spec), others, &specs, &timings)?;
    let cases_of = |station: &StationId| {
        let mut cases = station_cases(record, station, spec, settings)?;
        rivals.join(&mut cases).map(|()| cases)
    };
    tally::report(spec, &stations, &timings, cases_of, |_| {
        done += 1;
        progress(done, stations.len());
        Ok(())
    })
}

pub(super) fn station_cases(
    record: &dyn IssuedArchive,
    station: &StationId,
    spec: &ReportSpec,
    settings: &TrainingSettings,
) -> anyhow::Result<StationCases> {
    let (period, methods, mut cases) =
        (spec.period(), spec.own_methods(), StationCases::new(station.clone()));
    let (mut issued, mut years) = (HashMap::<_, Vec<IssuedPrediction>>::new(), BTreeSet::new());
    for prediction in record.issued(station, period)? {
        let valid_time = prediction.init_time + prediction.lead.duration();
        if period.contains(valid_time) && spec.covers_lead(prediction.lead) {
            years.insert(valid_time.year());
            issued.entry((prediction.init_time, prediction.lead)).or_default().push(prediction);
        }
    }
    let Some(&first_year) = years.first() else { return Ok(cases) };
    let history = record.history(
        station,
        Window { start: settings.window_until(new_year(first_year)).start, ..period },
    )?;
    let history = history
        .reissued(|blend| {
            let again = Vec::from_iter(
                issued.keys().filter_map(|&(start, lead)| blend.forecast(start, lead)),
            );
            (again.len()..issued.len()).for_each(|_| cases.leave_out(LeftOutReason::RunsGone));
            again
        })
        .unwrap_or(history);
    cases.take_truth_of(&history);
    let floor_days = FloorDays::new(&history, years, settings);

    for (forecast, &report) in history.runs().flat_map(|(run, reports)| run.iter().zip(reports)) {
        let Some(issued) = issued.get(&(forecast.init_time, forecast.lead)) else { continue };
        let is_late = |own: &IssuedPrediction| own.issued_at > forecast.valid_time;
        // The latest update by then, or else what was first issued.
        let in_force = |method: Method| {
            let own = issued
                .iter()
                .filter(|own| own.method == method && own.as_of <= spec.as_of(forecast.init_time));
            own.max_by_key(|own| (!is_late(own) && !own.in_hindsight, own.as_of))
        };
        let answer = |&method: &Method| match in_force(method) {
            _ if issued.iter().all(is_late) => Err(LeftOutReason::AllIssuedLate),
            Some(own) if !is_late(own) && !own.in_hindsight => Ok((own.pmf, None)),
            _ if method == Method::Raw => Ok((floor_days.raw_pmf(forecast), None)),
            Some(own) if is_late(own) => Err(LeftOutReason::IssuedLate(method)),
            Some(_) => Err(LeftOutReason::IssuedInHindsight(method)),
            None => Err(LeftOutReason::NotIssued(method)),
        };
        cases.add(forecast, report, settings.obscured_as_overcast, || methods.iter().map(answer));
    }
    Ok(cases)
}
