//! What a child may use, and which limit ended it.

use std::{io, os::unix::process::ExitStatusExt, process::ExitStatus};

use rustix::process::{Resource, Rlimit, Signal, getrlimit, setrlimit};
use serde::{Deserialize, Serialize};

use crate::{Fault, ReadError};

const MIB: u64 = 1 << 20;
const BASE_MEMORY: u64 = 192 * MIB;
const MEMORY_PER_BYTE: u64 = 16;
const BASE_SECONDS: u64 = 2;
const SECONDS_PER_MIB: u64 = 6;
pub const STACK_BYTES: usize = 8 << 20;

// The Rust runtime aborts with the same signal in both cases, so only its message tells them apart.
const ALLOCATION_FAILED: &str = "memory allocation";
const STACK_OVERFLOWED: &str = "overflowed its stack";

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Limits {
    memory: u64,
    seconds: u64,
}

impl Limits {
    /// For files of `size` bytes together.
    pub fn for_size(size: u64) -> Self {
        Self {
            memory: size.saturating_mul(MEMORY_PER_BYTE).saturating_add(BASE_MEMORY),
            seconds: size.saturating_mul(SECONDS_PER_MIB) / MIB + BASE_SECONDS,
        }
    }

    /// Applies the limits to this process.
    pub fn apply(self) -> io::Result<()> {
        lower(Resource::Core, 0, 0)?;
        // The first limit sends a signal that tells the cause. The second kills.
        lower(Resource::Cpu, self.seconds, self.seconds + 1)?;
        // Other systems do not enforce this one.
        if cfg!(target_os = "linux") {
            lower(Resource::Data, self.memory, self.memory)?;
        }
        Ok(())
    }

    /// Why a child ended without an answer, by its status and the end of its standard error.
    pub fn explain(self, status: ExitStatus, stderr_text: &str) -> ReadError {
        let is_signal = |signal: Signal| status.signal() == Some(signal.as_raw());
        if is_signal(Signal::XCPU) {
            too_large(format!("the CPU time limit of {} s", self.seconds))
        } else if stderr_text.contains(ALLOCATION_FAILED) {
            self.out_of_memory()
        } else if stderr_text.contains(STACK_OVERFLOWED) {
            too_large(format!("the stack limit of {} MiB", STACK_BYTES >> 20))
        } else if [Signal::ABORT, Signal::SEGV, Signal::BUS].into_iter().any(is_signal) {
            damaged()
        } else {
            anyhow::anyhow!("the process that read the file ended ({status}): {stderr_text}").into()
        }
    }

    pub fn out_of_memory(self) -> ReadError {
        too_large(format!("the memory limit of {} MiB", self.memory / MIB))
    }
}

pub fn damaged() -> ReadError {
    Fault::new("the file is damaged, and its decoder failed", "download or export it again").into()
}

fn too_large(limit: String) -> ReadError {
    ReadError::TooLarge(Fault::new(
        format!("reading the file exceeded {limit} for a file of its size"),
        "check the file, or send it unpacked, in smaller parts or cut to the stations' area",
    ))
}

/// Sets a limit, unless the operator has already set a lower one.
fn lower(resource: Resource, current: u64, maximum: u64) -> io::Result<()> {
    let set = getrlimit(resource);
    let least = |own: u64, set: Option<u64>| Some(set.map_or(own, |set| set.min(own)));
    let limit =
        Rlimit { current: least(current, set.current), maximum: least(maximum, set.maximum) };
    Ok(setrlimit(resource, limit)?)
}
