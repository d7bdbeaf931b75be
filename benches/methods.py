"""The five local methods beside the tools that the paper used: one thread each, tuning included.

Both sides are timed from features to fitted model. The boosting peers get our 64 bins, which
makes them faster than their default of 256 does.
"""

import json
import os
import subprocess
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

# Before NumPy loads. A pinned OpenBLAS kernel would slow the peers.
os.environ |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
os.environ.pop("OPENBLAS_CORETYPE", None)
os.environ.pop("OPENBLAS_L2_SIZE", None)

import lightgbm
import numpy as np
import pandas as pd
import xgboost
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler

from common import Program, release_build, table, timed
from oktas import Array, crps

Predictor = Callable[[Array], Any]
METHODS = "polr,mlr,mlp,gbm,rf"
PERIOD = ("--from-year=2023", "--to-year=2023")
VALIDATION_DAYS = 365


def problems(file: Path) -> list[pd.DataFrame]:
    """For each station and lead, the paper's features for five years of training and one of test."""
    pairs = pd.read_csv(file, parse_dates=["init_time"])
    members = pairs.filter(like="ens_")
    everyone = pd.concat([pairs[["hres", "ctrl"]], members], axis=1)
    cases = pairs[["hres", "ctrl"]].assign(ens_mean=members.mean(axis=1))
    d = cases.mean(axis=1) - 0.5
    year = (pairs.init_time + pd.to_timedelta(pairs.lead_hours, unit="h")).dt.year
    cases = cases.assign(
        variance=everyone.var(axis=1),
        p0=(everyone == 0).mean(axis=1),
        p1=(everyone == 1).mean(axis=1),
        interaction=everyone.var(axis=1) * d * d.abs(),
        y=pairs.okta,
        is_test=(year == 2023).astype(int),
    )[year.between(2018, 2023)]
    groups = [group for _, group in cases.groupby([pairs.station, pairs.lead_hours])]
    return [group.loc[:, group.nunique() > 1] for group in groups]


def fit_mlp(x: Array, y: Array) -> Predictor:
    # This alpha makes the penalty the mean squared weight, as ours is.
    network = MLPClassifier(
        (10, 15), activation="tanh", solver="lbfgs", max_iter=100, alpha=2 * len(y) / 389, random_state=1
    )
    predictor: Predictor = make_pipeline(MinMaxScaler((-1, 1)), network).fit(x, y).predict_proba
    return predictor


def fit_xgboost(x: Array, y: Array) -> Predictor:
    fixed = {"objective": "multi:softprob", "num_class": 9, "eta": 0.1, "nthread": 1, "max_bin": 64}
    learning = xgboost.DMatrix(x[:-VALIDATION_DAYS], y[:-VALIDATION_DAYS], nthread=1)
    checks = [(xgboost.DMatrix(x[-VALIDATION_DAYS:], y[-VALIDATION_DAYS:], nthread=1), "validation")]
    tried = []
    for depth in range(1, 5):
        settings = fixed | {"max_depth": depth}
        model = xgboost.train(
            settings, learning, 1000, evals=checks, early_stopping_rounds=25, verbose_eval=False
        )
        tried.append((model.best_score, depth, model.best_iteration + 1))
    _, depth, rounds = min(tried)
    final = xgboost.train(fixed | {"max_depth": depth}, xgboost.DMatrix(x, y, nthread=1), rounds)
    predictor: Predictor = final.inplace_predict
    return predictor


def fit_lightgbm(x: Array, y: Array) -> Predictor:
    def settings(depth: int) -> dict[str, Any]:
        shape = {"max_depth": depth, "num_leaves": 2**depth, "max_bin": 64, "lambda_l2": 1}
        return shape | {
            "objective": "multiclass",
            "num_class": 9,
            "num_threads": 1,
            "verbose": -1,
            "force_col_wise": True,
        }

    learning = lightgbm.Dataset(x[:-VALIDATION_DAYS], y[:-VALIDATION_DAYS])
    checks = [learning.create_valid(x[-VALIDATION_DAYS:], y[-VALIDATION_DAYS:])]
    tried = []
    for depth in range(1, 5):
        model = lightgbm.train(
            settings(depth), learning, 1000, checks, callbacks=[lightgbm.early_stopping(25, verbose=False)]
        )
        tried.append((model.best_score["valid_0"]["multi_logloss"], depth, model.best_iteration))
    _, depth, rounds = min(tried)
    predictor: Predictor = lightgbm.train(settings(depth), lightgbm.Dataset(x, y), rounds).predict
    return predictor


