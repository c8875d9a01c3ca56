//! The sums are the CPU's, on any number of GPUs. Real ones can run these.

use gpir_kernels::cpu;
use gpir_kernels::one_shot::Backend;
use gpir_kernels::one_shot::cuda::Cuda;
use gpir_kernels::one_shot::reference::Reference;
use gpir_shared::one_shot::params::N;

use super::{ROWS, agree, block, each_batch_size, whole};
use crate::data::{Data, load, packer, packings};
use crate::machine::{Machine, options};

fn two_bands(gpus: usize) {
    Machine::with_gpus(gpus as u64).run_anywhere(|| {
        let (shard, records) =
            (whole().split(4).swap_remove(1), Data::Text.records(ROWS, 3 * N + 100));
        let packings = packings(&mut packer(&shard, &cpu::Options::default(), &records));
        let mut reference = load(Reference::new(shard.clone()), &records, &packings);
        let cuda = Cuda::new(shard, &options(gpus, |o| o.batch = 2)).unwrap();
        assert!(agree(&mut load(cuda, &records, &packings), &mut reference, 2));
    });
}

#[test]
fn two_bands_on_one_gpu() {
    two_bands(1);
}

#[test]
fn two_bands_on_three_gpus() {
    two_bands(3);
}

/// As in a cluster: a shard that starts within a band, and has fewer blocks than there are GPUs.
#[test]
fn any_shard_split_further() {
    Machine::with_gpus(3).run_anywhere(|| {
        let shard = whole().split(8 * 9).swap_remove(8);
        let records = Data::Random.records(ROWS, N);
        let mut reference = load(Reference::new(shard.clone()), &records, &[]);
        let mut cuda = load(Cuda::new(shard, &options(3, |o| o.batch = 2)).unwrap(), &records, &[]);
        assert_eq!(
            Vec::from_iter(cuda.devices().iter().map(|d| d.used_bytes > 0)),
            [true, true, false]
        );
        assert!([0, 1, 5].into_iter().all(|batch| agree(&mut cuda, &mut reference, batch)));

        let empty = block().split(2).swap_remove(1);
        let mut cuda = Cuda::new(empty.clone(), &options(2, |o| o.batch = 2)).unwrap();
        assert!(agree(&mut cuda, &mut Reference::new(empty), 1));
    });
}

#[test]
fn each_batch_size_on_this_card() {
    Machine::with_gpus(1).run_anywhere(|| each_batch_size(""));
}
