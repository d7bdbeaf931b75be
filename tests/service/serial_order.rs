//! Writes, merges and deletes at once, beside training, end as some serial order of them would.

use std::{
    collections::{BTreeMap, BTreeSet},
    ops::Range,
    thread,
};

use chrono::{Days, NaiveDate};
use rand::{RngExt, SeedableRng, rngs::SmallRng};
use serde_json::json;

use crate::support::*;

const SOURCES: [&str; 2] = ["default", "other"];
const STATIONS: [&str; 3] = ["A", "B", "C"];
/// Enough for a `polr` model.
const DAYS: u64 = 240;
const ROUNDS: u64 = 60;
const AT_ONCE: usize = 5;

type Name = &'static str;

#[derive(Clone, Debug)]
enum Operation {
    /// Sets HRES, or with `is_merge` CTRL, and the okta. The values follow from `salt`.
    Write {
        route: Name,
        source: Name,
        stations: Vec<Name>,
        days: Range<u64>,
        is_merge: bool,
        salt: u64,
    },
    DeleteForecasts {
        source: Name,
        station: Option<Name>,
        days: Range<u64>,
    },
    DeleteObservations {
        source: Option<Name>,
        station: Option<Name>,
        days: Range<u64>,
    },
    DeleteStation(Name),
    DeleteSource(Name),
    Train(Name),
}

/// What is stored: HRES and CTRL in eighths, and oktas. Every lead is 0, so a day names both.
#[derive(Clone, Default)]
struct State {
    forecasts: BTreeMap<(Name, Name, u64), [Option<u64>; 2]>,
    observations: BTreeMap<(Name, u64), u64>,
}

fn date(day: u64) -> NaiveDate {
    NaiveDate::from_ymd_opt(2020, 1, 1).unwrap() + Days::new(day)
}

fn eighths(day: u64, salt: u64) -> u64 {
    (day * day / 7 + salt) % 9
}

impl Operation {
    fn random(random: &mut SmallRng) -> Self {
        let (source, station) =
            (SOURCES[random.random_range(0..2)], STATIONS[random.random_range(0..3)]);
        let first = random.random_range(0..12);
        let days = if random.random_bool(0.4) { 0..DAYS } else { first..first + 6 };
        let maybe = |name, random: &mut SmallRng| random.random_bool(0.6).then_some(name);
        match random.random_range(0..16) {
            0 | 1 => Self::DeleteForecasts { source, station: maybe(station, random), days },
            2 | 3 => {
                let (source, station) = (maybe(source, random), maybe(station, random));
                Self::DeleteObservations { source, station, days }
            }
            4 => Self::DeleteStation(station),
            5 => Self::DeleteSource(source),
            6..=8 => Self::Train(source),
            _ => {
                let others = STATIONS.into_iter().filter(|&other| other != station);
                let stations =
                    others.filter(|_| random.random_bool(0.5)).chain([station]).collect();
                let route = if random.random_bool(0.3) { "forecasts" } else { "pairs" };
                let (is_merge, salt) = (random.random_bool(0.5), random.random_range(0..9));
                Self::Write { route, source, stations, days, is_merge, salt }
            }
        }
    }

    fn send(&self, api: &Client) -> u16 {
        let delete = |table, source: Option<Name>, station: Option<Name>, days: &Range<u64>| {
            let named = [("source", source), ("station", station)].into_iter();
            let named =
                String::from_iter(named.filter_map(|(key, id)| Some(format!("&{key}={}", id?))));
            api.delete(&format!(
                "/v1/{table}?from={}&until={}{named}",
                date(days.start),
                date(days.end)
            ))
        };
        let reply = match self {
            Self::Write { route, source, stations, days, is_merge, salt } => {
                let mut body = format!(
                    "station,init_time,lead_hours,{},okta",
                    if *is_merge { "ctrl" } else { "hres" }
                );
                for (station, day) in
                    stations.iter().flat_map(|id| days.clone().map(move |day| (id, day)))
                {
                    let okta = eighths(day, *salt);
                    body += &format!("\n{station},{},0,{},{okta}", date(day), okta as f64 / 8.0);
                }
                api.post(&format!("/v1/{route}?source={source}&merge={is_merge}"), body)
            }
            Self::DeleteForecasts { source, station, days } => {
                delete("forecasts", Some(source), *station, days)
            }
            Self::DeleteObservations { source, station, days } => {
                delete("observations", *source, *station, days)
            }
            Self::DeleteStation(id) => api.delete(&format!("/v1/stations/{id}")),
            Self::DeleteSource(id) => api.delete(&format!("/v1/sources/{id}")),
            Self::Train(source) => api.post(
                &format!("/v1/training-runs?source={source}"),
                json!({"methods": ["polr"], "year": 2021}),
            ),
        };
        let may_be_gone = !matches!(self, Self::Write { .. });
        let is_expected = reply.status < 300 || (may_be_gone && reply.status == 404);
        assert!(is_expected, "{self:?}: {} {}", reply.status, reply.text());
        reply.status
    }

