//! Binary and compressed files are read in a child process, under limits on memory and CPU time.
//!
//! Their decoders are other people's, and trust the sizes that a file states. An allocation that
//! fails or a stack that overflows aborts a process, and only the kernel can stop a loop.

mod child;
mod limits;
mod parent;
mod protocol;

use std::sync::OnceLock;

pub use self::child::run_reader_process;
pub(crate) use self::parent::read;
use crate::Input;

/// The subcommand with which this program becomes the child.
static SUBCOMMAND: OnceLock<&str> = OnceLock::new();

/// From now on, readers start this program with `subcommand`, which must call [`run_reader_process`].
pub fn isolate_readers(subcommand: &'static str) {
    SUBCOMMAND.get_or_init(|| subcommand);
}

/// The child's subcommand, if these inputs need one.
pub(crate) fn subcommand_for(inputs: &[Input]) -> Option<&'static str> {
    SUBCOMMAND.get().copied().filter(|_| inputs.iter().any(|input| input.text_size().is_none()))
}
