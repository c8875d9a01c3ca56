//! Rank 0: it opens pipelines that span all ranks, and knows which keys the others hold.

use std::sync::atomic::AtomicU64;
use std::sync::{Arc, Weak, mpsc};
use std::time::Duration;

use gpir_kernels::KeyPreparer;
use gpir_shared::scheme::EvalKeys;
use parking_lot::Mutex;
use rayon::prelude::*;

use super::dispatch::{self, Caller, Dispatcher, To};
use super::message::{Blob, Command};
use super::spread::Spread;
use crate::backend;
use crate::protocol::{Lost, Open};

/// Keys in one message. The batch waits while they are unpacked, so threads share that work.
const KEYS_AT_ONCE: usize = 32;

#[derive(Clone)]
pub(crate) struct Leader {
    pub(super) options: backend::Options,
    pub(super) ranks: usize,
    pub(super) caller: Caller,
    known: Arc<Mutex<Known>>,
    pub(super) exchanged: Arc<AtomicU64>,
}

/// What the other ranks hold, by number.
#[derive(Default)]
struct Known {
    issued: u64,
    keys: Vec<(u64, Weak<EvalKeys>)>,
}

impl Known {
    fn issue(&mut self) -> u64 {
        self.issued += 1;
        self.issued
    }
}

impl Leader {
    pub(super) fn new(
        options: backend::Options,
        ranks: usize,
        timeout: Duration,
    ) -> (Self, Dispatcher) {
        let (caller, dispatcher) = dispatch::channel(timeout);
        (
            Self { options, ranks, caller, known: Arc::default(), exchanged: Arc::default() },
            dispatcher,
        )
    }

    /// Pipelines that span all ranks.
    pub(crate) fn opener(&self) -> Open {
        let leader = self.clone();
        Box::new(move |encoding, batch| Ok(Box::new(Spread::open(&leader, encoding, batch)?)))
    }

    /// Resolves once a rank has stalled.
    pub(crate) async fn lost(&self) -> Lost {
        self.caller.lost.wait().await.clone()
    }

    /// Ends the other ranks. Fails if one was lost.
    pub(crate) fn stop(self) -> anyhow::Result<()> {
        self.caller.call(To::All, &Command::Stop)?.wait()?;
        Ok(())
    }

    /// A number for a new pipeline.
    pub(super) fn issue(&self) -> u64 {
        self.known.lock().issue()
    }

    /// `own`, which prepares keys on this rank, and besides sends them to the others.
    pub(super) fn key_preparer(&self, own: KeyPreparer) -> std::io::Result<KeyPreparer> {
        let ((announce, announced), leader) = (mpsc::channel(), self.clone());
        // If this fails, so does the batch that needs them, which reports it.
        let send = move |keys| drop(leader.share(&[Some(&keys)]));
        let work = move || announced.iter().filter_map(|keys| Weak::upgrade(&keys)).for_each(send);
        std::thread::Builder::new().spawn(work)?;
        Ok(Arc::new(move |keys| {
            own(keys);
            let _ = announce.send(Arc::downgrade(keys));
        }))
    }

    /// The numbers by which all ranks know a batch's keys. New ones are sent first, and with them
    /// word of the keys that the cache has evicted.
    pub(super) fn share(
        &self,
        batch: &[Option<&Arc<EvalKeys>>],
    ) -> anyhow::Result<Vec<Option<u64>>> {
        let (mut known, mut new) = (self.known.lock(), Vec::new());
        let mut number = |keys| {
            let same = |(_, held): &&(u64, Weak<_>)| held.as_ptr() == Arc::as_ptr(keys);
            if let Some(&(number, _)) = known.keys.iter().find(same) {
                return number;
            }
            let number = known.issue();
            known.keys.push((number, Arc::downgrade(keys)));
            new.push((number, keys));
            number
        };
        let numbers = batch.iter().map(|keys| keys.map(&mut number)).collect();
        for new in new.chunks(KEYS_AT_ONCE) {
            let evicted = known.keys.extract_if(.., |(_, held)| held.strong_count() == 0);
            let forget = evicted.map(|(number, _)| number).collect();
            let packed: Vec<_> =
                new.par_iter().map(|(number, keys)| (*number, keys.to_bytes())).collect();
            let learn = packed.iter().map(|(number, bytes)| (*number, Blob(bytes))).collect();
            // A rank that fails to learn them says so when it is asked to use them.
            self.caller.call(To::All, &Command::Keys { forget, learn })?;
        }
        Ok(numbers)
    }
}
