//! One model for all stations and leads: a committee of small networks with station embeddings.

mod adamw;
mod blend_encoder;
mod blend_observations;
mod block_layout;
mod blocks;
mod context;
mod encoder;
mod examples;
mod feature_groups;
mod inputs;
mod layout;
mod learner;
mod network;
mod ranks;
mod run_inputs;
mod stations;
mod sunlight_inputs;
mod truths;

use std::sync::OnceLock;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use self::layout::InputLayout;
use super::Mismatch;

pub(crate) use self::{
    blend_encoder::{BlendEncoder, InputSample},
    encoder::Encoder,
    examples::Examples,
    run_inputs::RunInputs,
    truths::Truths,
};
use self::{
    blocks::Blocks,
    examples::{Example, Standardizer},
    feature_groups::FeatureGroups,
    network::{Embedding, Embeddings, Network},
    stations::Stations,
};
pub use self::{
    context::{Context, RECENT_OBSERVATIONS},
    feature_groups::FeatureGroup,
};
use super::{TrainingRange, kernels::Level, temporal::TemporalModel};
use crate::domain::{
    ForecastSummary, OKTAS, OktaKind, Pmf, Position, ProbabilityFloor, Station, StationId,
};

const COMMITTEE: u64 = 6;

#[derive(Clone, Serialize, Deserialize)]
pub struct Pooled {
    encoder: Encoder,
    standardizer: Standardizer,
    stations: Stations,
    networks: Vec<Network>,
    /// Stored apart, since the first format had none.
    #[serde(skip)]
    pub temporal: Option<TemporalModel>,
    /// Likewise, from the third format on.
    #[serde(skip)]
    pub range: TrainingRange,
    /// Likewise, in the fifth format.
    #[serde(skip)]
    pub(crate) truths: Truths,
    /// Made from the standardizer on first use.
    #[serde(skip)]
    layout: OnceLock<InputLayout>,
}

/// A station as a [`Pooled`] model sees it, worked out once for all its forecasts.
pub struct StationEmbeddings {
    embeddings: Vec<Embeddings>,
    lacks: FeatureGroups,
}

impl StationEmbeddings {
    /// Whether the model learnt from this station's own history.
    pub fn is_known(&self) -> bool {
        !self.lacks.has(FeatureGroup::Station)
    }
}

/// A station's embedding in each network, fitted anew.
pub struct Refinement(usize, Vec<Embedding>);

impl Pooled {
    /// `samples` holds the examples of each station that has some, in id order. `None` once it `is_abandoned`.
    pub fn fit(
        encoder: Encoder,
        samples: Vec<(Station, Examples)>,
        is_abandoned: &(dyn Fn() -> bool + Sync),
    ) -> Option<Self> {
        let located: Vec<_> =
            samples.iter().map(|(station, _)| (station.id.clone(), station.position())).collect();
        let stations = Stations::new(located);
        let standardizer =
            Standardizer::new(&encoder, samples.iter().map(|(_, examples)| examples));
        let samples: Vec<Blocks> = samples
            .into_par_iter()
            .map(|(_, examples)| Blocks::new(&standardizer, examples))
            .collect();
        let neighbours: Vec<_> =
            (0..samples.len()).into_par_iter().map(|s| stations.neighbours_of_known(s)).collect();
        let fit = |seed| Network::fit(&standardizer, &samples, &neighbours, seed, is_abandoned);
        let networks = (0..COMMITTEE).into_par_iter().map(fit).collect::<Option<_>>()?;
        Some(Self {
            encoder,
            standardizer,
            stations,
            networks,
            temporal: None,
            range: TrainingRange::default(),
            truths: Truths::default(),
            layout: OnceLock::new(),
        })
    }

    pub(crate) fn encoder(&self) -> &Encoder {
        &self.encoder
    }

    /// For decoding, since a blend's part is stored apart.
    pub(crate) fn set_blend(&mut self, blend: BlendEncoder) {
        self.encoder.blend = Some(blend);
    }

    /// For decoding, like [`Self::set_blend`].
    pub(crate) fn set_truths(&mut self, truths: Truths, reads_sunlight: bool) {
        (self.truths, self.encoder.reads_sunlight) = (truths, reads_sunlight);
    }

    /// Whether its classes mean at this station what they do for that `instrument`.
    pub(crate) fn suits(&self, station: &StationId, instrument: Option<OktaKind>) -> bool {
        let is_known = self.stations.index_of(station).is_some();
        self.truths.suit(station, is_known, instrument)
    }

    /// Fits one station's embeddings to more of its examples than the shared fit had room for.
    pub(crate) fn refine(&self, station: &StationId, examples: Examples) -> Option<Refinement> {
        let index = self.stations.index_of(station)?;
        let blocks = Blocks::new(&self.standardizer, examples);
        let neighbours = self.stations.neighbours_of_known(index);
        let refit = |network: &Network| {
            network.refit_embedding(&self.standardizer, &blocks, index, &neighbours)
        };
        Some(Refinement(index, self.networks.iter().map(refit).collect()))
    }

