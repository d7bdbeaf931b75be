"""The API beside FastAPI, and an import beside psql's \\copy. Needs wrk and psql."""

import json
import os
import socket
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
from common import Program, Server, release_build, table, timed

PREDICT = "/v1/predict?method=polr"
FORECAST = {"station": "SIM-0001", "init_time": "2024-06-01T12:00:00Z", "lead_hours": 24, "hres": 0.8, "ctrl": 0.7}
ONE_FORECAST = [FORECAST | {"ens": np.random.default_rng(1).uniform(0.3, 1, 50).round(3).tolist()}]
WRK_SCRIPT = f"""
wrk.method, wrk.body = "POST", [[{json.dumps(ONE_FORECAST)} ]]
wrk.headers["Content-Type"] = "application/json"
done = function(total, latency)
  print(total.requests / total.duration * 1e6, latency:percentile(99) / 1e3, total.errors.status + total.errors.timeout)
end
"""


def psql(program: Program, command: str) -> str:
    return subprocess.check_output(["psql", "-XAtq", program.database_url(), "-c", command], cwd=program.folder, text=True)


def load(program: Program, server: Server, connections: int) -> tuple[float, float]:
    """Requests a second, and the 99th percentile of their latency in ms, over ten seconds."""
    script = program.folder / "post.lua"
    script.write_text(WRK_SCRIPT)
    printed = subprocess.check_output(["wrk", "-t1", f"-c{connections}", "-d10s", f"-s{script}", server.url + PREDICT], text=True)
    rate, p99, errors = map(float, printed.split()[-3:])
    if errors:
        raise RuntimeError(printed)
    return rate, p99


def load_peer(program: Program, model: Any, expected: list[float]) -> tuple[float, float]:
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    command = [sys.executable, "-m", "uvicorn", "service_peer:app", f"--port={port}", f"--workers={os.cpu_count()}", "--log-level=warning"]
    with subprocess.Popen(command, cwd=Path(__file__).parent, env=os.environ | {"MODEL": json.dumps(model)}) as process:
        try:
            time.sleep(5)
            peer = Server(f"http://127.0.0.1:{port}")
            np.testing.assert_allclose(peer.json(PREDICT, ONE_FORECAST)["predictions"][0]["pmf"], expected, atol=1e-5)
            return load(program, peer, connections=32)
        finally:
            process.terminate()


def compare_import(program: Program, server: Server) -> None:
    program.run("simulate", "pairs.csv", "--stations=30")
    file = program.folder / "pairs.csv"
    with file.open() as lines:
        values = ", ".join(f"{name} real" for name in next(lines).strip().split(",")[4:])
    key = "station text, init_time timestamptz, lead_hours smallint, okta smallint"
    psql(program, f"CREATE TABLE plain ({key}, {values}, PRIMARY KEY (station, init_time, lead_hours))")
    psql(program, "CHECKPOINT")
    theirs, _ = timed(lambda: psql(program, r"\copy plain FROM pairs.csv CSV HEADER"))
    psql(program, "CHECKPOINT")
    own, _ = timed(lambda: program.run("import", file))
    rows = int(psql(program, "SELECT count(*) FROM forecasts"))
    size = int(psql(program, "SELECT pg_total_relation_size('forecasts') + pg_total_relation_size('observations')"))
    print(f"Import of {rows:,} rows: {own:.1f} s, \\copy {theirs:.1f} s, {own / theirs:.2f}× its time")
    print(f"A stored forecast with its share of observations and indexes: {size / rows:.0f} bytes\n")
    server.finish(server.json("/v1/training-runs", {"methods": ["polr"], "year": 2024}))


def compare_requests(program: Program, server: Server) -> None:
    answer = server.json(PREDICT + "&strict=true", ONE_FORECAST)["predictions"][0]
    own, theirs = load(program, server, 32), load_peer(program, server.json(f"/v1/models/{answer['model_id']}"), answer["pmf"])
    idle = load(program, server, 8)
    methods = [family + form for family in ("rf", "gbm", "mlp") for form in ("", "s", "-p", "s-p")]
    job = server.json("/v1/training-runs", {"methods": methods, "year": 2024})
    busy = load(program, server, 8)
    # Refused if the job has finished, in which case part of the load ran idle.
    job = server.json(f"/v1/jobs/{job['id']}/cancel", b"")
    cases = [("oktacast, 32 connections", own), ("FastAPI, 32 connections", theirs), ("oktacast idle, 8", idle), ("oktacast training, 8", busy)]
    table(["Server", "Requests a second", "p99 in ms"], [[name, f"{rate:,.0f}", f"{p99:.2f}"] for name, (rate, p99) in cases])
    print(f"{own[0] / theirs[0]:.1f}× the requests; p99 while training is {busy[1] / idle[1]:.1f}× idle ({job['models']} models trained meanwhile)\n")


def whole_network(program: Program, server: Server) -> None:
    """Each of 3,330 stations gets ten models, from a fortnight of one simulated station's pairs."""
    header, *rows = program.run("simulate", "--stations=1", "--years=1").splitlines()

    def everywhere(some: list[str]) -> bytes:
        return "\n".join([header, *(row.replace("SIM-0001", f"N{n}") for n in range(3330) for row in some)]).encode()

    server.send("/v1/sources/network", {"methods": [], "min_pairs": 10}, "PUT")
    server.send("/v1/pairs?source=network", everywhere(rows[:140]))
    server.finish(server.json("/v1/training-runs?source=network", {"methods": ["polr"], "until": "2018-06-01T00:00:00Z"}))
    batch = everywhere(rows[-10:])
    for label, route in (("cold", "predict"), ("cached", "predict"), ("and stored", "forecasts")):
        start = time.perf_counter()
        answer = server.send(f"/v1/{route}?source=network&method=polr&strict=true", batch)
        seconds = time.perf_counter() - start
        print(f"{len(json.loads(answer)['predictions']):,} forecasts in one request, {label}: {seconds:.1f} s")


if __name__ == "__main__":
    with release_build() as built, built.serving() as running:
        running.send("/v1/sources/default", {"methods": []}, "PUT")
        compare_import(built, running)
        compare_requests(built, running)
        whole_network(built, running)
