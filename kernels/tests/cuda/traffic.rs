//! Global accesses are coalesced and shared ones free of bank conflicts, by the stand-in's count.

use gpir_kernels::Backend;
use gpir_kernels::cuda::KernelMode;
use gpir_shared::scheme::Shape;

use crate::common::Case;
use crate::machine::{Machine, case, count, counters, open, options, order};

/// What the stage-level kernels and the limb drop must move of device memory for one query to
/// 128 MiB. The cache is scaled down with the batch, from 96 MiB for 32 queries.
#[test]
fn the_trees_move_few_bytes() {
    Machine::with_gpus(1).set("L2", (96 << 20) / 32).run(|| {
        let case = Case::new(Shape::new(256, 32, 1).unwrap(), 1, 1);
        let mut cuda = open(&case, &options(1, |o| (o.batch, o.pipelining) = (1, false)));
        order("footprint all");
        cuda.answer(&case.batch(1)).unwrap();
        let kernels =
            ["fused_stage<Expand>", "fused_stage<Convert>", "drop_limb", "fused_stage<ColTor>"];
        let megabytes = kernels.map(|kernel| count(&format!("footprint {kernel}")) as f64 / 1e6);
        eprintln!("{kernels:?}: {megabytes:.1?} MB");
        assert!((50.0..92.0).contains(&megabytes.iter().sum::<f64>()));
    });
}

#[test]
fn no_kernel_moves_more_than_it_must() {
    Machine::with_gpus(1).run(|| {
        // Shapes and batches that fill each GEMM tile exactly.
        let runs = [
            (case(32, 4, 2, 1), KernelMode::Operation, &[4][..]),
            (case(16, 2, 4, 1), KernelMode::Stage, &[32]),
            (case(16, 1, 64, 1), KernelMode::Stage, &[1, 4, 8, 16, 32]),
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
