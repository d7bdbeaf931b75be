//! A station's coming days and nights, for the API and the command line.

use std::sync::Arc;

use chrono::{DateTime, Utc};
use clap::Args;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::{AsOf, Batch, Case, Predictor, Serving, note_on_age};
use crate::{
    domain::{SourceId, StationId, Time},
    feeds::Credit,
    forecasting::{OktaRange, Period, PeriodKind, Twilight},
    formats::Place,
    methods::Method,
    store::{Source, StationEntry},
};

#[derive(Args, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[command(about = None, long_about = None)]
pub struct OutlookRequest {
    /// The forecast system; if not given, `default`, or else the one with the station's newest run.
    #[arg(long)]
    pub source: Option<SourceId>,
    /// The source's default method if not given.
    #[arg(long)]
    pub method: Option<Method>,
    /// How dark a night is; `nautical` if not given.
    #[arg(long)]
    #[param(inline)]
    pub twilight: Option<Twilight>,
    /// What counts as clear; `0-2` if not given.
    #[arg(long)]
    pub oktas: Option<OktaRange>,
    /// The outlook as it stood at that time; `now` if not given.
    #[arg(long, value_name = "TIME")]
    pub as_of: Option<AsOf>,
}

#[derive(Serialize, ToSchema)]
pub struct Outlook {
    pub station: StationId,
    pub source: SourceId,
    /// The next day and night in words, or why there are none.
    pub summary: String,
    pub init_time: DateTime<Utc>,
    pub run_age_hours: i64,
    /// Whether a model answered every lead that is still to come.
    pub calibrated: bool,
    /// The last observation that was used.
    pub last_observation: Option<DateTime<Utc>>,
    pub twilight: Twilight,
    /// The first day among `periods`, which may be under way.
    pub next_day: Option<Period>,
    pub next_night: Option<Period>,
    /// In time order, as far as the run reaches.
    pub periods: Vec<Period>,
    pub notes: Vec<String>,
    /// For a followed place: whose data it is made from.
    pub credits: Vec<Credit>,
}

#[derive(Debug, thiserror::Error)]
pub enum OutlookError {
    /// The cause, and the mend.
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
        serving: &Serving,
        id: &StationId,
        request: &OutlookRequest,
    ) -> Result<Self, OutlookError> {
        let now = request.as_of.map_or_else(Utc::now, |AsOf(time)| time);
        let (source, entry) = source_for(serving, id, request.source.as_ref()).await?;
        let run = serving.store.latest_run(source.key, entry.key, now).await?;
        let init_time = run.first().ok_or_else(|| no_forecast(id))?.init_time;
        let batch = Arc::new(Batch::new(
            run.into_iter()
                .map(|forecast| Case::new(Place::default(), id.clone(), forecast))
                .collect(),
        ));
        let method = request.method.unwrap_or(source.settings.default_method);
        let predictor =
            Predictor { serving, source: &source, method, strict: false, as_of: Some(now) };
        let predictions =
            Vec::from_iter(predictor.predictions(&batch, None).await?.into_iter().flatten());

        let coming = &predictions[predictions
            .partition_point(|lead| lead.valid_time < now)
            .min(predictions.len().saturating_sub(1))..];
        let mut notes = Vec::from_iter(
            coming.iter().flat_map(|lead| lead.notes.clone()).chain(note_on_age(init_time, now)),
        );
        notes.sort();
        notes.dedup();
        let (calibrated, last_observation) = (
            coming.iter().all(|lead| lead.calibrated),
            coming.iter().filter_map(|lead| lead.last_observation).max(),
        );
        if calibrated && coming.iter().all(|lead| lead.dependence.is_none()) {
            notes.push("the model has not learnt how hours hang together, so the chance of a clear spell may be too low".into());
        }

        let (twilight, clear, position) = (
            request.twilight.unwrap_or_default(),
            request.oktas.unwrap_or(OktaRange::CLEAR),
            entry.station.position(),
        );
        let periods = crate::compute::on_request_pool(move || {
            let run = Vec::from_iter(
                predictions.iter().zip(batch.cases.iter().map(|case| &case.forecast.ensemble)),
            );
            position.map(|place| Period::all(place, twilight, &run, clear, now))
        });
        let periods = periods.await?;
        let summary = summary(periods.as_deref(), calibrated, init_time);
        let periods = periods.unwrap_or_default();
        let next = |kind| periods.iter().find(|period| period.kind == kind).cloned();
        let observer = serving.observer(&source, id).await;
        Ok(Self {
            station: id.clone(),
            source: source.id.clone(),
            summary,
            init_time,
            run_age_hours: (now - init_time).num_hours(),
            calibrated,
            last_observation,
            twilight,
            next_day: next(PeriodKind::Day),
            next_night: next(PeriodKind::Night),
            periods,
            notes,
            credits: observer.map(|observer| observer.credits(&source.id)).unwrap_or_default(),
        })
    }
}

