//! Forecasts and observations that never pair, and the likely cause.

use oktacast_formats::resemble;
use oktacast_science::{domain::Station, retraining::TrainingSummary};

use crate::{
    store::{self, ObservationTimes, Observations, Source, StationEntry, StationKey},
    wording::{counted, day, listed},
};

const MAX_EXPLAINED: usize = 10;
const SAME_PLACE_KM: f64 = 10.0;

/// A station with hours at which no forecast has ever been observed.
pub struct Unpaired {
    key: StationKey,
    hours: Vec<u8>,
    forecasts: u64,
    has_paired: bool,
}

impl Unpaired {
    pub fn of(key: StationKey, summary: TrainingSummary) -> Option<Self> {
        let TrainingSummary {
            unpaired_hours: hours,
            unpaired_forecasts: forecasts,
            has_paired,
            ..
        } = summary;
        (!hours.is_empty()).then_some(Self { key, hours, forecasts, has_paired })
    }
}

pub async fn explain(
    observations: &Observations,
    source: &Source,
    only: Option<&StationEntry>,
    all: &[StationEntry],
    mut unpaired: Vec<Unpaired>,
) -> store::Result<Vec<String>> {
    let keys = observations.stations_without_forecasts(source.key).await?;
    let lone = all.iter().filter(|entry| keys.binary_search(&entry.key).is_ok());
    let lone: Vec<&Station> = lone.map(|entry| &entry.station).collect();

    let mut sentences = Vec::new();
    unpaired.sort_by_key(|station| (station.has_paired, std::cmp::Reverse(station.forecasts)));
    for station in unpaired.iter().take(MAX_EXPLAINED) {
        let Some(entry) = all.iter().find(|entry| entry.key == station.key) else { continue };
        let habit = observations.usual_times(entry.key).await?;
        sentences.push(cause(entry, station, habit, &lone));
    }
    if let Some(more) = unpaired.len().checked_sub(MAX_EXPLAINED).filter(|&more| more > 0) {
        let more = counted(more as u64, "more station");
        sentences.push(format!("The status of {more} names forecasts that never pair."));
    }

    let lone = lone.iter().filter(|lone| only.is_none_or(|only| only.station.id == lone.id));
    let ids: Vec<_> = lone.map(|station| format!("`{}`", station.id)).collect();
    if !ids.is_empty() {
        let forecast = all.iter().filter(|entry| entry.span.is_some()).map(|entry| &entry.station);
        let similar =
            only.and_then(|only| forecast.into_iter().find(|s| is_same_place(s, &only.station)));
        let likely = similar
            .map_or("they are under another id, or in another source".into(), |similar| {
                format!("they are under another id, `{}`", similar.id)
            });
        sentences.push(format!(
            "The observations at {} pair with nothing, as this source has no forecasts there. \
             If there should be some, it is likely that {likely}.",
            listed(ids)
        ));
    }
    Ok(sentences)
}

fn cause(
    entry: &StationEntry,
    unpaired: &Unpaired,
    habit: Option<ObservationTimes>,
    lone: &[&Station],
) -> String {
    let (id, forecasts) = (&entry.station.id, counted(unpaired.forecasts, "forecast"));
    let hours = listed(unpaired.hours.iter().map(|hour| format!("{hour:02}:00")));
    if let Some(kind) = entry.truth.settings.truth.filter(|&kind| !entry.truth.held.has(kind)) {
        return format!(
            "{forecasts} at `{id}` never pair, as its truth is `{}` and it has no such observations.",
            kind.name()
        );
    } else if entry.truth.lacks_sensor_scale() && !unpaired.has_paired {
        return format!(
            "{forecasts} at `{id}` do not pair until its sensor's `clear_at` and `overcast_at` are set."
        );
    }
    let Some(ObservationTimes { span: (first, last), times }) = habit else {
        let likely = match lone.iter().find(|other| is_same_place(other, &entry.station)) {
            Some(similar) => {
                format!("They are likely under another id: `{}` has only observations", similar.id)
            }
            None if lone.is_empty() => "Upload them to /v1/observations".into(),
            None => {
                "They may be under another id, since some stations have only observations".into()
            }
        };
        return format!(
            "{forecasts} at `{id}` never pair, as the station has no observations. {likely}."
        );
    };
    match entry.span {
        Some((from, to)) if to < first || last < from => format!(
            "{forecasts} at `{id}` never pair: they are valid from {} to {}, and the observations are \
             from {} to {}. Upload observations of the same period.",
            day(from),
            day(to),
            day(first),
            day(last)
        ),
        _ => format!(
            "{forecasts} at `{id}` never pair: they are valid at {hours} UTC, and the observations are made \
             at other hours ({} UTC).{}",
            listed(times),
            if unpaired.has_paired {
                ""
            } else {
                " Times must match exactly; are some in local time?"
            }
        ),
    }
}

fn is_same_place(a: &Station, b: &Station) -> bool {
    let distance = a.position().zip(b.position()).map(|(a, b)| a.kilometres_to(b));
    let is_named = |station: &Station, other: &Station| {
        let names = [Some(other.id.as_str()), other.name.as_deref()].into_iter().flatten();
        station.name.as_ref().is_some_and(|name| names.into_iter().any(|n| resemble(name, n)))
    };
    resemble(a.id.as_str(), b.id.as_str())
        || distance.is_some_and(|kilometres| kilometres < SAME_PLACE_KM)
        || is_named(a, b)
        || is_named(b, a)
}
