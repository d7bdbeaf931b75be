"""Synthetic GRIB2 ensembles written with ecCodes, and ecCodes' own reading of them.

Run as a script, it writes the small ensemble that the Rust tests use.
"""

from datetime import UTC, datetime
from pathlib import Path

import eccodes
import numpy as np

RUN = datetime(2026, 3, 10, tzinfo=UTC)
GLOBAL = {"Ni": 72, "Nj": 37, "north": 90, "south": -90, "west": 180, "east": 175}


def write_field(out, values, *, member, step, parameter, grid=GLOBAL, since=0, **keys):
    """`member` is None for HRES and 0 for CTRL. `parameter` is an ecCodes paramId."""
    message = eccodes.codes_grib_new_from_samples("GRIB2")
    is_sum = parameter in (228, 228228)
    upwards, westwards = keys.get("jScansPositively"), keys.get("iScansNegatively")
    settings = {
        "centre": "ecmf",
        "dataDate": int(f"{RUN:%Y%m%d}"),
        "dataTime": 0,
        "productDefinitionTemplateNumber": (8 if is_sum else 0)
        + (0 if member is None else 3 if is_sum else 1),
        "paramId": parameter,
        "stepRange": f"{since}-{step}" if is_sum else str(step),
        "Ni": grid["Ni"],
        "Nj": grid["Nj"],
        "latitudeOfFirstGridPointInDegrees": grid["south" if upwards else "north"],
        "latitudeOfLastGridPointInDegrees": grid["north" if upwards else "south"],
        "longitudeOfFirstGridPointInDegrees": grid["east" if westwards else "west"],
        "longitudeOfLastGridPointInDegrees": grid["west" if westwards else "east"],
        "iDirectionIncrementInDegrees": (grid["east"] - grid["west"]) % 360 / (grid["Ni"] - 1),
        "jDirectionIncrementInDegrees": (grid["north"] - grid["south"]) / (grid["Nj"] - 1),
        "bitsPerValue": 16,
    }
    if member is not None:
        settings |= {"typeOfEnsembleForecast": 3 if member else 1, "perturbationNumber": member}
    packing = keys.pop("packingType", "grid_simple")
    order = keys.pop("orderOfSpatialDifferencing", None)
    for key, value in (settings | keys).items():
        eccodes.codes_set(message, key, value)
    eccodes.codes_set_values(message, values)
    eccodes.codes_set(message, "packingType", packing)
    if order:
        eccodes.codes_set(message, "orderOfSpatialDifferencing", order)
        eccodes.codes_set_values(message, values)
    out.write(eccodes.codes_get_message(message))
    eccodes.codes_release(message)


def cloudy(generator, grid=GLOBAL):
    """Smooth, rough and flat stretches, so that every coding option of a packer occurs."""
    size = grid["Ni"] * grid["Nj"]
    waves = 0.5 + 0.8 * np.sin(np.cumsum(generator.normal(0, 0.05, size)))
    return np.clip(waves + generator.normal(0, 0.3, size) * (np.arange(size) // 200 % 5 == 0), 0, 1)


def write_ensemble(path, members=50, steps=(24, 48), grid=GLOBAL, **keys):
    """HRES, CTRL and the members in shuffled order, with precipitation accumulated in metres."""
    generator = np.random.default_rng(1)
    with Path(path).open("wb") as out:
        for member in generator.permutation([None, *range(members + 1)]):
            fallen = 0
            for step in steps:
                fallen = fallen + 0.004 * cloudy(generator, grid)
                for parameter, values in ((164, cloudy(generator, grid)), (228, fallen)):
                    write_field(out, values, member=member, step=step, parameter=parameter, grid=grid, **keys)


def nearest_values(path, stations):
    """By (short name, member, step), ecCodes' value at each (latitude, longitude)."""
    found = {}
    with Path(path).open("rb") as file:
        while (message := eccodes.codes_grib_new_from_file(file)) is not None:
            is_member = eccodes.codes_get(message, "productDefinitionTemplateNumber") in (1, 11)
            member = eccodes.codes_get(message, "perturbationNumber") if is_member else None
            key = (
                eccodes.codes_get(message, "shortName"),
                member,
                eccodes.codes_get(message, "endStep", int),
            )
            found[key] = [eccodes.codes_grib_find_nearest(message, *place)[0].value for place in stations]
            eccodes.codes_release(message)
    return found


if __name__ == "__main__":
    europe = {"Ni": 12, "Nj": 8, "north": 58, "south": 44, "west": 0, "east": 22}
    fixture = Path(__file__).parents[1] / "fixtures" / "ensemble.grib2"
    write_ensemble(fixture, members=2, grid=europe, packingType="grid_ccsds", bitsPerValue=12)
    print(nearest_values(fixture, [(52.47, 13.4)]))
