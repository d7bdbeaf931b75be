//! Running PostgreSQL's own programs on a data folder.

use std::{
    fs::{self, File},
    io::{self, Read, Seek, SeekFrom},
    os::{
        fd::AsRawFd,
        unix::{fs::DirBuilderExt, process::CommandExt},
    },
    path::{Path, PathBuf},
    process::{Command, Stdio},
    time::{Duration, Instant},
};

use anyhow::{Context, bail};
use nix::unistd::User;
use tempfile::TempDir;

pub const USER: &str = "oktacast";
/// No TCP at all. The socket lies in the data folder, which only its owner can enter.
const SERVER_OPTIONS: &str =
    "-c listen_addresses= -c unix_socket_directories=. -c port=5432 -c max_wal_size=4GB";
const LONGEST_SOCKET_FOLDER: usize = 85;
const LOG: &str = "server.log";
const MAX_LOG_BYTES: u64 = 4 << 20;

pub struct Cluster {
    programs: PathBuf,
    folder: PathBuf,
    handle: File,
    /// Holds a link to the folder, if its own path is too long for a socket.
    shortcut: Option<TempDir>,
    /// PostgreSQL refuses to run as root, so root runs it as this user.
    runner: Option<User>,
}

impl Cluster {
    /// Opens the cluster in `folder`, first making it if there is none.
    pub fn open(programs: PathBuf, folder: PathBuf) -> anyhow::Result<Self> {
        if !folder.join("PG_VERSION").exists() {
            // Made aside and renamed, so that a crash cannot leave half a cluster.
            let draft = folder.with_extension("new");
            let _ = fs::remove_dir_all(&draft);
            fs::DirBuilder::new().mode(0o700).create(&draft)?;
            let cluster = Self::at(programs.clone(), draft.clone(), true)?;
            let mut arguments =
                vec!["--username", USER, "--auth=trust", "--encoding=UTF8", "--locale=C"];
            // initdb syncs its thousand files one by one, which takes seconds longer.
            arguments.extend(cfg!(target_os = "linux").then_some("--no-sync"));
            cluster.run("initdb", &arguments)?;
            #[cfg(target_os = "linux")]
            rustix::fs::syncfs(&cluster.handle)?;
            fs::rename(&draft, &folder)?;
        }
        Self::at(programs, folder, false)
    }

    fn at(programs: PathBuf, folder: PathBuf, is_new: bool) -> anyhow::Result<Self> {
        let handle =
            File::open(&folder).with_context(|| format!("cannot open {}", folder.display()))?;
        let mut runner = None;
        if rustix::process::geteuid().is_root() {
            let owner = std::os::unix::fs::MetadataExt::uid(&handle.metadata()?);
            let owner = User::from_uid(owner.into())?.filter(|user| !user.uid.is_root());
            let named = || {
                ["postgres", "nobody"].into_iter().find_map(|name| User::from_name(name).ok()?)
            };
            let user = owner
                .or_else(named)
                .context("as root, PostgreSQL needs a user `postgres` or `nobody` to run as")?;
            if is_new {
                std::os::unix::fs::fchown(
                    &handle,
                    Some(user.uid.as_raw()),
                    Some(user.gid.as_raw()),
                )?;
            }
            runner = Some(user);
        }
        let mut shortcut = None;
        if folder.as_os_str().len() > LONGEST_SOCKET_FOLDER {
            // Not in TMPDIR, which is long on macOS.
            let holder = shortcut.insert(tempfile::tempdir_in("/tmp")?);
            std::os::unix::fs::symlink(&folder, holder.path().join("pg"))?;
        }
        Ok(Self { programs, folder, handle, shortcut, runner })
    }

    pub fn socket_folder(&self) -> PathBuf {
        self.shortcut.as_ref().map_or(self.folder.clone(), |holder| holder.path().join("pg"))
    }

    /// Under root on Linux, a path that leads past folders above that the server may not enter.
    fn path_by_handle(&self) -> Option<PathBuf> {
        let path = PathBuf::from(format!("/proc/self/fd/{}", self.handle.as_raw_fd()));
        (self.runner.is_some() && path.exists()).then_some(path)
    }

    /// Keeps the log's latest lines in two files of bounded size.
    fn trim_log(&self) {
        let log = self.folder.join(LOG);
        if let Ok(mut file) = File::options().read(true).write(true).open(&log)
            && let Some(size) =
                file.metadata().ok().map(|m| m.len()).filter(|&size| size > MAX_LOG_BYTES)
        {
            // The server appends to the open file, so it is emptied and not renamed.
            let _ = file.seek(SeekFrom::Start(size - MAX_LOG_BYTES)).and_then(|_| {
                io::copy(
                    &mut (&file).take(MAX_LOG_BYTES),
                    &mut File::create(log.with_extension("log.old"))?,
                )
            });
            let _ = file.set_len(0);
        }
    }

