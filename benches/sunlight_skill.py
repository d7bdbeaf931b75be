"""Sunlight forecasts on real data: GEFCom2014's solar track, and the clear-sky curve in Korea.

Its argument is the folder with gefcom_pairs.csv.gz, gefcom_stations.csv, korea_sunlight.csv.gz and
korea_stations.csv.
"""

import sys
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pvlib

from common import Server, release_build, table

LEVELS = np.arange(1, 100) / 100
MONTHS = pd.date_range("2012-08-01", "2013-04-01", freq="MS", tz="UTC")
HOUR = pd.Timedelta(hours=1)


def as_csv(rows: pd.DataFrame) -> bytes:
    return str(rows.to_csv(index=False)).encode()


def sunlight_of(service: Server, forecasts: pd.DataFrame, query: str) -> list[Any]:
    answer = service.json(f"/v1/predict?{query}", as_csv(forecasts))
    return [prediction["sunlight"] for prediction in answer["predictions"]]


def totals_within_interval(service: Server, month: pd.DataFrame) -> Iterator[bool]:
    """For each run, whether the rest of its first day fell into the outlook's 80 % interval."""
    for (station, start), run in month.groupby(["station", "init_time"]):
        day = service.json(f"/v1/stations/{station}/outlook?source=default&as_of={start:%FT%TZ}")["next_day"]
        low, _, high = day["sunlight"]["quantiles"]
        yield bool(low <= run.sunlight[run.valid_time <= pd.Timestamp(day["end"]) + 2 * HOUR].sum() <= high)


def walk_forward(service: Server, folder: Path) -> pd.DataFrame:
    """As in the competition, nothing of a month's power is known when the month is forecast."""
    pairs = pd.read_csv(folder / "gefcom_pairs.csv.gz", parse_dates=["init_time"])
    forecasts = list(pairs.columns.drop("sunlight"))
    pairs["valid_time"] = pairs.init_time + pairs.lead_hours * HOUR
    service.send("/v1/sources/default", {"methods": []}, "PUT")
    service.send("/v1/stations", folder / "gefcom_stations.csv")
    service.send("/v1/pairs", as_csv(pairs[forecasts]))
    scored = []
    for start, end in pairwise(MONTHS):
        known = pairs.loc[pairs.valid_time <= start, ["station", "valid_time", "sunlight"]]
        service.send("/v1/observations", as_csv(known))
        service.finish(service.json("/v1/training-runs", {"methods": ["auto"], "until": f"{start:%FT%TZ}"}))
        month = pairs[pairs.init_time.between(start, end, inclusive="left")]
        said = sunlight_of(service, month[forecasts], "levels=" + ",".join(map(str, LEVELS)))
        errors = month.sunlight.to_numpy()[:, None] - np.array([own["quantiles"] for own in said])
        hours = {
            "month": f"{start:%Y-%m}",
            "loss": np.maximum(LEVELS * errors, (LEVELS - 1) * errors).mean(axis=1),
            "daylight": [own["clear_sky"] > 0 for own in said],
            "within": (errors[:, 9] >= 0) & (errors[:, 89] <= 0),
            "totals_within": np.mean(list(totals_within_interval(service, month))),
        }
        scored.append(pd.DataFrame(hours))
    return pd.concat(scored)


def score_row(name: str, hours: pd.DataFrame) -> list[str]:
    shares = [hours.within[hours.daylight].mean(), hours.totals_within.mean()]
    return [name, f"{hours.loss.mean():.5f}", *(f"{100 * share:.1f} %" for share in shares)]


def clear_sky_ratios(service: Server, folder: Path) -> pd.DataFrame:
    """The learnt clear-sky value over Ineichen's, in the three hours around noon of each day."""
    service.send("/v1/stations", folder / "korea_stations.csv")
    service.send("/v1/observations", folder / "korea_sunlight.csv.gz")
    days = pd.date_range("2025-09-01", "2026-08-31", tz="UTC")
    ratios = []
    for station in pd.read_csv(folder / "korea_stations.csv").itertuples():
        runs = pd.DataFrame({"station": station.station, "init_time": days, "hres": 0.0})
        forecasts = pd.concat([runs.assign(lead_hours=lead) for lead in (3, 4, 5)])
        learnt = [own["clear_sky"] for own in sunlight_of(service, forecasts, "method=raw")]
        ends = pd.DatetimeIndex(forecasts.init_time + forecasts.lead_hours * HOUR)
        place = pvlib.location.Location(station.latitude, station.longitude)
        model = np.mean(
            [place.get_clearsky(ends - part * HOUR).ghi for part in (1 / 6, 1 / 2, 5 / 6)], axis=0
        )
        ratios.append(
            pd.DataFrame({"station": station.station, "month": ends.month, "ratio": learnt / model})
        )
    return pd.concat(ratios)


def ratio_row(name: str, hours: pd.DataFrame) -> list[str]:
    by_month = hours.groupby("month").ratio.mean()
    within = 100 * hours.ratio.between(0.9, 1.1).mean()
    return [
        name,
        f"{hours.ratio.mean():.3f}",
        f"{by_month.min():.2f} to {by_month.max():.2f}",
        f"{within:.0f} %",
    ]


if __name__ == "__main__":
    data = Path(sys.argv[1]).resolve()
    with release_build() as built, built.serving() as server:
        scores = walk_forward(server, data)
        rows = [score_row(str(name), own) for name, own in scores.groupby("month")]
        header = ["Month", "Pinball loss", "Daylight hours in the 80 % interval", "Totals in it"]
        table(header, [*rows, score_row("All", scores)])
        noons = clear_sky_ratios(server, data)
        rows = [ratio_row(str(name), own) for name, own in noons.groupby("station")]
        table(["Station", "Mean ratio", "By month", "Hours within 10 %"], [*rows, ratio_row("All", noons)])
