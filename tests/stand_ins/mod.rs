//! Stand-ins for the five providers, on loopback. They are strict: a test fails if a request breaks a
//! limit or has a field that the provider does not know. Each one names the source that it follows.
#![allow(dead_code, reason = "the library's tests and the program's each use a part")]

mod forecasts;
mod observations;
mod server;
mod webhook;

use std::{
    collections::{HashMap, VecDeque},
    sync::{Arc, Mutex, MutexGuard},
};

use chrono::{DateTime, TimeDelta, Utc};

use self::server::Request;
pub use self::{server::Reply, webhook::Webhook};

type Time = DateTime<Utc>;
type Answer = fn(&World, &Request) -> Result<Reply, String>;

/// The start of its paths, and the requests that it allows in so many seconds.
type Provider = (&'static str, &'static [&'static str], (usize, i64), Answer);
const PROVIDERS: [Provider; 5] = [
    ("dynamical", &["/v1/forecasts"], (30, 10), forecasts::dynamical),
    ("open-meteo", &["/v1/forecast"], (600, 60), forecasts::open_meteo),
    ("iem", &["/cgi-bin/request/asos.py", "/geojson/network.py"], (1, 1), observations::iem),
    ("dwd", &["/climate_environment/"], (1, 1), observations::dwd),
    ("ogimet", &["/cgi-bin/getsynop"], (1, 20), observations::ogimet),
];

/// `--feed-urls` for a server that has nothing.
pub fn refusing() -> String {
    all_at(&server::start(|_| Reply::of(404, "this test has no stand-ins")))
}

fn all_at(url: &str) -> String {
    PROVIDERS.map(|(name, ..)| format!("{name}={url}")).join(",")
}

pub struct World {
    /// The real time, unless a test turns the clock.
    pub turned_to: Option<Time>,
    /// The forecast cover of a run at a lead, 0 to 1.
    pub cover: Box<dyn Fn(Time, i64) -> Option<f64> + Send>,
    pub okta: Box<dyn Fn(Time) -> Option<u8> + Send>,
    pub missing_runs: Vec<Time>,
    /// These have nulls after 72 h.
    pub short_runs: Vec<Time>,
    /// A request that includes one of these gets a 500.
    pub spoilt_runs: Vec<Time>,
    /// These have one cover of 103 %.
    pub runs_with_a_bad_value: Vec<Time>,
    /// The share of its rows after which IEM's reply ends, as if it were whole.
    pub cuts_iem_at: Option<f64>,
    /// What a provider gives for every request.
    pub down: HashMap<&'static str, Reply>,
    /// What dynamical.org gives for every request for one product, by its id.
    pub down_products: HashMap<&'static str, Reply>,
    /// These variables are null throughout.
    pub null_variables: Vec<&'static str>,
    /// dynamical.org refuses a request for one of these.
    pub withdrawn_variables: Vec<&'static str>,
    /// For a test that turns the clock by every pause.
    pub keeps_rates_by_turned_clock: bool,
    /// Replies to give in place of a provider's next ones.
    pub mishaps: HashMap<&'static str, VecDeque<Reply>>,
    /// The provider, when the request came, and its query or body.
    pub requests: Vec<(&'static str, Time, String)>,
    offences: Vec<String>,
}

impl World {
    fn now(&self) -> Time {
        self.turned_to.unwrap_or_else(Utc::now)
    }

    fn has_run(&self, run: Time, lag: TimeDelta) -> bool {
        run + lag <= self.now() && !self.missing_runs.contains(&run)
    }

    fn cover_at(&self, run: Time, lead: i64) -> Option<f64> {
        (self.cover)(run, lead).filter(|_| lead <= 72 || !self.short_runs.contains(&run))
    }

    fn answer(&mut self, request: &Request) -> Result<Reply, String> {
        let serves = |paths: &[&str]| paths.iter().any(|path| request.path.starts_with(path));
        let (name, _, (most, seconds), answer) =
            PROVIDERS.into_iter().find(|(_, paths, ..)| serves(paths)).ok_or("no such path")?;
        let now = if self.keeps_rates_by_turned_clock { self.now() } else { Utc::now() };
        self.requests.push((name, now, format!("{:?}{}", request.query, request.body)));
        let is_recent =
            |at: Time| (TimeDelta::zero()..TimeDelta::seconds(seconds)).contains(&(now - at));
        let recent = self.requests.iter().filter(|(own, at, _)| *own == name && is_recent(*at));
        if recent.count() > most {
            return Err(format!("more than {most} requests in {seconds} s"));
        } else if !request
            .headers
            .get("user-agent")
            .is_some_and(|agent| agent.starts_with("oktacast/"))
        {
            return Err("the User-Agent does not name oktacast".into());
        }
        let reply = answer(self, request)?;
        let reply = self.down.get(name).cloned().unwrap_or(reply);
        Ok(self.mishaps.get_mut(name).and_then(VecDeque::pop_front).unwrap_or(reply))
    }
}

/// A synthetic sky, which changes every six hours.
pub fn okta(time: Time) -> u8 {
    let mixed = (time.timestamp() as u64 / 21_600).pow(2).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    [0, 2, 4, 7, 8][(mixed >> 40) as usize % 5]
}

/// A synthetic forecast, which knows that sky in part.
pub fn cover(run: Time, lead: i64) -> f64 {
    let [own, other] =
        [lead, -999 * lead].map(|hours| f64::from(okta(run + TimeDelta::hours(hours))));
    (0.6 * own + 0.4 * other) / 8.0
}

/// Synthetic radiation in whole W/m², under a sun that is up from 06 to 18 local time all year.
pub fn shortwave(time: Time, longitude: f64, cover: f64) -> f64 {
    let from_noon = (time.timestamp() % 86_400) as f64 / 240.0 + longitude - 180.0;
    (800.0 * from_noon.to_radians().cos().max(0.0) * (1.0 - 0.75 * cover)).round()
}

pub struct StandIns {
    pub feed_urls: String,
    world: Arc<Mutex<World>>,
}

impl StandIns {
    pub fn start() -> Self {
        let world = Arc::new(Mutex::new(World {
            turned_to: None,
            cover: Box::new(|run, lead| Some(cover(run, lead))),
            okta: Box::new(|time| Some(okta(time))),
            missing_runs: Vec::new(),
            short_runs: Vec::new(),
            spoilt_runs: Vec::new(),
            runs_with_a_bad_value: Vec::new(),
            cuts_iem_at: None,
            down: HashMap::new(),
            down_products: HashMap::new(),
            null_variables: Vec::new(),
            withdrawn_variables: Vec::new(),
            keeps_rates_by_turned_clock: false,
            mishaps: HashMap::new(),
            requests: Vec::new(),
            offences: Vec::new(),
        }));
        let shared = world.clone();
        let url = server::start(move |request| {
            let mut world = shared.lock().unwrap();
            world.answer(&request).unwrap_or_else(|offence| {
                world.offences.push(format!("{}: {offence}", request.path));
                Reply::of(422, offence)
            })
        });
        Self { feed_urls: all_at(&url), world }
    }

    pub fn world(&self) -> MutexGuard<'_, World> {
        self.world.lock().unwrap()
    }

    pub fn next_reply(&self, provider: &'static str, reply: Reply) {
        self.world().mishaps.entry(provider).or_default().push_back(reply);
    }

    /// The queries or bodies that a provider has been sent.
    pub fn asked(&self, provider: &str) -> Vec<String> {
        self.world()
            .requests
            .iter()
            .filter(|(own, ..)| *own == provider)
            .map(|(.., text)| text.clone())
            .collect()
    }
}

impl Drop for StandIns {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            assert_eq!(self.world().offences, [""; 0]);
        }
    }
}
