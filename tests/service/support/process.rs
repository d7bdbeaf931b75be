use std::{
    fs::{self, File},
    path::PathBuf,
    process::{Child, Command, ExitStatus, Stdio},
    sync::LazyLock,
};

use rustix::process::{Pid, Signal, kill_process};
use sqlx::{AssertSqlSafe, Connection, PgConnection, Row, postgres::PgRow};

use super::{Client, DEADLINE, RunToEnd, deadline::poll, wait_for};

/// The program, blind to the settings of whoever runs the tests.
pub fn oktacast() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_oktacast"));
    let is_setting = |name: &str| {
        name == "DATABASE_URL"
            || name == "RUST_LOG"
            || (name.starts_with("OKTACAST_") && name != "OKTACAST_PG_BIN")
    };
    for (name, _) in std::env::vars().filter(|(name, _)| is_setting(name)) {
        command.env_remove(name);
    }
    // A test that has no stand-ins of its own must not reach the real providers either.
    static NO_PROVIDERS: LazyLock<String> = LazyLock::new(crate::stand_ins::refusing);
    command.env("OKTACAST_FEED_URLS", &*NO_PROVIDERS).env("NO_PROXY", "127.0.0.1");
    command
}

#[track_caller]
pub fn output_of(command: &mut Command) -> String {
    let output = command.run_to_end();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

/// A temporary folder that holds a private database, and a test's files.
pub struct Folder(tempfile::TempDir);

impl Folder {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> PathBuf {
        fs::write(self.path(name), content).unwrap();
        self.path(name)
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    /// `words` are separated by spaces. It runs in this folder, and so on its database.
    pub fn command(&self, words: &str) -> Command {
        let mut command = oktacast();
        command.current_dir(self.0.path()).args(words.split(' '));
        command
    }

    pub fn socket(&self) -> PathBuf {
        self.path("oktacast-data/postgres/.s.PGSQL.5432")
    }

    pub fn url(&self, database: &str) -> String {
        format!(
            "postgres://oktacast@localhost:5432/{database}?host={}",
            self.socket().parent().unwrap().display()
        )
    }

    /// The process id of the database server, while it runs.
    pub fn postmaster(&self) -> Option<Pid> {
        let lock = fs::read_to_string(self.path("oktacast-data/postgres/postmaster.pid")).ok()?;
        Pid::from_raw(lock.lines().next()?.parse().ok()?)
    }

    /// Runs SQL on the running database, and returns the first value if that is a bigint.
    pub fn sql(&self, statements: &str) -> Option<i64> {
        self.sql_in("postgres", statements)
    }

    /// Makes it look as if what has been issued so far had been issued at its time.
    pub fn backdate_issues(&self) {
        self.sql(
            "UPDATE issued_predictions SET issued_at = init_time; UPDATE issued_updates SET issued_at = as_of",
        );
    }

    /// Holds up every statement of a kind, such as `INSERT ON models`, with the locks that it has by then.
    pub fn stall_before(&self, statement: &str) {
        self.sql(&format!(
            "CREATE FUNCTION stall() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN PERFORM pg_sleep(600); RETURN NULL; END $$;
             CREATE TRIGGER stall BEFORE {statement} EXECUTE FUNCTION stall()"
        ));
    }

    /// Like [`Self::stall_before`], until [`Self::resume`].
    pub fn pause_before(&self, statement: &str) {
        self.sql("DROP FUNCTION IF EXISTS pause CASCADE");
        self.sql(&format!(
            "CREATE TABLE IF NOT EXISTS paused (); INSERT INTO paused DEFAULT VALUES;
             CREATE FUNCTION pause() RETURNS trigger LANGUAGE plpgsql AS $$
                 BEGIN WHILE EXISTS (SELECT FROM paused) LOOP PERFORM pg_sleep(0.2); END LOOP; RETURN NEW; END $$;
             CREATE TRIGGER pause BEFORE {statement} EXECUTE FUNCTION pause()"
        ));
    }

    pub fn resume(&self) {
        self.sql("DELETE FROM paused");
    }

    /// The statements that have waited for a lock for longer than a small upload does.
    pub fn blocked(&self) -> i64 {
        let waiting = "wait_event_type = 'Lock' AND query_start < now() - interval '0.5 seconds'";
        self.sql(&format!("SELECT count(*) FROM pg_stat_activity WHERE {waiting}")).unwrap()
    }

    pub fn assert_no_deadlock(&self) {
        let log = self.read("oktacast-data/postgres/server.log");
        assert!(log.contains("ready to accept connections") && !log.contains("deadlock"), "{log}");
    }

    pub fn stalled(&self) -> i64 {
        self.sql("SELECT count(*) FROM pg_stat_activity WHERE wait_event = 'PgSleep'").unwrap()
    }

    pub fn sql_in(&self, database: &str, statements: &str) -> Option<i64> {
        self.rows(database, statements).first()?.try_get(0).ok()
    }

    /// The first column of a query, which must be text.
    pub fn texts(&self, query: &str) -> Vec<String> {
        self.rows("postgres", query).iter().map(|row| row.get(0)).collect()
    }

    fn rows(&self, database: &str, statements: &str) -> Vec<PgRow> {
        let query = async {
            let mut connection = PgConnection::connect(&self.url(database)).await.unwrap();
            sqlx::raw_sql(AssertSqlSafe(statements)).fetch_all(&mut connection).await.unwrap()
        };
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        let rows = runtime.block_on(async { tokio::time::timeout(DEADLINE, query).await });
        rows.unwrap_or_else(|_| panic!("waited {DEADLINE:?} in vain for `{statements:.200}`"))
    }
}

impl Drop for Folder {
    /// A test that killed its servers must not leave their database running.
    fn drop(&mut self) {
        let is_running = std::os::unix::net::UnixStream::connect(self.socket()).is_ok();
        if let Some(postmaster) = self.postmaster().filter(|_| is_running) {
            let _ = kill_process(postmaster, Signal::QUIT);
        }
    }
}

/// A running command, stopped when dropped.
pub struct Process {
    child: Child,
    log: tempfile::NamedTempFile,
}

impl Process {
    pub fn start(command: &mut Command) -> Self {
        let log = tempfile::NamedTempFile::new().unwrap();
        let appended = || File::options().append(true).open(log.path()).unwrap();
        Self {
            child: command
                .stdin(Stdio::null())
                .stdout(appended())
                .stderr(appended())
                .spawn()
                .unwrap(),
            log,
        }
    }

    /// Starts a server on a free port.
    pub fn serve(command: &mut Command) -> (Self, Client) {
        let mut process = Self::start(command.env("OKTACAST_LISTEN", "127.0.0.1:0"));
        let announcement = process.wait_for_line("is listening on ");
        let url =
            announcement.split(' ').find(|word| word.starts_with("http://")).unwrap().to_owned();
        (process, Client::new(url))
    }

    pub fn worker(command: &mut Command) -> Self {
        let mut process = Self::start(command);
        process.wait_for_line("waiting for jobs");
        process
    }

    fn wait_for_line(&mut self, text: &str) -> String {
        wait_for(text, || {
            assert_eq!(self.child.try_wait().unwrap(), None, "{}", self.log());
            self.log()
                .split_inclusive('\n')
                .find(|line| line.contains(text) && line.ends_with('\n'))
                .map(|line| line.trim().into())
        })
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn log(&self) -> String {
        fs::read_to_string(self.log.path()).unwrap()
    }

    pub fn signal(&mut self, signal: Signal) {
        if self.child.try_wait().unwrap().is_none() {
            kill_process(Pid::from_child(&self.child), signal).unwrap();
        }
    }

    #[track_caller]
    pub fn stop(&mut self) -> ExitStatus {
        self.signal(Signal::TERM);
        self.wait()
    }

    #[track_caller]
    pub fn wait(&mut self) -> ExitStatus {
        wait_for(&format!("process {} to end", self.id()), || self.child.try_wait().unwrap())
    }

    pub fn kill(&mut self) {
        self.signal(Signal::KILL);
        self.wait();
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.signal(Signal::TERM);
        let has_ended = poll(|| self.child.try_wait().unwrap()).is_some();
        self.signal(Signal::KILL);
        // A second panic would abort all the tests.
        if std::thread::panicking() {
            eprintln!("{}", self.log());
        } else {
            assert!(
                has_ended,
                "waited {DEADLINE:?} in vain for SIGTERM to end this:\n{}",
                self.log()
            );
        }
    }
}
