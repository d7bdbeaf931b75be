//! Tells formats apart by their content, and opens gzip and zip.

use std::io::Read;

use crate::{
    Fault, Input, ReadError, Spool,
    bytes::{input::Limited, text},
    export::ExportTable,
    fault::{OverLimit, excerpt},
    readers::{isd, synop},
    records::intake::Intake,
};

const MAX_NESTING: usize = 3;
const MAX_ZIP_ENTRIES: usize = 10_000;

#[derive(Clone, Copy, Debug)]
pub enum Format {
    Delimited,
    Parquet,
    Json,
    Grib,
    Synop,
    Isd,
}

type Visit<'a> = dyn FnMut(&Input, Format, &mut Intake<'_>) -> Result<(), ReadError> + 'a;

/// Shows `visit` the input, or each file packed in it.
pub fn for_each_file(
    input: Input,
    intake: &mut Intake<'_>,
    visit: &mut Visit<'_>,
) -> Result<(), ReadError> {
    let mut budget = input.unpack_limit;
    open(&input, 0, &mut budget, intake, visit).map_err(|error| intake.locate(error))
}

fn open(
    input: &Input,
    nesting: usize,
    budget: &mut u64,
    intake: &mut Intake<'_>,
    visit: &mut Visit<'_>,
) -> Result<(), ReadError> {
    if nesting > MAX_NESTING {
        return Err(OverLimit(format!("archives are nested more than {MAX_NESTING} deep")).into());
    }
    intake.begin_file(input);
    let mut start = Vec::new();
    input.content().take(256).read_to_end(&mut start)?;
    if start.starts_with(b"\x1f\x8b") {
        open(&input.gunzipped()?, nesting + 1, budget, intake, visit)
    } else if start.starts_with(b"PK\x03\x04") {
        open_zip(&input.seekable()?, nesting, budget, intake, visit)
    } else {
        let format = match binary_format(&start)? {
            Some(format) => format,
            None => text_format(&text::head(input, &intake.decoding)?)?,
        };
        visit(input, format, intake)
    }
}

fn open_zip(
    input: &Input,
    nesting: usize,
    budget: &mut u64,
    intake: &mut Intake<'_>,
    visit: &mut Visit<'_>,
) -> Result<(), ReadError> {
    let unreadable = |error: zip::result::ZipError| {
        Fault::new(format!("the zip file cannot be read ({error})"), "unpack it and send its files")
    };
    let mut archive = zip::ZipArchive::new(input.stored()).map_err(unreadable)?;
    if archive.len() > MAX_ZIP_ENTRIES {
        return Err(OverLimit(format!("the zip holds more than {MAX_ZIP_ENTRIES} files")).into());
    }
    let names: Vec<String> = (0..archive.len())
        .map(|index| Ok(String::from_utf8_lossy(archive.by_index_raw(index)?.name_raw()).into()))
        .collect::<Result<_, _>>()
        .map_err(unreadable)?;
    if names.iter().any(|name| name == "[Content_Types].xml" || name == "mimetype") {
        return Err(Fault::new("this is a spreadsheet workbook", "save the sheet as CSV").into());
    }
    let from_dwd = names.iter().any(|name| name.starts_with("produkt_"));

    for (index, path) in names.iter().enumerate() {
        let name = path.rsplit('/').next().unwrap_or_default();
        if name.is_empty() || name.starts_with('.') || path.starts_with("__MACOSX") {
            continue;
        }
        let lowercase = name.to_lowercase();
        let is_documentation = ["readme", "license", "licence"]
            .iter()
            .any(|n| lowercase.starts_with(n))
            || (from_dwd && !name.starts_with("produkt_") && !name.starts_with("Metadaten_Geo"));
        if is_documentation {
            intake.warn(format!("`{}` holds no data and was not read", excerpt(name)));
            continue;
        }
        if name == ExportTable::Issued.file_name() {
            intake
                .warn(format!("`{name}` was not read, since only issuing adds to the live record"));
            continue;
        }
        let entry = archive.by_index(index).map_err(unreadable)?;
        let mut file = Spool::copy_of(Limited::unpacking(entry, *budget))?.named(name);
        file.unpack_limit = file.unpack_limit.min(*budget);
        file.abandoned = input.abandoned.clone();
        *budget -= file.size();
        open(&file, nesting + 1, budget, intake, visit)?;
    }
    Ok(())
}

fn binary_format(start: &[u8]) -> Result<Option<Format>, Box<Fault>> {
    const UNSUPPORTED: [(&[u8], &str, &str); 9] = [
        (b"\xd0\xcf\x11\xe0", "an Excel workbook", "save the sheet as CSV"),
        (b"CDF\x01", "NetCDF", "export the stations' values as CSV or Parquet"),
        (b"CDF\x02", "NetCDF", "export the stations' values as CSV or Parquet"),
        (b"\x89HDF", "NetCDF or HDF5", "export the stations' values as CSV or Parquet"),
        (b"BUFR", "BUFR", "export the cloud cover as CSV, or send SYNOP text"),
        (b"BZh", "packed with bzip2", "unpack it, or use gzip or zip"),
        (b"\xfd7zXZ", "packed with xz", "unpack it, or use gzip or zip"),
        (b"\x28\xb5\x2f\xfd", "packed with zstd", "unpack it, or use gzip or zip"),
        (b"\xff\xfe\x00\x00", "in UTF-32", "save it as UTF-8"),
    ];
    if let Some((_, what, mend)) = UNSUPPORTED.iter().find(|(magic, ..)| start.starts_with(magic)) {
        return Err(Fault::new(format!("the file is {what}, which is not read"), *mend));
    }
    // A bulletin header may stand before a GRIB message.
    let is_grib = start.windows(8).any(|at| at.starts_with(b"GRIB") && matches!(at[7], 1 | 2));
    Ok(if start.starts_with(b"PAR1") {
        Some(Format::Parquet)
    } else {
        is_grib.then_some(Format::Grib)
    })
}

fn text_format(head: &str) -> Result<Format, Box<Fault>> {
    let head = head.trim_start();
    let after_bracket = head.strip_prefix('[').map(str::trim_start);
    if head.is_empty() {
        Err(Fault::new("the input is empty", "send a table with a header, JSON or NDJSON"))
    } else if head.starts_with('{')
        || after_bracket.is_some_and(|rest| !rest.starts_with(char::is_alphabetic))
    {
        Ok(Format::Json)
    } else if head.starts_with(['/', '`', '#'])
        && head
            .lines()
            .take(5)
            .any(|line| line == "[" || line.starts_with('{') || line.starts_with("[{"))
    {
        Err(Fault::new("a comment stands before the JSON", "remove it").in_row(1))
    } else if isd::recognizes(head) {
        Ok(Format::Isd)
    } else if synop::recognizes(head) {
        Ok(Format::Synop)
    } else {
        Ok(Format::Delimited)
    }
}
