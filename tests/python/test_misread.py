"""Files that were once misread or refused. The right values are those in the reference data's README."""

import os
from io import BytesIO
from pathlib import Path
from urllib.parse import urlencode

import pandas as pd
import pytest

REFERENCE = os.environ.get("OKTACAST_REFERENCE_DATA")
pytestmark = pytest.mark.skipif(not REFERENCE, reason="needs OKTACAST_REFERENCE_DATA")
VERIF = "location:station,leadtime:lead_hours,fcst:hres"
TMY3 = "Date (MM/DD/YYYY):date,Time (HH:MM):time,TotCld (tenths):okta"
SMHI = "Datum:date,Tid (UTC):time,Total molnmängd:okta"
LST = "Date/Time (LST):valid_time"


def send(server, route, name, **options):
    path = Path(REFERENCE, "misread", name)
    return " ".join(server.json(f"/v1/{route}?{urlencode(options)}", path)["warnings"])


def stored(server, table, station, **options):
    text = server.send(f"/v1/pairs?table={table}&{urlencode(options)}")
    rows = pd.read_csv(BytesIO(text), dtype={"station": str})
    return rows[rows.station == station]


@pytest.fixture
def located(server):
    send(server, "stations", "stations.csv")
    return server


# The file and its options, then a station with its first run, its first leads and their cover.
FORECASTS = [
    ("time_and_lead_time.csv", {"columns": "time:init_time"}, "LON", "2020-01-01T00", [6, 12], [0.29, 0.47]),
    ("verif_forecasts.txt", {"columns": VERIF}, "18700", "2024-01-01T00", [6, 12, 24], [0.15, 0.41, 0.42]),
    ("gfs_cfgrib_total.nc", {}, "LON", "2025-01-29T00", [6], [0.88]),
    ("thredds_mean_and_instant.nc", {}, "PAR", "2022-08-11T00", [3, 6, 3, 6], [0.43, 0.77, 0.12, 0.22]),
    ("arome_arctic_table253.grib1", {}, "ARC", "2018-07-10T00", [12, 24], [0.2265, 0.7586]),
    ("ukv_laea.nc", {}, "LON", "2017-11-01T00", [54], [0.574]),
    ("ukv_laea.nc", {}, "PAR", "2017-11-01T00", [54], [0.495]),
    ("icon_radians.nc", {"init_time": "2024-05-01T00:00Z"}, "BER", "2024-05-01T00", [6, 12], [0.30, 0.86]),
    ("icon_radians.nc", {"init_time": "2024-05-01T00:00Z"}, "PAR", "2024-05-01T00", [6, 12], [0.50, 0.79]),
    ("mercator_hawaii.grib2", {}, "HNL", "20", [12], [0.95]),
]


def test_forecasts(located):
    for number, (name, options, station, run, leads, cover) in enumerate(FORECASTS):
        send(located, "pairs", name, source=f"s{number}", **options)
        rows = stored(located, "pairs", station, source=f"s{number}")[: len(leads)]
        assert rows.init_time.iloc[0].startswith(run), name
        assert list(rows.lead_hours) == leads, name
        assert list(rows.hres) == pytest.approx(cover, abs=0.0051), name
    assert stored(located, "pairs", "ARC", source="s4").precip.iloc[1] == pytest.approx(4.65, abs=0.005)


def test_a_bare_time_is_settled_or_said_to_be_assumed(located):
    assert "`time` was read as the run's start" in send(located, "pairs", "weatherbench_one_lead.nc")
    first = stored(located, "pairs", "BER").iloc[0]
    assert (first.init_time, first.lead_hours) == ("2020-01-01T00:00:00Z", 12)
    assert [first.ens_1, first.ens_2, first.ens_3] == pytest.approx([0.76, 0.16, 0.27], abs=0.0051)
    send(located, "pairs", "weatherbench_one_lead.nc", source="valid", columns="time:valid_time")
    assert stored(located, "pairs", "BER", source="valid").init_time.iloc[0] == "2019-12-31T12:00:00Z"

    warnings = send(located, "pairs", "time_and_lead_time.csv", source="table")
    assert "read as the valid time; if it is the run's start, give `columns=time:init_time`" in warnings
    columns = f"date:init_time,{VERIF},obs:okta"
    send(located, "pairs", "verif_hour.txt", source="hour", okta_unit="fraction", columns=columns)
    first = stored(located, "pairs", "18700", source="hour").iloc[0]
    assert (first.init_time, first.lead_hours, first.okta) == ("2024-01-01T12:00:00Z", 6, 2)


