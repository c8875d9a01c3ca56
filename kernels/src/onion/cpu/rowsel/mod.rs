//! RowSel: for each group of points, a tiled product of the batch's selectors with the database.
//!
//! It uses Winograd's inner product. With rows r and r' interleaved in one order in the database and in the
//! other in the selectors, one addition gives d + s' and d' + s, and one multiplication of those
//! gives d·s + d'·s', plus d·d' and s·s'. The sums of the last two are known beforehand.
//! 256 products of residues up to 0.51q in size stay below 2^63, so there is one reduction.

mod stream;
mod tiles;

use std::marker::PhantomData;
use std::ops::Range;

use rayon::prelude::*;

use super::database::Database;
use super::layout::{Column, GROUPS, LIMB_GROUPS, Pair};
use super::modular::Modulus;
use super::strip::{self, Line, Packed, add_product};
use crate::cpu::memory::Threads;
use crate::cpu::simd::{LINE, Vector, fence, prefetch};

/// Most queries in one product: their selectors for one group then take 516 KiB of cache.
pub(super) const QUERIES: usize = 32;
/// Most slots in one product, which bounds the memory of its result.
pub(super) const SLOTS: usize = 256;
/// Most queries that are faster with the database left packed.
const FEW: usize = 4;

/// The result, which all threads write at once, each to the lines of its own groups.
struct Output<'a> {
    columns: *mut Column,
    count: usize,
    borrow: PhantomData<&'a mut [Column]>,
}

// SAFETY: it stands for a `&mut [Column]`, and `line` hands out no memory twice.
unsafe impl Sync for Output<'_> {}

impl Output<'_> {
    /// # Safety
    /// Nothing else may refer to this line for as long as the result does.
    #[inline(always)]
    unsafe fn line<'a>(&self, column: usize, group: usize) -> &'a mut [u32; LINE] {
        assert!(column < self.count && group < GROUPS);
        // SAFETY: the line is within the borrowed columns, and the caller has it alone.
        unsafe { &mut *self.columns.add(column).cast::<[u32; LINE]>().add(group) }
    }
}

/// Multiplies each query's `pairs` with some slots. `columns` gets each query's slots in turn.
pub(super) fn row_sel<V: Vector>(
    threads: &Threads,
    database: &Database,
    slots: Range<usize>,
    pairs: &[Pair],
    columns: &mut [Column],
) {
    let output =
        Output { columns: columns.as_mut_ptr(), count: columns.len(), borrow: PhantomData };
    (0..GROUPS).into_par_iter().with_max_len(32).for_each(|group| {
        let product = Product { database, slots: slots.clone(), pairs, output: &output, group };
        threads.with_buffer(|buffer| {
            let (panel, spare) = buffer
                .split_at_mut(product.queries() * LINE / V::LANES * product.slice_len::<V>(2));
            product.gather::<V>(panel);
            match (product.queries(), V::TILE_QUERIES) {
                (..=FEW, 2) => product.stream::<V, 2, 4>(panel),
                (..=FEW, _) => product.stream::<V, 1, 2>(panel),
                _ => product.tiles::<V>(panel, spare),
            }
        });
        fence();
    });
}

/// The work on one group. There is one for each, so it alone writes that group's lines.
struct Product<'a> {
    database: &'a Database,
    slots: Range<usize>,
    pairs: &'a [Pair],
    output: &'a Output<'a>,
    group: usize,
}

/// Prefetches a run of memory in equal steps, so that it is read evenly while a tile is multiplied.
struct Ahead {
    address: *const u32,
    /// In bytes.
    step: usize,
}

impl Ahead {
    #[inline(always)]
    fn advance(&mut self) {
        prefetch(self.address);
        self.address = self.address.wrapping_byte_add(self.step);
    }
}

impl Product<'_> {
    #[inline(always)]
    fn queries(&self) -> usize {
        self.pairs.len() / self.database.pairs()
    }

    /// Residues in a *slice*, which is how the kernels read one vector of each line: so many vectors
    /// for each pair of rows, and then as many with the sums of their products.
    #[inline(always)]
    fn slice_len<V: Vector>(&self, width: usize) -> usize {
        (self.database.pairs() + 1) * width * V::LANES
    }

    /// Fills the panel with the selectors of this group: for each query, slices of `a` and `b`.
    fn gather<V: Vector>(&self, panel: &mut [u32]) {
        V::enable(
            #[inline(always)]
            move || {
                let mut slices = panel.chunks_exact_mut(self.slice_len::<V>(2));
                for pairs in self.pairs.chunks(self.database.pairs()) {
                    for (lane, slice) in (0..LINE).step_by(V::LANES).zip(&mut slices) {
                        let mut sums = [V::splat(0); 2];
                        for (pair, to) in pairs.iter().zip(slice.chunks_exact_mut(2 * V::LANES)) {
                            for (half, sum) in sums.iter_mut().enumerate() {
                                let x = V::load(pair, (2 * self.group + half) * LINE + lane);
                                x.store(to, half * V::LANES);
                                *sum = add_product(*sum, x);
                            }
                        }
                        sums[0].store(slice, 2 * pairs.len() * V::LANES);
                        sums[1].store(slice, (2 * pairs.len() + 1) * V::LANES);
                    }
                }
            },
        );
    }

    /// One vector's slice of each of two queries.
    #[inline(always)]
    fn slices<'a, V: Vector>(
        &self,
        panel: &'a [u32],
        [first, second]: [usize; 2],
        vector: usize,
    ) -> [&'a [u32]; 2] {
        let len = self.slice_len::<V>(2);
        let slice = |query: usize| &panel[(query * LINE / V::LANES + vector) * len..][..len];
        [slice(first), slice(second)]
    }

    /// The strip of a slot. Past the last slot, it is that one again.
    #[inline(always)]
    fn strip(&self, slot: usize) -> (&Line, &[Packed]) {
        strip::parts(self.database.strip(self.group, slot.min(self.slots.end - 1)))
    }

    #[inline(always)]
    fn modulus<V: Vector>(&self) -> Modulus<V> {
        Modulus::of(self.group / LIMB_GROUPS)
    }

    /// Writes a tile's lines, as far as there are slots for them.
    #[inline(always)]
    fn write<V: Vector, const W: usize>(&self, (query, slot): (usize, usize), tile: &[[Line; W]]) {
        for (query, lines) in (query..).zip(tile) {
            for (slot, line) in (slot..self.slots.end).zip(lines) {
                let column = query * self.slots.len() + slot - self.slots.start;
                // SAFETY: only this product writes lines of its group, one at a time.
                let to = unsafe { self.output.line(column, self.group) };
                for lane in (0..LINE).step_by(V::LANES) {
                    V::load(line, lane).stream(to, lane);
                }
            }
        }
    }
}

/// Takes the known products off the sums of `a` and `b`, and interleaves them into a loose vector.
#[inline(always)]
fn reduce<V: Vector>(m: Modulus<V>, [a, b]: [V; 2], excess: V, selectors: &[u32]) -> V {
    let known = &selectors[selectors.len() - 2 * V::LANES..];
    let a = a.sub_wide(excess).sub_wide(V::load(known, 0));
    m.tighten(m.montgomery(a, b.sub_wide(excess).sub_wide(V::load(known, V::LANES))))
}
