//! A stable sort of any number of entries in a fixed amount of memory.
//!
//! Entries gather in a batch. A full batch is sorted and becomes a run in a [`Spool`], and at the
//! end the runs are merged.

mod merge;
mod scratch;
mod spool;

use std::collections::HashMap;
use std::ops::Range;

use anyhow::{Result, ensure};
use gpir_shared::layout::entry::Entry;

use merge::merge;
pub(crate) use scratch::Scratch;
use spool::PIECE_BYTES;
pub(super) use spool::{Ranked, Spool};

/// Larger batches sort no faster, and this keeps their offsets within 32 bits.
const MOST_BATCH_BYTES: usize = 64 << 20;
/// So much under one key is an input that repeats itself for ever.
const MOST_REPEATED_BYTES: usize = 1 << 30;

/// Sorts by a rank that the caller gives, and then by key.
pub(crate) struct Sorter {
    scratch: Scratch,
    batch: Vec<u8>,
    /// The rank of each entry of the batch, above its offset.
    index: Vec<u64>,
    spool: Spool,
    runs: Vec<Range<u64>>,
    largest_entry: usize,
    /// The keys that filled much of the last batch, each with its bytes since it began to.
    repeated: HashMap<Vec<u8>, usize>,
}

impl Sorter {
    pub(crate) fn new(scratch: &Scratch) -> Self {
        let (batch, index, runs, largest_entry, repeated) = Default::default();
        let (scratch, spool) = (scratch.clone(), Spool::new(scratch));
        Self { scratch, batch, index, spool, runs, largest_entry, repeated }
    }

    pub(crate) fn add(&mut self, rank: u32, entry: Entry<'_>) -> Result<()> {
        let offset = self.batch.len();
        self.index.push(u64::from(rank) << 32 | offset as u64);
        entry.write(&mut self.batch);
        self.largest_entry = self.largest_entry.max(self.batch.len() - offset);
        let held = self.batch.len() + size_of_val(&self.index[..]);
        if held >= self.scratch.share().min(MOST_BATCH_BYTES) { self.end_run() } else { Ok(()) }
    }

    fn end_run(&mut self) -> Result<()> {
        let Self { batch, index, spool, .. } = self;
        let rank = |item: u64| (item >> 32) as u32;
        let entry = |item: u64| {
            let read = Entry::read(&mut &batch[item as u32 as usize..]);
            read.ok().flatten().unwrap_or(Entry { key: &[], value: &[] })
        };
        index.sort_unstable();
        let (start, mut repeated, much) = (spool.end(), HashMap::new(), index.len() / 64);
        for tied in index.chunk_by_mut(|&a, &b| rank(a) == rank(b)).filter(|tied| tied.len() > 1) {
            tied.sort_unstable_by_key(|&item| (entry(item).key, item));
            let keys = tied.chunk_by(|&a, &b| entry(a).key == entry(b).key);
            for same in keys.filter(|same| same.len() > much) {
                let key = entry(same[0]).key;
                let bytes: usize = same.iter().map(|&item| entry(item).size() + 8).sum();
                let bytes = bytes + self.repeated.get(key).unwrap_or(&0);
                ensure!(bytes <= MOST_REPEATED_BYTES, "the input repeats one key without end");
                repeated.insert(key.to_vec(), bytes);
            }
        }
        // Entries are fetched many at a time, so that their cache misses overlap.
        let mut fetched = Vec::new();
        for items in index.chunks(64) {
            let touched = items.iter().fold(0, |all, &item| all | batch[item as u32 as usize]);
            std::hint::black_box(touched);
            fetched.extend(items.iter().map(|&item| (rank(item), entry(item))));
            fetched.drain(..).try_for_each(|ranked| spool.push(ranked))?;
        }
        drop(fetched);
        self.runs.push(start..spool.end());
        self.repeated = repeated;
        batch.clear();
        index.clear();
        Ok(())
    }

    /// Passes every entry to `take` in order. Those of one key stay in the order of their arrival.
    pub(crate) fn finish(mut self, take: impl FnMut((u32, Entry<'_>)) -> Result<()>) -> Result<()> {
        self.end_run()?;
        let Self { scratch, mut spool, mut runs, largest_entry, batch, index, .. } = self;
        drop((batch, index));
        let at_once = (scratch.share() / (PIECE_BYTES + largest_entry)).max(8);
        while runs.len() > at_once {
            let mut longer = Spool::new(&scratch);
            let join = |runs: &[Range<u64>]| {
                let start = longer.end();
                merge(&spool, runs, |ranked| Ok(longer.push(ranked)?))?;
                Ok(start..longer.end())
            };
            runs = runs.chunks(at_once).map(join).collect::<Result<_>>()?;
            spool = longer;
        }
        merge(&spool, &runs, take)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_budget_gives_the_order_of_a_stable_sort() {
        let (folder, mut rng) = (tempfile::tempdir().unwrap(), fastrand::Rng::with_seed(1));
        let mut entries: Vec<_> = (0..30_000u32)
            .map(|arrival| {
                let rank = rng.choice([0, 1, u32::MAX, arrival % 999]).unwrap();
                let length = if arrival % 3000 == 7 { 300_000 } else { rng.usize(..40) };
                (rank, vec![rng.u8(..3); rng.usize(1..4)], arrival.to_le_bytes().repeat(length))
            })
            .collect();
        let sorted = [Scratch::LEAST_BYTES, 8 << 20, 1 << 30].map(|memory| {
            let mut sorter = Sorter::new(&Scratch::beside(&folder.path().join("x"), Some(memory)));
            for (rank, key, value) in &entries {
                sorter.add(*rank, Entry { key, value }).unwrap();
            }
            assert!(memory > Scratch::LEAST_BYTES || sorter.runs.len() > 8);
            let mut sorted = Vec::new();
            let take = |(rank, entry): Ranked<'_>| {
                sorted.push((rank, entry.key.to_vec(), entry.value.to_vec()));
                Ok(())
            };
            sorter.finish(take).unwrap();
            sorted
        });
        entries.sort_by(|a, b| (a.0, &a.1).cmp(&(b.0, &b.1)));
        assert!(sorted.iter().all(|sorted| *sorted == entries));
        assert_eq!(folder.path().read_dir().unwrap().count(), 0);
    }

    #[test]
    fn endless_repeats_of_a_few_keys_are_refused() {
        let folder = tempfile::tempdir().unwrap();
        let mut sorter = Sorter::new(&Scratch::beside(&folder.path().join("x"), Some(1 << 20)));
        // As if most of it had been read already. The limit is then some batches away.
        sorter.repeated.insert(vec![2], MOST_REPEATED_BYTES - 200_000);
        let mut add = |n: u32| sorter.add(n % 3, Entry { key: &[(n % 3) as u8], value: &[] });
        (0..45_000).try_for_each(&mut add).unwrap();
        let error = (0..45_000).try_for_each(&mut add).unwrap_err();
        assert!(error.to_string().contains("without end"));
    }
}
