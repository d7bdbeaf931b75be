use std::{
    os::unix::{fs::PermissionsExt, process::CommandExt},
    process::Command,
};

use nix::sys::signal::{SIGHUP, SigHandler, signal};
use rustix::process::{Signal, kill_process};
use serde_json::json;

use crate::support::*;

/// Under `nohup cargo test` a child would inherit that SIGHUP is ignored.
#[expect(unsafe_code, reason = "a child's signal actions can only be set between fork and exec")]
fn with_default_sighup(command: &mut Command) -> &mut Command {
    // SAFETY: `signal` is async-signal-safe, and the default action runs none of our code.
    unsafe { command.pre_exec(|| Ok(signal(SIGHUP, SigHandler::SigDfl).map(drop)?)) }
}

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

    let stops: [fn(&mut Process, &Folder); 4] = [
        |process, folder| assert!(process.stop().success() && folder.postmaster().is_none()),
        // Not the first, since only the servers that the loop starts are sure to heed it.
        |process, folder| {
            process.signal(Signal::HUP);
            assert!(process.wait().success() && folder.postmaster().is_none());
        },
        |process, _| process.kill(),
        |process, folder| {
            process.kill();
            kill_process(folder.postmaster().unwrap(), Signal::KILL).unwrap();
        },
    ];
    for stop in stops {
        stop(process, folder);
        (*process, *api) = Process::serve(with_default_sighup(&mut folder.command("serve")));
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
fn an_ordinary_user_may_keep_it_in_a_folder_that_a_shell_would_misread() {
    let folder = Folder::new();
    let mut command = folder.command("migrate --data-dir");
    if rustix::process::geteuid().is_root() {
        std::fs::set_permissions(folder.path(""), PermissionsExt::from_mode(0o777)).unwrap();
        std::fs::copy(command.get_program(), folder.path("oktacast")).unwrap();
        command = Command::new(folder.path("oktacast"));
        command
            .env_clear()
            .current_dir(folder.path(""))
            .args(["migrate", "--data-dir"])
            .uid(65534)
            .gid(65534);
    }
    output_of(command.arg("$HOME `true` \"".to_owned() + &"long".repeat(30)));
}

#[test]
fn the_server_has_a_locale_and_a_bounded_log_and_outlives_a_hangup_under_nohup() {
    let folder = Folder::new();
    let mut nohup = Command::new("nohup");
    nohup
        .arg(oktacast().get_program())
        .arg("serve")
        .env_remove("DATABASE_URL")
        .current_dir(folder.path(""));
    let (mut process, api) = Process::serve(&mut nohup);
    process.signal(Signal::HUP);
    // The environment that it was started with: PostgreSQL unsets LC_ALL once it has read it.
    if cfg!(target_os = "linux") {
        let path = format!("/proc/{}/environ", folder.postmaster().unwrap().as_raw_nonzero());
        assert_mentions(std::fs::read_to_string(path).unwrap(), &["LC_ALL=C"]);
    }

    folder.sql("DO $$ BEGIN RAISE LOG '%', repeat('x', 9000000); END $$");
    let size = |name| {
        folder.path("oktacast-data/postgres").join(name).metadata().map_or(0, |file| file.len())
    };
    wait_for("a trimmed log", || {
        (size("server.log") < 1 << 20 && size("server.log.old") == 4 << 20).then_some(())
    });
    api.get("/readyz").json(200);
}

#[test]
fn without_postgres_it_says_what_to_install() {
    let output = Folder::new().command("migrate --pg-bin nowhere").run_to_end();
    assert!(!output.status.success());
    assert_mentions(
        String::from_utf8_lossy(&output.stderr),
        &["apt install postgresql", "DATABASE_URL"],
    );
}
