//! The members of ZIP and tar archives. Nothing is unpacked to disk.

use std::io::{self, BufReader, Read};

use anyhow::{Context, Result, anyhow, ensure};
use zip::ZipArchive;

use super::input::{STDIN, Seekable};
use super::meter::explain;
use super::{Batch, Origin, unpacked_name};
use crate::import::{Importer, ReadOptions, quote, sheet};

pub(crate) type Zip<'a> = ZipArchive<BufReader<Box<dyn Seekable + 'a>>>;

const EXTENSIONS: [&str; 6] = [".zip", ".tar", ".tgz", ".tzst", ".txz", ".tbz2"];
const NOT_A_FILE: &str = "it is not a regular file";

/// Whether a name allows that its file is an archive.
pub(super) fn is_named(name: &str) -> bool {
    name == STDIN || EXTENSIONS.iter().any(|extension| unpacked_name(name).ends_with(extension))
}

pub(super) fn zip(
    importer: &mut Importer<'_>,
    bytes: Box<dyn Seekable + '_>,
    depth: usize,
    options: &ReadOptions,
) -> Result<()> {
    let zip = ZipArchive::new(BufReader::new(bytes));
    let mut zip = zip.map_err(|error| anyhow!("its ZIP data is cut short or damaged ({error})"))?;
    if sheet::is_document(&mut zip) {
        return sheet::read(importer, zip, options);
    }
    ensure!(!zip.has_duplicate_names(), "two of its members have the same name");
    let meter = importer.meter.clone();
    let mut batch = Batch::new(importer, options, Origin::Archive, depth);
    for number in 0..zip.len() {
        let about = zip.by_index_data(number)?;
        let name = about.name()?.into_owned();
        ensure!(!about.encrypted(), "{} is encrypted: unpack it first", quote(&name));
        if about.is_symlink() {
            batch.leave_out(&name, NOT_A_FILE);
        } else if !about.is_dir() {
            let member = zip.by_index(number).with_context(|| quote(&name))?;
            batch.take(&name, meter.watch(member, "ZIP"))?;
        }
    }
    batch.finish()
}

pub(super) fn tar(
    importer: &mut Importer<'_>,
    bytes: Box<dyn Read + '_>,
    depth: usize,
    options: &ReadOptions,
) -> Result<()> {
    let (mut tar, meter) = (tar::Archive::new(BufReader::new(bytes)), importer.meter.clone());
    let mut batch = Batch::new(importer, options, Origin::Archive, depth);
    for member in tar.entries()? {
        let member = member.map_err(|error| explain(error, "tar"))?;
        let name = String::from_utf8(member.path_bytes().into()).context("a name is not UTF-8")?;
        let (name, kind) = (name.trim_start_matches("./"), member.header().entry_type());
        if kind.is_gnu_sparse() {
            // Its holes are bytes that the archive does not hold.
            batch.take(name, meter.watch(member, "tar"))?;
        } else if kind.is_file() {
            let left = member.size();
            batch.take(name, Whole { member, left })?;
        } else if !kind.is_dir() && !kind.is_pax_global_extensions() {
            batch.leave_out(name, NOT_A_FILE);
        }
    }
    // Two empty blocks end an archive, and after them comes the checksum of its compression.
    let after = io::copy(&mut tar.into_inner(), &mut io::sink())?;
    ensure!(after > 0, "its tar data is cut short");
    batch.finish()
}

/// A member that fails if it ends early, where the `tar` crate would pass that as its end.
struct Whole<R> {
    member: R,
    left: u64,
}

impl<R: Read> Read for Whole<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.member.read(buffer)? {
            0 if self.left > 0 && !buffer.is_empty() => {
                Err(explain(io::ErrorKind::UnexpectedEof.into(), "tar"))
            }
            bytes => {
                self.left -= bytes as u64;
                Ok(bytes)
            }
        }
    }
}
