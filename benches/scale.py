"""The service at 30 and at 300 stations, each with 10 leads, 6 years and 52 members."""

import re
import subprocess
from pathlib import Path

from common import Program, Server, release_build, table, timed

STEPS = {
    "Yearly training of the five methods": (
        "training-runs",
        {"methods": ["polr", "mlr", "mlp", "rf", "gbm"], "year": 2023},
    ),
    "Yearly training of pooled": ("training-runs", {"methods": ["pooled"], "year": 2023}),
    "Yearly training of auto, with its parts": ("training-runs", {"methods": ["auto"], "year": 2023}),
    "Report of raw and polr, five years": ("reports", {"methods": ["raw", "polr"], "from_year": 2019}),
}


def cost(server: Server, seconds: float) -> str:
    """With the server's peak memory since the last call."""
    process = Path("/proc") / str(server.pid)
    kilobytes = int(re.findall(r"VmHWM:\s*(\d+)", (process / "status").read_text())[0])
    (process / "clear_refs").write_text("5")
    return f"{seconds:.1f} s, {kilobytes / 1024:.0f} MB"


def measure(program: Program, stations: int) -> list[str]:
    program.run("simulate", "pairs.csv", f"--stations={stations}")
    with program.serving() as server:
        server.send("/v1/sources/default", {"methods": []}, "PUT")
        upload = [
            "curl",
            "-sSf",
            "--noproxy",
            "*",
            "-o",
            "answer.json",
            "-X",
            "POST",
            "-T",
            "pairs.csv",
            f"{server.url}/v1/pairs",
        ]
        costs = [cost(server, timed(lambda: subprocess.run(upload, cwd=program.folder, check=True))[0])]

        def run(route: str, request: object) -> float:
            return timed(lambda: server.finish(server.json(f"/v1/{route}", request)))[0]

        costs += [cost(server, run(*step)) for step in STEPS.values()]
        sizes = "SELECT pg_total_relation_size(name) / 1000000 || ' MB' FROM unnest('{forecasts,models}'::text[]) AS name"
        return (
            costs
            + subprocess.check_output(
                ["psql", "-XAt", program.database_url(), "-c", sizes], text=True
            ).splitlines()
        )


if __name__ == "__main__":
    columns = []
    for size in (30, 300):
        with release_build() as built:
            columns.append(measure(built, size))
    steps = ["Upload over HTTP", *STEPS, "Forecasts on disk", "Those models on disk"]
    table(["Step", "30 stations", "300 stations"], [list(row) for row in zip(steps, *columns, strict=True)])
