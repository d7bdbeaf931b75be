"""The API beside FastAPI, and an import beside psql's \\copy. Needs wrk and psql."""

import json
import os
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from common import Program, Server, release_build, table, timed

ALL_CORES = os.sched_getaffinity(0)
PREDICT = "/v1/predict?method=polr"
BY_DEFAULT = "/v1/predict"
FORECAST = {
    "station": "SIM-0001",
    "init_time": "2024-01-02T12:00:00Z",
    "lead_hours": 24,
    "hres": 0.8,
    "ctrl": 0.7,
    "precip": 0.213,
}
ONE_FORECAST = [FORECAST | {"ens": np.random.default_rng(1).uniform(0.3, 1, 50).round(3).tolist()}]
POSTING = f"""
wrk.method, wrk.body = "POST", [[{json.dumps(ONE_FORECAST)} ]]
wrk.headers["Content-Type"] = "application/json"
"""
# No two requests are alike, so none is answered from memory.
EVER_NEW = """
local sent = os.time() % 1000 * 100000
request = function()
  sent = sent + 1
  return wrk.format("GET", wrk.path .. "?as_of=" .. os.date("!%Y-%m-%dT%H:%M:%SZ", 1800000000 + sent))
end
"""
TOTALS = """
done = function(total, latency)
  print(total.requests / total.duration * 1e6, latency:percentile(99) / 1e3, total.errors.status + total.errors.timeout)
end
"""


def psql(program: Program, command: str) -> str:
    return subprocess.check_output(
        ["psql", "-XAtq", program.database_url(), "-c", command], cwd=program.folder, text=True
    )


def pin(process: int, cores: set[int]) -> None:
    for thread in Path(f"/proc/{process}/task").iterdir():
        os.sched_setaffinity(int(thread.name), cores)


def load(
    program: Program,
    server: Server,
    connections: int,
    cores: set[int] = ALL_CORES,
    asking: tuple[str, str] = (PREDICT, POSTING),
    count: int = 3,
    seconds: int = 4,
) -> tuple[float, float]:
    """Requests a second, and the 99th percentile of their latency in ms: medians of `count` runs."""
    script = program.folder / "post.lua"
    script.write_text(asking[1] + TOTALS)
    command = [
        "taskset",
        "-c",
        ",".join(map(str, cores)),
        "wrk",
        "-t1",
        f"-c{connections}",
        f"-d{seconds}s",
        f"-s{script}",
        server.url + asking[0],
    ]
    runs = [subprocess.check_output(command, text=True).split()[-3:] for _ in range(count)]
    if any(errors != "0" for *_, errors in runs):
        raise RuntimeError(f"requests failed: {runs}")
    rate, p99, _ = np.median(np.array(runs, dtype=float), axis=0)
    return rate, p99


@contextmanager
def peer_server(models: Path, workers: int) -> Iterator[Server]:
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    command = [
        sys.executable,
        "-m",
        "uvicorn",
        "service_peer:app",
        f"--port={port}",
        f"--workers={workers}",
        "--log-level=warning",
    ]
    with subprocess.Popen(
        command, cwd=Path(__file__).parent, env=os.environ | {"PEER_MODELS": str(models)}
    ) as process:
        try:
            time.sleep(5)
            yield Server(f"http://127.0.0.1:{port}", process.pid)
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
    size = int(
        psql(program, "SELECT pg_total_relation_size('forecasts') + pg_total_relation_size('observations')")
    )
    print(f"Import of {rows:,} rows: {own:.1f} s, \\copy {theirs:.1f} s, {own / theirs:.2f}× its time")
    print(f"A stored forecast with its share of observations and indexes: {size / rows:.0f} bytes\n")
    server.finish(server.json("/v1/training-runs", {"methods": ["polr", "auto"], "year": 2024}))


def models_for_the_peer(program: Program, server: Server) -> Path:
    def model_id(method: str) -> int:
        answer = server.json(f"/v1/predict?method={method}&strict=true", ONE_FORECAST)
        return int(answer["predictions"][0]["model_id"])

    observed = f"""SELECT json_agg(ARRAY[extract(epoch FROM valid_time)::bigint / 3600, okta] ORDER BY valid_time)
        FROM observations JOIN stations ON key = station WHERE id = '{FORECAST["station"]}'"""
    given = {
        "local": {name: server.json(f"/v1/models/{model_id(name)}") for name in ("polr", "polr-p", "polrs")},
        "auto": psql(program, f"SELECT encode(payload, 'hex') FROM models WHERE id = {model_id('auto')}"),
        "observations": json.loads(psql(program, observed)),
    }
    (program.folder / "models.json").write_text(json.dumps(given))
    return program.folder / "models.json"


