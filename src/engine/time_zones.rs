//! The time zone of a station.

use std::sync::LazyLock;

use chrono::{Offset, TimeDelta};
use chrono_tz::Tz;
use oktacast_science::{
    domain::{Position, Time},
    forecasting::Place,
};
use tzf_rs::EmbeddedFinder;

use crate::store::StationEntry;

/// It reads the boundaries where they lie in the program, and so takes hardly any memory.
static BOUNDARIES: LazyLock<EmbeddedFinder> = LazyLock::new(EmbeddedFinder::new);

/// The one that is `set`, or else that of the position.
pub fn of(set: Option<&str>, position: Option<Position>) -> Option<Tz> {
    let at = |place: Position| BOUNDARIES.get_tz_name(place.longitude, place.latitude);
    set.or_else(|| position.map(at))?.parse().ok()
}

impl StationEntry {
    /// UTC if it has none.
    pub fn zone(&self) -> Tz {
        of(self.time_zone.as_deref(), self.station.position()).unwrap_or(Tz::UTC)
    }

    pub(crate) fn place(&self, now: Time) -> Option<Place> {
        let offset = now.with_timezone(&self.zone()).offset().fix().local_minus_utc();
        Some(Place {
            position: self.station.position()?,
            utc_offset: TimeDelta::seconds(offset.into()),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_place_has_a_zone_whose_rules_are_known() {
        let unknown =
            BOUNDARIES.timezonenames().into_iter().filter(|name| name.parse::<Tz>().is_err());
        assert_eq!(Vec::from_iter(unknown), [""; 0]);
        let at =
            |latitude, longitude| of(None, Some(Position { latitude, longitude })).map(Tz::name);
        assert_eq!(at(-30.17, -70.8), Some("America/Santiago"));
        assert_eq!(at(0.0, -30.0), Some("Etc/GMT+2"));
        assert_eq!(of(Some("Asia/Tokyo"), None), Some(Tz::Asia__Tokyo));
    }
}
