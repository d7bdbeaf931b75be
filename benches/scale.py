"""The paper's size, run: `scale.py [STATIONS [YEARS]]`, with 10 leads and 52 members. A year takes 5 GB of disk."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from common import Program, Server, peak_megabytes, release_build, sql, timed
from gribs import RUN, write_ensemble

LEADS = range(24, 241, 24)
# A tenth of the points of a global 0.25° grid.
EUROPE = {"Ni": 481, "Nj": 201, "north": 80, "south": 30, "west": 0, "east": 120}


class Network:
    def __init__(self, program: Program, server: Server) -> None:
        self.program, self.server = program, server

    def step(self, name: str, work: Callable[[], object]) -> float:
        """Prints its time, and the server's peak memory meanwhile."""
        Path(f"/proc/{self.server.pid}/clear_refs").write_text("5")
        seconds = timed(work)[0]
        self.print(name, seconds)
        return seconds

    def print(self, name: str, seconds: float) -> None:
        print(f"| {name} | {seconds:,.2f} | {peak_megabytes(self.server):.0f} |", flush=True)

    def with_review(self, name: str, work: Callable[[], object]) -> None:
        """A step, and the review after it. That is timed by the log, since it starts up to two seconds later."""
        with (self.program.folder / "server.log").open() as log:
            log.seek(0, os.SEEK_END)
            seconds = self.step(name, work)
            # Seldom, since each look starts a psql, which takes the review's cores.
            self.come_to_rest(every=5)
            time.sleep(0.2)
            review = (
                sum(json.loads(line).get("milliseconds", 0) for line in log if "the schedule" in line) / 1000
            )
        self.print(f"The review after it, {review / seconds:.2f} times as long", review)

    def post(self, path: str, file: str) -> None:
        command = ["curl", "-sS", "--fail-with-body", "--noproxy", "*", "-X", "POST", "-T", file]
        done = subprocess.run(
            [*command, self.server.url + path], cwd=self.program.folder, capture_output=True, check=False
        )
        if done.returncode:
            raise RuntimeError(done.stdout + done.stderr)

    def job(self, route: str, request: object) -> None:
        self.server.finish(self.server.json(f"/v1/{route}", request))

    def come_to_rest(self, every: float = 0.5) -> None:
        behind = "SELECT count(*) FROM sources LEFT JOIN schedules ON source = key, revision"
        while sql(self.program, f"{behind} WHERE schedules.revision IS DISTINCT FROM value") != "0":
            time.sleep(every)

    def fill(self, stations: int, years: int) -> None:
        places = np.random.default_rng(1).uniform((35, 0), (70, 60), (stations, 2))
        self.server.send(
            "/v1/stations",
            [{"station": f"SIM-{n:04}", "lat": lat, "lon": lon} for n, (lat, lon) in enumerate(places, 1)],
        )
        for year in range(RUN.year - years, RUN.year):
            size = (f"--stations={stations}", f"--first-year={year}", "--years=1", f"--seed={year}")
            self.program.run("simulate", "pairs.csv", *size)
            self.step(f"Upload of {year}", lambda: self.post("/v1/pairs", "pairs.csv"))
            (self.program.folder / "pairs.csv").unlink()
        self.step("The rest of the schedule's review of them", self.come_to_rest)

    def use(self) -> None:
        def get(path: str) -> Callable[[], object]:
            return lambda: self.server.send(path)

        training = {"methods": ["auto"], "year": RUN.year}
        self.step("Yearly training of `auto`, with its parts", lambda: self.job("training-runs", training))
        self.come_to_rest()
        write_ensemble(self.program.folder / "run.grib2", steps=LEADS, grid=EUROPE, packingType="grid_ccsds")
        self.with_review(
            "A daily run from GRIB, calibrated and stored", lambda: self.post("/v1/forecasts", "run.grib2")
        )
        self.step("The source's status", get("/v1/sources/default/status"))
        self.step("A station's status", get("/v1/stations/SIM-0001/status"))
        self.step("A page of 1,000 stations", get("/v1/stations?limit=1000"))
        self.step("The map: every station's latest forecast", get("/v1/forecasts/latest?as_of=now"))
        report = {"methods": ["raw", "polr"], "from_year": RUN.year - 1, "to_year": RUN.year - 1}
        self.step("A report of `raw` and `polr` on the last year", lambda: self.job("reports", report))
        for name in ("forecasts", "observations", "summaries", "inventories", "models"):
            size = sql(self.program, f"SELECT pg_size_pretty(pg_total_relation_size('{name}'))")
            print(f"| `{name}` on disk: {size} | | |")

    def blend(self, stations: int) -> None:
        """Of the source, and a second one that has three leads of the last year."""
        year = RUN.year - 1
        size = (f"--stations={stations}", f"--first-year={year}", "--years=1", f"--seed={year}")
        self.program.run("simulate", "pairs.csv", *size, "--leads=24,48,72", "--members=10")
        self.server.send("/v1/sources/second", {"methods": []}, "PUT")
        self.post("/v1/pairs?source=second", "pairs.csv")
        self.come_to_rest()
        self.server.send("/v1/sources/mix", {"blend": ["default", "second"], "methods": []}, "PUT")
        self.step("The first review of a blend of two inputs", self.come_to_rest)
        training = {"methods": ["auto"], "year": RUN.year}
        self.step("Training the blend's `auto`", lambda: self.job("training-runs?source=mix", training))
        self.come_to_rest()
        latest = f"/v1/forecasts/latest?source=mix&as_of={RUN:%F}T06:00Z"
        self.step("Every station's latest forecast by the blend", lambda: self.server.send(latest))


if __name__ == "__main__":
    stations, years = [*map(int, sys.argv[1:]), *(3330, 6)[len(sys.argv) - 1 :]]
    os.environ["RUST_LOG"] = "oktacast_engine::jobs::schedule=debug"
    with release_build() as built, built.serving("--max-body-mb=8000", "--log-format=json") as running:
        running.send("/v1/sources/default", {"methods": []}, "PUT")
        print("| Step | Seconds | Peak MB |\n| --- | --- | --- |")
        network = Network(built, running)
        network.fill(stations, years)
        network.use()
        network.blend(stations)
