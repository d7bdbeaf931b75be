//! What a webhook receives.

use chrono::{DateTime, NaiveDate, Utc};
use chrono_tz::Tz;
use oktacast_science::{
    domain::{OktaKind, SourceId, StationId, Time},
    forecasting::{Note, PeriodKind},
};
use serde::Serialize;

use super::rule::{Event, Rule};
use crate::{
    api::Period,
    serving::Outlook,
    wording::{chance, clear_event},
};

#[derive(Serialize)]
pub struct Message<'a> {
    /// The same in every attempt to deliver it.
    pub id: String,
    event: &'static str,
    /// Slack and Mattermost show the field of this name.
    text: String,
    alert: i64,
    station: &'a StationId,
    source: &'a SourceId,
    truth: OktaKind,
    period: PeriodKind,
    date: NaiveDate,
    start: Option<DateTime<Utc>>,
    end: Option<DateTime<Utc>>,
    time_zone: &'static str,
    chance: f64,
    above: f64,
    clear_for_hours: Option<u8>,
    best_start: Option<DateTime<Utc>>,
    best_end: Option<DateTime<Utc>>,
    calibrated: bool,
    note_codes: &'a [&'static str],
    created_at: DateTime<Utc>,
}

impl<'a> Message<'a> {
    pub fn new(
        (alert, rule): (i64, &Rule),
        event: Event,
        (outlook, period): (&'a Outlook, &Period),
        now: Time,
    ) -> Self {
        let chance = rule.chance_of(period).unwrap_or_default();
        Self {
            id: format!("{:032x}", rand::random::<u128>()),
            event: if event == Event::Withdrawn { "withdrawn" } else { "clear" },
            text: text(rule, event, (outlook, period), chance),
            alert,
            station: &outlook.station,
            source: &outlook.source,
            truth: outlook.truth,
            period: period.kind,
            date: period.date,
            start: period.start,
            end: period.end,
            time_zone: outlook.time_zone,
            chance,
            above: rule.above,
            clear_for_hours: rule.clear_for_hours,
            best_start: period.best_start,
            best_end: period.best_end,
            calibrated: period.calibrated,
            note_codes: &outlook.note_codes,
            created_at: now,
        }
    }
}

/// It names the date, since it may be delivered late.
fn text(rule: &Rule, event: Event, (outlook, period): (&Outlook, &Period), share: f64) -> String {
    let (place, date) = (
        outlook.name.as_deref().unwrap_or(outlook.station.as_str()),
        period.date.format("%A %-d %B"),
    );
    let rest = if period.under_way { "the rest of " } else { "" };
    let when = if period.kind == PeriodKind::Night {
        format!("{rest}the night of {date}")
    } else {
        format!("{rest}{date}")
    };
    let (odds, what) = (chance(share), clear_event(rule.clear_for_hours));
    let mut sentences = vec![match event {
        Event::Clear { .. } => format!("At {place}, the chance that {when} is {what} is {odds}."),
        Event::Withdrawn => {
            format!("Withdrawn: at {place}, the chance that {when} is {what} has fallen to {odds}.")
        }
    }];
    if let Some((start, end)) =
        period.best_start.zip(period.best_end).filter(|_| event != Event::Withdrawn)
    {
        let zone = outlook.time_zone.parse().unwrap_or(Tz::UTC);
        let [start, end] = [start, end].map(|time| time.with_timezone(&zone).format("%R"));
        sentences.push(format!("The best time is {start} to {end} ({zone})."));
    }
    if !period.calibrated {
        sentences.push("This forecast is not calibrated.".into());
    }
    if outlook.notes.iter().any(|note| matches!(note, Note::StaleRun { .. })) {
        sentences.push(format!("Its newest run is {} hours old.", outlook.run_age_hours));
    }
    sentences.join(" ")
}