fn no_forecast(id: &StationId) -> OutlookError {
    OutlookError::Missing(
        format!("there is no forecast for station `{id}`"),
        "check the source, send a run, or wait for its feed",
    )
}

async fn source_for(
    serving: &Serving,
    id: &StationId,
    named: Option<&SourceId>,
) -> Result<(Arc<Source>, StationEntry), OutlookError> {
    let sources = Vec::from_iter(
        serving
            .snapshot()
            .sources
            .values()
            .filter(|source| named.is_none_or(|named| *named == source.id))
            .cloned(),
    );
    let mut found = Vec::new();
    for source in sources {
        let entry = serving.known(&source, &[Some(id.clone())]).await;
        let entry = match entry {
            (_, Some(error)) => return Err(error.into()),
            (known, None) => known[0].entry.clone(),
        };
        let entry = entry.ok_or_else(|| {
            OutlookError::Missing(
                format!("there is no station `{id}`"),
                "ids are text, so leading zeros count",
            )
        })?;
        found.extend(entry.last_run.is_some().then_some((source, entry)));
    }
    let best = found.into_iter().max_by_key(|(source, entry)| {
        (source.id == SourceId::default(), entry.last_run, -source.key)
    });
    best.ok_or_else(|| no_forecast(id))
}

fn summary(periods: Option<&[Period]>, calibrated: bool, init_time: Time) -> String {
    let sentence = |period: &Period| {
        let name = match (period.kind, period.under_way) {
            (PeriodKind::Day, true) => "The rest of today",
            (PeriodKind::Day, false) => "The coming day",
            (PeriodKind::Night, true) => "The rest of tonight",
            (PeriodKind::Night, false) => "Tonight",
        };
        let percent =
            |chance: Option<f64>| (100.0 * chance.unwrap_or_default()).round().clamp(1.0, 99.0);
        let bound = |chance: Option<f64>| match chance {
            Some(0.0) => "under ",
            Some(1.0) => "over ",
            _ => "",
        };
        let [throughout, sometime] = [period.p_clear_throughout, period.p_clear_sometime]
            .map(|chance| format!("{}{} %", bound(chance), percent(chance)));
        match period.clear_hours {
            Some(_) => format!(
                "{name}: {throughout} chance of a clear sky throughout, and {sometime} at some time."
            ),
            None => format!("{name}: {}.", period.note.as_deref().unwrap_or_default()),
        }
    };
    match periods {
        None => "The station has no position, so its days and nights are not known. Upload its latitude and longitude.".into(),
        Some([]) => format!("The newest run, of {}, reaches no coming day or night.", init_time.format("%F %H UTC")),
        Some(periods) => {
            let caveat = (!calibrated).then(|| "These are raw chances, and not calibrated.".into());
            Vec::from_iter(periods.iter().take(2).map(sentence).chain(caveat)).join(" ")
        }
    }
}
