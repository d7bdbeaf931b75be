//! What must hold for every family.

use ndarray::Array1;
use proptest::prelude::*;

use super::{FitOptions, Fitted, TrainingSet, Tuning, family::FAMILIES, kernels::Level};
use crate::{
    domain::{Okta, Pmf},
    testing::{local, seeded, simulated_set},
};

fn predictions(model: &dyn Fitted, set: &TrainingSet) -> Vec<Pmf> {
    set.values.columns().into_iter().map(|values| model.predict(&values.to_vec())).collect()
}

fn with_oktas(mut set: TrainingSet, okta: impl Fn(usize, Okta) -> u8) -> TrainingSet {
    set.oktas = set
        .oktas
        .iter()
        .enumerate()
        .map(|(case, &own)| Okta::new(okta(case, own)).unwrap())
        .collect();
    set
}

#[test]
fn every_instruction_set_fits_what_the_baseline_fits() {
    let set = simulated_set(400);
    let mut levels = vec![Level::new()];
    #[cfg(target_arch = "x86_64")]
    levels.extend(Level::new().as_avx2().map(Level::Avx2));
    for family in FAMILIES {
        let fit = |level| {
            predictions(
                (family.fit)(&set, &FitOptions { level, ..FitOptions::default() }).as_ref(),
                &set,
            )
        };
        // Rounding can move the epoch at which the network stops; trees count in integers.
        let tolerance = match family.name {
            "mlp" => 1e-2,
            "polr" | "mlr" => 1e-8,
            _ => 0.0,
        };
        let flat = |pmfs: Vec<Pmf>| pmfs.iter().flat_map(|pmf| *pmf.probabilities()).collect();
        let portable: Array1<f64> = flat(fit(Level::baseline()));
        for &level in &levels {
            let mean_gap = (flat(fit(level)) - &portable).abs().mean().unwrap();
            assert!(mean_gap <= tolerance, "{} on {level:?}: {mean_gap}", family.name);
        }
    }
}

#[test]
fn every_family_that_reads_the_forecast_beats_climatology_on_later_cases() {
    let set = simulated_set(1500);
    let learning = TrainingSet { validation_start: 960, ..set.before_validation() };
    let crps = |name: &str| -> f64 {
        let model = (local(name).family().fit)(&learning, &FitOptions::default());
        predictions(model.as_ref(), &set)
            .iter()
            .zip(&set.oktas)
            .skip(1200)
            .map(|(pmf, &okta)| pmf.crps(okta))
            .sum()
    };
    let (climatology, polr) = (crps("climatology"), crps("polr"));
    assert!(polr < 0.8 * climatology);
    for name in ["mlr", "mlp", "rf", "gbm"] {
        assert!(crps(name) < 1.06 * polr, "{name}");
    }
}

#[test]
fn a_station_that_reports_few_oktas_gets_its_probability_in_those_places() {
    type Habit = fn(usize, Okta) -> u8;
    let habits: [(&[usize], Habit); 3] = [
        (&[0, 2, 4, 6, 8], |_, okta| okta.get() / 2 * 2),
        (&[0, 8], |_, okta| if okta.get() < 5 { 0 } else { 8 }),
        (&[0], |_, _| 0),
    ];
    for (reported, habit) in habits {
        let set = with_oktas(simulated_set(400), habit);
        for family in FAMILIES {
            for pmf in predictions((family.fit)(&set, &FitOptions::default()).as_ref(), &set) {
                let there: f64 = reported.iter().map(|&okta| pmf.probabilities()[okta]).sum();
                // The network's weight penalty keeps it from ruling an okta out.
                assert!(
                    there > if family.name == "mlp" { 0.9 } else { 0.99 },
                    "{} on {reported:?}: {there}",
                    family.name
                );
            }
        }
    }
}

#[test]
fn separation_and_collinearity_give_a_confident_finite_regression() {
    let mut set = simulated_set(300);
    let mean = set.values.row(0).to_owned();
    set.values.row_mut(1).assign(&mean.mapv(|cover| 0.5 * cover + 0.25));
    let set = with_oktas(set, |case, _| if mean[case] < 0.5 { 1 } else { 7 });
    for name in ["polr", "mlr"] {
        let model = (local(name).family().fit)(&set, &FitOptions::default());
        assert!(
            model
                .coefficients(&set.features)
                .iter()
                .all(|coefficient| coefficient.value.is_finite())
        );
        assert!(
            predictions(model.as_ref(), &set)
                .iter()
                .zip(&set.oktas)
                .all(|(pmf, &okta)| pmf.most_likely() == okta)
        );
    }
}

#[test]
fn the_deepest_forest_has_a_thousand_trees_in_under_250_kb() {
    let tuning = Tuning {
        depth: Some(4),
        features_per_split: Some(3),
        trees: Some(1000),
        ..Tuning::default()
    };
    let forest = (local("rf").family().fit)(
        &simulated_set(1826),
        &FitOptions { tuning: Some(tuning), ..FitOptions::default() },
    );
    assert_eq!(forest.tuning(), Some(tuning));
    assert!(forest.encode().unwrap().len() < 250_000);
}

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn any_small_set_gives_a_model_that_survives_storage(
        cases in prop::collection::vec((prop::array::uniform3(prop_oneof![Just(0f32), Just(1f32), 0f32..5000.0]), 0u8..9), 10..60),
        features in 0usize..4,
    ) {
        let set = TrainingSet {
            features: crate::domain::Feature::ALL[..features].to_vec(),
            values: ndarray::Array2::from_shape_fn((features, cases.len()), |(feature, case)| cases[case].0[feature]),
            oktas: cases.iter().map(|(_, okta)| Okta::new(*okta).unwrap()).collect(),
            validation_start: cases.len() * 4 / 5,
        };
        for family in FAMILIES {
            let model = (family.fit)(&set, &FitOptions::default());
            let restored = (family.decode)(&model.encode().unwrap()).unwrap();
            let pmfs = predictions(model.as_ref(), &set);
            prop_assert!(!pmfs.contains(&Pmf::UNIFORM) || set.okta_counts().iter().all(|&n| n == cases.len() / 9), "{}", family.name);
            prop_assert_eq!(pmfs, predictions(restored.as_ref(), &set));
        }
    }
}
