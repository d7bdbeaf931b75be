"""Runs the built program for the tests and benchmarks that need Python's tools."""

import json
import os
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


@dataclass
class Program:
    """The program, with `folder` as its working folder and so as the home of its database."""

    folder: Path
    profile: str = "debug"

    def command(self, *arguments: object) -> list[str]:
        target = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target"))
        return [str(target / self.profile / "oktacast"), *map(str, arguments)]

    def environment(self) -> dict[str, str]:
        inherited = {name: value for name, value in os.environ.items() if name != "DATABASE_URL"}
        return inherited | {"OKTACAST_FEED_URLS": feed_urls(), "NO_PROXY": "127.0.0.1"}

    def run(self, *arguments: object) -> str:
        done = subprocess.run(
            self.command(*arguments),
            cwd=self.folder,
            env=self.environment(),
            capture_output=True,
            text=True,
            check=False,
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
                announcement = process.stdout.readline() if process.stdout else ""
                if not announcement:
                    raise RuntimeError((self.folder / "server.log").read_text())
                yield Server(announcement.split()[-1], process.pid)
            finally:
                process.terminate()

    def database_url(self, database: str = "postgres") -> str:
        return f"postgres://oktacast@localhost:5432/{database}?host={self.folder}/oktacast-data/postgres"


@dataclass
class Server:
    url: str
    pid: int = 0
    key: str | None = None

    def send(self, path: str, body: object = None, method: str | None = None) -> bytes:
        """GET, or POST of bytes, a file or JSON."""
        headers = {"content-type": "application/json"}
        headers |= {"authorization": f"Bearer {self.key}"} if self.key else {}
        if isinstance(body, Path):
            body = body.read_bytes()
        data = body if body is None or isinstance(body, bytes) else json.dumps(body).encode()
        try:
            with DIRECT.open(
                urllib.request.Request(self.url + path, data, headers, method=method)
            ) as response:
                return bytes(response.read())
        except urllib.error.HTTPError as error:
            raise RuntimeError(f"{error.code}: {error.read().decode()}") from None

    def json(self, path: str, body: object = None, method: str | None = None) -> Any:
        return json.loads(self.send(path, body, method))

    def finish(self, job: Any) -> Any:
        deadline = time.monotonic() + 3600
        while job["finished_at"] is None and time.monotonic() < deadline:
            time.sleep(0.1)
            job = self.json(f"/v1/jobs/{job['id']}")
        if job["status"] != "succeeded":
            raise RuntimeError(job)
        return job
