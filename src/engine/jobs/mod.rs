//! Background work: training runs, reports, and the schedule that starts training by itself.

mod attempts;
mod inventory;
mod prune;
mod report;
pub(crate) mod review;
pub mod schedule;
mod skill_check;
#[cfg(test)]
mod tests;
mod training;
pub mod worker;

use oktacast_science::{
    domain::{StationId, Time},
    methods::Method,
    retraining::TrainingOrder,
    verification::ReportSpec,
};
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::store::{JobKind, NewJob, Source};

/// One step of a job. It is stored while the job waits, so a later release must still read it.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Work {
    /// The local models of a station, or without one the models of the whole source.
    Train {
        station: Option<StationId>,
        plan: Plan,
    },
    Report(ReportSpec),
}

/// What to train.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Plan {
    pub methods: Vec<Method>,
    /// Train all their models on the window that ends here.
    pub until: Option<Time>,
    /// Train these single models, as the schedule wants.
    #[serde(default)]
    pub orders: Vec<TrainingOrder>,
}

impl Plan {
    /// The methods, and those that they are made of.
    fn all_methods(&self) -> Vec<Method> {
        Method::all_with_parts(&self.methods)
    }

    fn is_source_wide(&self) -> bool {
        self.all_methods().contains(&Method::Pooled)
    }

    fn step(&self, station: Option<&StationId>) -> Work {
        Work::Train { station: station.cloned(), plan: self.clone() }
    }
}

/// A step for each station, then one for the shared models, which always learn from all stations.
pub fn training_job<'a>(
    source: &'a Source,
    plan: &Plan,
    stations: &[StationId],
    request: serde_json::Value,
) -> NewJob<'a> {
    let has_local = Method::to_train(&plan.methods, source.is_blend())
        .iter()
        .any(|method| method.local().is_some());
    let local = stations.iter().filter(|_| has_local).map(|station| plan.step(Some(station)));
    let mut steps: Vec<_> = local.collect();
    if plan.is_source_wide() || steps.is_empty() {
        steps.push(plan.step(None));
    }
    NewJob { source, kind: JobKind::Training, request, steps }
}

pub fn report_job(source: &Source, spec: ReportSpec) -> NewJob<'_> {
    NewJob { source, kind: JobKind::Report, request: json!(spec), steps: vec![Work::Report(spec)] }
}