    fn run(&self, program: &str, arguments: &[&str]) -> anyhow::Result<()> {
        let mut command = Command::new(self.programs.join(program));
        // pg_ctl hands its arguments to a shell, so the folder's name must not be among them.
        let folder = self.path_by_handle().unwrap_or(self.folder.clone());
        command.args(arguments).env_clear().env("PGDATA", &folder).current_dir(&folder);
        // On macOS the server refuses to start without a locale.
        command.env("LC_ALL", "C").stdin(Stdio::null()).process_group(0);
        if let Some(user) = &self.runner {
            command.uid(user.uid.as_raw()).gid(user.gid.as_raw());
            rustix::io::fcntl_setfd(&self.handle, rustix::io::FdFlags::empty())?;
        }
        let output = command
            .output()
            .with_context(|| format!("cannot run {program} in {}", self.programs.display()))?;
        if !output.status.success() {
            let log = fs::read_to_string(self.folder.join(LOG)).unwrap_or_default();
            let latest: Vec<&str> = log.lines().rev().take(5).collect();
            let latest: Vec<&str> = latest.into_iter().rev().collect();
            bail!(
                "{program} failed: {}\n{}",
                String::from_utf8_lossy(&output.stderr).trim(),
                latest.join("\n")
            );
        }
        Ok(())
    }

    fn lock_file(&self) -> String {
        fs::read_to_string(self.folder.join("postmaster.pid")).unwrap_or_default()
    }

    /// Like [`Self::start`], for regular calls. Where it can, it sees that the server runs without
    /// connecting, since PostgreSQL starts a process for each connection.
    pub fn keep_running(&self) -> anyhow::Result<()> {
        let lock = self.lock_file();
        let is_ready = lock.lines().any(|line| line.trim_end() == "ready");
        if is_ready && lock.lines().next().and_then(is_live_server) == Some(true) {
            self.trim_log();
            return Ok(());
        }
        self.start()
    }

    /// Starts the server unless it runs already, as it does after its owner was killed.
    pub fn start(&self) -> anyhow::Result<()> {
        self.trim_log();
        let deadline = Instant::now() + Duration::from_secs(20);
        loop {
            let lock = self.lock_file();
            let answers =
                std::os::unix::net::UnixStream::connect(self.socket_folder().join(".s.PGSQL.5432"))
                    .is_ok();
            if answers && !lock.contains("stopping") {
                return Ok(());
            }
            if lock.lines().next().and_then(is_live_server) == Some(false) {
                for stale in ["postmaster.pid", ".s.PGSQL.5432.lock"] {
                    let _ = fs::remove_file(self.folder.join(stale));
                }
            }
            // Without the handle, it is relative to the folder that pg_ctl runs in.
            let log = self.path_by_handle().unwrap_or_default().join(LOG);
            let log = log.to_string_lossy();
            let arguments =
                ["start", "--wait", "--timeout=600", "--log", &log, "-o", SERVER_OPTIONS];
            match self.run("pg_ctl", &arguments) {
                // What is left of a killed or stopping server takes a moment to go.
                Err(_) if !lock.is_empty() && Instant::now() < deadline => {
                    std::thread::sleep(Duration::from_millis(250))
                }
                result => return result,
            }
        }
    }

    pub fn stop(&self) -> anyhow::Result<()> {
        self.run("pg_ctl", &["stop", "--wait", "--mode=fast"])
    }
}

/// Whether the process id of a lock file names a running PostgreSQL, if `/proc` lists it. It may name a
/// zombie or some other program by now, and PostgreSQL would take either for a running server.
fn is_live_server(process: &str) -> Option<bool> {
    let status = fs::read_to_string(Path::new("/proc").join(process).join("stat")).ok()?;
    Some(status.contains("(postgres)") && !status.contains(") Z "))
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use std::os::unix::net::UnixListener;

    use super::*;

    /// With a thread of that name in place of the server.
    fn watching_connects(name: &str, status: &'static str) -> bool {
        let watch = move || {
            let folder = tempfile::tempdir().unwrap();
            let cluster = Cluster::at(PathBuf::new(), folder.path().into(), false).unwrap();
            let socket = UnixListener::bind(cluster.socket_folder().join(".s.PGSQL.5432")).unwrap();
            socket.set_nonblocking(true).unwrap();
            let lock = format!("{}\n{status:8}\n", nix::unistd::gettid());
            fs::write(folder.path().join("postmaster.pid"), lock).unwrap();
            cluster.keep_running().unwrap();
            socket.accept().is_ok()
        };
        std::thread::Builder::new().name(name.into()).spawn(watch).unwrap().join().unwrap()
    }

    #[test]
    fn the_watchdog_connects_only_if_the_server_may_not_be_running() {
        assert!(!watching_connects("postgres", "ready"));
        assert!(watching_connects("postgres", "starting"));
        assert!(watching_connects("another", "ready"));
    }
}
