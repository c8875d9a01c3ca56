//! The matrix on one GPU. Its steps only queue work, unless they return a result.

use std::time::Duration;

use cudarc::driver::sys::CUevent_flags;
use cudarc::driver::{CudaEvent, DriverError};
use gpir_shared::one_shot::params::N;

use super::kernels::tile::{SLICE, STRIP, Tile};
use super::kernels::{ARRANGE_WARPS, Kernel, PlaceRows, Product, SplitPlanes};
use super::layout::{Extent, Run};
use crate::Error;
use crate::cuda::gpu::Gpu;
use crate::cuda::queue::Queue;
use crate::cuda::stream::{Buffer, Pinned};

/// Blocks of a product for each multiprocessor. With fewer, the last ones leave much of the GPU
/// idle; with more, their sums cost more to add up.
const BLOCKS_EACH: usize = 16;
/// Slices that blocks share out at a time: a whole number of any tile's steps.
const SHARE: usize = 8;

pub(super) struct Matrix {
    pub(super) queue: Queue<Kernel>,
    pub(super) extent: Extent,
    /// Dropping it waits for the queue, so it comes before what queued work uses.
    results: Pinned,
    bytes: Buffer,
    /// Where a run of rows, or the queries' vectors, are uploaded to.
    pub(super) inbox: Buffer,
    planes: Buffer,
    sums: Buffer,
    /// Around the last product.
    marks: [CudaEvent; 2],
    multiprocessors: usize,
}

impl Matrix {
    /// All zeros. `extent` is not empty.
    pub(super) fn new(gpu: &Gpu, extent: Extent) -> Result<Self, Error> {
        let (queue, areas) = (Queue::open(gpu)?, extent.areas());
        let [bytes, inbox, planes, sums] = areas.map(|words| {
            let buffer = Buffer::new(&gpu.context, words);
            buffer.map_err(|error| gpu.allocation_failed(extent.bytes(), error))
        });
        let mark = || gpu.context.new_event(Some(CUevent_flags::CU_EVENT_DEFAULT));
        let matrix = Self {
            results: Pinned::new(&queue, areas[3])?,
            bytes: bytes?,
            inbox: inbox?,
            planes: planes?,
            sums: sums?,
            marks: [mark()?, mark()?],
            multiprocessors: gpu.multiprocessors,
            queue,
            extent,
        };
        matrix.queue.zero(matrix.bytes.start, areas[0])?;
        Ok(matrix)
    }

    /// Puts the rows in the inbox in their places.
    pub(super) fn place(&self, run: Run) -> Result<(), DriverError> {
        let job = PlaceRows {
            rows: self.inbox.start,
            sources: self.inbox.start + run.sources(),
            targets: self.inbox.start + run.targets(),
            matrix: self.bytes.start,
            stored: (self.extent.stored_rows() / SLICE) as u32,
        };
        self.queue.launch(Kernel::PlaceRows, [run.slices, N / STRIP / ARRANGE_WARPS, 1], &job)
    }

    /// Splits the vectors in the inbox into byte planes.
    pub(super) fn split(&self, queries: usize) -> Result<(), DriverError> {
        let (words, planes) = (self.inbox.start, self.planes.start);
        let grid = [self.extent.depth() / SLICE / ARRANGE_WARPS, queries.div_ceil(2), 1];
        let job = SplitPlanes { words, planes, queries: queries as u32 };
        self.queue.launch(Kernel::SplitPlanes, grid, &job)
    }

    /// Multiplies those planes by the matrix as far as so many columns and rows.
    pub(super) fn multiply(
        &self,
        tile: Tile,
        queries: usize,
        [columns, rows]: [usize; 2],
    ) -> Result<(), DriverError> {
        let (across, slices) = (columns / STRIP / tile.strips, rows / SLICE);
        let down = (BLOCKS_EACH * self.multiprocessors).div_ceil(across);
        let share = slices.div_ceil(down).next_multiple_of(SHARE);
        let job = Product {
            matrix: self.bytes.start,
            planes: self.planes.start,
            sums: self.sums.start,
            stored: (self.extent.stored_rows() / SLICE) as u32,
            diagonals: (self.extent.first_row() / SLICE) as u32,
            join_slices: (self.extent.join_rows / SLICE) as u32,
            slices: slices as u32,
            share: share as u32,
            queries: queries as u32,
        };
        self.queue.zero(job.sums, self.extent.bands * queries * N)?;
        self.marks[0].record(&self.queue.raw)?;
        self.queue.launch(Kernel::Product(tile), [across, slices.div_ceil(share), 1], &job)?;
        self.marks[1].record(&self.queue.raw)
    }

    /// Starts to bring the sums to the host.
    pub(super) fn download(&mut self, queries: usize) -> Result<(), DriverError> {
        self.results.download(self.sums.start, self.extent.bands * queries * N)
    }

    /// Waits for them. They lie as `[band][query]`, and are for [`add_sums`](super::layout::add_sums).
    pub(super) fn sums(&mut self, queries: usize) -> Result<&[u32], DriverError> {
        Ok(&self.results.words()?[..self.extent.bands * queries * N])
    }

    /// Waits for the last product, and says how long the GPU took over it.
    pub(super) fn time(&self) -> Result<Duration, DriverError> {
        let milliseconds = self.marks[0].elapsed_ms(&self.marks[1])?;
        Ok(Duration::try_from_secs_f32(milliseconds / 1e3).unwrap_or_default())
    }
}