    fn apply(&self, state: &mut State) {
        let State { forecasts, observations } = state;
        let fits = |wanted: &Option<Name>, own| wanted.is_none_or(|wanted| wanted == own);
        match self {
            Self::Write { route, source, stations, days, is_merge, salt } => {
                for (&station, day) in
                    stations.iter().flat_map(|id| days.clone().map(move |day| (id, day)))
                {
                    let (value, stored) =
                        (eighths(day, *salt), forecasts.entry((source, station, day)).or_default());
                    *stored =
                        if *is_merge { [stored[0], Some(value)] } else { [Some(value), None] };
                    observations.extend((*route == "pairs").then_some(((station, day), value)));
                }
            }
            Self::DeleteForecasts { source, station, days } => {
                forecasts.retain(|&(own, id, day), _| {
                    !(own == *source && fits(station, id) && days.contains(&day))
                })
            }
            Self::DeleteObservations { source, station, days } => {
                observations.retain(|&(id, day), _| {
                    let is_of_source = source.is_none_or(|source| {
                        forecasts.range((source, id, 0)..(source, id, DAYS)).next().is_some()
                    });
                    !(is_of_source && fits(station, id) && days.contains(&day))
                })
            }
            Self::DeleteStation(station) => {
                forecasts.retain(|(_, id, _), _| id != station);
                observations.retain(|(id, _), _| id != station);
            }
            Self::DeleteSource(source) => forecasts.retain(|(own, ..), _| own != source),
            Self::Train(_) => {}
        }
    }
}

impl State {
    fn rows(&self) -> BTreeSet<String> {
        let text = |value: Option<u64>| value.map_or("-".into(), |value| value.to_string());
        let forecasts = self.forecasts.iter().map(|(&(source, station, day), &[hres, ctrl])| {
            format!("{source} {station} {day} {} {}", text(hres), text(ctrl))
        });
        let observations =
            self.observations.iter().map(|((id, day), okta)| format!("{id} {day} {okta}"));
        forecasts.chain(observations).collect()
    }

    /// The state that some order of `operations` leads to, if one leads to `stored`.
    fn after(&self, operations: &[&Operation], stored: &BTreeSet<String>) -> Option<Self> {
        if operations.is_empty() {
            return (self.rows() == *stored).then(|| self.clone());
        }
        (0..operations.len()).find_map(|first| {
            let (mut state, mut rest) = (self.clone(), operations.to_vec());
            rest.remove(first).apply(&mut state);
            state.after(&rest, stored)
        })
    }
}

const STORED_ROWS: &str = "
    SELECT concat_ws(' ', sources.id, stations.id, extract(day FROM init_time - '2020-01-01Z'),
                     coalesce((8 * hres)::text, '-'), coalesce((8 * ctrl)::text, '-'))
    FROM forecasts LEFT JOIN sources ON sources.key = source LEFT JOIN stations ON stations.key = station
    UNION ALL SELECT concat_ws(' ', id, extract(day FROM valid_time - '2020-01-01Z'), okta)
    FROM observations LEFT JOIN stations ON key = station";

/// Each counts rows that no serial order leaves.
const LEFTOVERS: [&str; 4] = [
    "issued_predictions LEFT JOIN forecasts USING (source, station, init_time, lead_hours) WHERE members IS NULL",
    "models m WHERE status = 'active' AND station IS NOT NULL
         AND NOT EXISTS (SELECT FROM forecasts WHERE source = m.source AND station = m.station)",
    "coverage FULL JOIN (SELECT source, station, min(init_time), max(init_time) FROM forecasts GROUP BY 1, 2) AS stored
         USING (source, station) WHERE (first_valid, last_valid, last_run) IS DISTINCT FROM (min, max, max)",
    "jobs WHERE failed_steps > 0",
];

#[test]
fn concurrent_writers_end_as_some_serial_order_would_and_never_deadlock() {
    let seed = std::env::var("OKTACAST_TEST_SEED").map_or(20, |seed| seed.parse().unwrap());
    let Service { api, folder, .. } = &Service::start(&[]);
    let (mut random, mut state, mut had_models) =
        (SmallRng::seed_from_u64(seed), State::default(), false);
    for round in 0..ROUNDS {
        let operations = [(); AT_ONCE].map(|()| Operation::random(&mut random));
        let statuses = thread::scope(|scope| {
            operations
                .each_ref()
                .map(|own| scope.spawn(|| own.send(api)))
                .map(|sent| sent.join().unwrap())
        });
        let done = operations.iter().zip(statuses).filter(|(_, status)| *status == 200);
        let done = Vec::from_iter(done.map(|(operation, _)| operation));
        let stored = BTreeSet::from_iter(folder.texts(STORED_ROWS));
        state = state
            .after(&done, &stored)
            .unwrap_or_else(|| panic!("no order of round {round} gives what is stored: {done:#?}"));
        for rows in LEFTOVERS {
            assert_eq!(
                folder.sql(&format!("SELECT count(*) FROM {rows}")),
                Some(0),
                "{round}: {rows}"
            );
        }
        had_models |= folder.sql("SELECT count(*) FROM models") > Some(0);
    }
    assert!(had_models, "training must have taken part");
    folder.assert_no_deadlock();
}
