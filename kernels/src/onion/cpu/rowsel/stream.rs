//! The product for a few queries, which has little to hide the reading behind. It unpacks in
//! registers, and reads several strips side by side, since one leaves the memory waiting.

use super::{Ahead, Product, reduce};
use crate::cpu::simd::{LINE, Vector};
use crate::onion::cpu::strip::{self, BLOCK, Line, add_product};

/// The prefetches run this many lines ahead, or a whole step's strips if that is more.
const LEAST_LEAD: usize = 160;

impl Product<'_> {
    /// Takes `Q` queries and `W` strips at a time.
    pub(super) fn stream<V: Vector, const Q: usize, const W: usize>(&self, panel: &[u32]) {
        let queries = self.queries();
        let lead = (W * strip::len(self.database.pairs())).max(LEAST_LEAD * LINE);
        let step = size_of::<Line>().div_ceil(queries.div_ceil(Q) * LINE / V::LANES);
        V::enable(
            #[inline(always)]
            move || {
                for slot in self.slots.clone().step_by(W) {
                    let address = self.database.strip(self.group, slot).as_ptr().wrapping_add(lead);
                    let ahead = &mut Ahead { address, step };
                    for query in (0..queries).step_by(Q) {
                        if Q == 2 && query + 1 < queries {
                            self.packed_tile::<V, 2, W>(panel, (query, slot), ahead);
                        } else {
                            self.packed_tile::<V, 1, W>(panel, (query, slot), ahead);
                        }
                    }
                }
            },
        );
    }

    #[inline(always)]
    fn packed_tile<V: Vector, const Q: usize, const W: usize>(
        &self,
        panel: &[u32],
        (query, slot): (usize, usize),
        ahead: &mut Ahead,
    ) {
        let (m, count) = (self.modulus::<V>(), self.database.pairs() / BLOCK);
        let strips: [_; W] = std::array::from_fn(|s| self.strip(slot + s));
        let blocks = strips.map(|(_, blocks)| &blocks[..count]);
        let mut lines = [[[0; LINE]; W]; Q];
        for vector in 0..LINE / V::LANES {
            let slices = self.slices::<V>(panel, [query, query + Q - 1], vector);
            let [first, second] = slices.map(|slice| slice.chunks_exact(2 * BLOCK * V::LANES));
            let (lane, mut sums) = (vector * V::LANES, [[[V::splat(0); 2]; W]; Q]);
            for (block, (first, second)) in (0..count).zip(first.zip(second)) {
                // This is `strip::unpack`, a line at a time, so that no block fills the registers.
                let mut rests = [V::splat(0); W];
                for i in 0..BLOCK {
                    for (s, (rest, blocks)) in rests.iter_mut().zip(blocks).enumerate() {
                        let word = if let Some(line) = blocks[block].get(i) {
                            ahead.advance();
                            let word = V::load(line, lane);
                            *rest = rest.add(word).shl(4);
                            word
                        } else {
                            *rest
                        };
                        let x = word.shr(4);
                        for (sums, selectors) in sums.iter_mut().zip([first, second]) {
                            let [a, b] = &mut sums[s];
                            *a = add_product(*a, x.add(V::load(selectors, 2 * i * V::LANES)));
                            *b = add_product(*b, x.add(V::load(selectors, (2 * i + 1) * V::LANES)));
                        }
                    }
                }
            }
            for q in 0..Q {
                for s in 0..W {
                    let x = reduce(m, sums[q][s], V::load(strips[s].0, lane), slices[q]);
                    x.store(&mut lines[q][s], lane);
                }
            }
        }
        self.write::<V, W>((query, slot), &lines);
    }
}
