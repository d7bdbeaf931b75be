//! All stations' tallies, made into a report. Only a few stations' cases are in memory at once.

use std::{
    collections::{BTreeMap, HashMap},
    time::Instant,
};

use rayon::prelude::*;

use super::{
    Report, ReportSpec, StationCases,
    cases::LeftOutReason,
    daily::Daily,
    drift::Drift,
    events::Events,
    pit::Calibration,
    report::{FORMAT_VERSION, LeftOut, MeanScores, MethodComparison, SIGNIFICANCE, Score},
    spells::Spells,
    station_tally::{LeadTally, ReportMethods, SignedP, StationTally},
    statistics::benjamini_hochberg,
};
use crate::{
    domain::{AnticorrelatedStations, LeadTime, Season, StationId},
    training::Timings,
};

const MAX_REASONS: usize = 50;

/// Scores the cases that `cases_of` gives for each station. `finished` sees each, in order.
pub fn report(
    spec: &ReportSpec,
    stations: &[StationId],
    timings: &Timings,
    cases_of: impl Fn(&StationId) -> anyhow::Result<StationCases> + Sync,
    mut finished: impl FnMut(&StationCases) -> anyhow::Result<()>,
) -> anyhow::Result<Report> {
    let compared = ReportMethods::new(spec);
    let mut total = StationTally {
        events: vec![Events::default(); compared.methods.len()],
        ..StationTally::default()
    };
    let (mut spells, mut inverse) = (Spells::default(), AnticorrelatedStations::default());
    for stations in stations.chunks(2 * rayon::current_num_threads()) {
        let tallied = stations.par_iter().with_max_len(1).map(|station| {
            let (cases, started) = (cases_of(station)?, Instant::now());
            let tally = StationTally::new(&cases, &compared);
            timings.add("statistics", 0, started);
            Ok((cases, tally))
        });
        for (cases, tally) in tallied.collect::<anyhow::Result<Vec<_>>>()? {
            finished(&cases)?;
            merge(&mut total, tally);
            spells.merge(&cases.spells);
            inverse.add(&cases.station, &cases.agreement);
        }
    }
    let started = Instant::now();
    let mut report = Report {
        issued_after_hours: spec.issued_after_hours,
        spells: spells.scores(&spec.own_methods()),
        ..conclude(total, &compared)
    };
    report.warnings.splice(
        ..0,
        (report.cases == 0).then(|| report.why_empty()).into_iter().chain(inverse.warning()),
    );
    timings.add("statistics", 0, started);
    Ok(report)
}

fn merge(total: &mut StationTally, station: StationTally) {
    for (lead, tally) in station.leads {
        merge_lead(total.leads.entry(lead).or_default(), &tally).tests.extend(tally.tests);
    }
    total.events.iter_mut().zip(&station.events).for_each(|(events, more)| events.merge(more));
    total.scores.extend(station.scores);
    total.drift.extend(station.drift);
    total.sunlight.extend(station.sunlight);
    total.kinds = total.kinds.with(station.kinds.iter());
    for (reason, cases) in station.left_out {
        *total.left_out.entry(reason).or_default() += cases;
    }
}

fn merge_lead<'a>(total: &'a mut LeadTally, more: &LeadTally) -> &'a mut LeadTally {
    for (&hour, daily) in &more.by_run_hour {
        total.by_run_hour.entry(hour).or_default().merge(daily);
    }
    total.calibration.resize_with(more.calibration.len(), Calibration::default);
    total.calibration.iter_mut().zip(&more.calibration).for_each(|(own, more)| own.merge(more));
    total
}

