//! The one-shot protocol gives the CPU's sums, on every kind of card and any number of them.

use gpir_kernels::Error;
use gpir_kernels::cpu;
use gpir_kernels::cuda::{Options, RESERVED_BYTES};
use gpir_kernels::one_shot::cpu::Cpu;
use gpir_kernels::one_shot::cuda::{Cuda, memory};
use gpir_kernels::one_shot::reference::Reference;
use gpir_kernels::one_shot::{BLOCK_ROWS, Backend, Shard};
use gpir_shared::one_shot::params::N;
use gpir_shared::one_shot::{Query, Shape};

use crate::data::{Data, load, numbered, packer, packings};
use crate::machine::{Machine, count, counters, options, order};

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

fn each_batch_size(unit: &str) {
    let (mut cuda, mut cpu) = both(Data::Extremes, &options(1, |o| o.batch = 500));
    assert_eq!(cuda.warnings().count(), 0);
    for batch in [3, 9, 33, 129] {
        assert!(agree(&mut cuda, &mut cpu, batch), "{batch}");
        assert!(cuda.kernel(batch).starts_with(unit), "{}", cuda.kernel(batch));
    }
}

#[test]
fn each_batch_size_on_this_card() {
    Machine::with_gpus(1).run_anywhere(|| each_batch_size(""));
}

#[test]
fn each_batch_size_on_sm_75() {
    Machine::with_gpus(1).set("CAPABILITY", 75).run(|| each_batch_size("tensor cores"));
}

#[test]
fn a_card_without_tensor_cores() {
    Machine::with_gpus(1).set("CAPABILITY", 70).run(|| {
        let (mut cuda, mut cpu) = both(Data::Smallest, &options(1, |o| o.batch = 8));
        assert!(agree(&mut cuda, &mut cpu, 8) && cuda.kernel(8).starts_with("dp4a"));
        assert_eq!(cuda.warnings().count(), 0);
    });
}

#[test]
fn wrong_tensor_cores_give_way_to_dp4a_and_a_wrong_gpu_is_refused() {
    Machine::with_gpus(2).run(|| {
        order("miscount 0");
        let (mut cuda, mut cpu) = both(Data::Random, &options(1, |o| o.batch = 2));
        assert!(agree(&mut cuda, &mut cpu, 2) && cuda.kernel(2).starts_with("dp4a"));
        let warning = cuda.warnings().next().unwrap();
        assert!(warning.contains("GPU 0") && warning.contains("dp4a is used"), "{warning}");

        order("corrupt 1");
        let error = Cuda::new(whole(), &options(2, |o| o.batch = 2)).err().unwrap();
        let named = ["GPU 1", "differs from the CPU's"].map(|p| error.to_string().contains(p));
        assert!(named == [true; 2] && matches!(error, Error::Unavailable(_)), "{error}");
    });
}

#[test]
fn the_tile_that_is_timed_fastest_is_used() {
    Machine::with_gpus(1).run(|| {
        order("favour product<Ampere,8,1,4,1,3>");
        let (mut cuda, mut cpu) = both(Data::Random, &options(1, |o| o.batch = 8));
        assert_eq!(cuda.kernel(3), "tensor cores, 512 columns × 32 rows × 8 queries, 3 stages");
        assert_eq!(cuda.kernel(2), "tensor cores, 256 columns × 32 rows × 2 queries, 4 stages");
        let launches = || count("launches product<Ampere,8,1,4,1,3>");
        let before = launches();
        assert!(agree(&mut cuda, &mut cpu, 3) && launches() == before + 1);

        // The stand-in's card moves 64 bytes in a tick of its clock, and a product takes 1,002.
        assert!(agree(&mut cuda, &mut cpu, 2));
        let ticks = (BLOCK_ROWS * N) as f64 / 64.0 / cuda.bandwidth_share().unwrap();
        assert!((ticks - 1002.0).abs() < 2.0, "{ticks}");
    });
}

#[test]
fn an_update_copies_only_its_rows() {
    Machine::with_gpus(1).run(|| {
        let (mut cuda, mut cpu) = both(Data::Random, &options(1, |o| o.batch = 2));
        let new = Data::Text.records(3, 2 * N);
        // Of two for one place the later wins, a short record is padded, and one is not here.
        let records =
            [(40, &*new[0]), (40, &new[1][..N + 5]), (999, &[]), (BLOCK_ROWS as u64, &new[2])];
        let before = count("uploaded by ");
        cuda.store(&records).unwrap();
        assert_eq!(count("uploaded by ") - before, 2 * (N as u64 + 4 * 33));
        assert!(!agree(&mut cuda, &mut cpu, 2));
        cpu.store(&records).unwrap();
        assert!(agree(&mut cuda, &mut cpu, 2));

        // A bad record stops the whole update, and a failing GPU all that follows.
        assert!(matches!(cuda.store(&[(0, &new[0]), (ROWS as u64, &[])]), Err(Error::Invalid(_))));
        order("refuse 0");
        assert!(matches!(cuda.evaluate(&[&queries(1)[0]]), Err(Error::Device(_))));
        order("");
        assert!(agree(&mut cuda, &mut cpu, 2));
        order("refuse 0");
        let error = cuda.store(&numbered(&new)).unwrap_err();
        order("");
        assert_eq!(cuda.evaluate(&[&queries(1)[0]]).err(), Some(Error::Lost(error.to_string())));
    });
}

#[test]
fn the_planned_memory_is_what_a_gpu_allocates() {
    let needed = memory(&block(), 2).total();
    Machine::with_gpus(1).set("MEMORY", needed).run(|| {
        let (mut cuda, mut cpu) = both(Data::Zeros, &options(1, |o| o.batch = 2));
        assert_eq!(
            [count("allocated "), cuda.devices()[0].used_bytes],
            [needed - RESERVED_BYTES; 2]
        );
        let costs = || ["allocations", "pageable bytes"].map(count);
        let before = costs();
        assert!(agree(&mut cuda, &mut cpu, 2) && costs() == before);
        drop(cuda);
        assert_eq!([count("allocated "), count("refusals")], [0, 0]);
        let error = Cuda::new(block(), &options(1, |o| o.batch = 3)).err().unwrap();
        assert!(matches!(error, Error::Memory(_)), "{error}");
    });
}

#[test]
fn no_kernel_moves_more_than_it_must() {
    Machine::with_gpus(1).run(|| {
        // The check at start runs every kernel.
        order("trace all");
        let (mut cuda, mut cpu) = both(Data::Random, &options(1, |o| o.batch = 128));
        crate::traffic::assert_least();

        // A batch of 128 asks for each byte of the matrix once, and for its vectors once a strip.
        order("footprint all");
        assert!(agree(&mut cuda, &mut cpu, 128));
        assert_eq!(count("loaded product"), (BLOCK_ROWS * (N + N / 64 * 4 * 128)) as u64);
    });
}

#[test]
fn the_barrier_is_needed() {
    Machine::with_gpus(1).run(|| {
        let (mut cuda, mut cpu) = both(Data::Random, &options(1, |o| o.batch = 2));
        let barriers = Vec::from_iter(counters("barrier ").into_keys());
        assert_eq!(barriers.len(), 1);
        order(&format!("remove-barrier {}", barriers[0]));
        assert!(!agree(&mut cuda, &mut cpu, 2));
    });
}
