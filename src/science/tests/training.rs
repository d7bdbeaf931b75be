use chrono::Datelike;
use oktacast_science::training::{Unavailable, *};

use crate::{
    domain::{Archive, Ensemble, Forecast, Pmf, SkyReport, StationHistory, new_year},
    forecasting::{Answer, Forecaster},
    methods::Tuning,
    testing::{Simulated, local, method},
};

fn train(
    history: &StationHistory,
    name: &str,
    year: i32,
    earlier: &ModelLibrary,
) -> Vec<Result<TrainedModel, SkippedModel>> {
    let settings = TrainingSettings::default();
    let training =
        StationTraining::for_storing(history, settings.window_until(new_year(year)), &settings);
    training.train(&[local(name)], earlier, |_, _| true)
}

fn train_one(
    history: &StationHistory,
    name: &str,
    year: i32,
    earlier: &ModelLibrary,
) -> TrainedModel {
    train(history, name, year, earlier).remove(0).unwrap()
}

fn library(models: impl IntoIterator<Item = TrainedModel>) -> ModelLibrary {
    let mut library = ModelLibrary::default();
    models.into_iter().for_each(|model| library.add(model));
    library
}

fn train_shared(
    archive: &Simulated,
    stations: usize,
    year: i32,
    earlier: &ModelLibrary,
) -> Vec<TrainedModel> {
    let settings = TrainingSettings::default();
    let (stations, window) =
        (&archive.stations()[..stations], settings.window_until(new_year(year)));
    SharedTraining {
        archive,
        stations,
        window,
        settings: &settings,
        earlier,
        timings: &Timings::default(),
    }
    .train(true)
    .unwrap()
    .unwrap()
}

fn reshape(
    forecast: &mut Forecast,
    runs: impl Fn(&Ensemble) -> (Option<f32>, Option<f32>),
    members: usize,
) {
    let (hres, ctrl) = runs(&forecast.ensemble);
    forecast.ensemble =
        Ensemble::new(hres, ctrl, forecast.ensemble.members().take(members).collect()).unwrap();
}

/// What the history's last forecast gets.
fn last_answer(
    history: &StationHistory,
    name: &str,
    models: &ModelLibrary,
) -> Result<Answer, Unavailable> {
    let (run, _) = history.runs().last().unwrap();
    Forecaster::new(&history.station, &[], models, models).answer(method(name), run, 0)
}

fn mirrored(report: &mut Option<SkyReport>) {
    *report = report.and_then(|report| SkyReport::from_code(8 - report.code()));
}

#[test]
fn a_model_learns_from_the_five_years_before_its_own() {
    let history = Simulated::new(1, 2008..2017, &[24]).first_history();
    let model = train_one(&history, "polr", 2015, &ModelLibrary::default());
    assert_eq!((model.pairs, model.window.start), (1826, new_year(2010)));
    assert_eq!(model.validation.unwrap().cases, 365);
    let seasons: Vec<usize> = train(&history, "polrs", 2015, &ModelLibrary::default())
        .into_iter()
        .map(|m| m.unwrap().pairs)
        .collect();
    assert_eq!(seasons, [915, 911]);
}

#[test]
fn too_few_pairs_are_skipped_with_the_count() {
    let history = Simulated::new(1, 2014..2015, &[24]).edited(|forecast, _| {
        forecast.precip = forecast.precip.filter(|_| forecast.init_time.ordinal() <= 199);
    });
    let skip = train(&history.first_history(), "polr-p", 2015, &ModelLibrary::default())
        .remove(0)
        .err()
        .unwrap();
    assert_eq!(
        skip.reason,
        "199 pairs with precipitation in the training window, and 200 are needed"
    );
}

#[test]
fn features_that_are_absent_or_copies_are_left_out() {
    type Runs = fn(&Ensemble) -> (Option<f32>, Option<f32>);
    let layouts: [(Runs, usize, &str); 3] = [
        (|e| (e.hres(), e.hres()), 10, "ens_mean hres variance p0 p1"),
        (|e| (e.hres(), None), 10, "ens_mean hres variance p0 p1"),
        (|e| (e.hres(), None), 0, "hres p0 p1"),
    ];
    for (runs, members, expected) in layouts {
        let history = Simulated::new(1, 2014..2016, &[24])
            .edited(|forecast, _| reshape(forecast, runs, members))
            .first_history();
        let model = train_one(&history, "mlr", 2015, &ModelLibrary::default());
        assert_eq!(model.model.features().join(" "), expected);
        assert_eq!(last_answer(&history, "mlr", &library([model])).unwrap().notes, []);
    }
}

