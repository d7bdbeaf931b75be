//! A NetCDF file's variables and their values, unpacked and with NaN for what is missing.

use std::{
    io::{Read, Seek, SeekFrom},
    ops::Range,
    sync::Arc,
};

use hdf5_reader::Hdf5File;
use netcdf_reader::{
    DynStorage, NcFile, NcFormat, NcMetadataMode, NcOpenOptions, NcSliceInfo, NcSliceInfoElem,
    NcType, NcVariable, Storage, StorageBuffer, unpack::SignParams,
};

use super::contiguous;
use crate::{Fault, Input, ReadError, excerpt, fault::OverLimit, fields::grids::MAX_POINTS};

const MAX_BLOCK_BYTES: usize = 256 << 20;
/// What a value that was never written reads as, in floats.
const UNWRITTEN: f64 = 9.9e36;
/// The NetCDF and HDF5 crates have no error kind for a failed allocation, only these words.
const ALLOCATION_FAILED: &str = "cannot allocate";

pub fn unreadable(why: impl ToString) -> ReadError {
    let why = why.to_string();
    if why.contains(ALLOCATION_FAILED) {
        return std::io::Error::new(std::io::ErrorKind::OutOfMemory, why).into();
    }
    let cause = format!("the NetCDF file cannot be read ({})", excerpt(&why));
    Fault::new(cause, "download it again, or write it again with no compression but zlib").into()
}

struct InputStorage(Input);

impl Storage for InputStorage {
    fn len(&self) -> u64 {
        self.0.size()
    }

    fn read_range(&self, offset: u64, length: usize) -> hdf5_reader::error::Result<StorageBuffer> {
        if length > MAX_BLOCK_BYTES || offset.saturating_add(length as u64) > self.len() {
            return Err(std::io::Error::other("it is cut short").into());
        }
        let (mut stored, mut bytes) = (self.0.stored(), vec![0; length]);
        stored.seek(SeekFrom::Start(offset))?;
        stored.read_exact(&mut bytes)?;
        Ok(StorageBuffer::from_vec(bytes))
    }
}

pub struct File {
    input: Input,
    netcdf: NcFile,
    /// The same file, as only this layer tells how variables are cut into chunks.
    hdf5: Option<Hdf5File>,
}

impl File {
    pub fn open(input: Input) -> Result<Self, ReadError> {
        let storage: DynStorage = Arc::new(InputStorage(input.clone()));
        let options = || NcOpenOptions {
            // Each chunk is read once.
            chunk_cache_bytes: 1 << 20,
            max_chunk_bytes: MAX_BLOCK_BYTES,
            max_read_bytes: MAX_BLOCK_BYTES,
            metadata_mode: NcMetadataMode::Lossy,
            ..NcOpenOptions::default()
        };
        let netcdf =
            NcFile::from_storage_with_options(storage.clone(), options()).map_err(unreadable)?;
        let is_hdf5 = matches!(netcdf.format(), NcFormat::Nc4 | NcFormat::Nc4Classic);
        let hdf5 = is_hdf5.then(|| Hdf5File::from_storage_with_options(storage, options().into()));
        Ok(Self { input, netcdf, hdf5: hdf5.transpose().map_err(unreadable)? })
    }

    /// The variables of the root group.
    pub fn variables(&self) -> Result<&[NcVariable], ReadError> {
        self.netcdf.variables().map_err(unreadable)
    }

    pub fn groups(&self) -> Result<impl Iterator<Item = &str>, ReadError> {
        Ok(self
            .netcdf
            .root_group()
            .map_err(unreadable)?
            .groups
            .iter()
            .map(|group| group.name.as_str()))
    }

    pub fn global_text(&self, name: &str) -> Option<String> {
        self.netcdf.global_attribute(name).ok()?.value.as_string()
    }

    pub fn chunk_shape(&self, variable: &NcVariable) -> Option<Vec<usize>> {
        let chunk = self.hdf5.as_ref()?.dataset(&variable.name).ok()?.chunks()?;
        Some(chunk.into_iter().map(|length| length as usize).collect())
            .filter(|chunk: &Vec<_>| chunk.len() == variable.ndim())
    }

    /// A whole variable, such as a coordinate.
    pub fn numbers(&self, variable: &NcVariable) -> Result<Vec<f64>, ReadError> {
        let whole: Vec<_> = shape(variable).into_iter().map(|length| 0..length).collect();
        let (block, decoding) = (self.block(variable, &whole)?, ValueDecoding::of(variable));
        Ok((0..block.len()).map(|index| decoding.apply(block.at(index))).collect())
    }

    pub fn texts(&self, variable: &NcVariable) -> Result<Vec<String>, ReadError> {
        if !matches!(variable.dtype, NcType::Char | NcType::String) {
            return Ok(self.numbers(variable)?.iter().map(f64::to_string).collect());
        }
        self.count(shape(variable).into_iter())?;
        self.netcdf.read_variable_as_strings(&variable.name).map_err(unreadable)
    }

