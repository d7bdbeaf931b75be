//! Looks through the providers' directories for a place's observer.

use std::{
    collections::BTreeSet,
    time::{Duration, Instant},
};

use oktacast_formats::{Fault, excerpt};
use oktacast_science::domain::{Position, Time, Window};

use super::{
    FollowError,
    lease::{ProviderAccess, fetch_promptly},
};
use crate::providers::{
    PROVIDERS, Provider, ProviderSession, ProviderStation,
    observer::{self, Location, Observer, ObserverChoice, ObserverFlaw, SAMPLE},
};

const NEARBY: usize = 40;
/// So many stations are asked for their recent reports, until one is usable.
const MAX_TRIED: usize = 8;
/// No further station is asked after this time, since the whole request has a minute.
const TIME_TO_TRY: Duration = Duration::from_secs(30);
/// The directories know the WMO numbers of few stations. If the nearest of those is further away
/// than this, it is hardly the nearest that there is.
const FARTHEST_BY_NUMBER_KM: f64 = 100.0;

pub struct Directories<'a> {
    access: ProviderAccess<'a>,
    now: Time,
    asked: Vec<&'static str>,
    sites: Vec<ProviderStation>,
    /// Why some could not be had.
    pub failures: Vec<String>,
}

/// A station that the user names: `LFBD`, `Bordeaux`, `dwd:01766`, or a provider alone.
pub struct StationSelector<'a> {
    pub provider: Option<&'static Provider>,
    pub station: &'a str,
}

impl<'a> StationSelector<'a> {
    pub fn new(text: &'a str) -> Self {
        let (name, station) = text.split_once(':').unwrap_or((text, ""));
        let provider =
            Provider::named(name.trim()).ok().filter(|provider| provider.network.is_some());
        Self { provider, station: if provider.is_some() { station } else { text }.trim() }
    }

    /// The provider, if it has no directory and so goes by the WMO numbers in those of the others.
    fn unlisted(&self) -> Option<&'static Provider> {
        self.provider.filter(|provider| {
            provider.network.as_ref().is_some_and(|network| network.directory.is_none())
        })
    }
}

impl<'a> Directories<'a> {
    pub fn new(access: ProviderAccess<'a>, now: Time) -> Self {
        Self { access, now, asked: Vec::new(), sites: Vec::new(), failures: Vec::new() }
    }

    /// Fetches those that serve a place, or without one all.
    async fn load(
        &mut self,
        near: Option<Position>,
        selector: &StationSelector<'_>,
    ) -> Result<(), FollowError> {
        for provider in PROVIDERS {
            let Some(directory) =
                provider.network.as_ref().and_then(|network| network.directory.as_ref())
            else {
                continue;
            };
            let is_wanted = match selector.provider.filter(|_| selector.unlisted().is_none()) {
                Some(selected) => selected.name == provider.name,
                None => near.is_none_or(directory.serves),
            };
            if is_wanted && !self.asked.contains(&provider.name) {
                self.asked.push(provider.name);
                match fetch_promptly(self.access, provider, self.now, directory.list).await? {
                    Ok(sites) => self.sites.extend(sites),
                    Err(failure) => self.failures.push(format!(
                        "the stations of {} could not be listed: {failure}",
                        provider.name
                    )),
                }
            }
        }
        if self.sites.is_empty() && !self.failures.is_empty() {
            return Err(FollowError::Unavailable(self.failures.join("; ")));
        }
        Ok(())
    }

    /// The sites that a selector may mean, as its provider has them.
    fn offered(&self, selector: &StationSelector<'_>) -> Vec<ProviderStation> {
        let as_offered = |site: &ProviderStation| match (selector.unlisted(), selector.provider) {
            (Some(provider), _) => Some(ProviderStation {
                provider: provider.name,
                id: format!("{:05}", site.wmo_id?),
                ..site.clone()
            }),
            (None, provider) => {
                provider.is_none_or(|provider| provider.name == site.provider).then(|| site.clone())
            }
        };
        self.sites.iter().filter_map(as_offered).collect()
    }

    /// The one station that a selector names. Of several, the one that still reports counts, or else the nearest to a place.
    pub async fn find(
        &mut self,
        selector: &StationSelector<'_>,
        near: Option<Position>,
        field: &str,
    ) -> Result<ProviderStation, FollowError> {
        self.load(near, selector).await?;
        let sites = self.offered(selector);
        let mut found = observer::named(&sites, selector.station);
        let is_active =
            |site: &&ProviderStation| site.last_day.is_none_or(|last| self.now - last < SAMPLE);
        if found.iter().any(is_active) {
            found.retain(is_active);
        }
        if let Some(place) = near {
            found.sort_by(|a, b| {
                place.kilometres_to(a.position).total_cmp(&place.kilometres_to(b.position))
            });
            found.truncate(1);
        }
        let text = excerpt(selector.station);
        let fault = match found[..] {
            [site] => return Ok(site.clone()),
            [] if !self.failures.is_empty() => {
                return Err(FollowError::Unavailable(self.failures.join("; ")));
            }
            [] => Fault::new(
                format!("no station is called `{text}`"),
                "give an id such as LFBD or dwd:01766, a name, or a place as LAT,LON",
            ),
            _ => {
                let some = Vec::from_iter(
                    found
                        .iter()
                        .take(8)
                        .map(|site| format!("{}:{} ({})", site.provider, site.id, site.name)),
                );
                Fault::new(
                    format!("`{text}` fits {} stations, such as {}", found.len(), some.join(", ")),
                    "give one's id",
                )
            }
        };
        Err(fault.in_field(field).into())
    }

