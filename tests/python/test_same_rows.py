"""The same synthetic forecasts as a table, as GRIB and as NetCDF give the same rows. The choices are seeded."""

from io import BytesIO

import numpy as np
import pandas as pd
import xarray as xr

from gribs import RUN, write_field

GRID = {"Ni": 4, "Nj": 3, "north": 53, "south": 51, "west": 12, "east": 15}
LATITUDES, LONGITUDES = [53.0, 52.0, 51.0], [12.0, 13.0, 14.0, 15.0]
STATIONS = {"A": (1, 1), "B": (2, 3)}
MEMBERS = ["ctrl", "ens_1", "ens_2"]
START = pd.Timestamp(RUN).tz_localize(None)
# By `cloud_unit`: the value of an overcast sky, and how a file may spell the unit.
UNITS = {
    "fraction": (1, ["1", "(0 - 1)"]),
    "percent": (100, ["%", "percent"]),
    "okta": (8, ["oktas", "1/8"]),
    "tenths": (10, ["tenths"]),
}


def pick(generator, options):
    return list(options)[generator.integers(len(options))]


def as_table(generator, cover, leads):
    unit, zone = pick(generator, UNITS), pick(generator, ["UTC", "Asia/Kolkata", "America/Denver"])
    rows = pd.DataFrame(
        {"station": station, "lead": lead, "member": member, "cover": cover[member, at, *point]}
        for station, point in STATIONS.items()
        for at, lead in enumerate(leads)
        for member in range(3)
    )
    rows["cover"] *= UNITS[unit][0]
    valid = (RUN + pd.to_timedelta(rows.lead, unit="h")).dt.tz_convert(zone).dt.tz_localize(None)
    run = pd.Timestamp(RUN).tz_convert(zone).tz_localize(None)
    parts = {part: getattr(valid.dt, part) for part in ("year", "month", "day", "hour", "minute")}
    times = [
        {"init_time": run},
        {"valid_time": valid},
        {"time": run},
        {"time": valid},
        {"date": valid.dt.date, "time": valid.dt.time},
        parts,
    ]
    names = {
        "lead": pick(generator, ["lead_hours", "lead_time", "step"]),
        "member": pick(generator, ["member", "number"]),
        "cover": pick(generator, ["tcc", "Cloud Cover"]),
    }
    rows = rows.assign(**pick(generator, times)).rename(columns=names)
    text = rows[generator.permutation(rows.columns)].to_csv(index=False, sep=pick(generator, ",;\t"))
    return text.encode(), f"cloud_unit={unit}&time_zone={zone}"


def as_grib(generator, cover, leads):
    out, (parameter, overcast) = BytesIO(), pick(generator, [(164, 1), (228164, 100)])
    upwards = pick(generator, [0, 1])
    for member, at in generator.permutation(list(np.ndindex(3, len(leads)))).tolist():
        values = overcast * cover[member, at, :: -1 if upwards else 1].ravel()
        keys = {"member": member, "step": leads[at], "parameter": parameter, "jScansPositively": upwards}
        write_field(out, values, grid=GRID, **keys)
    return out.getvalue(), ""


def as_netcdf(generator, cover, leads, path):
    overcast, spellings = UNITS[pick(generator, UNITS)]
    member = pick(generator, ["number", "realization", "ensemble_member"])
    lead = pick(generator, ["step", "lead_time", "forecast_period", "prediction_timedelta"])
    north, east = pick(generator, [("lat", "lon"), ("latitude", "longitude")])
    steps = pd.to_timedelta(leads, unit="h")
    axes = {member: np.arange(3), lead: steps, north: LATITUDES, east: LONGITUDES}
    array = xr.DataArray(overcast * cover, axes, attrs={"units": pick(generator, spellings)})
    if generator.random() < 0.3:
        for name in (north, east):
            array[name] = (name, np.radians(array[name].values), {"units": "radian"})
    times = [
        {"forecast_reference_time": START},
        {"time": ((), START, {"standard_name": "forecast_reference_time"})},
        {"valid_time": (lead, START + steps)},
        {"time": (lead, START + steps, {"standard_name": "time"})},
        {"time": (lead, START + steps)},
        {"time": START},
    ]
    array = array.assign_coords(pick(generator, times)).transpose(*generator.permutation(array.dims))
    if len(leads) == 1 and generator.random() < 0.5:
        array = array.squeeze(lead)
    name = pick(generator, ["tcc", "CLCT", "total_cloud_cover", "cloud_area_fraction"])
    array.to_dataset(name=name).to_netcdf(path, format=pick(generator, ["NETCDF4", "NETCDF3_CLASSIC"]))
    return path.read_bytes(), ""


def test_every_format_gives_the_same_rows_or_names_its_assumption(server, tmp_path):
    places = [{"station": id, "lat": LATITUDES[y], "lon": LONGITUDES[x]} for id, (y, x) in STATIONS.items()]
    server.send("/v1/stations", places)

    def read(source, content, query):
        answer = server.json(f"/v1/pairs?source={source}&{query}", content)
        rows = pd.read_csv(BytesIO(server.send(f"/v1/pairs?source={source}")))
        return rows, [warning for warning in answer["warnings"] if "`time` was read as" in warning]

    followed = 0
    for seed in range(40):
        generator = np.random.default_rng(seed)
        leads = sorted(
            generator.choice(np.arange(3, 73, 3), generator.integers(1, 4), replace=False).tolist()
        )
        cover = generator.random((3, len(leads), 3, 4))
        expected = np.vstack([cover[:, :, *point].T for point in STATIONS.values()])
        files = [
            as_table(generator, cover, leads),
            as_grib(generator, cover, leads),
            as_netcdf(generator, cover, leads, tmp_path / "a.nc"),
        ]
        for number, (content, query) in enumerate(files):
            source = f"s{seed}-{number}"
            rows, assumptions = read(source, content, query)
            if set(rows.init_time) != {f"{START:%Y-%m-%dT%H:%M:%SZ}"}:
                assert assumptions, source
                rows, _ = read(f"{source}-again", content, f"{query}&{assumptions[0].split('`')[-2]}")
                followed += 1
            assert set(rows.init_time) == {f"{START:%Y-%m-%dT%H:%M:%SZ}"}, source
            assert list(rows.lead_hours) == leads * 2, source
            np.testing.assert_allclose(rows[MEMBERS], expected, atol=1e-4, err_msg=source)
    assert followed > 0
