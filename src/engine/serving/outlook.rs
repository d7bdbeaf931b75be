//! A station's coming days and nights, for the API and the command line.

use chrono::{DateTime, Utc};
use oktacast_science::{
    domain::{OktaKind, SourceId, StationId, Time},
    forecasting::{self, Lead, Note, OktaRange, OutlookSettings, PeriodKind, Twilight},
    methods::Method,
};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::{AsOf, ServingCache, source_choice::LatestRun};
use crate::{
    api::{Credit, Period, UsedRun, convert_all, schema},
    providers,
    wording::{chance, three_digits},
};

#[derive(Clone, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct OutlookRequest {
    /// The forecast system. If not given, it is the blend `best` once that is calibrated, or else the one whose
    /// latest run is calibrated, current and newest.
    #[param(value_type = Option<schema::SourceId>)]
    pub source: Option<SourceId>,
    /// The source's default method if not given.
    #[param(value_type = Option<schema::Method>)]
    pub method: Option<Method>,
    /// How dark a night is; `nautical` if not given.
    #[param(value_type = Option<schema::Twilight>, inline)]
    pub twilight: Option<Twilight>,
    /// What counts as clear; `0-2` if not given.
    #[param(value_type = Option<schema::OktaRange>)]
    pub oktas: Option<OktaRange>,
    /// The outlook as it was at that time; `now` if not given.
    pub as_of: Option<AsOf>,
    /// Adds each period's chance of so many clear hours in a row.
    #[param(minimum = 1, maximum = 24)]
    pub clear_for_hours: Option<u8>,
}

#[derive(Serialize, ToSchema)]
pub struct Outlook {
    #[schema(value_type = schema::StationId)]
    pub station: StationId,
    pub name: Option<String>,
    /// The station's, such as `Europe/Oslo`; UTC if it has no position. All times here are in UTC.
    pub time_zone: &'static str,
    #[schema(value_type = schema::SourceId)]
    pub source: SourceId,
    /// The kind of observation that the station is calibrated on.
    #[schema(value_type = schema::OktaKind)]
    pub truth: OktaKind,
    /// The next day and night in words, or why there are none.
    pub summary: String,
    /// The start of the run, or a blend's hour of issue.
    pub init_time: DateTime<Utc>,
    /// For a blend, that of its newest run.
    pub run_age_hours: i64,
    /// For a blend, the runs that it is made from.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub runs: Vec<UsedRun>,
    /// Whether every lead that is still to come is calibrated.
    pub calibrated: bool,
    /// The last observation that was used.
    pub last_observation: Option<DateTime<Utc>>,
    #[schema(value_type = schema::Twilight)]
    pub twilight: Twilight,
    /// The first day among `periods`, which may be under way.
    pub next_day: Option<Period>,
    pub next_night: Option<Period>,
    /// In time order, as far as the run reaches.
    pub periods: Vec<Period>,
    #[schema(value_type = Vec<String>)]
    pub notes: Vec<Note>,
    /// A stable code for each of `notes`, in the same order, such as `unseen_hour`.
    #[schema(value_type = Vec<String>)]
    pub note_codes: Vec<&'static str>,
    /// For a followed place: whose data it is made from.
    pub credits: Vec<Credit>,
}

