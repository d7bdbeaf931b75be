//! Counts, lists and times within sentences.

use std::fmt::Display;

use oktacast_science::domain::Time;

use crate::render::count;

const MAX_LISTED: usize = 12;

pub fn counted(number: u64, noun: &str) -> String {
    format!("{} {noun}{}", count(number), if number == 1 { "" } else { "s" })
}

pub fn listed(items: impl IntoIterator<Item: Display>) -> String {
    let mut items: Vec<String> = items.into_iter().map(|item| item.to_string()).collect();
    if items.len() > MAX_LISTED + 1 {
        let more = format!("{} more", items.len() - MAX_LISTED);
        items.splice(MAX_LISTED.., [more]);
    }
    match items.split_last() {
        Some((last, others)) if !others.is_empty() => format!("{} and {last}", others.join(", ")),
        _ => items.concat(),
    }
}

pub fn day(time: Time) -> impl Display {
    time.date_naive()
}

pub fn moment(time: Time, now: Time) -> String {
    let age = now - time;
    let ago = match age.num_minutes() {
        ..=0 => "just now".into(),
        minutes @ 1..120 => counted(minutes as u64, "minute") + " ago",
        120..2880 => counted(age.num_hours() as u64, "hour") + " ago",
        _ => counted(age.num_days() as u64, "day") + " ago",
    };
    format!("{} UTC ({ago})", time.format("%F %R"))
}

/// For an amount whose unit, and so whose size, is the user's. Whole digits are never dropped.
pub fn three_digits(amount: f64) -> String {
    let decimals = if amount == 0.0 { 0.0 } else { 2.0 - amount.abs().log10().floor() };
    format!("{amount:.*}", decimals.clamp(0.0, 12.0) as usize)
}

/// What a period's chance is of.
pub fn clear_event(clear_for_hours: Option<u8>) -> String {
    match clear_for_hours {
        None => "clear throughout".into(),
        Some(1) => "clear for an hour".into(),
        Some(hours) => format!("clear for {hours} hours in a row"),
    }
}

/// No forecast is certain, so 0 and 1 are `under 1 %` and `over 99 %`.
pub fn chance(share: f64) -> String {
    match (100.0 * share).round() {
        ..=0.0 => "under 1 %".into(),
        100.0.. => "over 99 %".into(),
        percent => format!("{percent} %"),
    }
}
