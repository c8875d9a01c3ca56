//! The pipeline on one GPU. Its steps only queue work, unless they return a result.

pub(crate) mod memory;
pub(crate) mod plaintexts;
pub(crate) mod queries;
mod rowsel;
pub(crate) mod tree;

use std::time::Duration;

use cudarc::driver::sys::CUevent_flags;
use cudarc::driver::{CudaEvent, CudaGraph, DriverError};
use gpir_shared::params::{KEPT, N};
use gpir_shared::scheme::Shape;

use super::kernels::constants::TABLES;
use super::kernels::shapes::SQUARE;
use super::kernels::{Compress, Kernel, Operation, Queue, Stage, Transpose};
use crate::cuda::gpu::Gpu;
use crate::cuda::options::KernelMode;
use crate::cuda::stream::Pinned;
use crate::{Error, Phases};
use memory::{Area, Dimensions, FULL_CIPHERTEXT, Memory, POLY};
use plaintexts::Run;
use queries::Ready;
use rowsel::RowSel;
use tree::{Rule, Trees};

/// A moment in a batch.
#[derive(Clone, Copy)]
pub(crate) enum Mark {
    Start,
    Expanded,
    Selected,
    Played,
}

pub(crate) struct Pipeline {
    pub(crate) queue: Queue,
    pub(crate) size: Dimensions,
    /// Dropping it waits for the queue, so it comes before what queued work uses.
    pub(crate) pinned: Pinned,
    /// Pipelined RowSel for each batch size, from 1.
    graphs: Vec<CudaGraph>,
    pub(crate) memory: Memory,
    marks: Vec<CudaEvent>,
    rule: Rule,
}

impl Pipeline {
    pub(crate) fn new(gpu: &Gpu, size: Dimensions, kernels: KernelMode) -> Result<Self, Error> {
        let queue = Queue::open(gpu)?;
        let memory = Memory::new(queue.context(), &size)
            .map_err(|error| gpu.allocation_failed(size.bytes(), error))?;
        queue.upload(memory.at(Area::Tables), &TABLES)?;
        let mut graphs = Vec::new();
        if size.width() > 0 {
            queue.zero(memory.at(Area::Database), size.words(Area::Database))?;
            for batch in (1..=size.batch).filter(|_| size.pipelining) {
                let row_sel = RowSel { size: &size, memory: &memory, batch };
                graphs.push(row_sel.capture(&queue, gpu.l2_bytes)?);
            }
        }
        let pinned =
            Pinned::new(&queue, size.column(size.batch).max(size.batch * FULL_CIPHERTEXT))?;
        let timed = |_| queue.context().new_event(Some(CUevent_flags::CU_EVENT_DEFAULT));
        let marks = (0..=Mark::Played as usize).map(timed).collect::<Result<_, _>>()?;
        queue.finish()?;
        Ok(Self { queue, size, pinned, graphs, memory, marks, rule: Rule::new(kernels, gpu) })
    }

    fn shape(&self) -> Shape {
        self.size.shard.shape()
    }

    /// Transforms plaintexts, and transposes them into their places in the database.
    pub(crate) fn store(&self, run: &Run) -> Result<(), DriverError> {
        let (at, count) = (|area| self.memory.at(area), run.places.len());
        let ntt = Operation {
            stage: Stage { tables: at(Area::Tables), ..Stage::default() },
            digits: at(Area::Scratch),
            transformed: at(Area::Scratch) + count * N,
            ..Operation::default()
        };
        let transpose = Transpose {
            polynomials: ntt.transformed,
            points: at(Area::Database),
            places: at(Area::Indices),
            pitch: (self.size.width() * self.shape().rows()) as u64,
            count: count as u32,
        };
        self.queue.upload(ntt.digits, &run.coefficients)?;
        self.queue.upload(transpose.places, &run.places)?;
        self.queue.launch(Kernel::ForwardNtt, [count, KEPT, 1], &ntt)?;
        self.queue.launch(
            Kernel::TransposeIn,
            [count.div_ceil(SQUARE), POLY / SQUARE, 1],
            &transpose,
        )
    }

    /// Uploads the queries, and where their keys are.
    fn receive(&mut self, jobs: &[Ready<'_>]) -> Result<(), DriverError> {
        let roots = self.pinned.words()?.chunks_mut(FULL_CIPHERTEXT);
        roots.zip(jobs).for_each(|(root, job)| root.copy_from_slice(job.root));
        self.pinned.upload(0, self.memory.at(Area::Tree), 0..jobs.len() * FULL_CIPHERTEXT)?;
        let slots: Vec<_> = jobs.iter().map(|job| job.key_slot as u32).collect();
        self.queue.upload(self.memory.at(Area::Indices), &slots)
    }

    /// ExpandQuery for the queries of a batch from number `first` on.
    pub(crate) fn expand(&mut self, jobs: &[Ready<'_>], first: usize) -> Result<(), DriverError> {
        if jobs.is_empty() {
            return Ok(());
        }
        self.receive(jobs)?;
        self.trees(jobs.len()).expand(first)
    }

    pub(crate) fn trees(&self, batch: usize) -> Trees<'_> {
        let Self { queue, memory, size, rule, .. } = self;
        Trees { queue, memory, rule: *rule, shard: &size.shard, batch }
    }

    pub(crate) fn row_sel(&self, batch: usize) -> Result<(), DriverError> {
        match self.graphs.get(batch - 1) {
            Some(graph) => graph.launch(),
            None if self.size.width() == 0 => Ok(()),
            None => RowSel { size: &self.size, memory: &self.memory, batch }.run_whole(&self.queue),
        }
    }

    /// Rescales the winners at the bottom of the stack, and sends them to pinned memory.
    pub(crate) fn compress(&mut self, batch: usize) -> Result<(), DriverError> {
        let job = Compress {
            tables: self.memory.at(Area::Tables),
            winners: self.memory.at(Area::Stack),
            fractions: self.memory.at(Area::Fractions),
        };
        self.queue.launch(Kernel::Compress, [2, batch, self.shape().planes()], &job)?;
        self.pinned.download(job.fractions, self.size.fractions(batch))
    }

    pub(crate) fn mark(&self, mark: Mark) -> Result<(), DriverError> {
        self.marks[mark as usize].record(&self.queue.raw)
    }

    /// Makes later work here wait until `other` has played its blocks.
    pub(crate) fn follow(&self, other: &Self) -> Result<(), DriverError> {
        self.queue.raw.wait(&other.marks[Mark::Played as usize])
    }

    /// The time between the marks.
    pub(crate) fn phases(&self) -> Result<Phases, DriverError> {
        let until = |mark: Mark| {
            let ms = self.marks[mark as usize - 1].elapsed_ms(&self.marks[mark as usize])?;
            Ok(Duration::try_from_secs_f32(ms / 1e3).unwrap_or_default())
        };
        Ok(Phases {
            expand: until(Mark::Expanded)?,
            rowsel: until(Mark::Selected)?,
            coltor: until(Mark::Played)?,
        })
    }
}
