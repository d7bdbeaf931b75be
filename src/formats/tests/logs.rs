//! Logs as instruments write them.

use serde_json::json;

use super::*;

#[test]
fn a_log_may_repeat_its_header_and_end_in_the_middle_of_a_row() {
    let header = "\"Date\";\"Time\";\"Sky\";\"Air\";\"Wind\"\r\n";
    let row = |clock: &str, sky: &str| {
        format!("\"2024-01-05\";\"{clock}\";\"{sky}\";\"4,5\";\"calm\"\r\n")
    };
    let log = [
        header,
        &row("21:00:07", "-20,5"),
        header,
        &row("21:00:17", "-999"),
        &row("21:00:27", "-19.5"),
    ]
    .concat();
    let options = "station=dome&columns=Sky:reading,Air:reference&time_zone=America/Santiago";
    let last = row("21:00:37", "-18,5");
    for kept in [0, 5, 18, 27, 34] {
        let (records, reading) = read(options, log.clone() + &last[..kept]);
        assert_eq!(column(&records, "reading"), json!([-25.0, -24.0]), "{kept}");
        assert_eq!(records[0]["valid_time"], "2024-01-06T00:00:07Z");
        assert_eq!(reading.warnings.join("\n").contains("cut off at the end"), kept > 0);
    }
    assert_mentions(
        &refusal(options, [&log, &last[..12], "\r\n", &last].concat()),
        &["row 6", "1 cells"],
    );
}

#[test]
fn only_a_log_has_unix_times_at_any_second() {
    let log = "station,valid_time,sunlight\nA,1709280023,5\nA,1709280024600,6\nA,1709280026.25,7\n";
    let times = ["2024-03-01T08:00:23Z", "2024-03-01T08:00:25Z", "2024-03-01T08:00:26Z"];
    assert_eq!(column(&read("", log).0, "valid_time"), json!(times));
    assert_mentions(&refusal("", log.replace("sunlight", "okta")), &["is not a date and time"]);
}

#[test]
fn the_hour_that_a_clock_change_repeats_is_left_out_of_a_log() {
    let log = "station,valid_time,reading\nA,2024-10-27 01:59,1\nA,2024-10-27 02:30,2\nA,2024-10-27 03:00,3\n";
    let (records, reading) = read("time_zone=Europe/Oslo", log);
    assert_eq!(
        column(&records, "valid_time"),
        json!(["2024-10-26T23:59:00Z", "2024-10-27T02:00:00Z"])
    );
    assert_mentions(&reading.warnings.join("\n"), &["1 row", "summer time ends"]);
}
