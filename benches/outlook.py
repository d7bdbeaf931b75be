"""A blend's outlook that is not cached, beside the same model and sampling in NumPy. One request at a time."""

import json
import os
from datetime import UTC, datetime, timedelta
from functools import partial
from http.client import HTTPConnection

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import pandas as pd

from blend import INPUTS, TRAINED_STATIONS, train_blend
from common import Program, Server, release_build, sql, table, timed
from outlook_peer import Run, Station, outlook, predict
from stored_model import read_auto

STATION = "S0000"
ROUNDS = 500


def hours(time: str) -> float:
    return datetime.fromisoformat(time).timestamp() / 3600


def read_station(program: Program, issued: int) -> Station:
    def rows(name: str) -> pd.DataFrame:
        everyone = pd.read_csv(program.folder / f"{name}.csv")
        return everyone[everyone.station == STATION]

    def runs(name: str) -> list[Run]:
        each = [
            Run(
                int(hours(str(start))) + run.lead_hours.to_numpy(),
                {own.removeprefix("x_"): run[own].to_numpy(np.float32) for own in run.columns[3:]},
            )
            for start, run in rows(name).groupby("init_time")
        ]
        return each[:-5:-1]

    place, seen = rows("stations").iloc[0], rows("observations")
    times = seen.valid_time.map(hours).to_numpy(int)
    week = (times > issued - 168) & (times <= issued)
    inputs = {name: runs(name) for name in INPUTS}
    return Station(STATION, place.latitude, place.longitude, times[week], seen.okta.to_numpy()[week], inputs)


def compare(program: Program, server: Server, hour: datetime) -> None:
    issued, asked = int(hour.timestamp()) // 3600, f"?source=mix&as_of={hour:%FT%TZ}"
    station = read_station(program, issued)
    payload = sql(program, "SELECT encode(payload, 'hex') FROM models WHERE method = 'auto'")
    model = read_auto(bytes.fromhex(payload))
    leads = server.json(f"/v1/stations/{STATION}/forecast{asked}")["predictions"]
    np.testing.assert_allclose(predict(model, station, issued)[1], [lead["pmf"] for lead in leads], atol=1e-4)
    periods = server.json(f"/v1/stations/{STATION}/outlook{asked}")["periods"]
    # The peer is spared the period that is under way.
    periods = [own for own in periods if own["clear_hours"] is not None and not own["under_way"]]
    spans = [np.arange(np.ceil(hours(own["start"])), hours(own["end"])) for own in periods]
    chances = [[own["p_clear_throughout"], own["p_clear_sometime"]] for own in periods]
    np.testing.assert_allclose(
        [own[:2] for own in outlook(model, station, issued, spans)], chances, atol=0.05
    )

    connection = HTTPConnection(server.url.removeprefix("http://"))

    def ask(second: int) -> bytes:
        """No two requests are alike, so none is answered from memory."""
        as_of = hour + timedelta(seconds=second)
        connection.request("GET", f"/v1/stations/{STATION}/outlook?source=mix&as_of={as_of:%FT%TZ}")
        return connection.getresponse().read()

    own, theirs = [], []
    for first in range(1, ROUNDS, 100):
        answers = [timed(partial(ask, second)) for second in range(first, first + 100)]
        np.testing.assert_equal(json.loads(answers[-1][1])["calibrated"], True)
        own += [seconds for seconds, _ in answers]
        theirs += [timed(lambda: outlook(model, station, issued, spans))[0] for _ in range(20)]
    ours, its = 1000 * np.median(own), 1000 * np.median(theirs)
    table(
        ["Leads", "Periods", "oktacast, ms", "NumPy, ms", "Ratio"],
        [[str(len(leads)), str(len(periods)), f"{ours:.2f}", f"{its:.2f}", f"{its / ours:.1f}×"]],
    )


if __name__ == "__main__":
    with release_build() as built:
        this_hour = datetime.now(UTC).replace(minute=0, second=0, microsecond=0)
        train_blend(built, TRAINED_STATIONS)
        with built.serving("--no-worker") as service:
            compare(built, service, this_hour)
