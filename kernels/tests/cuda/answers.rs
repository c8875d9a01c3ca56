//! Every way to run the pipeline gives the reference's bytes.

use gpir_kernels::cuda::{Cuda, KernelMode, Options, Strategy};
use gpir_kernels::reference::Reference;
use gpir_kernels::{Backend, Error, Shard};
use gpir_shared::scheme::{Mask, Plaintext};

use crate::common::Case;
use crate::machine::{Machine, case, open, options};

/// Small enough for the hybrid rule to use both kinds of kernel at each batch size.
const SMALL_L2: u64 = 2 << 20;

#[track_caller]
fn check(case: &Case, options: &Options, batches: &[usize]) {
    let mut cuda = open(case, options);
    for &size in batches {
        let answers = cuda.answer(&case.batch(size)).unwrap();
        assert_eq!(answers, case.expected(size), "batch {size} on {:?}, {options:?}", case.shape);
    }
}

fn kernel_mode(kernels: KernelMode) {
    Machine::with_gpus(1).set("L2", SMALL_L2).run_anywhere(|| {
        let case = case(16, 3, 1, 5);
        for pipelining in [false, true] {
            let options = options(1, |o| (o.kernels, o.pipelining) = (kernels, pipelining));
            check(&case, &options, &[1, 3, 32]);
        }
    });
}

#[test]
fn operation_level_kernels() {
    kernel_mode(KernelMode::Operation);
}

#[test]
fn stage_level_kernels() {
    kernel_mode(KernelMode::Stage);
}

#[test]
fn hybrid_kernels() {
    kernel_mode(KernelMode::Hybrid);
}

fn each_strategy(gpus: usize) {
    Machine::with_gpus(gpus as u64).set("L2", SMALL_L2).run_anywhere(|| {
        // Five columns split evenly among no number of GPUs, and give some of them two blocks.
        let case = case(16, 5, 1, 5);
        // The stand-in is slow, so one count of GPUs gets the usual full batch.
        let batch = if gpus == 3 { 32 } else { 7 };
        for strategy in [Strategy::Replicate, Strategy::Shard, Strategy::AllGather] {
            check(
                &case,
                &options(gpus, |o| (o.strategy, o.batch) = (Some(strategy), batch)),
                &[1, 3, batch],
            );
        }
    });
}

#[test]
fn each_strategy_on_one_gpu() {
    each_strategy(1);
}

#[test]
fn each_strategy_on_two_gpus() {
    each_strategy(2);
}

#[test]
fn each_strategy_on_three_gpus() {
    each_strategy(3);
}

#[test]
fn each_strategy_on_four_gpus() {
    each_strategy(4);
}

#[test]
fn more_gpus_than_columns() {
    Machine::with_gpus(3).run_anywhere(|| {
        for (columns, strategy) in [(1, Strategy::AllGather), (2, Strategy::Shard)] {
            check(&case(16, columns, 2, 2), &options(3, |o| o.strategy = Some(strategy)), &[2]);
        }
    });
}

/// All nine stages of ExpandQuery, and 256 products in each sum.
#[test]
fn the_most_rows() {
    Machine::with_gpus(1).run_anywhere(|| {
        let case = case(256, 2, 1, 2);
        check(&case, &options(1, |o| (o.kernels, o.batch) = (KernelMode::Stage, 1)), &[1]);
        // The widest stage of six queries overflows the scratch memory, and runs in slabs.
        check(&case, &options(1, |o| (o.kernels, o.batch) = (KernelMode::Operation, 6)), &[6]);
    });
}

#[test]
fn a_deep_tournament_of_several_planes() {
    Machine::with_gpus(1).set("L2", SMALL_L2).run_anywhere(|| {
        check(&case(64, 11, 2, 2), &options(1, |o| o.batch = 2), &[2]);
    });
}

