//! Records as masked plaintexts.

use chacha20::ChaCha8Rng;
use chacha20::rand_core::{Rng, SeedableRng};
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::{Invalid, Seed, Shape};
use crate::params::{N, PLAINTEXT_BYTES};

/// A public stream that is XORed onto every record before it is encoded.
///
/// RowSel multiplies noise by the data, and regular data (all zeros, say) can line up with the
/// secret. Masked data is uniform, so one noise bound holds whatever the records are. The mask
/// hides nothing; it only has to be drawn without regard to the data.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Mask(Seed);

impl Mask {
    /// The mask of a random seed.
    pub fn new(seed: Seed) -> Self {
        Self(seed)
    }

    /// Masks a record's bytes, or unmasks them, in time that does not depend on `record`.
    pub fn apply(&self, record: u64, bytes: &mut [u8]) {
        let mut rng = ChaCha8Rng::from_seed(self.0);
        rng.set_stream(record);
        let mut stream = Zeroizing::new([0; 1024]);
        for chunk in bytes.chunks_mut(stream.len()) {
            rng.fill_bytes(&mut *stream);
            chunk.iter_mut().zip(&*stream).for_each(|(byte, mask)| *byte ^= mask);
        }
    }
}

/// One plane of one masked record.
#[derive(Clone)]
pub struct Plaintext {
    record: u64,
    plane: usize,
    coefficients: Box<[i32; N]>,
}

impl Plaintext {
    /// Pads a record with zeros, masks it and cuts it into the shape's planes.
    pub fn split(
        shape: Shape,
        mask: &Mask,
        record: u64,
        bytes: &[u8],
    ) -> Result<Vec<Self>, Invalid> {
        shape.position(record)?;
        let (found, expected) = (bytes.len(), shape.record_bytes());
        if found > expected {
            return Err(Invalid::Length { what: "record", found, expected });
        }
        let mut padded = bytes.to_vec();
        padded.resize(expected, 0);
        mask.apply(record, &mut padded);
        let planes = padded.as_chunks::<PLAINTEXT_BYTES>().0.iter().enumerate();
        let plaintext = |(plane, bytes): (usize, &[u8; PLAINTEXT_BYTES])| {
            let words = bytes.as_chunks().0;
            let coefficients = Box::new(std::array::from_fn(|i| i32::from_le_bytes(words[i])));
            Self { record, plane, coefficients }
        };
        Ok(planes.map(plaintext).collect())
    }

    /// The record that this is a plane of.
    pub fn record(&self) -> u64 {
        self.record
    }

    /// Which plane it is.
    pub fn plane(&self) -> usize {
        self.plane
    }

    /// The coefficients, centred modulo P.
    pub fn coefficients(&self) -> &[i32; N] {
        &self.coefficients
    }
}
