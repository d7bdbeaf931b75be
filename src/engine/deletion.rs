//! Which rows a delete is to take, and what to tell of it. The API and the command line share both.

use oktacast_formats::Fault;
use oktacast_science::domain::{StationId, Time, Window};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use crate::{
    api::schema,
    store::{self, DeletedRows, Deletion, DeletionCaveat, Deletions},
    time_range::{self, given_time},
};

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Selection {
    /// All stations if not given.
    #[param(value_type = Option<schema::StationId>)]
    pub station: Option<StationId>,
    /// From this time on: the start of a forecast's run, or the time of an observation.
    #[serde(default, deserialize_with = "given_time")]
    #[param(value_type = Option<String>, format = DateTime)]
    pub from: Option<Time>,
    /// Up to this time, and without it.
    #[serde(default, deserialize_with = "given_time")]
    #[param(value_type = Option<String>, format = DateTime)]
    pub until: Option<Time>,
    /// Needed where no station and no time is given, to say that everything is meant.
    #[serde(default)]
    pub all: bool,
}

impl Selection {
    /// A dry run may count everything without being told to.
    pub fn window(&self, dry_run: bool) -> Result<Window, Box<Fault>> {
        let window = time_range::between(self.from, self.until)?;
        if window == Window::all_time() && self.station.is_none() && !self.all && !dry_run {
            let hint = "give `station`, `from` or `until`, or `all=true` (--all) if that is meant";
            Err(Fault::new("this would delete all of them", hint).in_field("all"))
        } else {
            Ok(window)
        }
    }
}

/// What was deleted, or in a dry run what would be.
#[derive(Debug, Default, Serialize, ToSchema)]
pub struct Deleted {
    pub dry_run: bool,
    pub forecasts: i64,
    pub observations: i64,
    pub issued_predictions: i64,
    pub models: i64,
    pub jobs: i64,
    pub reports: i64,
    pub stations: i64,
    pub sources: i64,
    pub warnings: Vec<String>,
}

impl Deleted {
    pub fn counts(&self) -> [(&'static str, i64); 8] {
        [
            ("forecasts", self.forecasts),
            ("observations", self.observations),
            ("issued predictions", self.issued_predictions),
            ("models", self.models),
            ("jobs", self.jobs),
            ("reports", self.reports),
            ("stations", self.stations),
            ("sources", self.sources),
        ]
    }
}

pub async fn delete(
    deletions: &Deletions,
    deletion: Deletion,
    dry_run: bool,
) -> store::Result<Deleted> {
    let DeletedRows {
        forecasts,
        observations,
        issued_predictions,
        models,
        jobs,
        reports,
        stations,
        sources,
        caveat,
    } = deletions.delete(deletion, dry_run).await?;
    let warning = caveat.map(|caveat| match caveat {
        DeletionCaveat::NoForecastsAtStation => "that source has no forecasts at that station; leave out `source` to delete its observations all the same".into(),
        DeletionCaveat::SeveralSources(ids) => format!("observations serve every source, so this concerns `{}`", ids.join("`, `")),
        DeletionCaveat::DefaultSourceStays => "the source `default` stays, empty and with the default settings".into(),
    });
    let warnings = Vec::from_iter(warning);
    let mut deleted = Deleted {
        dry_run,
        forecasts,
        observations,
        issued_predictions,
        models,
        jobs,
        reports,
        stations,
        sources,
        warnings,
    };
    if deleted.warnings.is_empty() && deleted.counts().iter().all(|&(_, count)| count == 0) {
        let warning =
            "nothing matches; forecasts are chosen by `init_time`, and `until` is exclusive";
        deleted.warnings.push(warning.into());
    }
    Ok(deleted)
}
