//! The kernels in this folder as the host sees them: names, block sizes and arguments.

pub(super) mod tile;

use gpir_shared::one_shot::params::N;

use crate::cuda::kernel::{self, arguments, files};
use crate::cuda::stream::Address;
use crate::one_shot::BLOCK_ROWS;
use tile::{SLICE, STRIP, Tile};

pub(super) const WARP: usize = 32;
/// Warps in a block of `arrange.cu`.
pub(super) const ARRANGE_WARPS: usize = 8;
/// In place of a row's number: the row stays as it is.
pub(super) const KEEP: u32 = u32::MAX;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kernel {
    PlaceRows,
    SplitPlanes,
    Product(Tile),
}

impl kernel::Kernel for Kernel {
    fn files() -> Vec<(&'static str, String)> {
        let numbers = [
            ("N", N),
            ("BLOCK_ROWS", BLOCK_ROWS),
            ("SLICE", SLICE),
            ("STRIP", STRIP),
            ("ARRANGE_THREADS", ARRANGE_WARPS * WARP),
            ("KEEP", KEEP as usize),
        ];
        let params = ("params.cuh", kernel::header(&numbers));
        [vec![params], files!("fragments.cuh", "arrange.cu", "product.cu")].concat()
    }

    fn all(capability: u32) -> Vec<Self> {
        let products = Tile::all(capability).into_iter().map(Self::Product);
        [Self::PlaceRows, Self::SplitPlanes].into_iter().chain(products).collect()
    }

    fn name(self) -> String {
        match self {
            Self::PlaceRows => "place_rows".into(),
            Self::SplitPlanes => "split_planes".into(),
            Self::Product(Tile { unit, strips, runs, pairs, depth, stages }) => {
                format!("product<{unit:?},{strips},{runs},{pairs},{depth},{stages}>")
            }
        }
    }

    fn threads(self) -> usize {
        WARP * if let Self::Product(tile) = self { tile.strips * tile.runs } else { ARRANGE_WARPS }
    }

    fn shared_bytes(self) -> usize {
        if let Self::Product(tile) = self { tile.shared_bytes() } else { 0 }
    }
}

arguments! {
    PlaceRows { rows: Address, sources: Address, targets: Address, matrix: Address, stored: u32 }
    SplitPlanes { words: Address, planes: Address, queries: u32 }
    Product {
        matrix: Address, planes: Address, sums: Address,
        stored: u32, diagonals: u32, join_slices: u32, slices: u32, share: u32, queries: u32,
    }
}
