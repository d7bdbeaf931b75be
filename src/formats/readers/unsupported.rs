//! Kinds of file that are known and not read, so that the error can say what to do.

use crate::Fault;

const KINDS: [(&[u8], &str, &str); 4] = [
    (
        b"\xd0\xcf\x11\xe0",
        "an Excel workbook of the old kind, or an encrypted one",
        "save the sheet as xlsx or CSV",
    ),
    (b"\xfd7zXZ", "packed with xz", "unpack it, or use gzip, bzip2 or zip"),
    (b"\x28\xb5\x2f\xfd", "packed with zstd", "unpack it, or use gzip, bzip2 or zip"),
    (b"\xff\xfe\x00\x00", "in UTF-32", "save it as UTF-8"),
];
const FROM_BUFR: &str = "install pdbufr, run `python -c \"import pdbufr; pdbufr.read_bufr('FILE', \
    columns=['WMO_station_id', 'data_datetime', 'cloudCoverTotal']).to_csv('cloud.csv', index=False)\"` \
    with the file's name, and send cloud.csv";

/// Text formats, each with the words that must all appear in its first lines.
const TEXTS: [(&[&str], &str, &str); 4] = [
    (
        &["<kml", "dwd:ProductDefinition"],
        "DWD's MOSMIX",
        "write its element `N` as a table of `station,init_time,valid_time,hres`, and give `cloud_unit=percent`",
    ),
    (
        &["LOCATION,", "\nDESIGN CONDITIONS,"],
        "an EnergyPlus weather file (EPW)",
        "send observations, such as NOAA's GHCNh, since most such files hold a made-up typical year",
    ),
    (
        &[" NBM V", " GUIDANCE "],
        "a text bulletin of the National Blend of Models (NBM)",
        "send the blend's GRIB2 field `TCDC`",
    ),
    (&[" MOS GUIDANCE "], "a MOS text bulletin", "send the model's GRIB2 field `TCDC`"),
];

fn not_read(what: &str, hint: &str) -> Box<Fault> {
    Fault::new(format!("the file is {what}, which is not read"), hint)
}

pub fn refuse_text(head: &str) -> Result<(), Box<Fault>> {
    let start = &head[..head.floor_char_boundary(2000)];
    let known = TEXTS.iter().find(|(words, ..)| words.iter().all(|word| start.contains(word)));
    known.map_or(Ok(()), |(_, what, hint)| Err(not_read(what, hint)))
}

pub fn refuse(start: &[u8]) -> Result<(), Box<Fault>> {
    // A bulletin's heading may stand before the message, whose eighth byte is its edition.
    let is_bufr = start.windows(8).any(|at| at.starts_with(b"BUFR") && matches!(at[7], 1..=4));
    let known = KINDS.iter().find(|(magic, ..)| start.starts_with(magic));
    match known.map(|&(_, what, hint)| (what, hint)).or(is_bufr.then_some(("BUFR", FROM_BUFR))) {
        Some((what, hint)) => Err(not_read(what, hint)),
        None => Ok(()),
    }
}

/// For a file that no format knows, so that it is not taken for a table that lacks its header.
pub fn refuse_unknown(head: &str) -> Result<(), Box<Fault>> {
    let start = || head.chars().take(256);
    let strange = start().filter(|c| c.is_control() && !c.is_whitespace()).count();
    if 20 * strange > start().count().max(40) {
        let hint = "send a table, JSON, Parquet, GRIB, NetCDF, SYNOP or METAR";
        return Err(Fault::new("the file is binary, and not in a supported format", hint));
    } else if head.trim_start().starts_with('<') {
        return Err(not_read("XML or a web page", "check the download, or save the data as CSV"));
    }
    Ok(())
}
