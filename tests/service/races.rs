//! Writers that meet. Each test holds one still in PostgreSQL, so that the race always happens.

use std::thread;

use serde_json::{Value, json};

use crate::support::*;

const KEY: &str = "station,init_time,lead_hours";

/// Sends `first`, which must come to a pause, then `second` until it ends or waits, and lets both finish.
fn race<A: Send, B: Send>(
    folder: &Folder,
    first: impl FnOnce() -> A + Send,
    second: impl FnOnce() -> B + Send,
) -> (A, B) {
    thread::scope(|scope| {
        let first = scope.spawn(first);
        wait_for("the first writer", || (folder.stalled() > 0).then_some(()));
        let (before, second) = (folder.stalled() + folder.blocked(), scope.spawn(second));
        wait_for("the second writer", || {
            (second.is_finished() || folder.stalled() + folder.blocked() > before).then_some(())
        });
        folder.resume();
        (first.join().unwrap(), second.join().unwrap())
    })
}

fn issued_pmfs(folder: &Folder, source: &str) -> Vec<String> {
    folder.texts(&format!(
        "SELECT lead_hours || ' ' || pmf::text FROM issued_predictions JOIN sources ON key = source
         WHERE id = '{source}' ORDER BY init_time, lead_hours"
    ))
}

#[test]
fn a_plain_write_beside_a_merge_is_not_lost_whether_or_not_the_case_is_stored() {
    let Service { api, folder, .. } = &Service::start(&["--no-worker"]);
    api.post("/v1/pairs", format!("{KEY},hres\nA,2020-01-01,6,0.5")).json(200);
    for lead in [6, 12] {
        folder.pause_before("INSERT ON forecasts FOR EACH ROW WHEN (NEW.ctrl = 0.25)");
        race(
            folder,
            || {
                api.post("/v1/pairs?merge=true", format!("{KEY},ctrl\nA,2020-01-01,{lead},0.25"))
                    .json(200)
            },
            || api.post("/v1/pairs", format!("{KEY},hres\nA,2020-01-01,{lead},1")).json(200),
        );
    }
    assert_eq!(folder.sql("SELECT count(*) FROM forecasts WHERE hres = 1"), Some(2));
}

#[test]
fn a_large_upload_of_new_forecasts_replaces_one_that_another_stores_meanwhile() {
    let Service { api, folder, .. } = &Service::start(&["--no-worker"]);
    let send = |rows: String| api.post("/v1/pairs", format!("{KEY},hres\n{rows}")).json(200);
    send("A,2019-01-01,6,0.5".into());
    let rows = (0..6000).map(|row| format!("A,2020-01-{:02},{},1\n", 1 + row / 200, row % 200));
    folder.pause_before("INSERT ON observations");
    let (_, large) = race(
        folder,
        || api.post("/v1/pairs", format!("{KEY},hres,okta\nA,2020-01-20,6,0.25,3")).json(200),
        || send(rows.collect()),
    );
    assert_eq!(json!([large["new"], large["changed"]]), json!([5999, 1]));
    assert_eq!(folder.sql("SELECT count(*) FROM forecasts WHERE hres = 1"), Some(6000));
}

#[test]
fn halves_that_are_merged_at_once_are_issued_as_the_whole() {
    let Service { api, folder, .. } = &Service::start(&["--no-worker"]);
    let send = |query: &str, columns: &str, values: &str| {
        let body = format!("{KEY},{columns}\nA,2040-01-01,6,{values}");
        api.post(&format!("/v1/forecasts?{query}"), body).json(200)["predictions"][0]["pmf"].take()
    };
    let whole = send("source=whole", "ens_1,ens_2,ens_3,ens_4", "0,0,1,1");
    for (source, more) in [("plain", ""), ("updated", "&as_of=now")] {
        api.send("PUT", &format!("/v1/sources/{source}"), "{}").json(200);
        let query = format!("merge=true&source={source}{more}");
        folder.pause_before("INSERT ON issued_predictions");
        let (_, second) = race(
            folder,
            || send(&query, "ens_1,ens_2", "0,0"),
            || send(&query, "ens_3,ens_4", "1,1"),
        );
        assert_eq!(second, whole);
        assert_eq!(issued_pmfs(folder, source), issued_pmfs(folder, "whole"));
    }
}

