//! Predictable keys and raw decryption, for tests alone. Nothing here is secure.

use gpir_shared::params::{ANSWER_BITS, KEPT, PLAIN_BITS, PRIMES, modulus};
use gpir_shared::ring::{Fraction, Poly};
use gpir_shared::scheme::{Answer, Ciphertext, EvalKeys, Mask, Plaintext, Query, Seed, Shape};

use super::{Entropy, Gaussian, SecretError, SecretKey};

pub fn seed(purpose: u8, number: u64) -> Seed {
    let mut seed = [purpose; 32];
    seed[..8].copy_from_slice(&number.to_le_bytes());
    seed
}

fn entropy(purpose: u8, number: u64) -> Entropy {
    Entropy { public: seed(purpose, number), errors: Gaussian::new(&seed(!purpose, number)) }
}

/// The secret key of test client `number`.
pub fn key(number: u64) -> SecretKey {
    SecretKey::from_seed(&seed(1, number))
}

/// Evaluation keys that depend on `key` and `number` alone.
pub fn keys(key: &SecretKey, number: u64) -> EvalKeys {
    key.keys_with(entropy(2, number))
}

/// A query that depends on its arguments alone.
pub fn query(key: &SecretKey, shape: Shape, record: u64) -> Result<Query, SecretError> {
    key.query_with(entropy(3, record), shape, record)
}

/// b - a·s for each coefficient, in units of 2^-128 of the modulus.
pub fn phase(key: &SecretKey, ciphertext: &Ciphertext<KEPT>) -> Vec<u128> {
    let s = Poly::from_fn(|l, i| key.s.limbs()[l][i]);
    let phase = (ciphertext.b.clone() - &(ciphertext.a.clone() * &s)).intt();
    let fraction = Fraction::new(95);
    (0..phase.limbs()[0].len()).map(|i| fraction.of(&phase, i) << 33).collect()
}

/// The same for the first plane of an answer.
pub fn answer_phase(key: &SecretKey, answer: &Answer) -> Vec<u128> {
    let phases = answer.planes().take(1).flat_map(|[a, b]| key.answer_phase(&a, &b).to_vec());
    phases.map(|phase| u128::from(phase) << (128 - ANSWER_BITS[0])).collect()
}

/// The answer that a server would give for a record with these bytes, without running one.
pub fn trivial_answer(
    key: &SecretKey,
    shape: Shape,
    mask: &Mask,
    record: u64,
    bytes: &[u8],
) -> Result<Answer, SecretError> {
    let plane = |plaintext: &Plaintext| {
        let mut entropy = entropy(4, plaintext.plane() as u64);
        let message = Poly::from_signed(plaintext.coefficients()).ntt();
        let message = message.scale(modulus(PRIMES.len()) >> PLAIN_BITS);
        let query = Query::new(entropy.public, |a| key.encrypt(a, &message, &mut entropy.errors));
        query.ciphertext().drop_limb()
    };
    let planes: Vec<_> = Plaintext::split(shape, mask, record, bytes)?.iter().map(plane).collect();
    Ok(Answer::compress(&planes))
}

/// What [`vectors`] must give on every platform.
pub const COMMITTED_VECTORS: &str = include_str!("vectors.txt");

/// A line with the BLAKE3 hash of each thing that the client makes from fixed seeds.
pub fn vectors() -> Result<String, SecretError> {
    let (key, shape, mask) = (key(1), Shape::new(256, 300, 2)?, Mask::new(seed(5, 0)));
    let record: Vec<u8> = (0..20_000u32).map(|i| (i * i % 251) as u8).collect();
    let answer = trivial_answer(&key, shape, &mask, 54_321, &record)?;
    let values = [
        ("keys", keys(&key, 1).to_bytes()),
        ("first-query", query(&key, shape, 0)?.to_bytes()),
        ("last-query", query(&key, shape, shape.capacity() - 1)?.to_bytes()),
        ("answer", answer.as_bytes().to_vec()),
        ("record", key.decode(shape, &mask, 54_321, &answer)?.to_vec()),
    ];
    Ok(values.map(|(name, bytes)| format!("{name} {}\n", blake3::hash(&bytes))).concat())
}

#[test]
fn the_committed_vectors_are_current() {
    let vectors = vectors().unwrap();
    assert!(vectors == COMMITTED_VECTORS, "the client now makes other bytes:\n{vectors}");
}
