//! Predictions as a CF time series at stations, in the orthogonal multidimensional representation.

use std::{
    collections::{BTreeMap, BTreeSet},
    io::Write,
};

use netcdf_writer::{
    DimensionId, NC_FILL_BYTE, NC_FILL_DOUBLE, NcAttrValue, NcFileBuilder, NcWriteOptions,
    NcWriteType, VariableId,
};
use oktacast_science::{
    domain::{OKTAS, OktaKind, Station, StationId, Time},
    forecasting::Prediction,
    methods::Method,
};

use super::predictions::{PredictionWriter, Product, oktas};
use crate::{Fault, ReadError};

/// Every station has a place at every time, and the file is put together in memory.
const MAX_PLACES: usize = 600_000;
const TIME_UNITS: &str = "seconds since 1970-01-01 00:00:00";
const COORDINATES: &str = "station_id latitude longitude forecast_reference_time";
const OKTA_SUMMARIES: [(&str, &str); 6] = [
    ("most_likely_okta", "okta with the highest probability"),
    ("q10", "okta at the 10 % quantile"),
    ("q25", "okta at the 25 % quantile"),
    ("q50", "median okta"),
    ("q75", "okta at the 75 % quantile"),
    ("q90", "okta at the 90 % quantile"),
];

pub fn check<'a>(
    runs: impl Iterator<Item = &'a StationId>,
    times: impl Iterator<Item = Time>,
) -> Result<(), Box<Fault>> {
    let runs = Vec::from_iter(runs);
    if let Some(pair) = runs.windows(2).find(|pair| pair[0] == pair[1]) {
        let cause = format!(
            "station `{}` has two runs, and a NetCDF file holds one for each station",
            pair[0]
        );
        return Err(Fault::new(cause, "send one run at a time, or ask for CSV or Parquet")
            .in_field("format"));
    }
    check_size(runs.len(), BTreeSet::from_iter(times).len())
}

fn check_size(stations: usize, times: usize) -> Result<(), Box<Fault>> {
    let (cause, hint) = match stations * times {
        0 => (
            "there is no forecast, and a NetCDF file cannot be empty".into(),
            "check the source and the input",
        ),
        1..=MAX_PLACES => return Ok(()),
        _ => (
            format!(
                "{stations} stations at {times} times are more than the {MAX_PLACES} values of a NetCDF variable"
            ),
            "ask for fewer stations at once, or for CSV or Parquet",
        ),
    };
    Err(Fault::new(cause, hint).in_field("format"))
}

/// One station's run.
struct Series {
    init_time: Time,
    truth: OktaKind,
    note_codes: BTreeSet<&'static str>,
    leads: Vec<Lead>,
}

struct Lead {
    time: Time,
    /// The probabilities, `mean_cover`, `p_clear`, `p_overcast` and the product's optional values.
    numbers: Box<[f64]>,
    /// The summaries in oktas, `calibrated` and the method's number.
    codes: [i8; 8],
}

pub struct StationSeries<W> {
    product: Product,
    stations: BTreeMap<StationId, Series>,
    times: BTreeSet<Time>,
    out: W,
}

impl<W> StationSeries<W> {
    pub fn new(product: Product, out: W) -> Self {
        Self { product, stations: BTreeMap::new(), times: BTreeSet::new(), out }
    }

    /// By station and time, `width` values from each lead, or `missing` where there is none.
    fn spread<T: Copy>(&self, width: usize, missing: T, of: impl Fn(&Lead) -> &[T]) -> Vec<T> {
        let times = Vec::from_iter(&self.times);
        let mut values = vec![missing; self.stations.len() * times.len() * width];
        for (own, series) in values.chunks_mut(times.len() * width).zip(self.stations.values()) {
            for lead in &series.leads {
                let start = times.partition_point(|&&time| time < lead.time) * width;
                own[start..start + width].copy_from_slice(&of(lead)[..width]);
            }
        }
        values
    }

