//! Polynomials with each residue packed to its prime's width.

use crate::bits::{pack, packed_bytes, unpack};
use crate::params::{LIMBS, N, PRIMES};
use crate::ring::{Ntt, Poly};

pub(super) const fn poly_bytes(limbs: usize) -> usize {
    if limbs == 0 { 0 } else { poly_bytes(limbs - 1) + packed_bytes(N, PRIMES[limbs - 1].bits()) }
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
        residues.extend(unpack(limb, N, p.bits()).map(|x| x as u32));
    }
    Poly::from_residues(residues)
}