def run_in_python(
    fit: Callable[[Array, Array], Predictor], cases: list[pd.DataFrame]
) -> tuple[float, list[Array]]:
    def solve(problem: pd.DataFrame) -> tuple[float, Array]:
        x, is_test = problem.drop(columns=["y", "is_test"]).to_numpy(), problem.is_test.to_numpy() == 1
        seconds, predict = timed(lambda: fit(x[~is_test], problem.y.to_numpy()[~is_test]))
        return seconds, predict(x[is_test])

    solved = [solve(problem) for problem in cases]
    return sum(seconds for seconds, _ in solved), [pmfs for _, pmfs in solved]


def run_in_r(method: str, cases: list[pd.DataFrame], folder: Path) -> tuple[float, list[Array]]:
    files = [folder / f"problem{number}.csv" for number in range(len(cases))]
    for problem, file in zip(cases, files, strict=True):
        problem.to_csv(file, index=False)
    script = Path(__file__).with_name("methods_peers.R")
    seconds = float(subprocess.check_output(["Rscript", script, method, *files]))
    return seconds, [pd.read_csv(f"{file}.pmf").to_numpy() for file in files]


def scores(pmfs: list[Array], cases: list[pd.DataFrame]) -> str:
    pmf = np.maximum(np.concatenate(pmfs), 1 - 0.99 ** (1 / 1826))
    pmf /= pmf.sum(axis=1, keepdims=True)
    okta = np.concatenate([problem.y[problem.is_test == 1] for problem in cases])
    return f"{crps(pmf, okta).mean():.5f}, {-np.log(pmf[np.arange(len(okta)), okta]).mean():.4f}"


def ours(program: Program, file: str, threads: int, methods: str = METHODS) -> tuple[Any, Any]:
    flags = (f"--methods={methods}", f"--threads={threads}", "--timings=timings.json", "--json")
    report = json.loads(program.run("backtest", file, *PERIOD, *flags))
    return {row["method"]: row for row in report["summary"]}, json.loads(
        (program.folder / "timings.json").read_text()
    )


def compare_with_peers(program: Program) -> None:
    program.run("simulate", "pairs.csv", "--stations=3", "--leads=24,96,168,240")
    cases = problems(program.folder / "pairs.csv")
    peers: list[tuple[str, str, Callable[[], tuple[float, list[Array]]]]] = [
        ("polr", "R MASS::polr", lambda: run_in_r("polr", cases, program.folder)),
        ("mlr", "R nnet::multinom", lambda: run_in_r("mlr", cases, program.folder)),
        ("mlp", "scikit-learn, L-BFGS, 100 steps", lambda: run_in_python(fit_mlp, cases)),
        ("gbm", "LightGBM", lambda: run_in_python(fit_lightgbm, cases)),
        ("gbm", "XGBoost", lambda: run_in_python(fit_xgboost, cases)),
        ("rf", "R ranger", lambda: run_in_r("rf", cases, program.folder)),
    ]
    rows = []
    for method, peer, run_peer in peers:
        # In turns, since a shared machine's speed drifts by a third from one minute to the next.
        turns = [(ours(program, "pairs.csv", 1, method), run_peer()) for _ in range(3)]
        own = np.median([timings[method]["seconds"] for (_, timings), _ in turns]) / len(cases)
        theirs = np.median([seconds for _, (seconds, _) in turns]) / len(cases)
        (summary, _), (_, pmfs) = turns[0]
        own_scores = f"{summary[method]['crps']:.5f}, {summary[method]['logs']:.4f}"
        rows.append(
            [
                method,
                peer,
                f"{1e3 * own:.2f}",
                f"{1e3 * theirs:.0f}",
                f"{theirs / own:.0f}×",
                own_scores,
                scores(pmfs, cases),
            ]
        )
    table(["Method", "Peer", "Our ms", "Peer's ms", "Ratio", "Our CRPS, LogS", "Peer's CRPS, LogS"], rows)


def compare_threads(program: Program) -> None:
    program.run("simulate", "more.csv", "--stations=16")
    one, two = (
        min(ours(program, "more.csv", threads)[1]["total"]["seconds"] for _ in range(3)) for threads in (1, 2)
    )
    print(
        f"Training and scoring 800 models, best of 3: {one:.2f} s on one thread, {two:.2f} s on two, {one / two:.2f}×"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with release_build() as built:
        compare_with_peers(built)
        compare_threads(built)
