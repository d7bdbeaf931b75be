//! Grids that a CF grid mapping places, with no latitude and longitude for each point.

use netcdf_reader::NcVariable;
use oktacast_science::domain::Position;

use super::{
    coordinates::{self, Coordinate},
    extraction::Point,
    file::{File, number, text},
};
use crate::{
    Fault, ReadError, excerpt,
    fields::grids::{Axes, Cone, Earth, Projection, equal_area, nearest_on_axis, rotated},
    records::collector::Collector,
};

const ROTATED: &str = "rotated_latitude_longitude";
const USUAL_SPHERE: Earth = Earth(6_371_229.0, 6_371_229.0);
const ADD_POSITIONS: &str = "add each point's `latitude` and `longitude` as coordinates";

type Project = Box<dyn Fn(Position) -> [f64; 2]>;

pub struct Mapping<'a> {
    parameters: &'a NcVariable,
    name: String,
}

pub struct MappedGrid {
    /// The positions of y and x among the variable's dimensions.
    pub dimensions: Vec<usize>,
    pub nearest: Box<dyn Fn(Position) -> Option<Point>>,
}

impl<'a> Mapping<'a> {
    pub fn of(file: &'a File, variable: &NcVariable) -> Result<Option<Self>, ReadError> {
        // The long form is `crs: x y`.
        let named = text(variable, "grid_mapping");
        let named = named.split([':', ' ']).next().unwrap_or_default();
        let parameters = file.variables()?.iter().find(|other| other.name == named);
        let mapping =
            parameters.map(|own| Self { parameters: own, name: text(own, "grid_mapping_name") });
        Ok(mapping.filter(|own| own.name != "latitude_longitude"))
    }

    pub fn is_rotated(&self) -> bool {
        self.name == ROTATED
    }

