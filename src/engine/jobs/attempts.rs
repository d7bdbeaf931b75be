//! Only a start that may have killed its worker counts against a step. A worker that lives to tell
//! of a shutdown or an outage takes the start back.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::store::{self, QueuedStep, Steps};

#[derive(Clone, Debug, Default)]
pub struct Attempts(Arc<Mutex<Starts>>);

#[derive(Debug, Default)]
struct Starts {
    running: Vec<QueuedStep>,
    to_refund: Vec<QueuedStep>,
}

impl Attempts {
    fn starts(&self) -> MutexGuard<'_, Starts> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn begin(&self, step: QueuedStep) {
        self.starts().running.push(step);
    }

    pub fn end(&self, step: QueuedStep, is_refunded: bool) {
        let mut starts = self.starts();
        starts.running.retain(|&own| own != step);
        starts.to_refund.extend(is_refunded.then_some(step));
    }

    /// For when the worker has stopped, and dropped the steps that it was running.
    pub fn interrupt(&self) {
        let Starts { running, to_refund } = &mut *self.starts();
        to_refund.append(running);
    }

    pub async fn refund(&self, steps: &Steps) -> store::Result<()> {
        loop {
            let Some(step) = self.starts().to_refund.pop() else { return Ok(()) };
            steps.refund_attempt(step).await.inspect_err(|_| self.starts().to_refund.push(step))?;
        }
    }
}
