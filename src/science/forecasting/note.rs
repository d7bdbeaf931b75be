//! What a user should know about an answer. Programs go by a note's code, and people by its words.

use std::{fmt, sync::Arc};

use serde::{Serialize, Serializer};

use crate::{
    domain::{AnticorrelatedStations, Feature, OktaKinds, SourceId},
    methods::{Method, PrecipChange},
    training::{TrainingReason, Unavailable},
};

#[derive(Clone, Debug, PartialEq)]
pub enum Note {
    CannotAnswer(Method, Unavailable),
    FellBackTo(Method),
    OutOfDate(Method, TrainingReason),
    /// A local model of `auto`, and why it cannot answer.
    PartMissing(Method, Unavailable),
    UnknownStation,
    /// Their names.
    InputsMissing(Vec<String>),
    StandIn {
        absent: Feature,
        other: Feature,
    },
    OtherEnsembleSize {
        size: u16,
        usual: u16,
    },
    ReadsNoObservations(Method),
    /// The model has learnt no update by observations, since it is of release 0.1 or had none to learn from.
    NoUpdate {
        is_old: bool,
    },
    /// All hours of the day in UTC that the model lacks at this station.
    UnseenHour(Vec<u32>),
    InputOutOfRange {
        name: Arc<str>,
        range: [f32; 2],
    },
    PrecipChanged(PrecipChange),
    InverseObservations,
    /// The station that a followed place is calibrated on, in words.
    Observer(String),
    /// The kinds of observation that the answer rests on, METAR among them.
    Metar(OktaKinds),
    Simulated,
    /// The warning about an unknown id that resembles a stored one.
    SimilarStation(String),
    ModelsUnavailable,
    ObservationsUnavailable,
    StaleRun {
        days: i64,
    },
    FutureRun,
    BlendInputMissing(SourceId),
    BlendInputUnused(SourceId),
    IndependentHours,
    FewMembers,
    NoClearSky,
    NoSensorScale,
}

impl Note {
    /// These are released, so none ever changes.
    pub fn code(&self) -> &'static str {
        match self {
            Self::CannotAnswer(..) => "method_unavailable",
            Self::FellBackTo(_) => "fallback",
            Self::OutOfDate(..) => "model_out_of_date",
            Self::PartMissing(..) => "auto_part_unavailable",
            Self::UnknownStation => "unseen_station",
            Self::InputsMissing(_) | Self::StandIn { .. } => "input_missing",
            Self::OtherEnsembleSize { .. } => "ensemble_size_differs",
            Self::ReadsNoObservations(_) | Self::NoUpdate { .. } => "observations_not_used",
            Self::UnseenHour(_) => "unseen_hour",
            Self::InputOutOfRange { .. } | Self::PrecipChanged(_) => "input_out_of_range",
            Self::InverseObservations => "inverted_observations",
            Self::Observer(_) => "nearby_observer",
            Self::Metar(_) => "metar",
            Self::Simulated => "simulated",
            Self::SimilarStation(_) => "similar_station_id",
            Self::ModelsUnavailable | Self::ObservationsUnavailable => "database_unavailable",
            Self::StaleRun { .. } => "stale_run",
            Self::FutureRun => "future_run",
            Self::BlendInputMissing(_) => "blend_input_missing",
            Self::BlendInputUnused(_) => "blend_input_unused",
            Self::IndependentHours | Self::FewMembers => "independent_leads",
            Self::NoClearSky | Self::NoSensorScale => "instrument_not_ready",
        }
    }

    /// Whether it says that the case is unlike those that the model saw, so that the answer is not calibrated.
    pub fn voids_calibration(&self) -> bool {
        matches!(self, Self::UnseenHour(_) | Self::InputOutOfRange { .. } | Self::PrecipChanged(_))
    }

    /// Each of them once, in the order of their words.
    pub fn distinct<'a>(notes: impl IntoIterator<Item = &'a Self>) -> Vec<Self> {
        let mut distinct = Vec::new();
        for note in notes {
            distinct.extend((!distinct.contains(note)).then(|| note.clone()));
        }
        distinct.sort_by_cached_key(Self::to_string);
        distinct
    }

    pub fn codes(notes: &[Self]) -> Vec<&'static str> {
        notes.iter().map(Self::code).collect()
    }
}

