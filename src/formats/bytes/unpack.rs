//! Opens gzip, bzip2, zip and workbooks, down to the files that they hold.

use std::io::{self, Read};

use super::{compression::Compression, input::Input, workbook::Workbook};
use crate::fault::{Fault, OverLimit, ReadError, excerpt};

const ZIP: &[u8] = b"PK\x03\x04";
const MAX_NESTING: usize = 3;
const MAX_ZIP_ENTRIES: usize = 10_000;
/// The files of an exported zip that cannot be imported.
pub const ISSUED_FILES: [&str; 2] = ["issued_predictions.csv", "issued_updates.csv"];

pub enum UnpackEvent<'a> {
    /// Comes before anything is read of a file or an archive, so that a fault can name it.
    Next(&'a Input),
    /// A file that is not an archive.
    File(&'a Input),
    /// A warning about a file of an archive.
    LeftOut(String),
}

type Visit<'a> = dyn FnMut(UnpackEvent<'_>) -> Result<(), ReadError> + 'a;

/// Calls `visit` for the input, or for each file in it if it is an archive.
pub fn for_each_file(input: &Input, visit: &mut Visit<'_>) -> Result<(), ReadError> {
    open(&input.with_unpack_count_reset(), 0, visit)
}

fn open(input: &Input, nesting: usize, visit: &mut Visit<'_>) -> Result<(), ReadError> {
    if nesting > MAX_NESTING {
        return Err(OverLimit(format!("archives are nested more than {MAX_NESTING} deep")).into());
    }
    visit(UnpackEvent::Next(input))?;
    let mut start = Vec::new();
    input.content().take(10).read_to_end(&mut start)?;
    if let Some(compression) = Compression::of(&start) {
        // Only the outermost layer is streamed, since only what is stored counts towards the limit.
        let inner = input.decompressing(compression)?;
        open(&if nesting == 0 { inner } else { inner.seekable()? }, nesting + 1, visit)
    } else if start.starts_with(ZIP) {
        open_zip(&input.seekable()?, nesting, visit)
    } else {
        visit(UnpackEvent::File(input))
    }
}

fn open_zip(input: &Input, nesting: usize, visit: &mut Visit<'_>) -> Result<(), ReadError> {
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
    if names.iter().any(|name| name == "xl/workbook.xml") {
        for index in 0..archive.len() {
            // A part's stated size may be false.
            let mut part = archive.by_index(index).map_err(unreadable)?;
            while let read @ 1.. = io::copy(&mut part.by_ref().take(1 << 20), &mut io::sink())? {
                input.count_unpacked(read)?;
            }
        }
        return open_workbook(input, visit);
    } else if names.iter().any(|name| name == "[Content_Types].xml" || name == "mimetype") {
        return Err(Fault::new(
            "this is an office document, but not an xlsx workbook",
            "save the sheet as xlsx or CSV",
        )
        .into());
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
            visit(UnpackEvent::LeftOut(format!(
                "`{}` holds no data and was not read",
                excerpt(name)
            )))?;
            continue;
        }
        if ISSUED_FILES.contains(&name) {
            visit(UnpackEvent::LeftOut(format!(
                "`{name}` was not read, since issued predictions cannot be imported"
            )))?;
            continue;
        }
        let entry = archive.by_index(index).map_err(unreadable)?;
        open(&input.inner_file(entry)?.named(name), nesting + 1, visit)?;
    }
    Ok(())
}

fn open_workbook(input: &Input, visit: &mut Visit<'_>) -> Result<(), ReadError> {
    let mut workbook = Workbook::open(input)?;
    let sheets = workbook.sheets();
    for (name, is_shown) in &sheets {
        if !is_shown {
            visit(UnpackEvent::LeftOut(format!(
                "the hidden sheet `{}` was not read",
                excerpt(name)
            )))?;
        } else if let Some(text) = workbook.text_of(name)? {
            let mut sheet = text.named(
                &input
                    .name
                    .as_ref()
                    .map_or(format!("sheet {name}"), |book| format!("{book}, sheet {name}")),
            );
            sheet.sheets = sheets.len();
            visit(UnpackEvent::Next(&sheet))?;
            visit(UnpackEvent::File(&sheet))?;
        }
    }
    Ok(())
}
