//! The right to ask a provider, which one process has at a time.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use oktacast_science::domain::{Time, rfc3339};

use crate::{
    compute,
    providers::{Failure, Provider, Reach, Session, Standing},
    store::Store,
};

/// The turn of a process that has died passes on after this time.
const LEASE: Duration = Duration::from_secs(10);
const RENEWAL: Duration = Duration::from_secs(2);
/// Someone is waiting, so this is quicker than the workers, and gets in between their requests.
const POLL: Duration = Duration::from_millis(25);
const PATIENCE: Duration = Duration::from_secs(25);

pub struct Turn<'a> {
    reach: &'a Arc<Reach>,
    provider: &'static Provider,
    pub standing: Standing,
    /// The caller's clock when the turn began, which tests turn.
    began: (Time, Instant),
    free_at: Instant,
}

impl<'a> Turn<'a> {
    /// Does `work` in a turn, if one is free.
    pub async fn with<T>(
        (store, reach): (&'a Store, &'a Arc<Reach>),
        provider: &'static Provider,
        now: Time,
        work: impl AsyncFnOnce(&mut Self) -> anyhow::Result<T>,
    ) -> anyhow::Result<Option<T>> {
        let lease = LEASE + provider.pace.gap;
        let Some((number, standing)) = store.take_turn(provider.name, lease).await? else {
            return Ok(None);
        };
        let mut turn = Self {
            reach,
            provider,
            standing,
            began: (now, Instant::now()),
            free_at: Instant::now(),
        };
        let lost = async {
            loop {
                tokio::time::sleep(RENEWAL).await;
                if !store.hold_turn((provider.name, number), lease, None).await? {
                    return anyhow::Ok(());
                }
            }
        };
        let result = tokio::select! {
            result = work(&mut turn) => result,
            lost = lost => return lost.map(|()| None),
        };
        let rest = turn.free_at.saturating_duration_since(Instant::now());
        store.hold_turn((provider.name, number), rest, Some(&turn.standing)).await?;
        result.map(Some)
    }

    pub fn now(&self) -> Time {
        self.began.0 + self.began.1.elapsed()
    }

    /// From its start until the next may begin.
    pub fn seconds(&self) -> f64 {
        (self.free_at.max(Instant::now()) - self.began.1).as_secs_f64()
    }

    pub fn closed_until(&self, is_history: bool) -> Option<Time> {
        self.standing.closed_until(&self.provider.pace, is_history, self.now())
    }

    pub async fn ask<T: Send + 'static>(
        &mut self,
        is_history: bool,
        question: impl FnOnce(&mut Session) -> Result<T, Failure> + Send + 'static,
    ) -> anyhow::Result<Result<T, Failure>> {
        let mut session = Session::new(self.reach.clone(), self.provider, self.began.0);
        let (answer, session) =
            compute::on_own_thread(move || (question(&mut session), session)).await?;
        self.standing.note(session.calls(), answer.as_ref().err(), is_history, self.now());
        self.free_at = Instant::now() + session.rest();
        Ok(answer)
    }
}

/// Asks as soon as the provider's rate allows, for someone who is waiting.
pub async fn ask_soon<T: Send + 'static>(
    at: (&Store, &Arc<Reach>),
    provider: &'static Provider,
    now: Time,
    question: impl FnOnce(&mut Session) -> Result<T, Failure> + Send + Clone + 'static,
) -> anyhow::Result<Result<T, Failure>> {
    let (started, mut closed) = (Instant::now(), None);
    while started.elapsed() < PATIENCE && closed.is_none_or(|until| until < now + PATIENCE) {
        let question = question.clone();
        let ask = async move |turn: &mut Turn<'_>| match turn.closed_until(false) {
            Some(until) => Ok(Err(until)),
            None => turn.ask(false, question).await.map(Ok),
        };
        match Turn::with(at, provider, now + started.elapsed(), ask).await? {
            Some(Ok(answer)) => return Ok(answer),
            Some(Err(until)) => closed = Some(until),
            None => {}
        }
        tokio::time::sleep(if closed.is_some() { 10 * POLL } else { POLL }).await;
    }
    let why = closed.map_or("it is busy with other requests of ours".into(), |until| {
        format!("it must not be asked before {}", rfc3339(until))
    });
    Ok(Err(Failure::Busy(why, closed)))
}
