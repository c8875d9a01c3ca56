//! A stage of ExpandQuery or ColTor, by operation-level kernels or by a stage-level one.

use cudarc::driver::DriverError;
use gpir_shared::params::N;

use super::memory::SCRATCH;
use crate::cuda::options::KernelMode;
use crate::cuda::stream::Address;
use crate::onion::cuda::kernels::shapes::{DCP_THREADS, Node};
use crate::onion::cuda::kernels::{Kernel, Operation, Queue, Stage};

/// The paper's hybrid rule. A stage's working set is the digit polynomials of all its nodes. While
/// they fit in L2, many small blocks use its bandwidth best; beyond, they must not be written out.
pub(crate) fn is_fused(
    mode: KernelMode,
    l2_bytes: usize,
    node: Node,
    stage: usize,
    nodes: usize,
) -> bool {
    match mode {
        KernelMode::Operation => false,
        KernelMode::Stage => true,
        KernelMode::Hybrid => nodes * node.digits(stage) * node.limbs() * N * 4 > l2_bytes,
    }
}

/// Runs `count` nodes of a stage with a kernel for each operation.
pub(crate) fn run_operations(
    queue: &Queue,
    scratch: Address,
    node: Node,
    digits: usize,
    stage: Stage,
    count: usize,
) -> Result<(), DriverError> {
    let (limbs, halves) = (node.limbs(), node.halves());
    let slab = SCRATCH / ((halves * limbs + digits + digits * limbs) * N);
    for skipped in (0..count).step_by(slab) {
        let nodes = slab.min(count - skipped);
        let op = Operation {
            stage: Stage { skipped: skipped as u32, ..stage },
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_smaller_cache_or_a_larger_batch_fuses_earlier() {
        let first_fused = |l2_mib: usize, batch: usize| {
            (0..8)
                .find(|&t| is_fused(KernelMode::Hybrid, l2_mib << 20, Node::Expand, t, batch << t))
        };
        // At batch 32, stage 3 has 256 nodes of five 64 KiB digit polynomials: 80 MiB.
        assert_eq!([96, 80, 72, 39].map(|l2| first_fused(l2, 32)), [4, 4, 3, 2].map(Some));
        assert_eq!([1, 64].map(|batch| first_fused(96, batch)), [None, Some(3)]);
    }
}
