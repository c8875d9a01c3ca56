//! The whole cluster as one [`Pipeline`].

use std::sync::atomic::Ordering;
use std::time::Duration;

use anyhow::{Context, Result};
use gpir_kernels::{KeyPreparer, Phases};
use gpir_shared::wire::admin::Device;
use parking_lot::Mutex;

use super::Leader;
use super::dispatch::{Pending, To};
use super::message::{Blob, Command, Outcome, Piece};
use crate::protocol::{
    Answer, Change, Encoding, Part, Pipeline, Query, Rank, Survey, Update, Wanted,
};

/// How often to ask whether the other ranks have prepared an update.
const POLL: Duration = Duration::from_millis(5);

/// One encoded database, a shard on each rank.
pub(super) struct Spread {
    leader: Leader,
    number: u64,
    /// By rank.
    wanted: Vec<Wanted>,
    own: Box<dyn Part>,
    key_preparer: Option<KeyPreparer>,
    /// By rank, as last reported. Those of rank 0 are asked of `own`.
    devices: Mutex<Vec<Vec<Device>>>,
}

/// What the other ranks said to a command.
struct Reports {
    busy: bool,
    /// From rank 1 on.
    partials: Vec<Vec<u8>>,
}

impl Spread {
    pub(super) fn open(leader: &Leader, encoding: Encoding, batch: usize) -> Result<Self> {
        let rank = |number| Rank { number, of: leader.ranks };
        let own = encoding.open(&leader.options, rank(0), batch)?;
        let wanted = (0..leader.ranks).map(|number| encoding.wanted(rank(number))).collect();
        let (number, devices) = (leader.issue(), vec![Vec::new(); leader.ranks].into());
        let key_preparer = own.key_preparer().map(|own| leader.key_preparer(own)).transpose()?;
        let spread = Self { leader: leader.clone(), number, wanted, own, key_preparer, devices };
        let release = env!("CARGO_PKG_VERSION");
        spread.collect(spread.tell(&Command::Open {
            release,
            pipeline: number,
            encoding,
            batch,
        })?)?;
        Ok(spread)
    }

    fn tell(&self, command: &Command<'_>) -> Result<Pending<'_>> {
        self.leader.caller.call(To::All, command)
    }

    /// Waits for the ranks' reports, and notes their devices.
    fn collect(&self, pending: Pending<'_>) -> Result<Reports> {
        let mut all = Reports { busy: false, partials: vec![Vec::new(); self.leader.ranks - 1] };
        for (rank, bytes) in pending.wait()? {
            let read = || anyhow::Ok(postcard::from_bytes::<Outcome>(&bytes)??);
            let report = read().with_context(|| format!("rank {rank}"))?;
            self.devices.lock()[rank] = report.devices;
            all.busy |= report.busy;
            all.partials[rank - 1] = report.partials.0.into();
        }
        Ok(all)
    }

    /// The part of a change that a rank holds, if any.
    fn piece<'a>(&self, rank: usize, change: &'a Change) -> Option<Piece<'a>> {
        let wanted = self.wanted[rank](change.record);
        let cut = |bytes: &'a [u8]| {
            Blob(&bytes[wanted.start.min(bytes.len())..wanted.end.min(bytes.len())])
        };
        let versions = [cut(&change.old), cut(&change.new)];
        (!wanted.is_empty()).then_some(Piece {
            record: change.record,
            start: wanted.start,
            versions,
        })
    }
}

impl Pipeline for Spread {
    fn prepare(&self, Update { mut changes, seed }: Update) -> Result<()> {
        let (pipeline, caller) = (self.number, &self.leader.caller);
        for rank in 1..self.leader.ranks {
            let changes = changes.iter().filter_map(|change| self.piece(rank, change)).collect();
            self.collect(
                caller.call(To::Rank(rank), &Command::Prepare { pipeline, changes, seed })?,
            )?;
        }
        changes.retain(|change| self.piece(0, change).is_some());
        self.own.prepare(Update { changes, seed })?;
        while self.collect(self.tell(&Command::Poll { pipeline })?)?.busy {
            std::thread::sleep(POLL);
        }
        Ok(())
    }

    fn apply(&self) -> Result<()> {
        let pending = self.tell(&Command::Apply { pipeline: self.number })?;
        self.own.apply()?;
        self.collect(pending).map(drop)
    }

    fn answer(&self, batch: &[&Query]) -> Result<(Vec<Answer>, Phases)> {
        if self.leader.ranks == 1 {
            return self.own.answer(batch);
        }
        let (keys, packed): (Vec<_>, Vec<_>) = batch.iter().map(|query| query.pack()).unzip();
        let queries = self.leader.share(&keys)?.into_iter().zip(packed.iter().map(|q| Blob(q)));
        let evaluate = Command::Evaluate { pipeline: self.number, queries: queries.collect() };
        let mut pending = Some(self.tell(&evaluate)?);
        let sent: usize = packed.iter().map(Vec::len).sum();
        self.own.answer_with(batch, &mut || {
            let partials = self.collect(pending.take().context("the ranks reply once")?)?.partials;
            let exchanged: usize = partials.iter().map(|partials| sent + partials.len()).sum();
            self.leader.exchanged.fetch_add(exchanged as u64, Ordering::Relaxed);
            Ok(partials)
        })
    }

    fn survey(&self, batch: usize) -> Survey {
        let Survey { devices, plan, .. } = self.own.survey(batch);
        let by_rank = [devices].into_iter().chain(self.devices.lock()[1..].to_vec());
        let label = |(rank, devices): (usize, Vec<Device>)| {
            devices.into_iter().map(move |device| Device { rank: Some(rank), ..device })
        };
        let exchanged_bytes = self.leader.exchanged.load(Ordering::Relaxed);
        let devices = by_rank.enumerate().flat_map(label).collect();
        Survey { devices, plan, exchanged_bytes, bandwidth_share: None }
    }

    fn key_preparer(&self) -> Option<KeyPreparer> {
        self.key_preparer.clone()
    }
}

impl Drop for Spread {
    fn drop(&mut self) {
        // Commands keep their order, so nothing needs to wait for this one.
        let _ = self.tell(&Command::Close { pipeline: self.number });
    }
}
