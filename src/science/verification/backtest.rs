//! The rolling backtest: each stretch of time forecast by models trained on what came before it.

use std::{collections::BTreeSet, time::Instant};

use chrono::{Datelike, TimeDelta};

use super::{
    OtherSources, ProgressFn, Report, ReportSpec, StationCases,
    cases::{CasesFn, LeftOutReason},
    other_sources::Rivals,
    spells::{self, Spells},
    tally,
    training_dates::TrainingDates,
};
use crate::{
    blending::BlendInputs,
    domain::{
        Archive, Forecast, ForecastSummary, LeadTime, StationHistory, StationId, Time, Window,
        midnight, new_year,
    },
    forecasting::Forecaster,
    methods::{AutoWeights, LocalMethod, Method},
    training::{
        FloorDays, ModelLibrary, SharedTraining, StationTraining, Timings, TrainingSettings,
    },
};

#[derive(Clone, Copy)]
pub struct Backtest<'a> {
    pub archive: &'a dyn Archive,
    pub spec: &'a ReportSpec,
    pub settings: &'a TrainingSettings,
    pub progress: &'a ProgressFn<'a>,
    pub timings: &'a Timings,
}

impl<'a> Backtest<'a> {
    /// `inspect` sees each station's cases, in id order.
    pub fn run(
        &self,
        inspect: &mut dyn FnMut(&StationCases) -> anyhow::Result<()>,
    ) -> anyhow::Result<Report> {
        self.run_beside(&OtherSources::default(), inspect)
    }

    /// The same, for a report that names `others`.
    pub fn run_beside(
        &self,
        others: &OtherSources<'_>,
        inspect: &mut dyn FnMut(&StationCases) -> anyhow::Result<()>,
    ) -> anyhow::Result<Report> {
        let (begun, dates) = (Instant::now(), self.dates()?);
        let (scored, _) = self.spec.split_stations(self.archive.stations());
        let (mut done, steps) = (0, self.shared_ends(&dates).len() + scored.len());
        let mut advance = || {
            done += 1;
            (self.progress)(done, steps);
        };
        (self.progress)(0, steps);
        let own_cases = self.prepare(&mut advance)?;
        let specs = self.spec.of_other_sources(others);
        let rivals = Rivals::new((self.archive, self.spec), others, &specs, self.timings)?;

        let sampled =
            Vec::from_iter(scored.iter().step_by(scored.len().div_ceil(spells::STATIONS).max(1)));
        let cases_of = |station: &StationId| {
            let mut cases = own_cases(station)?;
            if sampled.contains(&station) {
                self.score_spells(&mut cases, sampled.len())?;
            }
            rivals.join(&mut cases).map(|()| cases)
        };
        let finished = |cases: &StationCases| inspect(cases).map(|()| advance());
        let report = tally::report(self.spec, &scored, self.timings, cases_of, finished);
        self.timings.add("total", 0, begun);
        let issue_hours = self.archive.is_blend().then(|| self.spec.issue_hours());
        Ok(Report { issue_hours, refresh_days: dates.refresh_days.map(u16::from), ..report? })
    }

    fn trained_methods(&self) -> Vec<Method> {
        Method::to_train(&self.spec.own_methods(), self.archive.is_blend())
    }

    fn dates(&self) -> anyhow::Result<TrainingDates> {
        let span = self.archive.span().filter(|_| !self.trained_methods().is_empty());
        Ok(span.map(|span| TrainingDates::new(self.spec, span)).transpose()?.unwrap_or_default())
    }

