//! What answers now. It asks the predictor itself, so it cannot differ from what clients get.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use oktacast_science::{
    domain::{StationId, Time},
    forecasting::Note,
    methods::Method,
};

use crate::{
    serving::{Batch, BatchForecaster, ServingCache},
    store::{Source, StationEntry},
    wording::{counted, listed},
};

const MAX_STATIONS: usize = 40;
const MAX_NOTES: usize = 4;

#[derive(Default)]
struct Share {
    cases: usize,
    stations: BTreeSet<StationId>,
    lead_hours: BTreeSet<u16>,
    /// Whether each leaves the answer calibrated, and its words, with the number of answers that have it.
    notes: BTreeMap<(bool, String), usize>,
}

pub struct Answers {
    asked: Method,
    /// The largest share first.
    shares: Vec<(Method, Share)>,
    /// The stations that were tried, and those that have forecasts.
    stations: (usize, usize),
    is_calibrated: bool,
    /// Those whose models learnt from observations that run against the forecasts.
    pub inverse_stations: BTreeSet<StationId>,
}

/// Answers the latest run of some of `stations`, moved on by whole days so that it starts today.
pub async fn probe(
    serving: &ServingCache,
    source: &Source,
    stations: &[StationEntry],
    now: Time,
) -> anyhow::Result<Answers> {
    let with_runs: Vec<_> = stations.iter().filter(|entry| entry.span.is_some()).collect();
    let sampled = with_runs.iter().step_by(with_runs.len().div_ceil(MAX_STATIONS).max(1));
    let sampled = Vec::from_iter(sampled.map(|entry| (entry.key, &entry.station.id)));
    let batch = Batch::latest(&serving.store.forecasts, source, &sampled, now).await?.moved_to(now);
    let (batch, asked) = (Arc::new(batch), source.settings.default_method);
    let answers = BatchForecaster { serving, source, method: asked, strict: false, as_of: None }
        .predictions(&batch, None)
        .await?;

    let mut shares: Vec<(Method, Share)> = Method::all().map(|m| (m, Share::default())).collect();
    let (mut is_calibrated, mut inverse_stations) = (!answers.is_empty(), BTreeSet::new());
    for (case, answer) in batch.cases.iter().zip(answers) {
        let Ok(answer) = answer else { continue };
        is_calibrated &= answer.calibrated;
        if answer.notes.contains(&Note::InverseObservations) {
            inverse_stations.insert(case.station.clone());
        }
        for (_, share) in shares.iter_mut().filter(|(method, _)| *method == answer.method) {
            share.cases += 1;
            share.stations.insert(case.station.clone());
            share.lead_hours.insert(case.summary.lead.hours());
            let causes = answer.notes.iter().filter(|note| !matches!(note, Note::FellBackTo(_)));
            causes.for_each(|note| {
                *share.notes.entry((!note.voids_calibration(), note.to_string())).or_default() += 1
            });
        }
    }
    shares.retain(|(_, share)| share.cases > 0);
    shares.sort_by_key(|(_, share)| std::cmp::Reverse(share.cases));
    Ok(Answers {
        asked,
        shares,
        stations: (batch.stations.len(), with_runs.len()),
        is_calibrated,
        inverse_stations,
    })
}

impl Answers {
    pub fn commonest(&self) -> Option<Method> {
        self.shares.first().map(|(method, _)| *method)
    }

    pub fn is_calibrated(&self) -> bool {
        self.is_calibrated
    }

    pub fn describe(&self, with_stations: bool) -> Vec<String> {
        if self.shares.is_empty() {
            return vec!["There is no forecast to answer yet.".into()];
        }
        let sentence = |(method, share): &(Method, Share)| {
            let who = match *method {
                method if method == self.asked => format!("{method}, the default method,"),
                Method::Raw => "raw, which is not calibrated,".into(),
                method => format!("{method}, in place of {},", self.asked),
            };
            let leads = match self.shares.len() {
                1 => "every lead".into(),
                _ => format!("the leads of {} h", listed(&share.lead_hours)),
            };
            let (own, (tried, all)) = (share.stations.len(), self.stations);
            let at = match with_stations {
                true if tried < all => format!(" at {own} of {tried} stations sampled"),
                true if own < all => format!(" at {own} of {all} stations"),
                true => format!(" at {}", counted(all as u64, "station")),
                false => String::new(),
            };
            let mut notes = Vec::from_iter(&share.notes);
            notes.sort_by_key(|((is_harmless, _), count)| {
                (*is_harmless, std::cmp::Reverse(**count))
            });
            let notes: Vec<&str> =
                notes.iter().take(MAX_NOTES).map(|((_, words), _)| &words[..]).collect();
            let why =
                if notes.is_empty() { String::new() } else { format!(": {}", notes.join("; ")) };
            format!("{who} answers {leads}{at}{why}.")
        };
        self.shares.iter().map(sentence).collect()
    }
}
