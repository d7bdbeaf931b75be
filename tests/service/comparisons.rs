//! Reports that set sources beside each other, and the scores of single values. The data are synthetic.

use std::{collections::HashMap, fmt::Write};

use approx::assert_abs_diff_eq;
use serde_json::{Value, json};

use crate::support::*;

/// A forecast that knows the observed okta of those `pairs` that `keep` picks, from a run `later` hours on.
fn perfect(pairs: &str, later: u32, keep: impl Fn(&[&str]) -> bool) -> String {
    let mut csv = String::from("station,init_time,lead_hours,hres\n");
    for cells in pairs
        .lines()
        .skip(1)
        .map(|line| Vec::from_iter(line.split(',')))
        .filter(|cells| keep(cells))
    {
        let (lead, okta) = (cells[2].parse::<u32>().unwrap(), cells[3].parse::<usize>().unwrap());
        let cover = [0.0, 0.1, 0.25, 0.4, 0.5, 0.6, 0.75, 0.9, 1.0][okta];
        writeln!(
            csv,
            "{},{}T{}:00Z,{},{cover}",
            cells[0],
            &cells[1][..10],
            12 + later,
            lead - later
        )
        .unwrap();
    }
    csv
}

fn figure(row: &Value, name: &str) -> f64 {
    row[name].as_f64().unwrap()
}

#[test]
fn sources_are_compared_on_their_common_cases() {
    let (Service { api, folder, .. }, pairs) = (&Service::start(&[]), simulated(2, 2, "24,48"));
    api.post("/v1/pairs", &pairs).json(200);
    let in_june = |cells: &[&str]| cells[0] == "SIM-0001" && cells[1].starts_with("2015-06");
    api.post("/v1/pairs?source=official", perfect(&pairs, 0, in_june)).json(200);

    let report = api
        .report(json!({"methods": ["polr", "raw", "polr@default"], "reference": "raw@official"}));
    assert_eq!(
        each(&report["summary"], "method"),
        json!(["polr", "raw", "polr@default", "raw@official"])
    );
    assert_eq!((&report["cases"], &report["summary"][3]["mae"]), (&json!(60), &json!(0.0)));
    assert_eq!(report["summary"][0]["crps"], report["summary"][2]["crps"]);
    assert_mentions(&report["left_out"], &["raw@official: it has no answer for this case"]);
    assert!(figure(&report["by_lead"][0], "crps_skill") < -1e4);
    let page = api.get(&format!("/v1/reports/{}/html", report["id"])).text();
    assert_mentions(&page, &["cut off at −100", "below −1000", "By hour of day", "Heidke"]);
    assert!(!page.contains("−10000"));
    assert_mentions(
        api.post("/v1/reports", json!({"methods": ["raw@nowhere"]})).json(422),
        &["nowhere"],
    );

    // These runs start 3 hours later, so a case meets the one of the day before, at a lead of 45 h.
    api.post("/v1/pairs?source=later", perfect(&pairs, 3, in_june)).json(200);
    let report = api.report(json!({"methods": ["raw", "raw@later"]}));
    assert_eq!(
        json!([report["cases"], each(&report["by_lead"], "lead_hours")]),
        json!([30, [24, 24]])
    );

    // What was issued stands beside a forecast that was only imported.
    let issued = pairs
        .lines()
        .filter(|line| line.starts_with("station") || line.starts_with("SIM-0001,2015-06-0"));
    let forecasts = issued.map(|line| {
        let mut cells = Vec::from_iter(line.split(','));
        cells.remove(3);
        cells.join(",")
    });
    api.post("/v1/forecasts?source=issued", Vec::from_iter(forecasts).join("\n")).json(200);
    folder.sql("UPDATE issued_predictions SET issued_at = init_time, in_hindsight = false");
    let live = json!({"kind": "live", "methods": ["auto", "raw@official"]});
    let job = api.succeeded(api.start("/v1/reports?source=issued", live));
    assert_eq!(api.get(&format!("/v1/reports/{}", job["id"])).json(200)["cases"], 18);
}

#[test]
fn a_blend_meets_an_input_as_it_was_known_at_the_hour_of_issue() {
    let (folder, pairs) = (Folder::new(), simulated(1, 1, "24,48"));
    folder.write("model.csv", &pairs);
    folder.write("official.csv", perfect(&pairs, 0, |cells| cells[2] == "24"));
    let cases = |delay: u32| {
        let words = format!(
            "backtest --json --input model=model.csv --input official=official.csv --methods raw,raw@model,raw@official \
             --issue-hours 15 --available-after official={delay}"
        );
        let output = folder.command(&words).run_to_end().stdout;
        let report: Value = serde_json::from_slice(&output).unwrap();
        (report["cases"].as_u64().unwrap(), report["summary"][2]["mae"].as_f64())
    };
    assert_eq!(cases(3), (365, Some(0.0)));
    assert_eq!(cases(4), (0, None));
    assert_mentions(
        failure_of(&folder, "backtest model.csv --methods raw@model"),
        &["no --input is named `model`"],
    );
}

#[test]
fn errors_contingency_tables_and_hours_follow_from_the_predictions() {
    let folder = Folder::new();
    folder.write("pairs.csv", simulated(2, 2, "6,24,30"));
    let words = "backtest pairs.csv --methods polr --json --predictions p.csv --csv hours.csv --table hours";
    let report: Value = serde_json::from_str(&output_of(&mut folder.command(words))).unwrap();

    let (mut errors, mut tables) = (HashMap::<u32, Vec<[f64; 2]>>::new(), [[0; 4]; 2]);
    for line in folder.read("p.csv").lines().skip(1) {
        let cells = Vec::from_iter(line.split(','));
        let (lead, okta) = (cells[2].parse::<u32>().unwrap(), cells[4].parse::<f64>().unwrap());
        let pmf = Vec::from_iter(cells[5..].iter().map(|cell| cell.parse::<f64>().unwrap()));
        let median = (0..9).find(|&last| pmf[..=last].iter().sum::<f64>() >= 0.5).unwrap() as f64;
        let mean: f64 = pmf.iter().zip(0..).map(|(p, okta)| p * f64::from(okta)).sum();
        errors.entry((12 + lead) % 24).or_default().push([(median - okta).abs(), mean - okta]);
        for (table, oktas) in tables.iter_mut().zip([0.0..=2.0, 7.0..=8.0]) {
            table[2 * usize::from(!oktas.contains(&median))
                + usize::from(!oktas.contains(&okta))] += 1;
        }
    }
    assert_eq!(each(&report["by_hour"], "hour"), json!([12, 18]));
    assert_eq!(each(&report["by_run_hour"], "run_hour"), json!([12]));
    let all = errors.values().flatten().copied().collect();
    for (row, cases) in [
        (&report["by_hour"][0], &errors[&12]),
        (&report["by_hour"][1], &errors[&18]),
        (&report["summary"][0], &all),
    ] {
        for (name, position) in [("mae", 0), ("bias", 1)] {
            let mean = cases.iter().map(|case| case[position]).sum::<f64>() / cases.len() as f64;
            assert_abs_diff_eq!(figure(row, name), mean, epsilon = 1e-12);
        }
    }
    for (row, table) in report["contingency"].as_array().unwrap().iter().zip(tables) {
        assert_eq!(
            json!([row["hits"], row["false_alarms"], row["misses"], row["correct_negatives"]]),
            json!(table)
        );
        assert!(table.iter().all(|&cases| cases > 0) && figure(row, "heidke_skill") > 0.0);
    }
    assert_eq!(folder.read("hours.csv").lines().count(), 4);
}
