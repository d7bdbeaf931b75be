//! The cases of a report, one station at a time.

use std::collections::HashMap;

use super::{ScoredMethod, spells::Spells};
use crate::{
    domain::{
        CoverCorrelation, Feature, ForecastSummary, LeadTime, Okta, OktaKinds, Pmf, SkyReport,
        StationHistory, StationId, Time,
    },
    instruments::Instrument,
    methods::{Method, temporal::Dependence},
    training::Unavailable,
};

/// Told how many steps are done, and of how many.
pub type ProgressFn<'a> = dyn Fn(usize, usize) + Sync + 'a;

pub(super) type CasesFn<'a> = dyn Fn(&StationId) -> anyhow::Result<StationCases> + Sync + 'a;

/// An observed case, and what each of the report's methods said, where it could.
pub struct Case {
    pub init_time: Time,
    pub valid_time: Time,
    pub lead: LeadTime,
    pub okta: Okta,
    pub pmfs: Vec<Option<Pmf>>,
    /// By method of the report's own source, or empty if none has any.
    pub(super) dependences: Vec<Option<Dependence>>,
}

/// Why a forecast of the period was not scored.
#[derive(Clone, Debug, PartialEq, Eq, Hash, thiserror::Error)]
pub enum LeftOutReason {
    #[error("no observation")]
    NotObserved,
    #[error("it was night")]
    Night,
    #[error("the sky was obscured")]
    Obscured,
    #[error("{0}: {1}")]
    Unavailable(Method, Unavailable),
    #[error("it was issued after its valid time")]
    AllIssuedLate,
    #[error("{0}: it was issued after its valid time")]
    IssuedLate(Method),
    #[error("{0}: it was issued after the observation had come")]
    IssuedInHindsight(Method),
    #[error("{0}: it was not issued for this forecast")]
    NotIssued(Method),
    #[error("no run that the blend now has was known at the hour of issue")]
    RunsGone,
    #[error("{0}: it has no answer for this case")]
    NotInSource(ScoredMethod),
}

pub struct StationCases {
    pub station: StationId,
    /// In order of run, then lead.
    pub cases: Vec<Case>,
    pub(super) left_out: HashMap<LeftOutReason, u64>,
    pub(super) kinds: OktaKinds,
    pub(super) agreement: CoverCorrelation,
    pub(super) spells: Spells,
    pub(super) instrument: Instrument,
}

impl StationCases {
    pub(super) fn new(station: StationId) -> Self {
        Self {
            station,
            cases: Vec::new(),
            left_out: HashMap::new(),
            kinds: OktaKinds::default(),
            agreement: CoverCorrelation::default(),
            spells: Spells::default(),
            instrument: Instrument::None,
        }
    }

    pub(super) fn take_truth_of(&mut self, history: &StationHistory) {
        (self.kinds, self.instrument) = (history.kinds(), history.instrument.clone());
    }

    /// Adds a forecast. `answers` is asked only if there is an okta to score against.
    pub(super) fn add<I: IntoIterator<Item = Result<(Pmf, Option<Dependence>), LeftOutReason>>>(
        &mut self,
        forecast: &ForecastSummary,
        report: Option<SkyReport>,
        obscured_as_overcast: bool,
        answers: impl FnOnce() -> I,
    ) {
        let Some(okta) = report.and_then(|report| report.okta(obscured_as_overcast)) else {
            return self.leave_out(match (report, self.instrument.sunlight()) {
                (Some(_), _) => LeftOutReason::Obscured,
                (_, Some(record)) if record.is_night(forecast.valid_time) => LeftOutReason::Night,
                _ => LeftOutReason::NotObserved,
            });
        };
        let answers: Vec<_> = answers().into_iter().collect();
        let ForecastSummary { init_time, valid_time, lead, .. } = *forecast;
        self.agreement.add(valid_time, forecast.features.filled(Feature::EnsMean).into(), okta);
        let pmfs = answers.iter().map(|answer| answer.as_ref().ok().map(|&(pmf, _)| pmf)).collect();
        let dependences = answers
            .iter()
            .map(|answer| answer.as_ref().ok().and_then(|&(_, dependence)| dependence));
        let dependences = if dependences.clone().any(|own| own.is_some()) {
            dependences.collect()
        } else {
            Vec::new()
        };
        self.cases.push(Case { init_time, valid_time, lead, okta, pmfs, dependences });
        if let Some(reason) = answers.into_iter().find_map(Result::err) {
            self.leave_out(reason);
        }
    }

    pub(super) fn leave_out(&mut self, reason: LeftOutReason) {
        *self.left_out.entry(reason).or_default() += 1;
    }
}