#[test]
fn a_run_that_is_merged_lead_by_lead_is_issued_with_its_neighbouring_leads() {
    let Service { api, folder, .. } = &Service::start(&[]);
    api.post("/v1/pairs", simulated(1, 1, "6,12,18")).json(200);
    api.train(json!({"methods": ["pooled"], "year": 2015}));
    let run = [(6, 0.1), (12, 0.9), (18, 0.4)].map(|(lead, hres)| {
        let changes =
            json!({"init_time": "2040-01-01T12:00:00Z", "lead_hours": lead, "hres": hres});
        with(forecast("SIM-0001"), changes)
    });
    let issue = |query: &str, leads: &[Value]| {
        let path = format!("/v1/forecasts?method=pooled&{query}");
        each(&api.post(&path, json!(leads)).json(200)["predictions"], "pmf")
    };
    let whole = issue("", &run);
    let expected = issued_pmfs(folder, "default");
    api.delete("/v1/forecasts?from=2040-01-01").json(200);

    assert_ne!(issue("merge=true", &run[..1])[0], whole[0], "the neighbours must matter");
    folder.pause_before("INSERT ON issued_predictions");
    let (_, last) =
        race(folder, || issue("merge=true", &run[1..2]), || issue("merge=true", &run[2..]));
    assert_eq!(last, json!([whole[2]]));
    assert_eq!(issued_pmfs(folder, "default"), expected);
}

#[test]
fn a_large_merge_holds_up_only_the_writers_of_its_own_rows() {
    let Service { api, folder, .. } = &Service::start(&["--no-worker"]);
    api.post("/v1/pairs", simulated(1, 1, "24")).json(200);
    folder.pause_before("INSERT ON observations");
    thread::scope(|scope| {
        let large = scope.spawn(|| api.post("/v1/pairs?merge=true", simulated(1, 2, "24,48")));
        wait_for("the large merge", || (folder.stalled() == 1).then_some(()));
        for route in ["pairs", "forecasts"] {
            let part = format!("{KEY},hres\nSIM-0001,2040-01-01,6,0.5");
            api.post(&format!("/v1/{route}?merge=true"), part).json(200);
        }
        assert!(!large.is_finished());
        folder.resume();
        let counts = large.join().unwrap().json(200)["forecasts"].take();
        assert_eq!(counts["new"], 3 * 365);
    });
}

#[test]
fn two_uploads_that_describe_one_station_both_count() {
    let Service { api, folder, .. } = &Service::start(&["--no-worker"]);
    api.post("/v1/stations", "station,lat,lon\nA,1,1").json(200);
    folder.pause_before("INSERT ON changes");
    race(
        folder,
        || api.post("/v1/stations", "station,lat,lon,name\nA,1,1,Alpha").json(200),
        || api.post("/v1/stations", "station,lat,lon,elevation\nA,1,1,70").json(200),
    );
    let station = api.get("/v1/stations/A").json(200);
    assert_eq!(json!([station["name"], station["elevation"]]), json!(["Alpha", 70.0]));
}

#[test]
fn a_delete_takes_all_of_an_upload_that_it_has_waited_for() {
    let Service { api, folder, .. } = &Service::start(&["--no-worker"]);
    api.post("/v1/pairs", format!("{KEY},hres\nA,2020-01-01,6,0.5")).json(200);
    folder.pause_before("INSERT ON changes");
    let (_, deleted) = race(
        folder,
        || {
            api.post("/v1/pairs", format!("{KEY},hres\nA,2020-01-02,6,0\nB,2020-01-02,6,0"))
                .json(200)
        },
        || api.delete("/v1/forecasts?all=true").json(200),
    );
    assert_eq!(
        (&deleted["forecasts"], folder.sql("SELECT count(*) FROM forecasts")),
        (&json!(3), Some(0))
    );
}

#[test]
fn deleting_a_source_meets_a_step_a_review_and_a_new_job_without_a_deadlock() {
    let Service { api, folder, .. } = &Service::start(&[]);
    let fill = || api.post("/v1/pairs?source=doomed", simulated(1, 1, "24")).json(200);
    let delete = || api.delete("/v1/sources/doomed").json(200);
    let train =
        || api.post("/v1/training-runs?source=doomed", json!({"methods": ["polr"], "year": 2015}));
    // Both hold the revision's lock by then, and the check of a foreign key asks for the source.
    for statement in ["INSERT ON reviews FOR EACH ROW WHEN (NEW.station > 0)", "INSERT ON models"] {
        folder.pause_before(statement);
        let work = || {
            fill();
            statement.contains("models").then(|| train().json(202))
        };
        race(folder, work, delete);
    }
    fill();
    folder.pause_before("DELETE ON forecasts");
    let (_, refused) = race(folder, delete, train);
    assert_mentions(refused.json(404), &["has just been deleted"]);
    assert_eq!(
        folder.sql("SELECT (SELECT count(*) FROM models) + (SELECT count(*) FROM jobs)"),
        Some(0)
    );
    folder.assert_no_deadlock();
}
