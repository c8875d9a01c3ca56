//! The one-shot protocol on GPUs.

mod answers;
mod cards;
mod costs;

use gpir_kernels::cpu;
use gpir_kernels::cuda::Options;
use gpir_kernels::one_shot::cpu::Cpu;
use gpir_kernels::one_shot::cuda::Cuda;
use gpir_kernels::one_shot::{BLOCK_ROWS, Backend, Shard};
use gpir_shared::one_shot::params::N;
use gpir_shared::one_shot::{Query, Shape};

use crate::data::{Data, load};
use crate::machine::options;

const ROWS: usize = BLOCK_ROWS + 77;

fn whole() -> Shard {
    Shard::whole(Shape::new(ROWS, 1, 1).unwrap())
}

/// The one block of the second band that is full of records. Small, since the stand-in is slow.
fn block() -> Shard {
    let band = &whole().split(8)[1];
    band.split(band.blocks()).swap_remove(band.blocks() - 2)
}

/// Any words serve, since nothing is decrypted. The first query's are the largest.
fn queries(count: usize) -> Vec<Query> {
    let mut rng = fastrand::Rng::with_seed(count as u64);
    let query = |i| {
        let mut word = |_| if i == 0 { 0xffff_fff0 } else { rng.u32(..) };
        let keys = std::array::from_fn(|_| std::array::from_fn(&mut word));
        Query::new(&keys, &Vec::from_iter((0..ROWS).map(word)))
    };
    (0..count).map(query).collect()
}

fn agree(cuda: &mut Cuda, other: &mut impl Backend, batch: usize) -> bool {
    let queries = queries(batch);
    let batch = Vec::from_iter(&queries);
    cuda.evaluate(&batch).unwrap() == other.evaluate(&batch).unwrap()
}

/// [`block`] on a GPU and on the CPU.
fn both(data: Data, options: &Options) -> (Cuda, Cpu) {
    let records = data.records(ROWS, 2 * N);
    let cuda = load(Cuda::new(block(), options).unwrap(), &records, &[]);
    (cuda, load(Cpu::new(block(), &cpu::Options::default()).unwrap(), &records, &[]))
}

fn each_batch_size(unit: &str) {
    let (mut cuda, mut cpu) = both(Data::Extremes, &options(1, |o| o.batch = 500));
    assert_eq!(cuda.warnings().count(), 0);
    for batch in [3, 9, 33, 129] {
        assert!(agree(&mut cuda, &mut cpu, batch), "{batch}");
        assert!(cuda.kernel(batch).starts_with(unit), "{}", cuda.kernel(batch));
    }
}
