//! Which of a variable's points belong to which stations.

use netcdf_reader::NcVariable;
use oktacast_science::domain::{Position, Station, StationId};

use super::{
    coordinates::{self, Coordinate},
    extraction::Point,
    file::{File, shape, text},
    mapping::Mapping,
};
use crate::{
    Fault, ReadError,
    fault::OverLimit,
    fields::{
        Fields,
        grids::{Axes, Scattered},
    },
    records::{
        collector::{Collector, MAX_STATIONS, NEAR_KM},
        station_ids::{StationAlias, station_id},
    },
    rows::{ColumnMapping, Role, normalized},
};

const ID_NAMES: [&str; 7] =
    ["station_id", "wmo_id", "station", "stations", "site", "station_name", "id"];
const LISTS_OF_PLACES: [&str; 8] =
    ["station", "stations", "site", "sites", "location", "locations", "point", "points"];
/// Taken for the step of a grid that has one row or column.
const LONE_STEP: f64 = 0.5;

pub struct Places {
    /// The positions of the spatial dimensions among the variable's.
    pub dimensions: Vec<usize>,
    pub points: Vec<Point>,
    /// Each point's column in the fields.
    pub columns: Vec<usize>,
    /// Each point's station in a file of series, or `None` for a grid.
    pub stations: Option<Vec<StationId>>,
}

pub struct Locator<'a, 'b> {
    pub file: &'a File,
    pub column_mapping: &'a ColumnMapping,
    pub fields: &'a mut Fields,
    pub collector: &'a mut Collector<'b>,
}

