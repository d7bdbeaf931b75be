use std::collections::{BTreeSet, HashSet};

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

use super::{OtherSources, ScoredMethod};
use crate::{
    domain::{LeadTime, SourceId, StationId, Window, check_year, new_year},
    methods::Method,
};

const MAX_METHODS: usize = 64;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ReportKind {
    /// Each year is forecast by models trained afresh on the years before it.
    #[default]
    Backtest,
    /// The predictions really issued, against the observations that came later.
    Live,
}

/// What a report covers.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ReportSpec {
    #[serde(default)]
    pub kind: ReportKind,
    /// In a live record, the methods that were asked for at issue, and `raw`.
    pub methods: Vec<ScoredMethod>,
    /// `raw` if it is among the methods, else the first of them.
    pub reference: Option<ScoredMethod>,
    /// The first year to score.
    pub from_year: Option<i32>,
    /// The last year to score.
    pub to_year: Option<i32>,
    /// Score valid times from this one on.
    pub from: Option<DateTime<Utc>>,
    /// Score valid times before this one.
    pub until: Option<DateTime<Utc>>,
    /// All, if not given.
    pub stations: Option<Vec<StationId>>,
    /// All, if not given.
    pub leads: Option<Vec<LeadTime>>,
    /// In a backtest, score `stations` as if they were new: no model sees their observations.
    #[serde(default)]
    pub as_new_stations: bool,
    /// In a backtest, retrain every so many days in place of every year. If not given, it is 30 for
    /// an archive that has no year to learn from and test on.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub refresh_days: Option<std::num::NonZeroU16>,
    /// Score each run as it was known so many hours after its start, and only its later leads. In a backtest,
    /// a negative number stands for observations that come that late.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub issued_after_hours: Option<i32>,
    /// In a blend's backtest, the UTC hours at which it is issued.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub issue_hours: Option<Vec<u8>>,
}

impl ReportSpec {
    /// The first field that makes no sense, and why.
    pub fn check(&self) -> Result<(), (&'static str, String)> {
        for (field, year) in [("from_year", self.from_year), ("to_year", self.to_year)] {
            year.map_or(Ok(()), check_year).map_err(|cause| (field, cause))?;
        }
        let faults = [
            ("methods", self.methods.is_empty(), "there is no method to score"),
            ("methods", self.methods.len() > MAX_METHODS, "a report has at most 64 methods"),
            ("stations", self.stations.as_ref().is_some_and(Vec::is_empty), "the list is empty"),
            ("leads", self.leads.as_ref().is_some_and(Vec::is_empty), "the list is empty"),
            (
                "leads",
                self.leads
                    .as_ref()
                    .is_some_and(|leads| leads.len() > 1 + LeadTime::MAX.hours() as usize),
                "the list is longer than there are leads",
            ),
            (
                "as_new_stations",
                self.as_new_stations && self.stations.is_none(),
                "it needs `stations`",
            ),
            (
                "refresh_days",
                self.refresh_days.is_some() && self.kind == ReportKind::Live,
                "a live record trains nothing",
            ),
            (
                "issued_after_hours",
                self.issued_after_hours
                    .is_some_and(|hours| hours.unsigned_abs() > LeadTime::MAX.hours().into()),
                "it is longer than the longest lead",
            ),
            (
                "issued_after_hours",
                self.issued_after_hours.is_some_and(i32::is_negative)
                    && self.kind == ReportKind::Live,
                "a live record has the observations as they came",
            ),
            (
                "issue_hours",
                self.issue_hours
                    .as_ref()
                    .is_some_and(|hours| hours.is_empty() || hours.iter().any(|&hour| hour > 23)),
                "give one or more hours from 0 to 23",
            ),
            (
                "issue_hours",
                self.issue_hours.is_some() && self.kind == ReportKind::Live,
                "a live record has the forecasts as they were issued",
            ),
            ("until", self.period().start >= self.period().end, "the period ends before it starts"),
        ];
        faults
            .into_iter()
            .find(|fault| fault.1)
            .map_or(Ok(()), |(field, _, cause)| Err((field, cause.into())))
    }

