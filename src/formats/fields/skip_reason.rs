//! Why a field or a variable of a gridded file is not read.

use std::fmt;

/// Its text follows the name of what is skipped, as in "`tcc` as probabilities".
#[derive(Clone, Debug, PartialEq)]
pub enum SkipReason {
    /// It is neither cloud nor precipitation.
    OtherParameter,
    /// It is on the level that the file gives this name.
    OtherLevel(String),
    EnsembleStatistic,
    Probability,
    UnsupportedPeriod,
    UnstatedPeriod,
    ReversedPeriod,
    MeanTooLong,
    BeforeRun,
    LeadTooLong,
    FractionalHour,
    InconsistentCoordinates,
    /// It is the observed half of pairs in an upload of forecasts, or the reverse.
    OtherSubject,
    /// The variable of this name holds the same quantity, and is read instead.
    Superseded(String),
    /// Reading it failed for this cause.
    Invalid(String),
    InSubgroup,
}

impl fmt::Display for SkipReason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::OtherParameter => "of other kinds",
            Self::OtherLevel(level) => return write!(f, "on level {level}"),
            Self::EnsembleStatistic => "as a statistic of the ensemble",
            Self::Probability => "as probabilities",
            Self::UnsupportedPeriod => "with an unsupported statistic or time unit",
            Self::UnstatedPeriod => "of precipitation whose period the file does not state",
            Self::ReversedPeriod => "with a period that ends before it starts",
            Self::MeanTooLong => "of cloud as a mean over more than 6 h",
            Self::BeforeRun => "from before the run's start",
            Self::LeadTooLong => "with a lead beyond 100 days",
            Self::FractionalHour => "at a step that is not a whole hour",
            Self::InconsistentCoordinates => "whose times or member are missing or do not agree",
            Self::OtherSubject => "that this kind of upload does not take",
            Self::Superseded(name) => {
                return write!(f, "in favour of `{name}` (choose with `columns`)");
            }
            Self::Invalid(cause) => return write!(f, "that cannot be used ({cause})"),
            Self::InSubgroup => "outside the file's root group",
        })
    }
}