def test_observations_in_netcdf_never_become_the_forecast(located):
    send(located, "pairs", "eupp_forecasts.nc")
    for route, options in [("pairs", {}), ("observations", {}), ("observations", {"columns": "tcc:okta"})]:
        send(located, route, "eupp_observations.nc", **options)
        rows = stored(located, "pairs", "460")
        assert list(rows.okta[:3]) == [4, 7, 5]
        assert rows.hres.isna().all() and rows.ctrl.notna().all()

    send(located, "pairs", "verif_pairs.nc", columns="obs:okta,fcst:hres")
    rows = stored(located, "pairs", "18700")[:3]
    assert list(rows.hres) == pytest.approx([0.15, 0.41, 0.42], abs=0.0051)
    assert list(rows.okta) == [2, 6, 1]


TENTHS = {"columns": TMY3, "date_order": "mdy", "okta_unit": "tenths", "time_zone": "UTC-5"}
# The file and its options, then a station with its first time and oktas.
OBSERVATIONS = [
    ("GHCNh_USW00026442_por.psv", {}, "USW00026442", "2005-06-10T18", [8]),
    ("synop_no_equals.txt", {"month": "2023-01"}, "07222", "2023-01-16T06", [8]),
    ("synop_no_equals.txt", {"month": "2023-01"}, "07255", "2023-01-16T06", [2]),
    ("synop_no_equals.txt", {"month": "2023-01"}, "07280", "2023-01-16T06", [5]),
    ("tmy3_tenths.csv", {}, "723170", "1988-01-05T18", [8, 8, 8, 8, 4, 2, 0]),
    ("tmy3_tenths.csv", TENTHS | {"station": "T"}, "T", "1988-01-05T18", [8, 8, 8, 8, 4, 2, 0]),
    (
        "local_time_header.csv",
        {"columns": LST, "time_zone": "America/Toronto"},
        "6158731",
        "2024-01-01T12",
        [8, 2],
    ),
    (
        "brightsky.json",
        {"station": "10315", "okta_unit": "percent", "columns": "cloud_cover:okta"},
        "10315",
        "2024-05-01T10",
        [7, 1, 8],
    ),
    (
        "smhi_cloud.csv",
        {"station": "92410", "okta_unit": "percent", "columns": SMHI},
        "92410",
        "2025-01-01T00",
        [8, 6, 9, 7, 1, 0],
    ),
    (
        "midas_hourly.csv",
        {"columns": "ob_time:valid_time,cld_ttl_amt_id:okta"},
        "03772",
        "2020-01-01T00",
        [8, 7, 2, 9],
    ),
    ("meteostat_ymdh.csv", {"station": "M", "columns": "cldc:okta"}, "M", "2024-07-01T00", [7, 8, 3]),
    (
        "fmi_ymd_time.csv",
        {"station": "F", "columns": "Cloud amount (1/8):okta"},
        "F",
        "2019-07-01T12",
        [0, 3, 7, 9],
    ),
    ("era5_grid.nc", {"columns": "tcc:okta"}, "VAL", "2024-03-01T00", [2, 7, 1, 1, 2, 7]),
    ("era5_point.nc", {"station": "E"}, "E", "2024-03-01T00", [2, 7, 1, 1, 2, 7]),
]


def test_observations(located):
    assert "says local time" in send(
        located, "observations", "local_time_header.csv", columns=LST, dry_run="true"
    )
    for name, options, station, first, oktas in OBSERVATIONS:
        send(located, "observations", name, **options)
        rows = stored(located, "observations", station)
        assert rows.valid_time.iloc[0].startswith(first), name
        assert list(rows.okta[: len(oktas)]) == oktas, name


REFUSALS = {
    "gfs_cfgrib_convective.nc": "tcc on level `convectiveCloudLayer`",
    "gfs_cfgrib_850.nc": "tcc on level `isobaricInhPa`",
    "gfs_cfgrib_boundary.nc": "tcc on level `boundaryLayerCloudLayer`",
    "ecmwf_spread_cfgrib.nc": "tcc as a statistic of the ensemble",
    "improver_one_threshold.nc": "as probabilities",
    "era5_grid.nc": "`columns=tcc:okta`",
    "MOSMIX_L.kmz": "MOSMIX, which is not read",
    "icon_icosahedral.grib2": "`cdo -f grb2 remap,",
}


def test_refusals_name_the_cause(located):
    for name, cause in REFUSALS.items():
        with pytest.raises(RuntimeError, match="^422") as refusal:
            send(located, "pairs", name)
        assert cause in str(refusal.value), name
