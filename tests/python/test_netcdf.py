"""NetCDF values against xarray's."""

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr

from datasets import RUN, ensemble
from gribs import write_ensemble
from grids import cover_on
from test_grids import POLES_AND_SEAMS, as_vectors, cover_in, read_at

generator = np.random.default_rng(4)
PLACES = np.vstack(
    [POLES_AND_SEAMS, np.column_stack([generator.uniform(-90, 90, 192), generator.uniform(-180, 180, 192)])]
)
MEMBERS = ["ctrl", "ens_1", "ens_2"]


def saved(dataset, path, **how):
    dataset.to_netcdf(path, **how)
    return path.read_bytes()


def at_places(array, places=PLACES):
    """By place, and then as `array` has its other dimensions. Nearest is meant on the sphere."""
    north, east = xr.broadcast(array.latitude, array.longitude)
    points = as_vectors(np.column_stack([north.values.ravel(), east.values.ravel()]))
    nearest = np.unravel_index((as_vectors(places) @ points.T).argmax(axis=1), north.shape)
    chosen = {
        name: xr.DataArray(index, dims="place") for name, index in zip(north.dims, nearest, strict=True)
    }
    return array.isel(chosen).transpose("place", ...)


def test_every_format_layout_and_packing(server, tmp_path):
    whole = ensemble(np.linspace(90, -90, 61), np.arange(0, 360, 3.0))
    whole["tcc"] = whole.tcc.where(abs(whole.latitude) < 90, whole.tcc.isel(longitude=0, drop=True))
    whole["tcc"] = whole.tcc.where((whole.tcc > 5) | (whole.number == 0))
    packed = {"dtype": "int16", "scale_factor": 0.002, "add_offset": 50.0, "_FillValue": -32767}
    variants = [(whole, {"format": f"NETCDF{kind}"}) for kind in ("4", "4_CLASSIC", "3_CLASSIC", "3_64BIT")]
    variants += [
        (whole, {"encoding": {"tcc": encoding}})
        for encoding in (
            packed,
            {"dtype": "uint8", "_FillValue": 255},
            {"dtype": "float64", "_FillValue": None, "missing_value": -1},
            {"zlib": True, "shuffle": True, "fletcher32": True, "chunksizes": (2, 1, 17, 23)},
        )
    ]
    variants += [
        (
            whole.transpose("step", ...),
            {"format": "NETCDF3_CLASSIC", "unlimited_dims": "step", "encoding": {"tcc": packed}},
        ),
        (whole.transpose("longitude", "step", "latitude", "number"), {"unlimited_dims": "step"}),
        (whole.assign_coords(longitude=(whole.longitude + 180) % 360 - 180).sortby("latitude"), {}),
        (whole.stack(values=("latitude", "longitude")).reset_index("values"), {}),
    ]
    for dataset, how in variants:
        rows, warnings = read_at(server, PLACES, saved(dataset, tmp_path / "a.nc", **how))
        with xr.open_dataset(tmp_path / "a.nc", decode_timedelta=True) as theirs:
            expected = at_places(theirs.tcc).transpose("place", "step", "number").values.reshape(-1, 3) / 100
        np.testing.assert_allclose(rows[MEMBERS], expected, atol=2e-7, err_msg=str(how))
        assert list(rows.lead_hours[:2]) == [6, 12]
        assert f"left out {np.isnan(expected).sum()} members" in warnings


def test_what_xarray_writes_from_cfgrib(server, tmp_path):
    def through_xarray(**keys):
        with xr.open_dataset(
            tmp_path / "a.grib", engine="cfgrib", indexpath="", filter_by_keys=keys
        ) as dataset:
            return saved(dataset, tmp_path / "a.nc")

    write_ensemble(tmp_path / "a.grib", members=2)
    direct, _ = read_at(server, PLACES, (tmp_path / "a.grib").read_bytes())
    converted, _ = read_at(server, PLACES, through_xarray(productDefinitionTemplateNumber=[1, 11]))
    pd.testing.assert_frame_equal(
        converted.drop(columns="hres"), direct.drop(columns="hres"), atol=1e-5, check_exact=False
    )

    america = np.column_stack([generator.uniform(30, 50, 200), generator.uniform(-110, -80, 200)])
    for grid, places in (("octahedral", PLACES), ("secant Lambert", np.vstack([america[1:], [(48, 2)]]))):
        (tmp_path / "a.grib").write_bytes(content := cover_on(grid, 2))
        np.testing.assert_allclose(
            cover_in(read_at(server, places, through_xarray())[0]),
            cover_in(read_at(server, places, content)[0]),
            atol=1e-7,
        )


@pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_series_at_stations(server, tmp_path, kind):
    times = RUN + pd.to_timedelta([3, 6], unit="h")
    series = xr.Dataset(
        {
            "n": (
                ("site", "time"),
                [[0.25, 0.5], [0.75, np.nan]],
                {"standard_name": "cloud_area_fraction", "units": "1"},
            ),
            "rain": (
                ("site", "time"),
                [[1, 2], [3, 4]],
                {"standard_name": "precipitation_amount", "units": "kg m-2"},
            ),
            "low": (
                ("site", "time"),
                np.full((2, 2), 0.125),
                {"standard_name": "low_type_cloud_area_fraction"},
            ),
            "spans": (("time", "ends"), [[RUN, times[0]], times]),
        },
        {
            "time": times,
            "code": ("site", ["07015", "Köln"], {"cf_role": "timeseries_id"}),
            "lat": ("site", [50.5, 51]),
            "lon": ("site", [3, 353]),
        },
    )
    series.time.attrs["bounds"] = "spans"
    series.time.encoding = series.spans.encoding = {"units": "days since 1900-01-01", "dtype": "float64"}
    content = saved(series, tmp_path / "a.nc", format=kind)
    with pytest.raises(RuntimeError, match="init_time="):
        server.send("/v1/pairs", content)
    server.send("/v1/pairs?init_time=2026-03-10", content)
    assert server.send("/v1/pairs").decode().splitlines()[1:] == [
        "07015,2026-03-10T00:00:00Z,3,,0.25,,1,0.125",
        "07015,2026-03-10T00:00:00Z,6,,0.5,,3,0.125",
        "Köln,2026-03-10T00:00:00Z,3,,0.75,,3,0.125",
    ]
    assert server.json("/v1/stations/K%C3%B6ln")["longitude"] == -7
    assert server.json("/v1/observations", content)["observations"]["new"] == 3
    assert "07015,2026-03-10T06:00:00Z,4" in server.send("/v1/pairs?table=observations").decode()


def test_the_advice_of_each_refusal_works(server, tmp_path):
    small = ensemble([53.0, 52.0], [13.0, 14.0])
    levels, point = small.expand_dims(level=[1, 2]), small.isel(latitude=0, longitude=0)
    cases = [
        (small.rename(tcc="mystery"), "mystery.*columns=YOURS:cover", None, "columns=mystery:cover"),
        (
            small.assign(tcc=small.tcc.assign_attrs(units="1")),
            "cloud_unit=percent",
            None,
            "cloud_unit=percent",
        ),
        (
            small.assign(tcc=small.tcc.assign_attrs(units="parts")),
            "`parts`.*cloud_unit",
            None,
            "cloud_unit=percent",
        ),
        (levels, "`level`.*select one", levels.isel(level=[0]), ""),
        (small.rename(number="draw"), "`draw`.*name it `member`", small.rename(number="member"), ""),
        (point, "station=", None, "station=000"),
    ]
    for dataset, advice, mended, query in cases:
        with pytest.raises(RuntimeError, match=f"422.*{advice}"):
            read_at(server, [(52.2, 13.2)], saved(dataset, tmp_path / "a.nc"))
        rows, _ = read_at(
            server, [(52.2, 13.2)], saved(dataset if mended is None else mended, tmp_path / "a.nc"), query
        )
        assert rows[MEMBERS].notna().to_numpy().sum() == 6


