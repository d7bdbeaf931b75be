use oktacast_formats::spreadsheet;
use oktacast_science::verification::Report;
use serde::Deserialize;
use serde_json::{Value, json};
use utoipa::ToSchema;

/// One of a report's tables.
#[derive(Clone, Copy, Debug, Default, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Table {
    /// The summary, then the rows by lead, season and station.
    #[default]
    Scores,
    Pit,
    Tests,
    Events,
    Reliability,
    Drift,
    Spells,
    Sunlight,
    /// The mean absolute error and the bias, for the rows of the scores.
    Errors,
    /// The scores by run hour, and then by hour of day.
    Hours,
    Contingency,
}

impl Table {
    fn columns(self) -> &'static str {
        match self {
            Self::Scores => {
                "method,lead_hours,season,station,cases,crps,crps_low,crps_high,logs,logs_low,logs_high,\
                 crps_skill,crps_skill_low,crps_skill_high,logs_skill,logs_skill_low,logs_skill_high,sharpness"
            }
            Self::Sunlight => {
                "station,method,cases,mean_observed,pinball,coverage_50,coverage_80,coverage_90"
            }
            Self::Errors => "method,lead_hours,season,station,cases,mae,bias",
            Self::Hours => {
                "method,run_hour,hour,cases,crps,crps_low,crps_high,logs,logs_low,logs_high,\
                 crps_skill,crps_skill_low,crps_skill_high,logs_skill,logs_skill_low,logs_skill_high,mae,bias"
            }
            Self::Contingency => {
                "method,sky,hits,false_alarms,misses,correct_negatives,hit_rate,false_alarm_ratio,heidke_skill"
            }
            Self::Pit => "method,lead_hours,bin,cases",
            Self::Tests => {
                "lead_hours,score,first,second,stations_tested,stations_untested,first_better,\
                 second_better,share_significant,reason"
            }
            Self::Events => {
                "method,max_okta,frequency,brier,reliability,resolution,uncertainty,within_bins,roc_area"
            }
            Self::Reliability => "method,max_okta,mean_probability,observed_frequency,cases",
            Self::Drift => "station,method,earlier_skill,recent_skill,p_value,flagged",
            Self::Spells => {
                "method,tie,spells,observed_all,mean_p_all,brier_all,observed_any,mean_p_any,brier_any,variogram_score"
            }
        }
    }

    /// The rows, as objects that have the columns among their fields.
    fn rows(self, report: &Report) -> Box<dyn Iterator<Item = Value> + '_> {
        let scores = [&report.summary, &report.by_lead, &report.by_season, &report.by_station]
            .into_iter()
            .flatten();
        match self {
            Self::Scores | Self::Errors => Box::new(scores.map(|row| json!(row))),
            Self::Hours => {
                Box::new(report.by_run_hour.iter().chain(&report.by_hour).map(|row| json!(row)))
            }
            Self::Contingency => Box::new(report.contingency.iter().map(|row| json!(row))),
            Self::Pit => Box::new(scores.flat_map(|row| {
                let (method, lead) = (&row.method, row.lead_hours);
                let bin = move |(bin, cases)| {
                    json!({"method": method, "lead_hours": lead, "bin": bin, "cases": cases})
                };
                (1..).zip(&row.pit).map(bin)
            })),
            Self::Tests => Box::new(report.tests.iter().map(|row| json!(row))),
            Self::Events => Box::new(report.events.iter().map(|row| json!(row))),
            Self::Reliability => Box::new(report.events.iter().flat_map(|event| {
                event.reliability_diagram.iter().map(|point| {
                    let mut row = json!(point);
                    (row["method"], row["max_okta"]) = (json!(event.method), json!(event.max_okta));
                    row
                })
            })),
            Self::Spells => Box::new(report.spells.iter().map(|row| json!(row))),
            Self::Sunlight => Box::new(report.sunlight.iter().map(|row| json!(row))),
            Self::Drift => Box::new(report.drift.iter().map(|row| json!(row))),
        }
    }
}

pub fn to_csv(report: &Report, table: Table) -> anyhow::Result<Vec<u8>> {
    let mut out = csv::Writer::from_writer(Vec::new());
    out.write_record(table.columns().split(','))?;
    for row in table.rows(report) {
        out.write_record(table.columns().split(',').map(|column| cell(&row, column)))?;
    }
    Ok(out.into_inner()?)
}

fn cell(row: &Value, column: &str) -> String {
    let value = match column.rsplit_once('_') {
        Some((score, end @ ("low" | "high"))) => {
            &row[format!("{score}_interval")][usize::from(end == "high")]
        }
        _ => &row[column],
    };
    match value {
        Value::Null => String::new(),
        Value::String(text) => spreadsheet::as_text(text).into(),
        other => other.to_string(),
    }
}
