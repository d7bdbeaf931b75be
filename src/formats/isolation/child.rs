//! The process that reads. Its standard input is the socket to its parent.

use std::{
    cell::RefCell,
    io::{self, Write},
    os::{fd::AsFd, unix::net::UnixStream},
    panic::{AssertUnwindSafe, catch_unwind},
    sync::{Mutex, MutexGuard, PoisonError},
    thread,
    time::Duration,
};

use super::{
    limits::{self, STACK_BYTES},
    protocol::{self, FromChild, Outcome, Task},
};
use crate::{Input, ReadError, ReadOptions, Reader, Reading};

const PROGRESS_EVERY: Duration = Duration::from_millis(100);
const BATCH_BYTES: usize = 32 << 10;

/// Reads one upload for the parent process.
pub fn run_reader_process() -> anyhow::Result<()> {
    let socket = UnixStream::from(io::stdin().as_fd().try_clone_to_owned()?);
    let task: Task = protocol::receive(&socket, &mut Vec::new())?;
    task.limits.apply()?;
    // Decoders panic on damaged files. That is caught, and the messages would fill the pipe.
    std::panic::set_hook(Box::new(|_| {}));
    let parent = Parent { socket, outgoing: Mutex::default() };
    thread::scope(|scope| {
        let watcher = thread::current();
        let reading = thread::Builder::new().stack_size(STACK_BYTES).spawn_scoped(scope, || {
            let result = catch_unwind(AssertUnwindSafe(|| read(&task, &parent)));
            let outcome = Outcome::from(result.unwrap_or_else(|_| Err(limits::damaged())));
            let sent = parent.send(&FromChild::Done(serde_json::to_string(&outcome)?));
            { watcher }.unpark();
            sent
        })?;
        while !reading.is_finished() {
            thread::park_timeout(PROGRESS_EVERY);
            if parent.report_progress().is_err() {
                // The parent has gone, and a decoder cannot be interrupted.
                std::process::exit(1);
            }
        }
        Ok(reading.join().map_err(|_| anyhow::anyhow!("the answer could not be sent"))??)
    })
}

fn read(task: &Task, parent: &Parent) -> Result<Reading, ReadError> {
    let options = &ReadOptions { merge: task.merge, ..task.options.clone() };
    let stored_stations = &|| {
        parent.send(&FromChild::WantsStations)?;
        Ok(protocol::receive(&parent.socket, &mut Vec::new())?)
    };
    let broken = RefCell::new(None);
    let inputs = std::iter::from_fn(|| {
        parent.next_input().map_err(|error| broken.replace(Some(error))).ok().flatten()
    });
    let result = Reader { subject: task.subject, options, stored_stations }
        .read_here(inputs, &mut |location, record| {
            Ok(parent.queue(&FromChild::Record(location, record))?)
        });
    match (result, broken.take()) {
        (_, Some(error)) => Err(ReadError::Failed(error.into())),
        (Err(ReadError::Failed(error)), _) if is_out_of_memory(&error) => {
            Err(task.limits.out_of_memory())
        }
        (result, _) => result,
    }
}

fn is_out_of_memory(error: &anyhow::Error) -> bool {
    error.downcast_ref().is_some_and(|error: &io::Error| error.kind() == io::ErrorKind::OutOfMemory)
}

struct Parent {
    socket: UnixStream,
    outgoing: Mutex<Outgoing>,
}

#[derive(Default)]
struct Outgoing {
    frames: Vec<u8>,
    /// The input that is being read.
    input: Option<Input>,
}

impl Parent {
    fn outgoing(&self) -> MutexGuard<'_, Outgoing> {
        self.outgoing.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn add(&self, message: &FromChild, outgoing: &mut Outgoing, batch: usize) -> io::Result<()> {
        protocol::encode(message, &mut outgoing.frames)?;
        if outgoing.frames.len() >= batch {
            (&self.socket).write_all(&outgoing.frames)?;
            outgoing.frames.clear();
        }
        Ok(())
    }

    fn queue(&self, message: &FromChild) -> io::Result<()> {
        self.add(message, &mut self.outgoing(), BATCH_BYTES)
    }

    fn send(&self, message: &FromChild) -> io::Result<()> {
        self.add(message, &mut self.outgoing(), 0)
    }

    fn report_progress(&self) -> io::Result<()> {
        let outgoing = &mut self.outgoing();
        let position = outgoing.input.as_ref().map_or(0, Input::position);
        self.add(&FromChild::Position(position), outgoing, 0)
    }

    fn next_input(&self) -> io::Result<Option<Input>> {
        let outgoing = &mut self.outgoing();
        self.add(&FromChild::WantsInput, outgoing, 0)?;
        let input = protocol::receive_input(&self.socket)?;
        outgoing.input = input.clone().or(outgoing.input.take());
        Ok(input)
    }
}
