//! A week of synthetic forecasts, on a turned clock.

use chrono::{TimeDelta, Timelike};
use oktacast_formats::{ReadOptions, Reading, Record, RowLocation, parse_time};
use oktacast_science::domain::{Ensemble, Forecast, LeadTime, SourceId, Station, Time};
use serde_json::json;

use super::{
    Alert,
    checking::{CACHE_BYTES, check_what_is_due},
    delivery::deliver_what_is_due,
};
use crate::{
    database::testing::TestDatabase,
    serving::ServingCache,
    stand_ins::{Reply, Webhook},
    store::{AlertFilter, Store},
    upload::Upload,
};

fn march(time: &str) -> Time {
    parse_time(&format!("2026-03-{time}")).unwrap()
}

/// By the date of a night, its chance in percent in the runs from each time on. Other nights are overcast.
const CHANCES: [(&str, &[(&str, usize)]); 6] = [
    // It is likely long before it is within reach.
    ("03", &[("02 00:00", 90)]),
    // It hovers at the threshold.
    (
        "04",
        &[("02 00:00", 66), ("04 00:00", 74), ("04 06:00", 66), ("04 12:00", 76), ("04 18:00", 64)],
    ),
    // It is withdrawn while the receiver is down, and comes back.
    ("05", &[("05 00:00", 84), ("05 06:00", 30), ("05 12:00", 90), ("05 18:00", 10)]),
    // It never passes the threshold.
    ("06", &[("02 00:00", 60)]),
    // It is clear only until 23 UTC, as foreseen.
    ("07", &[("02 00:00", 96)]),
    // It is withdrawn just before it begins.
    ("08", &[("02 00:00", 80), ("08 18:00", 20)]),
];

/// Each of its 50 members is clear for a whole night or not at all.
fn run(start: Time) -> Vec<Forecast> {
    let forecast = |lead: LeadTime| {
        let evening = start + lead.duration() - TimeDelta::hours(12);
        let night = CHANCES.iter().find(|(date, _)| evening.format("%d").to_string() == *date);
        let night = night.filter(|(date, _)| *date != "07" || evening.hour() < 11);
        let percent =
            night.and_then(|(_, runs)| runs.iter().rfind(|(since, _)| march(since) <= start));
        let members = (0..50).map(|member| f32::from(2 * member >= percent.map_or(0, |own| own.1)));
        Forecast {
            ensemble: Ensemble::new(None, None, members.collect()).unwrap(),
            ..Forecast::without_members(start, lead, 0.0)
        }
    };
    (0..=48).flat_map(LeadTime::from_hours).map(forecast).collect()
}

async fn upload(store: &Store, records: Vec<Record>) {
    let (source, options) = (SourceId::default(), ReadOptions::default());
    let stored = Upload::new(&source, &options).store(&store.uploads, move |sink| {
        records.into_iter().try_for_each(|record| sink(RowLocation::default(), record))?;
        Ok(Reading::default())
    });
    stored.await.unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn a_week_with_two_workers_a_restart_and_a_failing_receiver_delivers_each_message_once() {
    let (database, webhook) = (TestDatabase::start().await, Webhook::start());
    let store = &database.store;
    let station = Station {
        latitude: Some(5.55),
        longitude: Some(-0.2),
        ..Station::unlocated("dome".parse().unwrap())
    };
    upload(store, vec![Record::Station(station.clone())]).await;
    let rule = json!({"station": "dome", "clear_for_hours": 3, "above": 0.7, "within_hours": 20, "url": webhook.url});
    super::create(store, serde_json::from_value(rule).unwrap()).await.unwrap();

    let start_worker = async || ServingCache::new(store.clone(), CACHE_BYTES).await.unwrap();
    let problems = async || {
        Alert::all(store, AlertFilter::default()).await.unwrap().remove(0).problems.concat()
    };
    let mut workers = [start_worker().await, start_worker().await];
    for now in (0..7 * 48).map(|step| march("02 00:00") + TimeDelta::minutes(30 * step)) {
        if now.timestamp() % (6 * 3600) == 0 {
            upload(
                store,
                run(now)
                    .into_iter()
                    .map(|own| Record::Forecast(station.id.clone(), own, None))
                    .collect(),
            )
            .await;
        }
        let is_down = (march("04 22:00")..march("05 09:00")).contains(&now);
        webhook.answer_with(Reply::of(if is_down { 503 } else { 200 }, ""));
        if now == march("05 03:00") {
            assert!(problems().await.contains("it answered 503"), "{}", problems().await);
            workers = [start_worker().await, start_worker().await];
        } else if now == march("05 08:30") {
            // A worker takes the message and dies.
            assert_eq!(store.alerts.lease(now, TimeDelta::seconds(30), 9).await.unwrap().len(), 1);
        }
        let work = async |worker| {
            check_what_is_due(worker, now).await.unwrap();
            deliver_what_is_due(&store.alerts, now).await;
        };
        tokio::join!(work(&workers[0]), work(&workers[1]));
    }

    let taken = webhook.messages(true);
    let told = taken.iter().map(|own| {
        ["event", "date", "chance", "created_at"]
            .map(|name| own[name].to_string())
            .join(" ")
            .replace('"', "")
    });
    assert_eq!(
        Vec::from_iter(told),
        [
            "clear 2026-03-03 0.9 2026-03-02T23:00:00Z",
            "clear 2026-03-04 0.74 2026-03-04T00:00:00Z",
            "clear 2026-03-05 0.84 2026-03-05T00:00:00Z",
            "withdrawn 2026-03-05 0.3 2026-03-05T06:00:00Z",
            "clear 2026-03-07 0.96 2026-03-06T23:00:00Z",
            "clear 2026-03-08 0.8 2026-03-07T23:00:00Z",
            "withdrawn 2026-03-08 0.2 2026-03-08T18:00:00Z",
        ]
    );
    assert_eq!(webhook.messages(false), vec![taken[2].clone(); 17]);
    let text = taken[0]["text"].as_str().unwrap();
    assert!(text.starts_with("At dome, the chance that the night of Tuesday 3 March is clear for 3 hours in a row is 90 %."), "{text}");
    assert!(text.ends_with("(Africa/Accra). This forecast is not calibrated."), "{text}");
    assert_eq!(problems().await, "");
}
