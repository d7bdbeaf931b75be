"""Nearest points on every kind of grid, and the fields of GRIB1, against ecCodes."""

import os
from io import BytesIO
from pathlib import Path

import eccodes
import numpy as np
import pandas as pd
import pytest

from grids import GRIDS, cover_on, regular

PLACES = 200
WHOLE_GLOBE = ("global", "regular Gaussian", "reduced Gaussian", "octahedral")
POLES_AND_SEAMS = [
    (89.9, 7),
    (-89.9, -100),
    (88.6, 179),
    (-88.6, 1),
    (0.1, 179.99),
    (0.1, -179.99),
    (51, -0.01),
    (-33, 0.01),
]


def places_on(message, is_global):
    """Near the grid's points, a quarter of them beside its first and last ones and so on its edges."""
    generator = np.random.default_rng(3)
    points = np.column_stack([eccodes.codes_get_array(message, key) for key in ("latitudes", "longitudes")])
    if is_global:
        anywhere = np.column_stack([generator.uniform(-90, 90, PLACES), generator.uniform(-180, 180, PLACES)])
        return np.vstack([POLES_AND_SEAMS, anywhere])[:PLACES]
    chosen = np.concatenate(
        [generator.integers(-30, 30, 50), generator.integers(0, len(points), PLACES - 50)]
    )
    vectors = as_vectors(points)
    places = []
    for point in vectors[chosen]:
        # Between a point and its neighbours, so never outside.
        near = vectors[np.argpartition(-(vectors @ point), 4)[:4]]
        x, y, z = generator.dirichlet(np.ones(4)) @ near
        places.append(np.degrees([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)]))
    return np.array(places)


def as_vectors(places):
    north, east = np.radians(places).T
    return np.column_stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])


def read_at(server, places, content, query=""):
    server.send(
        "/v1/stations",
        [{"station": f"{at:03}", "latitude": n, "longitude": e} for at, (n, e) in enumerate(places)],
    )
    source = f"s{len(server.json('/v1/sources')['sources'])}"
    answer = server.json(f"/v1/pairs?source={source}&{query}", content)
    return pd.read_csv(BytesIO(server.send(f"/v1/pairs?source={source}"))), " ".join(answer["warnings"])


def cover_in(rows):
    return rows[["hres", "ctrl"]].max(axis=1)


def nearest_by_eccodes(message, places):
    """Where its search gives up beside an edge, the nearest of the points that it lists."""
    points = np.column_stack([eccodes.codes_get_array(message, key) for key in ("latitudes", "longitudes")])
    listed = eccodes.codes_get_values(message)[(as_vectors(places) @ as_vectors(points).T).argmax(axis=1)]
    found, searched = [], 0
    for place, fallback in zip(places, listed, strict=True):
        try:
            found.append(eccodes.codes_grib_find_nearest(message, *place)[0].value)
            searched += 1
        except eccodes.OutOfAreaError:
            found.append(fallback)
    assert searched > 0.8 * len(places)
    return found


@pytest.mark.parametrize("edition", [1, 2])
def test_each_grid_gives_eccodes_nearest_point(server, edition):
    for name in GRIDS:
        content = cover_on(name, edition)
        message = eccodes.codes_new_from_message(content)
        if (name, edition) == ("southern stereographic", 1):
            # In edition 1, ecCodes projects from the north pole whatever the flag says.
            values = eccodes.codes_get_values(message)
            twin = cover_on(name, 2, lambda _, values=values: values, shapeOfTheEarth=0, bitsPerValue=30)
            message = eccodes.codes_new_from_message(twin)
        places = places_on(message, name in WHOLE_GLOBE)
        rows, _ = read_at(server, places, content)
        np.testing.assert_allclose(
            cover_in(rows), nearest_by_eccodes(message, places), atol=1e-7, err_msg=name
        )
        if name not in WHOLE_GLOBE:
            places[0] = -places[100, 0], places[100, 1] % 360 - 180
            assert "1 forecast outside the grid: 000" in read_at(server, places, content)[1], name


@pytest.mark.skipif("OKTACAST_REFERENCE_DATA" not in os.environ, reason="needs OKTACAST_REFERENCE_DATA")
def test_a_real_lambert_grid(server):
    content = (Path(os.environ["OKTACAST_REFERENCE_DATA"]) / "publishers/rap_lambert_tcc.grib2").read_bytes()
    message = eccodes.codes_new_from_message(content)
    places = places_on(message, is_global=False)[::4]
    expected = np.divide(nearest_by_eccodes(message, places), 100)
    np.testing.assert_allclose(read_at(server, places, content)[0].hres, expected, atol=1e-7)


def test_grib1_members_layers_masks_and_large_messages(server):
    def field(value, grid="global", **keys):
        return cover_on(grid, 1, lambda count: np.full(count, value), **keys)

    def member(number):
        return {
            "setLocalDefinition": 1,
            "localDefinitionNumber": 1,
            "marsType": "pf" if number else "cf",
            "number": number,
        }

    run = b"".join(
        field(value, step=360, paramId=parameter, **member(number))
        for number in range(3)
        for parameter, value in ((164, 0.25 * (1 + number)), (186, 0.125 * number), (188, 1), (228, 2**-7))
    )
    mean = field(0.9, **member(0) | {"marsType": "em"})
    rows, warnings = read_at(server, [(52, 13)], run + mean, "precip_hours=360")
    expected = {
        "lead_hours": 360,
        "ctrl": 0.25,
        "ens_1": 0.5,
        "ens_2": 0.75,
        "precip": 7.8125,
        "x_low_cloud": 0.125,
        "x_high_cloud": 1,
    }
    assert rows[list(expected)].to_dict("records") == [expected]
    assert "a statistic of the ensemble" in warnings

    fine = ("regular_ll_sfc", regular(3600, 1801, 0.1, 90, 0))
    large = cover_on(
        fine,
        1,
        lambda count: np.where(np.arange(count) % 2, 9999, np.linspace(0, 1, count)),
        bitmapPresent=1,
        bitsPerValue=24,
    )
    assert len(large) > 2**23
    rows, warnings = read_at(server, [(-89.9, -0.2), (0, 0.1)], large + field(0.5, step=48))
    np.testing.assert_allclose(cover_in(rows), [1 - 1 / 1801, 0.5, 0.5], atol=1e-6)
    assert "1 forecast where the field is masked or has no value: 001" in warnings
