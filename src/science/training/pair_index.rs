//! Running totals over a station's pairs, which give the tally of any window by a few binary searches.

use chrono::DateTime;

use super::{
    Inventory, PairGroup, PairSummary, Slot, Tally, TrainingSettings, inventory::Kind,
    local::layout_to_learn, record::scrambled,
};
use crate::{
    domain::{Feature, Season, Station, Time, Window, layouts_agree},
    methods::LocalMethod,
};

/// In time order, each pair's valid time in Unix seconds, and the sum of the fingerprints up to it.
#[derive(Default)]
struct Totals(Vec<(i64, u64)>);

fn time_at(seconds: i64) -> Time {
    DateTime::from_timestamp_secs(seconds).unwrap_or_default()
}

impl Totals {
    /// The pairs in `window`, and the sum before them.
    fn within(&self, window: Window) -> (&[(i64, u64)], u64) {
        let position = |time: Time| self.0.partition_point(|&(own, _)| own < time.timestamp());
        let first = position(window.start);
        let before = self.0[..first].last().map_or(0, |&(_, sum)| sum);
        (self.0.get(first..position(window.end)).unwrap_or_default(), before)
    }

    fn count(&self, window: Window) -> Option<PairSummary> {
        let (pairs, before) = self.within(window);
        let (&(first, _), &(last, sum)) = pairs.first().zip(pairs.last())?;
        let (first, last, revision) = (time_at(first), time_at(last), sum.wrapping_sub(before));
        Some(PairSummary { pairs: pairs.len() as u64, first, last, revision })
    }
}

/// The pairs of one kind of forecast.
struct Series {
    kind: Kind,
    by_season: [Totals; 2],
}

impl Series {
    fn new(kind: &Kind, pairs: impl Iterator<Item = (i64, u64)>) -> Self {
        let (mut by_season, mut sums) = (<[Totals; 2]>::default(), [0u64; 2]);
        let (mut season, mut next_start) = (0, i64::MIN);
        for (time, fingerprint) in pairs {
            if time >= next_start {
                season = Season::of(time_at(time)) as usize;
                next_start = Season::next_start(time_at(time)).timestamp();
            }
            sums[season] = sums[season].wrapping_add(fingerprint);
            by_season[season].0.push((time, sums[season]));
        }
        Self { kind: kind.clone(), by_season }
    }

    fn totals(&self, season: Option<Season>) -> &[Totals] {
        season.map_or(&self.by_season, |season| {
            std::slice::from_ref(&self.by_season[season as usize])
        })
    }

    fn count(&self, window: Window, season: Option<Season>) -> Option<PairSummary> {
        self.totals(season)
            .iter()
            .filter_map(|totals| totals.count(window))
            .reduce(PairSummary::joined)
    }
}

/// The pairs that count under some training settings.
pub struct PairIndex(Vec<Series>);

impl PairIndex {
    pub fn new(inventory: &Inventory, settings: &TrainingSettings) -> Self {
        Self(inventory.pairs(settings).map(|(kind, pairs)| Series::new(kind, pairs)).collect())
    }

    pub fn pairs(&self, window: Window) -> u64 {
        self.0.iter().filter_map(|series| series.count(window, None)).map(|count| count.pairs).sum()
    }

    /// What this station gives a shared model of `window`.
    pub fn shared(&self, station: &Station, window: Window) -> Tally {
        let mut tally = Tally::default();
        for series @ Series { kind, .. } in &self.0 {
            let Some(count) = series.count(window, None) else { continue };
            let predictors =
                kind.predictors.iter().map(|x| PairGroup::Input(format!("x_{x}").into()));
            kind.subsets(|_| true).chain(predictors).for_each(|subset| tally.add(subset, count));
        }
        if let Some(all) = tally.get(&PairGroup::All) {
            tally.add(PairGroup::Station(station.id.clone()), all);
            if let Some(at) = station.position() {
                let revision = scrambled(scrambled(at.latitude.to_bits()) ^ at.longitude.to_bits());
                tally.add(PairGroup::Located, PairSummary { revision, ..all });
            }
        }
        tally
    }

    /// Of the pairs that a local model of `window` learns from, those valid from `since` on.
    pub fn local(
        &self,
        (method, slot): (LocalMethod, Slot),
        (window, since): (Window, Time),
        settings: &TrainingSettings,
    ) -> Tally {
        let is_usable = |Series { kind, .. }: &&Series| {
            kind.slot() == Slot { season: None, ..slot }
                && (!method.precip || kind.features().any(|feature| feature == Feature::Precip))
        };
        let usable = Vec::from_iter(self.0.iter().filter(is_usable));
        let layout = layout_among(&usable, (window, slot.season), settings.pairs_needed(method));
        let (mut tally, features) = (Tally::default(), method.features());
        for series @ Series { kind, .. } in usable {
            if let Some(count) =
                series.count(Window { start: window.start.max(since), ..window }, slot.season)
                && (!method.family().uses_forecast || layouts_agree(kind.ensemble_size, layout))
            {
                kind.subsets(|feature| features.contains(feature))
                    .for_each(|subset| tally.add(subset, count));
            }
        }
        tally
    }
}

/// An ensemble size that agrees with the same of these series as the one that a local model learns.
fn layout_among(
    series: &[&Series],
    (window, season): (Window, Option<Season>),
    needed: usize,
) -> u16 {
    let sizes = series.iter().map(|own| own.kind.ensemble_size);
    let (smallest, largest) = sizes.clone().min().zip(sizes.max()).unwrap_or_default();
    if layouts_agree(smallest, largest) {
        return largest;
    }
    let mut sizes = Vec::new();
    for own in series {
        let pairs = own.totals(season).iter().flat_map(|totals| totals.within(window).0);
        sizes.extend(pairs.map(|&(time, _)| (time, own.kind.ensemble_size)));
    }
    sizes.sort();
    layout_to_learn(&Vec::from_iter(sizes.into_iter().map(|(_, size)| size)), needed)
}

#[cfg(test)]
mod tests {
    use chrono::TimeDelta;
    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::{domain::new_year, testing::Simulated};

    #[test]
    fn any_window_and_season_has_the_count_of_its_own_pairs() {
        let history = Simulated::new(1, 2010..2013, &[12, 24]).first_history();
        let (inventory, settings) =
            (Inventory::of(&history, Window::all_time()), TrainingSettings::default());
        let mut generator = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1);
        for (kind, pairs) in inventory.pairs(&settings) {
            let pairs =
                Vec::from_iter(pairs.map(|(time, fingerprint)| (time_at(time), fingerprint)));
            let series =
                Series::new(kind, pairs.iter().map(|&(time, own)| (time.timestamp(), own)));
            for season in [None, Some(Season::BOTH[0]), Some(Season::BOTH[1])].repeat(100) {
                let [start, end] = [(); 2].map(|()| {
                    new_year(2010) + TimeDelta::hours(12 * generator.random_range(-50..2300))
                });
                let window = Window { start, end };
                let own = pairs.iter().filter(|(time, _)| {
                    window.contains(*time) && season.is_none_or(|own| own == Season::of(*time))
                });
                let each = own.map(|&(time, revision)| PairSummary {
                    pairs: 1,
                    first: time,
                    last: time,
                    revision,
                });
                assert_eq!(series.count(window, season), each.reduce(PairSummary::joined));
            }
        }
    }
}
