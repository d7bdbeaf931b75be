"""`pooled`'s six networks beside the same in JAX: one thread each, from inputs to fitted weights.

JAX gets as many cases and epochs, the same embeddings, dropout and AdamW, and as many inputs as we compute with,
which leaves out those that are always zero. It is spared the hiding of feature groups, its embeddings move once a
batch, and its compilation is not counted.
"""

import json
import os
from collections.abc import Callable
from typing import Any

# Before JAX loads, so that it makes one thread.
os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from common import Program, release_build, table, timed
from oktas import EDGES, Array, crps

Predictor = Callable[[Array, Array], Array]
STATIONS, NETWORKS, BATCH, INPUTS, EMBEDDING, UNITS, LINEAR = 3, 6, 128, 46, 6, 32, 2
RATE, EMBEDDING_RATE, MEMORY_EPOCHS = 5e-3, 0.02, 14


def examples(pairs: pd.DataFrame) -> Array:
    """Most of our inputs, standardized. Zeros make up their number."""
    members = pairs.filter(like="ens_")
    everyone, mean = pd.concat([pairs[["hres", "ctrl"]], members], axis=1), members.mean(axis=1)
    season = 2 * np.pi * pairs.valid.dt.day_of_year / 365.25
    columns = [everyone.std(axis=1), (everyone == 0).mean(axis=1), (everyone == 1).mean(axis=1)]
    columns += [(everyone < edge).mean(axis=1) for edge in EDGES]
    columns += [pairs.hres - mean, pairs.ctrl - mean, np.sin(season), np.cos(season)]
    columns += [pairs.lead_hours, np.log1p(pairs.lead_hours)]
    for value in (
        mean,
        np.log((mean + 0.005) / (1.005 - mean)),
        pairs.precip.rank(),
        np.log(pairs.precip + 0.01),
    ):
        run = value.groupby([pairs.station, pairs.init_time])
        columns += [value, *((run.shift(by) - value).fillna(0) for by in (-2, -1, 1, 2))]
    x = np.column_stack(columns)
    return np.pad((x - x.mean(axis=0)) / x.std(axis=0), ((0, 0), (0, INPUTS - x.shape[1]))).astype(np.float32)


def plan(cases: int) -> tuple[Array, Array, float]:
    """Each step's cases for each network, each step's share of the learning rate, and the weight decay."""
    batches, epochs = cases // BATCH, int(np.clip(400_000 // cases, 5, 24))
    order = np.random.default_rng(1).permuted(np.tile(np.arange(cases), (NETWORKS, epochs, 1)), axis=2)
    steps = order[..., : batches * BATCH].reshape(NETWORKS, -1, BATCH).swapaxes(0, 1)
    return steps, np.linspace(2, 0, len(steps), endpoint=False).clip(max=1), 1 / (MEMORY_EPOCHS * batches)


def initial_weights() -> list[Array]:
    shapes = [(EMBEDDING + INPUTS, UNITS), (1, UNITS), (UNITS, 9), (1, 9), (STATIONS, EMBEDDING)]
    generator = np.random.default_rng(2)
    return [generator.uniform(-0.1, 0.1, (NETWORKS, *shape)).astype(np.float32) for shape in shapes]


