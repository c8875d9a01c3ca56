//! What a client sends: fresh ciphertexts, whose uniform halves travel as one seed.

use chacha20::ChaCha20Rng;
use chacha20::rand_core::{Rng, SeedableRng};

use super::bits::{pack_poly, poly_bytes, unpack_poly};
use super::{Ciphertext, Invalid, check_length};
use crate::params::{CONVERT, EXPAND, LIMBS, PRIMES};
use crate::ring::{Ntt, Poly};

/// A public seed of uniform polynomials. It must be fresh for each message.
pub type Seed = [u8; 32];

type Half = Poly<Ntt, LIMBS>;

fn uniform(seed: Seed, row: usize) -> Half {
    let mut rng = ChaCha20Rng::from_seed(seed);
    rng.set_stream(row as u64);
    Poly::from_fn(|l, _| {
        loop {
            let x = rng.next_u32() >> (32 - PRIMES[l].bits());
            if x < PRIMES[l].q() {
                break x;
            }
        }
    })
}

/// `ROWS` ciphertexts: on the wire, the seed and then each packed `b`.
#[derive(Clone, Debug, PartialEq, Eq)]
struct Seeded<const ROWS: usize> {
    seed: Seed,
    rows: Vec<Ciphertext<LIMBS>>,
}

impl<const ROWS: usize> Seeded<ROWS> {
    const BYTES: usize = size_of::<Seed>() + ROWS * poly_bytes(LIMBS);

    fn new(seed: Seed, mut b: impl FnMut(usize, &Half) -> Half) -> Self {
        let row = |row| {
            let a = uniform(seed, row);
            Ciphertext { b: b(row, &a), a }
        };
        Self { seed, rows: (0..ROWS).map(row).collect() }
    }

    fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(Self::BYTES);
        bytes.extend_from_slice(&self.seed);
        self.rows.iter().for_each(|row| pack_poly(&mut bytes, &row.b));
        bytes
    }

    fn from_bytes(what: &'static str, bytes: &[u8]) -> Result<Self, Invalid> {
        check_length(what, bytes, Self::BYTES)?;
        let seed: Seed = std::array::from_fn(|i| bytes[i]);
        let halves = bytes[seed.len()..].chunks(poly_bytes(LIMBS)).enumerate();
        let rows = halves.map(|(row, b)| {
            let b = unpack_poly(b).ok_or(Invalid::Residue(what))?;
            Ok(Ciphertext { a: uniform(seed, row), b })
        });
        Ok(Self { seed, rows: rows.collect::<Result<_, _>>()? })
    }
}

/// One ciphertext that holds a record's row and column. Every query has the same size.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Query(Seeded<1>);

impl Query {
    /// The length of [`to_bytes`](Self::to_bytes).
    pub const BYTES: usize = Seeded::<1>::BYTES;

    /// Makes a query from the `b` that completes the seed's `a`.
    pub fn new(seed: Seed, mut b: impl FnMut(&Half) -> Half) -> Self {
        Self(Seeded::new(seed, |_, a| b(a)))
    }

    /// The root of the expansion tree.
    pub fn ciphertext(&self) -> &Ciphertext<LIMBS> {
        &self.0.rows[0]
    }

    /// The query as it travels.
    pub fn to_bytes(&self) -> Vec<u8> {
        self.0.to_bytes()
    }

    /// Checks and reads what [`to_bytes`](Self::to_bytes) wrote.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, Invalid> {
        Seeded::from_bytes("query", bytes).map(Self)
    }
}

/// Rows of the keys of all stages before `stage`.
const fn rows_before(stage: usize) -> usize {
    if stage == 0 { 0 } else { rows_before(stage - 1) + EXPAND[stage - 1].digits() }
}

const KEY_ROWS: usize = rows_before(EXPAND.len()) + CONVERT.digits();

/// A client's evaluation keys, which serve for every database.
///
/// There is a row for each digit of each gadget in [`EXPAND`], then of [`CONVERT`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct EvalKeys {
    seeded: Seeded<KEY_ROWS>,
}

impl EvalKeys {
    /// Ciphertexts in one set of keys.
    pub const ROWS: usize = KEY_ROWS;
    /// The length of [`to_bytes`](Self::to_bytes).
    pub const BYTES: usize = Seeded::<KEY_ROWS>::BYTES;
    /// The memory that one set of keys takes.
    pub const MEMORY: usize = KEY_ROWS * 2 * LIMBS * size_of::<crate::ring::Limb>();

    /// Makes keys from `b(row, a)`, the half that completes the seed's `a` in each row.
    pub fn new(seed: Seed, b: impl FnMut(usize, &Half) -> Half) -> Self {
        Self { seeded: Seeded::new(seed, b) }
    }

    /// The evk of an ExpandQuery stage: row j encrypts -Subs(s) times the weight of digit j.
    pub fn evk(&self, stage: usize) -> &[Ciphertext<LIMBS>] {
        &self.seeded.rows[rows_before(stage)..rows_before(stage + 1)]
    }

    /// The key that completes an RGSW ciphertext: row j encrypts s² times the weight of digit j.
    pub fn square(&self) -> &[Ciphertext<LIMBS>] {
        &self.seeded.rows[rows_before(EXPAND.len())..]
    }

    /// The keys as they travel.
    pub fn to_bytes(&self) -> Vec<u8> {
        self.seeded.to_bytes()
    }

    /// Checks and reads what [`to_bytes`](Self::to_bytes) wrote.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, Invalid> {
        Ok(Self { seeded: Seeded::from_bytes("key upload", bytes)? })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn messages_round_trip_within_their_size_limits() {
        let query = Query::new([1; 32], |a| a.clone().scale(3));
        let keys = EvalKeys::new([2; 32], |row, a| a.clone().scale(row as u128));
        assert!(query.to_bytes().len() <= 56 << 10 && keys.to_bytes().len() <= 3 << 20);
        assert_ne!(keys.evk(0)[0].a, keys.evk(0)[1].a);
        assert_eq!(Query::from_bytes(&query.to_bytes()), Ok(query));
        assert_eq!(EvalKeys::from_bytes(&keys.to_bytes()), Ok(keys));
    }

    #[test]
    fn bad_bytes_are_named() {
        let error = |bytes: &[u8]| Query::from_bytes(bytes).unwrap_err().to_string();
        assert_eq!(error(&[0; 5]), "the query has 5 bytes, not 55328");
        assert!(error(&[0xff; Query::BYTES]).contains("not below its prime"));
    }
}
