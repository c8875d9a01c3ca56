//! Randomness: seeds from the operating system, and the Gaussian that they expand to.

use chacha20::ChaCha20Rng;
use chacha20::rand_core::{Rng, SeedableRng};
use gpir_shared::params::{LIMBS, N, PRIMES};
use gpir_shared::ring::{Coeff, Poly};
use gpir_shared::scheme::Seed;
use zeroize::Zeroizing;

use super::SecretError;

pub(super) fn os_seed() -> Result<Zeroizing<Seed>, SecretError> {
    let mut seed = Zeroizing::new(Seed::default());
    getrandom::fill(&mut *seed).map_err(|error| SecretError::Randomness(error.to_string()))?;
    Ok(seed)
}

/// 2^63 · P(|x| > k) for the discrete Gaussian with σ = 3.2, from k = 0 until it rounds to zero.
#[rustfmt::skip]
const TAILS: [u64; 29] = [
    8073499201425509800, 5883348370701942930, 3991629182630250053, 2509699002363457274,
    1456798710654579249, 778321634312219174, 381795751200163125, 171613357976589712,
    70569585085359829, 26512962087029103, 9090830680771688, 2842272832067367, 809697108902602,
    210041220178844, 49588937064720, 10650534664075, 2080180164796, 369346163117, 59600389513,
    8738635276, 1163930510, 140805938, 15468807, 1543030, 139740, 11488, 857, 58, 4,
];

/// A stream of secret samples, Gaussian unless asked otherwise. The generator wipes itself on drop.
pub(super) struct Gaussian(ChaCha20Rng);

impl Gaussian {
    pub(super) fn new(seed: &Seed) -> Self {
        Self(ChaCha20Rng::from_seed(*seed))
    }

    /// Adds a sample to each word. Each reads the whole table, comparing by the sign of a difference.
    pub(super) fn add_to(&mut self, words: &mut [u32]) {
        #[cfg(target_arch = "x86_64")]
        if is_x86_feature_detected!("avx2") {
            #[target_feature(enable = "avx2")]
            fn wide(stream: &mut Gaussian, words: &mut [u32]) {
                stream.add_samples(words);
            }
            // SAFETY: the CPU has AVX2.
            return unsafe { wide(self, words) };
        }
        self.add_samples(words);
    }

    #[inline(always)]
    fn add_samples(&mut self, words: &mut [u32]) {
        // Side by side, so that the comparisons fill vectors.
        const RUN: usize = 16;
        let mut bytes = Zeroizing::new([0; 16 * RUN * 8]);
        for words in words.chunks_mut(16 * RUN) {
            self.0.fill_bytes(&mut bytes[..8 * words.len()]);
            for (words, bytes) in words.chunks_mut(RUN).zip(bytes.chunks_exact(8 * RUN)) {
                let random: [u64; RUN] =
                    std::array::from_fn(|i| u64::from_le_bytes(bytes.as_chunks().0[i]));
                let mut sizes = [0u64; RUN];
                for tail in TAILS {
                    for (size, random) in sizes.iter_mut().zip(random) {
                        *size = size.wrapping_add((random >> 1).wrapping_sub(tail) >> 63);
                    }
                }
                for ((word, size), random) in words.iter_mut().zip(sizes).zip(random) {
                    let negative = random as u32 & 1;
                    *word = word
                        .wrapping_add(size as u32 ^ negative.wrapping_neg())
                        .wrapping_add(negative);
                }
            }
        }
    }

    /// -1, 0 or 1, each as likely to within 2^-62.
    pub(super) fn ternary(&mut self) -> i32 {
        (((self.0.next_u64() >> 2).wrapping_mul(3) >> 62) as i32).wrapping_sub(1)
    }

    pub(super) fn poly(&mut self) -> Poly<Coeff, LIMBS> {
        let mut samples = Zeroizing::new(vec![0; N]);
        self.add_to(&mut samples);
        Poly::from_fn(|l, i| PRIMES[l].lift(samples[i] as i32))
    }
}

#[cfg(test)]
mod tests {
    use gpir_shared::params::SIGMA;

    use super::*;

    #[test]
    fn the_table_is_the_gaussian_of_the_parameters() {
        let density = |k: usize| (-((k * k) as f64) / (2.0 * SIGMA * SIGMA)).exp();
        let beyond = |k: usize| 2.0 * (k + 1..100).rev().map(density).sum::<f64>();
        let tail = |k: usize| beyond(k) / (1.0 + beyond(0)) * 2f64.powi(63);
        for (k, &entry) in TAILS.iter().enumerate() {
            assert!((entry as f64 - tail(k)).abs() <= 0.5 + tail(k) * 1e-12, "entry {k}");
        }
        assert!(tail(TAILS.len()) < 0.5);
    }

    #[test]
    fn ternary_samples_are_even() {
        let (mut stream, mut counts) = (Gaussian::new(&[8; 32]), [0u32; 3]);
        (0..90_000).for_each(|_| counts[(stream.ternary() + 1) as usize] += 1);
        assert!(counts.iter().all(|count| count.abs_diff(30_000) < 600), "{counts:?}");
    }

    #[test]
    fn samples_have_the_right_mean_and_variance() {
        let mut words = vec![0; 200_000];
        Gaussian::new(&[7; 32]).add_to(&mut words);
        let samples: Vec<f64> = words.into_iter().map(|word| (word as i32).into()).collect();
        let moment = |power| samples.iter().map(|x| x.powi(power)).sum::<f64>() / 200_000.0;
        assert!(moment(1).abs() < 0.03);
        assert!((moment(2).sqrt() - SIGMA).abs() < 0.02);
    }
}
