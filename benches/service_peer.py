"""The same `polr` and `auto` models behind FastAPI and NumPy, with the same fields in its answer.

It holds the models and observations of one station and lead in memory, and takes one lead of a run.
"""

import json
import math
import os
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
from fastapi import FastAPI
from pydantic import BaseModel

from oktas import COVER, EDGES, Array
from stored_model import read_auto

GIVEN = json.loads(Path(os.environ["PEER_MODELS"]).read_text())
AUTO = read_auto(bytes.fromhex(GIVEN["auto"]))
SEEN_HOURS, SEEN_OKTAS = np.array(GIVEN["observations"]).T
LEVELS = {"q10": 0.1, "q25": 0.25, "q50": 0.5, "q75": 0.75, "q90": 0.9}
# The ingredients `position`, `earlier_leads` and `later_leads`.
LACKS = np.uint64(AUTO.ignored | 1 << 3 | 1 << 9 | 1 << 10)
app = FastAPI()


class Forecast(BaseModel):
    station: str
    init_time: datetime
    lead_hours: int
    hres: float
    ctrl: float
    ens: list[float]
    precip: float


def floored(pmf: Array, days: int = 1826) -> Array:
    raised: Array = np.maximum(pmf, 1 - 0.99 ** (1 / days))
    raised /= raised.sum()
    return raised


class Polr:
    def __init__(self, model: Any) -> None:
        terms = model["coefficients"]
        self.weights = {c["term"]: c["value"] for c in terms if c["term"] != "cut_point"}
        self.cuts = np.array([c["value"] for c in terms if c["term"] == "cut_point"] + [np.inf])
        self.days = model["pairs"]

    def __call__(self, features: dict[str, float]) -> Array:
        latent = sum(weight * features[name] for name, weight in self.weights.items())
        return floored(np.diff(1 / (1 + np.exp(latent - self.cuts)), prepend=0), self.days)


LOCAL = {name: Polr(model) for name, model in GIVEN["local"].items()}


def cycle(turns: float) -> list[float]:
    return [math.sin(math.tau * turns), math.cos(math.tau * turns)]


def recent_observations(forecast: Forecast) -> list[float]:
    start = forecast.init_time.timestamp() / 3600
    week = slice(*SEEN_HOURS.searchsorted([start - 168, start], "right"))
    ages, oktas = start - SEEN_HOURS[week], SEEN_OKTAS[week]
    anomalies, weights = COVER[oktas] - 0.5, np.exp(-ages / 48)
    fast, slow = (math.exp(-(ages[-1] + forecast.lead_hours) / hours) for hours in (6, 24))
    latest = [
        fast,
        fast * anomalies[-1],
        slow * anomalies[-1],
        slow * (oktas[-1] == 0),
        slow * (oktas[-1] == 8),
    ]
    return [*latest, weights @ anomalies / (1 + weights.sum())]


def pooled(forecast: Forecast, everyone: Array, features: dict[str, float]) -> Array:
    valid, mean = forecast.init_time + timedelta(hours=forecast.lead_hours), features["ens_mean"]
    values = [math.sqrt(features["variance"]), features["interaction"], math.log(len(everyone))]
    values += [features["p0"], features["p1"], *(everyone[:, None] < EDGES).mean(axis=0)]
    values += [forecast.hres - mean, forecast.ctrl - mean, *cycle((valid.timetuple().tm_yday - 1) / 365.25)]
    values += [*cycle(valid.hour / 24), *cycle(valid.hour / 12), forecast.lead_hours]
    values += [math.log1p(forecast.lead_hours), *[0] * 5, *recent_observations(forecast)]
    values += [mean, math.log((mean + 0.005) / (1.005 - mean)), *[0] * 6]
    rank = np.interp(forecast.precip, AUTO.precip_knots, np.linspace(0, 1, len(AUTO.precip_knots)))
    values += [rank, math.log(forecast.precip + 0.01), *[0] * 6]

    low, high, centre, factor = AUTO.scales
    scaled = (np.clip(values, low, high) - centre) * factor * (AUTO.needs & LACKS == 0)
    inputs = np.concatenate([scaled, AUTO.marks & LACKS != 0, [1]], dtype=np.float32)
    own = AUTO.embeddings[:, AUTO.stations.index(forecast.station), None]
    hidden = inputs @ AUTO.weights[:, 12:-10] + (own @ AUTO.weights[:, :6])[:, 0]
    hidden[:, 2:].clip(0, out=hidden[:, 2:])
    odds = np.exp(
        (AUTO.weights[:, -10:-1] @ hidden[..., None])[..., 0] + AUTO.weights[:, -1, :9], dtype=float
    )
    return floored((odds / odds.sum(axis=1, keepdims=True)).mean(axis=0))


def auto(forecast: Forecast, everyone: Array, features: dict[str, float]) -> Array:
    pmf: Array = (1 - sum(AUTO.local_weights.values())) * pooled(forecast, everyone, features)
    pmf += sum(weight * LOCAL[name](features) for name, weight in AUTO.local_weights.items() if weight)
    if AUTO.sharpening == 1:
        return pmf
    cumulative = pmf.cumsum()
    return floored(np.diff(1 / (1 + ((1 - cumulative).clip(0) / cumulative) ** AUTO.sharpening), prepend=0))


def calibrate(forecast: Forecast, method: str) -> dict[str, Any]:
    everyone = np.array([forecast.hres, forecast.ctrl, *forecast.ens])
    mean, variance = everyone[2:].mean(), everyone.var(ddof=1)
    d = (forecast.hres + forecast.ctrl + mean) / 3 - 0.5
    features = {"ens_mean": mean, "hres": forecast.hres, "ctrl": forecast.ctrl, "variance": variance}
    features |= {"p0": (everyone == 0).mean(), "p1": (everyone == 1).mean(), "precip": forecast.precip}
    features["interaction"] = variance * d * abs(d)
    pmf = auto(forecast, everyone, features) if method == "auto" else LOCAL[method](features)
    cumulative = pmf.cumsum()
    return {
        "station": forecast.station,
        "init_time": forecast.init_time,
        "lead_hours": forecast.lead_hours,
        "valid_time": forecast.init_time + timedelta(hours=forecast.lead_hours),
        "pmf": pmf.tolist(),
        "method": method,
        "model_id": 1,
        "calibrated": True,
        "notes": [],
        "most_likely_okta": int(pmf.argmax()),
        "mean_cover": float(pmf @ COVER),
        "quantiles": dict(zip(LEVELS, cumulative.searchsorted(list(LEVELS.values())).tolist(), strict=True)),
        "p_clear": float(cumulative[2]),
        "p_overcast": float(1 - cumulative[6]),
    }


@app.post("/v1/predict")
async def predict(forecasts: list[Forecast], method: str = "auto") -> dict[str, Any]:
    return {"predictions": [calibrate(forecast, method) for forecast in forecasts]}
