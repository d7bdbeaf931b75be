import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from harness import Program

expect.set_options(timeout=120_000)


@pytest.fixture
def program(tmp_path):
    return Program(tmp_path)


@pytest.fixture
def server(program):
    with program.serving() as server:
        yield server


@pytest.fixture
def pairs(program):
    """Two simulated stations from 2014 and 2015."""
    return program.run(
        "simulate", "--stations=2", "--first-year=2014", "--years=2", "--members=4", "--leads=24,48"
    )


@pytest.fixture
def page(server):
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        page.errors, requested = [], []
        page.on("console", lambda message: message.type == "error" and page.errors.append(message.text))
        page.on("pageerror", lambda error: page.errors.append(str(error)))
        page.on("request", lambda request: requested.append(request.url))
        yield page
        assert [url for url in requested if not url.startswith((server.url, "data:", "blob:"))] == []
