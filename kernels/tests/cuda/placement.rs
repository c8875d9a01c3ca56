//! What goes where: the default strategy, device memory and the hybrid rule.

use gpir_kernels::cuda::{Cuda, Options, RESERVED_BYTES, Strategy, memory};
use gpir_kernels::{Backend, Error, Shard};
use gpir_shared::scheme::Shape;

use crate::machine::{Machine, case, count, counters, open, options, refusal};

fn whole(columns: usize) -> Shard {
    Shard::whole(Shape::new(256, columns, 1).unwrap())
}

#[track_caller]
fn picks(columns: usize, strategy: Strategy, why: &str) {
    let cuda = Cuda::new(whole(columns), &options(2, |o| o.batch = 1)).unwrap();
    let (picked, reason) = cuda.strategy();
    assert!(picked == strategy && reason.contains(why), "{picked}: {reason}");
}

/// 256 columns are 1 GiB of records, and 3 GiB on a device.
const MEMORY: u64 = 6 << 30;

#[test]
fn the_default_strategy_with_nccl() {
    Machine::with_gpus(2).set("MEMORY", MEMORY).run(|| {
        picks(255, Strategy::Replicate, "is small");
        picks(256, Strategy::AllGather, "is large, and NCCL works");
        picks(480, Strategy::AllGather, "does not fit each GPU, and NCCL works");
        picks(800, Strategy::Shard, "all-gather is out (the database does not fit GPU 0");
        assert!(matches!(refusal(whole(1000).shape(), &Options::default()), Error::Memory(_)));
    });
}

#[test]
fn the_default_strategy_without_nccl() {
    Machine::with_gpus(2).set("MEMORY", MEMORY).without("nccl").run(|| {
        picks(256, Strategy::Replicate, "NCCL was not found");
        picks(480, Strategy::Shard, "NCCL was not found");
    });
}

#[test]
fn the_default_strategy_when_nccl_fails() {
    Machine::with_gpus(2).set("MEMORY", MEMORY).set("BROKEN_NCCL", 1).run(|| {
        picks(480, Strategy::Shard, "NCCL does not start");
    });
}

/// NCCL would ruin the contexts here, so it must not be touched once its rehearsal has failed.
#[test]
fn the_default_strategy_after_a_failed_rehearsal() {
    Machine::with_gpus(2).set("MEMORY", MEMORY).set("BROKEN_NCCL", 2).run(|| {
        let mut options = options(2, |o| o.batch = 1);
        options.rehearse_nccl =
            Some(|gpus| Err(Error::Unavailable(format!("it hung on {gpus:?}"))));
        let cuda = Cuda::new(whole(480), &options).unwrap();
        let (picked, reason) = cuda.strategy();
        assert!(picked == Strategy::Shard && reason.contains("it hung on [0, 1]"), "{reason}");
        assert!(reason.contains("GPU 1 has no direct link"), "{reason}");
    });
}

#[test]
fn the_planned_memory_is_what_a_device_allocates() {
    let needed = memory(&whole(256), 32).total();
    Machine::with_gpus(1).set("MEMORY", needed).run(|| {
        let cuda = Cuda::new(whole(256), &Options::default()).unwrap();
        let device = &cuda.devices()[0];
        assert_eq!([count("allocated "), device.used_bytes], [needed - RESERVED_BYTES; 2]);
        assert_eq!(device.database_bytes, 3 << 30);
        drop(cuda);
        assert_eq!([count("allocated "), count("refusals")], [0, 0]);

        let error = refusal(whole(257).shape(), &Options::default());
        let figures = [
            format!("{} bytes are needed", memory(&whole(257), 32).total()),
            format!("{needed} are free"),
        ];
        let named = figures.iter().all(|figure| error.to_string().contains(figure));
        assert!(named && matches!(error, Error::Memory(_)), "{error:?}");
    });
}

#[test]
fn the_kernels_that_run_are_those_of_the_plan() {
    Machine::with_gpus(1).set("L2", 1 << 20).run(|| {
        let case = case(16, 8, 1, 2);
        let mut cuda = open(&case, &options(1, |o| o.batch = 2));
        let before = counters("launches ");
        cuda.answer(&case.batch(2)).unwrap();
        let launches = |kernel: String| counters("launches ")[&kernel] - before[&kernel];

        // An ExpandQuery node's digits take 320 KiB, and a ColTor node's 192 KiB.
        // Only ExpandQuery's stage 2 has the nodes to fill the GPU with the next one's as well.
        for (phase, node, expected, fused) in
            [("ExpandQuery", "Expand", "ossss", 3), ("ColTor", "ColTor", "soo", 1)]
        {
            let stages = cuda.plan(2).into_iter().filter(|stage| stage.phase == phase);
            let plan: String = stages.filter_map(|stage| stage.kernel.chars().next()).collect();
            assert_eq!(plan, expected);
            assert_eq!(launches(format!("fused_stage<{node}>")), fused);
            assert_eq!(launches(format!("dcp<{node}>")), plan.matches('o').count() as u64);
        }
    });
}
