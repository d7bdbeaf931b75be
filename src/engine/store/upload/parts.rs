//! `merge=true`: staged forecasts are parts, which are joined with each other and with what is stored.

use sqlx::{FromRow, PgConnection};

use super::{
    UploadError,
    copy::{COPY, CopyRows, unpacked},
    staging::Staging,
};
use crate::{
    domain::{Forecast, OktaKind, SkyReport},
    formats::{Fault, Place, ReadOptions, Reading, Record},
    store::{history::ForecastRow, okta_kinds::kind_of},
};

/// Each key's stored forecast, which has no place, and then its parts in the order sent.
const DECLARE: &str = "
    DECLARE parts NO SCROLL CURSOR FOR
    SELECT station, init_time, lead_hours, place, okta, metar, hres, ctrl, precip, members, predictors
    FROM staged WHERE init_time IS NOT NULL
    UNION ALL SELECT s.station, s.init_time, s.lead_hours, NULL, NULL, NULL, hres, ctrl, precip, members, predictors
    FROM (SELECT DISTINCT station, init_time, lead_hours FROM staged WHERE init_time IS NOT NULL) AS s, LATERAL (
        SELECT * FROM forecasts WHERE source = $1 AND station = ($2::integer[])[s.station]
            AND init_time = s.init_time AND lead_hours = s.lead_hours LIMIT 1
    ) AS stored ORDER BY 1, 2, 3, 4 NULLS FIRST";
/// The cursor does not see this. The parts stay as bare observations.
const DROP_PARTS: &str =
    "UPDATE staged SET init_time = NULL, members = '' WHERE init_time IS NOT NULL";
const FETCH: &str = "FETCH 2000 FROM parts";
const LOCK_CLASS: i32 = i32::from_be_bytes(*b"part");

#[derive(FromRow)]
struct Row {
    station: i32,
    place: Option<i64>,
    okta: Option<i16>,
    metar: Option<bool>,
    #[sqlx(flatten)]
    forecast: ForecastRow,
}

/// The rows of one key.
struct Group {
    station: i32,
    stored: Option<Forecast>,
    parts: Vec<(Place, Forecast)>,
    seen: Option<(SkyReport, OktaKind)>,
}

impl Group {
    fn joined(self, staging: &Staging, reading: &Reading) -> Result<(Place, Record), Box<Fault>> {
        let (station, (place, first)) =
            (&staging.stations[self.station as usize - 1].id, &self.parts[0]);
        let mut sent = first.clone();
        for (later, part) in &self.parts[1..] {
            if sent.contradicts(part) {
                let lead = Some(part.lead.hours());
                return Err(Box::new(reading.key_conflict(
                    [*place, *later],
                    station,
                    part.init_time,
                    lead,
                )));
            }
            sent = sent.with(part);
        }
        let joined = self.stored.map_or(sent.clone(), |stored| stored.with(&sent));
        if !joined.has_cloud() {
            return Err(reading.placed(nothing_to_merge_into(), *place));
        }
        Ok((*place, Record::pair(station.clone(), joined, self.seen)))
    }
}

pub fn nothing_to_merge_into() -> Box<Fault> {
    Fault::new(
        "it has no cloud value, and no forecast is stored to add it to",
        "send the part with the cloud first",
    )
}

/// Leaves one whole forecast in the staging table for each key.
pub async fn join(
    connection: &mut PgConnection,
    (source, keys): (i32, &[i32]),
    staging: &Staging,
    reading: &mut Reading,
    (options, dry_run): (&ReadOptions, bool),
) -> Result<(), UploadError> {
    if !dry_run {
        // Parts often come at once, and each must see the one before.
        sqlx::query("SELECT pg_advisory_xact_lock($1, $2)")
            .bind(LOCK_CLASS)
            .bind(source)
            .execute(&mut *connection)
            .await?;
    }
    sqlx::query(DECLARE).bind(source).bind(keys).execute(&mut *connection).await?;
    sqlx::raw_sql(DROP_PARTS).execute(&mut *connection).await?;

    let (mut groups, mut faults) = (Vec::<Group>::new(), Vec::new());
    let mut last_key = None;
    loop {
        let rows: Vec<Row> =
            sqlx::query_as(FETCH).persistent(false).fetch_all(&mut *connection).await?;
        let is_done = rows.is_empty();
        for Row { station, place, okta, metar, forecast } in rows {
            let forecast = forecast.into_part()?;
            let key = Some((station, forecast.init_time, forecast.lead));
            if std::mem::replace(&mut last_key, key) != key {
                groups.push(Group { station, stored: None, parts: Vec::new(), seen: None });
            }
            let Some(group) = groups.last_mut() else { continue };
            let report = okta.and_then(|code| SkyReport::from_code(code as u8));
            group.seen = group.seen.or(report.zip(metar.map(kind_of)));
            match place {
                None => group.stored = Some(forecast),
                Some(place) => group.parts.push((unpacked(place), forecast)),
            }
        }
        // The last group may go on in the next rows.
        let whole = groups.len().saturating_sub(usize::from(!is_done));
        let mut copy = CopyRows::new();
        for group in groups.drain(..whole) {
            let position = group.station as usize - 1;
            match group.joined(staging, reading) {
                Ok((place, record)) => {
                    copy.add(place, position, &record).map_err(|e| sqlx::Error::Encode(e.into()))?
                }
                Err(fault) => faults.push(*fault),
            }
        }
        reading.settle(std::mem::take(&mut faults), options)?;
        let mut sink = connection.copy_in_raw(COPY).await?;
        copy.finish();
        sink.send(copy.buffer).await?;
        sink.finish().await?;
        if is_done {
            return Ok(());
        }
    }
}
