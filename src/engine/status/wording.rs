//! A status's figures as sentences.

use std::collections::BTreeSet;

use oktacast_science::{
    domain::{AnticorrelatedStations, StationId, Time},
    training::TrainingReason,
};

use super::{Status, Summary, UpcomingTraining};
use crate::{
    api::{MethodSummary, SkillCheck},
    database::DatabaseFailure,
    feeds::FeedState,
    render::count,
    wording::{counted, day, listed, moment},
};

fn reasons<'a>(all: impl IntoIterator<Item = &'a TrainingReason>) -> String {
    let texts: Vec<_> =
        BTreeSet::from_iter(all).into_iter().map(TrainingReason::to_string).collect();
    texts.join("; ")
}

/// All but the problems, the answers and what never pairs.
pub fn summary(status: &Status, upcoming: &UpcomingTraining, now: Time) -> Summary {
    Summary {
        data: data(status, now),
        lacking: status.methods.iter().filter_map(lacking).collect(),
        out_of_date: status.methods.iter().flat_map(out_of_date).flatten().collect(),
        skill: status.skill_check.iter().filter_map(|check| skill(check, status)).collect(),
        feeds: status
            .feeds
            .iter()
            .flat_map(|feed| [feed.heading()].into_iter().chain(feed.summary.clone()))
            .collect(),
        next: next(status, upcoming),
        ..Summary::default()
    }
}

pub fn failing_writes((failure, since): (DatabaseFailure, Option<Time>), now: Time) -> String {
    let since = since.map(|since| format!(" since {}", moment(since, now))).unwrap_or_default();
    format!("Writes are failing{since}: {}; {}.", failure.cause(), failure.hint())
}

pub fn stopped_observations(stations: &[(StationId, Time)]) -> Option<String> {
    let each = stations.iter().map(|(id, last)| format!("`{id}` (last on {})", day(*last)));
    (!stations.is_empty()).then(|| {
        format!("The observations have stopped at {}, while the forecasts go on.", listed(each))
    })
}

pub fn inverse_observations(stations: &BTreeSet<StationId>) -> Option<String> {
    let (ids, advice) =
        (listed(stations.iter().map(|id| format!("`{id}`"))), AnticorrelatedStations::ADVICE);
    (!stations.is_empty())
        .then(|| format!("The observations run against the forecasts at {ids}; {advice}."))
}

pub fn failing_streams(feed: &FeedState) -> impl Iterator<Item = String> {
    let failing = [&feed.forecasts, &feed.observations].into_iter().filter(|stream| stream.failing);
    failing.map(|stream| {
        format!(
            "Feed {} cannot fetch from {}: {}",
            feed.id,
            stream.provider,
            stream.last_error.as_deref().unwrap_or_default()
        )
    })
}

fn data(status: &Status, now: Time) -> Vec<String> {
    let pairs = counted(status.pairs, "pair");
    let pairs_held = match status.station {
        Some(_) => format!("The training window holds {pairs}."),
        None => {
            let stations = counted(status.stations as u64, "station");
            format!("The training window holds {pairs} at {stations}.")
        }
    };
    let times = [
        ("Data last came at", status.last_received_at),
        ("The latest run is of", status.last_run),
        ("The latest observation is of", status.last_observation),
    ];
    let times = times.map(|(what, time)| Some(format!("{what} {}.", moment(time?, now))));
    [pairs_held].into_iter().chain(times.into_iter().flatten()).collect()
}

fn lacking(summary: &MethodSummary) -> Option<String> {
    let (method, lack) = (summary.method, summary.lacking.as_ref()?);
    let pairs = match (lack.fewest_pairs, lack.most_pairs) {
        (_, 0) => {
            return Some(format!(
                "{method} has enough pairs with today's, and is trained tomorrow."
            ));
        }
        (fewest, most) if fewest == most => counted(most, "more pair"),
        (fewest, most) => format!("{} to {} more pairs", count(fewest), count(most)),
    };
    let needed = count(lack.pairs_needed);
    Some(match method.local() {
        None => format!("{method} needs {pairs} to reach {needed}."),
        Some(_) => format!(
            "{method} lacks {}, one for each station, run hour and lead. Each needs {pairs} to reach {needed}.",
            counted(lack.models, "model")
        ),
    })
}

