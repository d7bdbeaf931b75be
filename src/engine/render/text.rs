use oktacast_science::verification::{MeanScores, Report, Score};

use super::{count, method_notes};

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
    let line = |[method, cases, crps, logs, crps_skill, logs_skill]: [String; 6]| {
        format!("{method:<12}{cases:>11}{crps:>10}{logs:>9}  {crps_skill:<28}{logs_skill}\n")
    };
    let mut text = line(
        ["method", "cases", "CRPS", "LogS", "CRPS skill (95 %)", "LogS skill (95 %)"]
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
        ]);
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
