"""GRIB2 values against ecCodes'."""

from io import BytesIO

import eccodes
import numpy as np
import pandas as pd
import pytest

from gribs import GLOBAL, cloudy, nearest_values, write_ensemble, write_field

generator = np.random.default_rng(2)
EDGES = [(-16.6, 179.9), (-13.9, -179.9), (64.7, 177.6), (51.4, -0.1), (51.4, 0.1), (87.2, 11), (-87.2, -111)]
PLACES = EDGES + list(zip(generator.uniform(-87, 87, 60), generator.uniform(-180, 180, 60), strict=True))
ONE_DEGREE = {"Ni": 360, "Nj": 181, "north": 90, "south": -90, "west": 0, "east": 359}


@pytest.fixture
def server(server):
    server.send(
        "/v1/stations",
        [{"station": f"{at:02}", "latitude": n, "longitude": e} for at, (n, e) in enumerate(PLACES)],
    )
    return server


def stored(server, source):
    return pd.read_csv(BytesIO(server.send(f"/v1/pairs?source={source}")))


def test_a_52_member_run_with_precipitation(server, tmp_path):
    write_ensemble(tmp_path / "run.grib2", packingType="grid_ccsds")
    predictions = server.json("/v1/forecasts?source=ifs", tmp_path / "run.grib2")["predictions"]
    assert len(predictions) == 2 * len(PLACES)
    np.testing.assert_allclose([sum(prediction["pmf"]) for prediction in predictions], 1)

    expected = nearest_values(tmp_path / "run.grib2", PLACES)
    for step, rows in stored(server, "ifs").groupby("lead_hours"):
        for column, member in [("hres", None), ("ctrl", 0), *((f"ens_{n}", n) for n in range(1, 51))]:
            np.testing.assert_array_equal(np.float32(rows[column]), np.float32(expected["tcc", member, step]))
        fallen = [
            np.subtract(expected["tp", n, step], expected.get(("tp", n, step - 24), 0)) for n in range(51)
        ]
        np.testing.assert_allclose(rows.precip, 1000 * np.maximum(fallen, 0).mean(axis=0), atol=1e-5)


def test_packings_scan_orders_and_masks(server, tmp_path):
    packings = [
        "grid_simple",
        "grid_ccsds",
        "grid_complex",
        "grid_complex_spatial_differencing",
        "grid_jpeg",
        "grid_png",
    ]
    variants = [{"packingType": packing} for packing in packings]
    variants += [{"packingType": "grid_ccsds", "bitsPerValue": bits} for bits in (1, 4, 8, 11, 24, 32)]
    variants += [{"jScansPositively": 1}, {"iScansNegatively": 1}, {"bitsPerValue": 7}]
    variants += [{"bitmapPresent": 1, "packingType": packing} for packing in packings[:4]]
    variants += [{"packingType": packings[3], "orderOfSpatialDifferencing": order} for order in (1, 2)]
    variants += [{"packingType": packing, "flat": True} for packing in packings[:4]]
    for number, keys in enumerate(variants):
        # Coarse packing would round 100 % far up.
        values = (60 if keys.get("bitsPerValue", 16) < 8 else 100) * cloudy(generator, ONE_DEGREE)
        if keys.pop("flat", False):
            values[:] = 40
        if "bitmapPresent" in keys:
            values[generator.random(len(values)) < 0.3] = 9999
        with (tmp_path / "field.grib2").open("wb") as out:
            write_field(out, values, member=None, step=6, parameter=228164, grid=ONE_DEGREE, **keys)
        server.send(f"/v1/pairs?source=v{number}", tmp_path / "field.grib2")
        expected = np.array(nearest_values(tmp_path / "field.grib2", PLACES)["tcc", None, 6])
        np.testing.assert_allclose(
            stored(server, f"v{number}").hres,
            expected[expected < 9999].clip(0, 100) / 100,
            atol=2e-7,
            err_msg=str(keys),
        )


def test_files_of_one_run_are_joined_and_buckets_are_summed(program, server):
    flat = np.ones(GLOBAL["Ni"] * GLOBAL["Nj"])
    with (program.folder / "cloud.grib2").open("wb") as out:
        for step in (12, 30):
            write_field(out, flat / 2, member=None, step=step, parameter=164)
        write_field(out, 280 * flat, member=None, step=12, parameter=167)
    with (program.folder / "rain.grib2").open("wb") as out:
        for end in range(6, 31, 6):
            write_field(out, end * flat, member=None, step=end, since=end - 6, parameter=228228)
    assert "parameter 0/0/0" in program.run("import", "cloud.grib2", "rain.grib2", "--source=day", "--json")
    program.run("import", "cloud.grib2", "rain.grib2", "--source=short", "--precip-hours=6")
    assert list(stored(server, "day").precip[:2]) == [6 + 12, 12 + 18 + 24 + 30]
    assert list(stored(server, "short").precip[:2]) == [12, 30]


def test_a_constant_field_is_unscaled_in_every_packing(server):
    flat = np.full(GLOBAL["Ni"] * GLOBAL["Nj"], 100.0)
    for packing in ("simple", "ccsds", "jpeg", "png", "complex", "complex_spatial_differencing"):
        out = BytesIO()
        write_field(out, flat, member=None, step=6, parameter=228164, packingType=f"grid_{packing}")
        message = eccodes.codes_new_from_message(out.getvalue())
        content, offset = bytearray(out.getvalue()), eccodes.codes_get_offset(message, "decimalScaleFactor")
        content[offset + 1] = 1
        if "complex" in packing:
            # As NCEP's encoder writes it.
            offset = eccodes.codes_get_offset(message, "numberOfGroupsOfDataValues")
            content[offset : offset + 4] = bytes(4)
        expected = eccodes.codes_get_values(eccodes.codes_new_from_message(bytes(content)))[0] / 100
        server.send(f"/v1/pairs?source={packing}", bytes(content))
        assert set(stored(server, packing).hres) == {expected} == {1}, packing


def test_an_instant_goes_before_a_mean_and_odd_rain_costs_only_itself(server):
    flat, out = np.ones(GLOBAL["Ni"] * GLOBAL["Nj"]), BytesIO()
    for since, step, cover in ((0, 6, 10), (6, 12, 20), (0, 24, 30)):
        mean = {"productDefinitionTemplateNumber": 8, "typeOfStatisticalProcessing": 0}
        write_field(
            out,
            cover * flat,
            member=None,
            step=step,
            parameter=228164,
            **mean,
            forecastTime=since,
            lengthOfTimeRange=step - since,
        )
    write_field(out, 40 * flat, member=None, step=12, parameter=228164)
    for step, fallen in ((6, 9), (12, 2)):
        write_field(out, fallen * flat, member=None, step=step, parameter=228228)
    warnings = " ".join(server.json("/v1/pairs?source=gfs&precip_hours=6", out.getvalue())["warnings"])
    np.testing.assert_array_equal(stored(server, "gfs")[["hres", "precip"]][:2], [[0.1, 9], [0.4, np.nan]])
    assert all(told in warnings for told in ("mean over up to 6 h", "mean over more than 6 h", "below −1 mm"))


def test_a_grid_that_is_not_read_is_named(server):
    message = eccodes.codes_grib_new_from_samples("GRIB2")
    eccodes.codes_set(message, "shortName", "tcc")
    eccodes.codes_set(message, "gridDefinitionTemplateNumber", 101)
    with pytest.raises(RuntimeError, match=r"422.*unstructured"):
        server.send("/v1/predict", eccodes.codes_get_message(message))
