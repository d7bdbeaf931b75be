//! Learning how a run's errors go on from hour to hour, from a sample of stations and runs.

use chrono::TimeDelta;

use super::{SharedTraining, blend, thinned};
use crate::{
    domain::{
        Forecast, ForecastSummary, LeadTime, Okta, Pmf, SkyReport, StationHistory, StationId, Time,
        Window,
    },
    methods::{
        pooled::{Context, FeatureGroup, Pooled, RunInputs},
        temporal::{
            Dependence, LagSums, ObservationUpdate, ScenarioSampler, TemporalModel, Trajectory,
            UpdateExample, Variogram,
        },
    },
};

const STATIONS: usize = 20;
/// The forecasts that are learnt from, and those that weigh the members' ranks.
const FORECASTS: usize = 16_000;
const HELD_OUT_FORECASTS: usize = 6000;
/// A blend's hourly leads tell less apiece, so it takes this many times as many.
const BLEND_FACTOR: usize = 4;
const UPDATE_EXAMPLES: usize = 24_000;
/// Each lead is shown the observations up to the last one before it, up to the one before that, and so on.
const WITHHELD: [usize; 8] = [0, 1, 2, 4, 7, 11, 19, 31];
const OLDEST: TimeDelta = TimeDelta::hours(48);
const MAX_WEIGHT: f64 = 5.0;
const DRAWS: usize = 100;

/// A run with each lead's probabilities, and its okta if that counts.
type ForecastRun<'a> = Vec<(&'a ForecastSummary, Pmf, Option<Okta>)>;

/// A run's observed leads.
struct ObservedRun {
    init_time: Time,
    has_members: bool,
    leads: Vec<(LeadTime, Pmf, Okta)>,
}

impl ObservedRun {
    fn of(run: &ForecastRun<'_>) -> Self {
        let leads =
            run.iter().filter_map(|&(forecast, pmf, okta)| Some((forecast.lead, pmf, okta?)));
        Self {
            init_time: run[0].0.init_time,
            has_members: run[0].0.ensemble_size() > 1 && !run[0].0.is_blended(),
            leads: leads.collect(),
        }
    }
}

impl SharedTraining<'_> {
    /// `validation_model` has learnt from nothing in `tail`.
    pub(super) fn temporal(
        &self,
        stations: &[StationId],
        model: &Pooled,
        validation_model: Option<&Pooled>,
        tail: Window,
    ) -> anyhow::Result<TemporalModel> {
        let stations =
            Vec::from_iter(stations.iter().step_by(stations.len().div_ceil(STATIONS)).cloned());
        let samples = self.map(&stations, |history| {
            // A blend reads the latest observations itself, so it needs no update.
            if history.blend().is_some() {
                return (
                    Vec::new(),
                    [
                        (Some(model), self.window, FORECASTS),
                        (validation_model, tail, HELD_OUT_FORECASTS),
                    ]
                    .map(|(model, window, quota)| {
                        self.blend_issues(
                            history,
                            model,
                            window,
                            BLEND_FACTOR * quota / stations.len(),
                        )
                    }),
                );
            }
            let forecast_runs = |model, window, quota| {
                self.forecast_runs(history, model, window, quota / stations.len())
            };
            let runs = forecast_runs(model, self.window, FORECASTS);
            let examples = runs.iter().flat_map(|run| update_examples(history, run)).collect();
            let held_out = validation_model
                .map(|validation_model| forecast_runs(validation_model, tail, HELD_OUT_FORECASTS))
                .unwrap_or_default();
            (
                thinned(examples, UPDATE_EXAMPLES / stations.len()),
                [runs, held_out].map(|runs| Vec::from_iter(runs.iter().map(ObservedRun::of))),
            )
        })?;

        let (mut examples, mut sums, mut held_out) = (Vec::new(), LagSums::default(), Vec::new());
        for (own_examples, [learnt, unseen]) in samples {
            examples.extend(own_examples);
            // A model's errors are less correlated on the cases that it learnt from, and the others may be of
            // one season only. So both count alike.
            let weight = (learnt.len() as f64 / unseen.len() as f64).min(MAX_WEIGHT);
            learnt.iter().for_each(|run| sums.add(run.leads.iter().copied(), 1.0));
            unseen.iter().for_each(|run| sums.add(run.leads.iter().copied(), weight));
            held_out.push(unseen);
        }
        let mut dependence = sums.fit();
        if let Some(learnt) = &mut dependence {
            learnt.member_share = self.member_share(*learnt, stations.iter().zip(held_out))?;
        }

        if self.settings.ignored_inputs.contains(&FeatureGroup::RecentObservations) {
            examples.clear();
        }
        let hiding_forecast = examples.iter().map(|&example: &UpdateExample| UpdateExample {
            update_inputs: example.update_inputs.hiding_forecast(),
            ..example
        });
        let hiding_forecast = thinned(hiding_forecast.collect(), UPDATE_EXAMPLES / 3);
        examples.retain(|example| example.update_inputs.forecast_then.is_some());
        let (with_forecast, without_forecast) = rayon::join(
            || ObservationUpdate::fit(examples),
            || ObservationUpdate::fit(hiding_forecast),
        );
        Ok(TemporalModel { with_forecast, without_forecast, dependence })
    }

    fn blend_issues(
        &self,
        history: &StationHistory,
        model: Option<&Pooled>,
        window: Window,
        quota: usize,
    ) -> Vec<ObservedRun> {
        let Some((model, issues)) = model.zip(blend::whole_issues(history, window, quota)) else {
            return Vec::new();
        };
        self.forecast_runs(&issues, model, window, quota).iter().map(ObservedRun::of).collect()
    }

    fn member_share<'s>(
        &self,
        dependence: Dependence,
        held_out: impl Iterator<Item = (&'s StationId, Vec<ObservedRun>)>,
    ) -> anyhow::Result<f64> {
        let mut share = MemberShare::default();
        for (station, mut runs) in held_out {
            runs.retain(|run| run.has_members && run.leads.len() > 1);
            let Some((first, last)) = runs.first().zip(runs.last()) else { continue };
            let forecasts = self.archive.forecasts(
                station,
                Window { start: first.init_time, end: last.init_time + TimeDelta::seconds(1) },
            )?;
            for run in &runs {
                let found = run.leads.iter().filter_map(|&(lead, pmf, okta)| {
                    Some((Forecast::find(&forecasts, run.init_time, lead)?, pmf, okta))
                });
                share.add(dependence, &Vec::from_iter(found));
            }
        }
        Ok(share.best())
    }

    /// Whole runs with about `quota` forecasts in all.
    fn forecast_runs<'h>(
        &self,
        history: &'h StationHistory,
        model: &Pooled,
        window: Window,
        quota: usize,
    ) -> Vec<ForecastRun<'h>> {
        let (observations, position) = (history.observations(), history.station.position());
        let station_embeddings = model.station_embeddings(&history.station.id, position);
        let okta = |forecast: &ForecastSummary, report: &Option<SkyReport>| {
            report
                .filter(|_| window.contains(forecast.valid_time))?
                .okta(self.settings.obscured_as_overcast)
        };
        let runs = history.runs().filter(|(run, reports)| {
            run.iter().zip(*reports).any(|(forecast, report)| okta(forecast, report).is_some())
        });
        let runs: Vec<_> = runs.collect();
        let wanted = (quota * runs.len())
            .div_ceil(runs.iter().map(|(run, _)| run.len()).sum::<usize>().max(1));
        let forecast_runs = thinned(runs, wanted).into_iter().map(|(run, reports)| {
            let mut run_inputs = RunInputs::default();
            let lead = |(index, forecast)| {
                (
                    forecast,
                    model.predict(
                        &Context {
                            run,
                            index,
                            observations,
                            position,
                            blend: history.blend(),
                            sunlight: history.instrument.sunlight(),
                        },
                        &station_embeddings,
                        &mut run_inputs,
                    ),
                    okta(forecast, &reports[index]),
                )
            };
            run.iter().enumerate().map(lead).collect()
        });
        forecast_runs.collect()
    }
}

