//! Clients' keys travel apart from the batches.

use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use gpir_kernels::cuda::{Strategy, memory};
use gpir_kernels::{Backend, Shard};
use gpir_shared::scheme::{EvalKeys, Shape};

use crate::machine::{Machine, case, count, open, options};

const KEYS: u64 = EvalKeys::MEMORY as u64;
/// A ciphertext, and the number of its keys' slot.
const QUERY: u64 = (128 << 10) + 4;

/// What `work` adds to: bytes that the batches' thread uploads, that the keys' thread does, and that
/// come from pageable memory; and allocations.
fn cost(work: impl FnOnce()) -> [u64; 4] {
    let names = ["uploaded by gpir-cuda", "uploaded by gpir-keys", "pageable bytes", "allocations"];
    let before = names.map(count);
    work();
    std::array::from_fn(|i| count(names[i]) - before[i])
}

#[test]
fn the_batchs_thread_does_no_work_for_keys() {
    Machine::with_gpus(2).run(|| {
        let case = case(16, 2, 1, 2);
        let (batch, expected) = (case.batch(2), case.expected(2));
        for (strategy, queries) in [(Strategy::Shard, 4), (Strategy::AllGather, 2)] {
            let mut cuda = open(&case, &options(2, |o| o.strategy = Some(strategy)));
            // The first client's keys are announced, twice, and travel with no batch to drive them.
            let (prepare, sent) = (cuda.key_preparer().unwrap(), count("uploaded by gpir-keys"));
            let prepared = cost(|| {
                (0..2).for_each(|_| prepare(batch[0].keys));
                let deadline = Instant::now() + Duration::from_secs(60);
                while count("uploaded by gpir-keys") < sent + 2 * KEYS && Instant::now() < deadline
                {
                    thread::sleep(Duration::from_millis(1));
                }
            });
            assert_eq!(prepared, [0, 2 * KEYS, 0, 0], "{strategy}");
            // The second's are not, and the batch has them fetched.
            for keys in [2 * KEYS, 0] {
                let graphs = count("graph launches");
                let answered = cost(|| assert_eq!(cuda.answer(&batch).unwrap(), expected));
                assert_eq!(answered, [queries * QUERY, keys, queries * 4, 0], "{strategy}");
                assert_eq!(count("graph launches"), graphs + 2);
            }
            drop(cuda);
            assert_eq!(cost(|| prepare(batch[0].keys)), [0; 4]);
        }
    });
}

/// A GPU with room for the keys of two clients only.
fn cramped() -> Machine {
    let shard = Shard::whole(Shape::new(16, 1, 1).unwrap());
    Machine::with_gpus(1).set("MEMORY", memory(&shard, 1).total() + (8 << 20))
}

#[test]
fn more_clients_than_key_slots() {
    cramped().run(|| {
        let case = case(16, 1, 1, 3);
        let mut cuda = open(&case, &options(1, |o| o.batch = 1));
        let sent = cost(|| assert_eq!(cuda.answer(&case.batch(5)).unwrap(), case.expected(5)))[1];
        assert_eq!(sent, 5 * KEYS);
    });
}

#[test]
fn a_crowd_of_new_clients_leaves_a_running_batch_its_keys() {
    cramped().run(|| {
        let case = case(16, 1, 1, 2);
        let mut cuda = open(&case, &options(1, |o| o.batch = 1));
        let (prepare, expected) = (cuda.key_preparer().unwrap(), case.expected(8));
        let crowd = [0; 3].map(|_| Arc::new(EvalKeys::new([0; 32], |_, a| a.clone())));
        thread::scope(|scope| {
            let batches =
                scope.spawn(|| assert_eq!(cuda.answer(&case.batch(8)).unwrap(), expected));
            for keys in crowd.iter().cycle().take_while(|_| !batches.is_finished()) {
                prepare(keys);
                thread::sleep(Duration::from_millis(5));
            }
        });
    });
}
