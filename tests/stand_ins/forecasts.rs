use chrono::{DurationRound, NaiveDateTime, TimeDelta};
use serde::Deserialize;
use serde_json::{Value, json};

use super::{Reply, Request, Time, World, shortwave};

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

const COVER: &str = "total_cloud_cover_atmosphere";
const PRECIPITATION: &str = "precipitation_surface";
const SHORTWAVE: &str = "downward_short_wave_radiation_flux_surface";
const DIRECT: &str = "downward_direct_short_wave_radiation_flux_surface";
const DIFFUSE: &str = "downward_diffuse_short_wave_radiation_flux_surface";
const LAYERS: [&str; 3] = ["cloud_cover_low", "cloud_cover_medium", "cloud_cover_high"];

/// As its collection in dynamical-org/dynamical-stac describes it.
struct Product {
    /// `None` for a single run.
    members: Option<usize>,
    every_hours: i64,
    /// A run is there once its import has ended, so many minutes after its start.
    lag_minutes: i64,
    /// Up to each lead, the hours from one lead to the next.
    steps: &'static [(i64, i64)],
    has_cover_at_start: bool,
    /// Besides cover and precipitation.
    variables: &'static [&'static str],
    covers: fn(&Location) -> bool,
}

impl Product {
    fn with_id(id: &str) -> Option<Self> {
        let single = Self {
            members: None,
            every_hours: 6,
            lag_minutes: 5 * 60 + 41,
            steps: &[(120, 1), (384, 3)],
            has_cover_at_start: false,
            variables: &[SHORTWAVE],
            covers: |_| true,
        };
        let ensemble = |members, every_hours, lag_minutes, steps| Self {
            members: Some(members),
            every_hours,
            lag_minutes,
            steps,
            ..single
        };
        Some(match id {
            "noaa-gefs-forecast-35-day" => ensemble(31, 24, 6 * 60 + 53, &[(240, 3), (840, 6)]),
            "ecmwf-ifs-ens-forecast-15-day-0-25-degree" => {
                ensemble(51, 24, 8 * 60 + 35, &[(144, 3), (360, 6)])
            }
            "ecmwf-aifs-ens-forecast" => ensemble(51, 6, 7 * 60 + 30, &[(360, 6)]),
            "noaa-gfs-forecast" => single,
            "dwd-icon-eu-forecast-5-day" => Self {
                lag_minutes: 3 * 60 + 57,
                steps: &[(78, 1), (120, 3)],
                has_cover_at_start: true,
                variables: &[LAYERS[0], LAYERS[1], LAYERS[2], DIRECT, DIFFUSE],
                covers: |place| {
                    (29.47..=70.53).contains(&place.latitude)
                        && (-23.53..=62.53).contains(&place.longitude)
                },
                ..single
            },
            "noaa-hrrr-forecast-48-hour" => Self {
                lag_minutes: 60 + 55,
                steps: &[(48, 1)],
                has_cover_at_start: true,
                covers: is_on_hrrr_grid,
                ..single
            },
            _ => return None,
        })
    }

    fn has_lead(&self, lead: i64) -> bool {
        self.steps
            .iter()
            .find(|(until, _)| lead <= *until)
            .is_some_and(|(_, step)| lead % step == 0)
    }
}

/// By the grid's edges in kilometres, on a cone that touches the sphere at 38.5° N.
fn is_on_hrrr_grid(place: &Location) -> bool {
    let (sin, cos) = 38.5f64.to_radians().sin_cos();
    let stretch = |latitude: f64| (45.0 + latitude / 2.0).to_radians().tan().powf(sin);
    let from_apex = |latitude| 6371.229 * cos / sin * stretch(38.5) / stretch(latitude);
    let (east, north) = (sin * (place.longitude + 97.5)).to_radians().sin_cos();
    let radius = from_apex(place.latitude);
    (-2699.02..=2697.98).contains(&(radius * east))
        && (-1588.81..=1588.19).contains(&(from_apex(38.5) - radius * north))
}

