"""What a look at the schedule costs with 3,330 stations, beside counting their pairs in SQL."""

import json
import os
import statistics
import time
from datetime import UTC, datetime

from common import Program, Server, release_build, sql, table, timed

STATIONS = 3330
PAIRS = """SELECT count(*) FROM forecasts f JOIN observations o
    ON o.station = f.station AND valid_time = init_time + lead_hours * interval '1 hour'"""
SCANS = """SELECT sum(seq_scan + idx_scan) FROM pg_stat_user_tables
    WHERE relname IN ('forecasts', 'observations', 'summaries', 'inventories')"""


def looks_during(program: Program, seconds: int) -> list[float]:
    """The milliseconds of each look, from the server's log."""
    with (program.folder / "server.log").open() as log:
        log.seek(0, os.SEEK_END)
        time.sleep(seconds)
        lines = [json.loads(line) for line in log]
    return [line["milliseconds"] for line in lines if line.get("message") == "looked at the schedule"]


def come_to_rest(program: Program, server: Server) -> None:
    for _ in range(360):
        looks = looks_during(program, 10)
        if len(looks) > 2 and sql(program, "SELECT count(*) FROM reviews WHERE orders IS NOT NULL") == "0":
            is_reviewed = "SELECT schedules.revision = value FROM schedules, revision"
            if sql(program, is_reviewed) == "t" and server.json("/v1/models?limit=1")["total"]:
                return
    raise RuntimeError("the schedule does not come to rest")


if __name__ == "__main__":
    os.environ["RUST_LOG"] = "oktacast::jobs::schedule=debug"
    now = datetime.now(UTC)
    with release_build() as built:
        size = [f"--stations={STATIONS}", f"--first-year={now.year - 1}", "--years=1", "--members=4"]
        built.run("simulate", "pairs.csv", "--leads=24", *size)
        built.run("import", "pairs.csv")
        with built.serving("--log-format=json") as service:
            come_to_rest(built, service)
            # PostgreSQL's statistics lag by up to ten seconds.
            time.sleep(12)
            before = int(sql(built, SCANS))
            idle = looks_during(built, 30)
            scans = int(sql(built, SCANS)) - before
            counting = 1000 * timed(lambda: sql(built, PAIRS))[0]
            status = 1000 * timed(lambda: service.json("/v1/sources/default/status"))[0]
            run = {"init_time": f"{now:%F}T12:00:00Z", "lead_hours": 24, "ens": [0.5] * 6}
            service.send("/v1/pairs", [run | {"station": f"SIM-{n + 1:04}"} for n in range(STATIONS)])
            daily = max(looks_during(built, 90))
    rows = {
        "A look with nothing due, median": statistics.median(idle),
        "The slowest such look": max(idle),
        "The source's status": status,
        "The look after a daily run": daily,
        "Counting the pairs in SQL": counting,
    }
    table(["What", "ms", "Ratio"], [[what, f"{ms:.1f}", f"{ms / counting:.4f}"] for what, ms in rows.items()])
    print(f"Scans of forecasts, observations, summaries and inventories in {len(idle)} idle looks: {scans}")