fn out_of_date(summary: &MethodSummary) -> [Option<String>; 2] {
    let method = summary.method;
    let stale = (summary.out_of_date > 0).then(|| {
        let hint = if summary.scheduled {
            ""
        } else {
            " It is not in `methods`, so start a training run."
        };
        let (models, why) = (counted(summary.out_of_date, "model"), &summary.out_of_date_because);
        format!("{method} has {models} out of date: {}.{hint}", reasons(why))
    });
    let unused = (summary.out_of_use > 0).then(|| {
        format!(
            "{method} has {} held back or retired, so an older one or another method answers. It is \
             trained again only when its pairs change or grow; see /v1/models?method={method}.",
            counted(summary.out_of_use, "newest model")
        )
    });
    [stale, unused]
}

fn skill(check: &SkillCheck, status: &Status) -> Option<String> {
    let (method, fallen) = (check.method, &check.fallen);
    if fallen.is_empty() {
        let tested = counted(check.stations_tested as u64, "station");
        return (check.stations_tested > 0 && status.station.is_none())
            .then(|| format!("The skill of {method} has not fallen at the {tested} tested."));
    }
    let mean = |of: fn(&_) -> f64| 100.0 * fallen.iter().map(of).sum::<f64>() / fallen.len() as f64;
    Some(format!(
        "The skill of {method} against raw has fallen at {}, from {:.0} % to {:.0} % since {}. If the \
         weather model changed, set the source's `train_from` to the day of the change.",
        listed(fallen.iter().map(|drift| format!("`{}`", drift.station))),
        mean(|drift| drift.earlier_skill),
        mean(|drift| drift.recent_skill),
        check.recent_from?,
    ))
}

fn next(status: &Status, upcoming: &UpcomingTraining) -> Vec<String> {
    let Some(at) = status.next_training_at else {
        return vec![
            "Nothing is trained by itself, since the source's `methods` name no model.".into(),
        ];
    };
    let due = || status.methods.iter().filter(|summary| summary.due > 0);
    let what = listed(due().map(|summary| summary.method));
    let why = reasons(due().flat_map(|summary| &summary.due_because));
    let yearly = upcoming.calendar.next_yearly_training();
    let expected = status.methods.iter().filter(|summary| summary.next_expected == Some(at));
    let first = match (status.training_run, upcoming.retry_at) {
        (Some(job), _) => format!("Training is under way as job {job}."),
        _ if status.stations == 0 && !status.feeds.is_empty() => {
            "A worker fetches the history, and training follows.".into()
        }
        _ if status.stations == 0 => {
            "Upload forecasts and observations, and training follows.".into()
        }
        (_, Some(retry)) if !what.is_empty() => format!(
            "The last training of {what} failed or was cancelled; see /v1/jobs. It starts again at {} UTC.",
            retry.format("%F %T")
        ),
        _ if !what.is_empty() => {
            format!("Training of {what} starts within a minute after uploads stop: {why}.")
        }
        _ if at < yearly => format!(
            "If pairs keep coming at this rate, {} will next be trained around {}, and the yearly models on {}.",
            listed(expected.map(|summary| summary.method)),
            day(at),
            day(yearly)
        ),
        _ => format!("Nothing is due. The next yearly models are trained on {}.", day(yearly)),
    };
    let others = [
        (
            upcoming.is_behind,
            "Some stations have changed since they were counted, so more may follow.",
        ),
        (!status.worker_seen, "No worker is running; start `oktacast serve` or `oktacast worker`."),
    ];
    [first].into_iter().chain(others.into_iter().filter(|o| o.0).map(|o| o.1.into())).collect()
}
