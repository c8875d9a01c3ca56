//! All that the server knows of each protocol. The queue, the batcher, updates, the cluster and the
//! commands above this folder treat both alike.

mod one_shot;
mod onion;
mod pipeline;

use std::ops::{Deref, Range};
use std::sync::Arc;

use gpir_kernels::Memory;
use gpir_shared::layout::Layout;
use gpir_shared::scheme::{EvalKeys, Mask};
use gpir_shared::wire::{self, Epoch, Protocol, Timing};
use serde::{Deserialize, Serialize};

use crate::backend::{Options, Processor};
pub(crate) use pipeline::{Change, Gather, Lost, Open, Part, Pipeline, Survey, Update, opener};

/// A database as one protocol lays it out.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) enum Encoding {
    Onion(onion::Grid),
    OneShot(one_shot::Matrix),
}

impl Encoding {
    /// Only OnionPIRv2 uses the mask.
    pub(crate) fn new(protocol: Protocol, layout: &Layout, mask: Mask) -> anyhow::Result<Self> {
        Ok(match protocol {
            Protocol::Onion => Self::Onion(onion::Grid::new(layout, mask)?),
            Protocol::OneShot => Self::OneShot(one_shot::Matrix::new(layout)?),
            _ => anyhow::bail!("this server does not speak {protocol}"),
        })
    }
}

impl Deref for Encoding {
    type Target = dyn Scheme;

    fn deref(&self) -> &Self::Target {
        match self {
            Self::Onion(grid) => grid,
            Self::OneShot(matrix) => matrix,
        }
    }
}

/// What each kind of [`Encoding`] can tell and do.
pub(crate) trait Scheme {
    fn protocol(&self) -> Protocol;

    fn figures(&self) -> Figures;

    /// What the most loaded of so many devices needs.
    fn needs(&self, processor: Processor, devices: usize, batch: usize) -> Needs;

    /// How many records to load at a time.
    fn run_records(&self) -> usize;

    #[cfg_attr(not(feature = "cluster"), expect(dead_code))]
    fn wanted(&self, rank: Rank) -> Wanted;

    /// A rank's shard, all zeros so far, tuned for a batch size.
    fn open(&self, options: &Options, rank: Rank, batch: usize) -> anyhow::Result<Box<dyn Part>>;
}

/// The bytes of each record that a rank must be given.
pub(crate) type Wanted = Box<dyn Fn(u64) -> Range<usize> + Send + Sync>;

/// One of the processes that share a database.
#[derive(Clone, Copy)]
pub(crate) struct Rank {
    pub(crate) number: usize,
    pub(crate) of: usize,
}

impl Rank {
    pub(crate) const ALONE: Self = Self { number: 0, of: 1 };
}

#[derive(Clone, Copy, Serialize)]
pub(crate) struct Figures {
    pub(crate) rows: usize,
    /// In the one-shot protocol, bands.
    pub(crate) columns: usize,
    pub(crate) query_bytes: usize,
    pub(crate) response_bytes: usize,
    pub(crate) key_bytes: usize,
    pub(crate) log2_failure: f64,
}

pub(crate) struct Needs {
    pub(crate) columns: usize,
    pub(crate) memory: Memory,
    /// More devices than this leave some idle.
    pub(crate) most_devices: usize,
    /// The bytes that pass between ranks for a batch.
    pub(crate) exchanged: u64,
}

pub(crate) enum Query {
    Onion(Arc<EvalKeys>, gpir_shared::scheme::Query),
    OneShot(gpir_shared::one_shot::Query),
}

impl Query {
    pub(crate) fn protocol(&self) -> Protocol {
        match self {
            Self::Onion(..) => Protocol::Onion,
            Self::OneShot(_) => Protocol::OneShot,
        }
    }

    /// Its stored keys, if it has any, and the rest as bytes.
    #[cfg(feature = "cluster")]
    pub(crate) fn pack(&self) -> (Option<&Arc<EvalKeys>>, Vec<u8>) {
        match self {
            Self::Onion(keys, query) => (Some(keys), query.to_bytes()),
            Self::OneShot(query) => (None, query.to_bytes()),
        }
    }

    #[cfg(feature = "cluster")]
    pub(crate) fn unpack(keys: Option<Arc<EvalKeys>>, bytes: &[u8]) -> anyhow::Result<Self> {
        Ok(match keys {
            Some(keys) => Self::Onion(keys, gpir_shared::scheme::Query::from_bytes(bytes)?),
            None => Self::OneShot(gpir_shared::one_shot::Query::from_bytes(bytes)?),
        })
    }
}

pub(crate) enum Answer {
    Onion(gpir_shared::scheme::Answer),
    OneShot(gpir_shared::one_shot::Answer),
}

impl Answer {
    /// The message that carries it.
    pub(crate) fn into_reply(self, timing: Timing, epoch: Epoch) -> Vec<u8> {
        match self {
            Self::Onion(answer) => wire::Reply { timing, answer }.to_bytes(),
            Self::OneShot(answer) => wire::one_shot::Reply { timing, epoch, answer }.to_bytes(),
        }
    }
}
