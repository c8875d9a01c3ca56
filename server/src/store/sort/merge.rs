//! Merges sorted runs.

use std::cmp::Ordering;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::ops::Range;

use anyhow::Result;

use super::spool::{Ranked, Reader, Spool};

/// A run that has entries left. The greatest is the one whose entry comes first.
struct Run<'a> {
    rank: u32,
    number: u32,
    reader: Box<Reader<'a>>,
}

impl Run<'_> {
    fn tie_break(&self) -> (Option<&[u8]>, u32) {
        (self.reader.current().map(|(_, entry)| entry.key), self.number)
    }
}

impl Ord for Run<'_> {
    fn cmp(&self, other: &Self) -> Ordering {
        other.rank.cmp(&self.rank).then_with(|| other.tie_break().cmp(&self.tie_break()))
    }
}

impl PartialOrd for Run<'_> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Run<'_> {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Run<'_> {}

/// Passes the entries of all runs to `take`, by rank, then by key, then by run.
pub(super) fn merge(
    spool: &Spool,
    runs: &[Range<u64>],
    mut take: impl FnMut(Ranked<'_>) -> Result<()>,
) -> Result<()> {
    let mut heap = BinaryHeap::new();
    for (number, range) in (0..).zip(runs) {
        let reader = Box::new(spool.reader(range.clone())?);
        if let Some((rank, _)) = reader.current() {
            heap.push(Run { rank, number, reader });
        }
    }
    while let Some(mut first) = heap.peek_mut() {
        first.reader.current().map_or(Ok(()), &mut take)?;
        first.reader.advance()?;
        match first.reader.current() {
            Some((rank, _)) => first.rank = rank,
            None => drop(PeekMut::pop(first)),
        }
    }
    Ok(())
}
