//! Which database a command uses, and what the operator hears when that says no.

use serde_json::json;

use crate::support::*;

const TABLES: &str =
    "SELECT count(*) FROM pg_tables WHERE schemaname NOT IN ('pg_catalog', 'information_schema')";

#[test]
fn a_mistyped_folder_is_refused_by_readers_and_announced_by_writers() {
    let folder = Folder::new();
    folder.write("kept.csv", "precious");
    for command in ["export kept.csv", "status", "keys list", "keys revoke 1"] {
        assert_mentions(
            failure_of(&folder, &format!("{command} --data-dir typo")),
            &["there is no database", "typo"],
        );
    }
    folder.write("pairs.csv", simulated(1, 1, "24"));
    assert_mentions(
        remarks_of(&mut folder.command("import pairs.csv --dry-run --data-dir typo")),
        &["not set up yet"],
    );
    assert!(!folder.path("typo").exists() && folder.read("kept.csv") == "precious");

    let create = || remarks_of(&mut folder.command("keys create panel --data-dir typo"));
    assert_mentions(create(), &["made a new, empty oktacast database in /", "typo"]);
    let again = create();
    assert!(again.contains("database: in /") && !again.contains("made a new"), "{again}");
}

#[test]
fn another_applications_database_is_named_and_left_untouched() {
    let Service { folder, .. } = &Service::start(&["--no-worker"]);
    folder.write("pairs.csv", simulated(1, 1, "24"));
    for statement in [
        "CREATE DATABASE shop",
        "CREATE DATABASE agency",
        "CREATE DATABASE latin ENCODING 'LATIN1' TEMPLATE template0",
        "CREATE ROLE guest LOGIN",
    ] {
        folder.sql(statement);
    }
    folder.sql_in("agency", "CREATE TABLE jobs (title text)");
    let on = |url: String, words: &str| {
        let mut command = folder.command(words);
        command.env("DATABASE_URL", url);
        command
    };
    let guest = folder.url("shop").replace("oktacast@", "guest@");
    for (url, words, cause) in [
        (
            folder.url("shop"),
            "import pairs.csv --data-dir mine --dry-run",
            "both DATABASE_URL and --data-dir",
        ),
        (folder.url("shop"), "export", "there is no database of oktacast's in `shop`"),
        (folder.url("agency"), "migrate", "another application's table `jobs`"),
        (folder.url("latin"), "migrate", "its encoding is LATIN1"),
        (guest.clone(), "migrate", "GRANT ALL ON SCHEMA public TO guest"),
        (
            folder.url("shop") + "&sslmode=require&sslrootcert=lost.pem",
            "migrate",
            "cannot read lost.pem",
        ),
    ] {
        assert_mentions(failure(&mut on(url, words)), &[cause]);
    }
    let misspelt = remarks_of(&mut on(
        folder.url("shop") + "&ssl_mode=verify-full",
        "import pairs.csv --dry-run",
    ));
    assert_mentions(
        &misspelt,
        &["`ssl_mode` is unknown", "did you mean `sslmode`", "database: `shop`"],
    );
    assert!(!misspelt.contains("verify-full"));
    assert_eq!(
        ["shop", "agency", "latin"].map(|name| folder.sql_in(name, TABLES)),
        [0, 1, 0].map(Some)
    );

    folder.sql_in(
        "shop",
        "GRANT ALL ON SCHEMA public TO guest; GRANT CREATE ON DATABASE shop TO guest",
    );
    output_of(&mut on(guest.clone(), "migrate"));
    folder.sql_in("shop", "INSERT INTO _sqlx_migrations VALUES (999, 'later', now(), true, '', 0)");
    assert_mentions(failure(&mut on(guest, "migrate")), &["a newer release"]);
}

#[test]
fn a_write_that_the_database_refuses_is_named_logged_and_shown() {
    let Service { api, folder, process } = &Service::start(&["--no-worker"]);
    let upload = || api.post("/v1/pairs", json!([forecast("A")]));
    let trigger = |body: &str| {
        format!(
            "CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN {body}; RETURN NULL; END $$;
             CREATE TRIGGER refuse BEFORE INSERT ON forecasts EXECUTE FUNCTION refuse()"
        )
    };
    // A real disk cannot be filled here, so a trigger raises the error that PostgreSQL would.
    let faults = [
        (
            trigger("RAISE disk_full USING MESSAGE = 'No space left'"),
            "disk_full",
            "disk is full",
            "No space left",
        ),
        (
            trigger("PERFORM pg_sleep(60)")
                + "; ALTER DATABASE postgres SET statement_timeout = '2s'",
            "timeout",
            "statement_timeout",
            "canceling statement",
        ),
        (
            "ALTER DATABASE postgres SET default_transaction_read_only = on".into(),
            "read_only",
            "is read-only",
            "read-only transaction",
        ),
    ];
    let reconnect = || {
        folder.sql("SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE application_name = 'oktacast'");
        wait_for("readiness", || (api.get("/readyz").status == 200).then_some(()));
    };
    for (fault, label, cause, logged) in faults {
        folder.sql(&fault);
        reconnect();
        assert_mentions(&upload().json(503)["detail"], &[cause]);
        assert_mentions(process.log(), &[logged]);
        let counted = format!("oktacast_database_errors_total{{cause=\"{label}\"}} 1");
        assert_mentions(
            api.get("/metrics").text(),
            &[&counted, "oktacast_database_writes_failing 1"],
        );
        assert_mentions(
            &api.get("/v1/sources/default/status").json(200)["summary"]["problems"],
            &["Writes are failing", cause],
        );
        if label == "read_only" {
            assert_mentions(output_of(&mut folder.command("status")), &["Problems", cause]);
        }

        folder.sql("BEGIN READ WRITE; DROP FUNCTION IF EXISTS refuse CASCADE; ALTER DATABASE postgres RESET ALL; COMMIT");
        reconnect();
        upload().json(200);
        assert_mentions(api.get("/metrics").text(), &["oktacast_database_writes_failing 0"]);
    }
}
