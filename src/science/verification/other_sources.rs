//! Setting other sources' forecasts beside the cases of a report's own.

use std::collections::{BTreeSet, HashMap};

use anyhow::Context;
use chrono::{TimeDelta, Timelike};

use super::{
    Backtest, IssuedArchive, ReportKind, ReportSpec, ScoredMethod, StationCases,
    cases::{Case, CasesFn, LeftOutReason},
    live,
};
use crate::{
    domain::{Archive, SourceId, StationId, Time},
    methods::Method,
    training::{Timings, TrainingSettings},
};

/// A forecast that became known this long before another is no rival of it.
const OLDEST_RIVAL: TimeDelta = TimeDelta::hours(24);

/// A source that a report names as `METHOD@SOURCE`.
pub struct OtherSource<'a> {
    pub id: SourceId,
    pub archive: &'a dyn Archive,
    /// Files have none.
    pub live_record: Option<&'a dyn IssuedArchive>,
    pub settings: &'a TrainingSettings,
    pub available_after: TimeDelta,
}

#[derive(Default)]
pub struct OtherSources<'a> {
    pub sources: Vec<OtherSource<'a>>,
    /// That of the report's own source.
    pub available_after: TimeDelta,
}

/// When a source's forecasts count as known.
#[derive(Clone, Copy)]
struct Timing {
    is_blend: bool,
    delay: TimeDelta,
}

impl Timing {
    fn new(archive: &dyn Archive, available_after: TimeDelta, spec: &ReportSpec) -> Self {
        let issued_after = TimeDelta::hours(spec.issued_after_hours.unwrap_or(0).into());
        let is_blend = archive.is_blend();
        Self {
            is_blend,
            delay: if is_blend { TimeDelta::zero() } else { available_after.max(issued_after) },
        }
    }

    fn known_at(self, case: &Case) -> Time {
        case.init_time + self.delay
    }
}

struct Rival<'a> {
    source: &'a OtherSource<'a>,
    methods: Vec<Method>,
    timing: Timing,
    cases_of: Box<CasesFn<'a>>,
}

/// The other sources, with their shared models trained.
pub(super) struct Rivals<'a> {
    own: Timing,
    scored: Vec<ScoredMethod>,
    all: Vec<Rival<'a>>,
}

impl<'a> Rivals<'a> {
    /// `specs` are those of [`ReportSpec::of_other_sources`].
    pub fn new(
        (archive, spec): (&dyn Archive, &ReportSpec),
        others: &'a OtherSources<'a>,
        specs: &'a [(SourceId, ReportSpec)],
        timings: &'a Timings,
    ) -> anyhow::Result<Self> {
        let rival = |(id, spec): &'a (SourceId, ReportSpec)| {
            let source = others.sources.iter().find(|source| source.id == *id);
            let source =
                source.with_context(|| format!("there is no source `{id}` to compare with"))?;
            let (&OtherSource { archive, settings, .. }, methods) = (source, spec.own_methods());
            // `raw` follows from the stored forecasts, so a forecast that was only imported has it too.
            let record = source
                .live_record
                .filter(|_| spec.kind == ReportKind::Live && methods != [Method::Raw]);
            let cases_of: Box<CasesFn<'a>> = match record {
                Some(record) => {
                    Box::new(move |station| live::station_cases(record, station, spec, settings))
                }
                None => Backtest { archive, spec, settings, progress: &|_, _| {}, timings }
                    .prepare(&mut || {})?,
            };
            Ok(Rival {
                source,
                methods,
                timing: Timing::new(archive, source.available_after, spec),
                cases_of,
            })
        };
        Ok(Self {
            own: Timing::new(archive, others.available_after, spec),
            scored: spec.scored_methods(),
            all: specs.iter().map(rival).collect::<anyhow::Result<_>>()?,
        })
    }

    /// Takes cases with the answers of the own methods, and leaves them with those of all scored methods.
    pub fn join(&self, station: &mut StationCases) -> anyhow::Result<()> {
        if self.all.is_empty() {
            return Ok(());
        }
        let theirs = self
            .all
            .iter()
            .map(|rival| rival.cases(&station.station))
            .collect::<anyhow::Result<Vec<_>>>()?;
        let matches =
            self.all.iter().zip(&theirs).map(|(rival, theirs)| {
                matching((&station.cases, self.own), (theirs, rival.timing))
            });
        let (matches, mut reasons) = (Vec::from_iter(matches), Vec::new());
        for (index, case) in station.cases.iter_mut().enumerate() {
            let was_whole = case.pmfs.iter().all(Option::is_some);
            let mut own = std::mem::take(&mut case.pmfs).into_iter();
            let answer = |scored: &ScoredMethod| {
                let Some(id) = &scored.source else { return own.next()? };
                let at = self.all.iter().position(|rival| rival.source.id == *id)?;
                matches[at][index]?.pmfs
                    [self.all[at].methods.iter().position(|&own| own == scored.method)?]
            };
            case.pmfs = self.scored.iter().map(answer).collect();
            let lacking = case.pmfs.iter().position(Option::is_none).filter(|_| was_whole);
            reasons.extend(lacking.map(|at| LeftOutReason::NotInSource(self.scored[at].clone())));
        }
        reasons.into_iter().for_each(|reason| station.leave_out(reason));
        Ok(())
    }
}

impl Rival<'_> {
    fn cases(&self, station: &StationId) -> anyhow::Result<Vec<Case>> {
        match self.source.archive.stations().binary_search(station) {
            Ok(_) => Ok((self.cases_of)(station)?.cases),
            Err(_) => Ok(Vec::new()),
        }
    }
}

/// For each own case, theirs for the same valid time. If both sources have runs at some hour of the
/// day, it is from the same run, so that neither has the shorter lead. Otherwise it is the newest that
/// was known when the own one became known.
fn matching<'a>(
    (own, own_timing): (&[Case], Timing),
    (theirs, timing): (&'a [Case], Timing),
) -> Vec<Option<&'a Case>> {
    let hours =
        |cases: &[Case]| BTreeSet::from_iter(cases.iter().map(|case| case.init_time.hour()));
    let share_runs =
        !own_timing.is_blend && !timing.is_blend && !hours(own).is_disjoint(&hours(theirs));
    let mut by_time: HashMap<Time, Vec<&Case>> = HashMap::new();
    theirs.iter().for_each(|case| by_time.entry(case.valid_time).or_default().push(case));
    let rival_of = |case: &Case| {
        let is_rival = |other: &&Case| match share_runs {
            true => other.init_time == case.init_time,
            false => (TimeDelta::zero()..OLDEST_RIVAL)
                .contains(&(own_timing.known_at(case) - timing.known_at(other))),
        };
        by_time.get(&case.valid_time)?.iter().copied().rfind(is_rival)
    };
    own.iter().map(rival_of).collect()
}
