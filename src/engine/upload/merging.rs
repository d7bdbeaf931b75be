//! `merge=true`: staged forecasts are parts, which are joined with each other and with what is stored.

use oktacast_formats::{Fault, ReadOptions, Reading, Record, RowLocation};
use oktacast_science::domain::{Forecast, MergedForecast, OktaKind, SkyReport};

use super::{UploadError, staging::Staging};
use crate::store::upload::{CopyRows, PartRow, Target, UploadTransaction};

/// The rows of one key.
struct Group {
    station: usize,
    stored: Option<MergedForecast>,
    parts: Vec<(RowLocation, Forecast)>,
    seen: Option<(SkyReport, OktaKind)>,
}

impl Group {
    fn joined(&self, staging: &Staging, reading: &Reading) -> Result<MergedForecast, Box<Fault>> {
        let (station, (location, first)) = (&staging.stations[self.station].id, &self.parts[0]);
        let mut sent = MergedForecast::from(first.clone());
        for (later, part) in &self.parts[1..] {
            if sent.forecast.contradicts(part) {
                let (locations, lead) = ([*location, *later], Some(part.lead.hours()));
                return Err(Box::new(reading.key_conflict(
                    locations,
                    station,
                    part.init_time,
                    lead,
                )));
            }
            sent = sent.with(part);
        }
        let stored = self.stored.clone().unwrap_or_else(|| first.clone().into());
        let joined = self.parts.iter().fold(stored, |joined, (_, part)| joined.with(part));
        if !joined.forecast.has_cloud() {
            return Err(reading.placed(nothing_to_merge_into(), *location));
        }
        Ok(joined)
    }
}

fn nothing_to_merge_into() -> Box<Fault> {
    Fault::new(
        "it has no cloud value, and no forecast is stored to add it to",
        "send the part with the cloud first",
    )
}

/// Leaves one whole forecast in the staging table for each key.
pub async fn join(
    transaction: &mut UploadTransaction,
    target @ Target { source, keys, dry_run, .. }: Target<'_>,
    staging: &Staging,
    reading: &mut Reading,
    options: &ReadOptions,
) -> Result<(), UploadError> {
    transaction.open_parts(target).await?;
    let (mut groups, mut faults) = (Vec::<Group>::new(), Vec::new());
    let (mut last_key, mut unused_precip) = (None, 0);
    loop {
        let rows = transaction.next_parts().await?;
        let is_done = rows.is_empty();
        for PartRow { station, location, part, observed } in rows {
            let key = Some((station, part.forecast.init_time, part.forecast.lead));
            if std::mem::replace(&mut last_key, key) != key {
                groups.push(Group { station, stored: None, parts: Vec::new(), seen: None });
            }
            let Some(group) = groups.last_mut() else { continue };
            group.seen = group.seen.or(observed);
            match location {
                None => group.stored = Some(part),
                Some(location) => group.parts.push((location, part.forecast)),
            }
        }

        // The last group may go on in the next rows.
        let whole = groups.len().saturating_sub(usize::from(!is_done));
        let (mut copy, mut skipped) = (CopyRows::default(), Vec::new());
        for group in groups.drain(..whole) {
            let (position, (location, first)) = (group.station, &group.parts[0]);
            match group.joined(staging, reading) {
                Ok(joined) => {
                    let parts = group.parts.iter();
                    unused_precip +=
                        parts.filter(|(_, part)| joined.ignores_precip_of(part)).count();
                    let station = staging.stations[position].id.clone();
                    let record = Record::pair(station, joined.forecast, group.seen);
                    copy.add(*location, position, &record, &joined.member_precip)
                        .map_err(|error| sqlx::Error::Encode(error.into()))?
                }
                Err(fault) => {
                    faults.push(*fault);
                    skipped.push((keys[position], first.init_time, first.lead.hours() as i16));
                }
            }
        }
        reading.settle(std::mem::take(&mut faults), options)?;
        if !dry_run && !skipped.is_empty() {
            transaction.remove_placeholders(source, skipped).await?;
        }
        transaction.stage(copy).await?;
        if is_done {
            break;
        }
    }
    if unused_precip > 0 {
        reading.warn(format!(
            "the precipitation of {unused_precip} parts with only HRES was not used, since `precip` is the \
             mean of CTRL and the members; to replace it, send `precip` without any cloud"
        ));
    }
    Ok(())
}
