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

/// A synthetic single run, with the leads 0, 1 and 2.
fn single_run(product: &str, data: Value) -> String {
    let unit = |name: &String| {
        (name.clone(), json!({"unit": if name.contains("cloud") { "percent" } else { "W m-2" }}))
    };
    let variables = serde_json::Map::from_iter(data.as_object().unwrap().keys().map(unit));
    json!({"results": [{
        "dataProduct": {"id": product},
        "point": {"requested": {"latitude": 52.5, "longitude": 13.5}},
        "forecasts": [{"initTime": "2026-03-25T06:00:00Z", "leadTimeHours": [0, 1, 2], "data": data}],
        "variables": variables,
    }]})
    .to_string()
}

#[test]
fn a_single_run_has_layers_and_the_sum_of_direct_and_diffuse_radiation() {
    let data = json!({
        "total_cloud_cover_atmosphere": [25, 50, 100],
        "cloud_cover_low": [25, null, null],
        "cloud_cover_medium": [null, 50, null],
        "cloud_cover_high": [null, null, 75],
        "downward_direct_short_wave_radiation_flux_surface": [null, 300, 10],
        "downward_diffuse_short_wave_radiation_flux_surface": [null, 120.5, null],
    });
    let (records, reading) = read("", single_run("dwd-icon-eu-forecast-5-day", data));
    assert_eq!(
        json!(["hres", "predictors"].map(|field| column(&records, field))),
        json!([
            [0.25, 0.5, 1.0],
            [{"low_cloud": 0.25}, {"mid_cloud": 0.5, "shortwave": 420.5}, {"high_cloud": 0.75}],
        ])
    );
    assert!(!reading.warnings.concat().contains("a mean over"));
}

#[test]
fn radiation_that_cannot_be_used_costs_no_cover() {
    let reply = |fluxes: Value| {
        let data = json!({"total_cloud_cover_atmosphere": [null, 50, 75], "downward_short_wave_radiation_flux_surface": fluxes});
        single_run("noaa-gfs-forecast", data)
    };
    for (text, fluxes, told) in [
        (
            reply(json!([null, -0.5, 9999])),
            json!([0.0, null]),
            "of shortwave radiation outside its range",
        ),
        (reply(json!([null, null, null])), json!([null, null]), "a mean over up to 6 h"),
        (
            reply(json!([0, 1, 2])).replace("W m-2", "J m-2"),
            json!([null, null]),
            "in another unit than W m-2",
        ),
    ] {
        let (records, reading) = read("", text);
        let stored =
            Value::from_iter(records.iter().map(|own| own["predictors"]["shortwave"].clone()));
        assert_eq!(json!([column(&records, "hres"), stored]), json!([[0.5, 0.75], fluxes]));
        assert_mentions(&reading.warnings.concat(), &[told]);
    }
}

#[test]
fn an_ensembles_radiation_is_the_mean_of_its_members() {
    let (mut reply, name) = (reply(), "downward_short_wave_radiation_flux_surface");
    let result = &mut reply["results"][0];
    result["variables"][name] = json!({"unit": "W m-2"});
    for (member, fluxes) in
        [json!([null, 100, 400]), json!([null, 200, null])].into_iter().enumerate()
    {
        result["forecasts"][0]["ensembleMembers"][member]["data"][name] = fluxes;
    }
    let (records, _) = read("", reply.to_string());
    assert_eq!(
        json!(column(&records, "predictors")),
        json!([{"shortwave": 150.0}, {"shortwave": 400.0}])
    );
}