def compare_requests(program: Program, server: Server) -> None:
    models, rows, first = models_for_the_peer(program, server), [], {min(ALL_CORES)}
    for cores, serving, loading in (
        ("Shared with wrk", ALL_CORES, ALL_CORES),
        ("One", first, ALL_CORES - first),
    ):
        with peer_server(models, len(serving)) as peer:
            for each in (server, peer):
                pin(each.pid, serving)
            for method, path in (("auto", BY_DEFAULT), ("polr", PREDICT)):
                ours, its = (each.json(path, ONE_FORECAST)["predictions"][0] for each in (server, peer))
                np.testing.assert_equal(ours["method"], method)
                np.testing.assert_allclose(its["pmf"], ours["pmf"], atol=1e-5)
                own, theirs = (
                    load(program, each, 32, loading, (path, POSTING))[0] for each in (server, peer)
                )
                rows.append([method, cores, f"{own:,.0f}", f"{theirs:,.0f}", f"{own / theirs:.1f}×"])
    pin(server.pid, ALL_CORES)
    table(["Method", "The server's cores", "oktacast, a second", "FastAPI", "Ratio"], rows)


def compare_routes(program: Program, server: Server) -> None:
    latest = "/v1/stations/SIM-0001/forecast"
    asked = {
        "One forecast by `polr`": (PREDICT, POSTING),
        "One forecast by `auto`": ("/v1/predict?method=auto&strict=true", POSTING),
        "A station's ten leads by `auto`, polled": (latest, ""),
        "The same, never asked for before": (latest, EVER_NEW),
    }
    # In turns, since the machine's speed drifts.
    rounds = [[load(program, server, 32, asking=own, count=1)[0] for own in asked.values()] for _ in range(3)]
    rates = dict(zip(asked, np.median(rounds, axis=0), strict=True))
    usual = next(iter(rates.values()))
    table(
        ["Request", "A second", "Ratio"],
        [[name, f"{rate:,.0f}", f"{rate / usual:.2f}"] for name, rate in rates.items()],
    )


def training_seconds(server: Server) -> float:
    """The processor time that the training threads have had."""
    threads = Path(f"/proc/{server.pid}/task").iterdir()
    training = (thread for thread in threads if (thread / "comm").read_text().startswith("training"))
    return sum(int((thread / "schedstat").read_text().split()[0]) for thread in training) / 1e9


def latency_row(program: Program, api: Server, worker: Server, connections: int) -> list[str]:
    _, idle = load(program, api, connections)
    methods = [family + form for family in ("rf", "gbm", "mlp") for form in ("", "s", "-p", "s-p")]
    job = worker.json("/v1/training-runs", {"methods": methods, "year": 2024})
    before = training_seconds(worker)
    seconds, (_, busy) = timed(lambda: load(program, api, connections))
    cores = (training_seconds(worker) - before) / seconds
    # Short runs may all fall between the moments when models are stored.
    _, longer = load(program, api, connections, count=1, seconds=24)
    # Refused if the job has finished, in which case part of the load ran idle.
    worker.json(f"/v1/jobs/{job['id']}/cancel", b"")
    while (so_far := training_seconds(worker)) > before + 0.05:
        before = so_far
        time.sleep(2)
    ratios = [f"{busy / idle:.1f}×", f"{longer / idle:.1f}×"]
    return [str(connections), f"{idle:.2f}", f"{busy:.2f}", *ratios, f"{cores:.2f}"]


def compare_latency(program: Program, server: Server) -> None:
    rows = [["In the API's process", *latency_row(program, server, server, count)] for count in (32, 1)]
    with program.serving("--no-worker") as api:
        rows += [["Another process", *latency_row(program, api, server, count)] for count in (32, 1)]
    columns = ["p99 idle, ms", "While training", "Ratio", "Ratio over 24 s", "Cores training"]
    table(["Worker", "Connections", *columns], rows)


def whole_network(program: Program, server: Server) -> None:
    """Each of 3,330 stations gets ten models, from a fortnight of one simulated station's pairs."""
    header, *rows = program.run("simulate", "--stations=1", "--years=1").splitlines()

    def everywhere(some: list[str]) -> bytes:
        return "\n".join(
            [header, *(row.replace("SIM-0001", f"N{n}") for n in range(3330) for row in some)]
        ).encode()

    server.send("/v1/sources/network", {"methods": [], "min_pairs": 10}, "PUT")
    server.send("/v1/pairs?source=network", everywhere(rows[:140]))
    server.finish(
        server.json(
            "/v1/training-runs?source=network", {"methods": ["polr"], "until": "2018-06-01T00:00:00Z"}
        )
    )
    batch = everywhere(rows[-10:])
    for label, route in (("cold", "predict"), ("cached", "predict"), ("and stored", "forecasts")):
        start = time.perf_counter()
        answer = server.send(f"/v1/{route}?source=network&method=polr&strict=true", batch)
        seconds = time.perf_counter() - start
        print(
            f"{len(json.loads(answer)['predictions']):,} forecasts in one request, {label}: {seconds:.1f} s"
        )


if __name__ == "__main__":
    with release_build() as built, built.serving() as running:
        running.send("/v1/sources/default", {"methods": []}, "PUT")
        compare_import(built, running)
        compare_requests(built, running)
        compare_routes(built, running)
        compare_latency(built, running)
        whole_network(built, running)
