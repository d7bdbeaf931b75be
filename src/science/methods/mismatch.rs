use crate::domain::LeadTime;

/// How a forecast differs from those that a model can answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, thiserror::Error)]
pub enum Mismatch {
    #[error("its model was trained on {trained} members and this forecast has {given}")]
    EnsembleSize { trained: u16, given: u16 },
    #[error("its model knows leads up to {longest} only")]
    Lead { longest: LeadTime },
    #[error("the forecast has no precipitation")]
    NoPrecip,
    #[error("its model was trained before the source became a blend, or stopped being one")]
    KindOfSource,
    #[error("its model has learnt none of the inputs that reach this time")]
    NoKnownInput,
    #[error("its model was trained on another kind of observation than this station's truth")]
    Truth,
}