    fn describe_stations(&self, file: &mut File, station: DimensionId) -> anyhow::Result<()> {
        let known = &self.product.stations;
        let details = Vec::from_iter(self.stations.keys().map(|id| {
            let found = known.binary_search_by(|own| own.id.cmp(id));
            found.map_or_else(|_| Station::unlocated(id.clone()), |at| known[at].clone())
        }));
        let each = |of: fn(&Station) -> Option<f64>| {
            Vec::from_iter(details.iter().map(|own| of(own).unwrap_or(NC_FILL_DOUBLE)))
        };
        for (name, standard_name, units, values) in [
            ("latitude", "latitude", "degrees_north", each(|own| own.latitude)),
            ("longitude", "longitude", "degrees_east", each(|own| own.longitude)),
            ("elevation", "surface_altitude", "m", each(|own| own.elevation)),
        ] {
            let attributes =
                [("standard_name", standard_name), ("long_name", name), ("units", units)];
            let variable = file.variable(name, &[station], &values, &attributes)?;
            file.0.set_variable_fill_value(variable, NC_FILL_DOUBLE)?;
        }
        let ids = details.iter().map(|own| own.id.to_string());
        file.texts(
            "station_id",
            station,
            ids,
            &[("long_name", "station id"), ("cf_role", "timeseries_id")],
        )?;
        let names = details.iter().map(|own| own.name.clone().unwrap_or_default());
        file.texts(
            "station_name",
            station,
            names,
            &[("long_name", "station name"), ("standard_name", "platform_name")],
        )?;
        let truths = self.stations.values().map(|series| series.truth.name().into());
        file.texts(
            "truth",
            station,
            truths,
            &[("long_name", "kind of observation that the station is calibrated on")],
        )?;
        let notes = self
            .stations
            .values()
            .map(|series| Vec::from_iter(series.note_codes.iter().copied()).join(" "));
        file.texts(
            "note_codes",
            station,
            notes,
            &[("long_name", "codes of the notes on any lead")],
        )?;
        file.times(
            "forecast_reference_time",
            station,
            self.stations.values().map(|series| series.init_time),
        )
        .map(drop)
    }

    fn add_numbers(
        &self,
        file: &mut File,
        [station, time]: [DimensionId; 2],
    ) -> anyhow::Result<()> {
        let okta = file.0.add_dimension("okta", OKTAS as u64)?;
        let meaning =
            "eighths of the sky that cloud covers, or class of sunlight from the brightest";
        file.variable(
            "okta",
            &[okta],
            &Vec::from_iter(0..OKTAS as i32),
            &[("long_name", meaning), ("units", "1")],
        )?;

        // In the order of `Lead::numbers`, each with its further dimension and that one's length.
        let mut variables = vec![
            ("probability", "probability of each okta", Some((okta, OKTAS))),
            ("mean_cover", "expected cloud cover", None),
            ("p_clear", "probability of 0 to 2 oktas", None),
            ("p_overcast", "probability of 7 or 8 oktas", None),
        ];
        variables.extend(self.product.has_range.then_some((
            "p_range",
            "probability of the oktas that were asked about",
            None,
        )));
        if let levels @ [_, ..] = &self.product.levels[..] {
            let level = file.0.add_dimension("level", levels.len() as u64)?;
            file.variable(
                "level",
                &[level],
                levels,
                &[("long_name", "level of the quantile"), ("units", "1")],
            )?;
            variables.extend([
                (
                    "sunlight_clear_sky",
                    "clear-sky mean over the hour before, in the meter's unit",
                    None,
                ),
                ("sunlight_mean", "expected mean over the hour before, in the meter's unit", None),
                (
                    "sunlight_quantile",
                    "quantile of the mean over the hour before, in the meter's unit",
                    Some((level, levels.len())),
                ),
            ]);
        }
        let mut first = 0;
        for (name, long_name, further) in variables {
            let (dimension, width) = further.unzip();
            let dimensions = Vec::from_iter([station, time].into_iter().chain(dimension));
            let values =
                self.spread(width.unwrap_or(1), NC_FILL_DOUBLE, |lead| &lead.numbers[first..]);
            let mut attributes = vec![("long_name", long_name), ("coordinates", COORDINATES)];
            attributes.extend((!name.starts_with("sunlight")).then_some(("units", "1")));
            attributes
                .extend((name == "mean_cover").then_some(("standard_name", "cloud_area_fraction")));
            let variable = file.variable(name, &dimensions, &values, &attributes)?;
            file.0.set_variable_fill_value(variable, NC_FILL_DOUBLE)?;
            first += width.unwrap_or(1);
        }
        Ok(())
    }

    fn add_codes(&self, file: &mut File, dimensions: [DimensionId; 2]) -> anyhow::Result<()> {
        let methods = Vec::from_iter(Method::all().map(String::from)).join(" ");
        let flags = [
            (
                "calibrated",
                "whether a model answered a case like those that it saw",
                Some("no yes"),
            ),
            ("method", "method that answered", Some(&methods[..])),
        ];
        let summaries = OKTA_SUMMARIES.map(|(name, long_name)| (name, long_name, None));
        for (position, (name, long_name, meanings)) in
            summaries.into_iter().chain(flags).enumerate()
        {
            let values = self.spread(1, NC_FILL_BYTE, |lead| &lead.codes[position..]);
            let meaning = meanings.map_or(("units", "1"), |words| ("flag_meanings", words));
            let variable = file.variable(
                name,
                &dimensions,
                &values,
                &[("long_name", long_name), ("coordinates", COORDINATES), meaning],
            )?;
            file.0.set_variable_fill_value(variable, NC_FILL_BYTE)?;
            if let Some(words) = meanings {
                let values = NcAttrValue::Bytes((0..words.split(' ').count() as i8).collect());
                file.0.add_variable_attribute(variable, "flag_values", values)?;
            }
        }
        Ok(())
    }
}

