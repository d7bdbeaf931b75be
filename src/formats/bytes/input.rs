//! Bytes that can be read more than once, without holding a large upload in memory.

use std::{
    fs::File,
    io::{self, BufReader, Read, Seek, SeekFrom, Write},
    os::unix::fs::FileExt,
    path::Path,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, Ordering},
    },
};

use bytes::Bytes;

use super::compression::Compression;
use crate::fault::{OverLimit, excerpt};

/// This is small, because every open connection may have a spool.
const IN_MEMORY_BYTES: usize = 64 << 10;
/// Real files unpack to between 2 and 50 times their size.
const MAX_EXPANSION: u64 = 200;
const ALWAYS_UNPACKED_BYTES: u64 = 64 << 20;
const UNPACKS_TO: &str = "the input unpacks to";

#[derive(Clone, Debug)]
pub(crate) enum Storage {
    Memory(Bytes),
    File(Arc<File>),
}

/// A file or a request body.
#[derive(Clone, Debug)]
pub struct Input {
    pub(crate) name: Option<String>,
    /// For a workbook's sheet, the number of sheets that it is one of; else 0.
    pub(crate) sheets: usize,
    pub(crate) storage: Storage,
    size: u64,
    compression: Option<Compression>,
    /// The most bytes that may be unpacked from it, and the count so far. Nested files share both.
    unpack_limit: u64,
    unpacked: Arc<AtomicU64>,
    position: Arc<AtomicU64>,
    /// Set once nobody waits for the result. Nested files share it.
    abandoned: Arc<AtomicBool>,
}

impl Input {
    pub(crate) fn new(storage: Storage, size: u64) -> Self {
        let unpack_limit = size.saturating_mul(MAX_EXPANSION).max(ALWAYS_UNPACKED_BYTES);
        Self {
            name: None,
            sheets: 0,
            storage,
            size,
            compression: None,
            unpacked: Arc::default(),
            unpack_limit,
            position: Arc::default(),
            abandoned: Arc::default(),
        }
    }

    pub fn from_bytes(bytes: impl Into<Bytes>) -> Self {
        let bytes = bytes.into();
        let size = bytes.len() as u64;
        Self::new(Storage::Memory(bytes), size)
    }

    /// Opens a file. `-` is standard input; it and other pipes are spooled.
    pub fn open(path: &Path) -> io::Result<Self> {
        if path == Path::new("-") {
            return Spool::copy_of(io::stdin().lock());
        }
        let file = File::open(path)?;
        let metadata = file.metadata()?;
        let input = if metadata.is_file() {
            Self::new(Storage::File(Arc::new(file)), metadata.len())
        } else {
            Spool::copy_of(file)?
        };
        Ok(input.named(&path.file_name().unwrap_or_default().to_string_lossy()))
    }

    pub(crate) fn named(self, name: &str) -> Self {
        Self { name: Some(excerpt(name)), ..self }
    }

    pub fn size(&self) -> u64 {
        self.size
    }

    /// The size of its text, which bounds the work of reading it. `None` for what is binary, or
    /// unpacks to too much to inspect cheaply.
    pub fn text_size(&self) -> Option<u64> {
        // Every other binary format has one of the first control characters in its signature.
        let is_text = |start: &[u8]| {
            start.iter().take(256).all(|&byte| byte >= b'\t')
                && !start.starts_with(b"PAR1")
                && !start.starts_with(b"\x89HDF")
                && Compression::of(start).is_none()
        };
        let mut start = [0; 256];
        let read = self.stored().read(&mut start).ok()?;
        match Compression::of(&start) {
            None => return is_text(&start[..read]).then_some(self.size),
            Some(Compression::Bzip2) => return None,
            Some(Compression::Gzip) => {}
        }
        let (mut text, limit) = (Vec::new(), IN_MEMORY_BYTES as u64);
        let packed = self.bytes_up_to(limit).ok()??;
        Compression::Gzip
            .decompress(io::Cursor::new(packed))
            .take(limit)
            .read_to_end(&mut text)
            .ok()?;
        (is_text(&text) && text.len() < IN_MEMORY_BYTES).then_some(text.len() as u64)
    }

    /// Dropping the returned guard makes further reads fail, which stops a reader on another thread.
    pub fn abandon_on_drop(&self) -> impl Drop + use<> {
        struct Guard(Arc<AtomicBool>);
        impl Drop for Guard {
            fn drop(&mut self) {
                self.0.store(true, Ordering::Relaxed);
            }
        }
        Guard(self.abandoned.clone())
    }

    pub(crate) fn check_not_abandoned(&self) -> io::Result<()> {
        if self.abandoned.load(Ordering::Relaxed) {
            Err(io::Error::other("it was abandoned"))
        } else {
            Ok(())
        }
    }

    /// The stored bytes, if they are no more than `limit`.
    pub fn bytes_up_to(&self, limit: u64) -> io::Result<Option<Bytes>> {
        match &self.storage {
            _ if self.size > limit => Ok(None),
            Storage::Memory(bytes) => Ok(Some(bytes.clone())),
            Storage::File(file) => {
                let mut bytes = vec![0; self.size as usize];
                file.read_exact_at(&mut bytes, 0).map(|()| Some(bytes.into()))
            }
        }
    }

    /// How far reading has come, in stored bytes.
    pub fn position(&self) -> u64 {
        self.position.load(Ordering::Relaxed)
    }

    pub(crate) fn set_position(&self, position: u64) {
        self.position.store(position, Ordering::Relaxed);
    }

    /// The stored bytes from the start.
    pub fn stored(&self) -> StoredBytes {
        StoredBytes { input: self.clone(), offset: 0 }
    }

