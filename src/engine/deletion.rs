//! Which rows a delete is to take. The API and the command line ask alike.

use clap::Args;
use oktacast_formats::{Fault, parse_time};
use oktacast_science::domain::{StationId, Time, Window};
use serde::{Deserialize, Deserializer};
use utoipa::IntoParams;

#[derive(Args, Deserialize, IntoParams)]
#[command(about = None, long_about = None)]
#[into_params(parameter_in = Query)]
pub struct Selection {
    /// All stations if not given.
    #[arg(long, value_name = "ID")]
    pub station: Option<StationId>,
    /// From this time on: the start of a forecast's run, or the time of an observation.
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    #[serde(default, deserialize_with = "given_time")]
    #[param(value_type = Option<String>, format = DateTime)]
    from: Option<Time>,
    /// Up to this time, and without it.
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    #[serde(default, deserialize_with = "given_time")]
    #[param(value_type = Option<String>, format = DateTime)]
    until: Option<Time>,
    /// Needed where no station and no time is given, to say that everything is meant.
    #[arg(long)]
    #[serde(default)]
    all: bool,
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
