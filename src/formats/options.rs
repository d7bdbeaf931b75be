use clap::{Args, ValueEnum};
use oktacast_science::{domain::OktaKind, instruments::SensorScale};
use serde::{Deserialize, Serialize};
use utoipa::{
    IntoParams, PartialSchema, ToSchema,
    openapi::{ObjectBuilder, RefOr, Schema, Type},
};

use crate::Fault;

/// How to read an input. Each is a query parameter and, with dashes, a command-line flag.
#[derive(Clone, Debug, Default, PartialEq, Args, Serialize, Deserialize, IntoParams)]
#[command(next_help_heading = "Reading", about = None, long_about = None)]
#[into_params(parameter_in = Query)]
pub struct ReadOptions {
    /// The unit of forecast cloud cover; a fraction, or what the file declares, if not given.
    #[arg(long)]
    #[param(inline)]
    pub cloud_unit: Option<CloudUnit>,
    /// The unit of precipitation; mm if not given.
    #[arg(long)]
    #[param(inline)]
    pub precip_unit: Option<PrecipUnit>,
    /// The unit of observed cloud cover; oktas if not given.
    #[arg(long)]
    #[param(inline)]
    pub okta_unit: Option<OktaUnit>,
    /// What a table's observations are; `total` cloud cover if not given. From ISD and GHCNh, which
    /// hold both kinds, it picks one.
    #[arg(long, value_name = "total|metar|sensor", value_parser = okta_kind)]
    #[param(inline, value_type = Option<OktaKindSchema>)]
    pub okta_kind: Option<OktaKind>,
    /// The `reading`, less its `reference`, that means 0 oktas. It is stored with the station.
    #[arg(long, value_name = "READING", allow_hyphen_values = true)]
    pub clear_at: Option<f64>,
    /// The same for 8 oktas.
    #[arg(long, value_name = "READING", allow_hyphen_values = true)]
    pub overcast_at: Option<f64>,
    /// Whether the time of a `sunlight` value is the end of its interval or the start; the end if not given.
    #[arg(long)]
    #[param(inline)]
    pub stamp: Option<Stamp>,
    /// Other names for columns, as `theirs:ours,theirs:ours`. `ours` may be `ignore`.
    #[arg(long, value_name = "THEIRS:OURS,...")]
    pub columns: Option<String>,
    /// Whether 03/04/2015 has the day or the month first, where no row settles it.
    #[arg(long)]
    #[param(inline)]
    pub date_order: Option<DateOrder>,
    /// The zone of a table's times that state no offset, as `Europe/Oslo` or `UTC-5`; UTC if not given.
    #[arg(long, value_name = "ZONE", allow_hyphen_values = true)]
    pub time_zone: Option<String>,
    /// The decimal mark, where no row settles what 1,234 means.
    #[arg(long)]
    #[param(inline)]
    pub decimal: Option<DecimalMark>,
    /// The code page of text that is not Unicode; windows-1252 if not given.
    #[arg(long)]
    pub encoding: Option<String>,
    /// The station of input that names none, and the id to store a METAR, NOAA or DWD station under.
    /// For an Open-Meteo reply with several places, one id each, separated by commas.
    #[arg(long)]
    pub station: Option<String>,
    /// The start of the model run, for input that does not state it.
    #[arg(long, value_name = "TIME")]
    pub init_time: Option<String>,
    /// The model to take from an Open-Meteo reply that holds several.
    #[arg(long)]
    pub model: Option<String>,
    /// The year and month of SYNOP or METAR bulletins, as `2024-03`, or `recent` for the latest past date.
    #[arg(long, value_name = "YYYY-MM")]
    pub month: Option<String>,
    /// The hours over which GRIB or NetCDF precipitation is summed; 24 if not given. For a table it
    /// states the period of `precip`, so that a change is noticed.
    #[arg(long, value_name = "HOURS")]
    #[param(value_type = Option<u16>, minimum = 1, maximum = 65535)]
    pub precip_hours: Option<std::num::NonZeroU16>,
    /// Leave bad rows out and list them, in place of refusing the whole input.
    #[arg(long)]
    #[serde(default)]
    pub skip_bad_rows: bool,
    /// Forecasts are parts of stored ones, and so need no cloud. Only commands that store set it.
    #[arg(skip)]
    #[serde(skip)]
    #[param(ignore)]
    pub merge: bool,
}

impl ReadOptions {
    pub fn sensor_scale(&self) -> Result<Option<SensorScale>, Box<Fault>> {
        let is_given = self.clear_at.or(self.overcast_at).is_some();
        let scale = is_given.then(|| SensorScale::of_both(self.clear_at, self.overcast_at));
        scale.transpose().map_err(Fault::of_sensor_scale)
    }
}

struct OktaKindSchema;

impl PartialSchema for OktaKindSchema {
    fn schema() -> RefOr<Schema> {
        let names = OktaKind::ALL.map(OktaKind::name);
        let description = "`total` is total cloud cover. `metar` is cloud as an airport reports it: the largest \
                           layer, in five steps, and often blind to high cloud. `sensor` and `sunlight` \
                           come from the station's own instrument.";
        ObjectBuilder::new()
            .schema_type(Type::String)
            .description(Some(description))
            .enum_values(Some(names))
            .into()
    }
}

impl ToSchema for OktaKindSchema {}

fn okta_kind(name: &str) -> Result<OktaKind, String> {
    name.parse().map_err(|names| format!("expected {names}"))
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema, ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Stamp {
    #[default]
    End,
    Start,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema, ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum CloudUnit {
    #[default]
    Fraction,
    Percent,
    Okta,
    Tenths,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema, ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum PrecipUnit {
    #[default]
    Mm,
    M,
    Inch,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema, ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum OktaUnit {
    #[default]
    Okta,
    Percent,
    Fraction,
    Tenths,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema, ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum DateOrder {
    Dmy,
    Mdy,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema, ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum DecimalMark {
    Point,
    Comma,
}
