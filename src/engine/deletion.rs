//! Which rows a delete is to take. The API and the command line ask alike.

use oktacast_formats::{Fault, parse_time};
use oktacast_science::domain::{StationId, Time, Window};
use serde::{Deserialize, Deserializer};
use utoipa::IntoParams;

use crate::api::schema;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Selection {
    /// All stations if not given.
    #[param(value_type = Option<schema::StationId>)]
    pub station: Option<StationId>,
    /// From this time on: the start of a forecast's run, or the time of an observation.
    #[serde(default, deserialize_with = "given_time")]
    #[param(value_type = Option<String>, format = DateTime)]
    pub from: Option<Time>,
    /// Up to this time, and without it.
    #[serde(default, deserialize_with = "given_time")]
    #[param(value_type = Option<String>, format = DateTime)]
    pub until: Option<Time>,
    /// Needed where no station and no time is given, to say that everything is meant.
    #[serde(default)]
    pub all: bool,
}

fn given_time<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Time>, D::Error> {
    parse_time(&String::deserialize(deserializer)?).map(Some).map_err(serde::de::Error::custom)
}

impl Selection {
    /// A dry run may count everything without being told to.
    pub fn window(&self, dry_run: bool) -> Result<Window, Box<Fault>> {
        let all = Window::all_time();
        let window =
            Window { start: self.from.unwrap_or(all.start), end: self.until.unwrap_or(all.end) };
        if window.start >= window.end {
            Err(Fault::new("it is not after `from`", "swap them; `until` is exclusive")
                .in_field("until"))
        } else if window == all && self.station.is_none() && !self.all && !dry_run {
            let hint = "give `station`, `from` or `until`, or `all=true` (--all) if that is meant";
            Err(Fault::new("this would delete all of them", hint).in_field("all"))
        } else {
            Ok(window)
        }
    }
}
