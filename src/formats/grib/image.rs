//! Checks the size that a packed image claims, since its decoder allocates that much on trust.

use super::messages::{Section, damaged};
use crate::Fault;

const JPEG_2000_START: &[u8] = b"\xff\x4f\xff\x51";
const PNG_START: &[u8] = b"\x89PNG\r\n\x1a\n";
/// The most that the JPEG 2000 standard allows.
const MAX_TILES: u64 = 65_535;

/// Refuses an image with more samples than the grid has points. Other data pass.
pub fn check_size(data: &[u8], grid_points: u64) -> Result<(), Box<Fault>> {
    let fits = if data.starts_with(PNG_START) {
        Section(data).unsigned(17, 4)? * Section(data).unsigned(21, 4)? <= grid_points
    } else if let Some(start) = data.windows(4).take(512).position(|at| at == JPEG_2000_START) {
        let header = Section(&data[start..]);
        let (width, height) = (header.unsigned(9, 4)?, header.unsigned(13, 4)?);
        let tiles = width.div_ceil(header.unsigned(25, 4)?.max(1))
            * height.div_ceil(header.unsigned(29, 4)?.max(1));
        let components = header.unsigned(41, 2)?;
        width * height <= grid_points && tiles <= MAX_TILES && components == 1
    } else {
        true
    };
    if fits { Ok(()) } else { Err(damaged("its image does not fit its grid")) }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn jpeg_2000(width: u32, height: u32, components: u8) -> Vec<u8> {
        let sizes = [width, height, 0, 0, width, height, 0, 0].map(u32::to_be_bytes);
        [JPEG_2000_START, &[0, 41, 0, 0], sizes.as_flattened(), &[0, components]].concat()
    }

    fn png(width: u32, height: u32) -> Vec<u8> {
        [PNG_START, b"\0\0\0\x0dIHDR", &width.to_be_bytes(), &height.to_be_bytes()].concat()
    }

    #[test]
    fn an_image_larger_than_its_grid_is_refused() {
        for data in [jpeg_2000(12, 7, 1), jpeg_2000(80, 1, 1), png(12, 7)] {
            assert!(check_size(&data, 84).is_ok());
        }
        for data in [jpeg_2000(u32::MAX, u32::MAX, 1), jpeg_2000(12, 7, 3), png(12, 8)] {
            assert!(check_size(&data, 84).is_err());
        }
    }
}
