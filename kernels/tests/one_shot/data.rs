//! Databases to test with, and servers that hold them.

use gpir_kernels::cpu::Options;
use gpir_kernels::one_shot::{Backend, Change, Packer, Packing, Shard};

pub(crate) const SEED: [u8; 32] = [9; 32];

/// Random bytes hide biases, so most of these are not.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Data {
    Zeros,
    Text,
    Random,
    Largest,
    Smallest,
    Extremes,
    OneColumn,
}

impl Data {
    pub(crate) fn records(self, count: usize, bytes: usize) -> Vec<Vec<u8>> {
        let mut rng = fastrand::Rng::with_seed(count as u64);
        let text = b"private lookups that are fast enough to use\n";
        let mut byte = |record: usize, at: usize| match self {
            Self::Zeros => 0,
            Self::Text => text[(record + at) % text.len()],
            Self::Random => rng.u8(..),
            Self::Largest => 127,
            Self::Smallest => 128,
            Self::Extremes => 127 + u8::from(rng.bool()),
            Self::OneColumn => rng.u8(..) * u8::from(at == 0),
        };
        (0..count).map(|record| (0..bytes).map(|at| byte(record, at)).collect()).collect()
    }
}

pub(crate) fn numbered(records: &[Vec<u8>]) -> Vec<(u64, &[u8])> {
    (0..).zip(records.iter().map(Vec::as_slice)).collect()
}

pub(crate) fn packer(shard: &Shard, options: &Options, records: &[Vec<u8>]) -> Packer {
    let mut packer = Packer::new(shard.clone(), options).unwrap();
    let load = |(record, new)| Change { record, old: &[], new };
    packer.change(&numbered(records).into_iter().map(load).collect::<Vec<_>>()).unwrap();
    packer
}

pub(crate) fn packings(packer: &mut Packer) -> Vec<Packing> {
    packer.pack(&SEED).unwrap()
}

/// Stores the records, and the packings of its own bands.
pub(crate) fn load<B: Backend>(mut backend: B, records: &[Vec<u8>], packings: &[Packing]) -> B {
    backend.store(&numbered(records)).unwrap();
    let bands = backend.shard().bands();
    for packing in packings.iter().filter(|packing| bands.contains(&packing.band())) {
        backend.install(packing).unwrap();
    }
    backend
}
