//! What the ranks say to each other. All of them run the same release.

use std::time::Duration;

use gpir_kernels::cuda;
use gpir_shared::scheme::Seed;
use gpir_shared::wire::admin::Device;
use serde::{Deserialize, Serialize};

use crate::protocol::Encoding;

/// From rank 0. Each pipeline has a number, since the old one serves while a new one loads.
#[derive(Serialize, Deserialize)]
pub(super) enum Command<'a> {
    /// Shows that both ends are alive.
    Ping,
    Open {
        release: &'a str,
        pipeline: u64,
        encoding: Encoding,
        batch: usize,
    },
    /// Starts to prepare an update. The rank goes on taking commands meanwhile.
    Prepare {
        pipeline: u64,
        #[serde(borrow)]
        changes: Vec<Piece<'a>>,
        seed: Option<Seed>,
    },
    /// Asks whether that is done.
    Poll {
        pipeline: u64,
    },
    Apply {
        pipeline: u64,
    },
    /// Keys travel once, and are known by a number until rank 0 lets go of them.
    Keys {
        forget: Vec<u64>,
        #[serde(borrow)]
        learn: Vec<(u64, Blob<'a>)>,
    },
    /// Each query comes with the number of its keys, if its protocol stores any.
    Evaluate {
        pipeline: u64,
        #[serde(borrow)]
        queries: Vec<(Option<u64>, Blob<'a>)>,
    },
    Close {
        pipeline: u64,
    },
    /// The one command with no reply.
    Stop,
}

impl Command<'_> {
    /// What a rank may take over it beyond the cluster's timeout. GPUs are slow to start.
    pub(super) fn allowance(&self) -> Duration {
        if let Self::Open { .. } = self { cuda::OPENING } else { Duration::ZERO }
    }
}

/// The part of a changed record that a rank holds: its bytes from `start`, before and after.
#[derive(Serialize, Deserialize)]
pub(super) struct Piece<'a> {
    pub(super) record: u64,
    pub(super) start: usize,
    #[serde(borrow)]
    pub(super) versions: [Blob<'a>; 2],
}

/// A rank's reply to every other command.
pub(super) type Outcome<'a> = Result<Report<'a>, Fault>;

#[derive(Serialize, Deserialize)]
pub(super) struct Report<'a> {
    /// The devices of the pipeline that the command named.
    pub(super) devices: Vec<Device>,
    /// Whether it is still preparing an update.
    pub(super) busy: bool,
    /// Its partial answers.
    #[serde(borrow)]
    pub(super) partials: Blob<'a>,
}

#[derive(Serialize, Deserialize)]
pub(super) enum Fault {
    /// A lack of memory, which rank 0 may have a remedy for.
    Memory(String),
    Other(String),
}

impl From<anyhow::Error> for Fault {
    fn from(error: anyhow::Error) -> Self {
        match error.downcast_ref() {
            Some(gpir_kernels::Error::Memory(_)) => Self::Memory(format!("{error:#}")),
            _ => Self::Other(format!("{error:#}")),
        }
    }
}

impl From<Fault> for anyhow::Error {
    fn from(fault: Fault) -> Self {
        match fault {
            Fault::Memory(cause) => gpir_kernels::Error::Memory(cause).into(),
            Fault::Other(cause) => Self::msg(cause),
        }
    }
}

/// Bytes that are copied whole, where serde would take a slice one byte at a time.
#[derive(Deserialize)]
pub(super) struct Blob<'a>(pub(super) &'a [u8]);

impl Serialize for Blob<'_> {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_bytes(self.0)
    }
}
