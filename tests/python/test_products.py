"""Files of predictions, as pandas, xarray and a CF checker read them."""

import io
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

STATION = "=Zürich, 1"
OPTIONS = "oktas=3-5&levels=0.9,0.25"
SUMMARIES = ["most_likely_okta", "mean_cover", "p_clear", "p_overcast", "p_range", "calibrated"]
RUNS = f"""station,init_time,lead_hours,hres,ctrl,ens_1,ens_2,ens_3,ens_4
"{STATION}",2015-12-31T12:00Z,24,0.1,0.2,0.3,0,0,1
"{STATION}",2015-12-31T12:00Z,48,0.9,0.8,0.3,1,1,1
PV,2016-01-01T00:00Z,12,0.5,,,,,
PV,2016-01-01T00:00Z,24,0.5,,,,,
""".encode()


@pytest.fixture
def service(server, pairs):
    server.send("/v1/pairs", pairs.replace("SIM-0001", f'"{STATION}"').encode())
    server.finish(server.json("/v1/training-runs", {"methods": ["polr"], "year": 2015}))
    times = pd.date_range("2015-12-01", "2016-01-01", freq="h")
    power = np.maximum(0, np.sin(np.pi * (times.hour - 6.5) / 12)) * (1 + times.day % 3)
    meter = pd.DataFrame({"station": "PV", "lat": 0, "lon": 0, "valid_time": times, "sunlight": power})
    server.send("/v1/observations", meter.to_csv(index=False).encode())
    server.send("/v1/pairs", RUNS)
    return server


def assert_table_equals(table, predictions):
    assert len(table) == len(predictions) > 0
    for (_, row), own in zip(table.iterrows(), predictions, strict=True):
        assert row.station.lstrip("'") == own["station"]
        assert [pd.Timestamp(row[name]) for name in ("init_time", "valid_time")] == [
            pd.Timestamp(own[name]) for name in ("init_time", "valid_time")
        ]
        assert [row[f"p{okta}"] for okta in range(9)] == own["pmf"]
        for name in [*SUMMARIES, "lead_hours", "method", "truth"]:
            assert row[name] == own[name]
        assert {name: row[name] for name in own["quantiles"]} == own["quantiles"]
        assert row.note_codes.split() == own["note_codes"]
        if sunlight := own.get("sunlight"):
            assert [row["sunlight_q0.9"], row["sunlight_q0.25"]] == sunlight["quantiles"]
            assert [row.sunlight_mean, row.sunlight_clear_sky] == [sunlight["mean"], sunlight["clear_sky"]]


def assert_series_equals(path, predictions):
    with xr.open_dataset(path) as file:
        assert file.probability.dims == ("station", "time", "okta")
        assert int(file.p_clear.count()) == len(predictions)
        for own in predictions:
            found = file.swap_dims(station="station_id").sel(
                station_id=own["station"], time=own["valid_time"][:-1]
            )
            assert list(found.probability.values) == own["pmf"]
            assert found.forecast_reference_time == np.datetime64(own["init_time"][:-1])
            assert [found[name].item() for name in SUMMARIES] == [own[name] for name in SUMMARIES]
            assert {name: found[name].item() for name in own["quantiles"]} == own["quantiles"]
            assert file.method.flag_meanings.split()[int(found.method)] == own["method"]
            if sunlight := own.get("sunlight"):
                assert list(found.sunlight_quantile.sel(level=[0.9, 0.25]).values) == sunlight["quantiles"]


def assert_file_equals(path, predictions):
    if path.suffix == ".nc":
        assert_series_equals(path, predictions)
    elif path.suffix == ".csv":
        assert_table_equals(pd.read_csv(path).fillna({"note_codes": ""}), predictions)
    else:
        assert_table_equals(pd.read_parquet(path), predictions)


def test_every_route_and_the_command_give_the_values_of_the_json(service, program, tmp_path):
    posted = service.json(f"/v1/predict?{OPTIONS}", RUNS)["predictions"]
    assert {own["method"] for own in posted} == {"polr", "raw"}
    assert posted[2]["sunlight"]["mean"] > 0
    paths = [f"/v1/stations/{station}/forecast" for station in ("%3DZ%C3%BCrich,%201", "PV", "SIM-0002")]
    latest = [service.json(f"{path}?{OPTIONS}")["predictions"] for path in paths]
    everywhere = [own for run in latest for own in run]
    (tmp_path / "runs.csv").write_bytes(RUNS)
    for name, ending in [("csv", "csv"), ("parquet", "parquet"), ("netcdf", "nc")]:
        file = tmp_path / f"answer.{ending}"
        for path, body, expected in [
            ("/v1/predict", RUNS, posted),
            ("/v1/forecasts", RUNS, posted),
            (paths[1], None, latest[1]),
            ("/v1/forecasts/latest", None, everywhere),
        ]:
            file.write_bytes(service.send(f"{path}?{OPTIONS}&format={name}", body))
            assert_file_equals(file, expected)
        for inputs, expected in [(["runs.csv"], posted), ([], everywhere)]:
            program.run("predict", *inputs, "--output", file, "--oktas=3-5", "--levels=0.9,0.25")
            assert_file_equals(file, expected)

    # CF recommends, and does not require, that `okta` come before `time`.
    options = ["--test=cf:1.8", "--criteria=strict", "--skip-checks=check_dimension_order"]
    checker = [Path(sys.executable).with_name("compliance-checker"), *options, file]
    checked = subprocess.run(checker, capture_output=True, text=True, check=False, timeout=600)
    assert checked.returncode == 0, checked.stdout + checked.stderr


def test_netcdf_refuses_two_runs_of_a_station_before_anything_is_stored(server, program, tmp_path):
    runs = b"station,init_time,lead_hours,hres\nA,2020-01-01,6,0\nA,2020-01-02,6,1"
    with pytest.raises(RuntimeError, match=r"422.*`A` has two runs"):
        server.send("/v1/forecasts?format=netcdf", runs)
    with pytest.raises(RuntimeError, match=r"422.*no forecast"):
        server.send("/v1/forecasts/latest?format=netcdf")
    assert len(pd.read_csv(io.BytesIO(server.send("/v1/predict?format=csv", runs)))) == 2
    (tmp_path / "runs.csv").write_bytes(runs)
    for flags, words in [
        (["-o", "a.nc"], "two runs"),
        (["--strict"], "no model"),
        (["-o", "runs.csv"], "an input"),
    ]:
        with pytest.raises(RuntimeError, match=words):
            program.run("predict", "runs.csv", *flags)
    assert not (tmp_path / "a.nc").exists()