def fit_jax(x: Array, station: Array, y: Array) -> tuple[float, Predictor]:
    """The whole training as one compiled loop."""
    steps, paces, decay = plan(len(y))
    is_linear, inputs, stations, oktas = jnp.arange(UNITS) < LINEAR, *map(jnp.array, (x, station, y))

    def logits(weights: Any, x: Any, station: Any, kept: Any) -> Any:
        w1, b1, w2, b2, embeddings = weights
        hidden = jnp.concatenate([embeddings[station], x], 1) @ w1 + b1
        return jnp.where(is_linear, hidden, jax.nn.relu(hidden) * kept) @ w2 + b2

    def loss(weights: Any, cases: Any, bits: Any) -> Any:
        kept = ((bits[0] | bits[1])[:, None] >> jnp.arange(UNITS, dtype=jnp.uint32) & 1) * (4 / 3)
        scores = jax.nn.log_softmax(logits(weights, inputs[cases], stations[cases], kept))
        return -(scores * jax.nn.one_hot(oktas[cases], 9)).sum() / BATCH

    def step(state: Any, given: Any) -> Any:
        (weights, means, squares), (cases, bits, pace, count) = state, given
        slopes = jax.vmap(jax.grad(loss))(weights, cases, bits)
        means = [0.9 * mean + 0.1 * slope for mean, slope in zip(means, slopes, strict=False)]
        squares = [0.99 * square + 0.01 * slope**2 for square, slope in zip(squares, slopes, strict=False)]
        rate = RATE * pace * jnp.sqrt(1 - 0.99**count) / (1 - 0.9**count)
        moved = [
            (1 - decays * decay * pace) * weight - rate * mean / (jnp.sqrt(square) + 1e-8)
            for weight, mean, square, decays in zip(weights, means, squares, (1, 0, 1, 0), strict=False)
        ]
        return ([*moved, weights[4] - EMBEDDING_RATE * BATCH * pace * slopes[4]], means, squares), None

    def train(weights: Any, steps: Any) -> Any:
        zeros, bits = [0 * part for part in weights[:4]], (len(steps), NETWORKS, 2, BATCH)
        given = (steps, jax.random.bits(jax.random.key(1), bits), paces, 1 + jnp.arange(len(steps)))
        return jax.lax.scan(step, (weights, zeros, zeros), given)[0][0]

    compiled = jax.jit(train).lower(initial_weights(), steps).compile()
    seconds, weights = timed(lambda: list(map(np.array, compiled(initial_weights(), plan(len(y))[0]))))
    committee = jax.vmap(logits, (0, None, None, None))
    return seconds, lambda x, station: np.array(jax.nn.softmax(committee(weights, x, station, 1)).mean(0))


def ours(program: Program) -> tuple[float, float]:
    flags = (
        "--methods=pooled",
        "--from-year=2023",
        "--to-year=2023",
        "--threads=1",
        "--timings=timings.json",
    )
    report = json.loads(program.run("backtest", "pairs.csv", "--json", *flags))
    timings = json.loads((program.folder / "timings.json").read_text())
    return timings["pooled networks"]["seconds"], report["summary"][0]["crps"]


def theirs(pairs: pd.DataFrame) -> tuple[float, float]:
    valid = pairs.init_time + pd.to_timedelta(pairs.lead_hours, unit="h")
    x, station = examples(pairs.assign(valid=valid)), pd.factorize(pairs.station)[0]
    y, year = pairs.okta.to_numpy(), valid.dt.year
    # As in our training, a second committee does without the last year, which validates it.
    fits = [fit_jax(x[year < end], station[year < end], y[year < end]) for end in (2023, 2022)]
    pmf = fits[0][1](x[year == 2023], station[year == 2023])
    return fits[0][0] + fits[1][0], float(crps(pmf, y[year == 2023]).mean())


if __name__ == "__main__":
    with release_build() as built:
        built.run("simulate", "pairs.csv", f"--stations={STATIONS}")
        simulated = pd.read_csv(built.folder / "pairs.csv", parse_dates=["init_time"])
        # In turns, since the machine's speed drifts.
        rounds = [(ours(built), theirs(simulated)) for _ in range(5)]
    (own, own_crps), (seconds, score) = np.median(rounds, axis=0)
    rows = [["oktacast", f"{own:.2f}", "", f"{own_crps:.5f}"]]
    rows.append(["JAX", f"{seconds:.2f}", f"{seconds / own:.1f}×", f"{score:.5f}"])
    table(["Networks in", "Seconds", "Ratio", "CRPS"], rows)
