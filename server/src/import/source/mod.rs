//! Where bytes come from: files, folders, archives, standard input and uploads.

mod archive;
mod batch;
mod folder;
mod input;
mod meter;
mod unpack;

use std::io::{self, Read};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use gpir_shared::layout::{Kind, MAX_VALUE_BYTES};

use super::{Format, Importer, ReadOptions, check_size, quote};
pub(super) use archive::Zip;
use batch::{Batch, Origin};
use folder::Folder;
pub(crate) use folder::check_path;
pub(super) use input::Seekable;
use input::is_folder;
pub(crate) use input::{Input, Upload, show_path, uploads};
pub(super) use meter::Meter;
use unpack::Unpacked;
pub(super) use unpack::unpacked_name;

/// How many lines of a file are searched for hashes.
const SUSPECTED_LINES: usize = 3;
/// How far past the limit a file is read, to tell its size.
const MEASURED_BYTES: u64 = 16 << 20;

impl Importer<'_> {
    /// Reads the inputs of a build, less the files that are `ignored`, and prints notes as it goes.
    pub(crate) fn paths(
        &mut self,
        paths: &[PathBuf],
        options: &ReadOptions,
        ignored: impl Fn(&Path) -> bool,
    ) -> Result<()> {
        self.begin(options)?;
        self.report.aloud = true;
        for path in paths {
            let source = (paths.len() > 1).then(|| show_path(path));
            self.report.source.clone_from(&source);
            let read = match is_folder(path) {
                true => Folder::list(path, &ignored).and_then(|found| found.read(self, options)),
                false => Input::open(path).and_then(|input| self.input(input, options)),
            };
            match source {
                Some(source) => read.context(source),
                None => read,
            }?;
        }
        ensure!(self.found.rows > 0, "it has no rows");
        Ok(())
    }

    /// Reads all the files of an update.
    pub(crate) fn uploads(&mut self, uploads: &[Upload], options: &ReadOptions) -> Result<()> {
        self.begin(options)?;
        if let [upload] = uploads {
            let read = self.input(Input::upload(upload), options);
            read.with_context(|| format!("cannot import {}", quote(&upload.name)))?;
        } else {
            let mut batch = Batch::new(self, options, Origin::Uploads, 0);
            let taken = uploads.iter().try_for_each(|file| batch.take(&file.name, &file.bytes[..]));
            taken.and_then(|()| batch.finish()).context("cannot import")?;
        }
        ensure!(uploads.is_empty() || self.found.rows > 0, "the update has no rows");
        Ok(())
    }

    fn begin(&mut self, options: &ReadOptions) -> Result<()> {
        self.meter = Meter::new(options.max_expansion, self.updating);
        self.report.skip_bad_rows = options.skip_bad_rows;
        options.check()
    }

    /// Reads one of the operator's own inputs.
    fn input(&mut self, input: Input<'_>, options: &ReadOptions) -> Result<()> {
        let asked = options.format == Some(Format::Files);
        // In an update an archive is one more file, unless its files are asked for.
        let opened = archive::is_named(&input.name) && (asked || !self.updating);
        if (asked || self.kind() == Some(Kind::Files)) && !opened {
            return self.stored(&input.name, input.bytes);
        }
        let metered = input.metered(&self.meter);
        self.unpack(metered, options)
    }

    /// Reads an input that may be compressed, an archive or a spreadsheet.
    fn unpack(&mut self, input: Input<'_>, options: &ReadOptions) -> Result<()> {
        self.inherited = self.found.schema.columns().len();
        let name = input.name.clone();
        match unpack::open(input, &self.meter)? {
            (Unpacked::Text(_), _) if options.format == Some(Format::Files) => {
                bail!("it is not an archive: omit --format files")
            }
            (Unpacked::Text(text), _) => self.text(&name, text, options),
            (Unpacked::Tar(tar), depth) => archive::tar(self, tar, depth, options),
            (Unpacked::Zip(zip), depth) => archive::zip(self, zip, depth, options),
        }
    }

    /// Takes a file as it is, and looks whether it lists hashes.
    fn stored(&mut self, path: &str, mut reader: impl Read) -> Result<()> {
        let mut bytes = Vec::new();
        reader.by_ref().take(MAX_VALUE_BYTES as u64).read_to_end(&mut bytes)?;
        // What is far too large is refused, not read to its end.
        let more = io::copy(&mut reader.take(MEASURED_BYTES), &mut io::sink())?;
        let limit = MAX_VALUE_BYTES;
        ensure!(more < MEASURED_BYTES, "it is far too large: the limit is {limit} bytes");
        check_size(bytes.len() as u64 + more)?;
        self.file(path, &bytes)?;
        if self.found.rows <= batch::SAMPLE_FILES as u64 {
            let start = unpack::glimpse(&bytes);
            let lines = super::comments::lines(&start).filter(|line| !line.starts_with('#'));
            let hashes = lines.take(SUSPECTED_LINES).map(|line| super::hashes::split(line).0);
            hashes.for_each(|word| self.suspect_hashes(word));
        }
        Ok(())
    }
}
