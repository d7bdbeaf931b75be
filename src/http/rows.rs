//! The JSON rows of uploads, as the OpenAPI document describes them. `formats` does the reading.

use std::collections::BTreeMap;

use chrono::{DateTime, Utc};
use oktacast_engine::api::schema;
use oktacast_science::domain::{LeadTime, OktaKind, StationId};
use serde::Serialize;
use serde_json::{Value, json};
use utoipa::{
    PartialSchema, ToSchema,
    openapi::{
        ArrayBuilder, Content, ContentBuilder, KnownFormat, ObjectBuilder, Ref, Required,
        SchemaFormat, Type,
        request_body::{RequestBody, RequestBodyBuilder},
    },
};

/// One run's forecast for one station and lead. It needs `lead_hours` or `valid_time`, and at least
/// one cloud value. Cloud cover is a fraction unless `cloud_unit` says otherwise.
#[derive(Serialize, ToSchema)]
pub struct ForecastRow {
    #[schema(value_type = schema::StationId)]
    station: StationId,
    init_time: DateTime<Utc>,
    #[schema(value_type = Option<schema::LeadTime>)]
    lead_hours: Option<LeadTime>,
    valid_time: Option<DateTime<Utc>>,
    /// The high-resolution run.
    hres: Option<f64>,
    /// The control run.
    ctrl: Option<f64>,
    /// The perturbed members; null is a missing one.
    ens: Option<Vec<Option<f64>>>,
    precip: Option<Precip>,
    /// Further predictors for `pooled` and `auto`.
    predictors: Option<BTreeMap<String, Option<f64>>>,
    /// In pairs, the observation: 0 to 8, or 9 for an obscured sky.
    okta: Option<i32>,
    /// What `okta` is; `total` if not given.
    #[schema(value_type = Option<schema::OktaKind>)]
    okta_kind: Option<OktaKind>,
    /// A cloud sensor's value. It counts for the nearest hour.
    reading: Option<f64>,
    /// What is subtracted from `reading`, such as the air's temperature from the sky's.
    reference: Option<f64>,
    /// Irradiance or power in any unit, as a mean over the interval that ends at the valid time.
    sunlight: Option<f64>,
}

/// In mm unless `precip_unit` says otherwise: the mean, or each member's.
#[derive(Serialize, ToSchema)]
#[serde(untagged)]
#[expect(dead_code, reason = "it only describes the input")]
enum Precip {
    Mean(f64),
    Members(Vec<Option<f64>>),
}

#[derive(Serialize, ToSchema)]
pub struct ObservationRow {
    #[schema(value_type = schema::StationId)]
    station: StationId,
    valid_time: DateTime<Utc>,
    /// 0 to 8, or 9 for an obscured sky. Null stores nothing and erases nothing.
    okta: Option<i32>,
    /// What `okta` is; `total` if not given.
    #[schema(value_type = Option<schema::OktaKind>)]
    okta_kind: Option<OktaKind>,
    /// A cloud sensor's value. It counts for the nearest hour.
    reading: Option<f64>,
    /// What is subtracted from `reading`, such as the air's temperature from the sky's.
    reference: Option<f64>,
    /// Irradiance or power in any unit, as a mean over the interval that ends at the valid time.
    sunlight: Option<f64>,
}

#[derive(Serialize, ToSchema)]
pub struct StationRow {
    #[schema(value_type = schema::StationId)]
    station: StationId,
    name: Option<String>,
    latitude: Option<f64>,
    longitude: Option<f64>,
    /// Metres above sea level.
    elevation: Option<f64>,
}

/// The body of the route at `path`, if it takes rows.
pub fn body_of(path: &str) -> Option<RequestBody> {
    let forecast = json!({
        "station": "10382", "init_time": "2026-03-01T00:00:00Z", "lead_hours": 24,
        "hres": 0.82, "ctrl": 0.7, "ens": [0.55, 0.9, 1.0, 0.64], "precip": 0.3,
    });
    Some(match path {
        "/v1/predict" | "/v1/forecasts" | "/v1/scenarios" => body::<ForecastRow>(forecast),
        "/v1/pairs" => {
            let mut pair = forecast;
            pair["okta"] = 7.into();
            body::<ForecastRow>(pair)
        }
        "/v1/observations" => body::<ObservationRow>(
            json!({"station": "10382", "valid_time": "2026-03-02T00:00:00Z", "okta": 7}),
        ),
        "/v1/stations" => body::<StationRow>(
            json!({"station": "10382", "name": "Berlin-Tegel", "latitude": 52.56, "longitude": 13.31}),
        ),
        _ => return None,
    })
}

fn body<Row: ToSchema>(example: Value) -> RequestBody {
    let text = |example: String| {
        ContentBuilder::new().schema(Some(String::schema())).example(Some(example.into())).build()
    };
    let rows = ArrayBuilder::new().items(Ref::from_schema_name(Row::name()));
    let binary = ObjectBuilder::new()
        .schema_type(Type::String)
        .format(Some(SchemaFormat::KnownFormat(KnownFormat::Binary)));
    RequestBodyBuilder::new()
        .description(Some(
            "The format is told from the content, and may be packed with gzip or zip.",
        ))
        .required(Some(Required::True))
        .content(
            "application/json",
            ContentBuilder::new().schema(Some(rows)).example(Some(json!([example]))).build(),
        )
        .content("text/csv", text(as_csv(&example)))
        .content("application/x-ndjson", Content::new(Some(String::schema())))
        // Not octet-stream: with a second type that it knows, openapi-python-client writes bad code.
        // The name must also sort after JSON, since /docs opens with the first type.
        .content("application/zip", Content::new(Some(binary)))
        .build()
}

fn as_csv(row: &Value) -> String {
    let (mut names, mut cells) = (Vec::new(), Vec::new());
    for (name, value) in row.as_object().into_iter().flatten() {
        for (number, value) in
            (1..).zip(value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice))
        {
            names.push(if name == "ens" { format!("ens_{number}") } else { name.clone() });
            cells.push(value.as_str().map_or(value.to_string(), String::from));
        }
    }
    format!("{}\n{}\n", names.join(","), cells.join(","))
}