PROJECTIONS = [
    "+proj=lcc +lat_0=63.3 +lon_0=15 +lat_1=63.3 +lat_2=63.3 +R=6371000",
    "+proj=lcc +lat_0=-35 +lon_0=140 +lat_1=-30 +lat_2=-50 +x_0=400000 +y_0=-90000 +ellps=WGS84",
    "+proj=stere +lat_0=90 +lon_0=-45 +lat_ts=70 +ellps=WGS84",
    "+proj=stere +lat_0=-90 +lon_0=10 +k=0.97 +R=6371000",
    "+proj=merc +lon_0=175 +lat_ts=20 +ellps=WGS84",
    "+proj=laea +lat_0=52 +lon_0=10 +x_0=300000 +ellps=GRS80",
    "+proj=laea +lat_0=90 +lon_0=0 +ellps=WGS84",
    "+proj=ob_tran +o_proj=longlat +o_lat_p=40 +o_lon_p=0 +lon_0=10 +R=6371229",
]


def test_grid_mappings_give_the_points_that_pyproj_does(server, tmp_path):
    for number, definition in enumerate(PROJECTIONS):
        crs, is_rotated = pyproj.CRS(definition), "ob_tran" in definition
        step, unit, scale = (
            (0.2, "degrees", 1) if is_rotated else [(2e4, "m", 1), (2e4, "km", 1e3)][number % 2]
        )
        y, x = step * np.arange(40, -20, -1), step * np.arange(-30, 40)
        mapping = crs.to_cf()
        if "stere" in definition:
            mapping["latitude_of_projection_origin"] = -90 if "-90" in definition else 90
        mapping |= {name: mapping.get(name, 0) / scale for name in ("false_easting", "false_northing")}
        cover = generator.random((len(y), len(x)))
        dataset = xr.Dataset(
            {"tcc": (("y", "x"), cover, {"grid_mapping": "crs"}), "crs": ((), 0, mapping)},
            {"y": ("y", y / scale, {"units": unit}), "x": ("x", x / scale, {"units": unit})},
        ).assign_coords(forecast_reference_time=RUN, step=pd.Timedelta(hours=6))
        rows, columns = generator.integers(len(y), size=50), generator.integers(len(x), size=50)
        near = np.array([x[columns], y[rows]]) + step * generator.uniform(-0.47, 0.47, (2, 50))
        near[0, 0] = x[-1] + step
        earth = pyproj.CRS("+proj=longlat +R=6371229") if is_rotated else crs.geodetic_crs
        east, north = pyproj.Transformer.from_crs(crs, earth, always_xy=True).transform(*near)
        read, warnings = read_at(server, np.column_stack([north, east]), saved(dataset, tmp_path / "a.nc"))
        np.testing.assert_allclose(read.hres, cover[rows, columns][1:], atol=1e-7, err_msg=definition)
        assert "1 forecast outside the grid: 000" in warnings, definition


def test_only_a_members_own_total_cover_is_read_as_that(server, tmp_path):
    whole = ensemble([53.0, 52.0], [13.0, 14.0]).isel(number=0, drop=True)
    standard = {"standard_name": "cloud_area_fraction"}
    others = {
        "statistic of the ensemble": whole.tcc.assign_attrs(cell_methods="realization: mean"),
        "as a statistic": whole.tcc.expand_dims(percentile=[50]),
        "as probabilities": whole.tcc.expand_dims(threshold=[0.5]),
        "on level `plev`": whole.tcc.expand_dims(plev=[85000]),
        "on level `850 mb`": whole.tcc.assign_attrs(level="850 mb"),
        "unsupported statistic": whole.tcc.assign_attrs(cell_methods="time: maximum"),
        "on level `convective`": whole.tcc.rename("convective_cloud").assign_attrs(standard),
    }
    for cause, array in others.items():
        with pytest.raises(RuntimeError, match=cause):
            read_at(server, [(52, 13)], saved(array.to_dataset(), tmp_path / "a.nc"))
    layered = whole.assign(a=(whole.tcc / 2).assign_attrs(standard, units="%", long_name="Low cloud"))
    rows, _ = read_at(server, [(52, 13)], saved(layered[["a", "tcc"]], tmp_path / "a.nc"))
    np.testing.assert_allclose(rows.x_low_cloud, rows.hres / 2, atol=1e-6)
