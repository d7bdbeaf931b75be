"""Synthetic GRIB fields of total cloud cover on each kind of grid, in either edition."""

import eccodes
import numpy as np


def corners(north, west, south, east):
    return {
        "latitudeOfFirstGridPointInDegrees": north,
        "longitudeOfFirstGridPointInDegrees": west,
        "latitudeOfLastGridPointInDegrees": south,
        "longitudeOfLastGridPointInDegrees": east,
    }


def regular(columns, rows, step, north, west):
    steps = {"iDirectionIncrementInDegrees": step, "jDirectionIncrementInDegrees": step}
    area = corners(north, west, north - step * (rows - 1), west + step * (columns - 1))
    return {"Ni": columns, "Nj": rows} | area | steps


def projected(latitude, longitude, **keys):
    first = {"latitudeOfFirstGridPointInDegrees": latitude, "longitudeOfFirstGridPointInDegrees": longitude}
    steps = {"DxInMetres": 90_000, "DyInMetres": 80_000, "jScansPositively": 1}
    return {"Nx": 70, "Ny": 60} | first | steps | keys


def lambert(latitude, longitude, first, second, **keys):
    cone = {"LoVInDegrees": 265, "Latin1InDegrees": first, "Latin2InDegrees": second, "LaDInDegrees": first}
    return {"gridType": "lambert"} | projected(latitude, longitude, **cone, **keys)


def polar(latitude, longitude, **keys):
    return {"gridType": "polar_stereographic"} | projected(
        latitude, longitude, orientationOfTheGridInDegrees=255, **keys
    )


def mercator(latitude, longitude):
    """ecCodes goes by the first point and the steps, so the last point is rough."""
    steps = {"DiInMetres": 40_000, "DjInMetres": 30_000, "jScansPositively": 1, "LaDInDegrees": 20}
    area = corners(latitude, longitude, latitude + 16, longitude + 26)
    return {"gridType": "mercator", "Ni": 70, "Nj": 60} | area | steps


def octahedral(n, rows=slice(None), west=0, east=None):
    latitudes = np.array(list(eccodes.codes_get_gaussian_latitudes(n)))[rows]
    lengths = np.concatenate([20 + 4 * np.arange(n), 20 + 4 * np.arange(n)[::-1]])
    area = corners(latitudes[0], west, latitudes[-1], 360 - 360 / lengths.max() if east is None else east)
    return {"N": n, "Nj": len(latitudes), "pl": lengths[rows]} | area


SOUTH_POLE = {"latitudeOfSouthernPoleInDegrees": -40, "longitudeOfSouthernPoleInDegrees": 10}
# By name, the sample that ecCodes starts from, and the keys that differ.
GRIDS = {
    "global": ("regular_ll_sfc", regular(120, 61, 3, 90, 0)),
    "across Greenwich": ("regular_ll_sfc", regular(60, 40, 0.5, 60, -12)),
    "rotated": ("rotated_ll_sfc", regular(70, 60, 0.4, 12, -15) | SOUTH_POLE),
    "regular Gaussian": ("regular_gg_sfc", {}),
    "reduced Gaussian": ("reduced_gg_pl_48", {}),
    "octahedral": ("reduced_gg_pl_32", octahedral(32)),
    "part of an octahedral": ("reduced_gg_pl_32", octahedral(32, slice(6, 25), -30, 45)),
    "Lambert": ("regular_ll_sfc", lambert(16, 234, 25, 25)),
    "secant Lambert": ("regular_ll_sfc", lambert(21, 237, 33, 45)),
    "southern Lambert": ("regular_ll_sfc", lambert(-55, 215, -30, -50, projectionCentreFlag=128)),
    "Lambert on an ellipsoid": ("regular_ll_sfc", lambert(21, 237, 33, 45, shapeOfTheEarth=5)),
    "Mercator across the date line": ("regular_ll_sfc", mercator(12, 170)),
    "polar stereographic": ("regular_ll_sfc", polar(52, 205, LaDInDegrees=60)),
    "southern stereographic": ("regular_ll_sfc", polar(-52, 125, LaDInDegrees=-60, projectionCentreFlag=128)),
}


def count_points(message, keys):
    if "pl" not in keys:
        return eccodes.codes_get(message, "Ni") * eccodes.codes_get(message, "Nj")
    west, east = keys["longitudeOfFirstGridPointInDegrees"], keys["longitudeOfLastGridPointInDegrees"]
    if west == 0:
        return keys["pl"].sum()
    return int((np.floor(east * keys["pl"] / 360) - np.ceil(west * keys["pl"] / 360) + 1).sum())


def cover_on(grid, edition, values=None, **more):
    """A message. `values` makes them from their number; without it, no two neighbours are alike."""
    sample, keys = GRIDS[grid] if isinstance(grid, str) else grid
    message = eccodes.codes_grib_new_from_samples(f"{sample}_grib{edition}")
    points_of_sample = eccodes.codes_get(message, "numberOfDataPoints")
    settings = {
        "centre": "ecmf",
        "typeOfLevel": "surface",
        "paramId": 164,
        "dataDate": 20260310,
        "dataTime": 0,
        "step": 24,
    }
    for key, value in (settings | keys | {"bitsPerValue": 16} | more).items():
        if key == "pl":
            eccodes.codes_set_array(message, key, value.tolist())
        elif (
            edition == 2
            or keys.get("gridType") == "mercator"
            or key not in ("LaDInDegrees", "shapeOfTheEarth")
        ):
            eccodes.codes_set(message, key, value)
    points = count_points(message, keys) if keys else points_of_sample
    if edition == 2:
        eccodes.codes_set(message, "numberOfDataPoints", int(points))
    cover = (values or np.random.default_rng(1).random)(points)
    if grid == "global":
        # A pole is one place, however many points it has.
        cover[: keys["Ni"]], cover[-keys["Ni"] :] = cover[0], cover[-1]
    eccodes.codes_set_values(message, cover)
    return eccodes.codes_get_message(message)
