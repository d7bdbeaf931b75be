//! Which station a place gets.

use super::*;

async fn choice(following: &Following, changes: Value) -> Result<FeedState, String> {
    let request = serde_json::from_value(changes).unwrap();
    let followed = follow(&following.store, &following.client, &request, march("20 09:00")).await;
    followed.map(|place| place.feed).map_err(|error| error.to_string())
}

#[tokio::test]
async fn part_time_and_silent_airports_are_passed_over() {
    let following = Following::start(json!({})).await;
    let chosen = choice(&following, json!({"place": "28.60,77.22"})).await.unwrap().choice;
    let flaws =
        Vec::from_iter(chosen.runners_up.iter().take(2).map(|own| own.flaw.as_deref().unwrap()));
    assert_eq!(chosen.observer.id, "VIDP");
    assert_eq!(
        flaws,
        [
            "it reports only part of the time, and hardly ever around 15, 16, 17, 18, 19, 20, 21, 22 and 23 UTC",
            "it has reported no cloud since 2026-03-10 09:00 UTC"
        ]
    );
    let named =
        choice(&following, json!({"place": "28.60,77.22", "name": "named", "observer": "XDAY"}))
            .await;
    assert!(named.unwrap().choice.warnings[0].contains("only part of the time"));
}

#[tokio::test]
async fn a_placeholder_is_no_wmo_number_and_a_synop_station_must_report_cloud() {
    let following = Following::start(json!({})).await;
    let refusal = choice(&following, json!({"place": "28.60,77.22", "observer": "ogimet"}))
        .await
        .unwrap_err();
    assert!(refusal.contains("no station's WMO number is known within 100 km"), "{refusal}");
    let blind = choice(&following, json!({"place": "44.0,1.0", "observer": "ogimet"}))
        .await
        .unwrap()
        .choice;
    assert_eq!(
        blind.warnings[0],
        "07999 is a poor stand-in: it reported cloud for 0 hours of the last 30 days"
    );
}
