//! Rank 0's MPI thread: it carries one command at a time, and checks that all ranks are alive.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use mpi::Rank;
use mpi::topology::SimpleCommunicator;
use mpi::traits::Communicator;
use parking_lot::Mutex;
use tokio::sync::SetOnce;

use super::link;
use super::message::Command;
use super::watchdog::Watchdog;
use crate::protocol::Lost;

/// Each rank that was addressed, with its encoded outcome.
type Replies = Vec<(usize, Vec<u8>)>;

#[derive(Clone, Copy)]
pub(super) enum To {
    All,
    Rank(usize),
}

struct Call {
    to: To,
    command: Vec<u8>,
    last: bool,
    allowance: Duration,
    replies: mpsc::Sender<Replies>,
}

/// Hands commands to the [`Dispatcher`], from any thread.
#[derive(Clone)]
pub(super) struct Caller {
    calls: mpsc::Sender<Call>,
    pub(super) lost: Arc<SetOnce<Lost>>,
}

pub(super) struct Dispatcher {
    calls: mpsc::Receiver<Call>,
    lost: Arc<SetOnce<Lost>>,
    timeout: Duration,
}

/// A command on its way.
pub(super) struct Pending<'a> {
    replies: mpsc::Receiver<Replies>,
    lost: &'a SetOnce<Lost>,
}

pub(super) fn channel(timeout: Duration) -> (Caller, Dispatcher) {
    let ((sender, calls), lost) = (mpsc::channel(), Arc::new(SetOnce::new()));
    (Caller { calls: sender, lost: Arc::clone(&lost) }, Dispatcher { calls, lost, timeout })
}

impl Caller {
    pub(super) fn call(&self, to: To, command: &Command<'_>) -> anyhow::Result<Pending<'_>> {
        let (sender, replies) = mpsc::channel();
        let allowance = command.allowance();
        let (last, command) = (matches!(command, Command::Stop), postcard::to_allocvec(command)?);
        // If the dispatcher is gone, waiting will say so.
        let _ = self.calls.send(Call { to, command, last, allowance, replies: sender });
        Ok(Pending { replies, lost: &self.lost })
    }
}

impl Pending<'_> {
    pub(super) fn wait(self) -> Result<Replies, Lost> {
        loop {
            if let Some(lost) = self.lost.get() {
                return Err(lost.clone());
            }
            match self.replies.recv_timeout(Duration::from_millis(100)) {
                Ok(replies) => return Ok(replies),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return Err(Lost("MPI has ended".into())),
            }
        }
    }
}

impl Dispatcher {
    /// Carries commands up to [`Command::Stop`], then leaves MPI by `finalize`.
    pub(super) fn run(self, world: &SimpleCommunicator, finalize: impl FnOnce()) {
        let Self { calls, lost, timeout } = self;
        let awaited = Arc::new(Mutex::new(BTreeSet::<Rank>::new()));
        let silent = Arc::clone(&awaited);
        let watchdog = Watchdog::new(timeout, move |waited| {
            let ranks: Vec<_> = silent.lock().iter().map(Rank::to_string).collect();
            let ranks = ranks.join(" or ");
            let _ = lost.set(Lost(format!("rank {ranks} has not replied within {waited:?}")));
        });
        let send = |to, command: &mut [u8]| match to {
            To::All => {
                *awaited.lock() = (1..world.size()).collect();
                link::broadcast(world, command);
            }
            To::Rank(rank) => {
                awaited.lock().insert(rank as Rank);
                link::send(world, rank as Rank, command);
            }
        };
        let gather = || {
            let mut replies = Replies::new();
            while !awaited.lock().is_empty() {
                let (rank, reply) = link::receive(world);
                awaited.lock().remove(&rank);
                replies.push((rank as usize, reply));
            }
            replies
        };
        let ping = postcard::to_allocvec(&Command::Ping).unwrap_or_default();
        loop {
            match calls.recv_timeout(Duration::from_secs(1).min(timeout / 4)) {
                Ok(Call { to, mut command, last: true, replies, .. }) => {
                    watchdog.watch(|| {
                        send(to, &mut command);
                        finalize();
                    });
                    let _ = replies.send(Replies::new());
                    return;
                }
                Ok(Call { to, mut command, allowance, replies, .. }) => {
                    watchdog.watch_longer(allowance, || {
                        send(to, &mut command);
                        let _ = replies.send(gather());
                    })
                }
                // Point to point, so that a stalled rank holds up no other and can be named.
                Err(_) => watchdog.watch(|| {
                    (1..world.size() as usize)
                        .for_each(|rank| send(To::Rank(rank), &mut ping.clone()));
                    gather();
                }),
            }
        }
    }
}
