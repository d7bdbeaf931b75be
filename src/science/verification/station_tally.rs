//! One station's cases, reduced to what a report needs of them.

use std::collections::{BTreeMap, HashMap};

use chrono::Timelike;

use super::{
    ReportKind, ReportSpec, ScoredMethod, StationCases, SunlightScores,
    cases::LeftOutReason,
    daily::{Daily, column, fill_row},
    drift::Drift,
    events::Events,
    pit::{Calibration, uniform_for},
    report::{MeanScores, Score},
    statistics::{Untestable, diebold_mariano, horizon},
};
use crate::domain::{LeadTime, OktaKinds};

/// The methods of a report, by position.
pub struct ReportMethods {
    pub kind: ReportKind,
    pub methods: Vec<ScoredMethod>,
    pub reference: usize,
}

impl ReportMethods {
    pub fn new(spec: &ReportSpec) -> Self {
        let methods = spec.scored_methods();
        let reference = methods.iter().position(|method| *method == spec.reference()).unwrap_or(0);
        Self { kind: spec.kind, methods, reference }
    }

    /// Each score with each pair of methods.
    pub fn comparisons(&self) -> impl Iterator<Item = (Score, usize, usize)> + use<> {
        let count = self.methods.len();
        let pairs =
            (0..count).flat_map(move |first| (first + 1..count).map(move |second| (first, second)));
        Score::BOTH
            .into_iter()
            .flat_map(move |score| pairs.clone().map(move |(first, second)| (score, first, second)))
    }
}

/// A test's p-value, negative if the first method did better. Compact, as millions are kept.
pub type SignedP = Result<f32, Untestable>;

#[derive(Default)]
pub struct LeadTally {
    pub by_run_hour: BTreeMap<u8, Daily>,
    /// By method.
    pub calibration: Vec<Calibration>,
    /// By station, then in the order of [`ReportMethods::comparisons`].
    pub tests: Vec<Vec<SignedP>>,
}

impl LeadTally {
    pub fn daily(&self) -> Daily {
        let mut all = Daily::default();
        self.by_run_hour.values().for_each(|daily| all.merge(daily));
        all
    }
}

#[derive(Default)]
pub struct StationTally {
    pub leads: BTreeMap<LeadTime, LeadTally>,
    /// By method.
    pub events: Vec<Events>,
    pub scores: Vec<MeanScores>,
    pub drift: Vec<Drift>,
    pub left_out: HashMap<LeftOutReason, u64>,
    pub kinds: OktaKinds,
    pub sunlight: Vec<SunlightScores>,
}

impl StationTally {
    pub fn new(station: &StationCases, compared: &ReportMethods) -> Self {
        let ReportMethods { methods, reference, .. } = compared;
        let mut tally = Self {
            events: vec![Events::default(); methods.len()],
            left_out: station.left_out.clone(),
            kinds: station.kinds,
            sunlight: SunlightScores::of(station, methods),
            ..Self::default()
        };
        let mut row = Vec::new();
        for case in station.cases.iter().filter(|case| case.pmfs.iter().all(Option::is_some)) {
            let lead = tally.leads.entry(case.lead).or_default();
            lead.calibration.resize_with(methods.len(), Calibration::default);
            let uniform = uniform_for(&station.station, case);
            for (method, pmf) in case.pmfs.iter().flatten().enumerate() {
                lead.calibration[method].add(pmf, case.okta, uniform);
                tally.events[method].add(pmf, case.okta);
            }
            fill_row(&mut row, case.pmfs.iter().flatten(), case.okta);
            lead.by_run_hour
                .entry(case.init_time.hour() as u8)
                .or_default()
                .push(case.valid_time, &row);
        }

        let mut all_leads = Daily::default();
        for (lead_time, lead) in &mut tally.leads {
            let daily = lead.daily();
            lead.tests.push(
                compared
                    .comparisons()
                    .map(|comparison| test(&daily, *lead_time, comparison))
                    .collect(),
            );
            all_leads.merge(&daily);
        }
        let at_station = |scores| MeanScores { station: Some(station.station.clone()), ..scores };
        tally.scores = all_leads.scores(methods, *reference).into_iter().map(at_station).collect();
        if compared.kind == ReportKind::Live {
            let others = (0..methods.len()).filter(|position| position != reference);
            tally.drift = others
                .filter_map(|position| {
                    Drift::measure(&station.station, &all_leads, methods, position, *reference)
                })
                .collect();
        }
        tally
    }
}

fn test(daily: &Daily, lead: LeadTime, (score, first, second): (Score, usize, usize)) -> SignedP {
    let difference = |day: ndarray::ArrayView1<'_, f64>| {
        (day[column(first, score)] - day[column(second, score)]) / day[0]
    };
    let differences: Vec<f64> = daily.table().rows().into_iter().map(difference).collect();
    let test =
        diebold_mariano(&differences, horizon(&differences, lead.hours().div_ceil(24).into()))?;
    Ok(test.p_value.copysign(test.statistic) as f32)
}
