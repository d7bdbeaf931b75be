//! When the pairs that came after a model's window are worth a new model within the year.

use chrono::TimeDelta;

use crate::training::{Count, Facet, Reason, Tally, novelty_needed};

/// A history under this span has not seen every season, and gains fast from more.
const SHORT: TimeDelta = TimeDelta::days(350);
/// A short history is renewed when it has grown by this part, and any other when it has doubled.
const SHORT_GROWTH: u64 = 5;
/// Something new must be in this part of the pairs gained, so that oddities cause no training.
const NOTICEABLE: u64 = 50;

/// The pairs that must be gained before a model that `had` these is renewed.
pub fn pairs_to_outgrow(had: Count) -> u64 {
    if had.last - had.first < SHORT { had.pairs.div_ceil(SHORT_GROWTH) } else { had.pairs + 1 }
}

/// Why a model that `had` some pairs should learn from those `gained` since, if it should.
pub fn outgrown(had: &Tally, gained: &Tally, needed: u64) -> Option<Reason> {
    let is_outgrown = |facet: &Facet| {
        let enough = match (facet, had.alike(facet)) {
            (_, None) => 1,
            // A station is a small part of a shared model, and new ones come all the time.
            (Facet::Station(_), Some(had)) => had.pairs + 1,
            (_, Some(had)) => pairs_to_outgrow(had),
        };
        gained.alike(facet).is_some_and(|gained| gained.pairs >= enough)
    };
    let novel_pairs = |reason| -> u64 {
        let of_reason = gained.iter().filter(|(facet, _)| reason_of(facet) == Some(reason));
        of_reason.filter(|(facet, _)| is_outgrown(facet)).map(|(_, count)| count.pairs).sum()
    };
    let is_novel = |&reason: &Reason| {
        let least = if reason == Reason::Stations { needed } else { novelty_needed(needed) };
        novel_pairs(reason) >= least.max(gained.pairs() / NOTICEABLE)
    };
    let kinds =
        [Reason::Members, Reason::Leads, Reason::RunHours, Reason::Inputs, Reason::Stations];
    is_outgrown(&Facet::All).then_some(Reason::Growth).or_else(|| kinds.into_iter().find(is_novel))
}

fn reason_of(facet: &Facet) -> Option<Reason> {
    match facet {
        Facet::Members(_) => Some(Reason::Members),
        Facet::Lead(_) => Some(Reason::Leads),
        Facet::RunHour(_) => Some(Reason::RunHours),
        Facet::Input(_) => Some(Reason::Inputs),
        Facet::Station(_) => Some(Reason::Stations),
        Facet::All | Facet::Located => None,
    }
}
