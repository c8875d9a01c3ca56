//! What is copied, allocated, read and waited for.

use gpir_kernels::Error;
use gpir_kernels::cuda::RESERVED_BYTES;
use gpir_kernels::one_shot::cuda::{Cuda, memory};
use gpir_kernels::one_shot::{BLOCK_ROWS, Backend};
use gpir_shared::one_shot::params::N;

use super::{ROWS, agree, block, both, queries};
use crate::data::{Data, numbered};
use crate::machine::{Machine, count, counters, options, order};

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
