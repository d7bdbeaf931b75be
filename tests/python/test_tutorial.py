"""Runs the commands and the script of docs/tutorial.md, in order and as they are written."""

import json
import os
import re
import shlex
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

from harness import DIRECT, ROOT

PAGE = (ROOT / "docs/tutorial.md").read_text(encoding="utf-8")
ADDRESS_ON_THE_PAGE = "http://localhost:8080"
TIMEOUT_SECONDS = 120


def blocks(*languages):
    fenced = re.findall(r"^```(\w+)\n(.*?)^```$", PAGE, re.MULTILINE | re.DOTALL)
    return [text for language, text in fenced if language in languages]


def wait_for(what, look):
    deadline = time.monotonic() + TIMEOUT_SECONDS
    while not (found := look()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.2)
    return found


class Terminal:
    """A reader's shell in an empty folder. Only the server's port differs from the page's."""

    def __init__(self, program):
        self.folder = program.folder
        self.url = None
        self.environment = program.environment() | {
            "PATH": f"{Path(program.command()[0]).absolute().parent}{os.pathsep}{os.environ['PATH']}",
            "OKTACAST_DATA_DIR": "oktacast-data",
            "OKTACAST_LISTEN": "127.0.0.1:0",
            "no_proxy": "127.0.0.1",
        }

    @contextmanager
    def started(self, command, **streams):
        process = subprocess.Popen(
            command, cwd=self.folder, env=self.environment, text=True, start_new_session=True, **streams
        )
        try:
            yield process
        finally:
            # The whole group, since a shell that timed out leaves its command running.
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGTERM)
            try:
                process.wait(TIMEOUT_SECONDS)
            finally:
                process.kill()

    def run(self, code, interpreter=("bash", "-euo", "pipefail")):
        code = code.replace(ADDRESS_ON_THE_PAGE, self.url or ADDRESS_ON_THE_PAGE)
        assert ":8080" not in code, "this would reach a server that the test did not start"
        with self.started([*interpreter, "-c", code], stdout=subprocess.PIPE) as process:
            printed, _ = process.communicate(timeout=TIMEOUT_SECONDS)
        assert process.returncode == 0, code + printed
        return printed

    @contextmanager
    def serving(self, code):
        announcement = self.folder / "serve.out"

        def address():
            assert process.poll() is None, "the server has stopped"
            return re.search(r"(http://127\.0\.0\.1:\d+)\s", announcement.read_text())

        with announcement.open("w") as out, self.started(shlex.split(code), stdout=out) as process:
            self.url = wait_for("the server", address)[1]
            yield

    def has_trained(self):
        with DIRECT.open(f"{self.url}/v1/jobs", timeout=TIMEOUT_SECONDS) as response:
            jobs = json.load(response)["jobs"]
        assert all(job["status"] != "failed" for job in jobs), jobs
        return jobs and all(job["status"] == "succeeded" for job in jobs)


def crps_by_method(table):
    return {name: float(crps) for name, crps in re.findall(r"^(\w+) +[\d,]+ +(0\.\d+) ", table, re.MULTILINE)}


def test_the_tutorial_works_as_written(program):
    # A block that is added to the page fails here, so none goes untested.
    simulate, backtest, import_pairs, serve, status, predict, script = blocks("sh", "python")
    terminal = Terminal(program)

    assert terminal.run(simulate).splitlines()[0] == blocks("text")[0].splitlines()[0]

    crps = crps_by_method(terminal.run(backtest))
    assert crps == pytest.approx(crps_by_method(blocks("text")[1]), abs=0.005)
    assert crps["auto"] < crps["polr"] < crps["raw"] < crps["climatology"]
    report = (program.folder / "report.html").read_text(encoding="utf-8")
    assert "<svg" in report and all(method in report for method in crps)

    terminal.run(import_pairs)
    assert (program.folder / "oktacast-data").is_dir()

    with terminal.serving(serve):
        wait_for("the first models", terminal.has_trained)
        assert "auto" in terminal.run(status)
        predictions = json.loads(terminal.run(predict))["predictions"]
        at_midnight = json.loads(terminal.run(predict.replace("T12:00Z", "T00:00Z")))["predictions"]
        printed = terminal.run(script, [sys.executable])

    assert [prediction["lead_hours"] for prediction in predictions] == [24, 48, 72]
    for prediction in predictions:
        assert prediction.keys() >= json.loads(blocks("json")[0]).keys()
        assert (prediction["method"], prediction["calibrated"]) == ("auto", True)
        assert len(prediction["pmf"]) == 9 and min(prediction["pmf"]) > 0
        assert sum(prediction["pmf"]) == pytest.approx(1)
    clear, unsure, rainy = (prediction["p_clear"] for prediction in predictions)
    assert 0.95 > clear > 0.5 > unsure > rainy

    assert all(not own["calibrated"] and "unseen_hour" in own["note_codes"] for own in at_midnight)

    # The script sends as JSON what curl sent as CSV. Midnight may pass between them, and move the season by a day.
    for line, prediction in zip(printed.splitlines(), predictions, strict=True):
        expected = [prediction["lead_hours"], prediction["quantiles"]["q50"], 100 * prediction["p_clear"]]
        assert [int(number) for number in re.findall(r"\d+", line)] == pytest.approx(expected, abs=1)
