//! The stages of ExpandQuery and ColTor: by operation-level kernels, or by a stage-level one that
//! does one stage or two.

use std::ops::Range;

use cudarc::driver::DriverError;
use gpir_shared::params::{EXPAND, N, SELECT};
use gpir_shared::scheme::Shape;

use super::memory::{Area, CIPHERTEXT, FULL_CIPHERTEXT, KEYS, Memory, RGSW, SCRATCH};
use crate::Shard;
use crate::cuda::gpu::Gpu;
use crate::cuda::options::KernelMode;
use crate::onion::cuda::kernels::shapes::{DCP_THREADS, Node};
use crate::onion::cuda::kernels::{DropLimb, Kernel, Operation, Queue, Stage, Subtree};

/// Which kernels run a stage on one GPU.
#[derive(Clone, Copy)]
pub(crate) struct Rule {
    mode: KernelMode,
    l2_bytes: usize,
    multiprocessors: usize,
}

impl Rule {
    pub(crate) fn new(mode: KernelMode, gpu: &Gpu) -> Self {
        Self { mode, l2_bytes: gpu.l2_bytes, multiprocessors: gpu.multiprocessors }
    }

    /// The paper's hybrid rule. A stage's working set is the digit polynomials of all its nodes.
    /// While they fit in L2, many small blocks use its bandwidth best; beyond, they must not be
    /// written out.
    pub(crate) fn fuses(self, node: Node, stage: usize, nodes: usize) -> bool {
        match self.mode {
            KernelMode::Operation => false,
            KernelMode::Stage => true,
            KernelMode::Hybrid => nodes * node.digits(stage) * node.limbs() * N * 4 > self.l2_bytes,
        }
    }

    /// Whether a stage's nodes each take along the two of the wider stage beside it. There must be
    /// enough of them to fill the GPU.
    fn joins(self, node: Node, stage: usize, nodes: usize) -> bool {
        let enough = self.mode == KernelMode::Stage || nodes >= 2 * self.multiprocessors;
        enough && self.fuses(node, stage, nodes)
    }
}

/// The trees of a batch on one GPU.
pub(crate) struct Trees<'a> {
    pub(super) queue: &'a Queue,
    pub(super) memory: &'a Memory,
    pub(super) rule: Rule,
    pub(super) shard: &'a Shard,
    pub(super) batch: usize,
}

