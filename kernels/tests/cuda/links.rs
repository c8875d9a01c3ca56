//! What passes between GPUs: peer copies, and NCCL beside other threads' work.

use std::thread;

use gpir_kernels::Backend;
use gpir_kernels::cuda::{Strategy, rehearse_nccl};

use crate::machine::{Machine, case, count, open, options};

/// Checks the GPUs that are said to lack a link, and whether bytes go directly and through the host.
fn sharded(apart: &[usize], routes: [bool; 2]) {
    let case = case(16, 3, 1, 1);
    let mut cuda = open(&case, &options(3, |o| (o.strategy, o.batch) = (Some(Strategy::Shard), 1)));
    let named = |gpu: &usize| cuda.strategy().1.contains(&format!("GPU {gpu} has no direct link"));
    assert_eq!(Vec::from_iter((0..3).filter(named)), apart);
    let bytes = || ["bytes between peers", "bytes through the host"].map(count);
    let before = bytes();
    assert_eq!(cuda.answer(&case.batch(1)).unwrap(), case.expected(1));
    assert_eq!([0, 1].map(|route| bytes()[route] > before[route]), routes);
}

#[test]
fn partial_answers_go_straight_from_gpu_to_gpu() {
    Machine::with_gpus(3).run(|| sharded(&[], [true, false]));
}

#[test]
fn a_gpu_beyond_the_limit_of_peers_goes_through_the_host() {
    Machine::with_gpus(3).set("PEERS", 1).run(|| sharded(&[2], [true, true]));
}

#[test]
fn a_link_that_loses_data_is_not_used() {
    Machine::with_gpus(3).set("BROKEN_PEERS", 1).run(|| sharded(&[1, 2], [false, true]));
}

#[test]
fn the_rehearsal_checks_what_nccl_delivers() {
    Machine::with_gpus(3).run(|| {
        assert_eq!((rehearse_nccl(&[2, 0, 1]), count("all-gathers")), (Ok(()), 1));
        crate::machine::order("corrupt 1");
        assert!(rehearse_nccl(&[]).unwrap_err().to_string().contains("gave GPU 1 wrong data"));
    });
}

/// As in a reload. The stand-in refuses what could deadlock.
#[test]
fn back_ends_open_and_close_while_another_gathers() {
    Machine::with_gpus(2).set("NCCL_PAUSE", 50).run(|| {
        let case = case(16, 2, 1, 1);
        let options = options(2, |o| (o.strategy, o.batch) = (Some(Strategy::AllGather), 1));
        let (mut serving, expected) = (open(&case, &options), case.expected(1));
        thread::scope(|scope| {
            let reloads = scope.spawn(|| (0..4).for_each(|_| drop(open(&case, &options))));
            while !reloads.is_finished() {
                assert_eq!(serving.answer(&case.batch(1)).unwrap(), expected);
            }
        });
        assert_eq!(count("refusals"), 0);
    });
}
