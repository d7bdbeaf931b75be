use serde_json::json;

use super::*;

const RUN: &str = "init_time=2024-03-30T23:00Z";

/// Local time at UTC+1 over the night that Berlin's clocks change, which must not matter.
pub fn reply(suffix: &str) -> Value {
    let key = |name: &str| format!("{name}{suffix}");
    json!({
        "latitude": 52.5, "longitude": 13.5, "utc_offset_seconds": 3600, "timezone": "Europe/Berlin",
        "hourly_units": {key("precipitation"): "inch", key("precipitation_member01"): "undefined"},
        "hourly": {
            "time": ["2024-03-30T23:00", "2024-03-31T01:00", "2024-03-31T04:00", "2024-03-31T05:00"],
            key("cloud_cover"): [1, 10, null, null],
            key("cloud_cover_member01"): [1, 20, 50, null],
            key("cloud_cover_member02"): [1, 30, null, null],
            key("cloud_cover_low"): [99, 99, 99, 99],
            key("cloud_cover_low_member01"): [99, 99, 99, 99],
            key("precipitation"): [0, 0.5, null, null],
            key("precipitation_member01"): [null, null, null, null],
            key("precipitation_probability"): [80, 80, 80, 80],
        },
    })
}

#[test]
fn a_reply_is_read_under_every_spelling() {
    let old_spelling = reply("").to_string().replace("cloud_cover", "cloudcover");
    for text in [reply("").to_string(), reply("_icon_eu").to_string(), old_spelling] {
        let (records, reading) = read(RUN, text);
        let fields =
            ["station", "lead_hours", "ctrl", "ens", "precip"].map(|field| column(&records, field));
        assert_eq!(
            json!(fields),
            json!([["10384", "10384"], [1, 4], [0.1, null], [[0.2, 0.3], [0.5]], [12.7, null]])
        );
        assert_eq!(records[0]["predictors"], json!({"low_cloud": 0.99}));
        assert_mentions(
            &reading.warnings.concat(),
            &["precipitation_probability", "before `init_time`", "station `10384`"],
        );
    }
}

#[test]
fn unix_times_are_utc_whatever_the_offset() {
    let mut reply = reply("");
    reply["hourly"]["time"] = json!([1_711_839_600, 1_711_843_200, 1_711_846_800, 1_711_850_400]);
    assert_eq!(column(&read(RUN, reply.to_string()).0, "lead_hours"), json!([0, 1, 2]));
}

#[test]
fn the_run_the_model_and_the_stations_are_asked_for_when_in_doubt() {
    assert_mentions(&refusal("", reply("").to_string()), &["init_time="]);

    let mut two_models = reply("_icon_eu");
    two_models["hourly"]["cloud_cover_gfs025"] = json!([0, 70, 70, 70]);
    assert_mentions(&refusal(RUN, two_models.to_string()), &["gfs025, icon_eu", "model="]);
    assert_eq!(
        column(&read(&format!("{RUN}&model=gfs025"), two_models.to_string()).0, "ctrl"),
        json!([0.7, 0.7, 0.7])
    );

    let mut far_away = reply("");
    far_away["latitude"] = json!(10);
    let places = json!([reply(""), far_away]).to_string();
    assert_mentions(&refusal(RUN, &places), &["place 2", "station="]);
    assert_mentions(&refusal(&format!("{RUN}&station=A"), &places), &["one id for each place"]);
    assert_eq!(
        column(&read(&format!("{RUN}&station=A,B"), &places).0, "station"),
        json!(["A", "A", "B", "B"])
    );
}

#[test]
fn previous_runs_need_no_run_time() {
    let mut reply = reply("");
    reply["hourly"]["cloud_cover_previous_day2"] = json!([60, 70, null, 90]);
    reply["hourly"]["cloud_cover_low_previous_day2"] = json!([5, 5, 5, 5]);
    let (records, reading) = read("", reply.to_string());
    assert_eq!(
        (column(&records, "ctrl"), column(&records, "lead_hours")),
        (json!([0.6, 0.7, 0.9]), json!([48, 48, 48]))
    );
    assert_eq!(
        (&records[0]["init_time"], &records[0]["predictors"]),
        (&json!("2024-03-28T22:00:00Z"), &json!({"low_cloud": 0.05}))
    );
    assert_mentions(
        &reading.warnings.concat(),
        &["nominal", "1 hour without cloud cover", "joined from the latest runs"],
    );
    assert_eq!(column(&read(RUN, reply.to_string()).0, "lead_hours"), json!([1, 4]));
}

#[test]
fn odd_precipitation_costs_only_itself_and_an_error_is_quoted() {
    let mut reply = reply("");
    reply["hourly"]["precipitation"][1] = json!(-3);
    let (records, reading) = read(RUN, reply.to_string());
    assert_eq!((&records[0]["ctrl"], &records[0]["precip"]), (&json!(0.1), &Value::Null));
    assert_mentions(&reading.warnings.concat(), &["1 value of precipitation"]);
    assert_mentions(
        &refusal(RUN, r#"{"error":true,"reason":"No such model"}"#),
        &["Open-Meteo: `No such model`"],
    );
    assert_mentions(
        &refusal(RUN, r#"{"latitude":nan,"utc_offset_seconds":0}"#),
        &["that the model covers"],
    );
}

#[test]
fn shortwave_radiation_is_a_predictor_and_its_variants_are_not() {
    let mut reply = reply("");
    reply["hourly"]["shortwave_radiation"] = json!([0, 250, 9999, 0]);
    reply["hourly"]["shortwave_radiation_instant"] = json!([7, 7, 7, 7]);
    reply["hourly"]["shortwave_radiation_clear_sky"] = json!([8, 8, 8, 8]);
    for (unit, first) in [("W/m²", json!(250.0)), ("MJ/m²", Value::Null)] {
        reply["hourly_units"]["shortwave_radiation"] = unit.into();
        let (records, _) = read(RUN, reply.to_string());
        let fluxes = Vec::from_iter(records.iter().map(|own| &own["predictors"]["shortwave"]));
        assert_eq!(fluxes, [&first, &Value::Null]);
    }
}
