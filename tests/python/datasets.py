"""Synthetic ensembles as xarray datasets and tables.

Run as a script, it writes the small files that the Rust tests use.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from grids import cover_on

RUN = pd.Timestamp("2026-03-10")


def ensemble(latitudes, longitudes, members=3, steps=(6, 12)):
    """In percent, with cfgrib's names."""
    coordinates = {
        "number": np.arange(members),
        "step": pd.to_timedelta(steps, unit="h"),
        "latitude": ("latitude", latitudes, {"units": "degrees_north"}),
        "longitude": ("longitude", longitudes, {"units": "degrees_east"}),
    }
    cover = 100 * np.random.default_rng(1).random(
        (members, len(steps), len(latitudes), len(longitudes)), np.float32
    )
    dataset = xr.Dataset({"tcc": (list(coordinates), cover, {"units": "%"})}, coordinates)
    return dataset.assign_coords(time=((), RUN, {"standard_name": "forecast_reference_time"}))


def dump():
    """What `to_dataframe` makes of one grid point."""
    point = ensemble([52.5], [13.5], steps=(6, 30)) / 100
    return (
        point.assign_coords(valid_time=point.time + point.step)
        .to_dataframe()
        .reset_index()
        .assign(station="A")
    )


def write_samples(folder):
    small = ensemble([53.0, 52.0], [13.0, 14.0], members=2)
    small.to_netcdf(folder / "ensemble.nc", encoding={"tcc": {"zlib": True}})
    small.to_netcdf(folder / "ensemble_classic.nc", format="NETCDF3_CLASSIC")
    dump().to_excel(folder / "members.xlsx")
    (folder / "ensemble.grib1").write_bytes(
        cover_on("part of an octahedral", 1, bitsPerValue=4, values=lambda count: np.arange(count) % 9 / 16)
    )


if __name__ == "__main__":
    write_samples(Path(__file__).parents[1] / "fixtures")
