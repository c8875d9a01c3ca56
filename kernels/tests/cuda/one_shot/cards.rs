//! Which kernel a card gets, by what it has, by the check at start and by the timing.

use gpir_kernels::Error;
use gpir_kernels::one_shot::cuda::Cuda;
use gpir_kernels::one_shot::{BLOCK_ROWS, Backend};
use gpir_shared::one_shot::params::N;

use super::{agree, both, each_batch_size, whole};
use crate::data::Data;
use crate::machine::{Machine, count, options, order};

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
