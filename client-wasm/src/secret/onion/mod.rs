//! OnionPIRv2's secret key, which serves for many queries.

mod decode;
#[cfg(any(test, feature = "testing"))]
pub mod testing;

use gpir_shared::params::{CONVERT, EXPAND, LIMBS, N, PLAIN_BITS, PRIMES, SELECT, modulus};
use gpir_shared::ring::{Coeff, Ntt, Poly};
use gpir_shared::scheme::{EvalKeys, Query, Seed, Shape};
use subtle::{Choice, ConditionallySelectable, ConstantTimeEq};
use zeroize::Zeroizing;

use super::SecretError;
use super::sample::{Gaussian, os_seed};

type Secret<D> = Zeroizing<Poly<D, LIMBS>>;

/// The randomness of one message. The public seed is drawn apart from the errors' seed.
struct Entropy {
    public: Seed,
    errors: Gaussian,
}

impl Entropy {
    fn fresh() -> Result<Self, SecretError> {
        Ok(Self { public: *os_seed()?, errors: Gaussian::new(&*os_seed()?) })
    }
}

/// A client's secret. It serves for every database.
pub struct SecretKey {
    /// On the heap, so that a move leaves no copy behind.
    seed: Box<Zeroizing<Seed>>,
    s: Secret<Ntt>,
}

impl SecretKey {
    /// Draws a new secret from the operating system.
    pub fn generate() -> Result<Self, SecretError> {
        Ok(Self::from_seed(&*os_seed()?))
    }

    /// Restores the secret that [`seed`](Self::seed) saved.
    pub fn from_seed(seed: &Seed) -> Self {
        let s = Zeroizing::new(Gaussian::new(seed).poly().ntt());
        Self { seed: Box::new(Zeroizing::new(*seed)), s }
    }

    /// The whole secret, for saving. Whoever reads it can decrypt this client's queries.
    pub fn seed(&self) -> &Seed {
        &self.seed
    }

    /// Makes evaluation keys for the server. Each call gives new ones, and any of them will do.
    pub fn keys(&self) -> Result<EvalKeys, SecretError> {
        Ok(self.keys_with(Entropy::fresh()?))
    }

    /// Encrypts a record number.
    pub fn query(&self, shape: Shape, record: u64) -> Result<Query, SecretError> {
        self.query_with(Entropy::fresh()?, shape, record)
    }

    /// b = a·s + message + error. It is built in place, so no copy of a·s is left behind.
    fn encrypt(
        &self,
        a: &Poly<Ntt, LIMBS>,
        message: &Poly<Ntt, LIMBS>,
        errors: &mut Gaussian,
    ) -> Poly<Ntt, LIMBS> {
        let error = Zeroizing::new(errors.poly().ntt());
        a.clone() * &*self.s + message + &*error
    }

    fn keys_with(&self, mut entropy: Entropy) -> EvalKeys {
        let negated: Secret<Ntt> = Zeroizing::new(Poly::zero() - &*self.s);
        let images = (0..EXPAND.len()).map(|stage| negated.substitute(stage));
        let messages: Vec<Secret<Ntt>> =
            images.chain([(*self.s).clone() * &*self.s]).map(Zeroizing::new).collect();
        let rows: Vec<(&Secret<Ntt>, u128)> = (messages.iter())
            .zip(EXPAND.into_iter().chain([CONVERT]))
            .flat_map(|(m, gadget)| (0..gadget.digits()).map(move |j| (m, gadget.weight(j))))
            .collect();
        EvalKeys::new(entropy.public, |row, a| {
            let (message, weight) = rows[row];
            let message = Zeroizing::new((**message).clone().scale(weight));
            self.encrypt(a, &message, &mut entropy.errors)
        })
    }

    fn query_with(
        &self,
        mut entropy: Entropy,
        shape: Shape,
        record: u64,
    ) -> Result<Query, SecretError> {
        let (row, column) = shape.position(record)?;
        let message = Zeroizing::new(slots(shape, row, column).ntt());
        Ok(Query::new(entropy.public, |a| self.encrypt(a, &message, &mut entropy.errors)))
    }
}

/// The query's message: Q/P in the row's slot, and the gadget's weights for each set column bit.
fn slots(shape: Shape, row: usize, column: usize) -> Poly<Coeff, LIMBS> {
    const { assert!(Shape::MAX_COLUMNS.ilog2() as usize * SELECT.digits() + 256 <= N) };
    let slot = |i: usize| match i.checked_sub(shape.rows()) {
        None => (modulus(LIMBS) >> PLAIN_BITS, i.ct_eq(&row)),
        Some(k) => {
            let bit = (column >> (k / SELECT.digits())) as u8 & 1;
            (SELECT.weight(k % SELECT.digits()), Choice::from(bit))
        }
    };
    let count = shape.slots();
    Poly::from_fn(|l, i| {
        if i >= count {
            return 0;
        }
        // Expansion doubles the message at each split, so it is halved as often beforehand.
        let (p, (weight, set)) = (PRIMES[l], slot(i));
        let halves = p.pow(p.q().div_ceil(2), shape.depth(i) as u32);
        u32::conditional_select(&0, &p.scale(halves, p.factor(weight)), set)
    })
}
