//! Keeps each band's hint, and makes packings from it. It needs no back end, so lookups go on.

mod chains;
mod hint;
mod transform;

use std::collections::{BTreeMap, BTreeSet};

use gpir_shared::one_shot::params::N;
use gpir_shared::scheme::Seed;
use rayon::prelude::*;

use super::{PACKING_ROWS, Packing, Shard};
use crate::Error;
use crate::cpu::memory::{Buffer, Threads};
use crate::cpu::simd::dispatch;
use crate::cpu::{Options, Simd};
use hint::Row;

/// A record's bytes before and after, less any zeros that pad them.
#[derive(Clone, Copy)]
pub struct Change<'a> {
    pub record: u64,
    pub old: &'a [u8],
    pub new: &'a [u8],
}

/// The hints of one shard's bands, which start as those of an all-zero database.
pub struct Packer {
    shard: Shard,
    simd: Simd,
    threads: Threads,
    hints: Buffer,
    /// Bands whose hint has changed since they were last packed.
    stale: BTreeSet<usize>,
}

impl Packer {
    /// The main memory that it needs: the hints, and room for new packings beside the old ones.
    pub fn memory(shard: &Shard) -> u64 {
        (Self::bands(shard).len() * (N * size_of::<u32>() + PACKING_ROWS) * N) as u64
    }

    /// The bands that a shard packs: its own, unless it has only records' rows.
    fn bands(shard: &Shard) -> std::ops::Range<usize> {
        if shard.packing_rows().is_empty() { 0..0 } else { shard.bands() }
    }

    pub fn new(shard: Shard, options: &Options) -> Result<Self, Error> {
        let bands = Self::bands(&shard);
        Ok(Self {
            simd: options.simd.unwrap_or_default(),
            threads: Threads::new(options.threads)?,
            hints: Buffer::new(bands.len() * N * N, "the hints")?,
            stale: bands.collect(),
            shard,
        })
    }

    /// Follows changes to records. It is fastest for runs of several thousand.
    pub fn change(&mut self, changes: &[Change<'_>]) -> Result<(), Error> {
        let (bands, mut by_band) = (Self::bands(&self.shard), BTreeMap::<_, Vec<_>>::new());
        for &Change { record, old, new } in changes {
            let pieces = self.shard.pieces(record, old)?.zip(self.shard.pieces(record, new)?);
            for ((band, row, old), (_, _, new)) in pieces {
                if old != new && bands.contains(&band) {
                    by_band.entry(band).or_default().push(Row { row, old, new });
                }
            }
        }
        let Self { simd, threads, hints, stale, .. } = self;
        for (band, rows) in by_band {
            let hint = &mut hints.as_chunks_mut().0[(band - bands.start) * N..][..N];
            threads.pool.install(|| dispatch!(simd, V => hint::change::<V>(hint, rows)));
            stale.insert(band);
        }
        Ok(())
    }

    /// Packs the bands that have changed, or at first all bands. `seed` must be drawn without regard
    /// to the data, and be the same for all shards.
    pub fn pack(&mut self, seed: &Seed) -> Result<Vec<Packing>, Error> {
        let Self { shard, simd, threads, hints, stale } = self;
        let pack = |&band: &usize| {
            let hint = &hints.as_chunks().0[(band - shard.bands().start) * N..][..N];
            dispatch!(simd, V => chains::pack::<V>(band, hint, seed))
        };
        // One band has work for two threads, and each in progress takes room.
        let (bands, mut packings) = (Vec::from_iter(std::mem::take(stale)), Vec::new());
        for bands in bands.chunks(threads.pool.current_num_threads().div_ceil(2)) {
            let some: Result<Vec<_>, _> =
                threads.pool.install(|| bands.par_iter().map(pack).collect());
            packings.extend(some?);
        }
        Ok(packings)
    }
}
