//! A station's track record, from what was issued there.

use std::{collections::HashMap, sync::Arc};

use chrono::{TimeDelta, Utc};
use oktacast_formats::Fault;
use oktacast_science::{
    domain::{Forecast, LeadTime, OktaKind, SourceId, Time, Window},
    forecasting::{
        IssuedLead, Lead, OktaRange, OutlookSettings, PeriodKind, TrackRecord, Twilight,
    },
    methods::Method,
};
use serde::Deserialize;
use utoipa::IntoParams;

use super::ServingCache;
use crate::{
    api::{PastPeriod, Record, RecordBin, convert_all, schema},
    blends::BEST,
    compute,
    store::{SeriesKey, Source, StationEntry},
    time_range::given_time,
    wording::{clear_event, counted},
};

const USUAL_SPAN: TimeDelta = TimeDelta::days(31);
const LONGEST_SPAN: TimeDelta = TimeDelta::days(366);
/// No older run is read for a period.
const OLDEST_RUN: TimeDelta = TimeDelta::days(10);
const BINS: [&str; 3] = ["over 70 %", "30 to 70 %", "under 30 %"];

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct RecordRequest {
    /// The forecast system. If not given, it is the one that has issued on the most days.
    #[param(value_type = Option<schema::SourceId>)]
    pub source: Option<SourceId>,
    /// If not given, it is the one that was issued on the most days.
    #[param(value_type = Option<schema::Method>)]
    pub method: Option<Method>,
    /// How dark a night is; `nautical` if not given.
    #[param(value_type = Option<schema::Twilight>, inline)]
    pub twilight: Option<Twilight>,
    /// What counts as clear; `0-2` if not given.
    #[param(value_type = Option<schema::OktaRange>)]
    pub oktas: Option<OktaRange>,
    /// A period counts as clear with so many clear hours in a row. If not given, it must be clear throughout.
    #[param(minimum = 1, maximum = 24)]
    pub clear_for_hours: Option<u8>,
    /// The periods that end after this time; 31 days before `until` if not given.
    #[serde(default, deserialize_with = "given_time")]
    #[param(value_type = Option<String>, format = DateTime)]
    pub from: Option<Time>,
    /// Those that have ended by this time; now if not given.
    #[serde(default, deserialize_with = "given_time")]
    #[param(value_type = Option<String>, format = DateTime)]
    pub until: Option<Time>,
}

impl RecordRequest {
    pub fn window(&self) -> Result<Window, Box<Fault>> {
        let end = self.until.unwrap_or_else(Utc::now);
        let start = self.from.unwrap_or(end - USUAL_SPAN);
        if start >= end || end - start > LONGEST_SPAN {
            let hint = "give a time that is up to 366 days before `until`, or before now";
            return Err(Fault::new("the time range is empty or too long", hint).in_field("from"));
        }
        Ok(Window { start, end })
    }
}

impl Record {
    /// A source that the request names must be in the snapshot.
    pub async fn of(
        serving: &ServingCache,
        entry: &StationEntry,
        request: &RecordRequest,
        window: Window,
    ) -> anyhow::Result<Self> {
        let runs = Window { start: window.start - OLDEST_RUN, ..window };
        let (source, method) = usual_issuer(serving, entry, request, runs).await?;
        let periods =
            convert_all(past_periods(serving, entry, (&source, method), request, window).await?);
        let bins = bins_of(&periods);
        let summary = match entry.station.position() {
            None => "The station has no position, so its days and nights are not known.".into(),
            Some(_) if entry.truth.kind() == OktaKind::Sunlight => summary_of_totals(&periods),
            Some(_) => summary_of_chances(&periods, &bins, request.clear_for_hours),
        };
        Ok(Self {
            station: entry.station.id.clone(),
            source: source.id.clone(),
            method,
            truth: entry.truth.kind(),
            time_zone: entry.zone().name(),
            summary,
            bins,
            periods,
        })
    }
}

/// As far as the request leaves them open.
async fn usual_issuer(
    serving: &ServingCache,
    entry: &StationEntry,
    request: &RecordRequest,
    runs: Window,
) -> anyhow::Result<(Arc<Source>, Method)> {
    let snapshot = serving.snapshot();
    let is_wanted =
        |source: &&Arc<Source>| request.source.as_ref().is_none_or(|own| *own == source.id);
    let mut candidates = Vec::new();
    for source in snapshot.sources.values().filter(is_wanted) {
        let (series, usual) =
            (SeriesKey { source: source.key, station: entry.key }, source.settings.default_method);
        let mut issued = serving.store.issued.days_by_method(series, runs).await?;
        issued.retain(|&(method, _)| request.method.is_none_or(|own| own == method));
        for (method, days) in issued.into_iter().chain([(request.method.unwrap_or(usual), 0)]) {
            // A blend begins a little after its inputs, which must not count against it.
            let days = if days > 0 && source.id.as_str() == BEST { days + 1 } else { days };
            let rank = (
                days,
                method == usual,
                source.is_blend() && days > 0,
                std::cmp::Reverse(source.key),
            );
            candidates.push((rank, source.clone(), method));
        }
    }
    let best = candidates.into_iter().max_by_key(|(rank, ..)| *rank);
    best.map(|(_, source, method)| (source, method))
        .ok_or_else(|| anyhow::anyhow!("the source is gone"))
}

