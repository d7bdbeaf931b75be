"""What the benchmarks share. Their data are simulated, except in blend_skill.py and sunlight_skill.py."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

sys.path.append(str(Path(__file__).parents[1] / "tests" / "python"))
from harness import ROOT, Program, Server

__all__ = [
    "ROOT",
    "Program",
    "Server",
    "measured",
    "peak_megabytes",
    "release_build",
    "sql",
    "table",
    "timed",
]

T = TypeVar("T")


@contextmanager
def release_build() -> Iterator[Program]:
    """The release build, in a scratch folder."""
    subprocess.run(["cargo", "build", "--release", "--quiet"], cwd=ROOT, check=True)
    with tempfile.TemporaryDirectory() as folder:
        yield Program(Path(folder), "release")


def timed(work: Callable[[], T]) -> tuple[float, T]:
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def measured(program: Program, *arguments: object) -> tuple[float, float]:
    """The seconds and the peak memory in MB of one command."""
    # Through GNU time, since a direct child would inherit this process's peak.
    command = ["time", "--format=%e %M", *program.command(*arguments)]
    done = subprocess.run(
        command, cwd=program.folder, env=program.environment(), capture_output=True, text=True, check=True
    )
    seconds, kilobytes = done.stderr.split()[-2:]
    return float(seconds), float(kilobytes) / 1024


def sql(program: Program, query: str) -> str:
    return subprocess.check_output(["psql", "-XAt", program.database_url(), "-c", query], text=True).strip()


def peak_megabytes(server: Server) -> float:
    status = Path(f"/proc/{server.pid}/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) / 1024


def table(header: list[str], rows: list[list[str]]) -> None:
    for cells in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(cells) + " |")
    print(flush=True)