    /// Like [`Self::check`], for the fields that only one kind of source takes.
    pub fn check_source(&self, is_blend: bool) -> Result<(), (&'static str, String)> {
        match (is_blend, &self.issue_hours, self.issued_after_hours) {
            (false, Some(_), _) => Err(("issue_hours", "only a blend has hours of issue".into())),
            (true, _, Some(_)) => Err((
                "issued_after_hours",
                "a blend's leads count from its hour of issue, so choose those hours".into(),
            )),
            _ => Ok(()),
        }
    }

    pub(super) fn issue_hours(&self) -> Vec<u8> {
        let given = self.issue_hours.as_deref().unwrap_or(&[0, 6, 12, 18]);
        (0..24).filter(|hour| given.contains(hour)).collect()
    }

    pub fn reference(&self) -> ScoredMethod {
        let raw = ScoredMethod::from(Method::Raw);
        let first = self.methods.first().filter(|_| !self.methods.contains(&raw));
        self.reference.as_ref().or(first).cloned().unwrap_or(raw)
    }

    /// Each of the methods once, and the reference if it is not among them.
    pub fn scored_methods(&self) -> Vec<ScoredMethod> {
        let mut seen = HashSet::new();
        self.methods
            .iter()
            .cloned()
            .chain([self.reference()])
            .filter(|own| seen.insert(own.clone()))
            .collect()
    }

    fn methods_of(&self, source: Option<&SourceId>) -> Vec<Method> {
        let all = self.scored_methods().into_iter();
        all.filter(|scored| scored.source.as_ref() == source).map(|scored| scored.method).collect()
    }

    /// Those that name no source.
    pub(super) fn own_methods(&self) -> Vec<Method> {
        self.methods_of(None)
    }

    /// Those that are named after an `@`.
    pub fn other_sources(&self) -> BTreeSet<SourceId> {
        self.scored_methods().into_iter().filter_map(|scored| scored.source).collect()
    }

    /// For each, what to score there. Its cases may be matched at any lead.
    pub(super) fn of_other_sources(&self, others: &OtherSources<'_>) -> Vec<(SourceId, Self)> {
        let spec = |id: SourceId| {
            let is_blend =
                others.sources.iter().any(|source| source.id == id && source.archive.is_blend());
            let methods = self.methods_of(Some(&id)).into_iter().map(ScoredMethod::from).collect();
            let issued_after_hours = self.issued_after_hours.filter(|_| !is_blend);
            (id, Self { methods, reference: None, leads: None, issued_after_hours, ..self.clone() })
        };
        self.other_sources().into_iter().map(spec).collect()
    }

    pub fn period(&self) -> Window {
        let all = Window::all_time();
        let starts = [self.from_year.map(new_year), self.from];
        let ends = [self.to_year.map(|year| new_year(year + 1)), self.until];
        Window {
            start: starts.into_iter().flatten().fold(all.start, Ord::max),
            end: ends.into_iter().flatten().fold(all.end, Ord::min),
        }
    }

    pub(crate) fn covers_lead(&self, lead: LeadTime) -> bool {
        self.leads.as_ref().is_none_or(|leads| leads.contains(&lead))
            && self.issued_after_hours.is_none_or(|after| i32::from(lead.hours()) > after)
    }

    /// Up to when the observations count for a run.
    pub fn as_of(&self, init_time: DateTime<Utc>) -> Option<DateTime<Utc>> {
        self.issued_after_hours.map(|hours| init_time + chrono::TimeDelta::hours(hours.into()))
    }

    /// Those of `all` that are scored, and the others.
    pub(crate) fn split_stations(&self, all: &[StationId]) -> (Vec<StationId>, Vec<StationId>) {
        let named: Option<HashSet<&StationId>> = self.stations.as_ref().map(HashSet::from_iter);
        all.iter()
            .cloned()
            .partition(|station| named.as_ref().is_none_or(|named| named.contains(station)))
    }
}
