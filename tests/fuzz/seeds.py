"""Writes a small synthetic file of every format, grid and packing, in one folder for each corpus:  seeds.py FOLDER"""

import bz2
import gzip
import json
import sys
import zipfile
from pathlib import Path

import duckdb
import numpy as np
import pyarrow
import pyarrow.parquet

sys.path.append(str(Path(__file__).parents[1] / "python"))
from datasets import dump, ensemble
from gribs import cloudy, write_field
from grids import GRIDS, cover_on

GRID = {"Ni": 24, "Nj": 15, "north": 58, "south": 44, "west": 0, "east": 23}
PACKINGS = ["simple", "ccsds", "complex", "complex_spatial_differencing", "jpeg", "png"]
MAPPINGS = ["lambert_conformal_conic", "lambert_azimuthal_equal_area", "polar_stereographic", "mercator"]
MAPPINGS += ["rotated_latitude_longitude"]
PAIR = {"station": "10384", "init_time": "2020-01-01T00:00:00Z", "lead_hours": 24, "hres": 0.5, "okta": 4}
PAIRS = [PAIR | {"lead_hours": lead, "ens": [0.1, None, 1], "precip": 0.2} for lead in (24, 48)]
HOURLY = {"time": ["2024-03-31T00:00", "2024-03-31T01:00"], "precipitation": [0, 0.3]}
OPEN_METEO = {"latitude": 52.5, "longitude": 13.4, "utc_offset_seconds": 0}
OPEN_METEO |= {"hourly": HOURLY | {"cloud_cover": [10, 90], "cloud_cover_member01": [None, 55]}}
OPEN_METEO |= {"hourly_units": {"time": "iso8601", "cloud_cover": "%", "precipitation": "mm"}}
VARIABLES = {"total_cloud_cover_atmosphere": {"unit": "percent"}, "precipitation_surface": {"unit": "mm/s"}}
MEMBERS = [{"member": 0, "data": dict.fromkeys(VARIABLES, (None, 0.01))}]
DYNAMICAL = {
    "dataProduct": {"id": "noaa-gefs"},
    "point": {"requested": {"latitude": 52.5, "longitude": 13.4}},
    "variables": VARIABLES,
}
DYNAMICAL["forecasts"] = [
    {"initTime": "2024-03-31T00:00:00Z", "leadTimeHours": [0, 3], "ensembleMembers": MEMBERS}
]
METAR = "EDDI 020550Z 20005KT 9999 FEW020 BKN045CB 02/M01 Q1020 TEMPO OVC010"
WIDE = "station,init_time,lead_hours,hres,ens_1,precip,x_wet,okta\n10384,2020-01-01T00:00Z,24,.5,1,0,1,4\n"
ISD = "0040103840999992020010100007+52470+013400FM-12+0048EDDI V0202001N002012200019N0100001N1+00201-00101102001"
TEXTS = {
    "wide.csv": WIDE,
    "long.tsv": "station\tinit_time\tvalid_time\tmember\tcover\nA\t2020010100\t2020010200\tctrl\t0.5\n",
    "regional.csv": 'Titel\n\nstation;date;time;okta\n"Örebro";31.01.2020;06:00;8\nB;1.2.2020;6:00;NA\n',
    "parts.csv": "note\nstation,Year,m,d,hour,minute,okta,remark\n,,,,UTC,,tenths,\nA,2020,3,29,2,30,10\nend data\n",
    "verif.txt": "station location date hour leadtime hres\nA 1 20200101 12 6 0.5\n",
    "tmy3.csv": "723170,G,NC,-5.0\nDate (MM/DD/YYYY),Time (HH:MM),TotCld (tenths)\n01/05/1988,24:00,7\n",
    "envelope.json": json.dumps({"count": 2, "data": PAIRS, "sources": [{"id": 1}]}),
    "stations.csv": "station,name,latitude,longitude,elevation\n10384,Berlin,52.47,13.4,48\n",
    "pairs.json": json.dumps(PAIRS),
    "pairs.ndjson": "\n".join(map(json.dumps, PAIRS)),
    "open_meteo.json": json.dumps(OPEN_METEO),
    "previous_runs.json": json.dumps(OPEN_METEO | {"hourly": HOURLY | {"cloud_cover_previous_day1": [5, 9]}}),
    "open_meteo.csv": "location_id,latitude,longitude,utc_offset_seconds\n0,52.5,13.4,3600\n\n"
    "location_id,time,cloud_cover (%),cloud_cover_low (%),precipitation (mm)\n0,2024-03-31T02:00,70,5,0.1\n",
    "dynamical.json": json.dumps({"results": [DYNAMICAL]}),
    "cfgrib.csv": dump().to_csv(),
    "cfgrib.json": dump().to_json(orient="records", date_format="iso"),
    "meteo_france.csv": "numer_sta;date;pmer;n;nbas;\n07015;20200102060000;101000;75;mq;\n",
    "meteo_france_stations.csv": "ID;Nom;Latitude;Longitude;Altitude\n07015;LILLE;50.57;3.09;47\n",
    "produkt_n_stunde.txt": "STATIONS_ID;MESS_DATUM;QN_8;V_N_I; V_N;eor\n  433;2020010206;  3;  I;  -1;eor\n",
    "dwd_current.csv": "surface observations;Parameter description;cloud_cover_total\n10384;Unit;%\n"
    "Datum;Uhrzeit (UTC);Wolkenbedeckung\n02.01.20;06:00;88\n",
}
REPORTS = {
    "synop.txt": "\1\n001\nSMDL01 EDZW 020600 CCA\nAAXX 02061\n10384 11570 72005 10021 333 84620=\n10385 NIL=\n\3",
    "unclosed.txt": "AAXX 02061\n10384 11570 72005 10021\n222// 00051\n10385 NIL\n10389 32970 00000 11005",
    "ogimet.csv": "10384,2020,01,31,12,00,AAXX 31124 10384 32688 52711=\n202002011200 AAXX 01124 10384 32688 22711=",
    "metar.txt": f"SADL31 EDZW 020600 CCA\nMETAR COR {METAR}=\nTAF EDDI 020500Z 0206/0212 CAVOK=\n2020/01/02 05:50\n{METAR}",
    "iem.csv": f"#DEBUG\nstation,valid,lat,lon,skyc1,metar\nEDDI,2020-01-02 05:50,52.5,13.4,FEW,{METAR}\n",
    "isd.csv": f'STATION,DATE,REPORT_TYPE,GA1,GF1,REM\n10384099999,2020-01-02T05:50:00,FM-15,"07,1","99,99,9",{METAR}\n',
    "ghcnh.psv": "Station_ID|Year|Month|Day|Hour|Minute|sky_cover_1|sky_cover_summation_1|remarks\n"
    f"G|2020|01|02|05|50|BKN:07||MET{METAR}\nG|2020|01|02|09|00|FEW:01|SCT:03|SYN05210384 11570 72005\n",
    "meteo_france_2026.csv": "lat;lon;geo_id_wmo;validity_time;n\n44.8;-0.7;7510;2026-01-01T00:00:00Z;101\n",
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


def write_grids(folder):
    for number, (sample, keys) in enumerate(GRIDS.values()):
        for edition in (1, 2):
            coarse = cover_on((sample, keys), edition, lambda count: np.arange(count) % 2 / 2, bitsPerValue=1)
            (folder / f"grid_{number}.grib{edition}").write_bytes(coarse)


def write_netcdfs(folder):
    grid = ensemble([53.0, 52.0], [13.0, 14.0], members=2)
    grid["tp"] = (grid.tcc / 1e4).assign_attrs(units="m")
    listed = grid.stack(values=("latitude", "longitude")).reset_index("values")
    series = listed.rename(values="station").assign_coords(station=list("ABCD"))
    curved = grid.rename(latitude="y", longitude="x")
    curved = curved.assign_coords(lat=curved.y + curved.x / 100, lon=curved.x + curved.y / 100).drop_vars(
        ["x", "y"]
    )
    parameters = {"standard_parallel": 52.0, "latitude_of_projection_origin": 52.47, "earth_radius": 6.371e6}
    parameters |= {"longitude_of_projection_origin": 13.4, "grid_north_pole_latitude": 37.5}
    parameters |= {"grid_north_pole_longitude": -166.6}
    mapped = grid.rename(latitude="y", longitude="x")
    mapped = mapped.assign_coords({axis: (axis, [-0.5, 0.5], {"units": "km"}) for axis in "yx"})
    mapped["tcc"] = mapped.tcc.assign_attrs(grid_mapping="crs", GRIB_typeOfLevel="surface")
    for name in MAPPINGS:
        mapped["crs"] = ((), 0, parameters | {"grid_mapping_name": name})
        mapped.to_netcdf(folder / f"{name}.nc", format="NETCDF3_CLASSIC")
    series.assign(okta=series.tcc.isel(number=0, drop=True).drop_attrs() // 12).to_netcdf(
        folder / "pairs.nc", format="NETCDF3_CLASSIC"
    )
    for name, dataset in {"grid": grid, "listed": listed, "series": series, "curved": curved}.items():
        dataset.to_netcdf(folder / f"{name}_3.nc", format="NETCDF3_CLASSIC", unlimited_dims=["number"])
        packed = {"dtype": "int16", "scale_factor": 0.01, "_FillValue": -1, "zlib": name != "grid"}
        dataset.to_netcdf(folder / f"{name}_4.nc", encoding={"tcc": packed})


def write_packed(folder):
    (folder / "wide.csv.gz").write_bytes(gzip.compress(WIDE.encode()))
    (folder / "wide.csv.bz2").write_bytes(bz2.compress(WIDE.encode()))
    with zipfile.ZipFile(folder / "dwd.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("produkt_n_stunde.txt", TEXTS["produkt_n_stunde.txt"])
    for codec in ("none", "snappy", "gzip", "zstd"):
        pyarrow.parquet.write_table(
            pyarrow.Table.from_pylist(PAIRS), folder / f"{codec}.parquet", compression=codec
        )
    dump().to_parquet(folder / "durations.parquet", compression=None)
    duckdb.from_df(dump()).write_parquet(str(folder / "intervals.parquet"), compression="uncompressed")
    dump().to_excel(folder / "book.xlsx")
    # Stored, so that a changed byte is changed XML.
    with (
        zipfile.ZipFile(folder / "book.xlsx") as packed,
        zipfile.ZipFile(folder / "stored.xlsx", "w") as stored,
    ):
        for name in packed.namelist():
            stored.writestr(name, "" if "theme" in name else packed.read(name))


if __name__ == "__main__":
    folders = {name: Path(sys.argv[1], name) for name in ("grib", "netcdf", "reports", "tables", "packed")}
    for folder in folders.values():
        folder.mkdir(parents=True, exist_ok=True)
    for corpus, texts in (("tables", TEXTS), ("reports", REPORTS)):
        for name, text in texts.items():
            (folders[corpus] / name).write_text(text, encoding="utf-8")
    for encoding in ("utf-16", "windows-1252"):
        (folders["tables"] / f"{encoding}.csv").write_text(TEXTS["regional.csv"], encoding=encoding)
    write_gribs(folders["grib"])
    write_grids(folders["grib"])
    write_netcdfs(folders["netcdf"])
    write_packed(folders["packed"])
