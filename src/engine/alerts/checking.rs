//! Workers hold each rule against its station's outlook, and store the messages that follow.

use std::time::Duration;

use chrono::{TimeDelta, Utc};
use oktacast_science::domain::Time;

use super::{message::Message, rule::Event};
use crate::{
    database::{DatabaseFailure, DatabaseHealth, Writer},
    serving::{AsOf, Outlook, OutlookError, OutlookRequest, ServingCache},
    store::{AlertCheck, DueAlert, NewMessage, Store},
};

const INTERVAL: Duration = Duration::from_secs(2);
const ALERTS_AT_ONCE: i64 = 100;
pub(super) const CACHE_BYTES: u64 = 16 << 20;
/// A message is given up so long after the end of its period.
const GRACE: TimeDelta = TimeDelta::days(1);

pub async fn check_forever(store: &Store, health: &DatabaseHealth) {
    let mut cache = None;
    loop {
        tokio::time::sleep(INTERVAL).await;
        let checked = async {
            let serving = match cache.take() {
                Some(serving) => serving,
                None => ServingCache::new(store.clone(), CACHE_BYTES).await?,
            };
            check_what_is_due(cache.insert(serving), Utc::now()).await
        };
        let checked = checked.await;
        if let (false, Err(error)) = (health.note_write(Writer::Alerts, &checked), checked) {
            tracing::warn!("the alerts will be checked again: {error:#}");
        }
    }
}

/// It goes by the stored data and the time, so a restart loses nothing.
pub async fn check_what_is_due(serving: &ServingCache, now: Time) -> anyhow::Result<()> {
    let (alerts, mut after) = (&serving.store.alerts, 0);
    loop {
        let due = alerts.due(after, now, ALERTS_AT_ONCE).await?;
        let Some(last) = due.last() else { return Ok(()) };
        // Only now, so that the cache is no older than the check before, whichever worker made that.
        if !serving.sync().await {
            return Err(sqlx::Error::PoolTimedOut.into());
        }
        after = last.id;
        for alert in &due {
            alerts.record(alert, check(serving, alert, now).await?, now).await?;
        }
    }
}

async fn check(serving: &ServingCache, alert: &DueAlert, now: Time) -> anyhow::Result<AlertCheck> {
    let (rule, revision) = (&alert.rule, serving.snapshot().revision);
    let request = OutlookRequest {
        source: rule.source.clone(),
        method: None,
        twilight: Some(rule.twilight),
        oktas: None,
        as_of: Some(AsOf(now)),
        clear_for_hours: rule.clear_for_hours,
    };
    let unchecked = |problem| AlertCheck {
        revision,
        due_at: rule.next_check(&[], now),
        problem: Some(problem),
        messages: Vec::new(),
    };
    let outlook = match Outlook::of(serving, &alert.station, &request).await {
        Ok(outlook) => outlook,
        Err(OutlookError::Missing(cause, _)) => return Ok(unchecked(cause)),
        Err(OutlookError::Failed(error)) if DatabaseFailure::behind(&error).is_some() => {
            return Err(error);
        }
        // One station's damaged rows must not silence the others' alerts.
        Err(OutlookError::Failed(error)) => return Ok(unchecked(format!("{error:#}"))),
    };
    // A fallback for want of the database would announce or withdraw what the real forecast does not.
    if outlook.note_codes.contains(&"database_unavailable") {
        return Err(sqlx::Error::PoolTimedOut.into());
    }

    let (said, mut messages) = (serving.store.alerts.announcements(alert.id).await?, Vec::new());
    for period in &outlook.periods {
        let Some((event, end)) = rule.event(period, &said, now).zip(period.end) else { continue };
        let message = Message::new((alert.id, rule), event, (&outlook, period), now);
        messages.push(NewMessage {
            body: serde_json::to_string(&message)?,
            id: message.id,
            date: period.date,
            is_withdrawal: event == Event::Withdrawn,
            withdrawable_until: if let Event::Clear { withdrawable_until } = event {
                withdrawable_until
            } else {
                now
            },
            expires_at: end + GRACE,
        });
    }
    let can_judge = outlook
        .periods
        .iter()
        .any(|period| period.kind == rule.period && period.clear_hours.is_some());
    let note = outlook
        .periods
        .iter()
        .filter(|period| period.kind == rule.period)
        .find_map(|period| period.note.clone());
    let problem = (!can_judge)
        .then(|| note.unwrap_or(format!("the forecast reaches no coming {}", rule.period.name())));
    Ok(AlertCheck { revision, due_at: rule.next_check(&outlook.periods, now), problem, messages })
}
