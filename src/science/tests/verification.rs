use chrono::{Datelike, TimeDelta};
use oktacast_science::{
    training::{Timings, TrainingSettings},
    verification::*,
};

use crate::{
    domain::{
        Archive, Ensemble, Pmf, SkyReport, StationHistory, StationId, Time, Window, new_year,
    },
    testing::{Simulated, method},
};

fn spec(methods: &[&str]) -> ReportSpec {
    ReportSpec {
        methods: methods.iter().map(|name| method(name).into()).collect(),
        from_year: Some(2015),
        ..ReportSpec::default()
    }
}

/// A case's start, valid time and probabilities.
type Predicted = (Time, Time, Vec<Option<Pmf>>);

fn backtest(archive: &Simulated, spec: &ReportSpec) -> (Report, Vec<Predicted>) {
    let (settings, timings, mut predictions) =
        (TrainingSettings::default(), Timings::default(), Vec::new());
    let report =
        Backtest { archive, spec, settings: &settings, progress: &|_, _| (), timings: &timings }
            .run(&mut |station| {
                predictions.extend(
                    station
                        .cases
                        .iter()
                        .map(|case| (case.init_time, case.valid_time, case.pmfs.clone())),
                );
                Ok(())
            });
    (report.unwrap(), predictions)
}

#[test]
fn no_prediction_depends_on_an_observation_made_after_its_run_started() {
    let spec = spec(&["raw", "climatology", "polr", "gbm", "pooled", "auto"]);
    let archive = || Simulated::new(2, 2014..2016, &[0, 6, 24]);
    let (_, honest) = backtest(&archive(), &spec);
    for tampered_from in [new_year(2015), new_year(2015) + TimeDelta::hours(24 * 150 + 12)] {
        let tampered = archive().edited(|forecast, report| {
            if forecast.valid_time() >= tampered_from {
                *report = report.and_then(|report| SkyReport::from_code(8 - report.code()));
            }
        });
        let (_, tampered) = backtest(&tampered, &spec);
        // At lead 0, a run that starts at that very moment must not see it either.
        let is_before = |(init_time, valid_time, _): &&(Time, Time, _)| {
            *init_time < tampered_from || *valid_time == tampered_from
        };
        assert!(honest.iter().filter(is_before).count() > 0);
        assert!(honest.iter().filter(is_before).eq(tampered.iter().filter(is_before)));
        assert_ne!(honest, tampered);
    }
}

#[test]
fn walking_forward_a_run_is_answered_by_a_model_that_existed_when_it_was_issued() {
    let spec = ReportSpec { refresh_days: 180.try_into().ok(), ..spec(&["polr", "pooled"]) };
    let archive = || Simulated::new(1, 2014..2016, &[24, 240]);
    let (report, honest) = backtest(&archive(), &spec);
    // The days before the second training. Runs from before them reach beyond that training.
    let retrained = new_year(2015) + TimeDelta::days(180);
    let tampered_from = retrained - TimeDelta::days(5);
    let tampered = archive().edited(|forecast, report| {
        if forecast.valid_time() >= tampered_from {
            *report = report.and_then(|report| SkyReport::from_code(8 - report.code()));
        }
    });
    let (_, tampered) = backtest(&tampered, &spec);
    let is_before = |(init_time, ..): &&Predicted| *init_time < tampered_from;
    assert!(honest.iter().filter(is_before).any(|(_, valid_time, _)| *valid_time > retrained));
    assert!(honest.iter().filter(is_before).eq(tampered.iter().filter(is_before)));
    assert_eq!(report.left_out[0].reason, "polr: it has no model trained before the time of issue");
}

#[test]
fn results_depend_on_neither_the_threads_nor_the_order_of_rows() {
    let spec = spec(&["raw", "polrs", "mlr", "mlp", "rf", "gbm-p", "auto"]);
    let run = |threads, reversed| {
        let mut archive = Simulated::new(3, 2014..2016, &[24]);
        archive.stations.values_mut().filter(|_| reversed).for_each(|(_, pairs)| pairs.reverse());
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        let (report, predictions) = pool.install(|| backtest(&archive, &spec));
        (serde_json::to_string(&report).unwrap(), predictions)
    };
    assert!(run(1, false) == run(3, true));
}

#[test]
fn methods_are_compared_on_their_common_cases_and_the_rest_is_accounted_for() {
    let archive = Simulated::new(1, 2014..2016, &[0]).edited(|forecast, report| {
        match (forecast.init_time.year(), forecast.init_time.month()) {
            (2015, 1) => forecast.precip = None,
            (2015, 2) => *report = None,
            (2015, 4) => *report = Some(SkyReport::Obscured),
            _ => {}
        }
    });
    let (report, _) = backtest(&archive, &spec(&["raw", "polr-p"]));
    let left_out: Vec<_> =
        report.left_out.iter().map(|entry| (entry.cases, entry.reason.as_str())).collect();
    assert_eq!(
        left_out,
        [
            (31, "polr-p: the forecast has no precipitation"),
            (30, "the sky was obscured"),
            (28, "no observation")
        ]
    );
    assert!(
        report.summary.iter().all(|row| row.cases == 276 && row.pit.iter().sum::<u64>() == 276)
    );
    assert_eq!(
        report.by_season.iter().map(|row| row.cases).collect::<Vec<_>>(),
        [153, 153, 123, 123]
    );
}