    fn shared_ends<'d>(&self, dates: &'d TrainingDates) -> &'d [Time] {
        if self.trained_methods().contains(&Method::Pooled) { &dates.ends } else { &[] }
    }

    /// Trains the shared models, and calls `advance` after each. What it returns trains a station's own.
    pub(super) fn prepare(self, advance: &mut dyn FnMut()) -> anyhow::Result<Box<CasesFn<'a>>> {
        let (needed, dates) = (self.trained_methods(), self.dates()?);
        let (_, others) = self.spec.split_stations(self.archive.stations());
        let mut shared = ModelLibrary::default();
        for &end in self.shared_ends(&dates) {
            let training = SharedTraining {
                archive: self.archive,
                stations: if self.spec.as_new_stations { &others } else { self.archive.stations() },
                window: self.settings.window_until(end),
                settings: self.settings,
                earlier: &ModelLibrary::default(),
                timings: self.timings,
            };
            let started = Instant::now();
            let models = training.train(needed.contains(&Method::Auto))?.unwrap_or_default();
            self.timings.add("pooled", models.len().min(1), started);
            models.into_iter().for_each(|model| shared.add(model));
            advance();
        }
        let local: Vec<LocalMethod> = needed.into_iter().filter_map(Method::local).collect();
        Ok(Box::new(move |station| self.station_cases(station, &local, &dates, &shared)))
    }

    fn station_cases(
        &self,
        station: &StationId,
        methods: &[LocalMethod],
        dates: &TrainingDates,
        shared: &ModelLibrary,
    ) -> anyhow::Result<StationCases> {
        let period = self.spec.period();
        let start = self.settings.window_until(new_year(period.start.year())).start;
        let training_history = self.archive.history(station, Window { start, ..period })?;
        let issues = training_history.reissued(|blend| self.issues(blend));
        let history = issues.as_ref().unwrap_or(&training_history);
        let is_scored = |forecast: &ForecastSummary| {
            period.contains(forecast.valid_time) && self.spec.covers_lead(forecast.lead)
        };
        let scored =
            history.forecasts().iter().filter(|f| is_scored(f) && !self.spec.as_new_stations);
        let years: BTreeSet<i32> = scored.clone().map(|own| own.valid_time.year()).collect();
        // The paper chooses a year's model by the valid time. Walking forward, that would let a run
        // use observations that were made after it was issued.
        let hours = self.spec.issued_after_hours.unwrap_or(0);
        let issued_after = dates.refresh_days.map(|_| TimeDelta::hours(hours.into()));
        let times = scored.map(|forecast| forecast.model_time(issued_after));
        let floor_days = FloorDays::new(history, years, self.settings);
        let local = self.train(
            &training_history,
            times.filter_map(|time| dates.end_before(time)).collect(),
            methods,
        );

        let observations = if self.spec.as_new_stations { &[] } else { history.observations() };
        let mut forecaster = Forecaster::new(&history.station, observations, &local, shared);
        (forecaster.issued_after, forecaster.blend) = (issued_after, history.blend());
        forecaster.instrument = &history.instrument;
        let (mut cases, compared) = (StationCases::new(station.clone()), self.spec.own_methods());
        cases.take_truth_of(history);
        for (run, reports) in history.runs() {
            let as_of = self.spec.as_of(run[0].init_time).filter(|_| run.iter().any(is_scored));
            let updated = |&method: &Method| {
                as_of
                    .filter(|_| matches!(method, Method::Pooled | Method::Auto))
                    .map(|as_of| forecaster.answer_run(&[method], run, Some(as_of)))
            };
            let updated = Vec::from_iter(compared.iter().map(updated));
            for (index, forecast) in
                run.iter().enumerate().filter(|(_, forecast)| is_scored(forecast))
            {
                let answer = |(position, &method): (usize, &Method)| match (
                    method,
                    updated[position].as_ref().map(|run| &run[index]),
                ) {
                    (Method::Raw, _) => Ok((floor_days.raw_pmf(forecast), None)),
                    (_, Some(Ok(answer))) => Ok((answer.pmf, answer.dependence)),
                    _ => forecaster
                        .answer(method, run, index)
                        .map(|answer| (answer.pmf, answer.dependence))
                        .map_err(|why| LeftOutReason::Unavailable(method, why)),
                };
                cases.add(forecast, reports[index], self.settings.obscured_as_overcast, || {
                    compared.iter().enumerate().map(answer)
                });
            }
        }
        Ok(cases)
    }

    /// A blend's forecasts for the period, at the report's hours of issue and leads.
    fn issues(&self, blend: &BlendInputs) -> Vec<ForecastSummary> {
        let (period, hours) = (self.spec.period(), self.spec.issue_hours());
        let Some(Window { start, end }) = blend.span() else { return Vec::new() };
        let first = midnight(start.max(period.start - LeadTime::MAX.duration()));
        let days = std::iter::successors(Some(first), |&day| Some(day + TimeDelta::days(1)))
            .take_while(|&day| day < end.min(period.end));
        let times =
            days.flat_map(|day| hours.iter().map(move |&hour| day + TimeDelta::hours(hour.into())));
        let forecasts = times.flat_map(|time| blend.issue(time));
        forecasts
            .filter(|own| period.contains(own.valid_time) && self.spec.covers_lead(own.lead))
            .collect()
    }

    fn score_spells(&self, station: &mut StationCases, stations: usize) -> anyhow::Result<()> {
        let (cases, started) = (&station.cases, Instant::now());
        let has_spells = cases.windows(2).any(|pair| pair[0].init_time == pair[1].init_time);
        if has_spells && !self.spec.own_methods().is_empty() {
            let runs = Window {
                start: cases[0].init_time,
                end: cases[cases.len() - 1].init_time + TimeDelta::seconds(1),
            };
            let forecasts = match self.archive.is_blend() {
                true => cases
                    .iter()
                    .map(|case| Forecast::without_members(case.init_time, case.lead, 0.0))
                    .collect(),
                false => self.archive.forecasts(&station.station, runs)?,
            };
            station.spells = Spells::of(cases, &forecasts, stations);
            self.timings.add("scenarios", 0, started);
        }
        Ok(())
    }

    /// The station's models for windows with each of `ends`.
    fn train(
        &self,
        history: &StationHistory,
        ends: BTreeSet<Time>,
        methods: &[LocalMethod],
    ) -> ModelLibrary {
        let mut library = ModelLibrary::default();
        let updates_auto = self.spec.issued_after_hours.is_some()
            && self.spec.own_methods().contains(&Method::Auto);
        for end in ends {
            let training =
                StationTraining::new(history, self.settings.window_until(end), self.settings);
            for &method in methods {
                let started = Instant::now();
                // An update of `auto` reads what it said at the other leads too.
                let at_every_lead = updates_auto && AutoWeights::local_methods().contains(&method);
                let trained = training.train(&[method], &library, |_, slot| {
                    (at_every_lead || self.spec.covers_lead(slot.lead))
                        && !self.archive.is_abandoned()
                });
                self.timings.add(
                    &Method::Local(method).to_string(),
                    trained.iter().flatten().count(),
                    started,
                );
                trained.into_iter().flatten().for_each(|model| library.add(model));
            }
        }
        library
    }
}
