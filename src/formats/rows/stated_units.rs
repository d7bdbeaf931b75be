//! Units of cloud cover that a table states, in its header or in a row below it.

use super::{Columns, role::Role};
use crate::{ReadOptions, Reading, excerpt, options::CloudUnit};

impl Columns {
    pub(super) fn take_units_of_headers(&mut self, options: &ReadOptions, reading: &mut Reading) {
        let stated = Vec::from_iter(self.headers.iter().map(|header| unit_in(header)));
        self.take_units(stated.into_iter(), options, reading);
    }

    /// Takes the unit that the file states for each column of cloud, where the user has given none.
    pub fn take_units(
        &mut self,
        stated: impl Iterator<Item = Option<CloudUnit>>,
        options: &ReadOptions,
        reading: &mut Reading,
    ) {
        for ((role, header), unit) in self.roles.iter().zip(&self.headers).zip(stated) {
            let is_forecast = role.is_cloud_forecast() || *role == Role::Cover;
            let option = match unit {
                Some(unit) if *role == Role::Okta && options.okta_unit.is_none() => {
                    (self.okta_unit.replace(unit.into()) != Some(unit.into()))
                        .then_some("okta_unit")
                }
                Some(unit) if is_forecast && options.cloud_unit.is_none() => {
                    (std::mem::replace(&mut self.cloud_unit, unit) != unit).then_some("cloud_unit")
                }
                _ => None,
            };
            if let Some((option, unit)) = option.zip(unit) {
                let (header, unit) = (excerpt(header.trim()), unit.name());
                reading.warn_capped(format!(
                    "the file states the unit of `{header}`, so it was read as with `{option}={unit}`"
                ));
            }
        }
    }
}

/// The unit at the end of a header such as `TotCld (tenths)`.
fn unit_in(header: &str) -> Option<CloudUnit> {
    let (_, unit) = header.trim().strip_suffix([')', ']'])?.rsplit_once(['(', '['])?;
    CloudUnit::stated(unit).filter(|unit| *unit == CloudUnit::Tenths)
}
