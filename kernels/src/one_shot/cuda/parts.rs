//! A shard's parts on their GPUs, as the device thread owns them.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use gpir_shared::one_shot::params::N;
use gpir_shared::one_shot::ring::Poly;

use super::check::working_tiles;
use super::kernels::tile::Tile;
use super::layout::{Extent, Run, add_sums};
use super::matrix::Matrix;
use super::tuning;
use crate::Error;
use crate::cuda::gpu::{Gpu, RESERVED_BYTES};
use crate::cuda::stream::{Pinned, Stream};
use crate::cuda::thread::Devices;
use crate::one_shot::Shard;

/// A GPU with its part of a shard, which may be empty.
#[derive(Clone)]
pub(super) struct Part {
    pub(super) gpu: Gpu,
    pub(super) shard: Shard,
    pub(super) extent: Extent,
    /// The fastest for each batch size, from the smallest.
    tiles: Vec<Tile>,
    pub(super) warning: Option<String>,
}

impl Part {
    pub(super) fn tile(&self, queries: usize) -> Tile {
        let fits = self.tiles.iter().position(|tile| tile.batch() >= queries);
        self.tiles[fits.unwrap_or(self.tiles.len() - 1)]
    }
}

pub(super) struct Parts {
    /// What goes to the GPUs next. The caller fills it between calls, which saves a copy.
    pub(super) outbox: Arc<Mutex<Pinned>>,
    /// Those that are not empty come first.
    pub(super) parts: Vec<Part>,
    /// One for each of those.
    matrices: Vec<Matrix>,
    shard: Shard,
}

pub(super) fn lock(outbox: &Mutex<Pinned>) -> MutexGuard<'_, Pinned> {
    outbox.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Parts {
    /// Checks each GPU, allocates all that batches need, and picks the tiles.
    pub(super) fn new(shard: &Shard, gpus: Vec<Gpu>, batch: usize) -> Result<Self, Error> {
        let models = gpus.iter().map(|gpu| &gpu.name).collect::<BTreeSet<_>>().len();
        let mut parts = Vec::new();
        for (part, gpu) in shard.split(gpus.len()).into_iter().zip(gpus) {
            let extent = Extent::of(&part, batch);
            gpu.check_fit(extent.bytes() + RESERVED_BYTES, extent.database_bytes())?;
            let (tiles, warning) = working_tiles(&gpu, batch)?;
            parts.push(Part { gpu, shard: part, extent, tiles, warning });
        }
        parts.sort_by_key(|part| part.extent.depth() == 0);
        let mut matrices = Vec::new();
        for Part { gpu, extent, tiles, .. } in parts.iter_mut().filter(|p| p.extent.depth() > 0) {
            let matrix = Matrix::new(gpu, *extent)?;
            matrix.queue.finish()?;
            *tiles =
                tuning::fastest(&gpu.name, &matrix, tiles.clone(), tuning::BUDGET / models as u32)?;
            matrices.push(matrix);
        }
        let mut streams: Vec<_> = matrices.iter().map(|matrix| (*matrix.queue).clone()).collect();
        if streams.is_empty() {
            streams.push(Stream::new(&parts[0].gpu.context)?);
        }
        let outbox = Pinned::for_all(streams, Extent::of(shard, batch).areas()[1])?;
        Ok(Self { outbox: Arc::new(Mutex::new(outbox)), parts, matrices, shard: shard.clone() })
    }

    /// Stores the run in the outbox on the GPU of one part.
    pub(super) fn store(&mut self, part: usize, run: Run) -> Result<(), Error> {
        let (mut outbox, matrix) = (lock(&self.outbox), &self.matrices[part]);
        outbox.upload(part, matrix.inbox.start, 0..run.words())?;
        matrix.place(run)?;
        Ok(outbox.settle()?)
    }

    /// Multiplies by the vectors in the outbox. Returns the sums as `[band][query]`, and the time
    /// that the first GPU's product took.
    pub(super) fn multiply(&mut self, queries: usize) -> Result<(Vec<Poly>, Duration), Error> {
        let (mut outbox, join_rows) = (lock(&self.outbox), Extent::of(&self.shard, 0).join_rows);
        for (i, (part, matrix)) in self.parts.iter().zip(&mut self.matrices).enumerate() {
            let extent = part.extent;
            let above =
                join_rows - extent.join_rows + part.shard.rows().start - self.shard.rows().start;
            let vectors = above * queries..above * queries + extent.vectors(queries);
            outbox.upload(i, matrix.inbox.start, vectors)?;
            matrix.split(queries)?;
            matrix.multiply(part.tile(queries), queries, [extent.bands * N, extent.depth()])?;
            matrix.download(queries)?;
        }
        let mut sums = vec![[0; N]; self.shard.bands().len() * queries];
        for (part, matrix) in self.parts.iter().zip(&mut self.matrices) {
            let first = (part.shard.bands().start - self.shard.bands().start) * queries;
            add_sums(sums[first..].as_flattened_mut(), matrix.sums(queries)?);
        }
        outbox.settle()?;
        Ok((sums, self.matrices.first().map_or(Ok(Duration::ZERO), Matrix::time)?))
    }
}

impl Devices for Parts {
    fn recover(&mut self) -> bool {
        // An error that has ruined a context is returned by every later call.
        lock(&self.outbox).settle().is_ok()
    }
}
