use approx::{assert_abs_diff_eq, assert_relative_eq};
use serde_json::{Value, json};

use super::{bytes, data, gunzipped};
use crate::support::*;

const AROME: &str = "arome_pairs.csv.gz";
const SYNTHETIC: &str = "synthetic_52_members.csv.gz";

fn backtest(file: impl AsRef<std::ffi::OsStr>, flags: &str) -> Value {
    serde_json::from_str(&output_of(
        oktacast().args(["backtest", "--json"]).arg(file).args(flags.split(' ')),
    ))
    .unwrap()
}

fn row<'a>(report: &'a Value, method: &str) -> &'a Value {
    report["summary"].as_array().unwrap().iter().find(|row| row["method"] == method).unwrap()
}

fn scores(report: &Value, method: &str) -> [f64; 2] {
    ["crps", "logs"].map(|score| row(report, method)[score].as_f64().unwrap())
}

#[test]
#[cfg_attr(not(reference_data), ignore = "needs OKTACAST_REFERENCE_DATA")]
fn arome_goes_through_the_service_and_scores_as_r_does() {
    let Service { api, folder, process } = &mut Service::start(&[]);
    let stored = api.send("POST", "/v1/pairs", bytes(AROME)).json(200);
    assert_eq!(json!([stored["new"], stored["observations"]["new"]]), json!([26_841, 14_536]));
    let models = [2015, 2016].map(|year| {
        api.train(json!({"methods": ["polr"], "year": year}))["models"].as_u64().unwrap()
    });
    assert!(models[0] > 0 && models[1] >= models[0]);

    let report = api.report(json!({"methods": ["raw", "polr"], "from_year": 2015}));
    assert_eq!(report["cases"], 7681);
    assert_abs_diff_eq!(scores(&report, "raw")[0], 0.20376, epsilon = 5e-6);
    assert_abs_diff_eq!(scores(&report, "raw")[1], 7.0960, epsilon = 5e-5);
    assert_relative_eq!(scores(&report, "polr")[..], [0.12774, 1.6743][..], max_relative = 1e-3);
    assert_eq!(
        backtest(data(AROME), "--methods raw,polr --from-year 2015")["summary"],
        report["summary"]
    );

    let request = json!({"station": "07149", "init_time": "2016-06-01T00:00:00Z", "lead_hours": 12, "hres": 0.6});
    let before = api.predict("method=polr&strict=true", &request);
    process.stop();
    (*process, *api) = Process::serve(&mut folder.command("serve"));
    assert_eq!(api.predict("method=polr&strict=true", &request), before);
}

#[test]
#[cfg_attr(not(reference_data), ignore = "needs OKTACAST_REFERENCE_DATA")]
fn the_regressions_agree_with_mass_and_nnet() {
    let (folder, from_r) = (Folder::new(), include_str!("../../fixtures/regressions.csv"));
    assert_mentions(from_r, &[",polr,ctrl,", ",polr,ens_mean,"]);
    output_of(
        folder
            .command(
                "backtest --methods polr,mlr --from-year 2007 --to-year 2007 --predictions out.csv",
            )
            .arg(data(SYNTHETIC)),
    );
    let ours = pmfs_by_key(&folder.read("out.csv"));
    for (key, expected) in pmfs_by_key(from_r) {
        assert_abs_diff_eq!(ours[&key][..], expected[..], epsilon = 1e-5);
    }
}

#[test]
#[cfg_attr(not(reference_data), ignore = "needs OKTACAST_REFERENCE_DATA")]
fn meps_scores_as_scoringrules_does() {
    let report = backtest(data("meps_pairs.csv.gz"), "--methods raw");
    assert_eq!(
        json!([report["cases"], each(&report["left_out"], "cases")]),
        json!([7386, [317, 3]])
    );
    assert_abs_diff_eq!(scores(&report, "raw")[0], 0.191087, epsilon = 5e-7);
    assert_abs_diff_eq!(scores(&report, "raw")[1], 4.49890, epsilon = 5e-6);
}

/// The scores of MASS, nnet, scikit-learn, ranger and XGBoost, and ours within 0.5 % and 1 % of them.
fn assert_as_good_as_the_usual_tools(report: &Value, tools: [[f64; 2]; 6], mlp_margin: f64) {
    for (method, [crps, logs]) in
        ["climatology", "polr", "mlr", "mlp", "rf", "gbm"].into_iter().zip(tools)
    {
        let margin = if method == "mlp" { mlp_margin } else { 1.005 };
        let ours = scores(report, method);
        assert!(ours[0] <= margin * crps && ours[1] <= 1.01 * logs, "{method}: {ours:?}");
    }
}

