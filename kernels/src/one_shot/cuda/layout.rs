//! What one GPU holds, and the forms in which rows and queries travel to it.

use gpir_shared::one_shot::Query;
use gpir_shared::one_shot::params::{CHAIN, JOIN, N};
use gpir_shared::one_shot::ring::Poly;
use rayon::prelude::*;

use super::kernels::KEEP;
use super::kernels::tile::{SLICE, STRIP};
use crate::one_shot::{BLOCK_ROWS, JOIN_ROWS, Shard, vector};

const ROW_WORDS: usize = N / 4;
/// Most rows that are stored at once.
pub(super) const RUN_ROWS: usize = 2048;
/// Words for such a run, if each row is in a slice of its own.
pub(super) const RUN_WORDS: usize = RUN_ROWS * (ROW_WORDS + SLICE + 1);
/// Rows that hold a band's join: for each polynomial, a slice for each shift by whole slices.
pub(super) const DIAGONAL_ROWS: usize = JOIN.digits() * 2 * STRIP;

/// The size of one GPU's matrix.
#[derive(Clone, Copy)]
pub(super) struct Extent {
    pub(super) bands: usize,
    /// Rows of the join, which come first. They are stored as [`DIAGONAL_ROWS`] rows.
    pub(super) join_rows: usize,
    /// The other rows.
    pub(super) rows: usize,
    /// Most queries that it takes at once.
    pub(super) batch: usize,
}

impl Extent {
    pub(super) fn of(shard: &Shard, batch: usize) -> Self {
        let join_rows = if shard.leads() { JOIN_ROWS } else { 0 };
        Self { bands: shard.bands().len(), join_rows, rows: shard.blocks() * BLOCK_ROWS, batch }
    }

    /// Where the other rows start among those that are stored.
    pub(super) fn first_row(self) -> usize {
        if self.join_rows > 0 { DIAGONAL_ROWS } else { 0 }
    }

    pub(super) fn stored_rows(self) -> usize {
        self.first_row() + self.rows
    }

    /// Rows that a query meets.
    pub(super) fn depth(self) -> usize {
        self.join_rows + self.rows
    }

    /// Words in the vectors of so many queries.
    pub(super) fn vectors(self, queries: usize) -> usize {
        self.depth().next_multiple_of(BLOCK_ROWS) * queries
    }

    /// Words of the matrix, of what is uploaded, of the queries' byte planes and of the sums.
    pub(super) fn areas(self) -> [usize; 4] {
        [
            self.bands * self.stored_rows() * ROW_WORDS,
            self.vectors(self.batch).max(RUN_WORDS),
            self.depth() * self.batch.next_multiple_of(2),
            self.bands * self.batch * N,
        ]
    }

    pub(super) fn database_bytes(self) -> u64 {
        4 * self.areas()[0] as u64
    }

    pub(super) fn bytes(self) -> u64 {
        4 * self.areas().iter().sum::<usize>() as u64
    }
}

/// Rows as `place_rows` takes them: their bytes, each slice's sources, and each slice's place.
#[derive(Clone, Copy)]
pub(super) struct Run {
    rows: usize,
    pub(super) slices: usize,
}

impl Run {
    /// Writes rows by their `places`, which are `band * stored_rows + row` and rise.
    pub(super) fn write(
        words: &mut [u32],
        places: &[usize],
        fill: impl Fn(usize, &mut [u8]) + Sync,
    ) -> Self {
        let slices: Vec<_> = places.chunk_by(|a, b| a / SLICE == b / SLICE).collect();
        let run = Self { rows: places.len(), slices: slices.len() };
        let (rows, tables) = words[..run.words()].split_at_mut(run.sources());
        let rows = bytemuck::cast_slice_mut::<_, u8>(rows).par_chunks_mut(N).with_min_len(64);
        rows.enumerate().for_each(|(number, row)| fill(number, row));

        let ((sources, targets), mut numbers) = (tables.split_at_mut(run.slices * SLICE), 0..);
        sources.fill(KEEP);
        for ((sources, target), places) in sources.chunks_mut(SLICE).zip(targets).zip(slices) {
            *target = (places[0] / SLICE) as u32;
            places.iter().zip(&mut numbers).for_each(|(at, number)| sources[at % SLICE] = number);
        }
        run
    }

    pub(super) fn sources(self) -> usize {
        self.rows * ROW_WORDS
    }

    pub(super) fn targets(self) -> usize {
        self.sources() + self.slices * SLICE
    }

    pub(super) fn words(self) -> usize {
        self.targets() + self.slices
    }
}

/// One of the [`DIAGONAL_ROWS`], as `find_slice` of `product.cu` expects them.
pub(super) fn diagonal_row(join: &[Poly; JOIN.digits()], row: usize, bytes: &mut [u8]) {
    for (column, byte) in bytes.iter_mut().enumerate() {
        let (diagonal, shifts) = (row / SLICE * (N / STRIP) + column / STRIP, 2 * N / SLICE);
        let power = (diagonal * SLICE + column % STRIP + 2 * N - row % SLICE) % (2 * N);
        let coefficient = join[diagonal / shifts][power % N];
        *byte = if power < N { coefficient } else { coefficient.wrapping_neg() } as u8;
    }
}

/// Writes the queries' vectors as `[block of rows][query]`, so that a GPU's part is in one piece.
pub(super) fn write_vectors(words: &mut [u32], shard: &Shard, batch: &[&Query]) {
    let extent = Extent::of(shard, batch.len());
    let blocks = words[..extent.vectors(batch.len())].par_chunks_mut(BLOCK_ROWS).with_min_len(64);
    blocks.enumerate().for_each(|(i, words)| {
        let (row, query) = (i / batch.len() * BLOCK_ROWS, batch[i % batch.len()]);
        match row.checked_sub(extent.join_rows) {
            Some(row) => vector(query, shard.rows().start + row, words),
            None => {
                let key = query.keys()[CHAIN.digits()..].as_flattened();
                words.copy_from_slice(&key[row..][..BLOCK_ROWS]);
            }
        }
    });
}

/// Adds sums as the kernel leaves them, with the 8 × 8 columns of each strip transposed.
pub(super) fn add_sums(columns: &mut [u32], sums: &[u32]) {
    for (columns, sums) in
        columns.as_chunks_mut::<STRIP>().0.iter_mut().zip(sums.as_chunks::<STRIP>().0)
    {
        for (i, column) in columns.iter_mut().enumerate() {
            *column = column.wrapping_add(sums[i % 8 * 8 + i / 8]);
        }
    }
}
