"""Real instruments' logs against pandas."""

import gzip
import io
import os
from pathlib import Path

import pandas as pd
import pytest

HOURLY = Path(os.environ.get("OKTACAST_REFERENCE_DATA", "")) / "hourly"
pytestmark = pytest.mark.skipif(not HOURLY.is_dir(), reason="needs OKTACAST_REFERENCE_DATA")


def assert_hourly_means_equal(program, readings):
    exported = pd.read_csv(io.StringIO(program.run("export", "--table=observations")))
    expected = readings.groupby((readings.index + pd.Timedelta(minutes=30)).floor("h")).mean().dropna()
    assert list(pd.to_datetime(exported.valid_time)) == list(expected.index)
    assert list(exported.reading) == pytest.approx(list(expected), abs=1e-9)
    assert len(expected) > 24


def test_a_cloudwatcher_log(program):
    path, zone = HOURLY / "cloudwatcher_log.csv.gz", "America/Argentina/Buenos_Aires"
    program.run("import", path, "--station=dome", "--columns=Cloud Value:reading", f"--time-zone={zone}")
    whole_lines = gzip.decompress(path.read_bytes()).rpartition(b"\n")[0]
    log = pd.read_csv(io.BytesIO(whole_lines), dtype=str).query("Date != 'Date'")
    times = pd.DatetimeIndex(log.Date + " " + log.Time).tz_localize(zone).tz_convert("UTC")
    assert_hourly_means_equal(program, log["Cloud Value"].str.replace(",", ".").astype(float).set_axis(times))


def test_a_tess_log(program):
    path = HOURLY / "tess_stars85.ecsv.gz"
    columns = "--columns=Sky Temperature:reading,Enclosure Temperature:reference"
    program.run("import", path, "--station=stars85", columns)
    log = pd.read_csv(path, comment="#", index_col="time", parse_dates=True).tz_localize("UTC")
    assert_hourly_means_equal(program, log["Sky Temperature"] - log["Enclosure Temperature"])
