//! How keys and values sit in records.
//!
//! By key, a hash puts every key at a 32-bit *position*, and each record holds the entries of one
//! range of positions. The public *directory* lists where the ranges start, so a lookup is one
//! query whether or not its key exists. By index, equal items lie side by side.
//!
//! A client calls [`Layout::locate_key`] or [`Layout::locate_index`], fetches
//! [`Target::record`] privately, and passes it to [`Layout::extract`].

#[doc(hidden)]
pub mod entry;
mod lookup;
mod ntlm;
pub(crate) mod oblivious;
mod parts;
#[doc(hidden)]
pub mod row;
mod schema;
mod serial;
mod stored;

#[doc(hidden)]
pub use lookup::Key;
pub use lookup::Target;
#[doc(hidden)]
pub use parts::split as split_key;
pub use schema::{Kind, Schema, Value};
#[doc(hidden)]
pub use stored::Stored;

use crate::params::{MAX_PLANES, PLAINTEXT_BYTES};
use serde::Deserialize;

/// Longest key, in bytes, once normalised.
pub const MAX_KEY_BYTES: usize = 1024;
/// Most bytes under one key or index. With its key, such a value fits the widest record.
pub const MAX_VALUE_BYTES: usize = 2_000_000;
/// Most columns in a table.
pub const MAX_COLUMNS: usize = 4096;
/// Most plaintexts in a database: 1 TiB.
const MAX_PLAINTEXTS: u64 = 1 << 26;

/// Why a layout, a record or a lookup was refused.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The layout breaks a limit or contradicts itself.
    #[error("invalid database layout: {0}")]
    Layout(&'static str),
    /// A record does not follow its layout.
    #[error("malformed record: {0}")]
    Record(&'static str),
    /// A key was given to a database that has only indices.
    #[error("this database is looked up by index, not by key")]
    NeedsIndex,
    /// An index was given to a database that has only keys.
    #[error("this database is looked up by key, not by index")]
    NeedsKey,
}

/// All that a client must know to find a value. It is public, and checked when deserialised.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "serial::Serial<Vec<u8>>")]
pub struct Layout {
    schema: Schema,
    planes: usize,
    placement: Placement,
}

#[derive(Clone, Debug, PartialEq, Eq)]
enum Placement {
    Keyed { seed: u64, directory: Vec<u32> },
    Indexed { item_bytes: usize, total_bytes: u64 },
}

impl Layout {
    /// A layout by key. `directory` holds the first position of every record but record 0.
    pub fn keyed(
        schema: Schema,
        planes: usize,
        seed: u64,
        directory: Vec<u32>,
    ) -> Result<Self, Error> {
        require(schema.kind() != Kind::Raw, "raw records have no keys")?;
        require((1..=MAX_PLANES).contains(&planes), "a record has 1 to 128 planes")?;
        require(directory.is_sorted(), "the directory is out of order")?;
        require_size(directory.len() as u64 + 1, planes)?;
        Ok(Self { schema, planes, placement: Placement::Keyed { seed, directory } })
    }

    /// A layout by index: `total_bytes` cut into items of `item_bytes`. The last may be shorter.
    pub fn indexed(item_bytes: usize, total_bytes: u64) -> Result<Self, Error> {
        require((1..=MAX_VALUE_BYTES).contains(&item_bytes), "an item has 1 to 2,000,000 bytes")?;
        require(total_bytes > 0, "there are no items")?;
        let planes = item_bytes.div_ceil(PLAINTEXT_BYTES);
        require_size(total_bytes.div_ceil(packed_bytes(item_bytes) as u64), planes)?;
        let placement = Placement::Indexed { item_bytes, total_bytes };
        Ok(Self { schema: Schema::plain(Kind::Raw), planes, placement })
    }

    /// What the keys and values are.
    pub fn schema(&self) -> &Schema {
        &self.schema
    }

    /// What the database holds.
    pub fn kind(&self) -> Kind {
        self.schema.kind()
    }

    /// How many records there are: at least one.
    pub fn records(&self) -> usize {
        match self.placement {
            Placement::Keyed { ref directory, .. } => directory.len() + 1,
            Placement::Indexed { item_bytes, total_bytes } => {
                total_bytes.div_ceil(packed_bytes(item_bytes) as u64) as usize
            }
        }
    }

    /// Plaintexts in a record.
    pub fn planes(&self) -> usize {
        self.planes
    }

    /// Bytes in a record.
    pub fn record_bytes(&self) -> usize {
        self.planes * PLAINTEXT_BYTES
    }

    /// The first position of every record but record 0. Empty for a layout by index.
    pub fn directory(&self) -> &[u32] {
        match &self.placement {
            Placement::Keyed { directory, .. } => directory,
            Placement::Indexed { .. } => &[],
        }
    }

    /// The seed of the hash that gives keys their positions, for a layout by key.
    pub fn seed(&self) -> Option<u64> {
        match self.placement {
            Placement::Keyed { seed, .. } => Some(seed),
            Placement::Indexed { .. } => None,
        }
    }

    /// How many indices there are, for a layout by index.
    pub fn items(&self) -> Option<u64> {
        match self.placement {
            Placement::Keyed { .. } => None,
            Placement::Indexed { item_bytes, total_bytes } => {
                Some(total_bytes.div_ceil(item_bytes as u64))
            }
        }
    }

    /// Bytes in an item, for a layout by index.
    pub fn item_bytes(&self) -> Option<usize> {
        match self.placement {
            Placement::Keyed { .. } => None,
            Placement::Indexed { item_bytes, .. } => Some(item_bytes),
        }
    }
}

/// Bytes of a record that whole items of this size fill.
#[doc(hidden)]
pub fn packed_bytes(item_bytes: usize) -> usize {
    item_bytes.next_multiple_of(PLAINTEXT_BYTES) / item_bytes * item_bytes
}

fn require(holds: bool, otherwise: &'static str) -> Result<(), Error> {
    if holds { Ok(()) } else { Err(Error::Layout(otherwise)) }
}

fn require_size(records: u64, planes: usize) -> Result<(), Error> {
    require(records <= MAX_PLAINTEXTS / planes as u64, "the records take more than 1 TiB")
}