#[test]
fn identical_forecasts_and_short_series_are_not_tested_and_say_why() {
    // With constant precipitation, polr-p is polr. The long lead has three weeks of observations.
    let archive = Simulated::new(2, 2014..2016, &[24, 36]).edited(|forecast, report| {
        forecast.precip = Some(0.0);
        *report = report.filter(|_| {
            forecast.lead.hours() == 24
                || forecast.valid_time() < new_year(2015) + TimeDelta::days(21)
        });
    });
    let (report, _) = backtest(&archive, &spec(&["polr", "polr-p", "climatology"]));
    for test in &report.tests {
        let outcome = (
            test.share_significant,
            test.first_better,
            test.second_better,
            test.reason.as_deref().map(|r| &r[..13]),
        );
        let expected = match (test.lead_hours.hours(), test.second.to_string().as_str()) {
            (36, _) => (None, 0, 0, Some("too few cases")),
            (_, "polr-p") => (None, 0, 0, Some("the forecasts")),
            _ => (Some(1.0), 2, 0, None),
        };
        assert_eq!(outcome, expected);
    }
    assert_eq!(report.tests.len(), 12);
}

#[test]
fn an_update_reads_the_observations_up_to_its_time_and_no_later_one() {
    let archive = || Simulated::new(2, 2014..2016, &[3, 6, 9, 12]);
    let later_leads = ReportSpec {
        leads: Some(
            [9, 12].map(|hours| crate::domain::LeadTime::from_hours(hours).unwrap()).into(),
        ),
        ..spec(&["pooled"])
    };
    let after = |hours| ReportSpec { issued_after_hours: Some(hours), ..later_leads.clone() };
    let ((plain, first), (updated, honest)) =
        (backtest(&archive(), &later_leads), backtest(&archive(), &after(6)));
    assert!(updated.summary[0].crps < 0.95 * plain.summary[0].crps);
    let [served, _, independent] = &plain.spells[..] else { panic!("{:?}", plain.spells) };
    assert!(
        served.brier_all < independent.brier_all
            && served.variogram_score < independent.variogram_score
    );
    assert_eq!(backtest(&archive(), &after(2)).1, first, "nothing has been observed by then");

    let start = new_year(2015) + TimeDelta::hours(24 * 150 + 12);
    let tampered = archive().edited(|forecast, report| {
        if forecast.valid_time() > start + TimeDelta::hours(6) {
            *report = report.and_then(|report| SkyReport::from_code(8 - report.code()));
        }
    });
    let (_, tampered) = backtest(&tampered, &after(6));
    let until_then =
        |all: &[Predicted]| Vec::from_iter(all.iter().filter(|case| case.0 <= start).cloned());
    assert!(until_then(&honest) == until_then(&tampered) && honest != tampered);
}

/// Stations, and what was issued at each.
struct Record(Simulated, Vec<Vec<IssuedPrediction>>);

impl Archive for Record {
    fn stations(&self) -> &[StationId] {
        self.0.stations()
    }

    fn span(&self) -> Option<(crate::domain::Time, crate::domain::Time)> {
        self.0.span()
    }

    fn forecasts(
        &self,
        station: &StationId,
        runs: Window,
    ) -> anyhow::Result<Vec<crate::domain::Forecast>> {
        self.0.forecasts(station, runs)
    }

    fn history(&self, station: &StationId, window: Window) -> anyhow::Result<StationHistory> {
        self.0.history(station, window)
    }
}

impl IssuedArchive for Record {
    fn issued(&self, station: &StationId, _: Window) -> anyhow::Result<Vec<IssuedPrediction>> {
        Ok(self.1[self.stations().binary_search(station).unwrap()].clone())
    }
}

#[test]
fn the_live_record_flags_the_station_whose_weather_model_changed() {
    // From November, the first station's members are right on target, which the old model distrusts.
    let mut archive = Simulated::new(4, 2012..2016, &[24, 48]);
    for (forecast, report) in &mut archive.stations.first_entry().unwrap().get_mut().1 {
        if forecast.init_time >= new_year(2016) - TimeDelta::days(62) {
            let truth = report.unwrap().okta(false).unwrap().cover() as f32;
            let members =
                forecast.ensemble.members().map(|cover| 0.7 * truth + 0.3 * cover).collect();
            forecast.ensemble =
                Ensemble::new(forecast.ensemble.hres(), forecast.ensemble.ctrl(), members).unwrap();
        }
    }
    let (_, predictions) = backtest(&archive, &spec(&["polr"]));
    let issued = predictions.chunks(predictions.len() / 4).map(|station| {
        let issue = |(init_time, valid_time, pmfs): &Predicted| IssuedPrediction {
            init_time: *init_time,
            lead: crate::domain::LeadTime::from_hours((*valid_time - *init_time).num_hours())
                .unwrap(),
            method: method("polr"),
            pmf: pmfs[0].unwrap(),
            issued_at: *init_time,
            model: None,
            in_hindsight: false,
            as_of: None,
        };
        station.iter().map(issue).collect()
    });
    let record = Record(archive, issued.collect());
    let spec = ReportSpec { kind: ReportKind::Live, ..spec(&["raw", "polr"]) };
    let report =
        live_record(&record, &spec, &TrainingSettings::default(), &Default::default(), &|_, _| ())
            .unwrap();
    assert_eq!(
        report.drift.iter().map(|drift| drift.flagged).collect::<Vec<_>>(),
        [true, false, false, false]
    );
}
