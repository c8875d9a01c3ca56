//! A *strip*: what the database holds for one group of points of one slot.
//!
//! It has an interleaved line for each pair of rows, after a line with the sum of the pairs' products.
//! Residues have 28 bits, so a *block* of 8 lines is packed into 7: each word has a residue in its
//! top bits, and its low 4 bits are chosen so that the words, as digits in base 16, add up to the
//! eighth residue.

use crate::cpu::simd::{LINE, Vector};

pub(super) type Line = [u32; LINE];
/// Lines that are packed together.
pub(super) const BLOCK: usize = 8;
pub(super) type Packed = [Line; BLOCK - 1];

/// Residues in a strip of so many pairs of rows.
pub(super) const fn len(pairs: usize) -> usize {
    (1 + pairs / BLOCK * (BLOCK - 1)) * LINE
}

/// The sum of a strip's products, and its blocks.
#[inline(always)]
pub(super) fn parts(strip: &[u32]) -> (&Line, &[Packed]) {
    let lines = strip.as_chunks().0;
    (&lines[0], lines[1..].as_chunks().0)
}

/// One vector of each line of a block.
#[inline(always)]
pub(super) fn unpack<V: Vector>(block: &Packed, lane: usize) -> [V; BLOCK] {
    let mut lines = [V::splat(0); BLOCK];
    for (i, line) in block.iter().enumerate() {
        let word = V::load(line, lane);
        (lines[i], lines[BLOCK - 1]) = (word.shr(4), lines[BLOCK - 1].add(word).shl(4));
    }
    lines[BLOCK - 1] = lines[BLOCK - 1].shr(4);
    lines
}

/// Lets `change` work on the strip's plain lines, in `lines`. It leaves residues below 2^27 in size.
#[inline(always)]
pub(super) fn rewrite<V: Vector>(
    strip: &mut [u32],
    lines: &mut [Line],
    change: impl FnOnce(&mut [Line]),
) {
    let (products, blocks) = strip.as_chunks_mut::<LINE>().0.split_at_mut(1);
    let blocks: &mut [Packed] = blocks.as_chunks_mut().0;
    let lines = &mut lines[..blocks.len() * BLOCK];
    for (block, lines) in blocks.iter().zip(lines.chunks_exact_mut(BLOCK)) {
        for lane in (0..LINE).step_by(V::LANES) {
            for (x, line) in unpack::<V>(block, lane).into_iter().zip(&mut *lines) {
                x.store(line, lane);
            }
        }
    }
    change(lines);
    for lane in (0..LINE).step_by(V::LANES) {
        let mut sum = V::splat(0);
        for (block, lines) in blocks.iter_mut().zip(lines.chunks_exact(BLOCK)) {
            let mut rest = V::load(&lines[BLOCK - 1], lane);
            sum = add_product(sum, rest);
            for (packed, line) in block.iter_mut().zip(lines).rev() {
                let x = V::load(line, lane);
                sum = add_product(sum, x);
                let word = x.shl(4).add(rest.and(V::splat(15)));
                word.store(packed, lane);
                rest = rest.sub(word).shr(4);
            }
        }
        sum.store(&mut products[0], lane);
    }
}

/// Adds each even lane times its odd neighbour to a wide lane.
#[inline(always)]
pub(super) fn add_product<V: Vector>(sum: V, x: V) -> V {
    sum.add_wide(x.mul_wide(x.odd()))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cpu::simd::{Simd, dispatch};

    #[test]
    fn packing_keeps_every_residue() {
        let (mut rng, end) = (fastrand::Rng::with_seed(8), 1 << 27);
        let mut residue = || [-end, end - 1, -1, 0, rng.i32(-end..end)][rng.usize(..5)] as u32;
        let expected: Vec<Line> = (0..64).map(|_| std::array::from_fn(|_| residue())).collect();
        for simd in Simd::available() {
            let (mut strip, mut found, room) = (vec![0; len(64)], Vec::new(), &mut [[1; LINE]; 64]);
            dispatch!(simd, V => {
                rewrite::<V>(&mut strip, room, |lines| lines.copy_from_slice(&expected));
                rewrite::<V>(&mut strip, &mut [[1; LINE]; 64], |lines| found = lines.to_vec());
            });
            assert_eq!(found, expected, "{simd}");
        }
    }
}
