"""A blend's skill and the reliability of its outlook, on the real New York data of 2025.

Its argument is the folder with nyc_forecasts.csv.gz, nyc_observations.csv.gz and nyc_stations.csv.
"""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from common import Program, release_build, table

COVERS = np.array([0, 0.1, 0.25, 0.4, 0.5, 0.6, 0.75, 0.9, 1])
ISSUED_AFTER = 6
NEW_YEAR = "2025-01-01T00:00:00Z"

folder = Path(sys.argv[1]).resolve()
forecasts, observations, stations = (
    folder / f"nyc_{name}" for name in ("forecasts.csv.gz", "observations.csv.gz", "stations.csv")
)
oktas = pd.read_csv(observations, parse_dates=["valid_time"]).set_index("valid_time").okta


def backtest(program: Program, *flags: object) -> pd.DataFrame:
    shared = ["--methods=auto", "--from-year=2025", "--predictions=out.csv"]
    program.run("backtest", observations, stations, *shared, *flags)
    return pd.read_csv(program.folder / "out.csv", parse_dates=["init_time"])


def crps(cases: pd.DataFrame, suffix: str = "") -> "pd.Series[float]":
    below = np.cumsum(cases[[f"p{okta}{suffix}" for okta in range(8)]].to_numpy(), axis=1)
    observed = cases.okta.to_numpy()[:, None] <= np.arange(8)
    return pd.Series(((below - observed) ** 2) @ np.diff(COVERS), index=cases.index)


def gains(program: Program, step: int) -> list[str]:
    """Over the updated forecast of the nearest lead after the hour of issue."""
    runs = pd.read_csv(forecasts)
    runs[(runs.lead_hours <= 72) & (runs.lead_hours % step == 0)].to_csv(
        program.folder / "runs.csv", index=False
    )
    baseline = backtest(program, "runs.csv", f"--issued-after={ISSUED_AFTER}")
    leads = ",".join(map(str, range(1, 25)))
    blend = backtest(program, "--input=runs=runs.csv", "--issue-hours=6,18", f"--leads={leads}")
    blend["run"] = blend.init_time - pd.Timedelta(hours=ISSUED_AFTER)
    nearest = np.ceil((blend.lead_hours + ISSUED_AFTER) / step - 0.5) * step
    blend["nearest"] = np.maximum(nearest, ISSUED_AFTER + step).astype(int)
    cases = blend.merge(
        baseline, left_on=["run", "nearest"], right_on=["init_time", "lead_hours"], suffixes=("", "_baseline")
    )
    own, other = crps(cases), crps(cases, "_baseline")
    groups = [cases.lead_hours.between(*hours) for hours in ((1, 24), (1, 1), (2, 3), (4, 12), (13, 24))]
    percent = [f"{100 * (1 - own[group].mean() / other[group].mean()):.1f} %" for group in groups]
    return [f"{step} h", f"{len(cases):,}", *percent]


def outcomes(period: Any) -> Iterator[tuple[str, float, bool]]:
    """Each of the period's chances, and whether it came true."""

    def seen(start: str, end: str) -> Any:
        return oktas.reindex(pd.date_range(pd.Timestamp(start).ceil("h"), end, freq="h")).to_numpy()

    if period["clear_hours"] is None or np.isnan(hours := seen(period["start"], period["end"])).any():
        return
    clear = hours <= 2
    yield "p_clear_sometime", period["p_clear_sometime"], clear.any()
    yield "p_clear_for_hours", period["p_clear_for_hours"], (clear[2:] & clear[1:-1] & clear[:-2]).any()
    yield "p_clear_throughout", period["p_clear_throughout"], clear.all()
    if period["best_start"]:
        yield (
            "p_clear_best",
            period["p_clear_best"],
            (seen(period["best_start"], period["best_end"]) <= 2).all(),
        )


def reliability(program: Program) -> list[list[str]]:
    program.run("import", forecasts, observations, stations, "--source=runs")
    with program.serving("--no-worker") as service:
        service.send("/v1/sources/runs", {"methods": []}, "PUT")
        service.send("/v1/sources/mix", {"blend": ["runs"], "methods": []}, "PUT")
    rows: list[tuple[str, float, bool]] = []
    with program.serving() as service:
        service.finish(service.json("/v1/training-runs?source=mix", {"methods": ["auto"], "until": NEW_YEAR}))
        for issued in pd.date_range("2025-01-01T06:00Z", oktas.index.max(), freq="12h"):
            outlook = service.json(
                f"/v1/stations/KLGA/outlook?source=mix&clear_for_hours=3&as_of={issued:%FT%TZ}"
            )
            for period in [period for period in outlook["periods"] if not period["under_way"]][:2]:
                rows.extend(outcomes(period))
    cases = pd.DataFrame(rows, columns=["field", "said", "happened"])

    def cell(group: pd.DataFrame) -> str:
        return (
            f"{100 * group.said.mean():.0f}, {100 * group.happened.mean():.0f} ({len(group)})"
            if len(group)
            else ""
        )

    return [
        [
            f"`{field}`",
            *(cell(own[(5 * own.said).clip(upper=4).astype(int) == fifth]) for fifth in range(5)),
            cell(own),
        ]
        for field, own in cases.groupby("field", sort=False)
    ]


if __name__ == "__main__":
    with release_build() as built:
        header = ["Leads every", "Cases", "Hours 1 to 24", "Hour 1", "2 to 3", "4 to 12", "13 to 24"]
        table(header, [gains(built, step) for step in (3, 6)])
        table(["Chance", *(f"{low} to {low + 20} %" for low in range(0, 100, 20)), "All"], reliability(built))
