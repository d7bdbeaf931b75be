//! Scoring methods against observations, and saying how sure the scores are.

mod backtest;
mod cases;
mod contingency;
mod daily;
mod drift;
mod events;
mod live;
mod other_sources;
mod pit;
mod report;
mod scored_method;
mod skill_check;
mod spec;
mod spells;
mod station_tally;
mod statistics;
mod sunlight;
mod tally;
mod training_dates;

pub use backtest::Backtest;
pub use cases::{ProgressFn, StationCases};
pub use contingency::{Contingency, Sky};
pub use drift::Drift;
pub use events::{EventScores, ReliabilityPoint};
pub use live::{IssuedArchive, IssuedPrediction, live_record};
pub use other_sources::{OtherSource, OtherSources};
pub use report::{LeftOut, MeanScores, MethodComparison, Report, Score};
pub use scored_method::ScoredMethod;
pub use skill_check::SkillCheck;
pub use spec::{ReportKind, ReportSpec};
pub use spells::{LeadDependence, SpellScores};
pub use sunlight::SunlightScores;
