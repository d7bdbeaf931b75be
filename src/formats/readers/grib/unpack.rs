//! A field's values at chosen points.
//!
//! Simple, complex and CCSDS packing are read for those points alone and in double precision, as
//! ecCodes does. The grib crate unpacks the other kinds whole.

use super::{
    ccsds::{self, Bits},
    complex,
    image::Image,
    messages::{Sections, damaged},
};
use crate::Fault;

const SIMPLE: u64 = 0;
const COMPLEX: u64 = 2;
const DIFFERENCED: u64 = 3;
const JPEG_2000: u64 = 40;
const PNG: u64 = 41;
const CCSDS: u64 = 42;

/// NaN where there is no point, or the field has no value at it.
pub fn values_at(
    sections: &Sections<'_>,
    points: &[Option<usize>],
) -> Result<Vec<f64>, Box<Fault>> {
    let mut wanted: Vec<(usize, usize)> = points
        .iter()
        .enumerate()
        .filter_map(|(station, point)| Some(((*point)?, station)))
        .collect();
    wanted.sort_unstable();
    let (grid_points, packed_values) =
        (sections.grid.unsigned(7, 4)?, sections.representation.unsigned(6, 4)?);
    if packed_values > grid_points {
        return Err(damaged("it has more values than grid points"));
    }

    let template = sections.representation.unsigned(10, 2)?;
    match template {
        JPEG_2000 => Image::Jpeg2000.check(&sections.data.0[5..], grid_points)?,
        PNG => Image::Png.check(&sections.data.0[5..], grid_points)?,
        _ => {}
    }
    let can_pick = matches!(template, SIMPLE | CCSDS)
        || matches!(template, COMPLEX | DIFFERENCED) && complex::is_plain(sections.representation)?;
    let found = if can_pick {
        skip_masked_points(sections, &mut wanted)?;
        if wanted.last().is_some_and(|&(last, _)| last as u64 >= packed_values) {
            return Err(damaged("it has fewer values than grid points"));
        }
        let positions: Vec<usize> = wanted.iter().map(|&(position, _)| position).collect();
        pick(sections, template, &positions)?
    } else {
        unpack_whole(sections, grid_points as usize, &wanted)?
    };
    let mut values = vec![f64::NAN; points.len()];
    for (&(_, station), value) in wanted.iter().zip(found) {
        values[station] = value;
    }
    Ok(values)
}

/// Turns grid points into positions among the packed values, dropping those the bitmap masks.
fn skip_masked_points(
    sections: &Sections<'_>,
    wanted: &mut Vec<(usize, usize)>,
) -> Result<(), Box<Fault>> {
    let bitmap = match sections.bitmap.octet(6)? {
        255 => return Ok(()),
        0 => &sections.bitmap.0[6..],
        _ => {
            return Err(Fault::new(
                "the field refers to a bitmap elsewhere",
                "rewrite it with `grib_copy`",
            ));
        }
    };
    if wanted.last().is_some_and(|&(last, _)| last / 8 >= bitmap.len()) {
        return Err(damaged("its bitmap is too short"));
    }
    let (mut counted_bytes, mut present) = (0, 0);
    wanted.retain_mut(|(point, _)| {
        let (byte, bit) = (*point / 8, *point % 8);
        present +=
            bitmap[counted_bytes..byte].iter().map(|b| b.count_ones() as usize).sum::<usize>();
        counted_bytes = byte;
        *point = present + (u32::from(bitmap[byte]) >> (8 - bit)).count_ones() as usize;
        bitmap[byte] & (0x80 >> bit) != 0
    });
    Ok(())
}

fn pick(
    sections: &Sections<'_>,
    template: u64,
    positions: &[usize],
) -> Result<Vec<f64>, Box<Fault>> {
    let packing = sections.representation;
    let reference = f64::from(f32::from_bits(packing.unsigned(12, 4)? as u32));
    let binary_scale = 2f64.powi(packing.signed(16, 2)? as i32);
    let decimal_scale = 10f64.powi(-packing.signed(18, 2)? as i32);
    let (width, data) = (u32::from(packing.octet(20)?), &sections.data.0[5..]);
    let value = |code: f64| (reference + code * binary_scale) * decimal_scale;

    if matches!(template, COMPLEX | DIFFERENCED) {
        let codes = complex::samples_at(packing, template == DIFFERENCED, data, positions)?;
        return Ok(codes.into_iter().map(value).collect());
    }
    let codes = if width == 0 {
        Some(vec![0; positions.len()])
    } else if width > 32 {
        None
    } else if template == CCSDS {
        let layout = ccsds::Layout {
            width,
            flags: packing.octet(22)?,
            block_size: packing.octet(23)?.into(),
            blocks_per_interval: packing.unsigned(24, 2)? as usize,
        };
        ccsds::samples_at(data, &layout, positions)
    } else {
        let code = |&position: &usize| {
            let mut bits = Bits::new(data, position * width as usize);
            Some(bits.take(width)).filter(|_| bits.in_bounds())
        };
        positions.iter().map(code).collect()
    };
    let codes = codes.ok_or_else(|| damaged("its data cannot be unpacked"))?;
    Ok(codes.into_iter().map(f64::from).map(value).collect())
}

fn unpack_whole(
    sections: &Sections<'_>,
    grid_points: usize,
    wanted: &[(usize, usize)],
) -> Result<Vec<f64>, Box<Fault>> {
    let unreadable = |error: grib::GribError| {
        Fault::new(
            format!("the field cannot be unpacked ({error})"),
            "repack it with `grib_set -r -s packingType=grid_simple`",
        )
    };
    let [representation, bitmap, data] =
        [sections.representation, sections.bitmap, sections.data].map(|section| section.0.to_vec());
    let decoder = grib::Grib2SubmessageDecoder::new(grid_points, representation, bitmap, data)
        .map_err(unreadable)?;
    let mut values = decoder.dispatch().map_err(unreadable)?;
    let (mut next, mut latest) = (0, None);
    let at = |&(point, _): &(usize, usize)| {
        if point >= next {
            (latest, next) = (values.nth(point - next), point + 1);
        }
        latest.map(f64::from).ok_or_else(|| damaged("it has fewer values than grid points"))
    };
    wanted.iter().map(at).collect()
}
