//! Numbers in the sender's units, as checked cloud fractions, millimetres and oktas.

use oktacast_science::domain::{Okta, SkyReport};

use crate::{
    Fault,
    options::{CloudUnit, OktaUnit, PrecipUnit},
};

/// Two percentage points, plus a margin for −0.02 or 1.02 that passed through an `f32`.
const COVER_TOLERANCE: f64 = 0.020_001;
const MIN_PRECIP_MM: f64 = -1.0;
const MAX_PRECIP_MM: f64 = 5000.0;
/// This many values with none above 1 are unlikely to be percentages or oktas.
const SIZEABLE_BATCH: u64 = 20;
/// Observers' oktas in percent are 0 or above 10, so a few values show tenths.
const FEW_OBSERVATIONS: u64 = 3;
/// The okta of each number of tenths, by WMO code table 2700.
const OKTA_OF_TENTHS: [u8; 11] = [0, 1, 2, 2, 3, 4, 5, 6, 6, 7, 8];

/// Converts values and keeps the counts that warnings are made of.
#[derive(Default)]
pub struct Units {
    clamped_cover: u64,
    clamped_precip: u64,
    /// The number of cover values in a unit other than fractions, and the largest of them.
    scaled: (u64, f64),
    /// How many values of earlier files looked like fractions.
    fractional: u64,
    /// How many values of earlier files looked like tenths.
    in_tenths: u64,
    /// The same as `scaled`, for observations in percent.
    observed_percent: (u64, f64),
    observed_in_tenths: u64,
}

impl Units {
    /// Each sizeable file is judged alone, so that one in percent cannot vouch for the others.
    pub fn begin_file(&mut self) {
        let (count, largest) = self.scaled;
        if count >= SIZEABLE_BATCH {
            self.fractional += if largest > 0.0 && largest <= 1.0 { count } else { 0 };
            self.in_tenths += if largest > 1.0 && largest <= 10.0 { count } else { 0 };
            self.scaled = (0, 0.0);
        }
        if let (count @ FEW_OBSERVATIONS.., largest) = self.observed_percent {
            self.observed_in_tenths += if largest > 0.0 && largest <= 10.0 { count } else { 0 };
            self.observed_percent = (0, 0.0);
        }
    }

    pub fn observed(&mut self, value: f64, unit: OktaUnit) -> Result<SkyReport, Box<Fault>> {
        let report = sky_report(value, unit)?;
        if unit == OktaUnit::Percent && report != SkyReport::Obscured {
            let (count, largest) = self.observed_percent;
            self.observed_percent = (count + 1, largest.max(value));
        }
        Ok(report)
    }

    /// Counts a value towards the check of the unit, without converting it.
    #[inline]
    pub fn sample_cover(&mut self, value: f64, unit: CloudUnit) {
        if unit != CloudUnit::Fraction {
            self.scaled = (self.scaled.0 + 1, self.scaled.1.max(value));
        }
    }

    #[inline]
    pub fn cover(&mut self, value: f64, unit: CloudUnit) -> Result<f32, Box<Fault>> {
        let fraction = match unit {
            CloudUnit::Fraction => value,
            CloudUnit::Percent => value / 100.0,
            CloudUnit::Okta => value / 8.0,
            CloudUnit::Tenths => value / 10.0,
        };
        self.sample_cover(value, unit);
        if !(-COVER_TOLERANCE..=1.0 + COVER_TOLERANCE).contains(&fraction) {
            return Err(cover_out_of_range(value, unit));
        }
        self.clamped_cover += u64::from(!(0.0..=1.0).contains(&fraction));
        // Adding zero turns −0 into 0, which keeps equal rows equal byte for byte.
        Ok(fraction.clamp(0.0, 1.0) as f32 + 0.0)
    }

    pub fn precip(&mut self, value: f64, unit: PrecipUnit) -> Result<f64, Box<Fault>> {
        let mm = unit.in_mm(value);
        if !(MIN_PRECIP_MM..=MAX_PRECIP_MM).contains(&mm) {
            return Err(Fault::new(
                format!(
                    "precipitation of {} mm is outside {MIN_PRECIP_MM} to {MAX_PRECIP_MM} mm",
                    format_number(mm)
                ),
                "check `precip_unit` and the de-accumulation, and leave missing values blank",
            ));
        }
        self.clamped_precip += u64::from(mm < 0.0);
        Ok(mm.max(0.0) + 0.0)
    }

    pub fn clamped(&self) -> u64 {
        self.clamped_cover + self.clamped_precip
    }

