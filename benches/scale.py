"""The paper's size, run: `scale.py [STATIONS [YEARS]]`, with 10 leads and 52 members. A year takes 4.2 GB of disk."""

import re
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from common import Program, Server, release_build, timed
from gribs import RUN, write_ensemble

LEADS = range(24, 241, 24)
# A tenth of the points of a global 0.25° grid.
EUROPE = {"Ni": 481, "Nj": 201, "north": 80, "south": 30, "west": 0, "east": 120}


class Network:
    def __init__(self, program: Program, server: Server) -> None:
        self.program, self.server = program, server

    def step(self, name: str, work: Callable[[], object]) -> None:
        """Prints its time, and the server's peak memory meanwhile."""
        process = Path("/proc") / str(self.server.pid)
        (process / "clear_refs").write_text("5")
        seconds = timed(work)[0]
        kilobytes = int(re.findall(r"VmHWM:\s*(\d+)", (process / "status").read_text())[0])
        print(f"| {name} | {seconds:,.2f} | {kilobytes / 1024:.0f} |", flush=True)

    def sql(self, query: str) -> str:
        command = ["psql", "-XAt", self.program.database_url(), "-c", query]
        return subprocess.check_output(command, text=True).strip()

    def post(self, path: str, file: str) -> None:
        command = ["curl", "-sS", "--fail-with-body", "--noproxy", "*", "-X", "POST", "-T", file]
        done = subprocess.run(
            [*command, self.server.url + path], cwd=self.program.folder, capture_output=True, check=False
        )
        if done.returncode:
            raise RuntimeError(done.stdout + done.stderr)

    def job(self, route: str, request: object) -> None:
        self.server.finish(self.server.json(f"/v1/{route}", request))

    def come_to_rest(self) -> None:
        while self.sql("SELECT schedules.revision = value FROM schedules, revision") != "t":
            time.sleep(0.5)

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
        self.step("The review after it", self.come_to_rest)
        write_ensemble(self.program.folder / "run.grib2", steps=LEADS, grid=EUROPE, packingType="grid_ccsds")
        self.step(
            "A daily run from GRIB, calibrated and stored", lambda: self.post("/v1/forecasts", "run.grib2")
        )
        self.step("The review after it", self.come_to_rest)
        self.step("The source's status", get("/v1/sources/default/status"))
        self.step("A station's status", get("/v1/stations/SIM-0001/status"))
        self.step("A page of 1,000 stations", get("/v1/stations?limit=1000"))
        self.step("The map: every station's latest forecast", get("/v1/forecasts/latest?as_of=now"))
        report = {"methods": ["raw", "polr"], "from_year": RUN.year - 1, "to_year": RUN.year - 1}
        self.step("A report of `raw` and `polr` on the last year", lambda: self.job("reports", report))
        for name in ("forecasts", "observations", "inventories", "models"):
            print(name, "on disk:", self.sql(f"SELECT pg_size_pretty(pg_total_relation_size('{name}'))"))


if __name__ == "__main__":
    stations, years = [*map(int, sys.argv[1:]), *(3330, 6)[len(sys.argv) - 1 :]]
    with release_build() as built, built.serving("--max-body-mb=8000") as running:
        running.send("/v1/sources/default", {"methods": []}, "PUT")
        print("| Step | Seconds | Peak MB |\n| --- | --- | --- |")
        network = Network(built, running)
        network.fill(stations, years)
        network.use()