/// It follows `crates/dynapi-query/src/selection.rs` of dynamical-org/api-rs.
pub fn dynamical(world: &World, request: &Request) -> Result<Reply, String> {
    let Batch { queries: [query] } =
        serde_json::from_str(&request.body).map_err(|error| error.to_string())?;
    let id = query.data_product_id.as_str();
    let product = Product::with_id(id).ok_or(format!("there is no product {id}"))?;
    let (every, lag) =
        (TimeDelta::hours(product.every_hours), TimeDelta::minutes(product.lag_minutes));
    let first = query.init_times_after.duration_trunc(every).unwrap() + every;
    let runs = std::iter::successors(Some(first), |&run| Some(run + every));
    let runs = runs.take_while(|&run| run < query.init_times_before);
    let runs = Vec::from_iter(runs.filter(|&run| world.has_run(run, lag)));
    let leads =
        Vec::from_iter((0..=query.max_lead_time_hours).filter(|&lead| product.has_lead(lead)));
    let names = || query.variables.iter().map(String::as_str);
    let is_offered =
        |name: &str| [COVER, PRECIPITATION].contains(&name) || product.variables.contains(&name);
    let withdrawn = Vec::from_iter(names().filter(|name| world.withdrawn_variables.contains(name)));
    let values = runs.len() * leads.len() * product.members.unwrap_or(1) * query.variables.len();
    let refusal = |detail: &str| Ok(Reply::of(422, json!({"detail": detail}).to_string()));
    if runs.len() > 10 || values > 100_000 {
        return Err("too many runs or values".into());
    } else if !names().all(is_offered) {
        return Err(format!("{:?} are not on offer", query.variables));
    } else if let Some(reply) = world.down_products.get(id) {
        return Ok(reply.clone());
    } else if !(product.covers)(&query.location) {
        return refusal("Location is outside the data product grid");
    } else if runs.is_empty() {
        return refusal("No forecast runs match the requested initialization-time bounds");
    } else if !withdrawn.is_empty() {
        return refusal(&format!("Unknown variable(s): {}", withdrawn.join(", ")));
    } else if runs.iter().any(|run| world.spoilt_runs.contains(run)) {
        return Ok(Reply::of(500, "Internal Server Error"));
    }

    let forecasts = runs.iter().map(|&run| forecast(world, &product, &query, run, &leads));
    let forecasts = Vec::from_iter(forecasts).join(",");
    let unit = |name| match name {
        PRECIPITATION => "kg m-2 s-1",
        SHORTWAVE | DIRECT | DIFFUSE => "W m-2",
        _ => "percent",
    };
    let place = json!({"latitude": query.location.latitude, "longitude": query.location.longitude});
    let result = json!({
        "dataProduct": {"id": id, "version": "0.2.0"},
        "point": {"requested": place, "selected": place, "method": "nearest"},
        "forecasts": "FORECASTS",
        "variables": Value::from_iter(names().map(|name| (name, json!({"unit": unit(name)})))),
    });
    Ok(Reply::of(
        200,
        json!({"results": [result]})
            .to_string()
            .replace("\"FORECASTS\"", &format!("[{forecasts}]")),
    ))
}

/// One run, as text, since a tree of so many values is slow to build without optimization. Its values are
/// synthetic: a single run has the world's cover, and members lie around that.
fn forecast(world: &World, product: &Product, query: &Query, run: Time, leads: &[i64]) -> String {
    let cover_at =
        |lead| world.cover_at(run, lead).filter(|_| lead > 0 || product.has_cover_at_start);
    let covers = Vec::from_iter(leads.iter().map(|&lead| cover_at(lead)));
    let list = |name: &str, value: &dyn Fn(i64, f64) -> Option<f64>| {
        let is_null = world.null_variables.contains(&name);
        let values = leads
            .iter()
            .zip(&covers)
            .map(|(&lead, cover)| value(lead, cover.filter(|_| !is_null)?));
        let texts = values.map(|value| value.map_or("null".into(), |value| value.to_string()));
        format!(r#""{name}":[{}]"#, Vec::from_iter(texts).join(","))
    };
    let other = |name: &str, lead, cover: f64| {
        let flux = shortwave(run + TimeDelta::hours(lead), query.location.longitude, cover);
        match (name, LAYERS.iter().position(|layer| *layer == name)) {
            (_, Some(layer)) => Some((100.0 * cover / (layer + 1) as f64).round()),
            // The rest are means since the step before.
            _ if lead == 0 => None,
            (PRECIPITATION, _) => Some(if cover > 0.9 { 0.0001 } else { 0.0 }),
            (DIRECT, _) => Some(0.75 * flux),
            (DIFFUSE, _) => Some(0.25 * flux),
            _ => Some(flux),
        }
    };
    let others = query.variables.iter().filter(|name| *name != COVER);
    let others =
        Vec::from_iter(others.map(|name| list(name, &|lead, cover| other(name, lead, cover))))
            .join(",");
    let data = |offset: i64, may_be_bad: bool| {
        let is_bad = may_be_bad && world.runs_with_a_bad_value.contains(&run);
        let cloud = list(COVER, &|lead, cover| {
            let percent = ((100.0 * cover) as i64 + offset).clamp(-1, 102);
            Some(if is_bad && lead == leads[8] { 103.0 } else { percent as f64 })
        });
        format!(r#""data":{{{cloud},{others}}}"#)
    };
    let member = |member: usize| {
        format!(r#"{{"member":{member},{}}}"#, data(member as i64 * 7 % 31 - 15, member == 5))
    };
    let values = match product.members {
        Some(count) => {
            format!(r#""ensembleMembers":[{}]"#, Vec::from_iter((0..count).map(member)).join(","))
        }
        None => data(0, true),
    };
    let times = json!(Vec::from_iter(leads.iter().map(|&lead| run + TimeDelta::hours(lead))));
    let hours = json!(Vec::from_iter(leads.iter().map(|&lead| lead as f64)));
    format!(
        r#"{{"initTime":{},"validTimes":{times},"leadTimeHours":{hours},{values}}}"#,
        json!(run)
    )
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
    let longitude =
        request.value("longitude")?.parse::<f64>().map_err(|error| error.to_string())?;
    for name in request.value("hourly")?.split(',') {
        let unit = match name {
            "cloud_cover" | "cloud_cover_low" | "cloud_cover_mid" | "cloud_cover_high" => "%",
            "precipitation" => "mm",
            "shortwave_radiation" => "W/m²",
            other => return Err(format!("there is no variable {other}")),
        };
        let value = |lead| {
            let cover =
                world.cover_at(run, lead).filter(|_| !world.null_variables.contains(&name))?;
            match unit {
                "%" => Some((100.0 * cover).round()),
                "mm" => Some(cover.round()),
                _ => (lead > 0).then(|| shortwave(run + TimeDelta::hours(lead), longitude, cover)),
            }
        };
        units[name] = unit.into();
        hourly[name] = (0..168).map(value).collect();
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
