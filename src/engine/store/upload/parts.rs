//! `merge=true`: staged forecasts are parts, which are joined with each other and with what is stored.

use oktacast_formats::{Fault, ReadOptions, Reading, Record, RowLocation};
use oktacast_science::domain::{Forecast, MergedForecast, OktaKind, SkyReport, Time};
use sqlx::{FromRow, PgConnection};

use super::{
    UploadError,
    copy::{COPY, CopyRows, unpacked},
    rows::Target,
    staging::Staging,
};
use crate::store::{
    Lock, SourceKey, StationKey, Write,
    history::{ForecastRow, floats},
    okta_kinds::kind_of,
};

/// Locks the stored forecast of each key, and puts a placeholder without cloud where there is none.
/// From then on no other writer can change what the parts are added to.
const CLAIM: &str = "
    INSERT INTO forecasts (source, station, init_time, lead_hours, members)
    SELECT DISTINCT $1, ($2::integer[])[station], init_time, lead_hours, ''::bytea FROM staged
    WHERE init_time IS NOT NULL ORDER BY 2, 3, 4
    ON CONFLICT (source, station, init_time, lead_hours) DO UPDATE SET members = '' WHERE false";
/// Each key's stored forecast, which has no place, and then its parts in the order sent.
const DECLARE: &str = "
    DECLARE parts NO SCROLL CURSOR FOR
    SELECT station, init_time, lead_hours, place, okta, metar, hres, ctrl, precip, precip_hours, members, predictors, member_precip
    FROM staged WHERE init_time IS NOT NULL
    UNION ALL SELECT s.station, s.init_time, s.lead_hours, NULL, NULL, NULL, hres, ctrl, precip, precip_hours, members, predictors, member_precip
    FROM (SELECT DISTINCT station, init_time, lead_hours FROM staged WHERE init_time IS NOT NULL) AS s, LATERAL (
        SELECT * FROM forecasts WHERE source = $1 AND station = ($2::integer[])[s.station]
            AND init_time = s.init_time AND lead_hours = s.lead_hours LIMIT 1
    ) AS stored ORDER BY 1, 2, 3, 4 NULLS FIRST";
/// The cursor does not see this. The parts stay as bare observations.
const DROP_PARTS: &str =
    "UPDATE staged SET init_time = NULL, members = '' WHERE init_time IS NOT NULL";
const FETCH: &str = "FETCH 2000 FROM parts";

#[derive(FromRow)]
struct Row {
    station: i32,
    #[sqlx(rename = "place")]
    location: Option<i64>,
    okta: Option<i16>,
    metar: Option<bool>,
    member_precip: Option<Vec<u8>>,
    #[sqlx(flatten)]
    forecast: ForecastRow,
}

/// The rows of one key.
struct Group {
    station: i32,
    stored: Option<MergedForecast>,
    parts: Vec<(RowLocation, Forecast)>,
    seen: Option<(SkyReport, OktaKind)>,
}

impl Group {
    fn joined(&self, staging: &Staging, reading: &Reading) -> Result<MergedForecast, Box<Fault>> {
        let (station, (location, first)) =
            (&staging.stations[self.station as usize - 1].id, &self.parts[0]);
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
    write: &mut Write,
    Target { source, keys, dry_run, .. }: Target<'_>,
    staging: &Staging,
    reading: &mut Reading,
    options: &ReadOptions,
) -> Result<(), UploadError> {
    let connection = write.locking(Lock::Forecasts)?;
    if !dry_run {
        sqlx::query(CLAIM).bind(source).bind(keys).execute(&mut *connection).await?;
    }
    sqlx::query(DECLARE).bind(source).bind(keys).execute(&mut *connection).await?;
    sqlx::raw_sql(DROP_PARTS).execute(&mut *connection).await?;

    let (mut groups, mut faults) = (Vec::<Group>::new(), Vec::new());
    let (mut last_key, mut unused_precip) = (None, 0);
    loop {
        let rows: Vec<Row> =
            sqlx::query_as(FETCH).persistent(false).fetch_all(&mut *connection).await?;
        let is_done = rows.is_empty();
        for Row { station, location, okta, metar, member_precip, forecast } in rows {
            let forecast = forecast.into_part()?;
            let key = Some((station, forecast.init_time, forecast.lead));
            if std::mem::replace(&mut last_key, key) != key {
                groups.push(Group { station, stored: None, parts: Vec::new(), seen: None });
            }
            let Some(group) = groups.last_mut() else { continue };
            let report = okta.and_then(|code| SkyReport::from_code(code as u8));
            group.seen = group.seen.or(report.zip(metar.map(kind_of)));
            match location {
                None => {
                    let member_precip = floats(&member_precip.unwrap_or_default());
                    group.stored = Some(MergedForecast { forecast, member_precip });
                }
                Some(location) => group.parts.push((unpacked(location), forecast)),
            }
        }
        // The last group may go on in the next rows.
        let whole = groups.len().saturating_sub(usize::from(!is_done));
        let (mut copy, mut skipped) = (CopyRows::new(), Vec::new());
        for group in groups.drain(..whole) {
            let (position, (location, first)) = (group.station as usize - 1, &group.parts[0]);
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
            remove_placeholders(connection, source, skipped).await?;
        }
        let mut sink = connection.copy_in_raw(COPY).await?;
        copy.finish();
        sink.send(copy.buffer).await?;
        sink.finish().await?;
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

async fn remove_placeholders(
    connection: &mut PgConnection,
    source: SourceKey,
    keys: Vec<(StationKey, Time, i16)>,
) -> sqlx::Result<()> {
    let (stations, runs, leads): (Vec<StationKey>, Vec<Time>, Vec<i16>) =
        keys.into_iter().collect();
    sqlx::query!(
        "DELETE FROM forecasts WHERE ctid = ANY (ARRAY(
             SELECT found.ctid FROM unnest($2::integer[], $3::timestamptz[], $4::smallint[]) AS skipped (key, run, lead), LATERAL (
                 SELECT ctid FROM forecasts WHERE source = $1 AND station = key AND init_time = run AND lead_hours = lead
                     AND hres IS NULL AND ctrl IS NULL AND members = '' LIMIT 1
             ) AS found))",
        source as _,
        &stations as _,
        &runs,
        &leads,
    )
    .execute(connection)
    .await
    .map(drop)
}