    /// Values as they are stored, the last dimension running fastest.
    pub fn block(
        &self,
        variable: &NcVariable,
        ranges: &[Range<usize>],
    ) -> Result<Block, ReadError> {
        let count = self.count(ranges.iter().map(Range::len))?;
        let stretch = self
            .hdf5
            .as_ref()
            .and_then(|hdf5| Some((hdf5, contiguous::start_of_floats(hdf5, variable, ranges)?)));
        if let Some((hdf5, start)) = stretch {
            return hdf5
                .storage()
                .read_range(start, 4 * count)
                .map(Block::StoredFloats)
                .map_err(unreadable);
        }
        let slice = |range: &Range<usize>| NcSliceInfoElem::Slice {
            start: range.start as u64,
            end: range.end as u64,
            step: 1,
        };
        let (name, slices) =
            (&variable.name, NcSliceInfo { selections: ranges.iter().map(slice).collect() });
        let block = match variable.dtype {
            _ if count == 0 => Ok(Block::Other(Vec::new())),
            _ if ranges.is_empty() => self
                .netcdf
                .read_variable_as_f64(name)
                .map(|all| Block::Other(all.into_raw_vec_and_offset().0)),
            NcType::Float => self
                .netcdf
                .read_variable_slice(name, &slices)
                .map(|all| Block::Floats(all.into_raw_vec_and_offset().0)),
            NcType::Short => self
                .netcdf
                .read_variable_slice(name, &slices)
                .map(|all| Block::Shorts(all.into_raw_vec_and_offset().0)),
            _ => self
                .netcdf
                .read_variable_slice_as_f64(name, &slices)
                .map(|all| Block::Other(all.into_raw_vec_and_offset().0)),
        };
        Some(block.map_err(unreadable)?)
            .filter(|block| block.len() == count)
            .ok_or_else(|| unreadable("a variable is cut short"))
    }

    /// A file can claim any number of values that it does not hold, so each counts as an unpacked byte.
    fn count(&self, lengths: impl Iterator<Item = usize>) -> Result<usize, OverLimit> {
        let count = lengths.fold(1, usize::saturating_mul);
        if count > MAX_POINTS {
            return Err(OverLimit(format!(
                "a coordinate or a chunk has more than {MAX_POINTS} values"
            )));
        }
        self.input.count_unpacked(count as u64).map(|()| count)
    }
}

/// The commonest types are not converted, since few of their values are wanted.
pub enum Block {
    /// Little-endian.
    StoredFloats(StorageBuffer),
    Floats(Vec<f32>),
    Shorts(Vec<i16>),
    Other(Vec<f64>),
}

impl Block {
    fn len(&self) -> usize {
        match self {
            Self::StoredFloats(bytes) => bytes.len() / 4,
            Self::Floats(values) => values.len(),
            Self::Shorts(values) => values.len(),
            Self::Other(values) => values.len(),
        }
    }

    #[inline]
    pub fn at(&self, index: usize) -> f64 {
        match self {
            Self::StoredFloats(bytes) => f32::from_le_bytes(bytes.as_chunks().0[index]).into(),
            Self::Floats(values) => values[index].into(),
            Self::Shorts(values) => values[index].into(),
            Self::Other(values) => values[index],
        }
    }
}

/// Like xarray, this goes without `valid_range`, which files state in either packed or real units.
pub struct ValueDecoding {
    missing: Vec<f64>,
    sign: Option<SignParams>,
    scale: f64,
    offset: f64,
}

impl ValueDecoding {
    pub fn of(variable: &NcVariable) -> Self {
        let marks = ["_FillValue", "missing_value"]
            .into_iter()
            .filter_map(|name| variable.attribute(name)?.value.as_f64_vec());
        let as_stored =
            |mark: f64| if variable.dtype == NcType::Float { f64::from(mark as f32) } else { mark };
        Self {
            missing: marks.flatten().take(8).map(as_stored).collect(),
            sign: SignParams::from_variable(variable),
            scale: number(variable, "scale_factor").unwrap_or(1.0),
            offset: number(variable, "add_offset").unwrap_or(0.0),
        }
    }

    #[inline]
    pub fn apply(&self, stored: f64) -> f64 {
        if self.missing.contains(&stored) || stored >= UNWRITTEN {
            return f64::NAN;
        }
        self.sign.map_or(stored, |sign| sign.reinterpret(stored)) * self.scale + self.offset
    }
}

pub fn shape(variable: &NcVariable) -> Vec<usize> {
    variable.dimensions.iter().map(|dimension| dimension.size as usize).collect()
}

/// A text attribute, or an empty string if there is none.
pub fn text(variable: &NcVariable, attribute: &str) -> String {
    let text = variable.attribute(attribute).and_then(|found| found.value.as_string());
    text.unwrap_or_default().trim_matches(['\0', ' ']).into()
}

pub fn number(variable: &NcVariable, attribute: &str) -> Option<f64> {
    variable.attribute(attribute)?.value.as_f64()
}
