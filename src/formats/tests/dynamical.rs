use serde_json::json;

use super::*;

pub fn reply() -> Value {
    let member = |number: u8, cover: Value| json!({"member": number, "data": {"total_cloud_cover_atmosphere": cover, "precipitation_surface": [null, 0.001, 0.0005]}});
    json!({"results": [{
        "dataProduct": {"id": "noaa-gefs-forecast-35-day"},
        "point": {"requested": {"latitude": 52.5, "longitude": 13.5}},
        "forecasts": [
            {"initTime": "2024-03-25T00:00:00Z", "leadTimeHours": [0, 3.0, 6], "ensembleMembers": [member(0, json!([null, -1, 50])), member(1, json!([null, 102, null]))]},
            {"initTime": "2024-03-26T00:00:00Z", "leadTimeHours": [0, 3, 6], "ensembleMembers": [member(0, json!([null, null, null]))]},
        ],
        "variables": {"total_cloud_cover_atmosphere": {"unit": "percent"}, "precipitation_surface": {"unit": "kg m-2 s-1"}},
    }]})
}

#[test]
fn cover_is_clamped_and_rates_are_summed() {
    let (records, reading) = read("", reply().to_string());
    let fields =
        ["station", "lead_hours", "ctrl", "ens", "precip"].map(|field| column(&records, field));
    assert_eq!(
        json!(fields),
        json!([["10384", "10384"], [3, 6], [0.0, 0.5], [[1.0], []], [10.8, 16.2]])
    );
    assert_mentions(
        &reading.warnings.concat(),
        &["2 cloud values", "1 run without cloud cover", "1 member", "a mean over up to 6 h"],
    );
}

#[test]
fn another_shape_unit_or_variable_is_named() {
    let cases = [
        ("\"percent\"", "\"1\"", "its unit is `1`, and not `percent`"),
        ("kg m-2 s-1", "mm", "its unit is `mm`"),
        ("total_cloud_cover_atmosphere", "tcc", "(it holds precipitation_surface, tcc)"),
        ("ensembleMembers", "members", "missing field `ensembleMembers`"),
        ("[null,-1,50]", "[1,2]", "member 0 has no list of 3 values"),
    ];
    for (from, to, told) in cases {
        assert_mentions(&refusal("", reply().to_string().replace(from, to)), &[told]);
    }
}