impl Serialize for Note {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl fmt::Display for Note {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::CannotAnswer(method, why) => write!(f, "{method} cannot answer: {why}"),
            Self::FellBackTo(Method::Raw) => write!(f, "fell back to raw, which is not calibrated"),
            Self::FellBackTo(method) => write!(f, "fell back to {method}"),
            Self::OutOfDate(method, why) => write!(f, "the {method} model is out of date: {why}"),
            Self::PartMissing(part, why) => write!(f, "auto used the pooled model in place of its {part} model, since {part} cannot answer: {why}"),
            Self::UnknownStation => {
                write!(f, "the model was not trained on this station, so the answer rests on what it learnt at the others")
            }
            Self::InputsMissing(names) => {
                write!(f, "the forecast has no {}, so the model answered without it", names.join(" or "))
            }
            Self::StandIn { absent, other } => {
                write!(f, "the forecast has no {}, so {} was used in its place", absent.name(), other.name())
            }
            Self::OtherEnsembleSize { size, usual } => {
                write!(f, "the model was trained on {usual} members and this forecast has {size}")
            }
            Self::ReadsNoObservations(method) => {
                write!(f, "{method} reads no observations, so `as_of` has no effect")
            }
            Self::NoUpdate { is_old: true } => f.write_str(
                "the model is of an earlier release, and reads no observation after the run's start; train it again",
            ),
            Self::NoUpdate { is_old: false } => {
                f.write_str("the model has learnt from no observation after a run's start, and reads none")
            }
            Self::UnseenHour(hours) => write!(
                f,
                "the answer is not calibrated at {} UTC, since the training data have hardly any observation within 2 h of that time of day",
                hour_ranges(hours)
            ),
            Self::InputOutOfRange { name, range: [low, high] } => write!(
                f,
                "the answer is not calibrated, since {name} lies far outside the {low} to {high} that training saw, at this lead or one near it; check its unit"
            ),
            Self::PrecipChanged(change) => {
                f.write_str("the answer is not calibrated, since ")?;
                match change {
                    PrecipChange::Period { hours, usual } => write!(
                        f,
                        "precip is summed over {hours} h, and in training over {usual} h; give `precip_hours={usual}`"
                    ),
                    PrecipChange::Amounts { ratio } => write!(
                        f,
                        "precip is {ratio:.2} times what training saw when it was wet; check its period and its unit"
                    ),
                    PrecipChange::WetterRun => f.write_str(
                        "the run has over twice the precip of the wettest in training; check its period and its unit",
                    ),
                }
            }
            Self::InverseObservations => write!(
                f,
                "the observations that the model learnt from run against the forecasts at this station; {}",
                AnticorrelatedStations::ADVICE
            ),
            Self::Observer(observer) => write!(f, "it is calibrated on the observations of {observer}"),
            Self::Metar(kinds) => f.write_str(&kinds.caveat("this forecast").unwrap_or_default()),
            Self::SimilarStation(words) => f.write_str(words),
            Self::Simulated => f.write_str("this source holds simulated data"),
            Self::ModelsUnavailable => {
                f.write_str("the database cannot be reached, and this station's models were not in memory")
            }
            Self::ObservationsUnavailable => {
                f.write_str("the database cannot be reached, so recent observations were not used")
            }
            Self::StaleRun { days } => write!(f, "the station's newest run is {days} days old"),
            Self::FutureRun => f.write_str("this run has not begun, and the station has no other"),
            Self::BlendInputMissing(source) => write!(
                f,
                "the input `{source}` has no run that reaches the coming hours, so the blend goes on without it"
            ),
            Self::BlendInputUnused(source) => write!(
                f,
                "the model does not use the input `{source}`, since its training data had too little of that input, or showed no skill of it"
            ),
            Self::IndependentHours => f.write_str(
                "the model has not learnt how one hour's cloud depends on the hour before, so the chance of a clear spell may be too low",
            ),
            Self::NoClearSky => f.write_str(
                "the station has too few days of sunlight to learn its clear-sky value, so there is no answer in the meter's unit",
            ),
            Self::NoSensorScale => {
                f.write_str("the station's sensor gives no oktas until its `clear_at` and `overcast_at` are set")
            }
            Self::FewMembers => f.write_str(
                "so few members say little about how the leads depend on each other, so `p_all` is likely too low",
            ),
        }
    }
}

/// Rising hours of the day, such as `00 to 05, 23`.
fn hour_ranges(hours: &[u32]) -> String {
    let ranges = hours.chunk_by(|a, b| a + 1 == *b).map(|range| match range {
        [first, _, .., last] => format!("{first:02} to {last:02}"),
        few => Vec::from_iter(few.iter().map(|hour| format!("{hour:02}"))).join(", "),
    });
    Vec::from_iter(ranges).join(", ")
}
