"""Tables as pandas, DuckDB and spreadsheets write them, and the conversions that errors advise."""

import datetime
import json
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import duckdb
import eccodes
import eccodeslib
import numpy as np
import openpyxl
import pytest

from datasets import dump
from grids import cover_on
from harness import DEADLINE_SECONDS
from test_grids import cover_in, read_at

BERLIN = [(52.5, 13.5)]


def test_durations_in_every_writers_form(server, tmp_path):
    table, path = dump(), tmp_path / "table"
    bare = table.drop(columns="valid_time")
    writers = [
        lambda: bare.to_csv(path),
        lambda: bare.to_json(path, orient="records", date_format="iso"),
        lambda: table.to_excel(path, engine="openpyxl"),
        *(
            lambda unit=unit: bare.astype({"step": f"timedelta64[{unit}]"}).to_parquet(path)
            for unit in ("s", "ms", "us", "ns")
        ),
        *(
            lambda form=form: duckdb.from_df(bare).query("t", f"COPY t TO '{path}' (FORMAT {form})")
            for form in ("parquet", "csv", "json")
        ),
    ]
    expected = table.pivot(index="step", columns="number", values="tcc")
    for number, write in enumerate(writers):
        write()
        rows, _ = read_at(server, BERLIN, path.read_bytes())
        assert list(rows.lead_hours) == [6, 30], number
        assert set(rows.init_time) == {"2026-03-10T00:00:00Z"}
        np.testing.assert_allclose(rows[["ctrl", "ens_1", "ens_2"]], expected, atol=1e-6)
    bare.to_excel(path, engine="openpyxl")
    with pytest.raises(RuntimeError, match="hours or days"):
        server.send("/v1/pairs", path)


def test_times_of_day_in_parquet_and_in_a_workbook_with_notes(server, tmp_path):
    duckdb.sql(
        f"COPY (SELECT 'A' AS station, DATE '2026-03-10' AS date, TIME '06:00' AS time, 3 AS okta, uuid() AS key, MAP {{1: 2}} AS map) TO '{tmp_path}/a.parquet'"
    )
    book = openpyxl.Workbook()
    book.active.append(["Cloud, by station"])
    sheet = book.create_sheet("March")
    for row in (
        ["A title"],
        [],
        ["Station", "Date", "Time", "Okta", "Name"],
        ["B", datetime.date(2026, 3, 10), datetime.time(18), 5, 'A "b",\nc'],
    ):
        sheet.append(row)
    sheet.append(["B", datetime.date(2026, 3, 11), datetime.time(0), 77])
    book.save(tmp_path / "a.xlsx")
    server.send("/v1/observations", tmp_path / "a.parquet")
    answer = server.json("/v1/observations?skip_bad_rows=true", tmp_path / "a.xlsx")
    assert [(fault["file"], fault["row"]) for fault in answer["skipped_rows"]] == [("sheet March", 5)]
    assert "left out 1 sheet without known columns: sheet Sheet" in answer["warnings"]
    assert server.send("/v1/pairs?table=observations").decode().splitlines()[1:] == [
        "A,2026-03-10T06:00:00Z,3",
        "B,2026-03-10T18:00:00Z,5",
    ]
    assert server.json("/v1/stations/B")["name"] == 'A "b", c'


def follow_advice(server, route, path):
    """Runs the command in the refusal of a file, in that file's folder."""
    with pytest.raises(RuntimeError, match="422") as refusal:
        server.send(route, path)
    mend = json.loads(str(refusal.value).split(": ", 1)[1])["errors"][0]["mend"]
    program, *arguments = shlex.split(re.search("`(.*)`", mend)[1].replace("FILE", path.name))
    tools = {"python": sys.executable, "grib_set": Path(eccodeslib.__file__).parent / "bin/grib_set"}
    subprocess.run([tools[program], *arguments], cwd=path.parent, check=True, timeout=DEADLINE_SECONDS)


@pytest.mark.parametrize(("edition", "packing"), [(1, "grid_second_order"), (2, "grid_ieee")])
def test_repacking_as_advised(server, tmp_path, edition, packing):
    message = eccodes.codes_new_from_message(cover_on("global", edition))
    eccodes.codes_set(message, "packingType", packing)
    (tmp_path / "odd.grib").write_bytes(eccodes.codes_get_message(message))
    expected, _ = read_at(server, [(52, 13)], cover_on("global", edition))
    follow_advice(server, "/v1/pairs", tmp_path / "odd.grib")
    rows, _ = read_at(server, [(52, 13)], (tmp_path / "simple.grib").read_bytes())
    np.testing.assert_allclose(cover_in(rows), cover_in(expected), atol=1e-4)


@pytest.mark.skipif("OKTACAST_REFERENCE_DATA" not in os.environ, reason="needs OKTACAST_REFERENCE_DATA")
def test_converting_bufr_as_advised(server, tmp_path):
    (tmp_path / "synop.bufr").symlink_to(
        Path(os.environ["OKTACAST_REFERENCE_DATA"]) / "publishers/dwd_synop_with_gts_heading.bufr"
    )
    follow_advice(server, "/v1/observations", tmp_path / "synop.bufr")
    server.send("/v1/observations", tmp_path / "cloud.csv")
    stored = server.send("/v1/pairs?table=observations").decode()
    assert (
        "10038,2021-05-16T12:00:00Z,7\n10126,2021-05-16T12:00:00Z,7\n10136,2021-05-16T12:00:00Z,6\n" in stored
    )