    pub fn warnings(&mut self, given: Option<CloudUnit>) -> Vec<String> {
        self.begin_file();
        let count = self.fractional;
        let like_tenths = |count: u64, what: &str, option: &str| {
            (count > 0).then(|| {
                format!(
                    "none of {count} {what} in percent is above 10, so this looks like tenths or \
                     oktas; if it is, send it again with `{option}=tenths` or `{option}=okta`"
                )
            })
        };
        // Where a file declares percent, small values are a clear day.
        let in_tenths = if given == Some(CloudUnit::Percent) { self.in_tenths } else { 0 };
        let warnings = [
            like_tenths(in_tenths, "cloud values", "cloud_unit"),
            like_tenths(self.observed_in_tenths, "observations", "okta_unit"),
            (count > 0).then(|| {
                format!(
                    "none of {count} cloud values is above 1, so this looks like fractions; \
                     if it is, send it again with `cloud_unit=fraction`"
                )
            }),
            (self.clamped_cover > 0).then(|| {
                format!("{} cloud values just outside their range were clamped", self.clamped_cover)
            }),
            (self.clamped_precip > 0).then(|| {
                format!(
                    "{} slightly negative precipitation values were clamped to 0",
                    self.clamped_precip
                )
            }),
        ];
        warnings.into_iter().flatten().collect()
    }
}

impl CloudUnit {
    /// As files spell it.
    pub(crate) fn stated(text: &str) -> Option<Self> {
        match text.to_lowercase().replace(['(', ')', '[', ']', ' '], "").as_str() {
            "%" | "percent" | "percentage" => Some(Self::Percent),
            "okta" | "oktas" | "octa" | "octas" | "eighths" | "1/8" | "0.125" | "0-8" => {
                Some(Self::Okta)
            }
            "tenth" | "tenths" | "1/10" | "0.1" | "0-10" => Some(Self::Tenths),
            "1" | "1.0" | "0-1" | "fraction" | "proportion" => Some(Self::Fraction),
            _ => None,
        }
    }

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Fraction => "fraction",
            Self::Percent => "percent",
            Self::Okta => "okta",
            Self::Tenths => "tenths",
        }
    }
}

impl From<CloudUnit> for OktaUnit {
    fn from(unit: CloudUnit) -> Self {
        match unit {
            CloudUnit::Fraction => Self::Fraction,
            CloudUnit::Percent => Self::Percent,
            CloudUnit::Okta => Self::Okta,
            CloudUnit::Tenths => Self::Tenths,
        }
    }
}

impl PrecipUnit {
    pub(crate) fn in_mm(self, value: f64) -> f64 {
        match self {
            Self::Mm => value,
            Self::M => value * 1000.0,
            Self::Inch => value * 25.4,
        }
    }
}

#[cold]
fn cover_out_of_range(value: f64, unit: CloudUnit) -> Box<Fault> {
    let range = match unit {
        CloudUnit::Fraction => "0 to 1",
        CloudUnit::Percent => "0 to 100 %",
        CloudUnit::Okta => "0 to 8 oktas",
        CloudUnit::Tenths => "0 to 10 tenths",
    };
    let hint = if unit != CloudUnit::Percent && (1.0..=102.0).contains(&value) {
        "if it is in percent, give `cloud_unit=percent` (for eighths, `cloud_unit=okta`; for tenths, `cloud_unit=tenths`)"
    } else {
        "correct the value, or leave it blank if it is missing"
    };
    Fault::new(format!("cloud cover {} is outside {range}", format_number(value)), hint)
}

/// A number for a message, without the hundreds of digits that an absurd one has.
pub fn format_number(value: f64) -> String {
    let plain = value.to_string();
    if plain.len() > 20 { format!("{value:.3e}") } else { plain }
}

/// An observed cloud cover. Each publisher's code for an obscured sky is known in every unit.
fn sky_report(value: f64, unit: OktaUnit) -> Result<SkyReport, Box<Fault>> {
    if [-1.0, 101.0, 112.0, 112.5, 113.0].contains(&value) {
        return Ok(SkyReport::Obscured);
    }
    let of_fraction = |fraction: f64| {
        (0.0..=1.0).contains(&fraction).then(|| SkyReport::Okta(Okta::from_cover(fraction as f32)))
    };
    let (report, expected) = match unit {
        OktaUnit::Okta => {
            let code = (value >= 0.0 && value.fract() == 0.0).then_some(value as u8);
            (
                code.and_then(SkyReport::from_code),
                "a whole okta from 0 to 8, or 9 for an obscured sky",
            )
        }
        OktaUnit::Percent => (of_fraction(value / 100.0), "a cover from 0 to 100 %"),
        OktaUnit::Fraction => (of_fraction(value), "a cover from 0 to 1"),
        OktaUnit::Tenths => (of_tenths(value), "a cover from 0 to 10 tenths"),
    };
    report.ok_or_else(|| {
        let hint = if value == 10.0 {
            "if it is in tenths, give `okta_unit=tenths`, and if in percent, `okta_unit=percent`"
        } else {
            "correct it, leave it blank, or give `okta_unit=percent`, `okta_unit=tenths` or `okta_unit=fraction`"
        };
        Fault::new(format!("{} is not {expected}", format_number(value)), hint)
    })
}

/// A trace of cloud is 1, and a trace of sky is 7.
fn of_tenths(value: f64) -> Option<SkyReport> {
    let whole = if value > 0.0 && value < 10.0 { value.round().clamp(1.0, 9.0) } else { value };
    SkyReport::from_code(
        *OKTA_OF_TENTHS.get(whole as usize).filter(|_| (0.0..=10.0).contains(&value))?,
    )
}
