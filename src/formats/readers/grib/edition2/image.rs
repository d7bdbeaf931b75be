//! Fields packed as images. The size that one claims is checked, since decoders allocate it on trust.

use hayro_jpeg2000::{DecodeSettings, DecoderContext};

use crate::{
    Fault,
    readers::grib::section::{Section, damaged},
};

const JPEG_2000_START: &[u8] = b"\xff\x4f\xff\x51";
const PNG_START: &[u8] = b"\x89PNG\r\n\x1a\n\0\0\0\x0dIHDR";
/// The most that the JPEG 2000 standard allows.
const MAX_TILES: u64 = 65_535;

#[derive(Clone, Copy)]
pub enum Image {
    Jpeg2000,
    Png,
}

impl Image {
    /// Refuses data that are not a bare image of this kind, or have more samples than the grid has points.
    pub fn check(self, data: &[u8], grid_points: u64) -> Result<(), Box<Fault>> {
        let number = |octet, length| Section(data).unsigned(octet, length);
        let fits = match self {
            // A constant field.
            _ if data.is_empty() => true,
            Self::Png if data.starts_with(PNG_START) => {
                number(17, 4)? * number(21, 4)? <= grid_points
            }
            Self::Jpeg2000 if data.starts_with(JPEG_2000_START) => {
                let (width, height) = (number(9, 4)?, number(13, 4)?);
                let tiles =
                    width.div_ceil(number(25, 4)?.max(1)) * height.div_ceil(number(29, 4)?.max(1));
                let components = number(41, 2)?;
                width * height <= grid_points && tiles <= MAX_TILES && components == 1
            }
            _ => return Err(damaged("its data are not the kind of image that its packing names")),
        };
        if fits { Ok(()) } else { Err(damaged("its image does not fit its grid")) }
    }
}

/// The samples at `positions` of a checked code stream. `None` if it is not valid.
pub fn jpeg_2000_samples_at(data: &[u8], positions: &[usize]) -> Option<Vec<f64>> {
    let image = hayro_jpeg2000::Image::new(data, &DecodeSettings::default()).ok()?;
    let mut context = DecoderContext::default();
    let decoded = image.decode(&mut context).ok()?;
    let samples = decoded.components().first()?.samples();
    // A lossy stream decodes to fractions, and GRIB's codes are whole.
    positions.iter().map(|&position| Some(samples.get(position)?.round().max(0.0).into())).collect()
}

#[cfg(test)]
mod tests {
    use super::{Image::*, *};

    fn jpeg_2000(width: u32, height: u32, components: u8) -> Vec<u8> {
        let sizes = [width, height, 0, 0, width, height, 0, 0].map(u32::to_be_bytes);
        [JPEG_2000_START, &[0, 41, 0, 0], sizes.as_flattened(), &[0, components]].concat()
    }

    fn png(width: u32, height: u32) -> Vec<u8> {
        [PNG_START, &width.to_be_bytes(), &height.to_be_bytes()].concat()
    }

    #[test]
    fn an_image_larger_than_its_grid_is_refused() {
        let fits = |(image, data): (Image, Vec<u8>)| image.check(&data, 84).is_ok();
        assert!(
            [(Jpeg2000, jpeg_2000(12, 7, 1)), (Jpeg2000, jpeg_2000(80, 1, 1)), (Png, png(12, 7))]
                .into_iter()
                .all(fits)
        );
        let large = [
            (Jpeg2000, jpeg_2000(u32::MAX, u32::MAX, 1)),
            (Jpeg2000, jpeg_2000(12, 7, 3)),
            (Png, png(12, 8)),
        ];
        assert!(!large.into_iter().any(fits));
    }

    #[test]
    fn an_image_cannot_hide_behind_other_data() {
        let huge = jpeg_2000(u32::MAX, u32::MAX, 1);
        for before in [vec![0; 600], png(1, 1), [vec![0; 12], jpeg_2000(1, 1, 1)].concat()] {
            assert!(Jpeg2000.check(&[before, huge.clone()].concat(), 84).is_err());
        }
        assert!(Png.check(&jpeg_2000(1, 1, 1), 84).is_err());
    }
}
