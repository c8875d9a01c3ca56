//! One database across the ranks of an MPI job.
//!
//! Rank 0 owns the file and serves HTTP. Each rank, rank 0 too, holds one shard. A batch is
//! broadcast, every rank evaluates its shard, and rank 0 merges the partial
//! answers. There is no recovery: when a rank is lost the job exits, for its supervisor to restart.

mod dispatch;
mod follower;
mod leader;
mod link;
mod message;
mod spread;
mod watchdog;

use std::sync::mpsc;
use std::time::Duration;

use anyhow::Context;
use mpi::Threading;
use mpi::traits::Communicator;

use crate::backend;
pub(crate) use leader::Leader;

/// Joins the job. Rank 0 gets its [`Leader`] at once. Any other rank serves it, and gets `None`
/// when told to stop.
pub(crate) fn join(
    options: &backend::Options,
    timeout: Duration,
) -> anyhow::Result<Option<Leader>> {
    let (role, joined) = mpsc::channel();
    let options = options.clone();
    // MPI calls can block for ever, so they have a thread that nothing depends on joining.
    std::thread::Builder::new().name("mpi".into()).spawn(move || {
        let Some((universe, _)) = mpi::initialize_with_threading(Threading::Funneled) else {
            return;
        };
        let world = universe.world();
        if world.rank() == 0 {
            let (leader, dispatcher) = Leader::new(options, world.size() as usize, timeout);
            let _ = role.send(Some(leader));
            dispatcher.run(&world, || drop(universe));
        } else {
            follower::run(&world, &options, timeout, || drop(universe));
            let _ = role.send(None);
        }
    })?;
    joined.recv().context("this rank's MPI thread failed")
}
