//! From a request to follow a place to its feeds.

use std::{collections::BTreeMap, sync::Arc};

use oktacast_formats::{Fault, parse_time};
use oktacast_science::domain::{Position, Station, StationId, Time, rfc3339};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{
    FeedState,
    lease::ProviderAccess,
    model_selection::{ModelSelection, ProvidedModel},
    observer_search::{Directories, StationSelector},
};
use crate::{
    api::schema,
    blends::{BEST, keep_best},
    providers::{
        ProviderClient, WeatherModel,
        observer::{Location, Observer, ObserverChoice},
    },
    sources::SourceSettings,
    store::{FeedFilter, NewFeed, NewPlace, Source, SourceKey, StationEntry, Stations, Store},
};

/// A place within this distance of a station of its name is that station.
const SAME_PLACE_KM: f64 = 1.0;

/// A place to follow. No field can be a URL: where the providers are is a setting of the server.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct FollowRequest {
    /// Degrees like `44.84,-0.53` or `44.84N 0.53W`, or a station's id or name.
    #[schema(examples("44.84,-0.53"))]
    pub place: String,
    /// gefs, ifs-ens, aifs-ens, gfs, icon-eu, hrrr or ifs, or all for those that cover the place. Its source is named
    /// after it. If no model is given, it is gefs, which has the longest archive.
    pub model: Option<String>,
    /// Several models, in place of `model` or besides it. Each gets a feed.
    #[serde(default)]
    pub models: Vec<String>,
    /// The place's station id; its position or its station's id if not given.
    #[schema(value_type = Option<schema::StationId>)]
    pub name: Option<StationId>,
    /// The first day to fetch; the start of the archives if not given.
    pub since: Option<String>,
    /// The station to calibrate on, such as LFBD, dwd:01766 or ogimet:07510, or a provider to choose from.
    /// `own` is the place's own sensor or sunlight meter, whose log may be uploaded before or after.
    pub observer: Option<String>,
    /// The place's metres above sea level, to compare with the station's.
    pub elevation: Option<f64>,
}

/// The feed of the first model, and with it those of the others.
#[derive(Debug, Serialize, ToSchema)]
pub struct FollowedPlace {
    #[serde(flatten)]
    pub feed: FeedState,
    /// The feeds of the request's other models, in its order. All have the same observer.
    pub other_feeds: Vec<FeedState>,
    /// The source that blends all followed models. Null if they could not be added to it, and a warning says why.
    pub blend: Option<String>,
}

impl FollowedPlace {
    pub fn feeds(&self) -> impl Iterator<Item = &FeedState> {
        std::iter::once(&self.feed).chain(&self.other_feeds)
    }
}

