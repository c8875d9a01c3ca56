//! The stand-in's random order turns a missing barrier or event wait into a wrong answer.

use gpir_kernels::Backend;
use gpir_kernels::cuda::{KernelMode, Strategy};

use crate::machine::{Machine, case, counters, open, options, order};

#[test]
fn every_barrier_in_the_kernels_is_needed() {
    Machine::with_gpus(1).run(|| {
        let case = case(16, 2, 1, 1);
        let mut cuda = [KernelMode::Stage, KernelMode::Operation]
            .map(|kernels| open(&case, &options(1, |o| (o.kernels, o.batch) = (kernels, 1))));
        let mut is_right =
            || cuda.iter_mut().all(|cuda| cuda.answer(&case.batch(1)).unwrap() == case.expected(1));
        let barriers = counters("barrier ");
        assert!(barriers.len() >= 14, "{barriers:?}");
        for barrier in barriers.keys() {
            order(&format!("remove-barrier {barrier}"));
            assert!(!is_right(), "{barrier}");
        }
        order("");
        assert!(is_right());
    });
}

/// Two GPUs under `shard` have one event wait: the first waits for the second's partial answer.
#[test]
fn the_wait_for_a_partial_answer_is_needed() {
    Machine::with_gpus(2).run(|| {
        let case = case(16, 2, 1, 2);
        let mut cuda = open(&case, &options(2, |o| o.strategy = Some(Strategy::Shard)));
        let (batch, expected) = (case.batch(2), case.expected(2));
        // The clients alternate, so that what the last batch left behind is of no use.
        let mut is_right = |turn: usize| {
            cuda.answer(&batch[turn % 2..][..1]).unwrap() == expected[turn % 2..][..1]
        };
        assert!((0..4).all(&mut is_right));
        order("remove-waits all");
        assert!(!(0..20).all(is_right));
    });
}
