//! Where unchunked floats lie in an HDF5 file. Its crate fills and copies a block several times over, which takes most of the time.

use std::ops::Range;

use hdf5_reader::{
    ByteOrder, Datatype, Hdf5File,
    messages::{HdfMessage, layout::DataLayout},
};
use netcdf_reader::NcVariable;

use super::file::shape;

/// The address of a block, if it is one stretch of little-endian floats of four bytes.
pub fn start_of_floats(
    file: &Hdf5File,
    variable: &NcVariable,
    ranges: &[Range<usize>],
) -> Option<u64> {
    let (dataset, shape) = (file.dataset(&variable.name).ok()?, shape(variable));
    let is_plain =
        matches!(
            dataset.dtype(),
            Datatype::FloatingPoint { size: 4, byte_order: ByteOrder::LittleEndian }
        ) && dataset.shape().iter().map(|&length| length as usize).eq(shape.iter().copied());
    let inner = ranges.iter().zip(&shape).skip_while(|(range, _)| range.len() == 1).skip(1);
    if !is_plain || inner.into_iter().any(|(range, &whole)| range.len() != whole) {
        return None;
    }
    let bytes = shape
        .iter()
        .try_fold(4u64, |bytes, &length| bytes.checked_mul(length as u64))
        .filter(|&bytes| bytes > 0)?;
    let first = ranges
        .iter()
        .zip(&shape)
        .fold(0, |first, (range, &whole)| first * whole as u64 + range.start as u64);
    file.get_or_parse_header(dataset.address()).ok()?.messages.iter().find_map(|message| {
        match message {
            // Data that were never written, or are in another file, have an address beyond this one.
            HdfMessage::DataLayout(found) => match found.layout {
                DataLayout::Contiguous { address, size }
                    if size == bytes && address.checked_add(size)? <= file.storage().len() =>
                {
                    Some(address + 4 * first)
                }
                _ => None,
            },
            _ => None,
        }
    })
}
