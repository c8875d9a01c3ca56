//! The one-shot protocol on one GPU or several, each with its own bands or rows. They never speak
//! to one another.
//!
//! [`Cuda`] writes rows or queries in their `layout` to pinned memory. The device thread sends them
//! to the `parts`, where each GPU's `matrix` queues the `kernels`.

mod check;
mod kernels;
mod layout;
mod matrix;
mod parts;
mod tuning;

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use gpir_shared::one_shot::Query;
use gpir_shared::one_shot::params::N;
use gpir_shared::one_shot::ring::Poly;

pub(crate) use kernels::Kernel;

use super::{Backend, PACKING_ROWS, Packing, Partial, Shard};
use crate::cuda::gpu::RESERVED_BYTES;
use crate::cuda::options::Options;
use crate::cuda::stream::Pinned;
use crate::cuda::thread::DeviceThread;
use crate::{Device, Error, Memory};
use kernels::tile::Tile;
use layout::{Extent, RUN_ROWS, Run};
use parts::{Part, Parts};

/// The queries that a GPU takes at once, if batches have up to so many.
fn pass(batch: usize) -> usize {
    batch.clamp(1, Tile::batch_for(batch))
}

/// The free memory that a GPU needs to hold `shard` and answer batches of `batch` queries.
pub fn memory(shard: &Shard, batch: usize) -> Memory {
    let extent = Extent::of(shard, pass(batch));
    let database = extent.database_bytes();
    Memory { database, working: extent.bytes() - database + RESERVED_BYTES }
}

/// A shard on one or more GPUs.
pub struct Cuda {
    shard: Shard,
    thread: DeviceThread<Parts>,
    /// Weak, since only the device thread may free it.
    outbox: Weak<Mutex<Pinned>>,
    parts: Vec<Part>,
    /// Of each band.
    a: Vec<Poly>,
    /// What the first GPU took over its last product.
    time: Duration,
}

impl Cuda {
    /// An all-zero shard. Of the options, those for OnionPIRv2's kernels and strategy are ignored.
    pub fn new(shard: Shard, options: &Options) -> Result<Self, Error> {
        let open = {
            let (shard, options) = (shard.clone(), options.clone());
            move || {
                let parts = Parts::new(&shard, options.gpus()?, pass(options.batch))?;
                let found = (Arc::downgrade(&parts.outbox), parts.parts.clone());
                Ok((parts, found))
            }
        };
        let (thread, (outbox, parts)) = DeviceThread::start(options.timeout, open)?;
        let a = vec![[0; N]; shard.bands().len()];
        Ok(Self { shard, thread, outbox, parts, a, time: Duration::ZERO })
    }

    /// What the operator should know of the check at start-up.
    pub fn warnings(&self) -> impl Iterator<Item = &str> {
        self.parts.iter().filter_map(|part| part.warning.as_deref())
    }

    fn fill_outbox<T>(&self, fill: impl FnOnce(&mut [u32]) -> T) -> Result<T, Error> {
        // A thread that has hung keeps the lock.
        self.thread.check()?;
        let filled = self.outbox.upgrade().and_then(|outbox| parts::lock(&outbox).idle().map(fill));
        filled.ok_or_else(|| Error::Lost("the GPU thread stopped".into()))
    }

    /// Stores rows of one part, by their places as [`Run::write`] takes them.
    fn store_rows(
        &mut self,
        part: usize,
        places: &[usize],
        fill: impl Fn(usize, &mut [u8]) + Sync,
    ) -> Result<(), Error> {
        for (i, places) in places.chunks(RUN_ROWS).enumerate() {
            let fill = |number, row: &mut [u8]| fill(i * RUN_ROWS + number, row);
            let run = self.fill_outbox(|words| Run::write(words, places, fill))?;
            // After half an update, any answer could mix two versions.
            let stored = self.thread.call(move |parts| parts.store(part, run));
            stored.inspect_err(|error| self.thread.give_up(error))?;
        }
        Ok(())
    }
}

impl Backend for Cuda {
    fn shard(&self) -> &Shard {
        &self.shard
    }

    fn store(&mut self, records: &[(u64, &[u8])]) -> Result<(), Error> {
        let mut placed = vec![BTreeMap::new(); self.parts.len()];
        for (Part { shard, extent, .. }, placed) in self.parts.iter().zip(&mut placed) {
            for &(record, bytes) in records {
                let pieces = shard.pieces(record, bytes)?;
                for (band, row, bytes) in
                    pieces.filter(|p| shard.rows().contains(&(PACKING_ROWS + p.1)))
                {
                    let row = extent.first_row() + PACKING_ROWS + row - shard.rows().start;
                    placed.insert((band - shard.bands().start) * extent.stored_rows() + row, bytes);
                }
            }
        }
        for (part, placed) in placed.into_iter().enumerate() {
            let (places, rows): (Vec<_>, Vec<_>) = placed.into_iter().unzip();
            self.store_rows(part, &places, |number, row| {
                let (bytes, padding) = row.split_at_mut(rows[number].len());
                bytes.copy_from_slice(rows[number]);
                padding.fill(0);
            })?;
        }
        Ok(())
    }

    fn install(&mut self, packing: &Packing) -> Result<(), Error> {
        let band = self.shard.band_of(packing)?;
        for part in 0..self.parts.len() {
            let Part { shard, extent, .. } = &self.parts[part];
            let Ok(band) = shard.band_of(packing) else { continue };
            let (diagonals, rows) = (extent.first_row(), shard.packing_rows());
            let places =
                Vec::from_iter((band * extent.stored_rows()..).take(diagonals + rows.len()));
            self.store_rows(part, &places, |number, row| match number.checked_sub(diagonals) {
                Some(number) => row.copy_from_slice(&packing.bytes::<N>(rows.start + number, 0)),
                None => layout::diagonal_row(packing.join(), number, row),
            })?;
        }
        if self.shard.leads() {
            self.a[band] = *packing.a();
        }
        Ok(())
    }

    fn evaluate(&mut self, batch: &[&Query]) -> Result<Partial, Error> {
        let (mut partial, pass) = (Partial::zero(&self.shard, batch)?, self.parts[0].extent.batch);
        partial.a.clone_from(&self.a);
        for (i, queries) in batch.chunks(pass).enumerate() {
            self.fill_outbox(|words| layout::write_vectors(words, &self.shard, queries))?;
            let count = queries.len();
            let sums;
            (sums, self.time) = self.thread.call(move |parts| parts.multiply(count))?;
            for (band, sums) in partial.b.chunks_mut(batch.len()).zip(sums.chunks(count)) {
                band[i * pass..][..count].copy_from_slice(sums);
            }
        }
        Ok(partial)
    }

    fn devices(&self) -> Vec<Device> {
        let describe = |Part { gpu, shard, extent, .. }: &Part| Device {
            name: format!("GPU {}: {}", gpu.ordinal, gpu.name),
            columns: shard.bands(),
            database_bytes: extent.database_bytes(),
            used_bytes: if extent.depth() > 0 { extent.bytes() } else { 0 },
            total_bytes: Some(gpu.total_bytes),
        };
        self.parts.iter().map(describe).collect()
    }

    /// That of the first GPU.
    fn kernel(&self, batch: usize) -> String {
        self.parts[0].tile(batch).to_string()
    }

    fn bandwidth_share(&self) -> Option<f64> {
        let Part { gpu, extent, .. } = &self.parts[0];
        let possible = self.time.as_secs_f64() * gpu.bandwidth;
        (possible > 0.0).then(|| extent.database_bytes() as f64 / possible)
    }
}
