use serde_json::{Value, json};

use crate::support::*;

fn create_key(folder: &Folder, scope: &str) -> String {
    output_of(&mut folder.command(&format!("keys create tester --scope {scope}"))).trim().into()
}

fn bearing(api: &Client, key: &str) -> Client {
    api.with_header("authorization", &format!("Bearer {key}"))
}

#[test]
fn each_scope_opens_its_routes_and_no_more() {
    let Service { api, folder, process } = &Service::start(&["--log-format", "json"]);
    let keys = ["read", "write", "admin"].map(|scope| create_key(folder, scope));
    wait_for("the keys", || {
        (bearing(api, &keys[2]).get("/v1/jobs").status == 200 && api.get("/v1/jobs").status == 401)
            .then_some(())
    });

    let routes = [
        ("GET", "/v1/stations", 0),
        ("GET", "/metrics", 0),
        ("POST", "/v1/predict", 0),
        ("POST", "/v1/scenarios", 0),
        ("POST", "/v1/forecasts", 1),
        ("POST", "/v1/pairs", 1),
        ("POST", "/v1/training-runs", 1),
        ("POST", "/v1/jobs/9/cancel", 1),
        ("PUT", "/v1/sources/x", 2),
        ("PATCH", "/v1/sources/x", 2),
        ("DELETE", "/v1/forecasts", 2),
        ("DELETE", "/v1/stations/x", 2),
        ("POST", "/v1/models/9/retire", 2),
        ("POST", "/v1/training-runs/9/restore", 2),
    ];
    for (method, path, needed) in routes {
        let body = if ["GET", "DELETE"].contains(&method) { "" } else { "[]" };
        assert_eq!(
            [
                api.send(method, path, body).status,
                bearing(api, "okta_wrong").send(method, path, body).status
            ],
            [401; 2]
        );
        for (scope, key) in keys.iter().enumerate() {
            let status = bearing(api, key).send(method, path, body).status;
            assert!(
                if scope < needed { status == 403 } else { ![401, 403].contains(&status) },
                "{path}: {status}"
            );
        }
    }
    assert_eq!(
        ["/", "/docs/", "/openapi.json", "/healthz", "/readyz"].map(|path| api.get(path).status),
        [200; 5]
    );

    for id in 1..=3 {
        output_of(&mut folder.command(&format!("keys revoke {id}")));
    }
    wait_for("the revocation", || {
        (bearing(api, &keys[2]).get("/v1/jobs").status == 401).then_some(())
    });
    api.get(&format!("/v1/jobs?key={}", keys[0])).json(401);
    assert_eq!(
        folder.sql("SELECT count(*) FROM api_keys k WHERE k::text NOT LIKE '%okta\\_%'"),
        Some(3)
    );
    let shown = process.log() + &output_of(&mut folder.command("keys list"));
    assert!(shown.contains("(revoked)") && !shown.contains("okta_"));
}

#[test]
fn without_keys_other_sites_are_refused_unless_named() {
    let Service { api, .. } = &Service::start(&["--cors-origins", "https://panel.example"]);
    api.with_header("host", "rebound.example:8080").get("/v1/stations").json(403);
    for origin in ["https://other.example", "http://localhost:1", "null"] {
        api.with_header("origin", origin).post("/v1/pairs", json!([forecast("A")])).json(403);
    }
    assert_eq!(api.with_header("origin", &api.url).get("/v1/stations").json(200)["total"], 0);

    let named = api.with_header("origin", "https://panel.example");
    let preflight = named.with_header("access-control-request-method", "POST").send(
        "OPTIONS",
        "/v1/predict",
        "",
    );
    assert_mentions(
        preflight.headers["access-control-allow-headers"].to_str().unwrap(),
        &["authorization", "x-request-id"],
    );
    assert_mentions(
        preflight.headers["access-control-allow-methods"].to_str().unwrap(),
        &["PATCH", "DELETE"],
    );
    assert_eq!(
        named.get("/v1/stations").headers["access-control-allow-origin"],
        "https://panel.example"
    );
}

#[test]
fn without_keys_it_will_not_listen_beyond_loopback() {
    let output = Folder::new().command("serve --listen 0.0.0.0:0").run_to_end();
    assert!(!output.status.success());
    assert_mentions(
        String::from_utf8_lossy(&output.stderr),
        &["oktacast keys create", "127.0.0.1"],
    );
}

#[test]
fn no_message_shows_the_database_password() {
    let folder = Folder::new();
    let _server = Process::worker(&mut folder.command("worker"));
    let refused =
        folder.url("missing").replace("oktacast@", "oktacast:hunter2@") + "&sslpassword=hunter2";
    for (url, command) in [
        (refused.as_str(), "migrate"),
        ("postgres://u:hunter2@[/x", "migrate"),
        ("mysql://u:hunter2@/x", "migrate"),
        (&refused, "serve --help"),
    ] {
        let output =
            folder.command(command).env("DATABASE_URL", url).env("RUST_LOG", "trace").run_to_end();
        let printed = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
        assert!(printed.contains("DATABASE_URL") && !printed.contains("hunter2"), "{printed}");
    }
}

#[test]
fn json_logs_carry_the_request_id() {
    let Service { api, process, .. } = &Service::start(&["--log-format", "json"]);
    assert_eq!(
        api.with_header("x-request-id", "mine-1").get("/v1/jobs/5").headers["x-request-id"],
        "mine-1"
    );
    assert_eq!(
        api.with_header("x-request-id", "a \"b\"").get("/healthz").headers["x-request-id"].len(),
        16
    );
    let line: Value =
        serde_json::from_str(process.log().lines().find(|line| line.contains("mine-1")).unwrap())
            .unwrap();
    assert_eq!(
        json!([line["request_id"], line["route"], line["status"]]),
        json!(["mine-1", "/v1/jobs/{id}", 404])
    );
}

#[test]
fn one_module_can_be_told_to_log_more() {
    let folder = Folder::new();
    let levels = "oktacast=info,oktacast::jobs::schedule=debug";
    let worker = Process::worker(folder.command("worker").env("RUST_LOG", levels));
    wait_for("its line", || worker.log().contains("looked at the schedule").then_some(()));
}
