//! Where an export's bytes go: a file that appears once it is whole, a pipe or a terminal.

use std::fs::File;
use std::io::{self, BufWriter, IsTerminal, Write};
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use crate::commands::terminal::escaped;
use crate::store::{Error, Partial};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Compression {
    Gzip,
    Zstd,
    Bzip2,
}

impl Compression {
    pub(super) fn of_name(path: &Path) -> Option<Self> {
        match path.extension()?.to_ascii_lowercase().to_str()? {
            "gz" => Some(Self::Gzip),
            "zst" => Some(Self::Zstd),
            "bz2" => Some(Self::Bzip2),
            _ => None,
        }
    }
}

pub(super) struct Output {
    stream: BufWriter<Stream>,
    name: PathBuf,
    partial: Option<Partial>,
}

enum Stream {
    Plain(File),
    /// With the start of a character, if a write ended within one.
    Terminal(File, Vec<u8>),
    Gzip(flate2::write::GzEncoder<File>),
    Zstd(zstd::Encoder<'static, File>),
    Bzip2(bzip2::write::BzEncoder<File>),
}

impl Output {
    /// Opens a file, or else standard output. Control characters of a `text` never reach a terminal.
    pub(super) fn create(
        path: Option<&Path>,
        compression: Option<Compression>,
        text: bool,
    ) -> Result<Self> {
        let partial = path.map(claim).transpose()?.flatten();
        let file = match (&partial, path) {
            (Some(partial), _) => partial.file().try_clone()?,
            (None, Some(path)) => File::create(path).with_context(|| path.display().to_string())?,
            (None, None) => io::stdout().as_fd().try_clone_to_owned()?.into(),
        };
        let stream = match compression {
            None if text && file.is_terminal() => Stream::Terminal(file, Vec::new()),
            None => Stream::Plain(file),
            Some(Compression::Gzip) => {
                Stream::Gzip(flate2::write::GzEncoder::new(file, Default::default()))
            }
            Some(Compression::Zstd) => Stream::Zstd(zstd::Encoder::new(file, 0)?),
            Some(Compression::Bzip2) => {
                Stream::Bzip2(bzip2::write::BzEncoder::new(file, Default::default()))
            }
        };
        let name = path.unwrap_or("standard output".as_ref()).into();
        Ok(Self { stream: BufWriter::with_capacity(64 << 10, stream), name, partial })
    }

    /// The path of a regular file.
    pub(super) fn place(&self) -> Option<&Path> {
        self.partial.as_ref().map(Partial::target)
    }

    pub(super) fn is_terminal(&self) -> bool {
        matches!(self.stream.get_ref(), Stream::Terminal(..))
    }

    pub(super) fn finish(self) -> Result<()> {
        let stream = self.stream.into_inner().map_err(io::IntoInnerError::into_error);
        let finished = stream.and_then(|stream| match stream {
            Stream::Plain(file) | Stream::Terminal(file, _) => Ok(file),
            Stream::Gzip(encoder) => encoder.finish(),
            Stream::Zstd(encoder) => encoder.finish(),
            Stream::Bzip2(encoder) => encoder.finish(),
        });
        finished.map_err(|error| named(&self.name, error))?;
        Ok(self.partial.map_or(Ok(()), |partial| partial.publish(|| Ok(())))?)
    }
}

/// A device, a pipe, and a file in a folder that takes no new ones are written in place.
fn claim(path: &Path) -> Result<Option<Partial>> {
    let special = ["/dev/stdout", "/dev/stderr", "/dev/fd", "/proc"].map(|at| path.starts_with(at));
    if special.contains(&true) || path.exists() && !path.is_file() {
        return Ok(None);
    }
    let denied = |error: &io::Error| error.kind() == io::ErrorKind::PermissionDenied;
    match Partial::claim(path, None) {
        Err(error) if path.exists() && error.downcast_ref().is_some_and(denied) => Ok(None),
        claimed => claimed.map(Some),
    }
}

fn named(name: &Path, error: io::Error) -> io::Error {
    io::Error::new(error.kind(), Error::io(name, error))
}

impl Write for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.stream.write(bytes).map_err(|error| named(&self.name, error))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.stream.flush().map_err(|error| named(&self.name, error))
    }
}

impl Write for Stream {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self {
            Self::Plain(file) => file.write(bytes),
            Self::Gzip(encoder) => encoder.write(bytes),
            Self::Zstd(encoder) => encoder.write(bytes),
            Self::Bzip2(encoder) => encoder.write(bytes),
            Self::Terminal(file, held) => {
                held.extend(bytes);
                let cut = str::from_utf8(held).err().filter(|error| error.error_len().is_none());
                let whole: Vec<_> =
                    held.drain(..cut.map_or(held.len(), |cut| cut.valid_up_to())).collect();
                file.write_all(escaped(&String::from_utf8_lossy(&whole)).as_bytes())?;
                Ok(bytes.len())
            }
        }
    }

    /// Nothing waits here but what a compressor holds until it is finished.
    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
