//! Searches whose branches and memory accesses depend on the lengths of their inputs alone.
//!
//! The database is public, so the content of a record gives away its number. A record is
//! therefore as secret as the key, and is read whole, in one order, whatever it holds.

use subtle::{Choice, ConditionallySelectable, ConstantTimeEq};
use zeroize::Zeroizing;

/// Where a value lies in a record. Both numbers are below 2^32 and mean nothing unless `found`.
#[derive(Clone, Copy)]
pub(super) struct Span {
    pub(super) start: u64,
    pub(super) length: u64,
    pub(super) found: Choice,
}

/// Whether `a < b`, from the borrow of their difference.
pub(super) fn less(a: u64, b: u64) -> Choice {
    Choice::from((u128::from(a).wrapping_sub(b.into()) >> 127) as u8)
}

/// How many of `starts` are at or below `position`.
pub(super) fn rank(starts: &[u32], position: u32) -> u64 {
    starts.iter().map(|&start| u64::from((!less(position.into(), start.into())).unwrap_u8())).sum()
}

/// Quotient and remainder, for a divisor below 2^63. The time of a hardware division varies.
pub(crate) fn divide(dividend: u64, divisor: u64) -> (u64, u64) {
    let (mut quotient, mut remainder) = (0u64, 0u64);
    for bit in (0..u64::BITS).rev() {
        remainder = remainder << 1 | dividend >> bit & 1;
        let fits = !less(remainder, divisor);
        remainder.conditional_assign(&remainder.wrapping_sub(divisor), fits);
        quotient = quotient << 1 | u64::from(fits.unwrap_u8());
    }
    (quotient, remainder)
}

/// Bytes to search for, padded so that the search does not show how many they are.
pub(super) struct Prefix {
    padded: Zeroizing<Vec<u8>>,
    length: Zeroizing<u64>,
}

impl Prefix {
    pub(super) fn new(mut bytes: Zeroizing<Vec<u8>>, padded_length: usize) -> Self {
        let length = (bytes.len() as u64).into();
        bytes.resize(padded_length, 0);
        Self { padded: bytes, length }
    }

    /// A byte for each of the record's, which is zero where the prefix follows that one. A match
    /// that hangs over the end does no harm: its entry would too.
    fn differences(&self, record: &[u8]) -> Zeroizing<Vec<u8>> {
        /// A block and its bytes of the record stay in the first-level cache.
        const BLOCK: usize = 8 << 10;
        let mut differs = Zeroizing::new(vec![0u8; record.len()]);
        for (block, differs) in differs.chunks_mut(BLOCK).enumerate() {
            for (offset, wanted) in self.padded.iter().enumerate() {
                let counts = u8::conditional_select(&0, &!0, less(offset as u64, *self.length));
                let shifted = record.get(block * BLOCK + offset + 1..).unwrap_or_default();
                for (differs, byte) in differs.iter_mut().zip(shifted) {
                    *differs |= (byte ^ wanted) & counts;
                }
            }
        }
        differs
    }
}

/// Finds the entry whose body starts with `prefix`, and says whether the record is well formed.
pub(super) fn find(record: &[u8], prefix: &Prefix) -> (Span, Choice) {
    let (differs, prefix_bytes) = (prefix.differences(record), *prefix.length);
    let mut span = Span { start: 0, length: 0, found: Choice::from(0) };
    // The part of an entry's length read so far, and what remains of its body.
    let (mut length, mut remaining) = (0u64, 0u64);
    let mut overlong = 0;
    for (next, (&byte, differs)) in (1u64..).zip(record.iter().zip(differs.iter())) {
        let in_length = remaining.ct_eq(&0);
        let body_follows = in_length & Choice::from(!byte >> 7);
        length.conditional_assign(&(length << 7 | u64::from(byte & 0x7F)), in_length);
        overlong |= length >> 32;

        let hit = body_follows & differs.ct_eq(&0) & !less(length, prefix_bytes);
        span.start.conditional_assign(&(next + prefix_bytes), hit);
        span.length.conditional_assign(&length.wrapping_sub(prefix_bytes), hit);
        span.found |= hit;

        remaining.conditional_assign(&remaining.wrapping_sub(1), !in_length);
        remaining.conditional_assign(&length, body_follows);
        length.conditional_assign(&0, body_follows);
    }
    (span, (overlong | length | remaining).ct_eq(&0))
}

/// A copy of `record` with the bytes from `start` on moved to the front, by a barrel shifter.
pub(super) fn shift(record: &[u8], start: u64) -> Zeroizing<Vec<u8>> {
    let mut bytes = Zeroizing::new(record.to_vec());
    let mut spare = bytes.clone();
    for bit in (0..u32::BITS).take_while(|bit| 1 << bit < record.len()) {
        let moves = Choice::from((start >> bit & 1) as u8);
        for ((out, near), far) in spare.iter_mut().zip(bytes.iter()).zip(&bytes[1 << bit..]) {
            *out = u8::conditional_select(near, far, moves);
        }
        let tail = record.len() - (1 << bit);
        spare[tail..].copy_from_slice(&bytes[tail..]);
        std::mem::swap(&mut bytes, &mut spare);
    }
    bytes
}
