//! A rank other than 0: it holds a shard and does as it is told.

use std::collections::HashMap;
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::Duration;

use anyhow::{Context, anyhow, ensure};
use gpir_kernels::KeyPreparer;
use gpir_shared::scheme::EvalKeys;
use mpi::topology::SimpleCommunicator;
use mpi::traits::Communicator;
use rayon::prelude::*;

use super::link;
use super::message::{Blob, Command, Outcome, Piece, Report};
use super::watchdog::Watchdog;
use crate::backend;
use crate::protocol::{Change, Lost, Part, Query, Rank, Update};

struct Follower<'a> {
    options: &'a backend::Options,
    rank: Rank,
    pipelines: HashMap<u64, Held>,
    keys: HashMap<u64, Arc<EvalKeys>>,
}

struct Held {
    part: Arc<dyn Part>,
    key_preparer: Option<KeyPreparer>,
    preparing: Option<JoinHandle<anyhow::Result<()>>>,
}

/// Obeys rank 0 until it says stop, then leaves MPI by `finalize`.
pub(super) fn run(
    world: &SimpleCommunicator,
    options: &backend::Options,
    timeout: Duration,
    finalize: impl FnOnce(),
) {
    let (rank, ranks) = (world.rank() as usize, world.size() as usize);
    // Rank 0 is silent for a whole timeout while it waits for a stalled rank, and it should be the
    // one to say which.
    let watchdog = Watchdog::new(2 * timeout, move |waited| {
        tracing::error!(rank, "rank 0 has been silent for {waited:?}");
        std::process::exit(2);
    });
    let mut follower = Follower {
        options,
        rank: Rank { number: rank, of: ranks },
        pipelines: HashMap::new(),
        keys: HashMap::new(),
    };
    // Rank 0 may still be waiting for another rank to obey the last command.
    let mut allowance = Duration::ZERO;
    loop {
        let (_, bytes) = watchdog.watch_longer(allowance, || link::receive(world));
        let reply = match postcard::from_bytes(&bytes) {
            Ok(Command::Stop) => return watchdog.watch(finalize),
            Ok(command) => {
                allowance = command.allowance();
                follower.obey(command)
            }
            Err(error) => Err(error).context("cannot read a command: is it another release?"),
        };
        if let Some(lost) = reply.as_ref().err().and_then(Lost::of) {
            tracing::error!(rank, "{lost}");
            std::process::exit(2);
        }
        let failure = |error: anyhow::Error| postcard::to_allocvec(&Outcome::Err(error.into()));
        let reply = reply.or_else(failure).unwrap_or_default();
        watchdog.watch(|| link::send(world, 0, &reply));
    }
}

impl Follower<'_> {
    fn obey(&mut self, command: Command<'_>) -> anyhow::Result<Vec<u8>> {
        let mut partials = Vec::new();
        let named = match command {
            Command::Ping | Command::Stop => None,
            Command::Open { release, pipeline, encoding, batch } => {
                let own = env!("CARGO_PKG_VERSION");
                ensure!(release == own, "it runs release {own}, and rank 0 runs {release}");
                let part: Arc<dyn Part> = encoding.open(self.options, self.rank, batch)?.into();
                let key_preparer = part.key_preparer();
                self.pipelines.insert(pipeline, Held { part, key_preparer, preparing: None });
                Some(pipeline)
            }
            Command::Prepare { pipeline, changes, seed } => {
                let update = Update { changes: changes.into_iter().map(widen).collect(), seed };
                let held = self.held(pipeline)?;
                let part = Arc::clone(&held.part);
                held.preparing =
                    Some(std::thread::Builder::new().spawn(move || part.prepare(update))?);
                Some(pipeline)
            }
            Command::Poll { pipeline } => {
                if let Some(done) =
                    self.held(pipeline)?.preparing.take_if(|work| work.is_finished())
                {
                    done.join().map_err(|_| anyhow!("preparing an update panicked"))??;
                }
                Some(pipeline)
            }
            Command::Apply { pipeline } => {
                self.held(pipeline)?.part.apply()?;
                Some(pipeline)
            }
            Command::Keys { forget, learn } => {
                self.keys.retain(|number, _| !forget.contains(number));
                let unpack = |(number, Blob(bytes))| {
                    anyhow::Ok((number, Arc::new(EvalKeys::from_bytes(bytes)?)))
                };
                let learnt = learn.into_par_iter().map(unpack).collect::<Result<Vec<_>, _>>()?;
                for prepare in self.pipelines.values().filter_map(|held| held.key_preparer.as_ref())
                {
                    learnt.iter().for_each(|(_, keys)| prepare(keys));
                }
                self.keys.extend(learnt);
                None
            }
            Command::Evaluate { pipeline, queries } => {
                let unpack = |(keys, Blob(query)): (Option<u64>, _)| {
                    let keys = keys.map(|number| self.keys.get(&number).context("no such keys"));
                    Query::unpack(keys.transpose()?.cloned(), query)
                };
                let queries: Vec<_> = queries.into_iter().map(unpack).collect::<Result<_, _>>()?;
                partials =
                    self.held(pipeline)?.part.evaluate(&queries.iter().collect::<Vec<_>>())?;
                Some(pipeline)
            }
            Command::Close { pipeline } => {
                self.pipelines.remove(&pipeline);
                None
            }
        };
        let held = named.and_then(|pipeline| self.pipelines.get(&pipeline));
        let report = Report {
            devices: held.map(|held| held.part.survey(1).devices).unwrap_or_default(),
            busy: held.is_some_and(|held| held.preparing.is_some()),
            partials: Blob(&partials),
        };
        Ok(postcard::to_allocvec(&Outcome::Ok(report))?)
    }

    fn held(&mut self, pipeline: u64) -> anyhow::Result<&mut Held> {
        self.pipelines.get_mut(&pipeline).context("no such pipeline")
    }
}

/// A whole record again, with zeros for the bytes that other ranks hold.
fn widen(Piece { record, start, versions }: Piece<'_>) -> Change {
    let [old, new] = versions.map(|Blob(bytes)| match bytes {
        [] => Vec::new(),
        _ => [&vec![0; start], bytes].concat(),
    });
    Change { record, old, new }
}