#[test]
fn a_missing_ctrl_is_stood_in_for_and_another_layout_is_refused() {
    let archive = || Simulated::new(1, 2014..2016, &[24]);
    let models =
        library([train_one(&archive().first_history(), "mlr", 2015, &ModelLibrary::default())]);
    let answer = |members| {
        let history = archive()
            .edited(|forecast, _| reshape(forecast, |e| (e.hres(), None), members))
            .first_history();
        last_answer(&history, "mlr", &models)
    };
    assert_eq!(
        answer(10).unwrap().notes.iter().map(ToString::to_string).collect::<Vec<_>>(),
        ["the forecast has no ctrl, so hres was used in its place"]
    );
    assert_eq!(
        answer(0).unwrap_err().to_string(),
        "its model was trained on 12 members and this forecast has 1"
    );
}

#[test]
fn a_forest_keeps_its_first_tuning_and_boosting_tunes_afresh() {
    let history = Simulated::new(1, 2013..2016, &[24]).first_history();
    let odd = Tuning {
        depth: Some(4),
        features_per_split: Some(1),
        rounds: Some(3),
        ..Tuning::default()
    };
    let next_year = |name| {
        let mut first = train_one(&history, name, 2014, &ModelLibrary::default());
        let Model::Local(model) = &mut first.model else { panic!() };
        let options = crate::methods::FitOptions { tuning: Some(odd), ..Default::default() };
        model.fitted = (local(name).family().fit)(&crate::testing::simulated_set(200), &options);
        model.features = crate::domain::Feature::ALL.to_vec();
        train_one(&history, name, 2015, &library([first])).model.tuning().unwrap()
    };
    assert_eq!((next_year("rf").depth, next_year("rf").features_per_split), (Some(4), Some(1)));
    assert!(next_year("gbm").rounds > Some(10));
}

#[test]
fn importance_names_the_feature_that_carries_the_signal() {
    let history = Simulated::new(1, 2012..2015, &[240])
        .edited(|forecast, report| forecast.precip = report.map(|r| r.code().into()));
    let validation = train_one(&history.first_history(), "gbm-p", 2015, &ModelLibrary::default())
        .validation
        .unwrap();
    assert_eq!(validation.importance[0].feature, "precip");
    assert!(
        validation.importance[0].crps_increase
            > 20.0 * validation.importance[1].crps_increase.abs()
    );
}

#[test]
fn a_model_clearly_worse_than_a_rival_is_held_back() {
    let archive = || Simulated::new(1, 2010..2015, &[24]);
    let held_back = |archive: Simulated, earlier: &ModelLibrary| {
        let local = train_one(&archive.first_history(), "mlr", 2015, earlier);
        [local, train_shared(&archive, 1, 2015, earlier).remove(0)]
            .map(|model| model.validation.unwrap().held_back.unwrap_or_default())
    };
    let sound = [train_one(&archive().first_history(), "mlr", 2014, &ModelLibrary::default())];
    let sound = library(sound.into_iter().chain(train_shared(
        &archive(),
        1,
        2014,
        &ModelLibrary::default(),
    )));
    assert_eq!(held_back(archive(), &sound), ["", ""]);

    let mirrored_at = |bad: fn(i32) -> bool| {
        archive().edited(|f, report| {
            if bad(f.valid_time().year()) {
                mirrored(report)
            }
        })
    };
    for reason in held_back(mirrored_at(|year| year == 2014), &ModelLibrary::default()) {
        assert!(reason.ends_with("of climatology"), "{reason}");
    }
    for reason in held_back(mirrored_at(|year| year <= 2011), &sound) {
        assert!(reason.ends_with("of the model it replaces"), "{reason}");
    }
    let mut corrected = sound;
    let marks = corrected.models.keys().map(|&id| (id, TrainingReason::Corrected));
    std::sync::Arc::make_mut(&mut corrected.catalog).outdated.extend(marks);
    for reason in held_back(mirrored_at(|year| year <= 2011), &corrected) {
        assert!(!reason.contains("replaces"), "{reason}");
    }
}

#[test]
fn a_model_clearly_worse_than_raw_is_held_back() {
    // The ensemble becomes perfect for the last year, after four with a large bias.
    let archive = Simulated::new(1, 2010..2015, &[24]).edited(|forecast, report| {
        let cover = report.unwrap().okta(false).unwrap().cover() as f32;
        let cover = if forecast.valid_time().year() == 2014 { cover } else { 0.85 * cover };
        forecast.ensemble = Ensemble::new(Some(cover), None, vec![]).unwrap();
    });
    let held_back = |name| {
        train_one(&archive.first_history(), name, 2015, &ModelLibrary::default())
            .validation
            .unwrap()
            .held_back
    };
    assert!(held_back("polr").unwrap().ends_with("of raw"));
    assert_eq!(held_back("climatology"), None);
}

