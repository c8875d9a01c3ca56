//! N values packed to their bit width, lowest bit first.

use crate::params::{LIMBS, N, PRIMES};
use crate::ring::{Ntt, Poly};

pub(super) const fn packed_bytes(width: u32) -> usize {
    N * width as usize / 8
}

pub(super) const fn poly_bytes(limbs: usize) -> usize {
    if limbs == 0 { 0 } else { poly_bytes(limbs - 1) + packed_bytes(PRIMES[limbs - 1].bits()) }
}

/// Appends N values, each below 2^width.
pub(super) fn pack(out: &mut Vec<u8>, width: u32, values: impl Iterator<Item = u64>) {
    let (mut pending, mut held) = (0u64, 0);
    for value in values {
        debug_assert!(value >> width == 0);
        pending |= value << held;
        held += width;
        if held >= 64 {
            out.extend_from_slice(&pending.to_le_bytes());
            held -= 64;
            pending = value >> (width - held);
        }
    }
}

/// The N values in `packed_bytes(width)` bytes.
pub(super) fn unpack(bytes: &[u8], width: u32) -> impl Iterator<Item = u64> {
    let words = bytes.as_chunks().0;
    let word = |i: usize| words.get(i).map_or(0, |&word| u64::from_le_bytes(word));
    (0..N).map(move |i| {
        let (at, shift) = (i * width as usize / 64, i as u32 * width % 64);
        (word(at) >> shift | word(at + 1) << 1 << (63 - shift)) & ((1 << width) - 1)
    })
}

pub(super) fn pack_poly<const L: usize>(out: &mut Vec<u8>, poly: &Poly<Ntt, L>) {
    for (limb, p) in poly.limbs().iter().zip(PRIMES) {
        pack(out, p.bits(), limb.iter().map(|&x| x.into()));
    }
}

/// The polynomial in `poly_bytes(L)` bytes, unless a residue is out of range.
pub(super) fn unpack_poly<const L: usize>(bytes: &[u8]) -> Option<Poly<Ntt, L>> {
    const { assert!(L <= LIMBS) };
    let mut residues = Vec::with_capacity(L * N);
    for (l, p) in PRIMES[..L].iter().enumerate() {
        let limb = &bytes[poly_bytes(l)..poly_bytes(l + 1)];
        residues.extend(unpack(limb, p.bits()).map(|x| x as u32));
    }
    Poly::from_residues(residues)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_width_round_trips() {
        let mut rng = fastrand::Rng::with_seed(6);
        for width in 1..64 {
            let values: Vec<u64> = (0..N).map(|_| rng.u64(..1 << width)).collect();
            let mut bytes = Vec::new();
            pack(&mut bytes, width, values.iter().copied());
            assert_eq!(bytes.len(), packed_bytes(width));
            assert!(unpack(&bytes, width).eq(values));
        }
    }
}
