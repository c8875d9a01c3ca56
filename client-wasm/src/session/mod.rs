//! The order of a client's requests, and its recovery from restarts, new layouts and busy servers.
//!
//! The Rust and the JavaScript client are this [`Session`] over a [`Transport`] each. What is sent,
//! and when, depends on the server's statuses and its manifest alone: never on a key, and never on
//! anything decrypted.

mod call;
mod clock;
mod identity;
mod retry;
mod scheme;
mod transport;

use std::sync::Arc;
use std::time::Duration;

use gpir_shared::layout::Error::{NeedsIndex, NeedsKey};
use gpir_shared::layout::{Schema, Value};
use gpir_shared::wire::{self, Offer, Protocol, Timing};
use zeroize::Zeroizing;

use crate::{Error, Options, Unopened};
use call::Call;
pub(crate) use clock::steady;
use identity::Identity;
pub use identity::Lease;
use retry::{Retry, Setback};
use scheme::{OneShot, Onion};
use transport::Body;
pub use transport::{Request, Response, Step, Transport};

/// A restart costs a new manifest and new keys. Recoveries beyond these two are paced.
const PROMPT_RECOVERIES: usize = 2;

/// What to look up.
#[derive(Clone, Copy)]
pub enum Target<'a> {
    /// A key, a path or a password, as typed.
    Key(&'a str),
    /// An index into a database of raw records.
    Index(u64),
}

/// A finished lookup.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Lookup {
    /// What was found, if anything.
    pub value: Option<Value>,
    /// The server's account of its time.
    pub timing: Timing,
}

/// An offer, and the part of it that results keep.
#[derive(Clone)]
struct Described {
    offer: Arc<Offer>,
    schema: Arc<Schema>,
}

/// One client's state with one server.
pub struct Session<T> {
    transport: T,
    options: Options,
    patience: Duration,
    wanted: Option<Protocol>,
    /// Whether the server has ever sent a manifest.
    known: bool,
    described: Option<Described>,
    identity: Option<Identity>,
}

impl<T: Transport> Session<T> {
    /// A session that has sent nothing yet.
    pub fn new(transport: T) -> Self {
        Self::with_options(transport, Options::default())
    }

    /// The same, with other demands of a manifest.
    pub fn with_options(transport: T, options: Options) -> Self {
        let (patience, wanted, known) = (Duration::from_secs(30), None, false);
        Self { transport, options, patience, wanted, known, described: None, identity: None }
    }

    /// The transport that it was given.
    pub fn transport(&mut self) -> &mut T {
        &mut self.transport
    }

    /// Sets how long a call may spend backing off with no answer. The default is 30 seconds.
    pub fn set_patience(&mut self, patience: Duration) {
        self.patience = patience;
    }

    /// The manifest in use, with the protocols that came with it.
    pub fn offer(&self) -> Option<&Arc<Offer>> {
        self.described.as_ref().map(|described| &described.offer)
    }

    /// Makes lookups use this protocol and never another, or with `None`, the first one offered.
    pub fn set_protocol(&mut self, protocol: Option<Protocol>) {
        self.wanted = protocol;
    }

    /// The protocol that the next lookup uses.
    pub fn protocol(&self) -> Result<Protocol, Error> {
        let mut offered =
            self.offer().into_iter().flat_map(|offer| offer.protocols.iter().copied());
        let suits = |offered: &Protocol| self.wanted.is_none_or(|wanted| wanted == *offered);
        offered.find(suits).ok_or(Error::NotOffered(self.wanted))
    }

    /// Fetches the manifest.
    pub async fn connect(&mut self) -> Result<&Arc<Offer>, Error> {
        Ok(&self.describe(&mut self.retry()).await?.offer)
    }

    /// Makes and uploads keys if the protocol has any and that is not done, so that the first lookup
    /// need not.
    pub async fn prepare(&mut self) -> Result<(), Error> {
        let mut retry = self.retry();
        if self.choose(&mut retry).await?.0 == Protocol::Onion {
            identify(&mut self.identity, &mut self.transport, &mut retry).await?;
        }
        Ok(())
    }

    /// Looks up one key or index, and unpacks its value at once. Benchmarks need no more care.
    pub async fn lookup(&mut self, target: Target<'_>) -> Result<Lookup, Error> {
        let unopened = self.fetch(&[target]).await.swap_remove(0);
        let timing = unopened.answered().map_err(Error::clone)?.timing;
        Ok(Lookup { value: unopened.open()?, timing })
    }

