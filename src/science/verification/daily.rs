//! Scores summed by day, and the means and intervals that follow from them.

use chrono::{DateTime, NaiveDate};
use ndarray::{Array1, ArrayView1, ArrayView2, Axis};

use super::{
    ScoredMethod,
    report::{MeanScores, Score},
    statistics::{mean_block_length, percentile_interval, resampled_sums},
};
use crate::domain::{Okta, Pmf, Season, Time};

const MIN_DAYS_FOR_INTERVAL: usize = 10;

/// A row for each day with cases: their number, then each method's summed CRPS and LogS, then each
/// method's summed absolute and signed error.
#[derive(Clone, Default)]
pub struct Daily {
    /// Rising.
    days: Vec<NaiveDate>,
    sums: Vec<f64>,
}

/// The column of one method's score.
pub fn column(method: usize, score: Score) -> usize {
    1 + 2 * method + score as usize
}

/// Makes `row` that of one case.
pub fn fill_row<'a>(row: &mut Vec<f64>, pmfs: impl Iterator<Item = &'a Pmf> + Clone, okta: Okta) {
    let observed = f64::from(okta.get());
    row.clear();
    row.push(1.0);
    row.extend(pmfs.clone().flat_map(|pmf| [pmf.crps(okta), pmf.log_score(okta)]));
    row.extend(pmfs.flat_map(|pmf| {
        [(f64::from(pmf.quantile(0.5).get()) - observed).abs(), pmf.mean_okta() - observed]
    }));
}

impl Daily {
    /// Adds a row of sums. Rows come in time order.
    pub fn push(&mut self, valid_time: Time, row: &[f64]) {
        self.push_day(valid_time.date_naive(), row);
    }

    fn push_day(&mut self, day: NaiveDate, row: &[f64]) {
        if self.days.last() == Some(&day) {
            let start = self.sums.len() - row.len();
            self.sums[start..].iter_mut().zip(row).for_each(|(sum, value)| *sum += value);
        } else {
            self.days.push(day);
            self.sums.extend_from_slice(row);
        }
    }

    fn rows(&self) -> impl Iterator<Item = (NaiveDate, &[f64])> {
        self.days.iter().copied().zip(self.sums.chunks_exact(self.width().max(1)))
    }

    fn width(&self) -> usize {
        self.sums.len() / self.days.len().max(1)
    }

    pub fn merge(&mut self, other: &Self) {
        let own = std::mem::take(self);
        let mut others = other.rows().peekable();
        for (day, row) in own.rows() {
            while let Some((earlier, row)) = others.next_if(|(other_day, _)| *other_day <= day) {
                self.push_day(earlier, row);
            }
            self.push_day(day, row);
        }
        others.for_each(|(day, row)| self.push_day(day, row));
    }

    pub(crate) fn in_season(&self, season: Season) -> Self {
        let mut part = Self::default();
        let is_in = |day: NaiveDate| {
            Season::of(DateTime::from_naive_utc_and_offset(day.into(), chrono::Utc)) == season
        };
        self.rows().filter(|(day, _)| is_in(*day)).for_each(|(day, row)| part.push_day(day, row));
        part
    }

    pub fn days(&self) -> &[NaiveDate] {
        &self.days
    }

    /// The cases and the scores, without the errors.
    pub fn table(&self) -> ArrayView2<'_, f64> {
        self.whole_table().split_at(Axis(1), self.width().div_ceil(2)).0
    }

    fn whole_table(&self) -> ArrayView2<'_, f64> {
        ArrayView2::from_shape((self.days.len(), self.width()), &self.sums)
            .expect("rows have one width")
    }

    /// A row for each method, or none if there are no cases. `reference` is a position in `methods`.
    pub fn scores(&self, methods: &[ScoredMethod], reference: usize) -> Vec<MeanScores> {
        if self.days.is_empty() {
            return Vec::new();
        }
        let table = self.table();
        let totals = self.whole_table().sum_axis(Axis(0));
        let samples = (self.days.len() >= MIN_DAYS_FOR_INTERVAL)
            .then(|| resampled_sums(table, block_length(table, &totals)));
        let estimate = |statistic: &dyn Fn(ArrayView1<'_, f64>) -> f64| {
            let interval = samples
                .as_ref()
                .and_then(|samples| percentile_interval(samples.rows().into_iter().map(statistic)));
            (statistic(totals.view()), interval)
        };
        let row = |(position, method): (usize, ScoredMethod)| {
            let [mae, bias] =
                [0, 1].map(|error| Some(totals[table.ncols() + 2 * position + error] / totals[0]));
            let [(crps, crps_interval), (logs, logs_interval)] =
                Score::BOTH.map(|score| estimate(&|sums| sums[column(position, score)] / sums[0]));
            let [(crps_skill, crps_skill_interval), (logs_skill, logs_skill_interval)] =
                Score::BOTH.map(|score| {
                    let (skill, interval) = estimate(&|sums| {
                        1.0 - sums[column(position, score)] / sums[column(reference, score)]
                    });
                    (Some(skill).filter(|skill| skill.is_finite()), interval)
                });
            MeanScores {
                method,
                lead_hours: None,
                season: None,
                station: None,
                run_hour: None,
                hour: None,
                mae,
                bias,
                cases: totals[0] as u64,
                crps,
                logs,
                crps_skill,
                logs_skill,
                crps_interval,
                logs_interval,
                crps_skill_interval,
                logs_skill_interval,
                pit: Vec::new(),
                sharpness: None,
            }
        };
        methods.iter().cloned().enumerate().map(row).collect()
    }
}

/// The longest block that any score asks for, judged by each day's departure from the mean.
fn block_length(table: ArrayView2<'_, f64>, totals: &Array1<f64>) -> f64 {
    let of_column = |column: usize| {
        let mean = totals[column] / totals[0];
        mean_block_length(
            &table.rows().into_iter().map(|day| day[column] - mean * day[0]).collect::<Vec<_>>(),
        )
    };
    (1..table.ncols()).map(of_column).fold(1.0, f64::max)
}
