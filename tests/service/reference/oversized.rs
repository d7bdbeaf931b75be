//! Small files that ask for too much memory, stack or time.

use serde_json::json;

use super::{bytes, data};
use crate::support::*;

#[test]
#[cfg_attr(not(reference_data), ignore = "needs OKTACAST_REFERENCE_DATA")]
fn each_is_refused_by_a_limit_while_predictions_go_on() {
    let Service { api, folder, .. } = &Service::start(&["--no-worker"]);
    api.send("POST", "/v1/stations", bytes("misread/stations.csv")).json(200);
    let files = std::fs::read_dir(data("oversized")).unwrap().map(|entry| entry.unwrap().path());
    let files = Vec::from_iter(files.filter(|path| !path.ends_with("README.md")));
    assert_eq!(files.len(), 9);
    for (some, route) in files.chunks(4).zip(["/v1/predict", "/v1/pairs"].iter().cycle()) {
        std::thread::scope(|scope| {
            for path in some {
                scope.spawn(move || {
                    let reply = api.send("POST", route, std::fs::read(path).unwrap()).json(413);
                    assert_mentions(&reply["detail"], &["limit of"]);
                });
            }
            assert_eq!(api.predict("", &forecast("BER"))["station"], json!("BER"));
        });
    }
    assert_eq!(folder.sql("SELECT count(*) FROM forecasts"), Some(0));
}
