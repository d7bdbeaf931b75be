//! Starts a child, serves it, and ends it.

use std::{
    io::{self, BufReader, ErrorKind, Read},
    os::{
        fd::OwnedFd,
        unix::{net::UnixStream, process::CommandExt},
    },
    process::{self, Command, Stdio},
    time::Duration,
};

use anyhow::Context;

use super::{
    limits::Limits,
    protocol::{self, FromChild, Outcome, Task},
};
use crate::{Input, ReadError, Reader, Reading, Sink, quotation};

/// How soon it is noticed that the client has left.
const POLL: Duration = Duration::from_millis(50);
/// The child gets no other variables, and so no password or key.
const INHERITED: [&str; 2] = ["TMPDIR", "LD_LIBRARY_PATH"];

pub fn read(
    subcommand: &str,
    reader: &Reader<'_>,
    inputs: &[Input],
    sink: &mut Sink<'_>,
) -> Result<Reading, ReadError> {
    let limits = Limits::for_size(inputs.iter().map(Input::size).sum());
    let (mut child, socket) = Child::start(subcommand).context("cannot start a reader process")?;
    let mut connection = ChildConnection { socket, inputs, sent: 0 };
    let mut error = match connection.run(reader, limits, sink) {
        Ok(result) => return result,
        Err(error) if has_hung_up(&error) => child.explain_end(limits),
        Err(error) => return Err(anyhow::Error::new(error).context("reading was cut off").into()),
    };
    let name = connection.current().and_then(|input| input.name.clone());
    match &mut error {
        ReadError::TooLarge(fault) => fault.file = name,
        ReadError::Refused(refusal) => refusal.0[0].file = name,
        ReadError::Failed(_) => {}
    }
    Err(error)
}

fn has_hung_up(error: &io::Error) -> bool {
    use ErrorKind::{BrokenPipe, ConnectionReset, UnexpectedEof};
    matches!(error.kind(), UnexpectedEof | BrokenPipe | ConnectionReset)
}

/// It is killed when this is dropped.
struct Child(process::Child);

impl Child {
    fn start(subcommand: &str) -> io::Result<(Self, UnixStream)> {
        // This link leads to the running program even after an upgrade has replaced its file.
        let program = match cfg!(target_os = "linux") {
            true => "/proc/self/exe".into(),
            false => std::env::current_exe()?,
        };
        let (ours, theirs) = UnixStream::pair()?;
        ours.set_read_timeout(Some(POLL))?;
        let inherited = INHERITED.iter().filter_map(|name| Some((name, std::env::var_os(name)?)));
        let child = Command::new(program)
            .arg0("oktacast")
            .arg(subcommand)
            .env_clear()
            .envs(inherited)
            // The allocator would reserve 1 GiB before the limit is set, and could then fill it.
            .env("MIMALLOC_ARENA_RESERVE", "32MiB")
            // Ctrl-C is for the parent, which lets requests finish.
            .process_group(0)
            .stdin(OwnedFd::from(theirs))
            .stdout(Stdio::null())
            .stderr(Stdio::piped())
            .spawn()?;
        Ok((Self(child), ours))
    }

    fn explain_end(&mut self, limits: Limits) -> ReadError {
        let mut stderr_text = Vec::new();
        let read = self.0.stderr.take().map(|pipe| pipe.take(4096).read_to_end(&mut stderr_text));
        match read.transpose().and_then(|_| self.0.wait()) {
            Ok(status) => {
                limits.explain(status, &quotation(&String::from_utf8_lossy(&stderr_text)))
            }
            Err(error) => ReadError::Failed(error.into()),
        }
    }
}

impl Drop for Child {
    fn drop(&mut self) {
        // Both fail only if it has ended and been waited for.
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

struct ChildConnection<'a> {
    socket: UnixStream,
    inputs: &'a [Input],
    sent: usize,
}

impl ChildConnection<'_> {
    fn current(&self) -> Option<&Input> {
        self.inputs[..self.sent].last()
    }

    /// The outer error is a failure of the connection, and the inner one a failure to read the input.
    fn run(
        &mut self,
        reader: &Reader<'_>,
        limits: Limits,
        sink: &mut Sink<'_>,
    ) -> io::Result<Result<Reading, ReadError>> {
        let (subject, options) = (reader.subject, reader.options.clone());
        protocol::send(&self.socket, &Task { subject, merge: options.merge, options, limits })?;
        let incoming = CancellableReader { socket: self.socket.try_clone()?, inputs: self.inputs };
        let (mut incoming, mut frame) = (BufReader::with_capacity(1 << 16, incoming), Vec::new());
        loop {
            match protocol::receive(&mut incoming, &mut frame)? {
                FromChild::WantsInput => {
                    self.current().inspect(|input| input.set_position(input.size()));
                    let next = self.inputs.get(self.sent);
                    self.sent += usize::from(next.is_some());
                    protocol::send_input(&self.socket, next)?;
                }
                FromChild::WantsStations => match (reader.stored_stations)() {
                    Ok(stations) => protocol::send(&self.socket, &stations)?,
                    Err(error) => return Ok(Err(error.into())),
                },
                FromChild::Position(at) => {
                    self.current().inspect(|input| input.set_position(at));
                }
                FromChild::Record(location, record) => {
                    if let Err(error) = sink(location, record) {
                        return Ok(Err(ReadError::of_sink(error)));
                    }
                }
                FromChild::Done(json) => {
                    return Ok(serde_json::from_str::<Outcome>(&json)?.into_result());
                }
            }
        }
    }
}

/// Reads from the child, and fails as soon as the inputs are abandoned.
struct CancellableReader<'a> {
    socket: UnixStream,
    inputs: &'a [Input],
}

impl Read for CancellableReader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            self.inputs.iter().try_for_each(Input::check_not_abandoned)?;
            match self.socket.read(buffer) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                result => return result,
            }
        }
    }
}
