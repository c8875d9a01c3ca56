//! One stream of bytes: a file, standard input, an upload or a member of an archive.

use std::fs::File;
use std::io::{self, Cursor, Read, Seek, SeekFrom};
use std::path::Path;

use anyhow::{Context, Result};
use flate2::read::MultiGzDecoder;

use super::{Folder, Meter};
use crate::import::{Progress, note};

/// The path, and the name, of standard input.
pub(super) const STDIN: &str = "-";

/// A file that is sent to a server.
pub(crate) struct Upload {
    pub(crate) name: String,
    pub(crate) bytes: Vec<u8>,
}

/// A file, standard input, or every file of a folder, as it is.
pub(crate) fn uploads(path: &Path) -> Result<Vec<Upload>> {
    let read = || {
        if is_folder(path) {
            let folder = Folder::list(path, |_| false)?;
            folder.notes().for_each(|text| note(&text));
            return folder.uploads();
        }
        let (mut input, mut bytes) = (Input::open(path)?, Vec::new());
        input.bytes.read_to_end(&mut bytes)?;
        Ok(vec![Upload { name: input.name, bytes }])
    };
    read().with_context(|| format!("cannot read {}", path.display()))
}

pub(super) fn is_folder(path: &Path) -> bool {
    path != STDIN && path.is_dir()
}

/// An input's path, for a message.
pub(crate) fn show_path(path: &Path) -> String {
    if path == STDIN { "standard input".into() } else { path.display().to_string() }
}

pub(crate) trait Seekable: Read + Seek {}

impl<T: Read + Seek> Seekable for T {}

pub(super) enum Bytes<'a> {
    Stream(Box<dyn Read + 'a>),
    Seekable(Box<dyn Seekable + 'a>),
}

impl Read for Bytes<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self {
            Self::Stream(reader) => reader.read(buffer),
            Self::Seekable(reader) => reader.read(buffer),
        }
    }
}

impl<'a> Bytes<'a> {
    /// The first bytes, which stay to be read.
    pub(super) fn peek(mut self, count: u64) -> io::Result<(Vec<u8>, Self)> {
        let mut start = Vec::new();
        self.by_ref().take(count).read_to_end(&mut start)?;
        match &mut self {
            Self::Seekable(reader) => reader.seek_relative(-(start.len() as i64))?,
            Self::Stream(_) => {
                self = Self::Stream(Box::new(Cursor::new(start.clone()).chain(self)))
            }
        }
        Ok((start, self))
    }

    /// The same bytes, with the size of every read told to `count`.
    fn counted(self, count: impl FnMut(usize) + 'a) -> Self {
        match self {
            Self::Stream(reader) => Self::Stream(Box::new(Counted(reader, count))),
            Self::Seekable(reader) => Self::Seekable(Box::new(Counted(reader, count))),
        }
    }
}

/// A reader, and what is told the size of each read.
pub(super) struct Counted<R, F>(pub(super) R, pub(super) F);

impl<R: Read, F: FnMut(usize)> Read for Counted<R, F> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).inspect(|&bytes| self.1(bytes))
    }
}

impl<R: Seek, F> Seek for Counted<R, F> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.0.seek(to)
    }
}

pub(crate) struct Input<'a> {
    pub(super) name: String,
    pub(super) bytes: Bytes<'a>,
    /// How many archives and compressions it lies within.
    pub(super) depth: usize,
    /// Whether a server will hold what it unpacks to in memory.
    uploaded: bool,
}

impl<'a> Input<'a> {
    /// Opens a file, or standard input for `-`. Reading it shows progress.
    pub(crate) fn open(path: &Path) -> Result<Self> {
        let (bytes, size) = if path == STDIN {
            (Bytes::Stream(Box::new(io::stdin())), None)
        } else {
            let file = File::open(path)?;
            match file.metadata()? {
                about if about.is_file() => (Bytes::Seekable(Box::new(file)), Some(about.len())),
                _ => (Bytes::Stream(Box::new(file)), None),
            }
        };
        let mut progress = Progress::new("reading", size);
        let name = path.file_name().unwrap_or_default().to_string_lossy().into();
        Ok(Self {
            name,
            bytes: bytes.counted(move |bytes| progress.advance(bytes)),
            depth: 0,
            uploaded: false,
        })
    }

    pub(crate) fn upload(Upload { name, bytes }: &'a Upload) -> Self {
        Self {
            name: name.clone(),
            bytes: Bytes::Seekable(Box::new(Cursor::new(bytes))),
            depth: 0,
            uploaded: true,
        }
    }

    pub(super) fn stream(name: &str, reader: impl Read + 'a, depth: usize) -> Self {
        Self { name: name.into(), bytes: Bytes::Stream(Box::new(reader)), depth, uploaded: false }
    }

    /// Counts these bytes as the ones that all expansion is measured against.
    pub(super) fn metered(self, meter: &Meter) -> Self {
        let meter = meter.clone();
        Self { bytes: self.bytes.counted(move |bytes| meter.earn(bytes)), ..self }
    }

    /// The bytes of a raw file. It may start with anything, so only its name can say gzip. Its
    /// expansion has no limit, since a file of zeros is as good as any.
    pub(crate) fn raw(self) -> Box<dyn Read + 'a> {
        let meter = Meter::new(Some(u64::MAX), self.uploaded);
        match self.name.to_ascii_lowercase().ends_with(".gz") {
            true => Box::new(meter.watch(MultiGzDecoder::new(self.bytes), "gzip")),
            false => Box::new(self.bytes),
        }
    }
}