async fn past_periods(
    serving: &ServingCache,
    entry: &StationEntry,
    (source, method): (&Source, Method),
    request: &RecordRequest,
    window: Window,
) -> anyhow::Result<Vec<oktacast_science::forecasting::PastPeriod>> {
    let Some(place) = entry.place(window.end) else { return Ok(Vec::new()) };
    let (store, series) = (&serving.store, SeriesKey { source: source.key, station: entry.key });
    let runs = Window { start: window.start - OLDEST_RUN, ..window };
    let mut issued = store.issued.of_runs(series, runs).await?;
    issued.retain(|own| own.method == method && !own.in_hindsight);
    issued.sort_by_key(|own| (own.init_time, own.lead, own.issued_at));

    let mut ids = Vec::from_iter(issued.iter().filter_map(|own| own.model));
    ids.sort_unstable();
    ids.dedup();
    let mut missed = None;
    let models = serving.models(ids, &mut missed).await?;
    missed.map_or(Ok(()), Err)?;
    let forecasts = store.forecasts.of_runs(series, runs).await?;
    let observed =
        Window { start: window.start - TimeDelta::days(2), end: window.end + TimeDelta::days(1) };
    let (instrument, observations) =
        store.observations.of_truth(entry.key, entry.truth, Some(place.position), observed).await?;
    let settings = OutlookSettings {
        twilight: request.twilight.unwrap_or_default(),
        clear: request.oktas.unwrap_or(OktaRange::CLEAR),
        clear_for_hours: request.clear_for_hours,
    };

    compute::on_request_pool(move || {
        let ensembles: HashMap<(Time, LeadTime), _> =
            forecasts.iter().map(|own| ((own.init_time, own.lead), &own.ensemble)).collect();
        // A blend's forecasts are not stored, and have no members.
        let single = Forecast::without_members(window.start, LeadTime::MAX, 0.0).ensemble;
        let leads = issued.iter().map(|own| IssuedLead {
            lead: Lead {
                init_time: own.init_time,
                valid_time: own.init_time + own.lead.duration(),
                pmf: own.pmf,
                calibrated: own.model.is_some(),
                dependence: own.model.and_then(|id| models.get(&id)?.as_ref().ok()?.dependence()),
                ensemble: ensembles.get(&(own.init_time, own.lead)).copied().unwrap_or(&single),
            },
            issued_at: own.issued_at,
        });
        let (issued, sunlight) = (&Vec::from_iter(leads), instrument.sunlight());
        TrackRecord { place, settings, issued, observations: &observations, sunlight }
            .periods(window)
    })
    .await
}

fn bins_of(periods: &[PastPeriod]) -> Vec<RecordBin> {
    let bin = |kind, position: usize| {
        let outcomes = periods.iter().filter(|period| period.kind == kind).filter_map(|period| {
            let chance = period.forecast.as_ref()?.chance;
            let is_in = usize::from(chance <= 0.7) + usize::from(chance < 0.3) == position;
            period.observed.as_ref().filter(|_| is_in)
        });
        let clear = outcomes.clone().filter(|outcome| outcome.clear).count();
        RecordBin { kind, chance: BINS[position], periods: outcomes.count(), clear }
    };
    let kinds = [PeriodKind::Night, PeriodKind::Day].into_iter();
    kinds.flat_map(|kind| (0..BINS.len()).map(move |position| bin(kind, position))).collect()
}

fn summary_of_chances(
    periods: &[PastPeriod],
    bins: &[RecordBin],
    clear_for_hours: Option<u8>,
) -> String {
    let sentences = bins.chunks(BINS.len()).filter_map(|of_kind| {
        let mut filled = of_kind.iter().filter(|bin| bin.periods > 0);
        let RecordBin { kind, chance, periods, clear } = filled.next()?;
        let (given, verb) =
            (counted(*periods as u64, kind.name()), if *clear == 1 { "was" } else { "were" });
        let others =
            filled.map(|bin| format!("; of {} given {}, {}", bin.periods, bin.chance, bin.clear));
        Some(format!(
            "Of {given} given {chance}, {clear} {verb} {}{}.",
            clear_event(clear_for_hours),
            String::from_iter(others)
        ))
    });
    let summary = Vec::from_iter(sentences).join(" ");
    if summary.is_empty() { why_empty(periods) } else { summary }
}

fn summary_of_totals(periods: &[PastPeriod]) -> String {
    let within = Vec::from_iter(periods.iter().filter_map(|day| {
        let (said, total) =
            (day.forecast.as_ref()?.sunlight.as_ref()?, day.observed.as_ref()?.sunlight?);
        Some((said.quantiles[0]..=said.quantiles[2]).contains(&total))
    }));
    if within.is_empty() {
        return why_empty(periods);
    }
    let (held, days) =
        (within.iter().filter(|&&is| is).count(), counted(within.len() as u64, "day"));
    format!("The total lay in its 80 % interval on {held} of {days}.")
}

fn why_empty(periods: &[PastPeriod]) -> String {
    match periods.iter().any(|period| period.forecast.is_some()) {
        true => "None of the days and nights that had a forecast has been observed in enough of its hours. That takes an observation at least every three hours.".into(),
        false => "No forecast was issued before any of these days and nights. A backtest scores the time before forecasts were issued.".into(),
    }
}
