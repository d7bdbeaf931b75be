//! The files that a command writes: whole or not at all, and in the format of their name.

use std::{
    fs::{self, File},
    io::{BufWriter, Write},
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
};

use anyhow::{Context, bail, ensure};
use oktacast_formats::export::ExportFormat;

/// Endings that promise a format. Any other, such as `.txt`, promises none.
const FORMATS: [&str; 16] = [
    "csv", "parquet", "json", "html", "zip", "tsv", "ndjson", "jsonl", "xlsx", "xls", "nc",
    "grib2", "pdf", "bz2", "xz", "zst",
];

/// The format that a name promises, and whether it is packed with gzip.
fn promise(path: &Path) -> (Option<&'static str>, bool) {
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    let packed = name.strip_suffix(".gz");
    let ending = packed.unwrap_or(&name).rsplit_once('.').map(|(_, ending)| ending);
    (FORMATS.into_iter().find(|&format| Some(format) == ending), packed.is_some())
}

pub fn promised_format(path: &Path) -> Option<&'static str> {
    promise(path).0
}

pub fn format_of(path: Option<&Path>) -> ExportFormat {
    match path.and_then(promised_format) {
        Some("parquet") => ExportFormat::Parquet,
        _ => ExportFormat::Csv,
    }
}

/// Refuses outputs that are one of the inputs or of each other, under whatever name.
pub fn check_apart<'a>(
    inputs: &[PathBuf],
    outputs: impl Iterator<Item = &'a PathBuf>,
) -> anyhow::Result<()> {
    let identity = |path: &Path| match fs::metadata(path) {
        Ok(file) => file.is_file().then(|| ((file.dev(), file.ino()), None)),
        Err(_) => {
            let folder = fs::metadata(std::path::absolute(path).ok()?.parent()?).ok()?;
            Some(((folder.dev(), folder.ino()), path.file_name().map(ToOwned::to_owned)))
        }
    };
    let stdin =
        |path: &Path| identity(if path == Path::new("-") { Path::new("/dev/stdin") } else { path });
    let mut taken: Vec<_> = inputs.iter().map(|path| (stdin(path), "an input")).collect();
    for path in outputs.filter(|path| *path != Path::new("-")) {
        let own = identity(path);
        if let Some((_, what)) = taken.iter().find(|(other, _)| own.is_some() && *other == own) {
            bail!(
                "{} is also {what}, and would be overwritten; choose another name",
                path.display()
            );
        }
        taken.push((own, "another output"));
    }
    Ok(())
}

/// A file that appears under its name only once it is whole. `None` and `-` are standard output.
pub struct Output {
    writer: BufWriter<Box<dyn Write + Send>>,
    is_packed: bool,
    pending: Option<(tempfile::NamedTempFile, PathBuf)>,
}

impl Output {
    /// `formats` are those that the caller can write, by their endings.
    pub fn create(path: Option<&Path>, formats: &[&str]) -> anyhow::Result<Self> {
        let buffered = |writer| BufWriter::with_capacity(1 << 16, writer);
        let Some(path) = path.filter(|path| *path != Path::new("-")) else {
            return Ok(Self {
                writer: buffered(Box::new(std::io::stdout()) as _),
                is_packed: false,
                pending: None,
            });
        };
        let (promised, is_packed) = promise(path);
        let context = || format!("cannot write {}", path.display());
        ensure!(
            promised.is_none_or(|format| formats.contains(&format)),
            "{}: this is written as .{}, with or without .gz, so name it that way",
            context(),
            formats.join(" or .")
        );
        let existing = fs::metadata(path).ok();
        // A pipe or a device is written through, not replaced.
        if existing.as_ref().is_some_and(|file| !file.is_file()) || path.starts_with("/dev") {
            let file = File::create(path).with_context(context)?;
            return Ok(Self { writer: buffered(Box::new(file)), is_packed, pending: None });
        }
        // A link stays, and what it points to is replaced.
        let folder_of = |path: &Path| path.parent().unwrap_or(Path::new(".")).to_owned();
        let dangling = || fs::read_link(path).map(|target| folder_of(path).join(target));
        let target = fs::canonicalize(path).or_else(|_| dangling()).unwrap_or(path.into());
        let draft =
            tempfile::Builder::new().make_in(folder_of(&target), |draft| File::create_new(draft));
        // The error would name the draft, of which the user knows nothing.
        let draft =
            draft.map_err(|error| std::io::Error::from(error.kind())).with_context(context)?;
        if let Some(existing) = existing {
            draft.as_file().set_permissions(existing.permissions()).with_context(context)?;
        }
        let writer = buffered(Box::new(draft.as_file().try_clone()?));
        Ok(Self { writer, is_packed, pending: Some((draft, target)) })
    }

    /// Lets `write` fill the file.
    pub fn write_with<T>(
        mut self,
        write: impl FnOnce(&mut (dyn Write + Send)) -> anyhow::Result<T>,
    ) -> anyhow::Result<T> {
        let written = if self.is_packed {
            let mut packer =
                flate2::write::GzEncoder::new(&mut self.writer, flate2::Compression::fast());
            let written = write(&mut packer)?;
            packer.finish()?;
            written
        } else {
            write(&mut self.writer)?
        };
        self.writer.flush()?;
        if let Some((draft, path)) = self.pending {
            draft.as_file().sync_all()?;
            draft.persist(path)?;
        }
        Ok(written)
    }
}
