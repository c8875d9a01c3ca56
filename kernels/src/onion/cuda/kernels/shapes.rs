//! How the kernels cut up their work: block sizes, tree nodes and GEMM tiles.

use gpir_shared::params::{CONVERT, EXPAND, KEPT, LIMBS, N, SELECT};

/// Threads that hold one limb between them.
pub(crate) const LIMB_THREADS: usize = 512;
pub(crate) const NTT_SHARED_BYTES: usize = 4 * (N / 64 * 72);
/// What a stage-level block keeps of its digits in shared memory: half of three words each.
pub(crate) const STASH_BYTES: usize = 4 * 3 * N / 2;
pub(crate) const DCP_THREADS: usize = 256;
/// The side of the square that a block transposes.
pub(crate) const SQUARE: usize = 32;
pub(crate) const SQUARE_THREADS: usize = 128;
/// Bk of every GEMM tile.
pub(crate) const TILE_DEPTH: usize = 32;

/// A kind of tree node.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Node {
    Expand,
    Convert,
    ColTor,
}

impl Node {
    pub(crate) fn limbs(self) -> usize {
        if self == Self::ColTor { KEPT } else { LIMBS }
    }

    /// The polynomials that it decomposes.
    pub(crate) fn halves(self) -> usize {
        if self == Self::ColTor { 2 } else { 1 }
    }

    /// The digit polynomials that they yield.
    pub(crate) fn digits(self, stage: usize) -> usize {
        let gadget = match self {
            Self::Expand => EXPAND[stage],
            Self::Convert => CONVERT,
            Self::ColTor => SELECT,
        };
        self.halves() * gadget.digits()
    }

    /// Its gadget's place in the kernels' table.
    pub(crate) fn gadget(self, stage: usize) -> usize {
        match self {
            Self::Expand => stage,
            Self::Convert => EXPAND.len(),
            Self::ColTor => EXPAND.len() + 1,
        }
    }
}

/// The part of a GEMM's result that a block computes, and that each of its threads does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Tile {
    pub(crate) m: usize,
    pub(crate) n: usize,
    pub(crate) each: (usize, usize),
}

impl Tile {
    /// The paper's, four for smaller batches, and two for databases of few columns.
    pub(crate) const ALL: [Self; 7] = [
        Self { m: 64, n: 64, each: (8, 4) },
        Self { m: 32, n: 64, each: (4, 4) },
        Self { m: 16, n: 64, each: (2, 4) },
        Self { m: 8, n: 64, each: (1, 4) },
        Self { m: 2, n: 64, each: (1, 1) },
        Self { m: 64, n: 8, each: (4, 1) },
        Self { m: 8, n: 8, each: (1, 1) },
    ];

    /// The tile that covers an m × n result with the least work, padding included.
    pub(crate) fn covering(m: usize, n: usize) -> Self {
        // Fetching a word is taken to cost as much as eight multiply-adds.
        let cost = |t: &Self| m.div_ceil(t.m) * n.div_ceil(t.n) * (t.m * t.n + 8 * (t.m + t.n));
        Self::ALL.into_iter().min_by_key(cost).unwrap_or(Self::ALL[0])
    }

    /// The blocks for an m × n result at each of so many points.
    pub(crate) fn grid(self, m: usize, n: usize, points: usize) -> [usize; 3] {
        [m.div_ceil(self.m), n.div_ceil(self.n), points]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tiles_follow_the_batch_and_the_columns() {
        let tile = |batch: usize, columns| {
            let tile = Tile::covering(2 * batch, columns);
            (tile.m, tile.n)
        };
        let wide = [1, 3, 8, 16, 32, 64].map(|batch| tile(batch, 256).0);
        assert_eq!(wide, [2, 8, 16, 32, 64, 64]);
        assert_eq!([tile(32, 256), tile(32, 5), tile(1, 5)], [(64, 64), (64, 8), (8, 8)]);
    }
}
