"""Runs the built program for the tests and benchmarks that need Python's tools."""

import json
import os
import select
import subprocess
import time
import urllib.error
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from stand_in import feed_urls

ROOT = Path(__file__).parents[2]
DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))
# A deadline only turns a hang into a failure, so it is far above the usual time.
DEADLINE_SECONDS = 600
BENCHMARK_DEADLINE_SECONDS = 4 * 3600


def stop(process: "subprocess.Popen[Any]") -> None:
    """Asks a process to end. If it does not, this kills it and raises."""
    process.terminate()
    try:
        process.wait(DEADLINE_SECONDS)
    except subprocess.TimeoutExpired:
        process.kill()
        raise


@dataclass
class Program:
    """The program, with `folder` as its working folder and so as the home of its database."""

    folder: Path
    profile: str = "debug"
    target: Path = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target"))

    @property
    def deadline_seconds(self) -> int:
        return DEADLINE_SECONDS if self.profile == "debug" else BENCHMARK_DEADLINE_SECONDS

    def command(self, *arguments: object) -> list[str]:
        return [str(self.target / self.profile / "oktacast"), *map(str, arguments)]

    def environment(self) -> dict[str, str]:
        inherited = {name: value for name, value in os.environ.items() if name != "DATABASE_URL"}
        # In CI other tests keep the cores busy, and training that yields would wait for them.
        in_tests = {"OKTACAST_NO_YIELD": "true"} if self.profile == "debug" else {}
        return inherited | in_tests | {"OKTACAST_FEED_URLS": feed_urls(), "NO_PROXY": "127.0.0.1"}

    def run(self, *arguments: object) -> str:
        done = subprocess.run(
            self.command(*arguments),
            cwd=self.folder,
            env=self.environment(),
            capture_output=True,
            text=True,
            check=False,
            timeout=self.deadline_seconds,
        )
        if done.returncode:
            raise RuntimeError(done.stderr)
        return done.stdout

    @contextmanager
    def serving(self, *flags: object) -> Iterator["Server"]:
        command = self.command("serve", "--listen", "127.0.0.1:0", *flags)
        with (
            (self.folder / "server.log").open("a") as log,
            subprocess.Popen(
                command,
                cwd=self.folder,
                env=self.environment(),
                stdout=subprocess.PIPE,
                stderr=log,
                text=True,
            ) as process,
        ):
            try:
                assert process.stdout
                if not select.select([process.stdout], [], [], self.deadline_seconds)[0]:
                    raise TimeoutError("waited in vain for the server to announce its address")
                announcement = process.stdout.readline()
                if not announcement:
                    raise RuntimeError((self.folder / "server.log").read_text())
                yield Server(announcement.split()[-1], process.pid, deadline_seconds=self.deadline_seconds)
            finally:
                stop(process)

    def database_url(self, database: str = "postgres") -> str:
        return f"postgres://oktacast@localhost:5432/{database}?host={self.folder}/oktacast-data/postgres"


@dataclass
class Server:
    url: str
    pid: int = 0
    key: str | None = None
    deadline_seconds: int = DEADLINE_SECONDS

    def send(self, path: str, body: object = None, method: str | None = None) -> bytes:
        """GET, or POST of bytes, a file or JSON."""
        headers = {"content-type": "application/json"}
        headers |= {"authorization": f"Bearer {self.key}"} if self.key else {}
        if isinstance(body, Path):
            body = body.read_bytes()
        data = body if body is None or isinstance(body, bytes) else json.dumps(body).encode()
        request = urllib.request.Request(self.url + path, data, headers, method=method)
        try:
            with DIRECT.open(request, timeout=self.deadline_seconds) as response:
                return bytes(response.read())
        except urllib.error.HTTPError as error:
            raise RuntimeError(f"{error.code}: {error.read().decode()}") from None
        except TimeoutError:
            raise TimeoutError(f"waited in vain for a reply to {request.get_method()} {path}") from None

    def json(self, path: str, body: object = None, method: str | None = None) -> Any:
        return json.loads(self.send(path, body, method))

    def finish(self, job: Any) -> Any:
        deadline = time.monotonic() + self.deadline_seconds
        while job["finished_at"] is None:
            if time.monotonic() > deadline:
                raise TimeoutError(f"waited in vain for this job to finish: {job}")
            time.sleep(0.1)
            job = self.json(f"/v1/jobs/{job['id']}")
        if job["status"] != "succeeded":
            raise RuntimeError(job)
        return job
