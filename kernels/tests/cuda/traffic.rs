//! Global accesses are coalesced and shared ones free of bank conflicts, by the stand-in's count.

use gpir_kernels::Backend;
use gpir_kernels::cuda::KernelMode;

use crate::machine::{Machine, case, count, counters, open, options, order};

/// What the stage-level kernels and the limb drop must move of device memory for one query.
#[test]
fn the_trees_move_few_bytes() {
    Machine::with_gpus(1).run(|| {
        let case = case(128, 16, 1, 1);
        let mut cuda = open(&case, &options(1, |o| (o.kernels, o.batch) = (KernelMode::Stage, 1)));
        order("footprint all");
        assert_eq!(cuda.answer(&case.batch(1)).unwrap(), case.expected(1));
        let megabytes = |kernel| count(&format!("footprint {kernel}")) / 1_000_000;
        assert_eq!(
            ["fused_stage<Expand>", "drop_limb", "fused_stage<ColTor>"].map(megabytes),
            [41, 7, 4]
        );
    });
}

#[test]
fn no_kernel_moves_more_than_it_must() {
    Machine::with_gpus(1).run(|| {
        // Shapes and batches that fill each GEMM tile exactly.
        let runs = [
            (case(32, 4, 2, 1), KernelMode::Stage, &[4][..]),
            (case(16, 2, 4, 1), KernelMode::Operation, &[32]),
            (case(16, 1, 64, 1), KernelMode::Operation, &[1, 4, 8, 16, 32]),
        ];
        for (case, kernels, batches) in runs {
            let mut cuda =
                open(&case, &options(1, |o| (o.kernels, o.pipelining) = (kernels, false)));
            order("trace all");
            for &size in batches {
                assert_eq!(cuda.answer(&case.batch(size)).unwrap(), case.expected(size));
            }
            order("");
        }

        assert_least();
    });
}

/// Holds every kernel that is loaded to the least, by what has been traced.
pub(crate) fn assert_least() {
    let columns = ["sectors ", "least sectors ", "passes ", "least passes "].map(counters);
    let rows: Vec<_> = (counters("launches ").into_keys())
        .map(|kernel| (columns.each_ref().map(|c| c.get(&kernel).copied().unwrap_or(0)), kernel))
        .collect();
    eprintln!("{:30}{:>10}{:>10}{:>10}{:>10}", "kernel", "sectors", "least", "passes", "least");
    for ([sectors, least_sectors, passes, least_passes], kernel) in &rows {
        eprintln!("{kernel:30}{sectors:10}{least_sectors:10}{passes:10}{least_passes:10}");
    }
    for ([sectors, least_sectors, passes, least_passes], kernel) in rows {
        assert!(sectors > 0, "{kernel} was not traced");
        assert_eq!([sectors, passes], [least_sectors, least_passes], "{kernel}");
    }
}
