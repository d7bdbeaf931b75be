"""The same POLR model behind FastAPI and NumPy, with the same fields in its answer."""

import json
import os
from datetime import datetime, timedelta
from typing import Any

import numpy as np
from fastapi import FastAPI
from pydantic import BaseModel

MODEL = json.loads(os.environ["MODEL"])
WEIGHTS = {c["term"]: c["value"] for c in MODEL["coefficients"] if c["term"] != "cut_point"}
CUTS = np.array([c["value"] for c in MODEL["coefficients"] if c["term"] == "cut_point"] + [np.inf])
FLOOR = 1 - 0.99 ** (1 / MODEL["pairs"])
COVER = np.array([0, 0.1, 0.25, 0.4, 0.5, 0.6, 0.75, 0.9, 1])
LEVELS = {"q10": 0.1, "q25": 0.25, "q50": 0.5, "q75": 0.75, "q90": 0.9}
app = FastAPI()


class Forecast(BaseModel):
    station: str
    init_time: datetime
    lead_hours: int
    hres: float
    ctrl: float
    ens: list[float]


def calibrate(forecast: Forecast) -> dict[str, Any]:
    everyone = np.array([forecast.hres, forecast.ctrl, *forecast.ens])
    mean, variance = everyone[2:].mean(), everyone.var(ddof=1)
    d = (forecast.hres + forecast.ctrl + mean) / 3 - 0.5
    features = {"ens_mean": mean, "hres": forecast.hres, "ctrl": forecast.ctrl, "variance": variance}
    features |= {
        "p0": (everyone == 0).mean(),
        "p1": (everyone == 1).mean(),
        "interaction": variance * d * abs(d),
    }
    latent = sum(weight * features[name] for name, weight in WEIGHTS.items())
    pmf = np.maximum(np.diff(1 / (1 + np.exp(latent - CUTS)), prepend=0), FLOOR)
    pmf /= pmf.sum()
    cumulative = pmf.cumsum()
    return {
        "station": forecast.station,
        "init_time": forecast.init_time,
        "lead_hours": forecast.lead_hours,
        "valid_time": forecast.init_time + timedelta(hours=forecast.lead_hours),
        "pmf": pmf.tolist(),
        "method": "polr",
        "model_id": MODEL["id"],
        "calibrated": True,
        "notes": [],
        "most_likely_okta": int(pmf.argmax()),
        "mean_cover": float(pmf @ COVER),
        "quantiles": dict(zip(LEVELS, cumulative.searchsorted(list(LEVELS.values())).tolist(), strict=True)),
        "p_clear": float(cumulative[2]),
        "p_overcast": float(1 - cumulative[6]),
    }


@app.post("/v1/predict")
async def predict(forecasts: list[Forecast]) -> dict[str, Any]:
    return {"predictions": [calibrate(forecast) for forecast in forecasts]}
