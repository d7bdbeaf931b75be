use std::os::unix::fs::PermissionsExt;

use rustix::process::{Signal, kill_process};
use serde_json::json;

use crate::support::*;

#[test]
fn it_is_closed_to_others_and_keeps_everything_through_any_kind_of_stop() {
    let Service { api, folder, process } = &mut Service::trained(&["polr"]);
    assert_eq!(
        folder.socket().parent().unwrap().metadata().unwrap().permissions().mode() & 0o077,
        0
    );
    assert_eq!(folder.sql("SELECT length(current_setting('listen_addresses'))::bigint"), Some(0));
    let expected = api.predict("method=polr", &forecast("SIM-0001"));
    assert_eq!(expected["calibrated"], true);

    let stops: [fn(&mut Process, &Folder); 3] = [
        |process, folder| assert!(process.stop().success() && folder.postmaster().is_none()),
        |process, _| process.kill(),
        |process, folder| {
            process.kill();
            kill_process(folder.postmaster().unwrap(), Signal::KILL).unwrap();
        },
    ];
    for stop in stops {
        stop(process, folder);
        (*process, *api) = Process::serve(&mut folder.command("serve"));
        assert_eq!(api.predict("method=polr", &forecast("SIM-0001")), expected);
    }

    let dead = folder.postmaster();
    kill_process(dead.unwrap(), Signal::KILL).unwrap();
    wait_for("a new server", || {
        (folder.postmaster().is_some_and(|pid| Some(pid) != dead)
            && api.get("/readyz").status == 200)
            .then_some(())
    });
    assert_eq!(api.train(json!({"methods": ["mlr"], "year": 2015}))["models"], 4);
}

#[test]
fn it_works_deep_inside_a_closed_folder_with_an_awkward_name() {
    let folder = Folder::new();
    let closed = folder.path("it's $HOME, \"quoted\"");
    std::fs::create_dir(&closed).unwrap();
    std::fs::set_permissions(&closed, PermissionsExt::from_mode(0o700)).unwrap();
    let printed =
        output_of(folder.command("migrate --data-dir").arg(closed.join("long".repeat(30))));
    assert_eq!(printed, "the database is up to date\n");
}

#[test]
fn without_postgres_it_says_what_to_install() {
    let output = Folder::new().command("migrate --pg-bin nowhere").output().unwrap();
    assert!(!output.status.success());
    assert_mentions(
        String::from_utf8_lossy(&output.stderr),
        &["apt install postgresql", "DATABASE_URL"],
    );
}
