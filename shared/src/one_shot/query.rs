//! What a client sends: two keys and a selector, under a secret that serves for this query alone.

use super::params::{KEY_POLYS, MAX_ROWS, N, SELECTOR_BITS};
use super::ring::{Poly, round};
use crate::bits::{pack, packed_bytes, unpack};
use crate::scheme::Invalid;

const KEY_WORDS: usize = KEY_POLYS * N;
const KEY_BYTES: usize = packed_bytes(KEY_WORDS, u32::BITS);
const DROPPED_BITS: u32 = u32::BITS - SELECTOR_BITS;

/// The keys' words, and then a word for each row.
#[derive(Clone, PartialEq, Eq)]
pub struct Query(Vec<u32>);

impl Query {
    /// The length of every query for so many rows.
    pub const fn bytes(rows: usize) -> usize {
        KEY_BYTES + packed_bytes(rows, SELECTOR_BITS)
    }

    /// Rounds the selector to the bits that travel.
    pub fn new(keys: &[Poly; KEY_POLYS], selector: &[u32]) -> Self {
        let selector = selector.iter().map(|&word| round(word, SELECTOR_BITS) << DROPPED_BITS);
        Self(keys.as_flattened().iter().copied().chain(selector).collect())
    }

    /// w·s + e + weight·s(X^power), for each digit of the chain's key and then of the join's.
    pub fn keys(&self) -> &[Poly] {
        self.0[..KEY_WORDS].as_chunks().0
    }

    /// a·s + e + 2^24·\[row\], for each row.
    pub fn selector(&self) -> &[u32] {
        &self.0[KEY_WORDS..]
    }

    /// The query as it travels.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(Self::bytes(self.selector().len()));
        bytes.extend(self.0[..KEY_WORDS].iter().flat_map(|word| word.to_le_bytes()));
        pack(&mut bytes, SELECTOR_BITS, self.selector().iter().map(|x| (x >> DROPPED_BITS).into()));
        bytes
    }

    /// Checks and reads a query. Its length says how many rows it is for.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, Invalid> {
        let rows = bytes.len().saturating_sub(KEY_BYTES).saturating_mul(8) / SELECTOR_BITS as usize;
        let rows = rows.clamp(1, MAX_ROWS);
        crate::scheme::check_length("query", bytes, Self::bytes(rows))?;
        let (keys, selector) = bytes.split_at(KEY_BYTES);
        let keys = keys.as_chunks().0.iter().map(|&word| u32::from_le_bytes(word));
        let selector = unpack(selector, rows, SELECTOR_BITS).map(|x| (x as u32) << DROPPED_BITS);
        Ok(Self(keys.chain(selector).collect()))
    }
}

impl std::fmt::Debug for Query {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Query({} rows)", self.selector().len())
    }
}
