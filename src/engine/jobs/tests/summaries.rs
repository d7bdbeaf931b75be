//! Packed summaries stand in for the forecasts, whatever has happened to those.

use oktacast_science::domain::{Ensemble, Window};

use super::*;
use crate::store::{Deletion, SeriesKey};

impl Service {
    /// The number of stored forecasts. It fails unless both ways to read them agree, in several windows.
    pub(super) async fn check_summaries(&self) -> usize {
        let windows = [("2017-02-03T12:00", "2018-05-06T12:00"), ("1990-01-01", "2100-01-01")];
        let (forecasts, mut count) = (&self.store.forecasts, 0);
        for series in self.series().await {
            let mut read = Vec::new();
            for runs in windows.map(|(start, end)| Window { start: at(start), end: at(end) }) {
                read = forecasts.summaries(series, runs).await.unwrap();
                let stored = forecasts.summarize(series, runs, runs.start).await.unwrap();
                // As text, since a missing feature is NaN.
                assert!(format!("{read:?}") == format!("{stored:?}"), "in {runs:?}");
            }
            count += read.len();
        }
        count
    }

    async fn series(&self) -> Vec<SeriesKey> {
        let entries = self.store.stations.entries(SourceKey::DEFAULT, None).await.unwrap();
        Vec::from_iter(
            entries
                .iter()
                .map(|entry| SeriesKey { source: SourceKey::DEFAULT, station: entry.key }),
        )
    }

    async fn count(&self, query: &'static str) -> i64 {
        sqlx::query_scalar(query).fetch_one(&self.database.pool).await.unwrap()
    }

    /// Checks before a review and after it.
    async fn expect_forecasts(&self, count: usize) {
        assert_eq!(self.check_summaries().await, count);
        self.look(at("2020-01-01"), 1).await;
        assert_eq!(self.check_summaries().await, count);
    }
}

#[tokio::test]
async fn summaries_follow_corrections_back_fills_and_deletes() {
    let service = Service::retraining("raw").await;
    let delete = async |start, end| {
        let runs = Window { start: at(start), end: at(end) };
        let deletion = Deletion::Forecasts { source: SourceKey::DEFAULT, station: None, runs };
        service.store.deletions.delete(deletion, false).await.unwrap().forecasts as usize
    };
    service.feed(Pairs::of("2017-01-01", "2019-01-01")).await;
    service.expect_forecasts(730).await;

    let clear = |own: &mut Forecast, _: &mut _| {
        own.ensemble = Ensemble::new(Some(0.0), None, vec![]).unwrap()
    };
    service.feed(Pairs::of("2017-06-01", "2017-06-03").edited(clear)).await;
    service.expect_forecasts(730).await;

    // Its valid times are months after the runs that it adds to.
    service.feed(Pairs::new(0, &[2400], at("2018-01-01"), at("2018-01-11"))).await;
    service.expect_forecasts(740).await;

    service.feed(Pairs::of("2015-01-01", "2015-02-01")).await;
    service.expect_forecasts(771).await;

    let left = 771 - delete("2017-03-01", "2017-04-01").await;
    service.expect_forecasts(left).await;
    let left = left - delete("2017-09-01", "2020-01-01").await;
    service.expect_forecasts(left).await;

    sqlx::raw_sql(
        "UPDATE summaries SET content = 'x' WHERE runs_until BETWEEN '2017-02-01' AND '2017-04-01'",
    )
    .execute(&service.database.pool)
    .await
    .unwrap();
    assert_eq!(service.check_summaries().await, left);
}

#[tokio::test]
async fn runs_are_packed_as_they_grow_old_and_are_then_read_without_their_forecasts() {
    let service = Service::retraining("raw").await;
    service.feed(Pairs::of("2018-01-01", "2018-07-20")).await;
    for day in 0..41 {
        let start = at("2018-07-20") + TimeDelta::days(day);
        service.feed(Pairs::new(0, &[24], start, start + TimeDelta::days(1))).await;
        service.expect_forecasts(201 + day as usize).await;
    }

    // Behind the store's back. Only the runs of the last 107 to 139 days are not packed.
    let removal = "WITH gone AS (DELETE FROM forecasts RETURNING 1) SELECT count(*) FROM gone";
    assert_eq!(service.count(removal).await, 241);
    let packed = service.store.forecasts.summaries(service.series().await[0], Window::all_time());
    assert!((107..=140).contains(&(241 - packed.await.unwrap().len())));
}
