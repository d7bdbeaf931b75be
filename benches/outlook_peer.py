"""A blend's outlook in NumPy: the stored model's inputs and networks, and 2,000 scenarios for each period.

It has the runs and the observations in memory, is told when the periods begin and end, and leaves out the moon.
Its inputs are single runs with evenly spaced leads. Times are hours since 1970.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from oktas import COVER, EDGES, Array
from stored_model import Auto

NEAR, FAR = [-3, -1, 0, 1, 3], [-9, -6, 6, 9]
SKIES = [(0, 0), (1, 2), (3, 5), (6, 7), (8, 8)]
DRAWS = 2000


@dataclass
class Run:
    times: Array
    # `hres`, `precip` and the predictors.
    values: dict[str, Array]

    def at(self, times: Array, name: str = "hres") -> Array:
        return np.interp(times, self.times, self.values[name])


@dataclass
class Station:
    id: str
    latitude: float
    longitude: float
    seen_times: Array
    seen_oktas: Array
    # By input, the newest first.
    runs: dict[str, list[Run]]

    def last_hours(self, hours: int) -> Array:
        return np.flatnonzero(self.seen_times > self.seen_times[-1] - hours)

    def fading(self, times: Array, hours: float) -> Array:
        return np.asarray(np.exp((self.seen_times[-1] - times) / hours))


def log_odds(cover: Array) -> Array:
    return np.asarray(np.log((cover + 0.005) / (1.005 - cover)))


def mean(values: Array, counts: Array) -> Array:
    """Of the rows that count, or zero."""
    return np.asarray((values * counts).sum(0) / np.maximum(counts.sum(0), 1))


def rank(values: Array, knots: Array) -> Array:
    below, up_to = knots.searchsorted(values), knots.searchsorted(values, "right")
    between = np.interp(values, knots, np.arange(len(knots)))
    is_between = (below == up_to) & (below > 0) & (below < len(knots))
    return np.where(is_between, between, (below + up_to - 1) / 2) / 64


def time_and_sky(station: Station, times: Array, leads: Array) -> list[Array]:
    def cycle(turns: Array) -> list[Array]:
        return [np.sin(2 * np.pi * turns), np.cos(2 * np.pi * turns)]

    def anomaly(hours: int) -> float:
        return float(COVER[station.seen_oktas[station.last_hours(hours)]].mean() - 0.5)

    dates = (times // 24).astype("datetime64[D]")
    season = cycle((dates - dates.astype("datetime64[Y]")).astype(int) / 365.25)
    day, north = times % 24 / 24, np.sin(np.radians(station.latitude))
    rows = [*season, *cycle(day), *cycle(2 * day), leads, np.log1p(leads), np.full(len(leads), north)]
    rows += [*cycle(day + station.longitude / 360), season[0] * north, season[1] * north]
    quick, medium, slow = (station.fading(times, hours) for hours in (1.5, 4, 12))
    rows += [part for fading in (quick, medium, slow) for part in (fading, fading * anomaly(1))]
    recent = [station.seen_oktas[station.last_hours(hours)] for hours in (1, 4, 12)]
    for low, high in SKIES:
        one, four, twelve = (((low <= oktas) & (oktas <= high)).mean() for oktas in recent)
        rows += [quick * one, medium * one, medium * four, slow * twelve]
    rows += [quick * anomaly(2), medium * anomaly(4), slow * anomaly(12)]
    return [*rows, np.full(len(leads), anomaly(48)), np.full(len(leads), anomaly(168))]


def errors(station: Station, runs: list[Run], times: Array, cover: Array) -> list[Array]:
    seen = station.seen_times
    said = np.where(seen >= runs[0].times[0] - 3, runs[0].at(seen), runs[1].at(seen))
    error = COVER[station.seen_oktas] - said

    def mean_error(hours: int, at_most: int) -> float:
        recent = station.last_hours(hours)
        return float(error[recent[:: -int(np.ceil(len(recent) / at_most))]].mean())

    quick, slow, slowest = (station.fading(times, hours) for hours in (3, 12, 48))
    change = cover - said[-1]
    rows = [quick * error[-1], slow * error[-1], slow * mean_error(6, 6), slowest * mean_error(24, 8)]
    return [*rows, quick * change, quick * abs(change), slow * abs(change)]


def one_input(model: Auto, station: Station, name: str, times: Array, issued: int) -> list[Array]:
    newest, *earlier = runs = station.runs[name]
    around = times + np.array(NEAR + FAR)[:, None]
    covers = newest.at(around)
    odds, oktas = log_odds(covers), EDGES.searchsorted(newest.values["hres"], "right")
    cover, mean_odds, zero = covers[:5].mean(0), odds[:5].mean(0), np.zeros(len(times))
    shares = [np.interp(around[:5], newest.times, own).mean(0) for own in (oktas == 0, oktas < 3, oktas == 8)]
    start, step = newest.times[0], newest.times[1] - newest.times[0]
    since = (times - start) % step
    rows = [cover, mean_odds, zero, *shares, zero, abs(covers[:5] - cover).mean(0)]
    rows += [np.minimum(since, step - since), np.log1p(times - start), zero + np.log1p(issued - start)]
    rows += [covers[2] - cover, odds[2] - mean_odds, covers[4] - covers[0], covers[5:7].mean(0) - cover]
    rows += [covers[7:].mean(0) - cover, odds[5:].mean(0) - mean_odds]

    reach = np.array([times <= run.times[-1] for run in earlier])
    before = np.concatenate([run.at(times + np.array([[-2], [2]])) for run in earlier])
    changes, counts = before - cover, reach.repeat(2, 0)
    rows += [changes[:2].mean(0), mean(changes, counts), mean(abs(changes), counts)]
    rows += [mean(log_odds(before) - mean_odds, counts), *errors(station, runs, times, covers[2])]

    for predictor, knots in model.predictors.items():
        variable, source = predictor.split(" of ")
        if source == name:
            values = newest.at(around, variable)
            ranks = rank(values, knots)
            near, level = ranks[:5].mean(0), ((values[:5] - knots[1]) / (knots[-2] - knots[1])).clip(0, 1)
            rows += [
                near,
                level.mean(0),
                ranks[2] - near,
                ranks[5:7].mean(0) - near,
                ranks[7:].mean(0) - near,
            ]
            earlier_ranks = rank(np.array([run.at(times, variable) for run in earlier]), knots)
            rows.append(mean(earlier_ranks - near, reach))
    return rows


def floored(pmfs: Array) -> Array:
    raised = np.maximum(pmfs, 1 - 0.99 ** (1 / 1826))
    return np.asarray(raised / raised.sum(1, keepdims=True))


def predict(model: Auto, station: Station, issued: int) -> tuple[Array, Array]:
    """The valid times, and the probabilities at each."""
    times = np.unique(
        np.concatenate([issued + np.arange(1, 49), *(r[0].times for r in station.runs.values())])
    )
    times = times[times > issued]
    rows, lacks = time_and_sky(station, times, times - issued), np.full(len(times), model.ignored, np.uint64)
    for index, (name, (newest, second, *_)) in enumerate(station.runs.items()):
        rows += one_input(model, station, name, times, issued)
        is_absent = times > newest.times[-1]
        bits = is_absent + 2 * (~is_absent & (times > second.times[-1]))
        lacks |= (bits << (16 + 2 * index)).astype(np.uint64)
    low, high, centre, factor = model.scales
    scaled = (np.array(rows).T.clip(low, high) - centre) * factor * (model.needs & lacks[:, None] == 0)
    inputs = np.hstack(
        [scaled, model.marks & lacks[:, None] != 0, np.ones((len(times), 1))], dtype=np.float32
    )
    own = model.embeddings[:, model.stations.index(station.id), None]
    hidden = inputs @ model.weights[:, 12:-10] + own @ model.weights[:, :6]
    hidden[..., 2:].clip(0, out=hidden[..., 2:])
    odds = np.exp(hidden @ model.weights[:, -10:-1].swapaxes(1, 2) + model.weights[:, -1:, :9], dtype=float)
    pmfs = floored((odds / odds.sum(2, keepdims=True)).mean(0))
    if model.sharpening == 1:
        return times, pmfs
    cumulative = pmfs.cumsum(1)
    sharper = 1 / (1 + ((1 - cumulative).clip(0) / cumulative) ** model.sharpening)
    return times, floored(np.diff(sharper, prepend=0))


def spells(dependence: Array, leads: Array, p_clear: Array) -> tuple[float, float, Array]:
    """The chances of a clear sky throughout, at some time, and from each hour to each later one."""
    shares = dependence[2:].reshape(3, 2)[np.searchsorted([48, 120], leads, "right")]
    loadings = np.sqrt(np.column_stack([shares, 1 - shares.sum(1)]).clip(0))
    kept = np.exp(-1 / dependence[:2, None])
    parts = np.random.default_rng(0).standard_normal((len(leads), 3, DRAWS))
    parts[1:, :2] *= np.sqrt(1 - kept**2)
    for lead in range(1, len(leads)):
        parts[lead, :2] += kept * parts[lead - 1, :2]
    is_clear = (loadings[:, None] @ parts)[:, 0] <= ndtri(p_clear)[:, None]
    bits, stretches = np.packbits(is_clear, axis=1), np.zeros((len(leads), len(leads)))
    for first in range(len(leads)):
        stretches[first, first:] = np.bitwise_count(np.bitwise_and.accumulate(bits[first:])).sum(1) / DRAWS
    return stretches[0, -1], is_clear.any(0).mean(), stretches


def outlook(
    model: Auto, station: Station, issued: int, periods: list[Array]
) -> list[tuple[float, float, Array]]:
    """`periods` has the whole hours of each."""
    if model.dependence is None:
        raise ValueError("the model has not learnt how hours depend on each other")
    times, pmfs = predict(model, station, issued)
    p_clear = pmfs[:, :3].sum(1)
    return [spells(model.dependence, hours - issued, np.interp(hours, times, p_clear)) for hours in periods]