#[derive(Debug, thiserror::Error)]
pub enum FollowError {
    #[error(transparent)]
    Refused(#[from] Box<Fault>),
    /// A provider that is needed does not answer.
    #[error("{0}")]
    Unavailable(String),
    #[error(transparent)]
    Failed(#[from] anyhow::Error),
}

impl From<sqlx::Error> for FollowError {
    fn from(error: sqlx::Error) -> Self {
        Self::Failed(error.into())
    }
}

fn refusal(field: &str, cause: String, hint: &str) -> FollowError {
    Fault::new(cause, hint).in_field(field).into()
}

/// Makes a feed for each model, or renews it. It asks the providers for their stations, and leaves the rest to the workers.
pub async fn follow(
    store: &Store,
    client: &Arc<ProviderClient>,
    request: &FollowRequest,
    now: Time,
) -> Result<FollowedPlace, FollowError> {
    let mut directories = Directories::new(ProviderAccess { leases: &store.leases, client }, now);
    let selection = ModelSelection::of(request)?;
    let since = request
        .since
        .as_deref()
        .map(parse_time)
        .transpose()
        .map_err(|fault| fault.in_field("since"))?;
    if let Some(since) = since.filter(|&since| since > now) {
        return Err(refusal(
            "since",
            format!("{} is in the future", rfc3339(since)),
            "give a day that has begun",
        ));
    } else if request.elevation.is_some_and(|metres| !(-500.0..=9000.0).contains(&metres)) {
        return Err(refusal(
            "elevation",
            "it is outside -500 to 9000".into(),
            "give metres above sea level",
        ));
    }

    let (mut station, own_observer) = locate(&store.stations, &mut directories, request).await?;
    station.id = request.name.clone().unwrap_or(station.id);
    let stored = stored(&store.stations, &station.id).await?;
    station.elevation = request
        .elevation
        .or(stored.as_ref().and_then(|entry| entry.station.elevation))
        .or(station.elevation);
    let location = Location {
        position: station.position().ok_or_else(|| {
            refusal(
                "place",
                format!("station `{}` has no position", station.id),
                "give it as LAT,LON",
            )
        })?,
        elevation: station.elevation,
    };
    let models = selection.covering(location.position)?;
    let sources = store.sources.all().await?;
    let is_followed =
        |source: &&Source| models.iter().any(|(_, model)| model.name == source.id.as_str());
    if let Some(blend) = sources.iter().filter(is_followed).find(|source| source.is_blend()) {
        let cause =
            format!("the source `{}` is a blend, and cannot take that model's runs", blend.id);
        return Err(refusal("model", cause, "delete that source first"));
    }
    let (earlier, has_observations) = match &stored {
        Some(entry) => (
            store.feeds.observers(&[entry.key]).await?.remove(&entry.key),
            store.observations.newest_report(entry.key).await?.is_some(),
        ),
        None => (None, false),
    };
    let apart = stored
        .as_ref()
        .and_then(|entry| entry.station.position())
        .map(|own| own.kilometres_to(location.position));
    if let Some(km) = apart.filter(|&km| km > SAME_PLACE_KM) {
        return Err(refusal(
            "name",
            format!("station `{}` exists, {km:.0} km from that place", station.id),
            "give another name",
        ));
    }

    let truth = stored.as_ref().map(|entry| entry.truth).unwrap_or_default();
    let kept = earlier.as_ref().map(|choice| match &choice.observer {
        own if own.is_own() => Observer::OWN.into(),
        other => format!("{}:{}", other.provider, other.id),
    });
    let instrument = truth.kind().is_instrument().then(|| Observer::OWN.into());
    let selector =
        request.observer.clone().or(kept).or(instrument).or(own_observer).unwrap_or_default();
    let reporter = earlier.as_ref().and_then(ObserverChoice::reporter);
    let choice = match selector.trim().eq_ignore_ascii_case(Observer::OWN) {
        true => ObserverChoice::own(truth.own_instrument().unwrap_or_default(), reporter),
        false => directories.choose(location, &StationSelector::new(&selector)).await?,
    };
    let is_same = earlier.as_ref().is_some_and(|earlier| earlier.observer.is(&choice.observer));
    let has_its_reports = reporter.map_or(choice.observer.id == station.id.as_str(), |reporter| {
        reporter.is(&choice.observer)
    });
    if has_observations && !has_its_reports && !choice.observer.is_own() {
        return Err(mixing(&station.id, reporter, &choice));
    }

    let observed_since = choice.observer.record_since.map(|day| {
        day.and_time(chrono::NaiveTime::MIN).and_utc().min(now - chrono::TimeDelta::days(2))
    });
    let may_change_observer = earlier.is_some() && !is_same;
    let place = NewPlace {
        station: &station,
        choice: &choice,
        may_change_observer,
        sets_truth: request.observer.is_some() || earlier.is_none(),
    };
    let ids = store_feeds(store, place, &models, since.or(observed_since)).await?;

    let left_alone = blend_followed_models(store).await?;

    let mut feeds = Vec::new();
    for id in ids {
        let filter = FeedFilter { id: Some(id), ..FeedFilter::default() };
        feeds.extend(FeedState::all(store, filter, now).await?);
    }
    let mut feeds = feeds.into_iter();
    let mut feed = feeds.next().ok_or_else(|| anyhow::anyhow!("the feed was deleted at once"))?;
    let blend = left_alone.is_none().then(|| BEST.into());
    feed.choice.warnings.extend(left_alone);
    Ok(FollowedPlace { feed, blend, other_feeds: feeds.collect() })
}

/// Stores the feeds of all `models` or of none, and returns their ids.
async fn store_feeds(
    store: &Store,
    place: NewPlace<'_>,
    models: &[ProvidedModel],
    since: Option<Time>,
) -> Result<Vec<i64>, FollowError> {
    let mut feeds = Vec::new();
    for &(provider, model) in models {
        let first_run = Time::from_timestamp(model.first_run, 0).unwrap_or_default();
        let source = model.name.parse().map_err(anyhow::Error::msg)?;
        feeds.push(NewFeed { source, provider, since: since.unwrap_or(first_run).max(first_run) });
    }
    let NewPlace { station, choice, .. } = place;
    let ids = store.feeds.put(place, &feeds).await?;
    ids.ok_or_else(|| mixing(&station.id, None, choice))
}

/// Gives each followed model's source the delay of its runs, and keeps their blend. Returns why there
/// is no such blend, if there is none.
async fn blend_followed_models(store: &Store) -> anyhow::Result<Option<String>> {
    let feeds = store.feeds.matching(FeedFilter::default()).await?;
    let followed =
        BTreeMap::from_iter(feeds.into_iter().map(|feed| (feed.source.id, feed.source.settings)));
    for (id, settings) in &followed {
        let (_, model) = WeatherModel::named(id.as_str()).map_err(anyhow::Error::msg)?;
        if settings.available_after_hours == 0.0 {
            // A blend is issued on the hour.
            let available_after_hours = (model.lag.as_seconds_f64() / 3600.0).ceil();
            let set = |settings, _: &_| {
                Ok::<_, sqlx::Error>(SourceSettings { available_after_hours, ..settings })
            };
            store.sources.change(id, set).await?;
        }
    }
    Ok(keep_best(&store.sources, &Vec::from_iter(followed.into_keys())).await?)
}

fn mixing(id: &StationId, earlier: Option<&Observer>, choice: &ObserverChoice) -> FollowError {
    let whose = earlier.map_or("observations of its own".into(), |earlier| {
        format!("the observations of {}", earlier.id)
    });
    let cause = format!(
        "station `{id}` has {whose}, which those of {} would be mixed with",
        choice.observer.id
    );
    refusal("name", cause, "give another name, or first delete that station")
}

async fn stored(stations: &Stations, id: &StationId) -> Result<Option<StationEntry>, FollowError> {
    Ok(stations.entries(SourceKey::NONE, Some(std::slice::from_ref(id))).await?.pop())
}

/// The place as a station. If it is a provider's, that is also its observer.
async fn locate(
    stations: &Stations,
    directories: &mut Directories<'_>,
    request: &FollowRequest,
) -> Result<(Station, Option<String>), FollowError> {
    let at = |id: &str, Position { latitude, longitude }| {
        let id = id.parse().map_err(|rule: String| refusal("name", rule, "give a name"))?;
        Ok::<_, FollowError>(Station {
            latitude: Some(latitude),
            longitude: Some(longitude),
            ..Station::unlocated(id)
        })
    };
    if let Some(position) = super::coordinates::parse(&request.place)? {
        let side = |degrees: f64, [positive, negative]: [char; 2]| {
            format!("{:.2}{}", degrees.abs(), if degrees < 0.0 { negative } else { positive })
        };
        return Ok((
            at(
                &format!(
                    "{}-{}",
                    side(position.latitude, ['N', 'S']),
                    side(position.longitude, ['E', 'W'])
                ),
                position,
            )?,
            None,
        ));
    }
    let id: StationId = request
        .place
        .parse()
        .map_err(|rule| refusal("place", rule, "give LAT,LON, or a station's id or name"))?;
    let by_name = stations
        .list(SourceKey::NONE, id.as_str(), crate::store::Page { limit: 100, offset: 0 })
        .await?
        .0
        .into_iter()
        .map(|listed| listed.station);
    let by_name: Vec<Station> = by_name
        .filter(|station| {
            station
                .name
                .as_ref()
                .is_some_and(|name| name.to_lowercase() == id.as_str().to_lowercase())
        })
        .collect();
    let own = stored(stations, &id).await?.map(|entry| entry.station).or(<[Station; 1]>::try_from(
        by_name,
    )
    .ok()
    .map(|[only]| only));
    if let Some(station) = own.filter(|station| station.position().is_some()) {
        return Ok((station, None));
    }
    let site = directories.find(&StationSelector::new(&request.place), None, "place").await?;
    let station = Station {
        name: Some(site.name),
        elevation: site.elevation,
        ..at(&site.id, site.position)?
    };
    Ok((station, Some(format!("{}:{}", site.provider, site.id))))
}
