"""Reading a 52-member GRIB2 run at 3,330 stations, beside ecCodes doing the same."""

from pathlib import Path
from typing import Any

import eccodes
import numpy as np
from numpy.typing import NDArray

from common import Program, release_build, table, timed
from gribs import write_ensemble

QUARTER_DEGREE = {"Ni": 1440, "Nj": 721, "north": 90, "south": -90, "west": 180, "east": 179.75}
STATIONS = 3330


def read_with_eccodes(file: Path, latitudes: NDArray[Any], longitudes: NDArray[Any]) -> int:
    """Its fastest way: indices by arithmetic, then the values of each message at them."""
    indices = (
        np.rint((90 - latitudes) * 4).astype(int) * 1440 + np.rint((longitudes - 180) * 4).astype(int) % 1440
    )
    values = 0
    with file.open("rb") as messages:
        while (message := eccodes.codes_grib_new_from_file(messages)) is not None:
            values += len(eccodes.codes_get_values(message)[indices])
            eccodes.codes_release(message)
    return values


def compare(program: Program, packing: str, members: int) -> list[str]:
    generator, file = np.random.default_rng(1), program.folder / "run.grib2"
    latitudes, longitudes = generator.uniform(-60, 75, STATIONS), generator.uniform(-180, 180, STATIONS)
    places = "".join(
        f"S{number},{north},{east}\n"
        for number, (north, east) in enumerate(zip(latitudes, longitudes, strict=True))
    )
    (program.folder / "stations.csv").write_text("station,latitude,longitude\n" + places)
    write_ensemble(file, members, steps=(24,), grid=QUARTER_DEGREE, packingType=packing, bitsPerValue=12)

    # With nothing observed, a backtest only reads.
    own = min(
        timed(
            lambda: program.run("backtest", "stations.csv", file, "--methods=raw", "--threads=1", "--json")
        )[0]
        for _ in range(3)
    )
    theirs = min(timed(lambda: read_with_eccodes(file, latitudes, longitudes))[0] for _ in range(3))
    return [
        packing,
        str(2 * (members + 2)),
        f"{file.stat().st_size / 1e6:.0f}",
        f"{own:.2f}",
        f"{theirs:.2f}",
        f"{theirs / own:.1f}×",
    ]


if __name__ == "__main__":
    with release_build() as built:
        packings = [
            ("grid_ccsds", 50),
            ("grid_simple", 50),
            ("grid_complex_spatial_differencing", 8),
            ("grid_jpeg", 1),
        ]
        table(
            ["Packing", "Messages", "MB", "Our seconds", "ecCodes' seconds", "Ratio"],
            [compare(built, *case) for case in packings],
        )
