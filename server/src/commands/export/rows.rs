//! A database's entries in the order of their keys, and as the rows of a table.

use anyhow::Result;
use gpir_shared::layout::entry::{self, Entry};
use gpir_shared::layout::row::{self, Cell, Row};
use gpir_shared::layout::{Kind, Schema};

use super::Lost;
use crate::import::Progress;
use crate::store::{Scratch, Snapshot, Sorter};

/// Reads every record, and shows progress.
pub(super) fn read(
    snapshot: &Snapshot,
    doing: &'static str,
    mut take: impl FnMut(&[u8]) -> Result<()>,
) -> Result<()> {
    let mut progress = Progress::new(doing, Some(snapshot.database().used_bytes()));
    snapshot.read(|_, record| {
        progress.advance(record.len());
        take(record)
    })
}

pub(super) struct Entries {
    pub(super) schema: Schema,
    sorter: Sorter,
    progress: Option<Progress>,
}

impl Entries {
    /// Reads them all, and lets go of the file: a slow reader must not hold up a server's updates.
    pub(super) fn gather(snapshot: Snapshot, scratch: &Scratch) -> Result<Self> {
        let mut sorter = Sorter::new(scratch);
        read(&snapshot, "reading", |record| {
            snapshot.entries(record)?.into_iter().try_for_each(|entry| {
                let start = std::array::from_fn(|at| entry.key.get(at).copied().unwrap_or(0));
                sorter.add(u32::from_be_bytes(start), entry)
            })
        })?;
        Ok(Self { schema: snapshot.database().layout().schema().clone(), sorter, progress: None })
    }

    pub(super) fn watched(self, progress: Option<Progress>) -> Self {
        Self { progress, ..self }
    }

    pub(super) fn for_each(self, mut take: impl FnMut(Entry<'_>) -> Result<()>) -> Result<()> {
        let mut progress = self.progress;
        self.sorter.finish(|(_, entry)| {
            progress.iter_mut().for_each(|progress| progress.advance(entry.size()));
            take(entry)
        })
    }

    /// Passes on each row of a table.
    pub(super) fn rows(self, mut take: impl FnMut(Row<'_>) -> Result<()>) -> Result<()> {
        let schema = self.schema.clone();
        self.for_each(|Entry { key, value }| {
            row::rows(&schema, key, value).try_for_each(|row| take(row?))
        })
    }

    /// Passes on a header and then each row, as plain texts.
    pub(super) fn texts(self, mut take: impl FnMut(&[&str]) -> Result<()>) -> Result<Lost> {
        let schema = self.schema.clone();
        if schema.kind() != Kind::Table {
            let counted = schema.kind() == Kind::Passwords;
            take(if counted { &["hash", "count"] } else { &["key"] })?;
            self.for_each(|Entry { key, value }| match counted {
                true => take(&[&hex(key), &entry::count(value)?.to_string()]),
                false => take(&[str::from_utf8(key)?]),
            })?;
            return Ok(Some("its kind, which becomes a table"));
        }
        take(&names(&schema).iter().map(String::as_str).collect::<Vec<_>>())?;
        let mut plain = schema.key_column().is_some();
        self.rows(|row| {
            let cells = cells(&schema, row);
            plain &= cells.iter().all(|cell| cell.is_some_and(|cell| !cell.literal));
            take(&cells.iter().map(|cell| cell.map_or("", |cell| cell.text)).collect::<Vec<_>>())
        })?;
        Ok((!plain).then_some("types, absent cells and member names, which --format json keeps"))
    }
}

/// The columns' names. Keys that were the names of a JSON object's members get a column too.
pub(super) fn names(schema: &Schema) -> Vec<String> {
    let mut key = String::from("key");
    while schema.columns().contains(&key) {
        key.push('_');
    }
    let key = schema.key_column().is_none().then_some(key);
    key.into_iter().chain(schema.columns().iter().cloned()).collect()
}

/// A row's cell for each of [`names`].
pub(super) fn cells<'a>(schema: &Schema, mut row: Row<'a>) -> Vec<Option<Cell<'a>>> {
    if schema.key_column().is_none() {
        row.cells.insert(0, Some(row.key));
    }
    row.cells
}

pub(super) fn hex(hash: &[u8]) -> String {
    let mut digits = String::with_capacity(2 * hash.len());
    let halves = hash.iter().flat_map(|byte| [byte >> 4, byte & 15]);
    digits.extend(halves.map(|half| char::from(b"0123456789ABCDEF"[usize::from(half)])));
    digits
}
