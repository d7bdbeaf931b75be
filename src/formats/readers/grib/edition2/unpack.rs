//! A field's values at chosen points, in double precision as ecCodes gives them.
//!
//! The grib crate unpacks the rarer kinds whole.

use super::{
    Sections, ccsds, complex,
    image::{self, Image},
};
use crate::{
    Fault,
    readers::grib::{
        extraction::{self, REPACK, Scaling},
        section::damaged,
    },
};

const SIMPLE: u64 = 0;
const COMPLEX: u64 = 2;
const DIFFERENCED: u64 = 3;
const JPEG_2000: u64 = 40;
const PNG: u64 = 41;
const CCSDS: u64 = 42;
const NO_BITMAP: [u8; 6] = [0, 0, 0, 6, 6, 255];

pub fn values_at(sections: &Sections<'_>, points: &[usize]) -> Result<Vec<f64>, Box<Fault>> {
    let bitmap = match sections.bitmap.octet(6)? {
        255 => None,
        0 => Some(&sections.bitmap.0[6..]),
        _ => return Err(damaged("it refers to a bitmap that it does not hold")),
    };
    let packed_values = sections.representation.unsigned(6, 4)?;
    if packed_values > sections.grid.unsigned(7, 4)? {
        return Err(damaged("it has more values than grid points"));
    }
    extraction::values_at(points, bitmap, |positions| match positions.last() {
        None => Ok(Vec::new()),
        Some(&last) if last as u64 >= packed_values => {
            Err(damaged("it has fewer values than grid points"))
        }
        Some(_) => unpack(sections, positions),
    })
}

fn unpack(sections: &Sections<'_>, positions: &[usize]) -> Result<Vec<f64>, Box<Fault>> {
    let (packing, data) = (sections.representation, &sections.data.0[5..]);
    let template = packing.unsigned(10, 2)?;
    if ![SIMPLE, COMPLEX, DIFFERENCED, JPEG_2000, PNG, CCSDS].contains(&template) {
        return unpack_whole(sections, positions);
    }
    let scaling = Scaling {
        reference: f32::from_bits(packing.unsigned(12, 4)? as u32).into(),
        binary: packing.signed(16, 2)?,
        decimal: packing.signed(18, 2)?,
    };
    let (width, grid_points) = (u32::from(packing.octet(20)?), sections.grid.unsigned(7, 4)?);
    let is_complex = matches!(template, COMPLEX | DIFFERENCED);
    if if is_complex { complex::is_constant(packing)? } else { width == 0 } {
        return Ok(scaling.constant(positions.len()));
    }
    scaling.apply(match template {
        SIMPLE => extraction::simple_codes_at(data, width, positions),
        CCSDS if width > 32 => None,
        CCSDS => {
            let layout = ccsds::Layout {
                width,
                flags: packing.octet(22)?,
                block_size: packing.octet(23)?.into(),
                blocks_per_interval: packing.unsigned(24, 2)? as usize,
            };
            ccsds::samples_at(data, &layout, positions)
                .map(|codes| codes.into_iter().map(f64::from).collect())
        }
        JPEG_2000 => {
            Image::Jpeg2000.check(data, grid_points)?;
            image::jpeg_2000_samples_at(data, positions)
        }
        PNG => {
            return Image::Png
                .check(data, grid_points)
                .and_then(|()| unpack_whole(sections, positions));
        }
        _ if !complex::is_plain(packing)? => return unpack_whole(sections, positions),
        _ => Some(complex::samples_at(packing, template == DIFFERENCED, data, positions)?),
    })
}

fn unpack_whole(sections: &Sections<'_>, positions: &[usize]) -> Result<Vec<f64>, Box<Fault>> {
    let unreadable = |error: grib::GribError| {
        Fault::new(format!("the field cannot be unpacked ({error})"), REPACK)
    };
    let count = sections.representation.unsigned(6, 4)? as usize;
    let [representation, bitmap, data] =
        [sections.representation.0, &NO_BITMAP, sections.data.0].map(<[u8]>::to_vec);
    let decoder = grib::Grib2SubmessageDecoder::new(count, representation, bitmap, data)
        .map_err(unreadable)?;
    let mut values = decoder.dispatch().map_err(unreadable)?;
    let (mut next, mut latest) = (0, None);
    let at = |&position: &usize| {
        if position >= next {
            (latest, next) = (values.nth(position - next), position + 1);
        }
        latest.map(f64::from).ok_or_else(|| damaged("it has fewer values than grid points"))
    };
    positions.iter().map(at).collect()
}
