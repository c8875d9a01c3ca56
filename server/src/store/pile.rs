//! Entries in memory, and their sorting by position.
//!
//! Positions are uniform, so their top bits deal entries into buckets that each sort within the
//! cache. The time is then linear, and an entry takes only four bytes more than in its record.

use anyhow::{Context, Result, bail};
use gpir_shared::layout::entry::{self, Entry};
use gpir_shared::layout::{Kind, Schema, row};

use crate::import::{check_size, quote};

const BUCKET_BITS: u32 = 10;
/// Buckets grow by chunks of one size, so that sorting one reuses what the last has freed.
const CHUNK_BYTES: usize = 16 << 10;

/// An entry with its position.
pub(super) type Placed<'a> = (u32, Entry<'a>);

/// Entries in the order of their arrival. A key may come more than once.
pub(crate) struct Pile {
    seed: u64,
    buckets: Vec<Bucket>,
    bytes: u64,
}

/// Entries by position and then by key, each key once.
pub(crate) struct Sorted {
    pile: Pile,
    len: u64,
}

#[derive(Clone, Default)]
struct Bucket(Vec<Vec<u8>>);

impl Default for Pile {
    fn default() -> Self {
        Self::with_seed(0)
    }
}

impl Pile {
    pub(super) fn with_seed(seed: u64) -> Self {
        Self { seed, buckets: vec![Bucket::default(); 1 << BUCKET_BITS], bytes: 0 }
    }

    pub(crate) fn add(&mut self, entry: Entry<'_>) {
        self.place((entry::position(self.seed, entry.key), entry));
    }

    /// Bytes that the entries take in records.
    pub(crate) fn bytes(&self) -> u64 {
        self.bytes
    }

    fn place(&mut self, (position, entry): Placed<'_>) {
        let (chunks, size) = (&mut self.buckets[bucket(position)].0, entry.size());
        self.bytes += size as u64;
        let needed = size_of::<u32>() + size;
        if chunks.last().is_none_or(|last| last.capacity() - last.len() < needed) {
            chunks.last_mut().map(Vec::shrink_to_fit);
            chunks.push(Vec::with_capacity(needed.max(CHUNK_BYTES)));
        }
        if let Some(chunk) = chunks.last_mut() {
            chunk.extend(position.to_le_bytes());
            entry.write(chunk);
        }
    }

    /// Sorts, joins the values of each key in their order, and checks that clients can read them.
    pub(crate) fn sort(self, schema: &Schema, mut advance: impl FnMut(usize)) -> Result<Sorted> {
        let mut sorted = Sorted { pile: Self::with_seed(self.seed), len: 0 };
        for bucket in self.buckets {
            let mut entries: Vec<_> = bucket.entries().collect();
            entries.sort_by_key(|&(position, entry)| (position, entry.key));
            for same in entries.chunk_by(|a, b| (a.0, a.1.key) == (b.0, b.1.key)) {
                let (position, Entry { key, value }) = same[0];
                let name = || format!("the key {}", show_key(schema, key));
                let joined = (same.len() > 1).then(|| join(schema, same)).transpose();
                let joined = joined.with_context(name)?;
                let entry = Entry { key, value: joined.as_deref().unwrap_or(value) };
                check(schema, entry)?;
                sorted.pile.place((position, entry));
                sorted.len += 1;
            }
            advance(entries.iter().map(|(_, entry)| entry.size()).sum());
        }
        Ok(sorted)
    }
}

impl Sorted {
    pub(super) fn seed(&self) -> u64 {
        self.pile.seed
    }

    pub(super) fn len(&self) -> u64 {
        self.len
    }

    pub(super) fn bytes(&self) -> u64 {
        self.pile.bytes
    }

    pub(crate) fn entries(&self) -> impl Iterator<Item = Placed<'_>> {
        self.pile.buckets.iter().flat_map(Bucket::entries)
    }

    /// The entries in order again, once `origin` is subtracted from every position.
    pub(super) fn entries_from(&self, origin: u32) -> impl Iterator<Item = Placed<'_>> {
        let (buckets, first) = (&self.pile.buckets, bucket(origin));
        let high = buckets[first..].iter().flat_map(Bucket::entries);
        let low = buckets[..=first].iter().flat_map(Bucket::entries);
        (high.skip_while(move |&(position, _)| position < origin))
            .chain(low.take_while(move |&(position, _)| position < origin))
            .map(move |(position, entry)| (position.wrapping_sub(origin), entry))
    }
}

impl Bucket {
    fn entries(&self) -> impl Iterator<Item = Placed<'_>> {
        self.0.iter().flat_map(|chunk| {
            let mut rest = &chunk[..];
            std::iter::from_fn(move || {
                let (position, after) = rest.split_first_chunk()?;
                rest = after;
                Some((u32::from_le_bytes(*position), Entry::read(&mut rest).ok()??))
            })
        })
    }
}

fn bucket(position: u32) -> usize {
    (position >> (u32::BITS - BUCKET_BITS)) as usize
}

/// A key's rows follow one another, and a password's counts add up.
fn join(schema: &Schema, same: &[Placed<'_>]) -> Result<Vec<u8>> {
    let values: Vec<_> = same.iter().map(|(_, entry)| entry.value).collect();
    match schema.kind() {
        Kind::Table => Ok(values.join(&row::NEXT_ROW)),
        Kind::List => Ok(Vec::new()),
        Kind::Passwords => {
            let add = |sum: u64, value| sum.checked_add(entry::count(value).ok()?);
            let sum = values.into_iter().try_fold(0, add).context("its counts are too large")?;
            let mut joined = Vec::new();
            entry::write_number(sum, &mut joined);
            Ok(joined)
        }
        _ => bail!("it is given twice"),
    }
}

/// Checks the limits on all rows of a key together.
pub(super) fn check(schema: &Schema, Entry { key, value }: Entry<'_>) -> Result<()> {
    let name = || format!("the rows of the key {}", show_key(schema, key));
    check_size(value.len() as u64).with_context(name)?;
    if schema.kind() == Kind::Table && row::check_expansion(schema, key, value).is_err() {
        bail!("{}: with the columns' names in each, they exceed the limit of 64 MiB", name());
    }
    Ok(())
}

/// A stored key, for a message.
pub(crate) fn show_key(schema: &Schema, key: &[u8]) -> String {
    match schema.kind() {
        Kind::Passwords => key.iter().map(|byte| format!("{byte:02X}")).collect(),
        _ => quote(&String::from_utf8_lossy(key)),
    }
}
