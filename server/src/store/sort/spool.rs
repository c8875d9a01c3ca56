//! Entries one after another, each behind its rank: in memory at first, and then in a file.

use std::fs::File;
use std::io::{self, Write};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;

use gpir_shared::layout::entry::Entry;

use super::scratch::Scratch;
use crate::store::error::Error;

/// A file is written and read in pieces of this size.
pub(super) const PIECE_BYTES: usize = 128 << 10;

/// An entry with the number that it is sorted by, before its key.
pub(in crate::store) type Ranked<'a> = (u32, Entry<'a>);

pub(in crate::store) struct Spool {
    scratch: Scratch,
    file: Option<(File, PathBuf)>,
    file_bytes: u64,
    /// What follows the bytes of the file.
    tail: Vec<u8>,
}

impl Spool {
    pub(in crate::store) fn new(scratch: &Scratch) -> Self {
        Self { scratch: scratch.clone(), file: None, file_bytes: 0, tail: Vec::new() }
    }

    /// The offset of the next entry.
    pub(in crate::store) fn end(&self) -> u64 {
        self.file_bytes + self.tail.len() as u64
    }

    pub(in crate::store) fn push(&mut self, (rank, entry): Ranked<'_>) -> Result<(), Error> {
        self.tail.extend(rank.to_le_bytes());
        entry.write(&mut self.tail);
        let limit = if self.file.is_some() { PIECE_BYTES } else { self.scratch.share() };
        if self.tail.len() >= limit { self.spill() } else { Ok(()) }
    }

    fn spill(&mut self) -> Result<(), Error> {
        let (file, folder) = match &mut self.file {
            Some(file) => file,
            none => none.insert(self.scratch.file()?),
        };
        file.write_all(&self.tail).map_err(|error| Error::io(folder, error))?;
        self.file_bytes += self.tail.len() as u64;
        self.tail.clear();
        self.tail.shrink_to(2 * PIECE_BYTES);
        Ok(())
    }

    /// Reads the entries between two offsets.
    pub(in crate::store) fn reader(&self, range: Range<u64>) -> Result<Reader<'_>, Error> {
        let mut reader =
            Reader { spool: self, range, buffer: Vec::new(), rank: None, key: 0..0, end: 0 };
        reader.advance()?;
        Ok(reader)
    }

    fn copy(&self, offset: u64, out: &mut [u8]) -> Result<(), Error> {
        let stored = self.file_bytes.saturating_sub(offset).min(out.len() as u64);
        let (of_file, of_tail) = out.split_at_mut(stored as usize);
        if let Some((file, folder)) = &self.file {
            file.read_exact_at(of_file, offset).map_err(|error| Error::io(folder, error))?;
        }
        let start = offset.saturating_sub(self.file_bytes) as usize;
        of_tail.copy_from_slice(&self.tail[start..][..of_tail.len()]);
        Ok(())
    }

    fn damaged(&self) -> Error {
        let folder = self.file.as_ref().map(|(_, folder)| folder.clone()).unwrap_or_default();
        Error::io(&folder, io::Error::other("a temporary file came back damaged"))
    }
}

/// Stands at one entry of a [`Spool`].
pub(in crate::store) struct Reader<'a> {
    spool: &'a Spool,
    /// What is not yet in the buffer.
    range: Range<u64>,
    buffer: Vec<u8>,
    rank: Option<u32>,
    /// Where the entry's key is in the buffer. Its value runs from there to `end`.
    key: Range<usize>,
    end: usize,
}

impl Reader<'_> {
    pub(in crate::store) fn current(&self) -> Option<Ranked<'_>> {
        let (key, value) = (&self.buffer[self.key.clone()], &self.buffer[self.key.end..self.end]);
        Some((self.rank?, Entry { key, value }))
    }

    pub(in crate::store) fn advance(&mut self) -> Result<(), Error> {
        loop {
            if let Some((rank, mut rest)) = self.buffer[self.end..].split_first_chunk()
                && let Ok(Some(Entry { key, value })) = Entry::read(&mut rest)
            {
                self.end = self.buffer.len() - rest.len();
                self.key = self.end - value.len() - key.len()..self.end - value.len();
                self.rank = Some(u32::from_le_bytes(*rank));
                return Ok(());
            }
            self.buffer.drain(..self.end);
            (self.rank, self.key, self.end) = (None, 0..0, 0);
            let held = self.buffer.len();
            let more = (self.range.end - self.range.start).min(PIECE_BYTES as u64) as usize;
            if more == 0 {
                return if held == 0 { Ok(()) } else { Err(self.spool.damaged()) };
            }
            self.buffer.reserve_exact(more);
            self.buffer.resize(held + more, 0);
            self.spool.copy(self.range.start, &mut self.buffer[held..])?;
            self.range.start += more as u64;
        }
    }
}
