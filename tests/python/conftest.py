import pytest

from harness import Program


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
