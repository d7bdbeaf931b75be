"""Writes a small synthetic file of every format and GRIB2 packing:  seeds.py FOLDER"""

import gzip
import json
import sys
import zipfile
from pathlib import Path

import numpy as np
import pyarrow
import pyarrow.parquet

sys.path.append(str(Path(__file__).parents[1] / "python"))
from gribs import cloudy, write_field

GRID = {"Ni": 24, "Nj": 15, "north": 58, "south": 44, "west": 0, "east": 23}
PACKINGS = ["simple", "ccsds", "complex", "complex_spatial_differencing", "jpeg", "png"]
PAIR = {"station": "10384", "init_time": "2020-01-01T00:00:00Z", "lead_hours": 24, "hres": 0.5, "okta": 4}
PAIRS = [PAIR | {"lead_hours": lead, "ens": [0.1, None, 1], "precip": 0.2} for lead in (24, 48)]
HOURLY = {"time": ["2024-03-31T00:00", "2024-03-31T01:00"], "precipitation": [0, 0.3]}
OPEN_METEO = {"latitude": 52.5, "longitude": 13.4, "utc_offset_seconds": 0}
OPEN_METEO |= {"hourly": HOURLY | {"cloud_cover": [10, 90], "cloud_cover_member01": [None, 55]}}
OPEN_METEO |= {"hourly_units": {"time": "iso8601", "cloud_cover": "%", "precipitation": "mm"}}
WIDE = "station,init_time,lead_hours,hres,ens_1,precip,x_wet,okta\n10384,2020-01-01T00:00Z,24,.5,1,0,1,4\n"
ISD = "0040103840999992020010100007+52470+013400FM-12+0048EDDI V0202001N002012200019N0100001N1+00201-00101102001"
TEXTS = {
    "wide.csv": WIDE,
    "long.tsv": "station\tinit_time\tvalid_time\tmember\tcover\nA\t2020010100\t2020010200\tctrl\t0.5\n",
    "regional.csv": 'Titel\n\nstation;date;time;okta\n"Örebro";31.01.2020;06:00;8\nB;1.2.2020;6:00;NA\n',
    "stations.csv": "station,name,latitude,longitude,elevation\n10384,Berlin,52.47,13.4,48\n",
    "pairs.json": json.dumps(PAIRS),
    "pairs.ndjson": "\n".join(map(json.dumps, PAIRS)),
    "open_meteo.json": json.dumps(OPEN_METEO),
    "synop.txt": "SMDL01 EDZW 020600 CCA\nAAXX 02061\n10384 11570 72005 10021 333 84620=\n10385 NIL=\n",
    "meteo_france.csv": "numer_sta;date;pmer;n;nbas;\n07015;20200102060000;101000;75;mq;\n",
    "meteo_france_stations.csv": "ID;Nom;Latitude;Longitude;Altitude\n07015;LILLE;50.57;3.09;47\n",
    "produkt_n_stunde.txt": "STATIONS_ID;MESS_DATUM;QN_8;V_N_I; V_N;eor\n  433;2020010206;  3;  I;  -1;eor\n",
    "dwd_current.csv": "surface observations;Parameter description;cloud_cover_total\n10384;Unit;%\n"
    "Datum;Uhrzeit (UTC);Wolkenbedeckung\n02.01.20;06:00;88\n",
    "isd.txt": f"{ISD}ADDGD13991+0120019GF106991999999999999999999\n",
}


def write_gribs(folder):
    generator = np.random.default_rng(1)
    variants = [{"packingType": f"grid_{packing}"} for packing in PACKINGS]
    variants += [variant | {"bitmapPresent": 1} for variant in variants[:4]]
    variants += [variants[3] | {"orderOfSpatialDifferencing": order} for order in (1, 2)]
    for number, keys in enumerate(variants):
        with (folder / f"{number}_{keys['packingType']}.grib2").open("wb") as out:
            for member, parameter in ((None, 164), (1, 164), (1, 228)):
                # Rounded, since ecCodes fails on a PNG that is larger than its values.
                values = cloudy(generator, GRID).round(1)
                if "bitmapPresent" in keys:
                    values[::7] = 9999
                write_field(out, values, member=member, step=24, parameter=parameter, grid=GRID, **keys)


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    for name, text in TEXTS.items():
        (folder / name).write_text(text, encoding="utf-8")
    for encoding in ("utf-16", "windows-1252"):
        (folder / f"{encoding}.csv").write_text(TEXTS["regional.csv"], encoding=encoding)
    (folder / "wide.csv.gz").write_bytes(gzip.compress(WIDE.encode()))
    with zipfile.ZipFile(folder / "dwd.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("produkt_n_stunde.txt", TEXTS["produkt_n_stunde.txt"])
    for codec in ("none", "snappy", "gzip", "zstd"):
        table = pyarrow.Table.from_pylist(PAIRS)
        pyarrow.parquet.write_table(table, folder / f"{codec}.parquet", compression=codec)
    write_gribs(folder)
