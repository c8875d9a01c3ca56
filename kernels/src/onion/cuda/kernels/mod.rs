//! The kernels in this folder as the host sees them: names, block sizes and arguments.

pub(crate) mod constants;
pub(crate) mod shapes;

use crate::cuda::kernel::{self, arguments, files};
use crate::cuda::stream::Address;
use shapes::{
    DCP_THREADS, LIMB_THREADS, NTT_SHARED_BYTES, Node, SQUARE, SQUARE_THREADS, STASH_BYTES,
    TILE_DEPTH, Tile,
};

pub(crate) type Queue = crate::cuda::queue::Queue<Kernel>;

/// A kernel, with its template arguments.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kernel {
    FusedStage(Node),
    Prepare(Node),
    InverseNtt,
    Dcp(Node),
    ForwardNtt,
    MultiplyAccumulate(Node),
    DropLimb,
    TransposeIn,
    Gemm(Tile),
    TransposeOut,
    Compress,
}

impl kernel::Kernel for Kernel {
    fn files() -> Vec<(&'static str, String)> {
        let headers =
            files!("modular.cuh", "limb.cuh", "ntt.cuh", "gadget.cuh", "drop.cuh", "nodes.cuh");
        let units = files!("stage.cu", "operations.cu", "rescale.cu", "rowsel.cu");
        [vec![("params.cuh", constants::header())], headers, units].concat()
    }

    fn all(_: u32) -> Vec<Self> {
        let per_node = [Self::FusedStage, Self::Prepare, Self::Dcp, Self::MultiplyAccumulate]
            .into_iter()
            .flat_map(|kernel| [Node::Expand, Node::Convert, Node::ColTor].map(kernel));
        per_node
            .chain([Self::InverseNtt, Self::ForwardNtt, Self::DropLimb, Self::Compress])
            .chain([Self::TransposeIn, Self::TransposeOut])
            .chain(Tile::ALL.map(Self::Gemm))
            .collect()
    }

    fn name(self) -> String {
        match self {
            Self::FusedStage(node) => format!("fused_stage<{node:?}>"),
            Self::Prepare(node) => format!("prepare<{node:?}>"),
            Self::InverseNtt => "inverse_ntt".into(),
            Self::Dcp(node) => format!("dcp<{node:?}>"),
            Self::ForwardNtt => "forward_ntt".into(),
            Self::MultiplyAccumulate(node) => format!("multiply_accumulate<{node:?}>"),
            Self::DropLimb => "drop_limb".into(),
            Self::TransposeIn => "transpose_in".into(),
            Self::Gemm(Tile { m, n, each }) => format!("gemm<{m},{n},{},{}>", each.0, each.1),
            Self::TransposeOut => "transpose_out".into(),
            Self::Compress => "compress".into(),
        }
    }

    fn threads(self) -> usize {
        match self {
            Self::Dcp(_) => DCP_THREADS,
            Self::TransposeIn | Self::TransposeOut => SQUARE_THREADS,
            Self::Gemm(Tile { m, n, each }) => m / each.0 * (n / each.1),
            _ => LIMB_THREADS,
        }
    }

    fn shared_bytes(self) -> usize {
        match self {
            Self::Prepare(_) | Self::Dcp(_) | Self::MultiplyAccumulate(_) => 0,
            Self::TransposeIn | Self::TransposeOut => 4 * SQUARE * (SQUARE + 1),
            Self::Gemm(Tile { m, n, .. }) => 2 * 4 * (m + n) * TILE_DEPTH,
            Self::FusedStage(_) => NTT_SHARED_BYTES + STASH_BYTES,
            _ => NTT_SHARED_BYTES,
        }
    }
}

arguments! {
    Stage {
        ciphertexts: Address, tables: Address, keys: Address, key_slots: Address, leaves: Address,
        key_stride: u32, gadget: u32, batch: u32, planes: u32,
        nodes: u32, first: u32, stride: u32, distance: u32, first_leaf: u32,
    }
    Subtree { steps: [Stage; 3], count: u32 }
    Operation { stage: Stage, inputs: Address, digits: Address, transformed: Address, skipped: u32 }
    DropLimb {
        tables: Address, leaves: Address, rows: Address, bits: Address,
        row_count: u32, stages: u32, left: u32,
    }
    Compress { tables: Address, winners: Address, fractions: Address }
    Transpose { polynomials: Address, points: Address, places: Address, pitch: u64, count: u32 }
    Gemm {
        queries: Address, database: Address, products: Address, pitch: u64,
        m: u32, n: u32, k: u32, first_point: u32,
    }
}