    /// The content from the start.
    pub(crate) fn content(&self) -> Box<dyn Read> {
        match self.compression {
            Some(compression) => Box::new(LimitedReader::new(
                compression.decompress(self.stored()),
                self.unpack_limit,
                UNPACKS_TO,
            )),
            None => Box::new(self.stored()),
        }
    }

    /// The same input, with one layer of compression removed as it is read.
    pub(crate) fn decompressing(&self, compression: Compression) -> io::Result<Self> {
        Ok(Self { compression: Some(compression), ..self.seekable()? })
    }

    /// The content stored uncompressed, for formats that need random access.
    pub(crate) fn seekable(&self) -> io::Result<Self> {
        if self.compression.is_none() {
            return Ok(self.clone());
        }
        Ok(Self { name: self.name.clone(), ..self.inner_file(self.content())? })
    }

    /// The same input with nothing unpacked yet, as an upload may be read a second time.
    pub(crate) fn with_unpack_count_reset(&self) -> Self {
        Self { unpacked: Arc::default(), ..self.clone() }
    }

    /// Counts bytes that come out of this input, or out of any file in it, against the one limit.
    pub(crate) fn count_unpacked(&self, bytes: u64) -> Result<(), OverLimit> {
        let bytes = bytes.min(self.unpack_limit.saturating_add(1));
        if self.unpacked.fetch_add(bytes, Ordering::Relaxed) + bytes > self.unpack_limit {
            return Err(OverLimit(format!(
                "{UNPACKS_TO} more than {} MiB",
                self.unpack_limit >> 20
            )));
        }
        Ok(())
    }

    /// Stores what is unpacked from this input as a file of its own.
    pub(crate) fn inner_file(&self, mut content: impl Read) -> io::Result<Self> {
        self.write_inner_file(|out| {
            io::copy(&mut BufReader::with_capacity(1 << 16, &mut content), out).map(drop)
        })
    }

    pub(crate) fn write_inner_file<E: From<io::Error>>(
        &self,
        write: impl FnOnce(&mut dyn Write) -> Result<(), E>,
    ) -> Result<Self, E> {
        struct Counted<'a>(&'a Input, Spool);
        impl Write for Counted<'_> {
            fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
                self.0.count_unpacked(bytes.len() as u64).map_err(io::Error::other)?;
                self.1.write(bytes)
            }

            fn flush(&mut self) -> io::Result<()> {
                Ok(())
            }
        }
        let mut out = Counted(self, Spool::default());
        write(&mut out)?;
        let Self { storage, size, position, .. } = out.1.finish()?;
        Ok(Self { name: None, storage, size, position, compression: None, ..self.clone() })
    }
}

/// A reader with a position of its own, so that several can share a file.
pub struct StoredBytes {
    input: Input,
    offset: u64,
}

impl Read for StoredBytes {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.input.check_not_abandoned()?;
        let read = match &self.input.storage {
            Storage::File(file) => file.read_at(buffer, self.offset)?,
            Storage::Memory(bytes) => (&bytes[self.offset as usize..]).read(buffer)?,
        };
        self.offset += read as u64;
        self.input.set_position(self.offset);
        Ok(read)
    }
}

impl Seek for StoredBytes {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let offset = match to {
            SeekFrom::Start(offset) => Some(offset),
            SeekFrom::End(step) => self.input.size.checked_add_signed(step),
            SeekFrom::Current(step) => self.offset.checked_add_signed(step),
        };
        let inside = offset.filter(|&offset| offset <= self.input.size);
        self.offset =
            inside.ok_or_else(|| io::Error::other("it refers to a position outside the file"))?;
        Ok(self.offset)
    }
}

/// Collects bytes in memory, and in an unnamed temporary file once they are many.
#[derive(Default)]
pub struct Spool {
    buffer: Vec<u8>,
    file: Option<File>,
    size: u64,
}

impl Spool {
    fn copy_of(mut source: impl Read) -> io::Result<Input> {
        let mut spool = Self::default();
        io::copy(&mut BufReader::with_capacity(1 << 16, &mut source), &mut spool)?;
        spool.finish()
    }

    /// Whether `more` bytes can be written without touching the disk.
    pub fn fits_in_memory(&self, more: usize) -> bool {
        self.file.is_none() && self.buffer.len() + more <= IN_MEMORY_BYTES
    }

    pub fn size(&self) -> u64 {
        self.size
    }

    pub fn finish(self) -> io::Result<Input> {
        let Some(file) = self.file else { return Ok(Input::from_bytes(self.buffer)) };
        Ok(Input::new(Storage::File(Arc::new(file)), self.size))
    }
}

impl Write for Spool {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.fits_in_memory(bytes.len()) {
            self.buffer.extend_from_slice(bytes);
        } else {
            let file = match &mut self.file {
                Some(file) => file,
                none => none.insert(tempfile::tempfile()?),
            };
            file.write_all(&std::mem::take(&mut self.buffer))?;
            file.write_all(bytes)?;
        }
        self.size += bytes.len() as u64;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Fails with [`OverLimit`] once more than a limit has been read since the last `reset`.
pub(crate) struct LimitedReader<R> {
    pub inner: R,
    read: u64,
    limit: u64,
    what: &'static str,
}

impl<R> LimitedReader<R> {
    pub fn new(inner: R, limit: u64, what: &'static str) -> Self {
        Self { inner, read: 0, limit, what }
    }

    pub fn reset(&mut self) {
        self.read = 0;
    }
}

impl<R: Read> Read for LimitedReader<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.inner.read(buffer)?;
        self.read += read as u64;
        if self.read > self.limit {
            let message = format!("{} more than {} MiB", self.what, self.limit >> 20);
            return Err(io::Error::other(OverLimit(message)));
        }
        Ok(read)
    }
}
