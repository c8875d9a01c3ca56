//! The one-shot protocol's secret, which serves for one query.
//!
//! Every query meets the same public polynomials, so two under one secret would show both rows by
//! subtraction. The secret is therefore drawn inside [`ask`], and leaves it only as an [`Opener`].

use gpir_shared::one_shot::params::{
    CHAIN, CHAIN_POWER, JOIN, JOIN_POWER, KEY_POLYS, N, PLAIN_SHIFT,
};
use gpir_shared::one_shot::ring::{Poly, substitute};
use gpir_shared::one_shot::{Answer, Noise, Query, Shape, Small, public};
use gpir_shared::scheme::{Invalid, Seed};
use subtle::{ConditionallySelectable, ConstantTimeEq};
use zeroize::Zeroizing;

use super::sample::{Gaussian, os_seed};
use super::{SecretError, Verdict};

/// Opens the answer to one query, and can do nothing else.
pub struct Opener {
    shape: Shape,
    s: Small,
    slot: Zeroizing<usize>,
}

/// Encrypts a record number under a new secret.
pub fn ask(shape: Shape, record: u64) -> Result<(Query, Opener), SecretError> {
    ask_with(&*os_seed()?, shape, record)
}

/// A query that depends on its arguments alone. For tests: it is not secure.
#[cfg(any(test, feature = "testing"))]
pub fn ask_predictably(
    seed: u64,
    shape: Shape,
    record: u64,
) -> Result<(Query, Opener), SecretError> {
    ask_with(&super::testing::seed(6, seed), shape, record)
}

fn ask_with(seed: &Seed, shape: Shape, record: u64) -> Result<(Query, Opener), SecretError> {
    let (position, mut samples) = (Zeroizing::new(shape.position(record)?), Gaussian::new(seed));
    let mut s = Zeroizing::new([0; N]);
    s.iter_mut().for_each(|x| *x = samples.ternary() as u32);
    let opener = Opener { shape, s: Small::new(&s), slot: position.1.into() };

    let mut words = Zeroizing::new(vec![[0; N]; KEY_POLYS + shape.rows().div_ceil(N)]);
    public::times(&opener.s, &mut words);
    let (keys, blocks) = words.split_at_mut(KEY_POLYS);
    let chain = (0..CHAIN.digits()).map(|digit| (CHAIN_POWER, CHAIN.weight(digit)));
    let join = (0..JOIN.digits()).map(|digit| (JOIN_POWER, JOIN.weight(digit)));
    for (key, (power, weight)) in keys.iter_mut().zip(chain.chain(join)) {
        let image = Zeroizing::new(substitute(&s, power));
        key.iter_mut().zip(&*image).for_each(|(x, s)| *x = x.wrapping_add(s.wrapping_mul(weight)));
    }

    let at =
        |i: usize| u32::conditional_select(&0, &(1 << PLAIN_SHIFT), i.ct_eq(&(position.0 % N)));
    let message = Zeroizing::new((0..N).map(at).collect::<Vec<_>>());
    for (number, block) in blocks.iter_mut().enumerate() {
        let mask = u32::conditional_select(&0, &!0, number.ct_eq(&(position.0 / N)));
        block.iter_mut().zip(&*message).for_each(|(x, m)| *x = x.wrapping_add(m & mask));
    }
    let selector = &mut blocks.as_flattened_mut()[..shape.rows()];
    samples.add_to(keys.as_flattened_mut());
    samples.add_to(selector);
    Ok((Query::new(&std::array::from_fn(|i| keys[i]), selector), opener))
}

impl Opener {
    /// Decrypts the answer, and returns the record's bytes.
    pub fn decode(&self, answer: &Answer) -> Result<Zeroizing<Vec<u8>>, SecretError> {
        let (bytes, verdict) = self.decrypt(answer)?;
        verdict.map(|()| bytes)
    }

    /// The same work whatever the noise is, since a server can time a client.
    pub(crate) fn decrypt(
        &self,
        answer: &Answer,
    ) -> Result<(Zeroizing<Vec<u8>>, Verdict), SecretError> {
        let mut bytes = Zeroizing::new(Vec::with_capacity(self.shape.record_bytes()));
        let mut out_of_range = 0;
        for &phase in self.phases(answer)?.as_flattened() {
            // With the limit added, noise in range leaves the message bits as they are.
            let shifted = phase.wrapping_add(Noise::LIMIT);
            let noise = shifted & ((1 << PLAIN_SHIFT) - 1);
            out_of_range |= (2 * Noise::LIMIT).wrapping_sub(noise) >> 31;
            bytes.push((shifted >> PLAIN_SHIFT) as u8);
        }
        Ok((bytes, if out_of_range == 0 { Ok(()) } else { Err(SecretError::Noise) }))
    }

    /// b - a·s for each band of the record: its bytes at 2^24, and the noise.
    pub fn phases(&self, answer: &Answer) -> Result<Zeroizing<Vec<Poly>>, SecretError> {
        let (found, expected) = (answer.as_bytes().len(), Answer::bytes(self.shape));
        if found != expected {
            return Err(Invalid::Length { what: "answer", found, expected }.into());
        }
        let bands = self.shape.slot_bands();
        let mut wanted = Zeroizing::new(vec![0; bands * Answer::BAND_BYTES]);
        for (slot, bytes) in answer.as_bytes().chunks(wanted.len()).enumerate() {
            let chosen = slot.ct_eq(&self.slot);
            wanted.iter_mut().zip(bytes).for_each(|(to, byte)| to.conditional_assign(byte, chosen));
        }
        let [mut a, mut b] = [(); 2].map(|()| Zeroizing::new(vec![[0; N]; bands]));
        for (band, (a, b)) in wanted.as_chunks().0.iter().zip(a.iter_mut().zip(b.iter_mut())) {
            Answer::expand(band, a, b);
        }
        self.s.multiply(&mut a);
        for (b, product) in b.as_flattened_mut().iter_mut().zip(a.as_flattened()) {
            *b = b.wrapping_sub(*product);
        }
        Ok(b)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn asking_twice_shares_nothing() {
        let shape = Shape::new(3000, 1, 1).unwrap();
        let [first, second] = [(); 2].map(|()| ask(shape, 7).unwrap().0);
        let near = |(x, y): (&u32, &u32)| (x.wrapping_sub(*y) as i32).unsigned_abs() < 1 << 12;
        let words = |query: &Query| [query.keys().as_flattened(), query.selector()].concat();
        assert!(words(&first).iter().zip(&words(&second)).filter(|&pair| near(pair)).count() < 8);
    }

    #[test]
    fn one_coefficient_out_of_range_in_the_wanted_slot_is_an_error() {
        let shape = Shape::new(5, 3, 1).unwrap();
        let opener = ask(shape, 7).unwrap().1;
        // b has 32 steps per message step, and the limit is 14 of them.
        for (noise, in_range) in [(14, true), (-14, true), (15, false), (-15, false), (16, false)] {
            let mut b: Vec<Poly> = (0..24).map(|band| [band << PLAIN_SHIFT; N]).collect();
            b[9][77] = b[9][77].wrapping_add_signed(noise << 19);
            let decoded = opener.decode(&Answer::compress(&vec![[0; N]; 24], &b));
            let record: Vec<u8> = (8..16).flat_map(|band| [band; N]).collect();
            assert_eq!(decoded, in_range.then(|| record.into()).ok_or(SecretError::Noise));
        }
    }
}
