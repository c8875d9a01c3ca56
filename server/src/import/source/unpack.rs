//! Undoes compression, which is told by an input's first bytes and not by its name.

use std::io::{self, BufReader, Read, Seek};

use anyhow::{Context, Result, bail};
use bzip2::read::MultiBzDecoder;
use flate2::read::MultiGzDecoder;
use lzma_rust2::XzReader;
use tempfile::SpooledTempFile;

use super::Meter;
use super::input::{Bytes, Input, Seekable};
use crate::import::foreign;

/// An archive may hold itself.
const MAX_DEPTH: usize = 4;
/// Enough for `xz -9` several times over.
const MAX_XZ_KIB: u32 = 256 << 10;
/// A ZIP archive is read from its end, so one that comes as a stream is copied: to disk past this.
const SPOOLED_BYTES: usize = 64 << 20;
const TAR_BLOCK: u64 = 512;
const EXTENSIONS: [&str; 6] = [".gz", ".gzip", ".zst", ".zstd", ".xz", ".bz2"];

pub(super) enum Unpacked<'a> {
    Text(Box<dyn Read + 'a>),
    Tar(Box<dyn Read + 'a>),
    Zip(Box<dyn Seekable + 'a>),
}

/// What an input is beneath its compression, and how deep that lies.
pub(super) fn open<'a>(input: Input<'a>, meter: &Meter) -> Result<(Unpacked<'a>, usize)> {
    let mut bytes = input.bytes;
    for depth in input.depth + 1..=MAX_DEPTH + 1 {
        let start;
        (start, bytes) = bytes.peek(TAR_BLOCK)?;
        // A tar archive starts with a file's name, which may look like any other mark.
        if start.get(257..262) == Some(b"ustar") && start.contains(&0) {
            return Ok((Unpacked::Tar(Box::new(bytes)), depth));
        }
        let (decoder, format): (Box<dyn Read>, _) = match start[..] {
            [0x1F, 0x8B, ..] => (Box::new(MultiGzDecoder::new(bytes)), "gzip"),
            [0x28, 0xB5, 0x2F, 0xFD, ..] | [0x50..=0x5F, 0x2A, 0x4D, 0x18, ..] => {
                let small = BufReader::with_capacity(32 << 10, bytes);
                (Box::new(zstd::Decoder::with_buffer(small)?), "zstd")
            }
            [0xFD, b'7', b'z', b'X', b'Z', 0, ..] => {
                (Box::new(XzReader::new_mem_limit(BufReader::new(bytes), true, MAX_XZ_KIB)), "xz")
            }
            [b'B', b'Z', b'h', _, b'1', b'A', b'Y', ..] | [b'B', b'Z', b'h', _, 0x17, ..] => {
                (Box::new(MultiBzDecoder::new(bytes)), "bzip2")
            }
            [b'P', b'K', 3, 4, ..] | [b'P', b'K', 5, 6, ..] => {
                return Ok((Unpacked::Zip(seekable(bytes)?), depth));
            }
            _ => {
                foreign::check_bytes(&start)?;
                return Ok((Unpacked::Text(Box::new(bytes)), depth));
            }
        };
        bytes = Bytes::Stream(Box::new(meter.watch(decoder, format)));
    }
    bail!("it is packed more than {MAX_DEPTH} layers deep, which is the limit")
}

fn seekable(bytes: Bytes<'_>) -> Result<Box<dyn Seekable + '_>> {
    match bytes {
        Bytes::Seekable(reader) => Ok(reader),
        Bytes::Stream(mut reader) => {
            let mut copy = SpooledTempFile::new(SPOOLED_BYTES);
            io::copy(&mut reader, &mut copy).context("cannot make a temporary copy of it")?;
            copy.rewind()?;
            Ok(Box::new(copy))
        }
    }
}

/// The first lines of what these bytes unpack to, as well as they can be read.
pub(super) fn glimpse(bytes: &[u8]) -> String {
    let mut start = Vec::new();
    let opened = open(Input::stream("", bytes, 0), &Meter::default());
    if let Ok((Unpacked::Text(text), _)) = opened {
        // An error is reported when the file is really read.
        let _ = text.take(4096).read_to_end(&mut start);
    }
    encoding_rs::UTF_8.decode(&start).0.into()
}

/// A name in lower case, less the extensions that say how it is compressed.
pub(crate) fn unpacked_name(name: &str) -> String {
    let mut name = name.to_ascii_lowercase();
    while let Some(extension) = EXTENSIONS.iter().find(|&extension| name.ends_with(extension)) {
        name.truncate(name.len() - extension.len());
    }
    name
}
