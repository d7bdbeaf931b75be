use chrono::{DurationRound, NaiveDateTime, TimeDelta};
use serde::Deserialize;
use serde_json::{Value, json};

use super::{Reply, Request, Time, World};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Batch {
    queries: [Query; 1],
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
struct Query {
    data_product_id: String,
    location: Location,
    variables: Vec<String>,
    max_lead_time_hours: i64,
    init_times_after: Time,
    init_times_before: Time,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Location {
    latitude: f64,
    longitude: f64,
}

/// It follows `crates/dynapi-query/src/selection.rs` of dynamical-org/api-rs. The members are synthetic:
/// they lie around the world's cover.
pub fn dynamical(world: &World, request: &Request) -> Result<Reply, String> {
    let Batch { queries: [query] } =
        serde_json::from_str(&request.body).map_err(|error| error.to_string())?;
    // A run is there once its import has ended, so many minutes after its start.
    let (members, every, fine_until, lag) = match query.data_product_id.as_str() {
        "noaa-gefs-forecast-35-day" => (31, TimeDelta::hours(24), 240, 6 * 60 + 53),
        "ecmwf-ifs-ens-forecast-15-day-0-25-degree" => (51, TimeDelta::hours(24), 144, 8 * 60 + 35),
        "ecmwf-aifs-ens-forecast" => (51, TimeDelta::hours(6), 0, 7 * 60 + 30),
        other => return Err(format!("there is no product {other}")),
    };
    let first = query.init_times_after.duration_trunc(every).unwrap() + every;
    let runs = std::iter::successors(Some(first), |&run| Some(run + every));
    let runs = runs.take_while(|&run| run < query.init_times_before);
    let runs = Vec::from_iter(runs.filter(|&run| world.has_run(run, TimeDelta::minutes(lag))));
    let leads = (0..=query.max_lead_time_hours)
        .filter(|&lead| lead % if lead <= fine_until { 3 } else { 6 } == 0);
    let leads: Vec<i64> = leads.collect();
    if runs.len() > 10 || runs.len() * leads.len() * members * query.variables.len() > 100_000 {
        return Err("too many runs or values".into());
    } else if query.variables != ["total_cloud_cover_atmosphere", "precipitation_surface"] {
        return Err(format!("{:?} are not on offer", query.variables));
    } else if runs.is_empty() {
        let detail = "No forecast runs match the requested initialization-time bounds";
        return Ok(Reply::of(422, json!({"detail": detail}).to_string()));
    } else if runs.iter().any(|run| world.spoilt_runs.contains(run)) {
        return Ok(Reply::of(500, "Internal Server Error"));
    }

    // As text, since a tree of so many values is slow to build without optimization.
    let forecast = |&run: &Time| {
        let covers = Vec::from_iter(
            leads.iter().map(|&lead| world.cover_at(run, lead).filter(|_| lead > 0)),
        );
        let list = |text: &dyn Fn(f64) -> String| {
            Vec::from_iter(covers.iter().map(|cover| cover.map_or("null".into(), text))).join(",")
        };
        let rain = list(&|cover| if cover > 0.9 { "0.0001" } else { "0" }.into());
        let member = |member: usize| {
            let mut cloud = list(&|cover| {
                ((100.0 * cover) as i64 + member as i64 * 7 % 31 - 15).clamp(-1, 102).to_string()
            });
            if member == 5 && world.runs_with_a_bad_value.contains(&run) {
                let mut values = Vec::from_iter(cloud.split(','));
                values[8] = "103";
                cloud = values.join(",");
            }
            format!(
                r#"{{"member":{member},"data":{{"total_cloud_cover_atmosphere":[{cloud}],"precipitation_surface":[{rain}]}}}}"#
            )
        };
        let times = json!(Vec::from_iter(leads.iter().map(|&lead| run + TimeDelta::hours(lead))));
        let (hours, members) = (
            json!(Vec::from_iter(leads.iter().map(|&lead| lead as f64))),
            Vec::from_iter((0..members).map(member)).join(","),
        );
        format!(
            r#"{{"initTime":{},"validTimes":{times},"leadTimeHours":{hours},"ensembleMembers":[{members}]}}"#,
            json!(run)
        )
    };
    let forecasts = Vec::from_iter(runs.iter().map(forecast)).join(",");
    let place = json!({"latitude": query.location.latitude, "longitude": query.location.longitude});
    let result = json!({
        "dataProduct": {"id": query.data_product_id, "version": "0.2.0"},
        "point": {"requested": place, "selected": place, "method": "nearest"},
        "forecasts": "FORECASTS",
        "variables": {"total_cloud_cover_atmosphere": {"unit": "percent"}, "precipitation_surface": {"unit": "kg m-2 s-1"}},
    });
    Ok(Reply::of(
        200,
        json!({"results": [result]})
            .to_string()
            .replace("\"FORECASTS\"", &format!("[{forecasts}]")),
    ))
}

/// It follows `Sources/App` of open-meteo/open-meteo.
pub fn open_meteo(world: &World, request: &Request) -> Result<Reply, String> {
    request.has_only(&["latitude", "longitude", "models", "run", "hourly", "timeformat"])?;
    if (request.value("models")?, request.value("timeformat")?) != ("ecmwf_ifs", "unixtime") {
        return Err("another model or time format".into());
    }
    let run = NaiveDateTime::parse_from_str(request.value("run")?, "%FT%R")
        .map_err(|error| error.to_string())?
        .and_utc();
    if !world.has_run(run, TimeDelta::hours(6)) {
        let reason =
            format!("The requested model run is not available. Model: ecmwf_ifs, run: {run}");
        return Ok(Reply::of(400, json!({"error": true, "reason": reason}).to_string()));
    }
    if world.spoilt_runs.contains(&run) {
        return Ok(Reply::of(
            200,
            "Unexpected error while streaming data: modelRunUnavailable(run)",
        ));
    }
    let mut units = json!({"time": "unixtime"});
    let mut hourly =
        json!({"time": Vec::from_iter((0..168).map(|lead| run.timestamp() + 3600 * lead))});
    for name in request.value("hourly")?.split(',') {
        let (unit, scale) = match name {
            "cloud_cover" | "cloud_cover_low" | "cloud_cover_mid" | "cloud_cover_high" => {
                ("%", 100.0)
            }
            "precipitation" => ("mm", 1.0),
            other => return Err(format!("there is no variable {other}")),
        };
        units[name] = unit.into();
        hourly[name] = (0..168)
            .map(|lead| world.cover_at(run, lead).map(|cover| (scale * cover).round()))
            .collect();
    }
    if world.runs_with_a_bad_value.contains(&run) {
        hourly["cloud_cover"][8] = 103.into();
    }
    let degrees = |name| request.value(name)?.parse::<Value>().map_err(|error| error.to_string());
    let reply = json!({
        "latitude": degrees("latitude")?, "longitude": degrees("longitude")?, "utc_offset_seconds": 0,
        "timezone": "GMT", "elevation": 29.0, "hourly_units": units, "hourly": hourly,
    });
    Ok(Reply::of(200, reply.to_string()))
}