/// Two stages run as one where a node has both its lower ones, and apart at a shard's edges.
#[test]
fn joined_stages_with_ragged_edges() {
    Machine::with_gpus(2).run_anywhere(|| {
        let options = options(2, |o| {
            (o.kernels, o.strategy, o.batch) = (KernelMode::Stage, Some(Strategy::Shard), 1)
        });
        check(&case(32, 27, 2, 1), &options, &[1]);
    });
}

#[test]
fn the_papers_tile_with_ragged_edges() {
    Machine::with_gpus(1).run_anywhere(|| {
        let case = case(16, 1, 57, 3);
        let mut cuda = open(&case, &options(1, |_| ()));
        assert!(cuda.plan(25).iter().any(|stage| stage.kernel.starts_with("64×64×32")));
        assert_eq!(cuda.answer(&case.batch(25)).unwrap(), case.expected(25));
    });
}

#[test]
fn a_batch_may_be_empty_or_larger_than_planned() {
    Machine::with_gpus(1).run_anywhere(|| {
        let (case, options) = (case(16, 2, 1, 3), options(1, |o| o.batch = 2));
        check(&case, &options, &[0, 5]);
        let mut alone: [Box<dyn Backend>; 1] = [Box::new(open(&case, &options))];
        assert_eq!(case.answer_split(&mut alone, 3), case.expected(3));
    });
}

/// As in a cluster, where each machine has a back end for its own columns.
fn any_shard(gpus: usize, strategy: Strategy) {
    Machine::with_gpus(gpus as u64).run_anywhere(|| {
        let case = case(16, 11, 2, 3);
        let shards = Shard::whole(case.shape).split(2);
        let options = options(gpus, |o| (o.strategy, o.batch) = (Some(strategy), 3));
        let mut cuda = Cuda::new(shards[1].clone(), &options).unwrap();
        let [mut first, mut same] = [0, 1].map(|i| Reference::new(shards[i].clone()));
        for backend in [&mut cuda as &mut dyn Backend, &mut first, &mut same] {
            case.load(backend);
        }

        let mut partials = cuda.evaluate(&case.batch(3)).unwrap();
        assert_eq!(partials, same.evaluate(&case.batch(3)).unwrap());
        assert!(matches!(cuda.merge(partials.clone()), Err(Error::Mismatch(_))));
        let others = first.evaluate(&case.batch(3)).unwrap();
        partials.iter_mut().zip(others).for_each(|(all, more)| all.extend(more));
        assert!(matches!(cuda.merge(partials[..2].to_vec()), Err(Error::Mismatch(_))));
        assert_eq!(cuda.merge(partials).unwrap(), case.expected(3));

        assert!(matches!(cuda.answer(&case.batch(1)), Err(Error::Mismatch(_))));
        let foreign = Plaintext::split(case.shape, &Mask::new([0; 32]), 0, &[]).unwrap();
        assert!(matches!(cuda.store(&foreign), Err(Error::Mismatch(_))));
    });
}

#[test]
fn any_shard_on_one_gpu() {
    any_shard(1, Strategy::Shard);
}

#[test]
fn any_shard_replicated() {
    any_shard(2, Strategy::Replicate);
}

#[test]
fn any_shard_split_further() {
    any_shard(3, Strategy::AllGather);
}

#[test]
fn an_update_reaches_every_gpu_that_holds_the_record() {
    Machine::with_gpus(2).run_anywhere(|| {
        let mut case = case(16, 3, 2, 1);
        for strategy in [Strategy::Replicate, Strategy::Shard] {
            let mut cuda =
                open(&case, &options(2, |o| (o.strategy, o.batch) = (Some(strategy), 2)));
            // Three changes of one record, of which the last must win.
            let mut plaintexts = [case.update(), case.update(), case.update()].concat();
            plaintexts.drain(..2);
            cuda.store(&plaintexts).unwrap();
            assert_eq!(cuda.answer(&case.batch(2)).unwrap(), case.expected(2), "{strategy}");
        }
    });
}