impl Locator<'_, '_> {
    pub fn places(
        &mut self,
        variable: &NcVariable,
        all: &[Coordinate<'_>],
    ) -> Result<Places, ReadError> {
        let in_degrees = |towards: &str| {
            all.iter().find(|found| {
                text(found.variable, "units")
                    .to_lowercase()
                    .trim_start_matches("degree")
                    .trim_start_matches(['s', '_'])
                    == towards
            })
        };
        let north = in_degrees("north")
            .or_else(|| coordinates::find(all, "latitude", &["latitude", "lat", "clat"]));
        let east = in_degrees("east")
            .or_else(|| coordinates::find(all, "longitude", &["longitude", "lon", "clon"]));
        let by_role = all.iter().find(|found| text(found.variable, "cf_role") == "timeseries_id");
        // Elsewhere than in verif's files, a `location` may be a mere index.
        let of_verif = || {
            coordinates::find(all, "-", &["leadtime"]).and(coordinates::find(
                all,
                "-",
                &["location"],
            ))
        };
        let ids = coordinates::mapped(all, self.column_mapping, &Role::Station)
            .or(by_role)
            .or_else(|| coordinates::find(all, "platform_id", &ID_NAMES))
            .or_else(of_verif)
            .filter(|ids| ids.dimensions.len() <= 1);
        // A rotated grid's own axes may be named like true positions.
        let are_axes =
            north.zip(east).is_some_and(|(north, east)| north.dimensions != east.dimensions);
        let is_needed =
            |own: &Mapping<'_>| north.zip(east).is_none() || (own.is_rotated() && are_axes);
        if let Some(mapping) = Mapping::of(self.file, variable)?.filter(is_needed)
            && let Some(grid) = mapping.grid(self.file, all, self.collector)?
        {
            return self.grid(grid.dimensions, grid.nearest);
        }
        let Some((north, east)) = north.zip(east) else { return self.series(variable, ids, None) };

        let shape = shape(variable);
        let is_single =
            north.dimensions.iter().chain(&east.dimensions).all(|&dimension| shape[dimension] == 1);
        let is_list = |dimension: usize| {
            let is_named = LISTS_OF_PLACES
                .contains(&normalized(&variable.dimensions[dimension].name).as_str());
            is_named
                || self.file.global_text("featureType").is_some()
                || ids.is_some_and(|ids| ids.dimensions == [dimension])
        };
        match (&north.dimensions[..], &east.dimensions[..]) {
            _ if is_single => self.series(variable, ids, Some([north, east])),
            (&[list], &[same]) if list == same && is_list(list) => {
                self.series(variable, ids, Some([north, east]))
            }
            (&[rows], &[columns]) if rows != columns => {
                let axes = Axes::new(self.degrees(north)?, self.degrees(east)?, [LONE_STEP; 2]);
                self.grid(vec![rows, columns], |place| {
                    axes.nearest(place).map(|(row, column)| vec![row, column])
                })
            }
            (&[list], &[_]) => {
                let grid = Scattered::new(self.positions([north, east])?, None);
                self.grid(vec![list], |place| grid.nearest(place).map(|point| vec![point]))
            }
            (&[rows, columns], same) if same == [rows, columns] && rows != columns => {
                let (grid, length) = (
                    Scattered::new(self.positions([north, east])?, Some(shape[columns])),
                    shape[columns],
                );
                self.grid(vec![rows, columns], |place| {
                    grid.nearest(place).map(|point| vec![point / length, point % length])
                })
            }
            _ => Err(Fault::new(
                "its latitude and longitude form neither a grid nor a list of places",
                "give both the same one or two dimensions",
            )
            .into()),
        }
    }

    fn degrees(&self, coordinate: &Coordinate<'_>) -> Result<Vec<f64>, ReadError> {
        let mut values = self.file.numbers(coordinate.variable)?;
        if text(coordinate.variable, "units").to_lowercase().starts_with("rad") {
            values.iter_mut().for_each(|angle| *angle = angle.to_degrees());
        }
        Ok(values)
    }

    fn positions(
        &self,
        [north, east]: [&Coordinate<'_>; 2],
    ) -> Result<impl Iterator<Item = Position> + use<>, ReadError> {
        let pairs = self.degrees(north)?.into_iter().zip(self.degrees(east)?);
        Ok(pairs.map(|(latitude, longitude)| Position {
            latitude: if latitude.abs() <= 90.0 { latitude } else { f64::NAN },
            longitude,
        }))
    }

    fn grid(
        &mut self,
        dimensions: Vec<usize>,
        nearest: impl Fn(Position) -> Option<Point>,
    ) -> Result<Places, ReadError> {
        let (columns, points) = self.fields.locate(self.collector, nearest)?;
        Ok(Places { dimensions, points, columns, stations: None })
    }

    /// A list of places, or a single one.
    fn series(
        &mut self,
        variable: &NcVariable,
        ids: Option<&Coordinate<'_>>,
        located_by: Option<[&Coordinate<'_>; 2]>,
    ) -> Result<Places, ReadError> {
        let mut dimensions: Vec<usize> = ids
            .into_iter()
            .chain(located_by.into_iter().flatten())
            .flat_map(|found| found.dimensions.clone())
            .collect();
        dimensions.sort_unstable();
        dimensions.dedup();
        let lengths: Vec<usize> =
            dimensions.iter().map(|&dimension| shape(variable)[dimension]).collect();
        if lengths.iter().copied().fold(1, usize::saturating_mul) > MAX_STATIONS {
            return Err(
                OverLimit(format!("the input has more than {MAX_STATIONS} stations")).into()
            );
        }
        let names = ids.map(|ids| self.file.texts(ids.variable)).transpose()?.unwrap_or_default();
        let positions: Vec<Position> = located_by
            .map(|pair| self.positions(pair))
            .transpose()?
            .into_iter()
            .flatten()
            .collect();
        let mut alias =
            StationAlias::new(self.collector.options, &mut self.collector.reading.option_usage)?;

        let (mut points, mut stations, mut index) =
            (Vec::new(), Vec::new(), vec![0; variable.ndim()]);
        for (number, point) in (1..)
            .zip(super::extraction::indices(lengths.into_iter().map(|length| 0..length).collect()))
        {
            dimensions.iter().zip(&point).for_each(|(&dimension, &at)| index[dimension] = at);
            let position =
                located_by.and_then(|[north, _]| positions.get(north.offset(&index)).copied());
            let position =
                position.filter(|position| (position.latitude + position.longitude).is_finite());
            let station = match ids.and_then(|ids| names.get(ids.offset(&index))) {
                Some(name) => Some(self.named(alias.apply(station_id(name)?)?, position)?),
                None if self.collector.options.station.is_some() => Some(
                    self.named(alias.apply(station_id(&format!("place {number}"))?)?, position)?,
                ),
                None => self.unnamed(number, position)?,
            };
            points.extend(station.is_some().then_some(point));
            stations.extend(station);
        }
        if stations.is_empty() && ids.is_none() && located_by.is_none() {
            let hint =
                "for a single place give `station=`, and else add coordinates or a CF grid mapping";
            return Err(
                Fault::new("it has no station ids, and no latitude and longitude", hint).into()
            );
        } else if stations.is_empty() {
            let cause = format!(
                "it has no station ids, and no latitude and longitude within {NEAR_KM} km of a station"
            );
            return Err(Fault::new(
                cause,
                "give `station=`, or first send the stations' positions",
            )
            .into());
        }
        let columns = stations.iter().map(|station| self.fields.column(station, true)).collect();
        Ok(Places { dimensions, points, columns, stations: Some(stations) })
    }

    fn named(&mut self, id: StationId, position: Option<Position>) -> Result<StationId, ReadError> {
        if let Some(Position { latitude, longitude }) = position {
            let longitude = if longitude.abs() > 180.0 {
                (longitude + 180.0).rem_euclid(360.0) - 180.0
            } else {
                longitude
            };
            let station = Station {
                latitude: Some(latitude),
                longitude: Some(longitude),
                ..Station::unlocated(id.clone())
            };
            self.collector.accept_grid_point(self.collector.location(1), station)?;
        }
        Ok(id)
    }

    fn unnamed(
        &mut self,
        number: usize,
        position: Option<Position>,
    ) -> Result<Option<StationId>, ReadError> {
        let Some((id, km)) =
            position.map(|cell| self.collector.station_near(cell)).transpose()?.flatten()
        else {
            self.collector.omit("place", "with no station near").named(&format!("place {number}"));
            return Ok(None);
        };
        self.collector
            .warn(format!("place {number} was taken for station `{id}`, {km:.0} km away"));
        Ok(Some(id))
    }
}
