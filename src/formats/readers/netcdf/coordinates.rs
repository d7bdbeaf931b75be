//! The variables that tell where along its dimensions a variable's values lie.

use netcdf_reader::{NcType, NcVariable};

use super::file::{File, text};
use crate::{
    ReadError,
    rows::{ColumnMapping, Role, normalized},
};

pub struct Coordinate<'a> {
    pub variable: &'a NcVariable,
    /// Its dimensions, by their positions among those of the variable that it describes.
    pub dimensions: Vec<usize>,
}

/// The coordinates of `variable`. Those that it names itself come first.
pub fn of<'a>(file: &'a File, variable: &NcVariable) -> Result<Vec<Coordinate<'a>>, ReadError> {
    let fitting =
        file.variables()?.iter().filter(|other| other.name != variable.name).filter_map(|other| {
            // Text in the classic format has its letters as a last dimension.
            let own = &other.dimensions
                [..other.ndim().saturating_sub(usize::from(other.dtype == NcType::Char))];
            let dimensions: Option<_> = own
                .iter()
                .map(|own| {
                    variable.dimensions.iter().position(|dimension| {
                        (&dimension.name, dimension.size) == (&own.name, own.size)
                    })
                })
                .collect();
            Some(Coordinate { variable: other, dimensions: dimensions? })
        });
    let (mut all, listed): (Vec<_>, _) = (fitting.collect(), text(variable, "coordinates"));
    let is_named = |other: &NcVariable| {
        other.is_coordinate_variable() || listed.split(' ').any(|name| name == other.name)
    };
    all.sort_by_key(|coordinate| !is_named(coordinate.variable));
    Ok(all)
}

/// The first with that standard name, or else with one of `names`, in their order.
pub fn find<'a, 'b>(
    all: &'b [Coordinate<'a>],
    standard: &str,
    names: &[&str],
) -> Option<&'b Coordinate<'a>> {
    let by_name = |name: &&str| all.iter().find(|found| normalized(&found.variable.name) == *name);
    all.iter()
        .find(|found| text(found.variable, "standard_name") == standard)
        .or_else(|| names.iter().find_map(by_name))
}

/// The coordinate that the user has mapped to `role`.
pub fn mapped<'a, 'b>(
    all: &'b [Coordinate<'a>],
    column_mapping: &ColumnMapping,
    role: &Role,
) -> Option<&'b Coordinate<'a>> {
    all.iter().find(|found| column_mapping.given(&found.variable.name) == Some(role))
}

impl Coordinate<'_> {
    /// The offset, in this coordinate's values, that belongs to the variable's element at `index`.
    pub fn offset(&self, index: &[usize]) -> usize {
        let lengths = self.variable.dimensions.iter().map(|dimension| dimension.size as usize);
        self.dimensions
            .iter()
            .zip(lengths)
            .fold(0, |offset, (&dimension, length)| offset * length + index[dimension])
    }
}
