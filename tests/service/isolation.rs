//! Binary and compressed files are read in a child process.

use std::io::Write;

use crate::support::*;

const GRIB: &[u8] = include_bytes!("../fixtures/ensemble.grib2");
const BERLIN: &str = "station,latitude,longitude\nA,52.5,13.4";

/// A few kilobytes of gzip around so many empty bzip2 streams that they take minutes to unpack.
fn endless() -> Vec<u8> {
    let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::best());
    packer.write_all(&b"BZh9\x17\x72\x45\x38\x50\x90\0\0\0\0".repeat(4_000_000)).unwrap();
    packer.finish().unwrap()
}

/// The server's children that read files.
fn readers(server: &Process) -> usize {
    let tasks = std::fs::read_dir(format!("/proc/{}/task", server.id())).unwrap().flatten();
    let children = tasks.flat_map(|task| std::fs::read_to_string(task.path().join("children")));
    let command =
        |id: &str| std::fs::read_to_string(format!("/proc/{id}/cmdline")).unwrap_or_default();
    let children = Vec::from_iter(children).join(" ");
    children.split_whitespace().filter(|id| command(id).contains("reader-process")).count()
}

#[test]
fn a_file_past_a_limit_is_refused_by_its_name_and_nothing_is_stored() {
    let Service { api, folder, .. } = &Service::start(&["--no-worker"]);
    let reply = api.send("POST", "/v1/pairs", endless()).json(413);
    assert_mentions(&reply["detail"], &["CPU time limit of 2 s"]);

    folder.write("stations.csv", BERLIN);
    folder.write("endless.gz", endless());
    let failure = failure_of(folder, "import stations.csv endless.gz");
    assert_mentions(failure, &["endless.gz", "CPU time limit"]);
    assert_eq!(folder.sql("SELECT count(*) FROM stations"), Some(0));
}

#[test]
fn the_child_ends_when_the_client_leaves() {
    let Service { api, process, .. } = &Service::start(&["--no-worker"]);
    // With this padding, the limit on CPU time lies far beyond the test's deadline.
    let body = [endless(), vec![0; 60 << 20]].concat();
    let mut client = api.connect();
    let head = format!(
        "POST /v1/pairs HTTP/1.1\r\nhost: localhost\r\ncontent-length: {}\r\n\r\n",
        body.len()
    );
    client.write_all(&[head.as_bytes(), &body].concat()).unwrap();
    wait_for("a reader to start", || (readers(process) == 1).then_some(()));
    drop(client);
    wait_for("the reader to end", || (readers(process) == 0).then_some(()));
}

#[test]
fn files_are_read_after_an_upgrade_has_replaced_the_program() {
    let folder = Folder::new();
    let (usual, program) = (folder.command("serve --no-worker"), folder.path("oktacast"));
    // A copy that this process wrote could be busy, while another test's child has it open.
    output_of(std::process::Command::new("cp").arg(usual.get_program()).arg(&program));
    let mut command = std::process::Command::new(&program);
    command.args(usual.get_args()).current_dir(usual.get_current_dir().unwrap());
    for (name, value) in usual.get_envs() {
        match value {
            Some(value) => command.env(name, value),
            None => command.env_remove(name),
        };
    }
    let (_server, api) = Process::serve(&mut command);
    std::fs::remove_file(&program).unwrap();
    folder.write("oktacast", "#!/bin/sh\nexit 1");

    api.post("/v1/stations", BERLIN).json(200);
    let answer = api.send("POST", "/v1/predict", GRIB).json(200);
    assert_eq!(answer["predictions"][0]["station"], "A");
}