impl<W: Write + Send> PredictionWriter for StationSeries<W> {
    fn write(&mut self, own: &Prediction) -> anyhow::Result<()> {
        let series = self.stations.entry(own.station.clone()).or_insert_with(|| Series {
            init_time: own.init_time,
            truth: own.truth,
            note_codes: BTreeSet::new(),
            leads: Vec::new(),
        });
        series.note_codes.extend(own.notes.iter().map(|note| note.code()));
        let optional =
            self.product.optional_values(own).map(|value| value.unwrap_or(NC_FILL_DOUBLE));
        let numbers = own.pmf.probabilities().iter().copied().chain([
            own.mean_cover,
            own.p_clear,
            own.p_overcast,
        ]);
        let method = Method::all().position(|method| method == own.method).unwrap_or(0);
        let [a, b, c, d, e, f] = oktas(own).map(|okta| okta as i8);
        let codes = [a, b, c, d, e, f, own.calibrated.into(), method as i8];
        series.leads.push(Lead {
            time: own.valid_time,
            numbers: numbers.chain(optional).collect(),
            codes,
        });
        self.times.insert(own.valid_time);
        Ok(check_size(self.stations.len(), self.times.len()).map_err(ReadError::from)?)
    }

    fn finish(self: Box<Self>) -> anyhow::Result<()> {
        check_size(self.stations.len(), self.times.len()).map_err(ReadError::from)?;
        let mut file = File(NcFileBuilder::new());
        let credits = self.product.credits.join(" ");
        let attributes = [
            ("Conventions", "CF-1.8"),
            ("featureType", "timeSeries"),
            ("title", "Probabilities of cloud cover in oktas"),
            ("source", &self.product.source),
            ("history", concat!("Calibrated by oktacast ", env!("CARGO_PKG_VERSION"))),
            ("acknowledgement", &credits),
        ];
        for (name, text) in attributes.into_iter().filter(|(_, text)| !text.is_empty()) {
            file.0.add_attribute(name, NcAttrValue::Chars(text.into()))?;
        }
        let station = file.0.add_dimension("station", self.stations.len() as u64)?;
        let time = file.0.add_dimension("time", self.times.len() as u64)?;
        let axis = file.times("time", time, self.times.iter().copied())?;
        file.annotate(axis, &[("axis", "T")])?;
        self.describe_stations(&mut file, station)?;
        self.add_numbers(&mut file, [station, time])?;
        self.add_codes(&mut file, [station, time])?;
        let Self { stations, out, .. } = *self;
        drop(stations);
        Ok(file.0.write(out, NcWriteOptions::offset64()).map(drop)?)
    }
}

struct File(NcFileBuilder);

impl File {
    fn annotate(
        &mut self,
        variable: VariableId,
        attributes: &[(&str, &str)],
    ) -> netcdf_writer::Result<()> {
        attributes.iter().try_for_each(|&(name, text)| {
            self.0.add_variable_attribute(variable, name, NcAttrValue::Chars(text.into()))
        })
    }

    fn variable<T: NcWriteType>(
        &mut self,
        name: &str,
        dimensions: &[DimensionId],
        values: &[T],
        attributes: &[(&str, &str)],
    ) -> anyhow::Result<VariableId> {
        let variable = self.0.add_variable::<T>(name, dimensions)?;
        self.annotate(variable, attributes)?;
        self.0.write_variable(variable, values)?;
        Ok(variable)
    }

    /// `name` is also its standard name.
    fn times(
        &mut self,
        name: &str,
        dimension: DimensionId,
        times: impl Iterator<Item = Time>,
    ) -> anyhow::Result<VariableId> {
        let seconds = Vec::from_iter(times.map(|time| time.timestamp() as f64));
        let attributes = [("standard_name", name), ("units", TIME_UNITS), ("calendar", "standard")];
        self.variable(name, &[dimension], &seconds, &attributes)
    }

    fn texts(
        &mut self,
        name: &str,
        dimension: DimensionId,
        texts: impl Iterator<Item = String>,
        attributes: &[(&str, &str)],
    ) -> anyhow::Result<()> {
        let texts = Vec::from_iter(texts);
        let longest = texts.iter().map(String::len).fold(1, usize::max);
        let length = self.0.add_dimension(format!("{name}_length"), longest as u64)?;
        let variable = self.0.add_char_variable(name, &[dimension, length])?;
        // With `_Encoding`, xarray and netCDF4 give strings in place of bytes.
        self.annotate(variable, &[attributes, &[("_Encoding", "utf-8")]].concat())?;
        Ok(self.0.write_char_variable_strings(variable, &texts)?)
    }
}
