//! Looks through the providers' directories for a place's observer.

use std::sync::Arc;

use chrono::TimeDelta;

use super::{FollowError, turn::ask_soon};
use crate::{
    domain::{Position, Time, Window},
    feeds::{
        PROVIDERS, Provider, Reach, Session, Site,
        choice::{self, Choice, Observer, Spot},
    },
    formats::{Fault, excerpt},
    store::Store,
};

const NEARBY: usize = 40;
/// So many stations are asked for their recent reports, until one has enough with cloud.
const MAX_TRIED: usize = 5;
const RECENTLY: TimeDelta = TimeDelta::days(30);
const ENOUGH_REPORTS: usize = 10;

pub struct Directories<'a> {
    at: (&'a Store, &'a Arc<Reach>),
    now: Time,
    asked: Vec<&'static str>,
    sites: Vec<Site>,
    /// Why some could not be had.
    pub troubles: Vec<String>,
}

/// A station that the user names: `LFBD`, `Bordeaux`, `dwd:01766`, or a provider alone.
pub struct Wish<'a> {
    pub provider: Option<&'static Provider>,
    pub station: &'a str,
}

impl<'a> Wish<'a> {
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
    pub fn new(at: (&'a Store, &'a Arc<Reach>), now: Time) -> Self {
        Self { at, now, asked: Vec::new(), sites: Vec::new(), troubles: Vec::new() }
    }

    /// Fetches those that serve a place, or without one all.
    async fn load(&mut self, near: Option<Position>, wish: &Wish<'_>) -> Result<(), FollowError> {
        for provider in PROVIDERS {
            let Some(directory) =
                provider.network.as_ref().and_then(|network| network.directory.as_ref())
            else {
                continue;
            };
            let is_wanted = match wish.provider.filter(|_| wish.unlisted().is_none()) {
                Some(wished) => wished.name == provider.name,
                None => near.is_none_or(directory.serves),
            };
            if is_wanted && !self.asked.contains(&provider.name) {
                self.asked.push(provider.name);
                match ask_soon(self.at, provider, self.now, directory.list).await? {
                    Ok(sites) => self.sites.extend(sites),
                    Err(failure) => self.troubles.push(format!(
                        "the stations of {} could not be listed: {failure}",
                        provider.name
                    )),
                }
            }
        }
        if self.sites.is_empty() && !self.troubles.is_empty() {
            return Err(FollowError::Unavailable(self.troubles.join("; ")));
        }
        Ok(())
    }

    /// The sites that a wish may mean, as its provider has them.
    fn offered(&self, wish: &Wish<'_>) -> Vec<Site> {
        let as_offered = |site: &Site| match (wish.unlisted(), wish.provider) {
            (Some(provider), _) => Some(Site {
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

    /// The one station that a wish names. Of several, the living one counts, or else the nearest to a place.
    pub async fn find(
        &mut self,
        wish: &Wish<'_>,
        near: Option<Position>,
        field: &str,
    ) -> Result<Site, FollowError> {
        self.load(near, wish).await?;
        let sites = self.offered(wish);
        let mut found = choice::named(&sites, wish.station);
        let is_living = |site: &&Site| site.last_day.is_none_or(|last| self.now - last < RECENTLY);
        if found.iter().any(is_living) {
            found.retain(is_living);
        }
        if let Some(place) = near {
            found.sort_by(|a, b| {
                place.kilometres_to(a.position).total_cmp(&place.kilometres_to(b.position))
            });
            found.truncate(1);
        }
        let text = excerpt(wish.station);
        let fault = match found[..] {
            [site] => return Ok(site.clone()),
            [] if !self.troubles.is_empty() => {
                return Err(FollowError::Unavailable(self.troubles.join("; ")));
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

    pub async fn choose(&mut self, spot: Spot, wish: &Wish<'_>) -> Result<Choice, FollowError> {
        self.load(Some(spot.position), wish).await?;
        let now = self.now;
        let seen =
            |site: &Site| Some(Observer::of(site, Provider::named(site.provider).ok()?, spot, now));
        let mut sites = self.offered(wish);
        sites.retain(|site| spot.position.kilometres_to(site.position).is_finite());
        sites.sort_by(|a, b| {
            spot.position
                .kilometres_to(a.position)
                .total_cmp(&spot.position.kilometres_to(b.position))
        });
        let mut nearby: Vec<Observer> = sites.iter().take(NEARBY).filter_map(seen).collect();

        let is_number =
            wish.station.len() == 5 && wish.station.bytes().all(|byte| byte.is_ascii_digit());
        let observer = match wish.unlisted() {
            _ if wish.station.is_empty() => self.nearest_sound(&mut nearby).await?,
            Some(provider) if is_number && choice::named(&sites, wish.station).is_empty() => {
                Some(Observer::unlisted(provider, wish.station.into()))
            }
            _ => match seen(&self.find(wish, Some(spot.position), "observer").await?) {
                Some(named) => Some(Observer {
                    flaw: named.flaw.clone().or(self.lack_of_cloud(&named).await?),
                    ..named
                }),
                None => None,
            },
        };
        let observer = observer.ok_or_else(|| {
            Fault::new("no station is listed there", "name one with `observer`").in_field("place")
        })?;
        let mut choice = Choice::new(observer, &nearby);
        choice.warnings.append(&mut self.troubles);
        Ok(choice)
    }

    /// Notes the flaws that it finds. If all have one, it takes the one that is likeliest to serve.
    async fn nearest_sound(
        &mut self,
        nearby: &mut [Observer],
    ) -> Result<Option<Observer>, FollowError> {
        let listed_as_sound = nearby.iter().position(|observer| observer.flaw.is_none());
        for observer in nearby.iter_mut().filter(|observer| observer.flaw.is_none()).take(MAX_TRIED)
        {
            observer.flaw = self.lack_of_cloud(observer).await?;
            if observer.flaw.is_none() {
                return Ok(Some(observer.clone()));
            }
        }
        let is_living = |observer: &Observer| {
            observer.flaw.as_ref().is_none_or(|flaw| !flaw.contains(choice::ENDED))
        };
        Ok(nearby
            .get(listed_as_sound.or_else(|| nearby.iter().position(is_living)).unwrap_or(0))
            .cloned())
    }

    async fn lack_of_cloud(&mut self, observer: &Observer) -> Result<Option<String>, FollowError> {
        let provider = Provider::named(&observer.provider).map_err(anyhow::Error::msg)?;
        let needs_proof = provider.network.as_ref().filter(|network| {
            network.directory.as_ref().is_some_and(|directory| directory.needs_proof)
        });
        let Some(fetch) = needs_proof.map(|network| network.fetch) else { return Ok(None) };
        let (id, window) =
            (observer.id.clone(), Window { start: self.now - RECENTLY, end: self.now });
        match ask_soon(self.at, provider, self.now, move |session: &mut Session| {
            fetch(session, &id, window)
        })
        .await?
        {
            Ok(recent) => Ok((recent.reports.len() < ENOUGH_REPORTS).then(|| {
                format!("it reported cloud for {} hours of the last 30 days", recent.reports.len())
            })),
            Err(failure) => {
                self.troubles.push(format!(
                    "whether {} reports cloud could not be checked: {failure}",
                    observer.id
                ));
                Ok(None)
            }
        }
    }
}