fn update_examples(history: &StationHistory, run: &ForecastRun<'_>) -> Vec<UpdateExample> {
    let (trajectory, all) = (
        Trajectory(run.iter().map(|&(forecast, pmf, _)| (forecast.valid_time, pmf)).collect()),
        history.observations(),
    );
    let since_start = &all[all.partition_point(|seen| seen.valid_time <= run[0].0.init_time)..];
    let mut examples = Vec::new();
    for (valid_time, pmf, okta) in
        run.iter().filter_map(|&(forecast, pmf, okta)| Some((forecast.valid_time, pmf, okta?)))
    {
        let before = since_start.partition_point(|seen| seen.valid_time < valid_time);
        let known = WITHHELD
            .into_iter()
            .filter_map(|withheld| Some(&since_start[..before.checked_sub(withheld)?]));
        let known = known.filter(|known| {
            known.last().is_some_and(|latest| valid_time - latest.valid_time <= OLDEST)
        });
        examples.extend(known.filter_map(|known| {
            Some(UpdateExample {
                pmf,
                update_inputs: trajectory.update_inputs(valid_time, known, 1.0)?,
                okta,
            })
        }));
    }
    examples
}

/// The variogram is linear in the share of scenarios that follow members, so the best share is a regression.
#[derive(Default)]
struct MemberShare {
    agreement: f64,
    size: f64,
    runs: u64,
}

impl MemberShare {
    fn add(&mut self, dependence: Dependence, run: &[(&Forecast, Pmf, Okta)]) {
        let leads = Vec::from_iter(
            run.iter().map(|&(forecast, pmf, _)| (forecast.lead, &forecast.ensemble, pmf)),
        );
        let [learnt, members] = [0.0, 1.0].map(|share| {
            Variogram::of(
                &ScenarioSampler::new(&leads, Some(dependence.following_members(share)))
                    .scenarios(DRAWS, self.runs),
                run.len(),
            )
        });
        let observed =
            Variogram::of(&Vec::from_iter(run.iter().map(|&(.., okta)| okta)), run.len());
        for ((learnt, members), observed) in learnt.0.into_iter().zip(members.0).zip(observed.0) {
            self.agreement += (observed - learnt) * (members - learnt);
            self.size += (members - learnt).powi(2);
        }
        self.runs += 1;
    }

    fn best(&self) -> f64 {
        if self.size > 0.0 { (self.agreement / self.size).clamp(0.0, 1.0) } else { 0.0 }
    }
}
