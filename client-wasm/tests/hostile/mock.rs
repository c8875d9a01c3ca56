//! A server with a table of one record. Its answers have a = 0, so they decrypt under any secret.

use std::time::Duration;

use gpir_client::http::block_on;
use gpir_client::session::{Request, Response, Session, Target, Transport};
use gpir_client::{Error, Protocol, Unopened, Value};
use gpir_shared::layout::entry::Entry;
use gpir_shared::layout::{Layout, Schema};
use gpir_shared::one_shot;
use gpir_shared::params::PLAINTEXT_BYTES;
use gpir_shared::scheme::{Answer, Mask, Shape};
use gpir_shared::wire::{self, Manifest, Offer};

#[derive(Clone, Default)]
pub(crate) struct Mock {
    pub(crate) manifest: Vec<u8>,
    pub(crate) reply: Vec<u8>,
    /// Statuses for the next queries, each with `Retry-After: 2`.
    pub(crate) statuses: Vec<u16>,
    pub(crate) date: Duration,
    /// What it saw: the route of each request, and how many came side by side.
    pub(crate) seen: Vec<(&'static str, usize)>,
    pub(crate) slept: Vec<Duration>,
}

impl Mock {
    pub(crate) fn new(protocol: Protocol, record: &[u8]) -> Self {
        Self::with_mask(protocol, record, 3)
    }

    pub(crate) fn with_mask(protocol: Protocol, record: &[u8], mask: u8) -> Self {
        let schema = Schema::table(vec!["k".into(), "v".into()], Some(0), false).unwrap();
        let (shape, mask) = (Shape::new(16, 1, 1).unwrap(), Mask::new([mask; 32]));
        let layout = Layout::keyed(schema, 1, 0, vec![u32::MAX; 3]).unwrap();
        let manifest = Manifest::new(layout, shape, mask).unwrap();
        let (timing, mut record) = (Default::default(), record.to_vec());
        record.resize(PLAINTEXT_BYTES, 0);
        let reply = if protocol == Protocol::Onion {
            mask.apply(0, &mut record);
            let word = |i| u64::from(u32::from_le_bytes(record.as_chunks().0[i])) << 5;
            let answer = Answer::from_fractions(&[[[0; _], std::array::from_fn(word)]]);
            wire::Reply { timing, answer }.to_bytes()
        } else {
            let b: Vec<_> = record.iter().map(|&byte| u32::from(byte) << 24).collect();
            let answer = one_shot::Answer::compress(&[[0; _]; 8], b.as_chunks().0);
            wire::one_shot::Reply { timing, epoch: manifest.epoch(), answer }.to_bytes()
        };
        let manifest = [Offer::prefix(&[protocol]), manifest.to_bytes()].concat();
        Self { manifest, reply, ..Self::default() }
    }

    /// Makes its answers too noisy to decrypt.
    pub(crate) fn spoiled(mut self) -> Self {
        fastrand::Rng::with_seed(1).fill(&mut self.reply[1000..1020]);
        self
    }

    pub(crate) fn respond(&mut self, path: &str) -> (u16, &[u8]) {
        match path {
            wire::MANIFEST => (200, &self.manifest),
            wire::KEYS => (204, &[]),
            _ => match self.statuses.drain(..self.statuses.len().min(1)).next() {
                None | Some(200) => (200, &self.reply),
                Some(status) => (status, b"no\x1b[2J"),
            },
        }
    }

    pub(crate) fn count(&self, route: &str) -> usize {
        self.seen.iter().filter(|(path, _)| *path == route).count()
    }

    pub(crate) fn queries(&self) -> usize {
        self.count(wire::QUERY) + self.count(wire::one_shot::QUERY)
    }
}

impl Transport for Mock {
    async fn send(&mut self, request: Request<'_>) -> Result<Response, String> {
        self.seen.push((request.path, request.abreast));
        let (status, body) = self.respond(request.path);
        let mut response = request.response(status, Some(2));
        let _ = body.chunks(50_000).all(|piece| response.push(piece));
        Ok(response)
    }

    async fn sleep(&mut self, time: Duration) {
        self.slept.push(time);
    }

    fn date(&self) -> Duration {
        self.date
    }
}

/// A record in which `key` has two rows, and `heavy` has 5,000.
pub(crate) fn record() -> Vec<u8> {
    let mut record = Vec::new();
    Entry { key: b"heavy", value: &b"x\xfe".repeat(5000)[..9999] }.write(&mut record);
    Entry { key: b"key", value: b"first\xfesecond" }.write(&mut record);
    record
}

pub(crate) fn fetch(session: &mut Session<Mock>, keys: &[&str]) -> Vec<Unopened> {
    block_on(session.fetch(&keys.iter().map(|key| Target::Key(key)).collect::<Vec<_>>()))
}

/// How many rows were found.
pub(crate) fn rows(outcome: Unopened) -> Result<usize, Error> {
    Ok(match outcome.open()? {
        Some(Value::Rows { rows, .. }) => rows.len(),
        _ => 0,
    })
}

pub(crate) fn look_up(session: &mut Session<Mock>) -> Result<usize, Error> {
    rows(fetch(session, &["key"]).remove(0))
}
