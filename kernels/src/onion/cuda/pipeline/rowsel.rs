//! RowSel on one device: transpose, GEMM, transpose, either whole or pipelined along the points.

use std::ops::Range;

use cudarc::driver::sys::{CUgraphInstantiate_flags, CUresult, CUstreamCaptureMode};
use cudarc::driver::{CudaGraph, DriverError};
use gpir_shared::params::{KEPT, N};

use super::memory::{Area, CHUNK, Dimensions, Memory, POLY};
use crate::onion::cuda::kernels::shapes::{SQUARE, Tile};
use crate::onion::cuda::kernels::{Gemm, Kernel, Queue, Transpose};

/// The fewest points whose GEMMs are worth a launch.
const LEAST_CHUNK: usize = 64;

/// The RowSel of one batch size.
pub(crate) struct RowSel<'a> {
    pub(crate) size: &'a Dimensions,
    pub(crate) memory: &'a Memory,
    pub(crate) batch: usize,
}

impl RowSel<'_> {
    /// Three kernels, each over all points.
    pub(crate) fn run_whole(&self, queue: &Queue) -> Result<(), DriverError> {
        self.run(queue, 0..POLY, 0)
    }

    /// A graph with a stream for each prime, which takes its points a chunk at a time. No one kernel
    /// then fills the device for long, so a stream's transposes overlap the others' GEMMs.
    pub(crate) fn capture(&self, queue: &Queue, l2_bytes: usize) -> Result<CudaGraph, DriverError> {
        let rows = self.size.shard.shape().rows();
        let passed = 2 * self.batch * rows + self.size.pitch(self.batch);
        let chunk = chunk(l2_bytes, passed, rows * self.size.width());
        let lanes = (0..KEPT).map(|_| queue.beside()).collect::<Result<Vec<_>, _>>()?;
        let (fork, join) = (queue.context().new_event(None)?, queue.context().new_event(None)?);
        let record = || {
            fork.record(&queue.raw)?;
            for (prime, lane) in lanes.iter().enumerate() {
                lane.raw.wait(&fork)?;
                for first in (prime * N..(prime + 1) * N).step_by(chunk) {
                    self.run(lane, first..first + chunk, prime * chunk)?;
                }
                join.record(&lane.raw)?;
                queue.raw.wait(&join)?;
            }
            Ok(())
        };
        // Thread-local, because another back end may be serving on this device meanwhile.
        queue.raw.begin_capture(CUstreamCaptureMode::CU_STREAM_CAPTURE_MODE_THREAD_LOCAL)?;
        let recorded = record();
        let ended = queue.raw.end_capture(CUgraphInstantiate_flags(0));
        let graph = recorded.and(ended)?.ok_or(DriverError(CUresult::CUDA_ERROR_INVALID_VALUE))?;
        graph.upload()?;
        Ok(graph)
    }

    /// Does some points, using the transposed buffers from their point `room` on.
    fn run(&self, queue: &Queue, points: Range<usize>, room: usize) -> Result<(), DriverError> {
        let (m, n, k) = (2 * self.batch, self.size.width(), self.size.shard.shape().rows());
        let (at, pitch) = (|area| self.memory.at(area), self.size.pitch(self.batch));
        let gemm = Gemm {
            queries: at(Area::Transposed) + room * m * k,
            database: at(Area::Database) + points.start * n * k,
            products: at(Area::Products) + room * pitch,
            pitch: pitch as u64,
            m: m as u32,
            n: n as u32,
            k: k as u32,
            first_point: points.start as u32,
        };
        let transpose = |kernel, area, transposed, count: usize, pitch: usize| {
            let job = Transpose {
                polynomials: at(area) + points.start,
                points: transposed,
                pitch: pitch as u64,
                count: count as u32,
                ..Transpose::default()
            };
            queue.launch(kernel, [count.div_ceil(SQUARE), points.len() / SQUARE, 1], &job)
        };
        let tile = Tile::covering(m, n);
        transpose(Kernel::TransposeIn, Area::Rows, gemm.queries, m * k, m * k)?;
        queue.launch(Kernel::Gemm(tile), tile.grid(m, n, points.len()), &gemm)?;
        transpose(Kernel::TransposeOut, Area::Columns, gemm.products, m * n, pitch)
    }
}

/// The points in a chunk. For each, the transposes and the GEMM pass one another so many words, and
/// so many of the database stream through L2 meanwhile. All streams' chunks should fit half of it,
/// so that what is passed never reaches DRAM.
fn chunk(l2_bytes: usize, passed: usize, streamed: usize) -> usize {
    // So little is not worth more launches.
    if 8 * passed < streamed {
        return CHUNK;
    }
    1 << (l2_bytes / 2 / (KEPT * 4 * (passed + streamed))).clamp(LEAST_CHUNK, CHUNK).ilog2()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn chunks_shrink_to_fit_the_cache_beside_the_database() {
        let points = |batch: usize, columns: usize| {
            chunk(96 << 20, 2 * batch * (256 + columns), 256 * columns)
        };
        assert_eq!([1, 4, 8, 32].map(|batch| points(batch, 256)), [256, 256, 64, 64]);
        assert_eq!([4, 16, 32].map(|batch| points(batch, 32)), [256, 128, 128]);
        assert_eq!(chunk(0, 1 << 20, 0), LEAST_CHUNK);
    }
}
