//! The product for a batch, which is bound by arithmetic. It unpacks a few strips at a time, and
//! takes all its queries past them.

use super::{Ahead, Product, reduce};
use crate::cpu::simd::{LINE, Vector};
use crate::onion::cpu::layout::GROUPS;
use crate::onion::cpu::strip::{self, BLOCK, add_product};

/// Slots in a tile.
const WIDTH: usize = 4;

impl Product<'_> {
    pub(super) fn tiles<V: Vector>(&self, panel: &[u32], spare: &mut [u32]) {
        let (pairs, queries) = (self.database.pairs(), self.queries());
        let unpacked = &mut spare[..LINE / V::LANES * self.slice_len::<V>(WIDTH)];
        // A tile prefetches once for each pair of rows, and the unpacking once for each block.
        let steps = queries.div_ceil(V::TILE_QUERIES) * pairs + WIDTH * pairs / BLOCK;
        let step = (WIDTH * strip::len(pairs) * size_of::<u32>()).div_ceil(steps * LINE / V::LANES);
        for slot in self.slots.clone().step_by(WIDTH) {
            let next = match slot + WIDTH {
                next if next < self.slots.end => self.database.strip(self.group, next),
                _ => self.database.strip((self.group + 1) % GROUPS, self.slots.start),
            };
            let unpacked = &mut *unpacked;
            V::enable(
                #[inline(always)]
                move || {
                    let ahead = &mut Ahead { address: next.as_ptr(), step };
                    self.unpack::<V>(slot, unpacked, ahead);
                    for query in (0..queries).step_by(V::TILE_QUERIES) {
                        if V::TILE_QUERIES == 2 && query + 1 < queries {
                            self.tile::<V, 2>(panel, unpacked, (query, slot), ahead);
                        } else {
                            self.tile::<V, 1>(panel, unpacked, (query, slot), ahead);
                        }
                    }
                },
            );
        }
    }

    /// Makes slices of the strips from `slot`.
    #[inline(always)]
    fn unpack<V: Vector>(&self, slot: usize, slices: &mut [u32], ahead: &mut Ahead) {
        for (vector, slice) in slices.chunks_exact_mut(self.slice_len::<V>(WIDTH)).enumerate() {
            for s in 0..WIDTH {
                let ((excess, blocks), lane) = (self.strip(slot + s), vector * V::LANES);
                for (block, to) in
                    blocks.iter().zip(slice.chunks_exact_mut(BLOCK * WIDTH * V::LANES))
                {
                    ahead.advance();
                    for (i, x) in strip::unpack::<V>(block, lane).into_iter().enumerate() {
                        x.store(to, (i * WIDTH + s) * V::LANES);
                    }
                }
                V::load(excess, lane).store(slice, slice.len() - (WIDTH - s) * V::LANES);
            }
        }
    }

    /// `Q` queries times the unpacked slots, with all sums in registers.
    #[inline(always)]
    fn tile<V: Vector, const Q: usize>(
        &self,
        panel: &[u32],
        unpacked: &[u32],
        (query, slot): (usize, usize),
        ahead: &mut Ahead,
    ) {
        let m = self.modulus::<V>();
        let mut lines = [[[0; LINE]; WIDTH]; Q];
        for (vector, strips) in unpacked.chunks_exact(self.slice_len::<V>(WIDTH)).enumerate() {
            let slices = self.slices::<V>(panel, [query, query + Q - 1], vector);
            let (strips, excess) = strips.split_at(strips.len() - WIDTH * V::LANES);
            let selectors =
                slices[0].chunks_exact(2 * V::LANES).zip(slices[1].chunks_exact(2 * V::LANES));
            let mut sums = [[[V::splat(0); 2]; WIDTH]; Q];
            for (strips, (first, second)) in strips.chunks_exact(WIDTH * V::LANES).zip(selectors) {
                ahead.advance();
                for (sums, selectors) in sums.iter_mut().zip([first, second]) {
                    for (s, [a, b]) in sums.iter_mut().enumerate() {
                        let x = V::load(strips, s * V::LANES);
                        *a = add_product(*a, x.add(V::load(selectors, 0)));
                        *b = add_product(*b, x.add(V::load(selectors, V::LANES)));
                    }
                }
            }
            for q in 0..Q {
                for s in 0..WIDTH {
                    let x = reduce(m, sums[q][s], V::load(excess, s * V::LANES), slices[q]);
                    x.store(&mut lines[q][s], vector * V::LANES);
                }
            }
        }
        self.write::<V, WIDTH>((query, slot), &lines);
    }
}
