//! Only a start that may have killed its worker counts against a step. A worker that lives to tell
//! of a shutdown or an outage takes the start back.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::store::{self, QueuedStep, Store};

#[derive(Clone, Debug, Default)]
pub struct Attempts(Arc<Mutex<Starts>>);

#[derive(Debug, Default)]
struct Starts {
    running: Vec<QueuedStep>,
    owed: Vec<QueuedStep>,
}

impl Attempts {
    fn starts(&self) -> MutexGuard<'_, Starts> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn begin(&self, step: QueuedStep) {
        self.starts().running.push(step);
    }

    pub fn end(&self, step: QueuedStep, is_excused: bool) {
        let mut starts = self.starts();
        starts.running.retain(|&own| own != step);
        starts.owed.extend(is_excused.then_some(step));
    }

    /// For when the worker has stopped, and dropped the steps that it was running.
    pub fn interrupt(&self) {
        let Starts { running, owed } = &mut *self.starts();
        owed.append(running);
    }

    pub async fn take_back(&self, store: &Store) -> store::Result<()> {
        loop {
            let Some(step) = self.starts().owed.pop() else { return Ok(()) };
            store.excuse_step(step).await.inspect_err(|_| self.starts().owed.push(step))?;
        }
    }
}
