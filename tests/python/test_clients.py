"""The OpenAPI document, as tools that know nothing else see it."""

import importlib
import os
import subprocess
import sys
import time
from datetime import UTC, datetime
from io import BytesIO
from pathlib import Path

import pandas as pd

from harness import DEADLINE_SECONDS, ROOT


def run_tool(name, *arguments, folder):
    tools = Path(sys.executable).parent
    environment = os.environ | {"PATH": f"{tools}:{os.environ['PATH']}", "NO_PROXY": "127.0.0.1"}
    done = subprocess.run(
        [tools / name, *arguments],
        cwd=folder,
        env=environment,
        capture_output=True,
        text=True,
        check=False,
        timeout=DEADLINE_SECONDS,
    )
    assert done.returncode == 0, done.stdout + done.stderr


def test_schemathesis_finds_no_server_error_and_no_departure(program, server, pairs):
    server.send("/v1/pairs", pairs.encode())
    server.finish(server.json("/v1/reports", {"methods": ["raw", "polr"]}))
    server.finish(server.json("/v1/training-runs", {"methods": ["auto"], "year": 2015}))
    key = program.run("keys", "create", "fuzzer", "--scope=admin").strip()
    server.send("/readyz")
    config = Path(__file__).with_name("schemathesis.toml")
    arguments = [
        "--config-file",
        config,
        "run",
        f"{server.url}/openapi.json",
        "-H",
        f"Authorization: Bearer {key}",
    ]
    run_tool("schemathesis", *arguments, folder=program.folder)


def test_a_generated_client_uploads_trains_predicts_and_reports(server, pairs, tmp_path, monkeypatch):
    document = ROOT / "openapi" / "openapi.json"
    run_tool(
        "openapi-python-client",
        "generate",
        "--meta=none",
        f"--path={document}",
        "--output-path=generated",
        folder=tmp_path,
    )
    monkeypatch.syspath_prepend(tmp_path)
    models = importlib.import_module("generated.models")
    client = importlib.import_module("generated").Client(
        server.url, raise_on_unexpected_status=True, timeout=DEADLINE_SECONDS, httpx_args={"trust_env": False}
    )

    def call(operation, *arguments, **named):
        return importlib.import_module(f"generated.api.{operation}").sync(*arguments, client=client, **named)

    def finished(job):
        deadline = time.monotonic() + DEADLINE_SECONDS
        while job.finished_at is None:
            assert time.monotonic() < deadline, f"waited in vain for job {job.id} to finish"
            time.sleep(0.05)
            job = call("jobs.get_job", job.id)
        assert job.status == models.JobStatus.SUCCEEDED
        return job

    rows = [
        models.ForecastRow.from_dict(row) for row in pd.read_csv(BytesIO(pairs.encode())).to_dict("records")
    ]
    assert call("data.upload_pairs", body=rows).new == 2920
    polr = models.Method.POLR
    assert (
        finished(call("models.start_training_run", body=models.TrainingRun(methods=[polr], year=2015))).models
        == 4
    )
    run = datetime(2015, 6, 1, 12, tzinfo=UTC)
    forecast = models.ForecastRow(
        station="SIM-0001", init_time=run, lead_hours=24, hres=0.9, ens=[0.5, 1, None, 0.7], precip=[0.1, 0.3]
    )
    prediction = call("forecasts.predict", body=[forecast], method=polr).predictions[0]
    assert (prediction.method, round(sum(prediction.pmf), 9)) == (polr, 1)
    assert call("models.get_model", prediction.model_id).validation.cases == 73
    report = finished(call("reports.start_report", body=models.ReportSpec(methods=[models.Method.RAW, polr])))
    assert call("reports.get_report", report.id).summary[1].crps_skill > 0
    assert call("data.get_station", "nowhere").status == 404


def test_pandas_reads_our_parquet_and_we_read_its(server, pairs):
    server.send("/v1/pairs", pairs.encode())
    table = pd.read_parquet(BytesIO(server.send("/v1/pairs?format=parquet")))
    pd.testing.assert_frame_equal(
        table, pd.read_csv(BytesIO(pairs.encode()), parse_dates=["init_time"]), check_dtype=False
    )

    members = table.filter(like="ens_")
    as_list = table.drop(columns=members.columns).assign(ens=members.to_numpy().tolist())
    naive = table.assign(
        init_time=table.init_time.dt.tz_localize(None).dt.as_unit("ns"),
        station=table.station.astype("category"),
    )
    files = [
        as_list.to_parquet(compression="zstd"),
        naive.to_parquet(compression="gzip"),
        table.to_json(orient="records", date_format="iso").encode(),
    ]
    for file in files:
        summary = server.json("/v1/pairs", file)
        assert (summary["unchanged"], summary["warnings"]) == (2920, [])