#[test]
fn the_inventory_counts_what_training_uses_and_outlives_its_encoding() {
    let history = Simulated::new(1, 2012..2016, &[24, 48]).edited(|forecast, report| {
        let day = forecast.init_time.ordinal();
        forecast.precip = forecast.precip.filter(|_| day % 3 > 0);
        *report = report
            .filter(|_| day % 7 > 0)
            .map(|seen| if day % 11 > 0 { seen } else { SkyReport::Obscured });
        reshape(
            forecast,
            |e| (e.hres(), None),
            if forecast.init_time.year() < 2014 { 10 } else { 2 },
        );
    });
    let (history, all) = (history.first_history(), crate::domain::Window::all_time());
    for name in ["climatology", "polr", "polrs-p"] {
        for model in
            train(&history, name, 2016, &ModelLibrary::default()).into_iter().map(Result::unwrap)
        {
            assert_eq!(model.record.unwrap().tally.pairs(), model.pairs as u64, "{name}");
        }
    }
    let whole = Inventory::of(&history, all);
    let mut joined = whole.part(crate::domain::Window { end: new_year(2014), ..all });
    let later = whole.part(crate::domain::Window { start: new_year(2014), ..all });
    joined.append(Inventory::decode(&later.encode().unwrap()).unwrap());
    assert_eq!(joined, whole);
}

#[test]
fn a_pooled_fit_stops_in_the_middle_when_it_is_abandoned() {
    let (mut archive, settings) =
        (Simulated::new(1, 2012..2015, &[24]), TrainingSettings::default());
    archive.patience = 50.into();
    let (stations, window) = (archive.stations(), settings.window_until(new_year(2015)));
    let training = SharedTraining {
        archive: &archive,
        stations,
        window,
        settings: &settings,
        earlier: &ModelLibrary::default(),
        timings: &Timings::default(),
    };
    assert_eq!(training.train(false).err().unwrap().to_string(), "the work was abandoned");
}

#[test]
fn the_hours_of_a_model_without_a_training_range_are_inferred_from_its_basis() {
    let archive = Simulated::new(1, 2014..2015, &[21, 24]);
    let (settings, timings) = (TrainingSettings::default(), Timings::default());
    let training = SharedTraining {
        archive: &archive,
        stations: archive.stations(),
        window: settings.window_until(new_year(2015)),
        settings: &settings,
        earlier: &ModelLibrary::default(),
        timings: &timings,
    };
    let trained = training.train(false).unwrap().unwrap().remove(0);
    let seen = |format_version| {
        let encoded = EncodedModel::new(trained.method, &trained.model).unwrap();
        let model = EncodedModel { format_version, record: trained.record.clone(), ..encoded }
            .decode()
            .unwrap();
        let lacks = |hour: &i64| {
            model
                .range()
                .unwrap()
                .lacks_time_of_day(new_year(2015) + chrono::TimeDelta::hours(*hour), None)
        };
        Vec::from_iter((0..24).filter(|hour| !lacks(hour)))
    };
    assert_eq!([seen(2), seen(3)], [Vec::from_iter(7..=14), Vec::from_iter(7..=14)]);
}

#[test]
fn stored_bytes_are_checked_before_they_are_read() {
    let model = train_one(
        &Simulated::new(1, 2014..2015, &[24]).first_history(),
        "polr",
        2015,
        &ModelLibrary::default(),
    );
    let encoded = || EncodedModel::new(model.method, &model.model).unwrap();
    assert!(encoded().decode().is_ok());
    let mut damaged = encoded();
    damaged.payload[40] ^= 1;
    assert_eq!(damaged.decode().err(), Some(ModelError::Checksum));
    assert_eq!(
        EncodedModel { format_version: 6, ..encoded() }.decode().err(),
        Some(ModelError::NewerFormat(6))
    );
}