    pub async fn choose(
        &mut self,
        location: Location,
        selector: &StationSelector<'_>,
    ) -> Result<ObserverChoice, FollowError> {
        self.load(Some(location.position), selector).await?;
        let now = self.now;
        let seen = |site: &ProviderStation| {
            Some(Observer::of(site, Provider::named(site.provider).ok()?, location, now))
        };
        let mut sites = self.offered(selector);
        sites.retain(|site| location.position.kilometres_to(site.position).is_finite());
        sites.sort_by(|a, b| {
            location
                .position
                .kilometres_to(a.position)
                .total_cmp(&location.position.kilometres_to(b.position))
        });
        let mut nearby: Vec<Observer> = sites.iter().take(NEARBY).filter_map(seen).collect();

        let is_number = selector.station.len() == 5
            && selector.station.bytes().all(|byte| byte.is_ascii_digit());
        let observer = if selector.station.is_empty() {
            if selector.unlisted().is_some() {
                nearby.retain(|own| own.distance_km <= Some(FARTHEST_BY_NUMBER_KM));
            }
            let has_ended = |site: &&ProviderStation| {
                matches!(ObserverFlaw::of_record(site, now), Some(ObserverFlaw::Ended(_)))
            };
            let ended =
                Vec::from_iter(sites.iter().take(NEARBY).filter(has_ended).filter_map(seen));
            self.nearest_usable(&mut nearby, &ended).await?
        } else {
            let mut named = match selector.unlisted() {
                Some(provider)
                    if is_number && observer::named(&sites, selector.station).is_empty() =>
                {
                    Some(Observer::unlisted(provider, selector.station.into()))
                }
                _ => seen(&self.find(selector, Some(location.position), "observer").await?),
            };
            if let Some(named) = named.as_mut().filter(|named| named.flaw.is_none()) {
                named.flaw = self.flaw_in_reports(named).await?.map(|found| found.to_string());
            }
            named
        };
        let observer = observer.ok_or_else(|| match selector.unlisted() {
            Some(Provider { name, .. }) => Fault::new(
                format!("no station's WMO number is known within {FARTHEST_BY_NUMBER_KM} km of the place"),
                format!("give the number of one, like `{name}:42182`"),
            )
            .in_field("observer"),
            None => Fault::new("no station is listed there", "name one with `observer`").in_field("place"),
        })?;
        let mut choice = ObserverChoice::new(observer, &nearby);
        choice.warnings.append(&mut self.failures);
        Ok(choice)
    }

    /// Notes the flaws that it finds. If all have one, it takes the one that is likeliest to serve.
    async fn nearest_usable(
        &mut self,
        nearby: &mut [Observer],
        ended: &[Observer],
    ) -> Result<Option<Observer>, FollowError> {
        let (started, mut part_time) = (Instant::now(), None);
        let candidates = nearby.iter_mut().enumerate().filter(|(_, own)| own.flaw.is_none());
        let mut untried = None;
        for (tried, (position, observer)) in candidates.enumerate() {
            if tried == MAX_TRIED || started.elapsed() > TIME_TO_TRY {
                untried = Some(position);
                break;
            }
            let Some(found) = self.flaw_in_reports(observer).await? else {
                return Ok(Some(observer.clone()));
            };
            part_time =
                part_time.or(matches!(found, ObserverFlaw::PartTime(_)).then_some(position));
            observer.flaw = Some(found.to_string());
        }
        if let Some(position) = untried.filter(|_| part_time.is_none()) {
            let id = &nearby[position].id;
            self.failures.push(format!(
                "the nearer stations report no cloud, and whether {id} does was not checked"
            ));
        }
        let is_active = |observer: &Observer| !ended.iter().any(|other| other.is(observer));
        let best = part_time.or(untried).or_else(|| nearby.iter().position(is_active));
        Ok(nearby.get(best.unwrap_or(0)).cloned())
    }

    /// Looks at a station's recent reports, since a directory lists it whatever it reports.
    async fn flaw_in_reports(
        &mut self,
        observer: &Observer,
    ) -> Result<Option<ObserverFlaw>, FollowError> {
        let provider = Provider::named(&observer.provider).map_err(anyhow::Error::msg)?;
        let Some(network) = &provider.network else { return Ok(None) };
        let (id, window) =
            (observer.id.clone(), Window { start: self.now - SAMPLE, end: self.now });
        let fetch = move |session: &mut ProviderSession| (network.fetch)(session, &id, window);
        let mut hours = BTreeSet::new();
        for _ in 0..1 + u8::from(network.may_cut_replies) {
            match fetch_promptly(self.access, provider, self.now, fetch.clone()).await? {
                Ok(recent) => hours.append(&mut recent.hours()),
                Err(failure) => {
                    let id = &observer.id;
                    self.failures.push(format!(
                        "whether {id} reports cloud could not be checked: {failure}"
                    ));
                    return Ok(None);
                }
            }
            if hours.last().is_some_and(|&last| self.now - last <= network.longest_silence) {
                break;
            }
        }
        Ok(ObserverFlaw::of_reports(&hours, network, self.now))
    }
}
