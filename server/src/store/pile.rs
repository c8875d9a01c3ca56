//! Entries on their way into records: sorted by position, with the values of each key joined.

use anyhow::{Context, Result, bail, ensure};
use gpir_shared::layout::entry::{self, Entry};
use gpir_shared::layout::{Kind, Schema, row};

use super::sort::{Ranked, Scratch, Sorter, Spool};
use crate::import::{check_size, quote};

/// No layout holds more.
const MOST_BYTES: u64 = 1 << 40;

/// An entry with its position.
pub(super) type Placed<'a> = Ranked<'a>;

/// Entries in the order of their arrival. A key may come more than once.
pub(crate) struct Pile {
    scratch: Scratch,
    seed: u64,
    sorter: Sorter,
    bytes: u64,
}

/// Entries by position and then by key, each key once.
pub(crate) struct Sorted {
    scratch: Scratch,
    spool: Spool,
    pub(super) seed: u64,
    pub(super) len: u64,
    pub(super) bytes: u64,
    /// The last of the largest groups.
    pub(super) largest: Group,
}

/// The entries of one position, which no cut can part.
#[derive(Clone, Copy, Default)]
pub(super) struct Group {
    pub(super) position: u32,
    pub(super) bytes: usize,
    offset: u64,
}

impl Pile {
    pub(crate) fn new(scratch: &Scratch) -> Self {
        Self::with_seed(scratch, 0)
    }

    pub(super) fn with_seed(scratch: &Scratch, seed: u64) -> Self {
        Self { scratch: scratch.clone(), seed, sorter: Sorter::new(scratch), bytes: 0 }
    }

    pub(crate) fn add(&mut self, entry: Entry<'_>) -> Result<()> {
        self.bytes += entry.size() as u64;
        ensure!(self.bytes <= MOST_BYTES, "the entries take more than 1 TiB");
        self.sorter.add(entry::position(self.seed, entry.key), entry)
    }

    /// Bytes that the entries take in records.
    pub(crate) fn bytes(&self) -> u64 {
        self.bytes
    }

    /// Sorts, and shows each entry that results to `see`.
    pub(crate) fn sort(self, schema: &Schema, mut see: impl FnMut(Entry<'_>)) -> Result<Sorted> {
        let (scratch, seed) = (self.scratch.clone(), self.seed);
        let (mut spool, mut len, mut bytes) = (Spool::new(&scratch), 0, 0);
        let (mut group, mut largest) = (Group::default(), Group::default());
        self.drain(schema, |(position, entry)| {
            if position != group.position {
                group = Group { position, bytes: 0, offset: spool.end() };
            }
            group.bytes += entry.size();
            if group.bytes >= largest.bytes {
                largest = group;
            }
            (len, bytes) = (len + 1, bytes + entry.size() as u64);
            see(entry);
            Ok(spool.push((position, entry))?)
        })?;
        Ok(Sorted { scratch, spool, seed, len, bytes, largest })
    }

    /// Passes each key to `take` in order, with its values joined and checked.
    pub(super) fn drain(
        self,
        schema: &Schema,
        mut take: impl FnMut(Placed<'_>) -> Result<()>,
    ) -> Result<()> {
        let (mut position, mut key, mut value) = (None, Vec::new(), Vec::new());
        let mut pass = |position: Option<u32>, entry: Entry<'_>| {
            position.map_or(Ok(()), |at| check(schema, entry).and_then(|()| take((at, entry))))
        };
        self.sorter.finish(|(next, entry)| {
            if position == Some(next) && key == entry.key {
                join(schema, &mut value, entry.value)
                    .with_context(|| format!("the key {}", show_key(schema, &key)))?;
                return check_value(schema, Entry { key: &key, value: &value });
            }
            pass(position.replace(next), Entry { key: &key, value: &value })?;
            entry.key.clone_into(&mut key);
            entry.value.clone_into(&mut value);
            Ok(())
        })?;
        pass(position, Entry { key: &key, value: &value })
    }
}

impl Sorted {
    /// Passes every entry to `take` in order, once the position of the largest group is subtracted
    /// from all positions.
    pub(super) fn read(&self, mut take: impl FnMut(Placed<'_>) -> Result<()>) -> Result<()> {
        let Group { position: origin, offset, .. } = self.largest;
        for range in [offset..self.spool.end(), 0..offset] {
            let mut reader = self.spool.reader(range)?;
            while let Some((position, entry)) = reader.current() {
                take((position.wrapping_sub(origin), entry))?;
                reader.advance()?;
            }
        }
        Ok(())
    }

    /// The same entries under the next seed.
    pub(super) fn reseeded(self, schema: &Schema) -> Result<Self> {
        let mut pile = Pile::with_seed(&self.scratch, (self.seed as u32).wrapping_add(1).into());
        self.read(|(_, entry)| pile.add(entry))?;
        drop(self);
        pile.sort(schema, |_| ())
    }
}

/// A key's rows follow one another, a password's counts add up, and a list has each key once.
fn join(schema: &Schema, joined: &mut Vec<u8>, next: &[u8]) -> Result<()> {
    match schema.kind() {
        Kind::Table => {
            joined.push(row::NEXT_ROW);
            joined.extend_from_slice(next);
        }
        Kind::Passwords => {
            let sum = entry::count(joined)?.checked_add(entry::count(next)?);
            joined.clear();
            entry::write_number(sum.context("its counts are too large")?, joined);
        }
        Kind::List => {}
        _ => bail!("it is given twice"),
    }
    Ok(())
}

fn check_value(schema: &Schema, Entry { key, value }: Entry<'_>) -> Result<()> {
    check_size(value.len() as u64)
        .with_context(|| format!("the rows of the key {}", show_key(schema, key)))
}

/// Checks the limits on all rows of a key together.
pub(super) fn check(schema: &Schema, entry: Entry<'_>) -> Result<()> {
    check_value(schema, entry)?;
    ensure!(
        schema.kind() != Kind::Table
            || row::check_expansion(schema, entry.key, entry.value).is_ok(),
        "the rows of the key {}: with the columns' names in each, they exceed the limit of 64 MiB",
        show_key(schema, entry.key)
    );
    Ok(())
}

/// A stored key, for a message.
pub(crate) fn show_key(schema: &Schema, key: &[u8]) -> String {
    match schema.kind() {
        Kind::Passwords => key.iter().map(|byte| format!("{byte:02X}")).collect(),
        _ => quote(&String::from_utf8_lossy(key)),
    }
}
