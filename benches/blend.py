"""Issuing a blend of three inputs for 3,330 stations, beside copying the runs that it reads out of PostgreSQL."""

import json
import os
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from common import Program, peak_megabytes, release_build, sql, table, timed

STATIONS = 3330
# Only these have a history to train on. The others have the four runs that an issue reads.
TRAINED_STATIONS = 10
HISTORY_DAYS = 150
# The hours between an input's leads, and its last lead.
INPUTS = {"a": (3, 168), "b": (6, 240), "c": (1, 48)}
RUNS = "COPY (SELECT * FROM forecasts WHERE init_time > now() - interval '4 days') TO STDOUT"

random = np.random.default_rng(1)
today = datetime.now(UTC).replace(hour=0, minute=0, second=0, microsecond=0)
start = today - timedelta(days=HISTORY_DAYS)
ids = np.array([f"S{number:04}" for number in range(STATIONS)])
sky = random.random((STATIONS, 4 * (HISTORY_DAYS + 12)))


def grid(stations: int, step_hours: int, last_hour: int, recent_hours: int) -> pd.DataFrame:
    """Each station with its hours since `start`."""
    hours = np.arange(0, last_hour + 1, step_hours)
    recent = hours[hours > last_hour - recent_hours]
    parts = [(range(TRAINED_STATIONS), hours), (range(TRAINED_STATIONS, stations), recent)]
    return pd.concat(pd.MultiIndex.from_product(part, names=["n", "hour"]).to_frame() for part in parts)


def times(hours: "pd.Series[int]") -> "pd.Series[str]":
    return hours.map({hour: f"{start + timedelta(hours=int(hour)):%FT%TZ}" for hour in hours.unique()})


def write_data(folder: Path, stations: int) -> None:
    places = {"latitude": random.uniform(-60, 60, STATIONS), "longitude": random.uniform(-180, 180, STATIONS)}
    pd.DataFrame({"station": ids, **places})[:stations].to_csv(folder / "stations.csv", index=False)
    seen = grid(stations, 1, 24 * HISTORY_DAYS + datetime.now(UTC).hour, 48)
    okta = (9 * sky[seen.n, seen.hour // 6]).astype(int)
    observations = {"station": ids[seen.n], "valid_time": times(seen.hour), "okta": okta}
    pd.DataFrame(observations).to_csv(folder / "observations.csv", index=False)
    for name, (step, last) in INPUTS.items():
        leads = pd.DataFrame({"lead_hours": range(0, last + 1, step)})
        rows = grid(stations, 24, 24 * HISTORY_DAYS, 96).merge(leads, how="cross")
        cover = 0.6 * sky[rows.n, (rows.hour + rows.lead_hours) // 6] + 0.4 * random.random(len(rows))
        forecasts = {
            "station": ids[rows.n],
            "init_time": times(rows.hour),
            "lead_hours": rows.lead_hours,
            "hres": cover,
            "precip": np.maximum(0, 10 * (cover - 0.7)),
            "x_low_cloud": cover * random.random(len(rows)),
        }
        pd.DataFrame(forecasts).round(3).to_csv(folder / f"{name}.csv", index=False)


def train_blend(program: Program, stations: int) -> None:
    """Stores the inputs, and trains `auto` for their blend `mix`."""
    write_data(program.folder, stations)
    program.run("import", "stations.csv", "observations.csv")
    for source in INPUTS:
        program.run("import", f"{source}.csv", "--source", source)
    with program.serving("--no-worker") as service:
        for source in INPUTS:
            service.send(f"/v1/sources/{source}", {"methods": []}, "PUT")
        service.send("/v1/sources/mix", {"blend": list(INPUTS), "methods": []}, "PUT")
    with program.serving("--log-format=json") as service:
        request = {"methods": ["auto"], "until": f"{today - timedelta(days=4):%FT%TZ}"}
        service.finish(service.json("/v1/training-runs?source=mix", request))


def next_issue(program: Program) -> float:
    """The seconds that the next issue for all stations takes, from the server's log."""
    with (program.folder / "server.log").open() as log:
        log.seek(0, os.SEEK_END)
        for _ in range(600):
            time.sleep(1)
            for line in map(json.loads, log):
                if line.get("message") == "issued a blend" and line["stations"] == STATIONS:
                    return float(line["seconds"])
    raise TimeoutError("the blend was not issued")


if __name__ == "__main__":
    os.environ["RUST_LOG"] = "oktacast_engine::blends=debug"
    with release_build() as built:
        train_blend(built, STATIONS)
        with built.serving("--no-worker"):
            sql(built, "DELETE FROM blend_issues")
        # A new process, so that the peak memory is not that of training.
        with built.serving("--log-format=json") as service:
            seconds = next_issue(built)
            megabytes = peak_megabytes(service)
            copying, runs = timed(lambda: sql(built, RUNS))
            issued = int(sql(built, "SELECT count(*) FROM issued_predictions WHERE method_used = 'auto'"))
    table(
        ["Forecasts read", "Predictions of auto", "Seconds", "Peak MB", "Ratio to COPY"],
        [
            [
                f"{len(runs.splitlines()):,}",
                f"{issued:,}",
                f"{seconds:.1f}",
                f"{megabytes:.0f}",
                f"{seconds / copying:.1f}",
            ]
        ],
    )