    /// Looks up each target with one query, and gives the outcomes in order. An error that the
    /// server knows of ends the call, and is the outcome of all that have no answer by then.
    pub async fn fetch(&mut self, targets: &[Target<'_>]) -> Vec<Unopened> {
        let (mut call, mut retry, mut recoveries) = (Call::new(targets), self.retry(), 0);
        while let waiting @ 1.. = call.waiting() {
            let outcome = self.round(&mut call, &mut retry).await;
            if call.waiting() < waiting {
                (retry, recoveries) = (self.retry(), 0);
            }
            if let Err(setback) = outcome
                && let Err(error) = self.recover(setback, &mut retry, &mut recoveries).await
            {
                return call.finish(Some(&error));
            }
        }
        call.finish(None)
    }

    async fn round(&mut self, call: &mut Call<'_>, retry: &mut Retry) -> Result<(), Setback> {
        let (protocol, described) = self.choose(retry).await?;
        let (transport, manifest) = (&mut self.transport, &described.offer.manifest);
        call.check(manifest.layout())?;
        if protocol == Protocol::OneShot {
            transport.hang_up();
            let scheme = OneShot::new(manifest)?;
            let count = call.room(&scheme, manifest.layout());
            return call.round(transport, retry, &scheme, &described, count).await;
        }
        let identity = identify(&mut self.identity, transport, retry).await?;
        let count = call.spend(call.room(&Onion(manifest, identity), manifest.layout()), identity);
        call.round(transport, retry, &Onion(manifest, identity), &described, count).await
    }

    /// Gets ready to ask again, or gives up.
    async fn recover(
        &mut self,
        setback: Setback,
        retry: &mut Retry,
        recoveries: &mut usize,
    ) -> Result<(), Error> {
        let reason = match setback.error {
            Error::Refused { status: wire::STALE_MANIFEST, reason } => {
                self.described = None;
                reason
            }
            Error::Refused { status: wire::UNKNOWN_KEYS, reason } => {
                self.identity = None;
                reason
            }
            // The manifest may be from before a reload to another kind of database, or from before
            // a return to a release that lacks the route.
            Error::Layout(NeedsKey | NeedsIndex) | Error::Refused { status: 404, .. }
                if *recoveries == 0 =>
            {
                self.described = None;
                String::new()
            }
            _ => return retry.wait(&mut self.transport, setback).await,
        };
        *recoveries += 1;
        if *recoveries <= PROMPT_RECOVERIES {
            return Ok(());
        }
        let paced = Setback { error: Error::Busy(reason), wait: Some(Duration::ZERO) };
        retry.wait(&mut self.transport, paced).await
    }

    /// The protocol to ask in, and the manifest. That is fetched unless the one at hand offers it.
    async fn choose(&mut self, retry: &mut Retry) -> Result<(Protocol, Described), Error> {
        let described = match (self.protocol(), &self.described) {
            (Ok(_), Some(described)) => described.clone(),
            _ => self.describe(retry).await?.clone(),
        };
        Ok((self.protocol()?, described))
    }

    async fn describe(&mut self, retry: &mut Retry) -> Result<&Described, Error> {
        // First, so that two large manifests are not held at once.
        self.described = None;
        let limit = self.options.max_manifest_bytes.min(Offer::MAX_BYTES);
        let request = Request::new(wire::MANIFEST, None, limit);
        let offer = match retry.send(&mut self.transport, Step::FetchManifest, request).await?.body
        {
            Body::Offer(reader) if !reader.is_over_limit() => reader.finish()?,
            _ => return Err(Error::ManifestTooLarge(limit)),
        };
        self.known = true;
        let hash = offer.manifest.hash();
        if self.options.manifest_hash.is_some_and(|pinned| pinned != hash) {
            return Err(Error::ManifestNotPinned(hash));
        }
        let schema = Arc::new(offer.manifest.layout().schema().clone());
        Ok(self.described.insert(Described { offer: Arc::new(offer), schema }))
    }

    fn retry(&self) -> Retry {
        Retry::new(self.patience, self.known)
    }

    /// The secret and the name of its upload, and what it may still do. Whoever reads the bytes can
    /// decrypt the queries that were made under it.
    pub fn save_keys(&self) -> Option<(Zeroizing<Vec<u8>>, Lease)> {
        self.identity.as_ref().map(|identity| (identity.save(), identity.lease))
    }

    /// Takes up keys that [`save_keys`](Self::save_keys) gave. Those that it holds gain no lookups.
    pub fn restore_keys(&mut self, saved: &[u8], lease: Lease) -> Result<(), Error> {
        let mut restored = Identity::restore(saved, lease)?;
        if let Some(held) = self.identity.as_ref().filter(|held| held.keys == restored.keys) {
            restored.lease.lookups = lease.lookups.min(held.lease.lookups);
        }
        self.identity = Some(restored);
        Ok(())
    }

    /// Drops all that could tie a later request to an earlier one: the secret, which is wiped, the
    /// manifest and the connections.
    pub fn forget_keys(&mut self) {
        (self.identity, self.described) = (None, None);
        self.transport.hang_up();
    }
}

/// The secret for the next lookup, which is a new one if there is none or its time is up.
async fn identify<'a>(
    identity: &'a mut Option<Identity>,
    transport: &mut impl Transport,
    retry: &mut Retry,
) -> Result<&'a mut Identity, Error> {
    identity.take_if(|identity| identity.is_spent(transport.date()));
    Ok(match identity {
        Some(identity) => identity,
        none => none.insert(Identity::upload(transport, retry).await?),
    })
}
