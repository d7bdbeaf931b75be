//! OpenAPI schemas for the core types that bodies and parameters hold as they are: names, leads and
//! plain enums. A field points here with `value_type`, so no value of these types is ever needed.

use std::borrow::Cow;

use oktacast_science::{domain, forecasting, methods, training, verification};
use serde::Serialize;
use utoipa::{
    PartialSchema, ToSchema,
    openapi::{ObjectBuilder, OneOfBuilder, Ref, RefOr, Schema, Type},
};

use crate::store;

/// A station's identifier. It is text: `07015` and `7015` are two stations.
#[derive(ToSchema)]
#[schema(
    pattern = r"^\s*[^\s\x00-\x1f\x7f-\x9f][^\x00-\x1f\x7f-\x9f]{0,63}\s*$",
    examples("07015")
)]
pub struct StationId(pub String);

/// The name of a forecast system.
#[derive(ToSchema)]
#[schema(pattern = "^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$", examples("default"))]
pub struct SourceId(pub String);

/// Whole hours from the start of a model run to the time a forecast is for, 0 to 2400.
#[derive(ToSchema)]
#[schema(maximum = 2400, examples(24))]
pub struct LeadTime(pub u16);

/// Oktas from one to another, both included, such as `0-2`; or a single one.
#[derive(ToSchema)]
#[schema(pattern = "^[0-8](-[0-8])?$", examples("0-2"))]
pub struct OktaRange(pub String);

pub struct Method;

impl PartialSchema for Method {
    fn schema() -> RefOr<Schema> {
        ObjectBuilder::new()
            .schema_type(Type::String)
            .description(Some("`s` marks the seasonal form and `-p` the form with precipitation."))
            .enum_values(Some(methods::Method::all().map(String::from)))
            .into()
    }
}

impl ToSchema for Method {
    fn name() -> Cow<'static, str> {
        "Method".into()
    }
}

pub struct ScoredMethod;

impl PartialSchema for ScoredMethod {
    fn schema() -> RefOr<Schema> {
        let names = Vec::from_iter(methods::Method::all().map(String::from)).join("|");
        let elsewhere = ObjectBuilder::new()
            .schema_type(Type::String)
            .pattern(Some(format!("^({names})@[A-Za-z0-9][A-Za-z0-9._-]{{0,63}}$")))
            .description(Some("A method on another source, such as `raw@official`."));
        Schema::OneOf(
            OneOfBuilder::new().item(Ref::from_schema_name("Method")).item(elsewhere).build(),
        )
        .into()
    }
}

impl ToSchema for ScoredMethod {}

/// The conversion is there so that a new variant of the core type does not compile until it is
/// listed here.
macro_rules! enum_schema {
    (
        $(#[$attribute:meta])*
        enum $name:ident for $core:path { $($(#[$of_variant:meta])* $variant:ident,)* }
    ) => {
        #[derive(Serialize, ToSchema)]
        $(#[$attribute])*
        pub enum $name { $($(#[$of_variant])* $variant,)* }

        impl From<$core> for $name {
            fn from(value: $core) -> Self {
                match value { $(<$core>::$variant => Self::$variant,)* }
            }
        }
    };
}

enum_schema! {
    /// A half of the year, named by its months so that the name holds in both hemispheres.
    enum Season for domain::Season {
        #[serde(rename = "apr-sep")]
        AprilToSeptember,
        #[serde(rename = "oct-mar")]
        OctoberToMarch,
    }
}

enum_schema! {
    /// `total` is total cloud cover. `metar` is cloud as an airport reports it: the largest layer, in
    /// five steps, and often blind to high cloud. `sensor` is cloud as the station's own sensor reads
    /// it. `sunlight` is irradiance or power, in nine classes of its clear-sky value.
    #[serde(rename_all = "lowercase")]
    enum OktaKind for domain::OktaKind {
        Total, Metar, Sensor, Sunlight,
    }
}

enum_schema! {
    /// Why a model is trained.
    #[serde(rename_all = "snake_case")]
    enum TrainingReason for training::TrainingReason {
        Corrected, Deleted, BackFilled, Settings, Members, Leads, RunHours, Inputs, Stations,
        Growth, NewYear, First, Positions, Unrecorded,
    }
}

enum_schema! {
    /// A group of inputs of the pooled model.
    #[serde(rename_all = "snake_case")]
    #[schema(as = Ingredient)]
    enum FeatureGroup for methods::pooled::FeatureGroup {
        Cloud, HresAndCtrl, Station, Position, Season, Hour, Lead, Precip, Predictors, EarlierLeads,
        LaterLeads, RecentObservations,
    }
}

enum_schema! {
    /// How dark a night is: the sun is below the horizon, or 6°, 12° or 18° below it.
    #[serde(rename_all = "lowercase")]
    enum Twilight for forecasting::Twilight {
        Sunset, Civil, Nautical, Astronomical,
    }
}

enum_schema! {
    #[serde(rename_all = "lowercase")]
    enum PeriodKind for forecasting::PeriodKind {
        Day, Night,
    }
}

enum_schema! {
    #[serde(rename_all = "lowercase")]
    enum ReportKind for verification::ReportKind {
        Backtest, Live,
    }
}

enum_schema! {
    #[serde(rename_all = "lowercase")]
    enum Score for verification::Score {
        Crps, Logs,
    }
}

enum_schema! {
    /// What ties a run's leads together.
    #[serde(rename_all = "lowercase")]
    #[schema(as = Tie)]
    enum LeadDependence for verification::LeadDependence {
        Served, Members, Independent,
    }
}

enum_schema! {
    #[serde(rename_all = "lowercase")]
    enum JobKind for store::JobKind {
        Training, Report,
    }
}

enum_schema! {
    #[serde(rename_all = "lowercase")]
    enum JobStatus for store::JobStatus {
        Queued, Running, Succeeded, Failed, Cancelled,
    }
}

enum_schema! {
    #[serde(rename_all = "snake_case")]
    enum ModelStatus for store::ModelStatus {
        Active, HeldBack, Retired,
    }
}

enum_schema! {
    /// `clear` is 0 to 2 oktas, and `overcast` 7 or 8.
    #[serde(rename_all = "lowercase")]
    enum Sky for verification::Sky {
        Clear, Overcast,
    }
}
