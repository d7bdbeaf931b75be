//! A variable's values at chosen points, read a block at a time.
//!
//! Blocks are made of whole chunks, so each chunk is unpacked once, and not at all without a point in it.

use std::{collections::BTreeMap, ops::Range};

use netcdf_reader::NcVariable;

use super::file::{File, ValueDecoding, shape};
use crate::{ReadError, fault::OverLimit};

/// Small enough to stay in the processor's cache, and large enough to be worth a read.
const BLOCK_VALUES: usize = 1 << 18;
const MAX_EXTRACTED: usize = 32_000_000;
/// The memory that a field needs besides its values, as a number of values.
const FIELD_OVERHEAD: usize = 12;

/// A point's index along each spatial dimension.
pub type Point = Vec<usize>;

/// Every combination of one index from each range, the last running fastest.
pub fn indices(ranges: Vec<Range<usize>>) -> impl Iterator<Item = Vec<usize>> {
    let first = Some(ranges.iter().map(|range| range.start).collect())
        .filter(|_| !ranges.iter().any(Range::is_empty));
    std::iter::successors(first, move |index: &Vec<usize>| {
        let moving = index.iter().zip(&ranges).rposition(|(at, range)| at + 1 < range.end)?;
        let restarted = ranges[moving + 1..].iter().map(|range| range.start);
        Some(index[..moving].iter().copied().chain([index[moving] + 1]).chain(restarted).collect())
    })
}

fn block_shape(shape: &[usize], chunk: Option<Vec<usize>>) -> Vec<usize> {
    let mut block = chunk.unwrap_or_else(|| vec![1; shape.len()]);
    block.iter_mut().zip(shape).for_each(|(length, &whole)| *length = (*length).min(whole).max(1));
    for dimension in (0..shape.len()).rev() {
        let room = BLOCK_VALUES / block.iter().copied().fold(1, usize::saturating_mul);
        block[dimension] = (block[dimension] * room.max(1)).min(shape[dimension]).max(1);
    }
    block
}

/// For each index along the other dimensions, in the order of [`indices`], a value for each point.
pub fn extract(
    file: &File,
    variable: &NcVariable,
    spatial: &[usize],
    points: &[Point],
) -> Result<Vec<f64>, ReadError> {
    let shape = shape(variable);
    let others: Vec<usize> =
        (0..shape.len()).filter(|dimension| !spatial.contains(dimension)).collect();
    let fields = others.iter().map(|&dimension| shape[dimension]).fold(1, usize::saturating_mul);
    if fields.saturating_mul(points.len() + FIELD_OVERHEAD) > MAX_EXTRACTED {
        return Err(OverLimit(format!(
            "a variable gives more than {MAX_EXTRACTED} station values"
        ))
        .into());
    }
    let (block, decoding) =
        (block_shape(&shape, file.chunk_shape(variable)), ValueDecoding::of(variable));
    let mut by_block = BTreeMap::<Vec<usize>, Vec<usize>>::new();
    for (number, point) in points.iter().enumerate() {
        let tile = point.iter().zip(spatial).map(|(at, &dimension)| at / block[dimension]);
        by_block.entry(tile.collect()).or_default().push(number);
    }

    let mut values = vec![f64::NAN; fields * points.len()];
    let mut ranges = vec![0..0; shape.len()];
    for tile in indices(
        others.iter().map(|&dimension| 0..shape[dimension].div_ceil(block[dimension])).collect(),
    ) {
        for (at, &dimension) in tile.into_iter().zip(&others) {
            ranges[dimension] =
                at * block[dimension]..shape[dimension].min((at + 1) * block[dimension]);
        }
        for numbers in by_block.values() {
            for (axis, &dimension) in spatial.iter().enumerate() {
                let along = || numbers.iter().map(|&number| points[number][axis]);
                let tight = along().min().unwrap_or(0)..along().max().unwrap_or(0) + 1;
                // Whole rows are one read, and parts of them are many.
                let start = tight.start / block[dimension] * block[dimension];
                let is_row = dimension + 1 == shape.len() && 8 * tight.len() > block[dimension];
                ranges[dimension] = if is_row {
                    start..shape[dimension].min(start + block[dimension])
                } else {
                    tight
                };
            }
            let read = file.block(variable, &ranges)?;
            let stride = |dimension: usize| {
                ranges[dimension + 1..].iter().map(Range::len).product::<usize>()
            };
            let offset = |index: &[usize], dimensions: &[usize]| -> usize {
                index
                    .iter()
                    .zip(dimensions)
                    .map(|(at, &dimension)| (at - ranges[dimension].start) * stride(dimension))
                    .sum()
            };
            let offsets: Vec<usize> =
                numbers.iter().map(|&number| offset(&points[number], spatial)).collect();
            for index in
                indices(others.iter().map(|&dimension| ranges[dimension].clone()).collect())
            {
                let field = index
                    .iter()
                    .zip(&others)
                    .fold(0, |field, (at, &dimension)| field * shape[dimension] + at);
                let (start, field) = (offset(&index, &others), &mut values[field * points.len()..]);
                numbers.iter().zip(&offsets).for_each(|(&number, offset)| {
                    field[number] = decoding.apply(read.at(start + offset))
                });
            }
        }
    }
    Ok(values)
}
