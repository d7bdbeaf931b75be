//! When the pairs that came after a model's window are worth a new model within the year.

use chrono::TimeDelta;

use crate::training::{PairGroup, PairSummary, Tally, TrainingReason, novelty_needed};

/// A history under this span has not seen every season, and gains fast from more.
const SHORT: TimeDelta = TimeDelta::days(350);
/// A short history is renewed when it has grown by this part, and any other when it has doubled.
const SHORT_GROWTH: u64 = 5;
/// Something new must be in this part of the pairs gained, so that oddities cause no training.
const NOTICEABLE: u64 = 50;

/// The pairs that must be gained before a model that `had` these is renewed.
pub fn pairs_to_outgrow(had: PairSummary) -> u64 {
    if had.last - had.first < SHORT { had.pairs.div_ceil(SHORT_GROWTH) } else { had.pairs + 1 }
}

/// Why a model that `had` some pairs should learn from those `gained` since, if it should.
pub fn outgrown(had: &Tally, gained: &Tally, needed: u64) -> Option<TrainingReason> {
    let is_outgrown = |subset: &PairGroup| {
        let enough = match (subset, had.alike(subset)) {
            (_, None) => 1,
            // A station is a small part of a shared model, and new ones come all the time.
            (PairGroup::Station(_), Some(had)) => had.pairs + 1,
            (_, Some(had)) => pairs_to_outgrow(had),
        };
        gained.alike(subset).is_some_and(|gained| gained.pairs >= enough)
    };
    let novel_pairs = |reason| -> u64 {
        let of_reason = gained.iter().filter(|(subset, _)| reason_of(subset) == Some(reason));
        of_reason.filter(|(subset, _)| is_outgrown(subset)).map(|(_, count)| count.pairs).sum()
    };
    let is_novel = |&reason: &TrainingReason| {
        let least =
            if reason == TrainingReason::Stations { needed } else { novelty_needed(needed) };
        novel_pairs(reason) >= least.max(gained.pairs() / NOTICEABLE)
    };
    let kinds = [
        TrainingReason::Members,
        TrainingReason::Leads,
        TrainingReason::RunHours,
        TrainingReason::Inputs,
        TrainingReason::Stations,
    ];
    is_outgrown(&PairGroup::All)
        .then_some(TrainingReason::Growth)
        .or_else(|| kinds.into_iter().find(is_novel))
}

fn reason_of(subset: &PairGroup) -> Option<TrainingReason> {
    match subset {
        PairGroup::Members(_) => Some(TrainingReason::Members),
        PairGroup::Lead(_) => Some(TrainingReason::Leads),
        PairGroup::RunHour(_) => Some(TrainingReason::RunHours),
        PairGroup::Input(_) => Some(TrainingReason::Inputs),
        PairGroup::Station(_) => Some(TrainingReason::Stations),
        PairGroup::All | PairGroup::Located => None,
    }
}
