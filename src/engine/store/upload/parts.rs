//! Reading staged parts of forecasts beside the stored forecasts that they are added to.

use oktacast_formats::RowLocation;
use oktacast_science::domain::{MergedForecast, OktaKind, SkyReport, Time};
use sqlx::FromRow;

use super::{Target, UploadTransaction, copy::unpacked};
use crate::store::{
    Lock, Result, SourceKey, StationKey,
    forecast_rows::{ForecastRow, floats},
    truths::kind_named,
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
    SELECT station, init_time, lead_hours, place, okta, kind::text, hres, ctrl, precip, precip_hours, members, predictors, member_precip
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
    place: Option<i64>,
    okta: Option<i16>,
    kind: Option<String>,
    member_precip: Option<Vec<u8>>,
    #[sqlx(flatten)]
    forecast: ForecastRow,
}

pub struct PartRow {
    /// Its index among the upload's stations.
    pub station: usize,
    /// `None` for the stored forecast.
    pub location: Option<RowLocation>,
    pub part: MergedForecast,
    pub observed: Option<(SkyReport, OktaKind)>,
}

impl UploadTransaction {
    /// Takes the forecasts out of the staging table, for [`Self::next_parts`] to read.
    pub async fn open_parts(
        &mut self,
        Target { source, keys, dry_run, .. }: Target<'_>,
    ) -> Result<()> {
        let connection = self.write.locking(Lock::Forecasts)?;
        if !dry_run {
            sqlx::query(CLAIM).bind(source).bind(keys).execute(&mut *connection).await?;
        }
        sqlx::query(DECLARE).bind(source).bind(keys).execute(&mut *connection).await?;
        sqlx::raw_sql(DROP_PARTS).execute(connection).await.map(drop)
    }

    /// Empty once all have been read.
    pub async fn next_parts(&mut self) -> Result<Vec<PartRow>> {
        let rows: Vec<Row> =
            sqlx::query_as(FETCH).persistent(false).fetch_all(self.write.connection()).await?;
        let parts = rows.into_iter().map(|row| {
            let report = row.okta.and_then(|code| SkyReport::from_code(code as u8));
            let member_precip = floats(&row.member_precip.unwrap_or_default());
            Ok(PartRow {
                station: row.station as usize - 1,
                location: row.place.map(unpacked),
                part: MergedForecast { forecast: row.forecast.into_part()?, member_precip },
                observed: report.zip(row.kind.as_deref().map(kind_named).transpose()?),
            })
        });
        parts.collect()
    }

    /// Each key is a station, the start of a run, and a lead.
    pub async fn remove_placeholders(
        &mut self,
        source: SourceKey,
        keys: Vec<(StationKey, Time, i16)>,
    ) -> Result<()> {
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
        .execute(self.write.connection())
        .await
        .map(drop)
    }
}
