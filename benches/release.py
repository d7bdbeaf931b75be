"""A report beside an earlier release's, on one database: `release.py ITS_TARGET_FOLDER [STATIONS]`.

Build that release first, with `git worktree add FOLDER 2fe1b78` and `cargo build --release` there. Each station has
the paper's 10 leads and 52 members, for six years.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from common import Program, release_build, sql, table, timed

REPORT = {"methods": ["raw", "polr"], "from_year": 2023, "to_year": 2023}


def report(program: Program) -> tuple[float, list[float]]:
    """The median seconds of three reports, and the scores."""
    with program.serving() as server:
        # The schedule's review would share the cores.
        while sql(program, "SELECT schedules.revision = value FROM schedules, revision") != "t":
            sql(program, "SELECT pg_sleep(1)")
        sql(program, "VACUUM ANALYZE")
        runs = [timed(lambda: server.finish(server.json("/v1/reports", REPORT))) for _ in range(3)]
        summary = server.json(f"/v1/reports/{runs[0][1]['id']}")["summary"]
    return sorted(seconds for seconds, _ in runs)[1], [row["crps"] for row in summary]


if __name__ == "__main__":
    stations = int(sys.argv[2]) if len(sys.argv) > 2 else 3330
    with release_build() as built:
        earlier = replace(built, target=Path(sys.argv[1]).resolve())
        with earlier.serving("--no-worker") as service:
            service.send("/v1/sources/default", {"methods": []}, "PUT")
        for year in range(2018, 2024):
            size = (f"--stations={stations}", f"--first-year={year}", "--years=1", f"--seed={year}")
            built.run("simulate", "pairs.csv", *size)
            earlier.run("import", "pairs.csv")
        (before, its_scores), (now, scores) = report(earlier), report(built)
    np.testing.assert_allclose(scores, its_scores, rtol=1e-4)
    table(
        ["Stations", "The earlier release, s", "This one, s", "Ratio"],
        [[f"{stations:,}", f"{before:.1f}", f"{now:.1f}", f"{before / now:.1f}×"]],
    )
