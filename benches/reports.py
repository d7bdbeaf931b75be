"""How a report grows with the stations, and its statistics beside NumPy, arch and statsmodels."""

import json
import os
from itertools import combinations

os.environ |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
os.environ.pop("OPENBLAS_CORETYPE", None)
os.environ.pop("OPENBLAS_L2_SIZE", None)

import numpy as np
import pandas as pd
from arch.bootstrap import StationaryBootstrap, optimal_block_length
from scipy import stats
from statsmodels.stats.multitest import multipletests
from statsmodels.stats.sandwich_covariance import S_hac_simple

from common import Program, measured, release_build, table, timed
from oktas import COVER, Array

METHODS = ["raw", "climatology", "polr", "mlr"]
BACKTEST = ("backtest", "pairs.csv", f"--methods={','.join(METHODS)}", "--from-year=2019")


def case_scores(pmf: Array, okta: Array) -> tuple[Array, Array]:
    """CRPS and LogS. The PIT histogram and the threshold events' bins are counted on the way."""
    cumulative, happened = pmf.cumsum(axis=1)[:, :8], okta[:, None] <= np.arange(8)
    observed = pmf[np.arange(len(okta)), okta]
    np.histogram(
        (pmf[:, :8] * ~happened).sum(axis=1) + np.random.default_rng(1).random(len(okta)) * observed,
        10,
        (0, 1),
    )
    for chance, event in zip(cumulative.T, happened.T, strict=True):
        for weights in (None, event, chance, (chance - event) ** 2):
            np.bincount((100 * chance).astype(int), weights)
    return (cumulative - happened) ** 2 @ np.diff(COVER), -np.log(observed)


def intervals(cases: pd.DataFrame) -> Array:
    """Of each mean and skill, from 2,000 stationary-bootstrap samples of days."""
    daily = cases.drop(columns=["station", "lead", "summer"]).groupby("day").sum().to_numpy()
    length = max(
        1,
        optimal_block_length(daily[:, 1:] - daily[:, :1] * daily[:, 1:].sum(0) / daily[:, 0].sum())[
            "stationary"
        ].max(),
    )
    sums = StationaryBootstrap(length, daily, seed=1).apply(lambda days: days.sum(axis=0), 2000)
    skills = 1 - sums[:, 1:] / np.tile(sums[:, 1:3], len(METHODS))
    return np.asarray(np.percentile(np.hstack([sums[:, 1:] / sums[:, :1], skills]), [2.5, 97.5], axis=0))


def diebold_mariano(differences: Array, lags: int) -> float:
    variance = S_hac_simple(differences - differences.mean(), lags)[0, 0] / len(differences) ** 2
    return float(2 * stats.t.sf(abs(differences.mean()) / np.sqrt(variance), len(differences) - 1))


def peer_statistics(cases: pd.DataFrame, pmfs: dict[str, Array], okta: Array) -> Array:
    for method in METHODS:
        cases[f"crps {method}"], cases[f"logs {method}"] = case_scores(pmfs[method], okta)
    for grouping in ("lead", "summer", "station"):
        for _, group in cases.groupby(grouping):
            intervals(group)
    for _, at_lead in cases.groupby("lead"):
        stations = [
            {name: column.to_numpy() for name, column in group.items()}
            for _, group in at_lead.groupby("station")
        ]
        for score in ("crps", "logs"):
            for first, second in combinations(METHODS, 2):
                lags = int(at_lead.lead.iloc[0]) // 24
                p_values = [
                    diebold_mariano(at[f"{score} {first}"] - at[f"{score} {second}"], lags) for at in stations
                ]
                multipletests(p_values, method="fdr_bh")
    return intervals(cases)


def compare_with_peers(program: Program) -> None:
    program.run("simulate", "pairs.csv", "--stations=10")
    flags = ("--threads=1", "--predictions=pmfs.csv", "--timings=timings.json", "--json")
    report = json.loads(program.run(*BACKTEST, *flags))
    own = json.loads((program.folder / "timings.json").read_text())["statistics"]["seconds"]

    rows = pd.read_csv(program.folder / "pmfs.csv", parse_dates=["init_time"])
    pmfs = {method: rows[rows.method == method].filter(regex=r"^p\d").to_numpy() for method in METHODS}
    rows = rows[rows.method == METHODS[0]]
    valid = rows.init_time + pd.to_timedelta(rows.lead_hours, unit="h")
    keys = {
        "station": rows.station,
        "lead": rows.lead_hours,
        "summer": valid.dt.month.between(4, 9),
        "day": valid.dt.floor("D"),
    }
    cases = pd.DataFrame(keys | {"cases": 1.0})
    theirs, interval = timed(lambda: peer_statistics(cases, pmfs, rows.okta.to_numpy()))
    print(
        f"Statistics of {report['cases']:,} cases and 4 methods, one thread: {own:.2f} s, peers {theirs:.2f} s, {theirs / own:.1f}×"
    )
    print(
        f"Interval of polr's CRPS: {np.round(report['summary'][2]['crps_interval'], 4)}, peers {np.round(interval[:, 4], 4)}\n"
    )


def compare_sizes(program: Program) -> None:
    rows = []
    for stations in (10, 100):
        program.run("simulate", "pairs.csv", f"--stations={stations}")
        seconds, megabytes = measured(program, *BACKTEST, "--html=report.html")
        rows.append([str(stations), f"{seconds:.1f}", f"{megabytes:.0f}"])
    table(["Stations", "Seconds", "Peak MB"], rows)


if __name__ == "__main__":
    with release_build() as built:
        compare_with_peers(built)
        compare_sizes(built)