#[test]
fn an_answer_does_not_depend_on_those_that_the_forecaster_gave_before() {
    let archive = Simulated::new(2, 2013..2016, &[0, 24, 48]);
    let models = &library(train_shared(&archive, 2, 2015, &ModelLibrary::default()));
    let history = archive.first_history();
    let new = || Forecaster::new(&history.station, history.observations(), models, models);
    let (used, chain) = (new(), [method("pooled")]);
    for (run, _) in history.runs().skip(800).take(3) {
        for as_of in [None, Some(run[0].init_time - chrono::TimeDelta::days(2))] {
            let pmfs = |forecaster: &Forecaster<'_>| {
                Vec::from_iter(
                    forecaster
                        .answer_run(&chain, run, as_of)
                        .into_iter()
                        .map(|own| own.unwrap().pmf),
                )
            };
            assert_eq!(pmfs(&used), pmfs(&new()));
        }
        for index in (0..run.len()).rev() {
            let pmf =
                |forecaster: &Forecaster<'_>| forecaster.answer(chain[0], run, index).unwrap().pmf;
            assert_eq!(pmf(&used), pmf(&new()));
        }
    }
}

/// The mean CRPS of 2015's forecasts at the last station, and the fullest and emptiest tenth of their PIT.
fn pooled_scores(
    archive: &Simulated,
    models: &ModelLibrary,
    whole_runs: bool,
    observations: bool,
) -> (f64, f64, [f64; 2]) {
    let history = archive
        .history(archive.stations().last().unwrap(), crate::domain::Window::all_time())
        .unwrap();
    let forecaster = Forecaster::new(
        &history.station,
        if observations { history.observations() } else { &[] },
        models,
        models,
    );
    let (mut crps, mut raw, mut pit, mut count) = (0.0, 0.0, [0.0; 10], 0.0);
    for (run, reports) in history.runs().filter(|(run, _)| run[0].init_time.year() >= 2015) {
        for (index, okta) in
            reports.iter().map(|report| report.unwrap().okta(false).unwrap()).enumerate()
        {
            let (context, at) = if whole_runs { (run, index) } else { (&run[index..=index], 0) };
            let pmf: Pmf = forecaster.answer(method("pooled"), context, at).unwrap().pmf;
            (crps, raw, count) =
                (crps + pmf.crps(okta), raw + run[index].raw_pmf().crps(okta), count + 1.0);
            let below: f64 = pmf.probabilities()[..usize::from(okta.get())].iter().sum();
            for draw in 0..20 {
                let level = below
                    + pmf.probabilities()[usize::from(okta.get())] * (f64::from(draw) + 0.5) / 20.0;
                pit[(level * 10.0) as usize] += 0.05;
            }
        }
    }
    (
        crps / count,
        raw / count,
        [f64::min, f64::max].map(|pick| pit.into_iter().reduce(pick).unwrap() / count),
    )
}

#[test]
fn pooled_stays_calibrated_whatever_a_forecast_lacks() {
    let archive = || Simulated::new(2, 2012..2018, &[6, 12, 18]);
    let models = library(train_shared(&archive(), 2, 2015, &ModelLibrary::default()));
    let bare = || {
        archive().edited(|forecast, _| {
            forecast.precip = None;
            reshape(forecast, |_| (None, None), 10);
        })
    };
    let (complete, ..) = pooled_scores(&archive(), &models, true, true);
    for (archive, whole_runs, observations) in [
        (archive(), false, true),
        (archive(), true, false),
        (bare(), true, true),
        (bare(), false, false),
    ] {
        let (crps, raw, [emptiest, fullest]) =
            pooled_scores(&archive, &models, whole_runs, observations);
        assert!(complete < crps && crps < raw, "{complete} {crps} {raw}");
        assert!(emptiest > 0.075 && fullest < 0.125, "{emptiest} {fullest}");
    }
}

#[test]
fn a_new_station_is_forecast_from_its_neighbours_where_its_position_is_known() {
    // Observers in the west report two oktas more than those in the east. The last one is new.
    let mut archive = Simulated::new(41, 2014..2016, &[24]);
    for (index, (station, pairs)) in archive.stations.values_mut().enumerate() {
        let is_west = index % 2 == 0;
        (station.latitude, station.longitude) =
            (Some(48.0), Some(if is_west { 2.0 } else { 20.0 } + index as f64 / 40.0));
        let shifted = |report: SkyReport| {
            SkyReport::from_code(if is_west { (report.code() + 2).min(8) } else { report.code() })
        };
        pairs.iter_mut().for_each(|(_, report)| *report = report.and_then(shifted));
    }
    let models = library(train_shared(&archive, 40, 2015, &ModelLibrary::default()));
    let (located, raw, _) = pooled_scores(&archive, &models, true, false);
    archive.stations.last_entry().unwrap().get_mut().0.latitude = None;
    let (unlocated, ..) = pooled_scores(&archive, &models, true, false);
    assert!(located < 0.95 * unlocated && unlocated < raw, "{located} {unlocated} {raw}");
}
