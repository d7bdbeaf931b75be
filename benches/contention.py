"""A small prediction and a small upload while hostile loads run at once, beside the same at rest."""

import gzip
import json
import resource
import socket
import statistics
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path

from common import Program, Server, peak_megabytes, release_build, table, timed

SECONDS = 45
RUN = {"station": "SIM-0001", "init_time": "2024-01-01T12:00:00Z", "lead_hours": 24, "hres": 0.5}
SMALL = [RUN | {"lead_hours": 24 * day, "ens": [0.5] * 50} for day in range(1, 7)]


def runs(count: int) -> bytes:
    """One-value forecasts, each a run of its own."""
    times = (1_500_000_000 // 3600 * 3600 + 3600 * number for number in range(count))
    return json.dumps([RUN | {"init_time": str(seconds)} for seconds in times]).encode()


def request(line: str, body: bytes = b"", length: int = 0) -> bytes:
    head = f"{line} HTTP/1.1\r\nHost: localhost\r\nContent-Length: {length or len(body)}\r\n\r\n"
    return head.encode() + body


def opened(server: Server, sent: bytes) -> socket.socket:
    host, port = server.url.removeprefix("http://").split(":")
    connection = socket.create_connection((host, int(port)))
    connection.sendall(sent)
    return connection


def hold_connections(server: Server, held: ExitStack) -> None:
    unread_exports = [request("GET /v1/pairs")] * 6
    stalled_uploads = [request("POST /v1/pairs", b"#" * (1 << 20), 8 << 20)] * 200
    idle = [b"", b"GET /healthz HT", request("GET /healthz")] * 344
    for sent in unread_exports + stalled_uploads + idle:
        held.enter_context(opened(server, sent))


def repeated_loads(server: Server, large: bytes) -> dict[str, Callable[[], object]]:
    many, some, most = runs(50_000), runs(2_000), runs(100_000)
    huge_row = gzip.compress(json.dumps([RUN | {"ens": [0] * 8_000_000}], separators=(",", ":")).encode())

    def leave_scenarios() -> None:
        with opened(server, request("POST /v1/scenarios", many)):
            time.sleep(2)

    def send_huge_row() -> None:
        with suppress(RuntimeError):
            server.send("/v1/pairs", huge_row)
            raise AssertionError("8 million members were accepted")

    def cancel_pooled() -> None:
        job = server.json("/v1/training-runs", {"methods": ["pooled"], "year": 2024})
        time.sleep(5)
        server.send(f"/v1/jobs/{job['id']}/cancel", b"")

    return {
        "import": lambda: server.send("/v1/pairs?source=other", large),
        "dry run": lambda: server.send("/v1/pairs?source=third&dry_run=true", large),
        "10,000 scenarios": lambda: server.send("/v1/scenarios?count=10000", some),
        "100,000 predictions": lambda: server.send("/v1/predict", most),
        "cancelled fit": cancel_pooled,
        **{f"left scenarios {number}": leave_scenarios for number in range(2)},
        **{f"huge row {number}": send_huge_row for number in range(4)},
        **{
            f"report {number}": lambda: server.finish(
                server.json("/v1/reports", {"methods": ["raw", "polr"]})
            )
            for number in range(3)
        },
    }


def probe(server: Server, seconds: float) -> dict[str, list[float]]:
    times: dict[str, list[float]] = {"/v1/predict": [], "/v1/forecasts": []}
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        for route, taken in times.items():
            start = time.perf_counter()
            server.send(route, SMALL)
            taken.append(1000 * (time.perf_counter() - start))
        time.sleep(0.2)
    return times


def megabytes_with_children(pid: int) -> float:
    """The resident memory of the service and of the processes that read files for it, but not of PostgreSQL."""
    pages = 0
    for path in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            head, _, tail = path.read_text().rpartition(")")
            fields = tail.split()
            if pid in (int(path.parent.name), int(fields[1])) and "postgres" not in head:
                pages += int(fields[21])
    return pages * resource.getpagesize() / 2**20


def under_load(program: Program) -> None:
    size = ["--stations=10", "--first-year=2019", "--years=5", "--leads=24,48,72,96,120,144"]
    program.run("simulate", "pairs.csv", *size)
    program.run("import", "pairs.csv")
    with program.serving() as server, ExitStack() as held:
        server.send("/v1/sources/default", {"methods": [], "default_method": "polr"}, "PUT")
        server.send("/v1/sources/other", {"methods": []}, "PUT")
        server.finish(server.json("/v1/training-runs", {"methods": ["polr"], "year": 2024}))
        at_rest = probe(server, 3)
        loads = repeated_loads(server, (program.folder / "pairs.csv").read_bytes())
        is_over = threading.Event()

        def repeat(load: Callable[[], object]) -> int:
            rounds = 0
            while not is_over.is_set():
                load()
                rounds += 1
            return rounds

        def watch_memory() -> float:
            peak = 0.0
            while not is_over.wait(0.05):
                peak = max(peak, megabytes_with_children(server.pid))
            return peak

        with ThreadPoolExecutor(len(loads) + 2) as threads:
            memory = threads.submit(watch_memory)
            holding = threads.submit(hold_connections, server, held)
            running = {name: threads.submit(repeat, load) for name, load in loads.items()}
            try:
                loaded = probe(server, SECONDS)
            finally:
                is_over.set()
            holding.result()
            print("Rounds of each load:", {name: rounds.result() for name, rounds in running.items()})
        print(
            f"Peak memory: {peak_megabytes(server):.0f} MB alone, {memory.result():.0f} MB with its children\n"
        )
    rows = []
    for route, times in loaded.items():
        rest, median = statistics.median(at_rest[route]), statistics.median(times)
        rows.append([route, f"{rest:.1f}", f"{median:.0f}", f"{median / rest:.0f}×", f"{max(times):.0f}"])
    table(["Route", "At rest, ms", "Under load, ms", "Ratio", "Slowest, ms"], rows)


def station_list_seconds(program: Program, count: int) -> float:
    places = (f"{count}-{number},Place {number},{number % 90},{number % 180}" for number in range(count))
    body = "\n".join(["station,name,latitude,longitude", *places]).encode()
    with program.serving("--no-worker") as server:
        return timed(lambda: server.send("/v1/stations", body))[0]


if __name__ == "__main__":
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    with release_build() as built:
        under_load(built)
    lists = []
    for stations in (10_000, 100_000):
        with release_build() as built:
            lists.append(station_list_seconds(built, stations))
    print(f"10,000 stations: {lists[0]:.2f} s; 100,000: {lists[1]:.2f} s, or {lists[1] / lists[0]:.1f}×")