#[derive(Debug, thiserror::Error)]
pub enum OutlookError {
    /// The cause, and how to fix it.
    #[error("{0}; {1}")]
    Missing(String, &'static str),
    #[error(transparent)]
    Failed(#[from] anyhow::Error),
}

impl From<sqlx::Error> for OutlookError {
    fn from(error: sqlx::Error) -> Self {
        Self::Failed(error.into())
    }
}

impl Outlook {
    pub async fn of(
        serving: &ServingCache,
        id: &StationId,
        request: &OutlookRequest,
    ) -> Result<Self, OutlookError> {
        let now = request.as_of.map_or_else(Utc::now, |AsOf(time)| time);
        let latest = LatestRun::best(serving, id, request, now).await?;
        let (coming, calibrated, init_time) =
            (latest.coming(), latest.is_calibrated(), latest.init_time());
        let is_independent = calibrated && coming.iter().all(|lead| lead.dependence.is_none());
        let more = [latest.note_on_age(), is_independent.then_some(Note::IndependentHours)];
        let notes =
            Note::distinct(coming.iter().flat_map(|lead| &lead.notes).chain(more.iter().flatten()));
        let last_observation = coming.iter().filter_map(|lead| lead.last_observation).max();
        let caveat = match (calibrated, latest.is_raw()) {
            (true, _) => None,
            (false, true) => Some("These are raw chances, and not calibrated."),
            (false, false) => {
                Some("Some of these chances are not calibrated, and the notes say why.")
            }
        };
        let (newest_run, runs) =
            (latest.newest_run(), latest.batch.runs_used(id, &latest.predictions));
        let LatestRun { source, entry, predictions, ensembles, .. } = latest;
        let (twilight, place) = (request.twilight.unwrap_or_default(), entry.place(now));
        let settings = OutlookSettings {
            twilight,
            clear: request.oktas.unwrap_or(OktaRange::CLEAR),
            clear_for_hours: request.clear_for_hours,
        };
        let cached = serving.station(&source, id).await;
        let instrument = cached.instrument.clone();
        let observed = serving.latest_observation(&entry, &instrument, now).await;
        let periods = crate::compute::on_request_pool(move || {
            let run = Vec::from_iter(
                predictions.iter().zip(&ensembles).map(|(own, members)| Lead::new(own, members)),
            );
            place.map(|place| {
                forecasting::Period::all(
                    place,
                    settings,
                    &run,
                    observed,
                    instrument.sunlight(),
                    now,
                )
            })
        });
        let periods = periods.await?;
        let summary = summary(periods.as_deref(), entry.truth.kind(), caveat, newest_run);
        let periods: Vec<Period> = convert_all(periods.unwrap_or_default());
        let next = |kind| periods.iter().find(|period| period.kind == kind).cloned();
        let credited = Vec::from_iter(runs.iter().map(|run| &run.source).chain([&source.id]));
        let credits = cached
            .observer
            .as_ref()
            .map(|observer| convert_all(providers::Credit::all(&credited, &observer.provider)))
            .unwrap_or_default();
        Ok(Self {
            station: id.clone(),
            name: entry.station.name.clone(),
            time_zone: entry.zone().name(),
            source: source.id.clone(),
            truth: entry.truth.kind(),
            summary,
            init_time,
            run_age_hours: (now - newest_run).num_hours(),
            runs: convert_all(runs),
            calibrated,
            last_observation,
            twilight,
            next_day: next(PeriodKind::Day),
            next_night: next(PeriodKind::Night),
            periods,
            note_codes: Note::codes(&notes),
            notes,
            credits,
        })
    }
}

fn summary(
    periods: Option<&[forecasting::Period]>,
    truth: OktaKind,
    caveat: Option<&str>,
    init_time: Time,
) -> String {
    let sentence = |period: &forecasting::Period| {
        let name = match (period.kind, period.under_way) {
            (PeriodKind::Day, true) => "The rest of today",
            (PeriodKind::Day, false) => "The coming day",
            (PeriodKind::Night, true) => "The rest of tonight",
            (PeriodKind::Night, false) => "Tonight",
        };
        if let Some(total) = period.sunlight {
            let [low, median, high] = total.quantiles.map(three_digits);
            let clear = three_digits(total.clear_sky);
            return format!(
                "{name}: a total of {median}, and with 80 % chance {low} to {high}, where a clear sky gives {clear}."
            );
        }
        match period.p_clear_throughout.map(chance).zip(period.p_clear_sometime.map(chance)) {
            Some((throughout, sometime)) => format!(
                "{name}: {throughout} chance of a clear sky throughout, and {sometime} at some time."
            ),
            None => {
                format!("{name}: {}.", period.note.map(|note| note.to_string()).unwrap_or_default())
            }
        }
    };
    match periods {
        None => "The station has no position, so its days and nights are not known. \
                 Upload its latitude and longitude."
            .into(),
        Some([]) => {
            let start = init_time.format("%F %H UTC");
            format!("The newest run, of {start}, reaches no coming day or night.")
        }
        Some(periods) => {
            let is_sunlight = truth == OktaKind::Sunlight;
            let told =
                periods.iter().filter(|period| !is_sunlight || period.kind == PeriodKind::Day);
            Vec::from_iter(
                told.take(if is_sunlight { 1 } else { 2 })
                    .map(sentence)
                    .chain(caveat.map(String::from)),
            )
            .join(" ")
        }
    }
}
