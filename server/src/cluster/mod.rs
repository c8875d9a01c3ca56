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
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator, CommunicatorCollectives};

use crate::backend;
pub(crate) use leader::Leader;
use watchdog::Watchdog;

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
        let options = divide_gpus(&world, options, timeout);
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

/// Ranks of one host divide the GPUs that they would all take. Those that were each given their
/// own, by a flag or by a scheduler, keep them.
fn divide_gpus(
    world: &SimpleCommunicator,
    options: backend::Options,
    timeout: Duration,
) -> backend::Options {
    let watchdog = Watchdog::new(timeout, |waited| {
        tracing::error!("not all ranks have joined within {waited:?}: is one of another release?");
        std::process::exit(2);
    });
    watchdog.watch_longer(Duration::from_secs(30), || {
        let (host, claim) = (world.split_shared(world.rank()), options.claim());
        let mut claims = vec![0; host.size() as usize];
        host.all_gather_into(&claim, &mut claims[..]);
        let rivals = |claims: &[u64]| claims.iter().filter(|&&other| other == claim).count();
        options.sharing(rivals(&claims[..host.rank() as usize]), rivals(&claims))
    })
}
