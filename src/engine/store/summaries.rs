//! Summaries of a station's older runs, packed into a row for every 32 days.
//!
//! They spare training and reports the members, which are most of a forecast. Only those that no write
//! has touched since their review are read, so the result is always that of the forecasts themselves.

use chrono::{DateTime, TimeDelta};
use futures_util::TryStreamExt;
use oktacast_science::domain::{ForecastSummary, LeadTime, Time, Window};
use sqlx::PgConnection;

use super::{Forecasts, Renewal, Result, SeriesKey, SourceKey, StationKey};

/// Stored rows rest on it, so only a migration that empties the table may change it.
const PERIOD: TimeDelta = TimeDelta::days(32);
/// A run is packed this long after its longest possible lead, so that late observations renew no row.
const SETTLING: TimeDelta = TimeDelta::days(7);

/// Runs that have missed their station's day, as in an outage, wait for the next. But not so many periods.
const OVERDUE_PERIODS: i32 = 4;

/// The start of the period that holds `time`. Each station has its own, so that a day's reviews pack
/// the runs of only a few stations.
fn period_start(station: StationKey, time: Time) -> Time {
    let offset = TimeDelta::days(station.0.into()).num_seconds();
    let past = (time.timestamp() - offset).rem_euclid(PERIOD.num_seconds());
    DateTime::from_timestamp_secs(time.timestamp() - past).unwrap_or(time)
}

/// Whole periods of a station's runs that a review is to pack.
#[derive(Clone, Copy)]
pub struct RunsToPack {
    station: StationKey,
    pub runs: Window,
}

impl RunsToPack {
    /// Those that a change from the valid time `changed_from` on may have touched, and those that have
    /// become old enough by `last_run`. The stored rows reach to `packed_until`.
    pub fn of(
        station: StationKey,
        packed_until: Time,
        changed_from: Time,
        last_run: Time,
    ) -> Option<Self> {
        let longest = LeadTime::MAX.duration();
        let settled = last_run - longest - SETTLING;
        let [packed, touched, end] =
            [packed_until, changed_from - longest, settled].map(|time| period_start(station, time));
        let is_due = touched < end
            || settled - end < TimeDelta::days(1)
            || end - packed >= PERIOD * OVERDUE_PERIODS;
        let runs = Window { start: packed.min(touched), end };
        (is_due && runs.start < end).then_some(Self { station, runs })
    }

    /// The end and the content of each row. `summaries` are in order of run and lead.
    pub fn pack(self, summaries: &[ForecastSummary]) -> postcard::Result<Vec<(Time, Vec<u8>)>> {
        let end_of = |own: &ForecastSummary| period_start(self.station, own.init_time) + PERIOD;
        let mut left =
            &summaries[summaries.partition_point(|own| own.init_time < self.runs.start)..];
        let mut rows = Vec::new();
        // The last row is written even without a run, since it tells how far the rows reach.
        while rows.last().is_none_or(|&(end, _)| end < self.runs.end) {
            let end = left.first().map_or(self.runs.end, end_of).min(self.runs.end);
            let (period, later) = left.split_at(left.partition_point(|own| own.init_time < end));
            rows.push((end, ForecastSummary::pack(period)?));
            left = later;
        }
        Ok(rows)
    }
}

impl Forecasts {
    /// Those of the runs that start in `runs`, in order of run and lead.
    pub(crate) async fn summaries(
        &self,
        series: SeriesKey,
        runs: Window,
    ) -> Result<Vec<ForecastSummary>> {
        let mut rows = sqlx::query!(
            "SELECT runs_until, content FROM summaries
             WHERE source = $1 AND station = $2 AND runs_until > $3 AND runs_until < $4
               AND runs_until <= coalesce(
                   (SELECT changed_from - make_interval(hours => $5) FROM coverage WHERE source = $1 AND station = $2),
                   'infinity')
             ORDER BY runs_until",
            series.source as _,
            series.station as _,
            runs.start,
            runs.end + PERIOD,
            i32::from(LeadTime::MAX.hours()),
        )
        .fetch(&self.pool);
        let (mut all, mut rest) = (Vec::new(), runs);
        while let Some(row) = rows.try_next().await? {
            // The forecasts themselves stand in for a damaged row, and for all after it.
            let Some(period) = ForecastSummary::unpack(&row.content) else { break };
            all.extend(period.into_iter().filter(|own| runs.contains(own.init_time)));
            rest.start = row.runs_until;
        }
        drop(rows);
        if rest.start < rest.end {
            all.extend(self.summarize(series, rest, rest.start).await?);
        }
        Ok(all)
    }
}

/// Removes each station's rows that its change may have touched, and stores the new ones.
pub(super) async fn replace(
    connection: &mut PgConnection,
    source: SourceKey,
    renewed: &[(StationKey, &Renewal)],
) -> Result<()> {
    let rows = renewed.iter().flat_map(|&(station, own)| {
        own.summaries.iter().map(move |(end, content)| (station, *end, &content[..]))
    });
    let (stations, ends, contents): (Vec<StationKey>, Vec<Time>, Vec<&[u8]>) = rows.collect();
    let (owners, first_runs): (Vec<StationKey>, Vec<Time>) = renewed
        .iter()
        .map(|&(station, own)| (station, own.since - LeadTime::MAX.duration()))
        .unzip();
    // A corrected observation leaves the rows as they were, and they are then not written again.
    sqlx::query!(
        "WITH emptied AS (
             DELETE FROM summaries WHERE ctid = ANY (ARRAY(
                 SELECT found.ctid FROM unnest($5::integer[], $6::timestamptz[]) AS renewed (key, first_run), LATERAL (
                     SELECT ctid, runs_until FROM summaries
                     WHERE source = $1 AND station = key AND runs_until > first_run OFFSET 0
                 ) AS found
                 WHERE (key, runs_until) NOT IN (SELECT * FROM unnest($2::integer[], $3::timestamptz[]))))
         )
         INSERT INTO summaries AS old SELECT $1, * FROM unnest($2::integer[], $3::timestamptz[], $4::bytea[])
         ON CONFLICT (source, station, runs_until) DO UPDATE SET content = excluded.content
         WHERE old.content <> excluded.content",
        source as _,
        &stations as _,
        &ends,
        &contents as &[&[u8]],
        &owners as _,
        &first_runs,
    )
    .execute(connection)
    .await
    .map(drop)
}

#[cfg(test)]
mod tests {
    use oktacast_science::domain::new_year;

    use super::*;

    #[test]
    fn one_station_in_32_packs_on_a_day_even_after_an_outage_unless_that_was_long() {
        let packing = |outage_days: i64| {
            let (last, next) = (new_year(2020), new_year(2020) + TimeDelta::days(1 + outage_days));
            let packs = |&station: &StationKey| {
                let first = RunsToPack::of(station, new_year(2010), new_year(2010), last).unwrap();
                RunsToPack::of(station, first.runs.end, next, next).is_some()
            };
            (1..=320).map(StationKey).filter(packs).count()
        };
        assert_eq!([0, 70, 130].map(packing), [10, 10, 320]);
    }
}
