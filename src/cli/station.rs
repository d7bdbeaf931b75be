//! `station`: a station's settings.

use std::str::FromStr;

use anyhow::Context;
use clap::Args;
use oktacast_engine::{
    api::{ListedStation, StationPatch},
    sources, stations,
    store::Store,
    wording::{counted, listed},
};
use oktacast_science::domain::{OktaKind, SourceId, StationId, rfc3339};

use super::{
    database::{DatabaseArgs, IfMissing},
    remark, say, say_section,
};

#[derive(Args)]
#[command(after_help = "`unset` in place of a value takes a setting back.")]
pub struct Station {
    station: StationId,
    /// The kind of observation to calibrate on.
    #[arg(long, value_name = "total|metar|sensor|sunlight")]
    truth: Option<Setting<OktaKind>>,
    /// The sensor's reading that means 0 oktas.
    #[arg(long, value_name = "READING", allow_hyphen_values = true)]
    clear_at: Option<Setting<f64>>,
    /// The one that means 8 oktas.
    #[arg(long, value_name = "READING", allow_hyphen_values = true)]
    overcast_at: Option<Setting<f64>>,
    /// Leave out the observations before this time, as when an instrument was moved or replaced.
    #[arg(long, value_name = "TIME")]
    train_from: Option<Setting<String>>,
    /// A name such as Europe/Oslo.
    #[arg(long, value_name = "ZONE")]
    time_zone: Option<Setting<String>>,
    /// The forecasts that a sensor is checked against [default: the first source that has some there].
    #[arg(long)]
    source: Option<SourceId>,
    #[command(flatten)]
    database: DatabaseArgs,
}

/// A value, or `unset`.
#[derive(Clone)]
struct Setting<T>(Option<T>);

impl<T: FromStr<Err: std::fmt::Display>> FromStr for Setting<T> {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let value = (text != "unset").then(|| text.parse()).transpose();
        value.map(Self).map_err(|why| format!("{why}; `unset` takes the setting back"))
    }
}

impl Station {
    pub async fn run(self) -> anyhow::Result<()> {
        self.database.with_store(IfMissing::Refuse, async |store| self.change(store).await).await
    }

    fn patch(&self) -> StationPatch {
        fn given<T: Clone>(flag: &Option<Setting<T>>) -> Option<Option<T>> {
            flag.clone().map(|Setting(value)| value)
        }
        StationPatch {
            truth: given(&self.truth),
            clear_at: given(&self.clear_at),
            overcast_at: given(&self.overcast_at),
            train_from: given(&self.train_from),
            time_zone: given(&self.time_zone),
        }
    }

    async fn change(&self, store: &Store) -> anyhow::Result<()> {
        let entry_in = async |source| {
            let found = store
                .stations
                .entries(source, Some(std::slice::from_ref(&self.station)))
                .await?
                .pop();
            found.with_context(|| format!("there is no station `{}`", self.station))
        };
        let mut source =
            sources::find(&store.sources, &self.source.clone().unwrap_or_default()).await??;
        for other in store.sources.all().await?.into_iter().filter(|_| self.source.is_none()) {
            if entry_in(other.key).await?.span.is_some() {
                source = other;
                break;
            }
        }
        let key = entry_in(source.key).await?.key;
        store.stations.change_settings(key, |settings| self.patch().apply(settings)).await??;

        let entry = entry_in(source.key).await?;
        let data = stations::describe(store, &source, &entry).await?;
        let station = ListedStation::from(
            store.stations.with_latest_run(source.key, vec![entry]).await?.remove(0),
        );
        let scale =
            |clear_at, overcast_at| format!("--clear-at {clear_at} --overcast-at {overcast_at}");
        let kinds = data.okta_kinds.iter().map(|kind| kind.name());
        say(format_args!("Station {}", self.station))?;
        let sections = [
            (
                "Truth",
                Some(format!(
                    "{}, with {}",
                    station.truth.name(),
                    counted(data.observations as u64, "observation")
                )),
            ),
            ("Stored kinds", (!data.okta_kinds.is_empty()).then(|| listed(kinds))),
            (
                "Sensor",
                station
                    .clear_at
                    .zip(station.overcast_at)
                    .map(|(clear, overcast)| scale(clear, overcast)),
            ),
            ("Suggested", data.suggested.map(|own| scale(own.clear_at, own.overcast_at))),
            ("Train from", station.train_from.map(rfc3339)),
            ("Time zone", station.time_zone),
        ];
        sections.iter().try_for_each(|(title, line)| say_section(title, line.as_slice()))?;
        data.warnings.iter().for_each(|warning| remark(format_args!("warning: {warning}")));
        Ok(())
    }
}
