//! Keeps each band's hint, and makes packings from it. It needs no back end, so lookups go on.

mod chains;
mod hint;
mod transform;

use std::collections::{BTreeMap, BTreeSet};

use gpir_shared::one_shot::params::N;
use gpir_shared::scheme::Seed;
use rayon::prelude::*;

use super::{Packing, Shard};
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
    /// The bytes that it keeps for each band.
    pub const HINT_BYTES: u64 = (N * N * size_of::<u32>()) as u64;
    /// The bytes of one [`Packing`]. Making it takes as many again for a moment.
    pub const PACKING_BYTES: u64 = (super::PACKING_ROWS * N) as u64;

    /// The bands that a shard packs: its own, unless it has only records' rows.
    pub fn bands(shard: &Shard) -> std::ops::Range<usize> {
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

    /// Packs a few of the bands that have changed, or at first of all bands. None are left when it
    /// gives none. `seed` must be drawn without regard to the data, and be the same for all shards.
    pub fn pack(&mut self, seed: &Seed) -> Result<Vec<Packing>, Error> {
        let Self { shard, simd, threads, hints, stale } = self;
        // One band has work for two threads.
        let at_once = threads.pool.current_num_threads().div_ceil(2);
        let bands: Vec<_> = std::iter::from_fn(|| stale.pop_first()).take(at_once).collect();
        let pack = |band: usize| {
            let hint = &hints.as_chunks().0[(band - shard.bands().start) * N..][..N];
            dispatch!(simd, V => chains::pack::<V>(band, hint, seed))
        };
        threads.pool.install(|| bands.into_par_iter().map(pack).collect())
    }
}