const ALL: &str = "--methods climatology,polr,mlr,mlp,rf,gbm,auto --reference polr";

#[test]
#[cfg_attr(not(reference_data), ignore = "needs OKTACAST_REFERENCE_DATA")]
fn on_arome_each_method_matches_its_tool_and_auto_beats_them() {
    let report = backtest(data(AROME), &format!("{ALL} --from-year 2015"));
    assert_eq!(report["cases"], 7681);
    let tools = [
        [0.19171, 1.9573],
        [0.12774, 1.6743],
        [0.12797, 1.7703],
        [0.12785, 1.6861],
        [0.13106, 1.7080],
        [0.13221, 1.7153],
    ];
    assert_as_good_as_the_usual_tools(&report, tools, 1.02);

    let auto = row(&report, "auto");
    assert!(
        auto["crps_skill"].as_f64() >= Some(0.09) && auto["logs_skill"].as_f64() >= Some(0.06),
        "{auto}"
    );
    assert!(
        numbers(&auto["crps_skill_interval"])[0] > 0.0
            && numbers(&auto["logs_skill_interval"])[0] > 0.0
    );
    assert!(
        numbers(&auto["pit"]).iter().all(|cases| (0.08..0.12).contains(&(cases / 7681.0))),
        "{auto}"
    );
}

#[test]
#[cfg_attr(not(reference_data), ignore = "needs OKTACAST_REFERENCE_DATA")]
fn on_the_synthetic_file_each_method_matches_its_tool_and_auto_is_no_worse() {
    let report = backtest(data(SYNTHETIC), &format!("{ALL} --from-year 2007"));
    assert_eq!(report["cases"], 8772);
    let tools = [
        [0.16563, 2.1059],
        [0.13755, 1.9329],
        [0.13775, 1.9422],
        [0.13773, 1.9336],
        [0.13821, 1.9379],
        [0.13853, 1.9452],
    ];
    assert_as_good_as_the_usual_tools(&report, tools, 1.005);
    assert!(
        scores(&report, "auto")
            .iter()
            .zip(scores(&report, "polr"))
            .all(|(auto, polr)| *auto <= polr)
    );
}

#[test]
#[ignore = "slow, and needs OKTACAST_REFERENCE_DATA"]
fn at_new_stations_pooled_beats_raw_by_a_tenth() {
    let skill = |report: Value| row(&report, "pooled")["crps_skill"].as_f64().unwrap();
    // Nice is least like the other two.
    let flags =
        "--methods raw,pooled --from-year 2015 --to-year 2015 --as-new-stations --stations 07690";
    assert!(skill(backtest(data(AROME), flags)) >= 0.1);
    // MEPS is one day. Every fifth station is moved a year on, so that the others' model answers it.
    let (folder, meps) = (Folder::new(), gunzipped("meps_pairs.csv.gz"));
    let stations: std::collections::BTreeSet<&str> =
        meps.lines().skip(1).map(|line| &line[..5]).collect();
    let held_out: Vec<&str> = stations.into_iter().step_by(5).collect();
    let moved = meps.lines().map(|line| {
        if held_out.contains(&&line[..5]) { line.replace("2019-", "2020-") } else { line.into() }
    });
    let file = folder.write("meps.csv", moved.collect::<Vec<_>>().join("\n"));
    let flags = format!("--methods raw,pooled --as-new-stations --stations {}", held_out.join(","));
    let positions = data("meps_stations.csv");
    let report = output_of(
        oktacast().args(["backtest", "--json"]).args([file, positions]).args(flags.split(' ')),
    );
    assert!(skill(serde_json::from_str(&report).unwrap()) >= 0.1);
}

#[test]
#[ignore = "slow, and needs OKTACAST_REFERENCE_DATA"]
fn on_arome_a_fresh_observation_and_the_learnt_dependence_pay() {
    let flags = "--methods auto --from-year 2015 --to-year 2015";
    let plain = backtest(data(AROME), &format!("{flags} --leads 6,9,12,15"));
    let updated = backtest(data(AROME), &format!("{flags} --leads 12,15 --issued-after 9"));
    let crps = |report: &Value, lead: u16| {
        let rows = report["by_lead"].as_array().unwrap();
        rows.iter().find(|row| row["lead_hours"] == lead).unwrap()["crps"].as_f64().unwrap()
    };
    assert!(crps(&updated, 12) < 0.9 * crps(&plain, 12) && crps(&updated, 15) < crps(&plain, 15));
    let brier = numbers(&each(&plain["spells"], "brier_all"));
    assert!(brier[0] < 0.95 * brier[2], "{}", plain["spells"]);
}
