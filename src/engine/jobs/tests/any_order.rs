//! Whatever happens in whatever order, the schedule comes to rest on current models.

use std::collections::BTreeMap;

use oktacast_science::domain::{Ensemble, Window};
use proptest::{
    prelude::*,
    test_runner::{Config, RngSeed},
};

use super::*;

const LEADS: [i64; 2] = [24, 48];
const MIN_PAIRS: usize = 40;

#[derive(Clone, Debug)]
enum Event {
    /// Pairs of so many days, which end so many days ago. They may be new, or replace others.
    Upload {
        station: usize,
        lead: usize,
        days: i64,
        ago: i64,
        edit: u8,
    },
    Clock {
        hours: i64,
    },
    /// The workers come to rest. Without this, several events meet in one look.
    Rest,
}

fn event() -> impl Strategy<Value = Event> {
    let ago = prop_oneof![Just(0), 0..500i64];
    prop_oneof![
        3 => (0..2usize, 0..2usize, 1..250i64, ago, 0..4u8)
            .prop_map(|(station, lead, days, ago, edit)| Event::Upload { station, lead, days, ago, edit }),
        2 => prop_oneof![1..100i64, 1..5000i64].prop_map(|hours| Event::Clock { hours }),
        2 => Just(Event::Rest),
    ]
}

/// By station and lead, the valid times of the stored pairs.
type Stored = BTreeMap<(usize, i64), std::collections::BTreeSet<Time>>;

async fn play(events: Vec<Event>) {
    let service = Service::retraining("polr").await;
    service
        .configure(|settings| {
            settings.methods.push(Method::Pooled);
            (settings.training.min_pairs, settings.training.window_years) = (MIN_PAIRS, 2);
        })
        .await;
    let (mut now, mut stored) = (at("2018-10-01T09:00"), Stored::new());
    for event in events.into_iter().chain([Event::Rest]) {
        match event {
            Event::Upload { station, lead, days, ago, edit } => {
                let (until, lead) = (now - TimeDelta::days(ago), LEADS[lead]);
                let pairs = Pairs::new(station, &[lead], until - TimeDelta::days(days), until);
                let pairs = pairs.edited(|forecast, report| match edit {
                    0 => *report = SkyReport::from_code(report.code().saturating_sub(1)).unwrap(),
                    1 => {
                        forecast.ensemble =
                            Ensemble::new(None, None, forecast.ensemble.members().collect())
                                .unwrap()
                    }
                    _ => {}
                });
                let times = pairs.1.iter().map(|(forecast, _)| forecast.valid_time());
                stored.entry((station, lead)).or_default().extend(times);
                service.feed(pairs).await;
            }
            Event::Clock { hours } => now += TimeDelta::hours(hours),
            Event::Rest => {
                service.wake_at(&rfc3339(now)).await;
                assert_all_is_current(&service, &stored, now).await;
            }
        }
        assert_eq!(
            service.check_summaries().await,
            stored.values().map(|times| times.len()).sum::<usize>()
        );
    }
}

async fn assert_all_is_current(service: &Service, stored: &Stored, now: Time) {
    let count = |key: Option<(usize, i64)>, window: Window| {
        let own = stored.iter().filter(|(own, _)| key.is_none_or(|key| key == **own));
        own.map(|(_, times)| times.range(window.start..window.end).count()).sum::<usize>()
    };
    let (local, shared) = (service.stored("polr").await, service.stored("pooled").await);
    for model in local.iter().chain(&shared) {
        let last_learnt = model.learnt_from.as_ref().unwrap().last_valid_time;
        assert!(last_learnt < model.window.end && model.window.end <= now, "{model:?}");
    }

    let window = Window::years_before(oktacast_science::domain::midnight(now), 2);
    let settled = Window::years_before(window.end - TimeDelta::days(5), 2);
    for key in stored
        .keys()
        .copied()
        .map(Some)
        .chain([None])
        .filter(|&key| count(key, window) >= MIN_PAIRS)
    {
        let is_own = |model: &&ModelInfo| {
            let slot =
                key.map(|(station, lead)| (simulation(&[]).station(station).id, lead as u16));
            model.station.clone().zip(model.lead_hours.map(|lead| lead.hours())) == slot
        };
        let own = local.iter().chain(&shared).filter(is_own).filter(|model| !model.withdrawn);
        // A model that was held back is current too, so one that is newer may be out of date.
        let sound = own
            .clone()
            .filter(|m| m.out_of_date.is_none() && m.pairs as usize == count(key, m.window));
        let newest = sound.max_by_key(|model| (model.window.end, model.id));
        let newest = newest.unwrap_or_else(|| panic!("{key:?} has no current model at {now}"));
        let since = Window { start: newest.window.end.min(settled.end), ..settled };
        assert!(newest.window.end + TimeDelta::days(371) > now, "{newest:?}");
        assert!(count(key, since) <= newest.pairs as usize, "{newest:?}");
        if newest.status == ModelStatus::Active {
            let answering = own.filter(|model| model.status == ModelStatus::Active);
            assert_eq!(
                answering.map(|m| (m.window.end, m.id)).max(),
                Some((newest.window.end, newest.id))
            );
        }
    }
}

proptest! {
    #![proptest_config(Config {
        cases: std::env::var("PROPTEST_CASES").map_or(8, |cases| cases.parse().unwrap()),
        rng_seed: RngSeed::Fixed(8), failure_persistence: None, max_shrink_iters: 0, ..Config::default()
    })]

    #[test]
    fn uploads_corrections_and_clock_steps_in_any_order(events in prop::collection::vec(event(), 12..20)) {
        tokio::runtime::Runtime::new().unwrap().block_on(play(events));
    }
}
