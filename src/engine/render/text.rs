use oktacast_science::verification::{MeanScores, Report, Score};

use super::{count, method_notes};
use crate::wording::three_digits;

/// The summary, for a terminal.
pub fn to_text(report: &Report) -> String {
    let skill = |row: &MeanScores, score| match row.skill(score) {
        _ if row.method == report.reference => "reference".into(),
        (Some(skill), Some([low, high])) => {
            format!("{:+.1} % ({:+.1} to {:+.1})", 100.0 * skill, 100.0 * low, 100.0 * high)
        }
        (Some(skill), None) => format!("{:+.1} %", 100.0 * skill),
        (None, _) => String::new(),
    };
    let width = report.methods.iter().map(|method| method.to_string().len()).fold(12, usize::max);
    let line = |[method, cases, crps, logs, crps_skill, logs_skill, mae, bias]: [String; 8]| {
        format!(
            "{method:<width$}{cases:>11}{crps:>10}{logs:>9}  {crps_skill:<28}{logs_skill:<28}{mae:>5}{bias:>7}\n"
        )
    };
    let mut text = line(
        [
            "method",
            "cases",
            "CRPS",
            "LogS",
            "CRPS skill (95 %)",
            "LogS skill (95 %)",
            "MAE",
            "bias",
        ]
        .map(String::from),
    );
    for row in &report.summary {
        let (crps, logs) = (format!("{:.5}", row.crps), format!("{:.4}", row.logs));
        text += &line([
            row.method.to_string(),
            count(row.cases),
            crps,
            logs,
            skill(row, Score::Crps),
            skill(row, Score::Logs),
            row.mae.map(|oktas| format!("{oktas:.2}")).unwrap_or_default(),
            row.bias.map(|oktas| format!("{oktas:+.2}")).unwrap_or_default(),
        ]);
    }
    for row in &report.sunlight {
        let (pinball, coverage) = (three_digits(row.pinball), 100.0 * row.coverage_80);
        text += &format!(
            "sunlight at {}, {}: pinball loss {pinball}, and {coverage:.1} % of the daylight hours in the 80 % interval\n",
            row.station, row.method
        );
    }
    for left_out in &report.left_out {
        text += &format!("left out: {} ({})\n", count(left_out.cases), left_out.reason);
    }
    text.extend(
        report
            .warnings
            .iter()
            .filter(|_| report.cases > 0)
            .map(|warning| format!("warning: {warning}\n")),
    );
    text.extend(method_notes(report).map(|note| note + "\n"));
    if report.simulated {
        text += "These data are simulated. The scores show no real skill.\n";
    }
    text
}
