//! The client's path: key or index to record number, and record to value.
//!
//! Only its two ends take a time that depends on a secret: [`Layout::prepare_key`] and
//! [`Stored::unpack`]. Between them nothing branches or indexes on the key, its length, the index or
//! the record.

use super::oblivious::{self, Prefix, Span, less};
use super::{Error, Kind, Layout, MAX_KEY_BYTES, Placement, Stored, Value, entry, packed_bytes};
use subtle::{Choice, ConditionallySelectable};
use zeroize::Zeroizing;

/// A key as one layout stores it. It is secret, and wiped on drop.
#[doc(hidden)]
pub struct Key {
    stored: Zeroizing<Vec<u8>>,
    prefix: Prefix,
    position: Zeroizing<u32>,
}

/// Where one lookup leads under one layout. It is secret, and wiped on drop.
pub struct Target {
    record: Zeroizing<u64>,
    wanted: Wanted,
}

enum Wanted {
    Key(Key),
    /// An index past the end has no bytes.
    Bytes {
        start: Zeroizing<u64>,
        length: Zeroizing<u64>,
    },
}

impl Target {
    /// The record to query: a valid one, even when there is nothing to find.
    pub fn record(&self) -> usize {
        *self.record as usize
    }

    /// The stored form of its key, which is empty for an index.
    #[doc(hidden)]
    pub fn into_key(self) -> Zeroizing<Vec<u8>> {
        match self.wanted {
            Wanted::Key(key) => key.stored,
            Wanted::Bytes { .. } => Zeroizing::default(),
        }
    }
}

impl Layout {
    /// Locates a key as it was typed. This fails only for a database of [`Raw`](super::Kind::Raw)
    /// items, never because of the key.
    pub fn locate_key(&self, typed: &str) -> Result<Target, Error> {
        Ok(self.locate(self.prepare_key(typed)?))
    }

    /// Normalises and hashes a key. Its length and its characters show in the time that takes.
    #[doc(hidden)]
    pub fn prepare_key(&self, typed: &str) -> Result<Key, Error> {
        let seed = self.seed().ok_or(Error::NeedsIndex)?;
        let mut stored = Zeroizing::new(self.schema.stored_key(typed));
        // Still too long to match anything, but no longer costly to search for.
        stored.truncate(MAX_KEY_BYTES + 1);
        // Every search costs as much as the longest key's. Hashes of passwords have one length.
        let longest = if self.kind() == Kind::Passwords { stored.len() } else { MAX_KEY_BYTES + 1 };
        let mut bytes = Zeroizing::new(Vec::with_capacity(longest + 2));
        entry::write_key(&stored, &mut bytes);
        let position = entry::position(seed, &stored).into();
        Ok(Key { stored, prefix: Prefix::new(bytes, longest + 2), position })
    }

    /// Locates a key that this layout prepared.
    #[doc(hidden)]
    pub fn locate(&self, key: Key) -> Target {
        let record = oblivious::rank(self.directory(), *key.position);
        Target { record: record.into(), wanted: Wanted::Key(key) }
    }

    /// Locates an index. One past the end is a miss like any other, with the same traffic.
    pub fn locate_index(&self, index: u64) -> Result<Target, Error> {
        let Placement::Indexed { item_bytes, total_bytes } = self.placement else {
            return Err(Error::NeedsKey);
        };
        let per_record = (packed_bytes(item_bytes) / item_bytes) as u64;
        let item_bytes = item_bytes as u64;
        let exists = less(index, total_bytes.div_ceil(item_bytes));
        let index = u64::conditional_select(&0, &index, exists);
        let (record, slot) = oblivious::divide(index, per_record);

        let mut length = total_bytes.wrapping_sub(index.wrapping_mul(item_bytes));
        length.conditional_assign(&item_bytes, less(item_bytes, length));
        length.conditional_assign(&0, !exists);
        let start = slot.wrapping_mul(item_bytes).into();
        Ok(Target { record: record.into(), wanted: Wanted::Bytes { start, length: length.into() } })
    }

    /// Takes the value out of the target's decoded record. `None` means that there is none.
    ///
    /// The time depends on the value, so no request may be waiting for this.
    pub fn extract(&self, target: &Target, record: &[u8]) -> Result<Option<Value>, Error> {
        let key = match &target.wanted {
            Wanted::Key(key) => key.stored.as_slice(),
            Wanted::Bytes { .. } => &[],
        };
        self.search(target, record)?.unpack(&self.schema, key)
    }

    /// The half of [`extract`](Self::extract) whose time depends on the layout alone.
    #[doc(hidden)]
    pub fn search(&self, target: &Target, record: &[u8]) -> Result<Stored, Error> {
        if record.len() != self.record_bytes() {
            return Err(Error::Record("it has the wrong size"));
        }
        let (span, well_formed) = match &target.wanted {
            Wanted::Key(key) => oblivious::find(record, &key.prefix),
            Wanted::Bytes { start, length } => {
                let span = Span { start: **start, length: **length, found: less(0, **length) };
                (span, Choice::from(1))
            }
        };
        Ok(Stored::new(record, span, well_formed))
    }
}

#[cfg(test)]
mod tests {
    use super::super::Schema;
    use super::*;

    #[test]
    fn a_key_of_any_length_is_found_across_the_blocks_of_the_search() {
        let layout = Layout::keyed(Schema::files(), 1, 0, Vec::new()).unwrap();
        for length in [0, 1, 127, 128, MAX_KEY_BYTES] {
            let (key, mut record) = ("k".repeat(length), Vec::new());
            entry::Entry { key: b"other", value: &vec![b'k'; 8180 - length / 2] }
                .write(&mut record);
            entry::Entry { key: key.as_bytes(), value: b"k\0" }.write(&mut record);
            record.resize(layout.record_bytes(), 0);
            let find = |key: &str| layout.extract(&layout.locate_key(key).unwrap(), &record);
            assert_eq!(find(&key), Ok(Some(Value::File(b"k\0".into()))));
            let near = [key.clone() + "k", key.clone() + "kk", "k".repeat(length.max(1) - 1) + "j"];
            assert!(near.iter().all(|key| find(key) == Ok(None)), "{length}");
        }
    }
}
