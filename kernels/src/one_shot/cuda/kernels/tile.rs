//! The shapes in which the product is compiled.

use std::fmt;

/// Rows in a slice, and columns in a strip: see `fragments.cuh`.
pub(crate) const SLICE: usize = 32;
pub(crate) const STRIP: usize = 64;
/// The batch sizes that tiles are made for. The matrix is read once for the largest.
pub(crate) const BATCHES: [usize; 5] = [2, 8, 32, 64, 128];

/// What multiplies the bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Unit {
    /// The tensor cores of sm_80 and later.
    Ampere,
    /// Those of sm_75.
    Turing,
    Dp4a,
}

/// The template arguments of `product`, where they are described.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Tile {
    pub(crate) unit: Unit,
    pub(crate) strips: usize,
    pub(crate) runs: usize,
    pub(crate) pairs: usize,
    pub(crate) depth: usize,
    pub(crate) stages: usize,
}

/// For each batch size, a tile that leaves room for other blocks, and larger ones that fetch the
/// queries less often or further ahead.
const TENSOR: [[usize; 5]; 12] = [
    [4, 1, 1, 1, 4],
    [8, 1, 1, 1, 3],
    [4, 1, 4, 1, 4],
    [8, 1, 4, 1, 3],
    [2, 2, 8, 1, 4],
    [2, 4, 4, 2, 3],
    [4, 2, 8, 2, 4],
    [2, 4, 8, 1, 4],
    [2, 4, 8, 2, 4],
    [1, 8, 8, 1, 3],
    [1, 8, 8, 1, 5],
    [1, 8, 8, 2, 2],
];
const DP4A: [[usize; 5]; 5] =
    [[4, 1, 1, 1, 2], [4, 1, 4, 1, 2], [2, 4, 4, 1, 2], [1, 8, 4, 1, 2], [1, 16, 4, 1, 2]];

impl Tile {
    /// Those that an architecture can run, for tensor cores first.
    pub(crate) fn all(capability: u32) -> Vec<Self> {
        let tensor = match capability {
            80.. => Some((Unit::Ampere, 99 << 10)),
            75.. => Some((Unit::Turing, 64 << 10)),
            _ => None,
        };
        let tile = |unit, [strips, runs, pairs, depth, stages]: [usize; 5]| Self {
            unit,
            strips,
            runs,
            pairs,
            depth,
            stages,
        };
        let tensor = tensor.into_iter().flat_map(|(unit, most_shared)| {
            let tiles = TENSOR.into_iter().map(move |shape| tile(unit, shape));
            tiles.filter(move |tile| tile.shared_bytes() <= most_shared)
        });
        tensor.chain(DP4A.map(|shape| tile(Unit::Dp4a, shape))).collect()
    }

    /// The batch size of the tiles that serve so many queries.
    pub(crate) fn batch_for(queries: usize) -> usize {
        BATCHES.into_iter().find(|&batch| batch >= queries).unwrap_or(BATCHES[BATCHES.len() - 1])
    }

    /// Most queries that it takes.
    pub(crate) fn batch(self) -> usize {
        2 * self.runs * self.pairs
    }

    pub(crate) fn shared_bytes(self) -> usize {
        self.stages * self.depth * SLICE * (self.strips * STRIP + 4 * self.batch())
    }
}

impl fmt::Display for Tile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let unit = if self.unit == Unit::Dp4a { "dp4a" } else { "tensor cores" };
        let (columns, rows) = (self.strips * STRIP, self.depth * SLICE);
        let (queries, stages) = (self.batch(), self.stages);
        write!(f, "{unit}, {columns} columns × {rows} rows × {queries} queries, {stages} stages")
    }
}
