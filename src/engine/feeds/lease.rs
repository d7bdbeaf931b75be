//! The lease on a provider, which lets one process at a time send it requests.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use oktacast_science::domain::{Time, rfc3339};

use crate::{
    compute,
    providers::{
        FetchError, Provider, ProviderClient, ProviderSession, RateLimitState, RequestKind,
    },
    store::ProviderLeases,
};

/// The lease of a process that has died passes on after this time.
const LEASE_LENGTH: Duration = Duration::from_secs(10);
const RENEWAL: Duration = Duration::from_secs(2);
/// Someone is waiting, so this is quicker than the workers, and gets in between their requests.
const POLL: Duration = Duration::from_millis(25);
const LEASE_TIMEOUT: Duration = Duration::from_secs(25);

/// All that it takes to ask providers at the rate that they allow.
#[derive(Clone, Copy)]
pub struct ProviderAccess<'a> {
    pub leases: &'a ProviderLeases,
    pub client: &'a Arc<ProviderClient>,
}

pub struct Lease<'a> {
    client: &'a Arc<ProviderClient>,
    provider: &'static Provider,
    pub rate_limit_state: RateLimitState,
    /// The caller's clock when the lease began. Tests set that clock.
    began: (Time, Instant),
    free_at: Instant,
}

impl<'a> Lease<'a> {
    /// Does `work` under the provider's lease, if that is free.
    pub async fn with<T>(
        ProviderAccess { leases, client }: ProviderAccess<'a>,
        provider: &'static Provider,
        now: Time,
        work: impl AsyncFnOnce(&mut Self) -> anyhow::Result<T>,
    ) -> anyhow::Result<Option<T>> {
        let length = LEASE_LENGTH + provider.rate_limit.gap;
        let Some((number, rate_limit_state)) = leases.acquire(provider, length).await? else {
            return Ok(None);
        };
        let mut lease = Self {
            client,
            provider,
            rate_limit_state,
            began: (now, Instant::now()),
            free_at: Instant::now(),
        };
        let lost = async {
            loop {
                tokio::time::sleep(RENEWAL).await;
                if !leases.extend(provider, number, length, None).await? {
                    return anyhow::Ok(());
                }
            }
        };
        let result = tokio::select! {
            result = work(&mut lease) => result,
            lost = lost => return lost.map(|()| None),
        };
        let rest = lease.free_at.saturating_duration_since(Instant::now());
        leases.extend(provider, number, rest, Some(&lease.rate_limit_state)).await?;
        result.map(Some)
    }

    pub fn now(&self) -> Time {
        self.began.0 + self.began.1.elapsed()
    }

    /// From its start until the next may begin.
    pub fn seconds(&self) -> f64 {
        (self.free_at.max(Instant::now()) - self.began.1).as_secs_f64()
    }

    pub fn closed_until(&self, kind: RequestKind) -> Option<Time> {
        self.rate_limit_state.closed_until(&self.provider.rate_limit, kind, self.now())
    }

    pub async fn ask<T: Send + 'static>(
        &mut self,
        kind: RequestKind,
        request: impl FnOnce(&mut ProviderSession) -> Result<T, FetchError> + Send + 'static,
    ) -> anyhow::Result<Result<T, FetchError>> {
        let mut session = ProviderSession::new(self.client.clone(), self.provider, self.began.0);
        let (answer, session) =
            compute::on_own_thread(move || (request(&mut session), session)).await?;
        self.rate_limit_state.note(session.calls(), answer.as_ref().err(), kind, self.now());
        self.free_at = Instant::now() + session.rest();
        Ok(answer)
    }
}

/// Asks as soon as the provider's rate allows, for someone who is waiting.
pub async fn fetch_promptly<T: Send + 'static>(
    access: ProviderAccess<'_>,
    provider: &'static Provider,
    now: Time,
    request: impl FnOnce(&mut ProviderSession) -> Result<T, FetchError> + Send + Clone + 'static,
) -> anyhow::Result<Result<T, FetchError>> {
    let (started, mut closed) = (Instant::now(), None);
    while started.elapsed() < LEASE_TIMEOUT
        && closed.is_none_or(|until| until < now + LEASE_TIMEOUT)
    {
        let request = request.clone();
        let ask =
            async move |lease: &mut Lease<'_>| match lease.closed_until(RequestKind::default()) {
                Some(until) => Ok(Err(until)),
                None => lease.ask(RequestKind::default(), request).await.map(Ok),
            };
        match Lease::with(access, provider, now + started.elapsed(), ask).await? {
            Some(Ok(answer)) => return Ok(answer),
            Some(Err(until)) => closed = Some(until),
            None => {}
        }
        tokio::time::sleep(if closed.is_some() { 10 * POLL } else { POLL }).await;
    }
    let why = closed.map_or("it is busy with other requests of ours".into(), |until| {
        format!("it must not be asked before {}", rfc3339(until))
    });
    Ok(Err(FetchError::Busy(why, closed)))
}
