//! Making and describing alerts, for the API and the command line.

use chrono::{DateTime, Utc};
use oktacast_formats::Fault;
use oktacast_science::{
    domain::{OktaKind, SourceId, StationId},
    forecasting::{PeriodKind, Twilight},
};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Rule, address};
use crate::{
    api::schema,
    sources,
    store::{self, AlertFilter, SourceKey, Store, StoredAlert},
    wording::{clear_event, counted},
};

const MAX_WITHIN_HOURS: u16 = 384;

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct AlertRequest {
    #[schema(value_type = schema::StationId)]
    pub station: StationId,
    /// `night` if not given.
    #[schema(value_type = Option<schema::PeriodKind>)]
    pub period: Option<PeriodKind>,
    /// The clear hours in a row that are wanted. If not given, the period must be clear throughout.
    #[schema(minimum = 1, maximum = 24)]
    pub clear_for_hours: Option<u8>,
    /// The chance of that must be above this.
    #[schema(minimum = 0, maximum = 1)]
    pub above: f64,
    /// Only periods that are under way or begin within so many hours count; 24 if not given.
    #[schema(maximum = 384)]
    pub within_hours: Option<u16>,
    /// How dark a night is; `nautical` if not given.
    #[schema(value_type = Option<schema::Twilight>)]
    pub twilight: Option<Twilight>,
    /// If not given, the one that the outlook chooses.
    #[schema(value_type = Option<schema::SourceId>)]
    pub source: Option<SourceId>,
    /// The webhook, to which the messages are posted as JSON.
    pub url: String,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct Alert {
    pub id: i64,
    #[schema(value_type = schema::StationId)]
    pub station: StationId,
    #[schema(value_type = schema::PeriodKind)]
    pub period: PeriodKind,
    pub clear_for_hours: Option<u8>,
    pub above: f64,
    pub within_hours: u16,
    #[schema(value_type = schema::Twilight)]
    pub twilight: Twilight,
    #[schema(value_type = Option<schema::SourceId>)]
    pub source: Option<SourceId>,
    /// Only the webhook's scheme, host and port, since the rest may be a secret.
    pub url: String,
    pub created_at: DateTime<Utc>,
    /// The rule in words.
    pub summary: String,
    /// The messages that are still to be delivered.
    pub pending: i64,
    pub last_delivered_at: Option<DateTime<Utc>>,
    /// Why a message is not delivered, unless a later one was.
    pub last_error: Option<String>,
    /// That, and why there is no chance to judge, as sentences.
    pub problems: Vec<String>,
}

#[derive(Debug, thiserror::Error)]
pub enum AlertError {
    #[error("{0}")]
    Refused(Box<Fault>),
    #[error("there is no station `{0}`")]
    NoStation(StationId),
    #[error(transparent)]
    Database(#[from] sqlx::Error),
}

fn refusal(field: &str, cause: impl Into<String>, hint: &str) -> AlertError {
    AlertError::Refused(Fault::new(cause.into(), hint).in_field(field))
}

/// It sends nothing. The same rule for the same webhook is stored once.
pub async fn create(store: &Store, request: AlertRequest) -> Result<Alert, AlertError> {
    let AlertRequest {
        station,
        period,
        clear_for_hours,
        above,
        within_hours,
        twilight,
        source,
        url,
    } = request;
    let (period, within_hours) = (period.unwrap_or(PeriodKind::Night), within_hours.unwrap_or(24));
    if !(0.0..=1.0).contains(&above) {
        return Err(refusal("above", format!("{above} is outside 0 to 1"), "write 70 % as 0.7"));
    } else if let Some(hours) = clear_for_hours.filter(|hours| !(1..=24).contains(hours)) {
        return Err(refusal("clear_for_hours", format!("{hours} is out of range"), "give 1 to 24"));
    } else if within_hours > MAX_WITHIN_HOURS {
        return Err(refusal(
            "within_hours",
            format!("{within_hours} is out of range"),
            "give 0 to 384",
        ));
    }
    let url = address::checked(&url).map_err(AlertError::Refused)?;
    if let Some(id) = &source {
        let found = sources::find(&store.sources, id).await?;
        found.map_err(|cause| {
            refusal("source", cause.to_string(), "leave it out, or name a stored source")
        })?;
    }
    let entry =
        store.stations.entries(SourceKey::NONE, Some(std::slice::from_ref(&station))).await?.pop();
    let entry = entry.ok_or_else(|| AlertError::NoStation(station.clone()))?;
    if entry.station.position().is_none() {
        let cause =
            format!("station `{station}` has no position, so its days and nights are not known");
        return Err(refusal("station", cause, "upload its latitude and longitude"));
    } else if period == PeriodKind::Night && entry.truth.kind() == OktaKind::Sunlight {
        return Err(refusal(
            "period",
            "a sunlight meter says nothing about the night's sky",
            "give `day`",
        ));
    }

    let rule = Rule {
        period,
        clear_for_hours,
        above,
        within_hours,
        twilight: twilight.unwrap_or_default(),
        source,
    };
    let id = store.alerts.add(entry.key, &rule, url.as_str()).await?;
    let stored = Alert::all(store, AlertFilter { id: Some(id), station: None }).await?.pop();
    stored.ok_or(AlertError::NoStation(station))
}

impl Alert {
    /// In id order.
    pub async fn all(store: &Store, filter: AlertFilter) -> store::Result<Vec<Self>> {
        Ok(store.alerts.matching(filter).await?.into_iter().map(Self::new).collect())
    }

    fn new(stored: StoredAlert) -> Self {
        let StoredAlert {
            id,
            station,
            rule,
            url,
            created_at,
            problem,
            pending,
            last_delivered_at,
            last_error,
        } = stored;
        let (Rule { period, clear_for_hours, above, within_hours, twilight, source }, url) =
            (rule, address::origin(&url));
        let summary = format!(
            "Alert {id} tells {url} when a {} at `{station}` within {} has a chance above {:.0} % of being {}.",
            period.name(),
            counted(within_hours.into(), "hour"),
            100.0 * above,
            clear_event(clear_for_hours),
        );
        let fate = if pending > 0 { "It keeps trying." } else { "It has given that message up." };
        let undelivered = last_error.as_ref().map(|cause| {
            format!("Alert {id} for `{station}` cannot deliver to {url}: {cause}. {fate}")
        });
        let unjudged = problem
            .map(|cause| format!("Alert {id} for `{station}` has no chance to judge: {cause}."));
        let problems = undelivered.into_iter().chain(unjudged).collect();
        Self {
            id,
            station,
            period,
            clear_for_hours,
            above,
            within_hours,
            twilight,
            source,
            url,
            created_at,
            summary,
            pending,
            last_delivered_at,
            last_error,
            problems,
        }
    }
}