fn conclude(mut total: StationTally, compared: &ReportMethods) -> Report {
    let scores = |daily: &Daily| daily.scores(&compared.methods, compared.reference).into_iter();
    let with_calibration = |tally: &LeadTally, lead_hours| -> Vec<MeanScores> {
        let rows = scores(&tally.daily()).zip(&tally.calibration);
        rows.map(|(row, calibration)| calibration.attach_to(MeanScores { lead_hours, ..row }))
            .collect()
    };
    let mut all = LeadTally::default();
    total.leads.values().fold(&mut all, merge_lead);
    let (summary, daily) = (with_calibration(&all, None), all.daily());
    let mut by_hour: BTreeMap<u8, Daily> = BTreeMap::new();
    for (lead, tally) in &total.leads {
        for (&run_hour, daily) in &tally.by_run_hour {
            by_hour
                .entry(((u16::from(run_hour) + lead.hours()) % 24) as u8)
                .or_default()
                .merge(daily);
        }
    }
    let in_season = |season| {
        scores(&daily.in_season(season)).map(move |row| MeanScores { season: Some(season), ..row })
    };
    Drift::flag(&mut total.drift);

    Report {
        format_version: FORMAT_VERSION,
        id: None,
        source: None,
        simulated: total
            .scores
            .iter()
            .flat_map(|row| &row.station)
            .any(|id| id.as_str().starts_with(StationId::SIMULATED)),
        kind: compared.kind,
        refresh_days: None,
        issued_after_hours: None,
        issue_hours: None,
        spells: Vec::new(),
        methods: compared.methods.clone(),
        reference: compared.methods[compared.reference].clone(),
        cases: summary.first().map_or(0, |row| row.cases),
        stations: total.scores.len() / compared.methods.len(),
        first_day: daily.days().first().copied(),
        last_day: daily.days().last().copied(),
        left_out: left_out(total.left_out),
        warnings: Vec::from_iter(total.kinds.caveat("this report")),
        summary,
        by_lead: total
            .leads
            .par_iter()
            .flat_map_iter(|(&lead, tally)| with_calibration(tally, Some(lead)))
            .collect(),
        by_season: Season::BOTH.into_iter().flat_map(in_season).collect(),
        by_station: total.scores,
        by_run_hour: all
            .by_run_hour
            .iter()
            .flat_map(|(&hour, daily)| {
                scores(daily).map(move |row| MeanScores { run_hour: Some(hour), ..row })
            })
            .collect(),
        by_hour: by_hour
            .iter()
            .flat_map(|(&hour, daily)| {
                scores(daily).map(move |row| MeanScores { hour: Some(hour), ..row })
            })
            .collect(),
        contingency: total
            .events
            .iter()
            .zip(&compared.methods)
            .flat_map(|(events, method)| events.contingency(method))
            .collect(),
        tests: total
            .leads
            .iter()
            .flat_map(|(&lead, tally)| pair_tests(lead, &tally.tests, compared))
            .collect(),
        events: total
            .events
            .iter()
            .zip(&compared.methods)
            .flat_map(|(events, method)| events.scores(method))
            .collect(),
        drift: total.drift,
        truths: total.kinds.iter().collect(),
        sunlight: total.sunlight,
    }
}

fn left_out(reasons: HashMap<LeftOutReason, u64>) -> Vec<LeftOut> {
    let mut listed: Vec<LeftOut> = reasons
        .into_iter()
        .map(|(reason, cases)| LeftOut { reason: reason.to_string(), cases })
        .collect();
    listed.sort_by(|a, b| b.cases.cmp(&a.cases).then_with(|| a.reason.cmp(&b.reason)));
    if listed.len() > MAX_REASONS {
        let cases = listed.drain(MAX_REASONS..).map(|entry| entry.cases).sum();
        listed.push(LeftOut { reason: "other reasons".into(), cases });
    }
    listed
}

fn pair_tests(
    lead_hours: LeadTime,
    by_station: &[Vec<SignedP>],
    compared: &ReportMethods,
) -> Vec<MethodComparison> {
    let pair_test = |(index, (score, first, second)): (usize, (Score, usize, usize))| {
        let results = by_station.iter().map(|tests| tests[index]);
        let signed: Vec<f32> = results.clone().flatten().collect();
        let adjusted =
            benjamini_hochberg(&signed.iter().map(|p| f64::from(p.abs())).collect::<Vec<_>>());
        let significant =
            signed.iter().zip(adjusted).filter(|(_, adjusted)| *adjusted <= SIGNIFICANCE);
        let (first_better, second_better): (Vec<_>, Vec<_>) =
            significant.partition(|(p, _)| p.is_sign_negative());
        MethodComparison {
            lead_hours,
            score,
            first: compared.methods[first].clone(),
            second: compared.methods[second].clone(),
            stations_tested: signed.len(),
            stations_untested: by_station.len() - signed.len(),
            first_better: first_better.len(),
            second_better: second_better.len(),
            share_significant: (!signed.is_empty())
                .then(|| (first_better.len() + second_better.len()) as f64 / signed.len() as f64),
            reason: results.filter_map(Result::err).next().map(|reason| reason.to_string()),
        }
    };
    compared.comparisons().enumerate().map(pair_test).collect()
}