    /// `None` if the variable lacks the mapping's axes, as a series extracted from a grid does.
    pub fn grid(
        &self,
        file: &File,
        all: &[Coordinate<'_>],
        collector: &mut Collector<'_>,
    ) -> Result<Option<MappedGrid>, ReadError> {
        let axes = match self.is_rotated() {
            true => [
                ("grid_latitude", ["rlat", "y", "lat", "latitude"]),
                ("grid_longitude", ["rlon", "x", "lon", "longitude"]),
            ],
            false => [
                ("projection_y_coordinate", ["y", "yc", "northing", "rlat"]),
                ("projection_x_coordinate", ["x", "xc", "easting", "rlon"]),
            ],
        };
        let [Some(y), Some(x)] =
            axes.map(|(standard, names)| coordinates::find(all, standard, &names))
        else {
            return Ok(None);
        };
        let dimensions = match (&y.dimensions[..], &x.dimensions[..]) {
            (&[rows], &[columns]) if rows != columns => vec![rows, columns],
            _ => return Ok(None),
        };
        let (rows, columns) = (file.numbers(y.variable)?, file.numbers(x.variable)?);
        if self.is_rotated() {
            let pole = Position {
                latitude: -self.needed(&["grid_north_pole_latitude"])?,
                longitude: self.needed(&["grid_north_pole_longitude"])? + 180.0,
            };
            let shift = self.number("north_pole_grid_longitude").unwrap_or(0.0);
            let axes = Axes::new(rows, columns.iter().map(|east| east - shift).collect(), [0.0; 2]);
            let nearest = move |place| axes.nearest(rotated(place, pole)).map(|(y, x)| vec![y, x]);
            return Ok(Some(MappedGrid { dimensions, nearest: Box::new(nearest) }));
        }
        let project = self.projection(self.earth(collector)?)?;
        let rows = self.in_metres(rows, y.variable, "false_northing")?;
        let columns = self.in_metres(columns, x.variable, "false_easting")?;
        let nearest = move |place| {
            let [x, y] = project(place);
            Some(vec![nearest_on_axis(&rows, y)?, nearest_on_axis(&columns, x)?])
        };
        Ok(Some(MappedGrid { dimensions, nearest: Box::new(nearest) }))
    }

    fn number(&self, name: &str) -> Option<f64> {
        number(self.parameters, name)
    }

    fn needed(&self, names: &[&str]) -> Result<f64, Box<Fault>> {
        names.iter().find_map(|name| self.number(name)).ok_or_else(|| {
            Fault::new(format!("its grid mapping lacks `{}`", names[0]), ADD_POSITIONS)
        })
    }

    fn in_metres(
        &self,
        values: Vec<f64>,
        axis: &NcVariable,
        offset: &str,
    ) -> Result<Vec<f64>, Box<Fault>> {
        let metres = match text(axis, "units").to_lowercase().trim_end_matches('s') {
            "m" | "meter" | "metre" => 1.0,
            "km" | "kilometer" | "kilometre" => 1e3,
            other => {
                let cause = format!(
                    "the unit of its axis `{}` is `{}`",
                    excerpt(&axis.name),
                    excerpt(other)
                );
                return Err(Fault::new(cause, "give it the unit `m` or `km`"));
            }
        };
        let offset = self.number(offset).unwrap_or(0.0);
        Ok(values.into_iter().map(|value| (value - offset) * metres).collect())
    }

    fn earth(&self, collector: &mut Collector<'_>) -> Result<Earth, Box<Fault>> {
        let Some(major) = self.number("semi_major_axis").or(self.number("earth_radius")) else {
            collector.warn(
                "the grid mapping does not state the Earth's size, so a sphere of 6,371,229 m was assumed"
                    .into(),
            );
            return Ok(USUAL_SPHERE);
        };
        let flattening =
            self.number("inverse_flattening").filter(|&own| own > 0.0).map_or(0.0, f64::recip);
        let earth =
            Earth(major, self.number("semi_minor_axis").unwrap_or(major * (1.0 - flattening)));
        let unlikely = || {
            Fault::new("its grid mapping gives the Earth an implausible size", "give it in metres")
        };
        earth.is_likely().then_some(earth).ok_or_else(unlikely)
    }

    fn projection(&self, earth: Earth) -> Result<Project, Box<Fault>> {
        let meridian = || {
            self.needed(&[
                "longitude_of_central_meridian",
                "straight_vertical_longitude_from_pole",
                "longitude_of_projection_origin",
            ])
        };
        let latitude = || self.needed(&["latitude_of_projection_origin"]);
        let centre =
            || Ok::<_, Box<Fault>>(Position { latitude: latitude()?, longitude: meridian()? });
        let parallels =
            self.parameters.attribute("standard_parallel").and_then(|own| own.value.as_f64_vec());
        let parallels = parallels.and_then(|all| Some([*all.first()?, *all.last()?]));
        // A scale factor holds where the projection touches the Earth.
        let true_at = |touching: f64| match parallels {
            Some([parallel, _]) => Ok((parallel, 1.0)),
            None => self
                .needed(&["standard_parallel", "scale_factor_at_projection_origin"])
                .map(|scale| (touching, scale)),
        };
        let (projection, scale, origin) = match self.name.as_str() {
            "lambert_azimuthal_equal_area" => {
                let centre = centre()?;
                return Ok(Box::new(move |place| equal_area(earth, centre, place)));
            }
            "lambert_conformal_conic" => {
                let parallels = parallels
                    .map_or_else(|| self.needed(&["standard_parallel"]).map(|own| [own; 2]), Ok)?;
                let cone = Projection::Conic(Cone::lambert(earth, meridian()?, parallels));
                (cone, 1.0, cone.project(centre()?))
            }
            "polar_stereographic" => {
                let (parallel, scale) = true_at(90.0)?;
                let cone = Cone::polar(earth, meridian()?, parallel, latitude()? < 0.0);
                (Projection::Conic(cone), scale, [0.0; 2])
            }
            "mercator" => {
                let (parallel, scale) = true_at(0.0)?;
                (Projection::mercator(earth, meridian()?, parallel), scale, [0.0; 2])
            }
            "" => {
                return Err(Fault::new(
                    "its grid mapping lacks `grid_mapping_name`",
                    ADD_POSITIONS,
                ));
            }
            other => {
                let cause = format!("its grid mapping is `{}`, which is not read", excerpt(other));
                return Err(Fault::new(cause, ADD_POSITIONS));
            }
        };
        Ok(Box::new(move |place| {
            let [x, y] = projection.project(place);
            [scale * (x - origin[0]), scale * (y - origin[1])]
        }))
    }
}