impl Trees<'_> {
    fn shape(&self) -> Shape {
        self.shard.shape()
    }

    /// ExpandQuery, for the queries that are numbered from `first` among RowSel's.
    pub(super) fn expand(&self, first: usize) -> Result<(), DriverError> {
        let (shape, at) = (self.shape(), |area| self.memory.at(area));
        let (half, stages) = (shape.rows() / 2, shape.coltor_stages());
        let rows = at(Area::Rows) + first * shape.rows() * CIPHERTEXT;
        // The stage that ends in the rows. Only its first nodes' results are split further.
        let last = half.ilog2() as usize;
        let fused = self.rule.fuses(Node::Expand, last, self.batch * half);
        let left = if fused { shape.expand_nodes(last + 1).min(half) } else { half };
        let level = |node: Node, stage, slots: Range<usize>, distance: usize| Stage {
            ciphertexts: at(Area::Tree),
            keys: at(Area::Keys) + key_rows_before(node.gadget(stage)) * FULL_CIPHERTEXT,
            key_slots: at(Area::Indices),
            leaves: rows,
            key_stride: KEYS as u32,
            planes: 1,
            nodes: slots.len() as u32,
            first: slots.start as u32,
            stride: 1,
            distance: distance as u32,
            first_leaf: if stage == last { left as u32 } else { u32::MAX },
            ..self.stage(node, stage)
        };
        let split = |stage, slots| level(Node::Expand, stage, slots, 1 << stage);

        let mut stage = 0;
        while stage < shape.expand_stages() {
            let nodes = shape.expand_nodes(stage);
            // Stages join in twos from the widest, where most is to be saved.
            let in_step = stage < last && (last - stage) % 2 == 1;
            if in_step && self.rule.joins(Node::Expand, stage, self.batch * nodes) {
                let children = [0..nodes, nodes..2 * nodes].map(|slots| split(stage + 1, slots));
                self.run_fused(Node::Expand, &[split(stage, 0..nodes), children[0], children[1]])?;
                stage += 2;
            } else {
                self.run(Node::Expand, stage, split(stage, 0..nodes))?;
                stage += 1;
            }
        }
        let bit_leaves = stages * SELECT.digits();
        self.run(
            Node::Convert,
            0,
            level(Node::Convert, 0, shape.rows()..shape.slots(), bit_leaves),
        )?;

        let job = DropLimb {
            tables: at(Area::Tables),
            leaves: at(Area::Tree),
            rows,
            bits: at(Area::Bits) + first * stages * RGSW,
            row_count: shape.rows() as u32,
            stages: stages as u32,
            left: left as u32,
        };
        match 2 * (left + bit_leaves) {
            0 => Ok(()),
            slots => self.queue.launch(Kernel::DropLimb, [2, self.batch, slots], &job),
        }
    }

    /// ColTor within the shard's blocks. Each block's winner ends up in its first column.
    pub(crate) fn col_tor(&self) -> Result<(), DriverError> {
        let (start, planes) = (self.shard.columns().start, self.shape().planes());
        // Every `step`th node of a stage, so many times from node `first`.
        let level = |stage: usize, first: usize, step: usize, count| Stage {
            stride: (step << (stage + 1)) as u32,
            ..self.matches(Area::Columns, stage, (first << (stage + 1)) - start, count, 1 << stage)
        };
        let run = |stage, nodes: Range<usize>| match nodes.len() {
            0 => Ok(()),
            count => self.run(Node::ColTor, stage, level(stage, nodes.start, 1, count)),
        };
        for stage in (0..self.shape().coltor_stages()).step_by(2) {
            let [lower, upper] = [stage, stage + 1].map(|stage| pairs(self.shard, stage));
            // The upper nodes that have both their lower ones.
            let whole = upper.start..upper.end.min(lower.end / 2);
            let count = whole.len();
            if count > 0 && self.rule.joins(Node::ColTor, stage + 1, self.batch * planes * count) {
                let [left, right] =
                    [0, 1].map(|side| level(stage, 2 * whole.start + side, 2, count));
                self.run_fused(
                    Node::ColTor,
                    &[left, right, level(stage + 1, whole.start, 1, count)],
                )?;
                run(stage, lower.start..2 * whole.start)?;
                run(stage, 2 * whole.end..lower.end)?;
                run(stage + 1, whole.end..upper.end)?;
            } else {
                run(stage, lower)?;
                run(stage + 1, upper)?;
            }
        }
        Ok(())
    }

    /// The ColTor node of a stage on the stack's column `first` and the next.
    pub(crate) fn play(&self, stage: usize, first: usize) -> Result<(), DriverError> {
        self.run(Node::ColTor, stage, self.matches(Area::Stack, stage, first, 1, 1))
    }

    /// So many ColTor nodes on an area's columns, from column `first`, each of two `distance` apart.
    fn matches(
        &self,
        area: Area,
        stage: usize,
        first: usize,
        nodes: usize,
        distance: usize,
    ) -> Stage {
        Stage {
            ciphertexts: self.memory.at(area),
            keys: self.memory.at(Area::Bits) + stage * RGSW,
            key_stride: (self.shape().coltor_stages() * RGSW) as u32,
            planes: self.shape().planes() as u32,
            nodes: nodes as u32,
            first: first as u32,
            distance: distance as u32,
            ..self.stage(Node::ColTor, stage)
        }
    }

    fn stage(&self, node: Node, stage: usize) -> Stage {
        let (tables, gadget) = (self.memory.at(Area::Tables), node.gadget(stage) as u32);
        Stage { tables, gadget, batch: self.batch as u32, ..Stage::default() }
    }

    fn run(&self, node: Node, stage: usize, arguments: Stage) -> Result<(), DriverError> {
        match self.batch * arguments.planes as usize * arguments.nodes as usize {
            0 => Ok(()),
            count if self.rule.fuses(node, stage, count) => self.run_fused(node, &[arguments]),
            count => self.run_operations(node, node.digits(stage), arguments, count),
        }
    }

    /// Each block does one node of each of `steps`, which have as many as one another.
    fn run_fused(&self, node: Node, steps: &[Stage]) -> Result<(), DriverError> {
        let mut job = Subtree { count: steps.len() as u32, ..Subtree::default() };
        job.steps[..steps.len()].copy_from_slice(steps);
        let grid = [steps[0].nodes as usize, steps[0].planes as usize, self.batch];
        self.queue.launch(Kernel::FusedStage(node), grid, &job)
    }

    /// Runs `count` nodes of a stage with a kernel for each operation.
    fn run_operations(
        &self,
        node: Node,
        digits: usize,
        stage: Stage,
        count: usize,
    ) -> Result<(), DriverError> {
        let (queue, scratch) = (self.queue, self.memory.at(Area::Scratch));
        let (limbs, halves) = (node.limbs(), node.halves());
        let slab = SCRATCH / ((halves * limbs + digits + digits * limbs) * N);
        for skipped in (0..count).step_by(slab) {
            let nodes = slab.min(count - skipped);
            let op = Operation {
                stage,
                skipped: skipped as u32,
                inputs: scratch,
                digits: scratch + nodes * halves * limbs * N,
                transformed: scratch + nodes * (halves * limbs + digits) * N,
            };
            queue.launch(Kernel::Prepare(node), [nodes, limbs, halves], &op)?;
            queue.launch(Kernel::InverseNtt, [nodes * halves, limbs, 1], &op)?;
            queue.launch(Kernel::Dcp(node), [nodes, N / DCP_THREADS, 1], &op)?;
            queue.launch(Kernel::ForwardNtt, [nodes * digits, limbs, 1], &op)?;
            queue.launch(Kernel::MultiplyAccumulate(node), [nodes, limbs, 2], &op)?;
        }
        Ok(())
    }
}

/// The rows of a client's keys before those of a gadget, numbered as in the kernels' table.
fn key_rows_before(gadget: usize) -> usize {
    EXPAND[..gadget].iter().map(|gadget| gadget.digits()).sum()
}

/// The nodes of a ColTor stage, numbered across the database, with all their columns in `shard`.
fn pairs(shard: &Shard, stage: usize) -> Range<usize> {
    let (Range { start, end }, half) = (shard.columns(), 1 << stage);
    // At the end of the database, a node's right half may be short.
    let slack = if end == shard.shape().columns() { half - 1 } else { 0 };
    start.div_ceil(2 * half)..(end + slack) / (2 * half)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_smaller_cache_or_a_larger_batch_fuses_earlier() {
        let first_fused = |l2_mib: usize, batch: usize| {
            let rule =
                Rule { mode: KernelMode::Hybrid, l2_bytes: l2_mib << 20, multiprocessors: 1 };
            (0..8).find(|&t| rule.fuses(Node::Expand, t, batch << t))
        };
        // At batch 32, stage 3 has 256 nodes of five 64 KiB digit polynomials: 80 MiB.
        assert_eq!([96, 80, 72, 39].map(|l2| first_fused(l2, 32)), [4, 4, 3, 2].map(Some));
        assert_eq!([1, 64].map(|batch| first_fused(96, batch)), [None, Some(3)]);
    }
}
