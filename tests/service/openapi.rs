use std::path::Path;

use serde_json::Value;

use crate::support::*;

#[test]
fn the_document_is_the_one_kept_in_the_repository() {
    let served = Service::start(&["--no-worker"]).api.get("/openapi.json").json(200);
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("openapi/openapi.json");
    if std::env::var_os("UPDATE_EXPECTED").is_some() {
        std::fs::write(&path, format!("{served:#}\n")).unwrap();
    }
    let kept: Value = serde_json::from_str(&std::fs::read_to_string(path).unwrap()).unwrap();
    assert!(
        kept == served,
        "the API changed; if that is meant, run this test with UPDATE_EXPECTED=1"
    );
}

#[test]
fn every_example_works_and_every_reference_resolves() {
    let providers = crate::stand_ins::StandIns::start();
    let Service { api, .. } =
        &Service::start(&["--no-worker", "--feed-urls", &providers.feed_urls]);
    api.post("/v1/stations", "station,lat,lon\ndefault,0,0\nfloirac,44.84,-0.53").json(200);
    let document = api.get("/openapi.json").json(200);
    let resolve = |reference: &str| {
        document.pointer(&reference[1..]).unwrap_or_else(|| panic!("{reference} is missing"))
    };
    document
        .to_string()
        .split('"')
        .filter(|text| text.starts_with("#/"))
        .for_each(|reference| assert!(resolve(reference).is_object()));

    let mut tried = 0;
    for (path, item) in document["paths"].as_object().unwrap() {
        for (method, operation) in item.as_object().unwrap() {
            let contents = operation["requestBody"]["content"].as_object().into_iter().flatten();
            for (media_type, content) in contents.filter(|(media_type, _)| {
                ["application/json", "text/csv"].contains(&media_type.as_str())
            }) {
                let example = content.get("example").unwrap_or_else(|| {
                    &resolve(content["schema"]["$ref"].as_str().unwrap())["examples"][0]
                });
                let body = example.as_str().map_or(example.to_string(), String::from);
                let reply = api.with_header("content-type", media_type).send(
                    &method.to_uppercase(),
                    &path.replace("{id}", "default"),
                    body,
                );
                assert!(reply.status < 300, "{path} as {media_type}: {}", reply.text());
                tried += 1;
            }
        }
    }
    assert_eq!(tried, 19);
}