    pub(crate) fn adopt(&mut self, Refinement(station, embeddings): Refinement) {
        for (network, embedding) in self.networks.iter_mut().zip(embeddings) {
            network.embeddings[station] = embedding;
        }
    }

    pub(crate) fn station_embeddings(
        &self,
        station: &StationId,
        position: Option<Position>,
    ) -> StationEmbeddings {
        let index = self.stations.index_of(station);
        let neighbours = self.stations.neighbours(position, index);
        let embeddings =
            self.networks.iter().map(|network| network.embeddings_at(index, &neighbours)).collect();
        StationEmbeddings {
            embeddings,
            lacks: FeatureGroups::NONE.with(FeatureGroup::Station, index.is_none()),
        }
    }

    /// Why the model cannot calibrate this forecast, if it cannot.
    pub(crate) fn mismatch(&self, forecast: &ForecastSummary) -> Option<Mismatch> {
        self.encoder.mismatch(forecast)
    }

    pub(crate) fn predict(
        &self,
        context: &Context<'_>,
        station_embeddings: &StationEmbeddings,
        run_inputs: &mut RunInputs,
    ) -> Pmf {
        let mut values = Vec::with_capacity(self.standardizer.len());
        let lacks = self.encoder.encode(context, run_inputs, &mut |value, _| values.push(value));
        self.standardizer.apply(&mut values);
        self.predict_example(Example { values: &values, lacks }, station_embeddings)
    }

    fn predict_example(&self, example: Example<'_>, station_embeddings: &StationEmbeddings) -> Pmf {
        let lacks = example.lacks | station_embeddings.lacks | self.standardizer.never_seen();
        let layout = self.layout.get_or_init(|| InputLayout::new(&self.standardizer));
        let (mut sum, level) = ([0.0; OKTAS], Level::new());
        let mut inputs = layout.inputs(example.values, lacks);
        for (network, embeddings) in self.networks.iter().zip(&station_embeddings.embeddings) {
            InputLayout::set_embeddings(&mut inputs, embeddings, lacks);
            let pmf = Pmf::softmax(network.weights.logits(level, &inputs).map(f64::from));
            sum.iter_mut().zip(pmf.probabilities()).for_each(|(sum, p)| *sum += p);
        }
        Pmf::normalized(sum).floored(ProbabilityFloor::for_days(0))
    }

    pub(crate) fn reads_recent_observations(&self) -> bool {
        !self.standardizer.never_seen().has(FeatureGroup::RecentObservations)
    }

    /// The feature groups that the model reads, by name.
    pub(crate) fn feature_groups(&self) -> Vec<String> {
        self.named_feature_groups().into_iter().map(|(name, _)| name).collect()
    }

    fn named_feature_groups(&self) -> Vec<(String, FeatureGroups)> {
        let mut all = self.encoder.named_groups();
        all.retain(|&(_, group)| !self.standardizer.never_seen().overlaps(group));
        all
    }

    /// For each feature group, the rise in mean CRPS when its inputs come from another case.
    pub fn importance(&self, mut samples: Vec<(Station, Examples)>) -> Vec<(String, f64)> {
        samples.iter_mut().for_each(|(_, examples)| self.standardizer.apply_to(examples));
        let embeddings_by_station: Vec<_> =
            samples.iter().map(|(s, _)| self.station_embeddings(&s.id, s.position())).collect();
        let cases = samples.iter().zip(&embeddings_by_station).flat_map(
            |((_, examples), station_embeddings)| {
                (0..examples.len()).map(move |index| {
                    (examples.get(index), examples.okta(index), station_embeddings)
                })
            },
        );
        let cases: Vec<_> = cases.collect();
        let donors = examples::shuffled(cases.len());

        let mean_crps = |swapped: FeatureGroups| {
            let scores =
                cases.iter().zip(&donors).map(|(&(own, okta, station_embeddings), &donor)| {
                    let (other, _, other_embeddings) = cases[donor];
                    let values = self.standardizer.swap(own.values, other.values, swapped);
                    let lacks = own.lacks.without(swapped) | other.lacks.within(swapped);
                    let station_embeddings = if swapped.has(FeatureGroup::Station) {
                        other_embeddings
                    } else {
                        station_embeddings
                    };
                    self.predict_example(Example { values: &values, lacks }, station_embeddings)
                        .crps(okta)
                });
            scores.sum::<f64>() / cases.len().max(1) as f64
        };
        let intact = mean_crps(FeatureGroups::NONE);
        let rise = |(name, group)| (name, mean_crps(group) - intact);
        self.named_feature_groups().into_par_iter().map(rise).collect()
    }
}
