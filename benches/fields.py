"""Reading global fields at 3,330 stations, beside ecCodes and xarray doing the same."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import eccodes
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from common import Program, measured, release_build, table, timed
from datasets import ensemble
from gribs import cloudy, write_ensemble
from grids import cover_on, octahedral, regular

QUARTER_DEGREE = {"Ni": 1440, "Nj": 721, "north": 90, "south": -90, "west": 180, "east": 179.75}
STATIONS = 3330
GENERATOR = np.random.default_rng(1)
NORTH, EAST = GENERATOR.uniform(-60, 75, STATIONS), GENERATOR.uniform(-180, 180, STATIONS)


def read_with_eccodes(file: Path) -> None:
    """Its fastest way: each message's values at known indices. Finding those is not counted."""
    indices = np.random.default_rng(2).integers(0, 1440 * 721, STATIONS)
    with file.open("rb") as messages:
        while (message := eccodes.codes_grib_new_from_file(messages)) is not None:
            eccodes.codes_get_values(message).take(indices)
            eccodes.codes_release(message)


def read_with_xarray(file: Path) -> None:
    """Its fastest way: the whole variable into memory, and then the points."""
    with xr.open_dataset(file, decode_timedelta=True) as dataset:
        dataset.tcc.load().sel(latitude=xr.DataArray(NORTH), longitude=xr.DataArray(EAST), method="nearest")


def write_grib2(packing: str, members: int, file: Path) -> None:
    write_ensemble(file, members, steps=(24,), grid=QUARTER_DEGREE, packingType=packing, bitsPerValue=12)


def write_steps(grid: tuple[str, dict[str, Any]], edition: int, steps: int, file: Path) -> None:
    message = eccodes.codes_new_from_message(cover_on(grid, edition))
    with file.open("wb") as out:
        for step in range(steps):
            eccodes.codes_set(message, "step", step)
            eccodes.codes_write(message, out)


def write_netcdf(steps: int, how: dict[str, Any], file: Path) -> None:
    dataset = ensemble(np.linspace(90, -90, 721), np.arange(-180, 180, 0.25), 51, range(6, 6 * steps + 1, 6))
    smooth: NDArray[Any] = 100 * cloudy(GENERATOR, QUARTER_DEGREE).reshape(721, 1440)
    dataset.tcc.values[:] = smooth.round(1)
    dataset.to_netcdf(file, **how)


def compare(program: Program, name: str, write: Callable[[Path], None]) -> list[str]:
    file, peer = program.folder / "run", read_with_xarray if "NetCDF" in name else read_with_eccodes
    write(file)
    # With one observed case, a backtest all but only reads.
    read = ["backtest", "stations.csv", "pair.csv", file, "--methods=raw", "--threads=1", "--json"]
    own = min(timed(lambda: program.run(*read))[0] for _ in range(3))
    theirs = min(timed(lambda: peer(file))[0] for _ in range(3))
    size, memory = file.stat().st_size / 1e6, measured(program, *read)[1]
    return [name, f"{size:,.0f}", f"{own:.2f}", f"{theirs:.2f}", f"{theirs / own:.1f}×", f"{memory:.0f}"]


O640 = ("reduced_gg_pl_32", octahedral(640))
PACKED = {"dtype": "int16", "scale_factor": 0.002, "add_offset": 50.0, "_FillValue": -32767}
CASES: dict[str, Callable[[Path], None]] = {
    "GRIB2, CCSDS": partial(write_grib2, "grid_ccsds", 24),
    "GRIB2, simple": partial(write_grib2, "grid_simple", 24),
    "GRIB2, complex": partial(write_grib2, "grid_complex_spatial_differencing", 8),
    "GRIB2, JPEG 2000": partial(write_grib2, "grid_jpeg", 1),
    "GRIB2, reduced Gaussian": partial(write_steps, O640, 2, 50),
    "GRIB1": partial(write_steps, ("regular_ll_sfc", regular(1440, 721, 0.25, 90, 0)), 1, 100),
    "GRIB1, reduced Gaussian": partial(write_steps, O640, 1, 620),
    "NetCDF classic, packed": partial(
        write_netcdf, 2, {"format": "NETCDF3_64BIT", "encoding": {"tcc": PACKED}}
    ),
    "NetCDF-4, zlib": partial(write_netcdf, 2, {"encoding": {"tcc": {"zlib": True, "complevel": 1}}}),
    "NetCDF-4": partial(write_netcdf, 10, {}),
}

if __name__ == "__main__":
    with release_build() as built:
        rows = "".join(f"S{number},{NORTH[number]},{EAST[number]}\n" for number in range(STATIONS))
        (built.folder / "stations.csv").write_text("station,latitude,longitude\n" + rows)
        (built.folder / "pair.csv").write_text("station,init_time,lead_hours,hres,okta\nA,2026-01-01,6,1,8")
        header = ["File", "MB", "Our seconds", "The peer's seconds", "Ratio", "Our peak MB"]
        table(header, [compare(built, *case) for case in CASES.items()])
