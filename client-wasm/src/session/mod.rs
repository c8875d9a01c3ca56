//! The order of a client's requests, and its recovery from restarts, new layouts and busy servers.
//!
//! The Rust and the JavaScript client are this [`Session`] over a [`Transport`] each. What is sent
//! depends on the server's statuses and its manifest alone: never on the key, and never on anything
//! decrypted.

mod one_shot;
mod onion;
mod retry;
mod transport;

use std::time::Duration;

use gpir_shared::layout::Error::{NeedsIndex, NeedsKey};
use gpir_shared::layout::Value;
use gpir_shared::wire::{self, KeyId, Manifest, Offer, Protocol, Timing};
use zeroize::Zeroizing;

use crate::Error;
use crate::secret::{SecretError, SecretKey};
use onion::Identity;
use retry::Retry;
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

/// A record as a protocol gave it. Its bytes count only if the verdict is `Ok`.
struct Fetched {
    timing: Timing,
    record: Zeroizing<Vec<u8>>,
    verdict: Result<(), SecretError>,
}

/// One client's state with one server.
pub struct Session<T> {
    transport: T,
    patience: Duration,
    wanted: Option<Protocol>,
    offer: Option<Offer>,
    identity: Option<Identity>,
}

impl<T: Transport> Session<T> {
    /// A session that has sent nothing yet.
    pub fn new(transport: T) -> Self {
        let patience = Duration::from_secs(30);
        Self { transport, patience, wanted: None, offer: None, identity: None }
    }

    /// The transport that it was given.
    pub fn transport(&mut self) -> &mut T {
        &mut self.transport
    }

    /// Sets how long one call may spend backing off, in all. The default is 30 seconds.
    pub fn set_patience(&mut self, patience: Duration) {
        self.patience = patience;
    }

    /// The manifest that was last fetched.
    pub fn manifest(&self) -> Option<&Manifest> {
        self.offer.as_ref().map(|offer| &offer.manifest)
    }

    /// The protocols that came with it, the server's first choice first.
    pub fn protocols(&self) -> &[Protocol] {
        self.offer.as_ref().map_or(&[], |offer| &offer.protocols)
    }

    /// Makes lookups use this protocol and never another, or with `None`, the first one offered.
    pub fn set_protocol(&mut self, protocol: Option<Protocol>) {
        self.wanted = protocol;
    }

    /// The protocol that the next lookup uses.
    pub fn protocol(&self) -> Result<Protocol, Error> {
        let suits = |offered: &Protocol| self.wanted.is_none_or(|wanted| wanted == *offered);
        self.protocols().iter().copied().find(suits).ok_or(Error::NotOffered(self.wanted))
    }

    /// Fetches the manifest.
    pub async fn connect(&mut self) -> Result<&Manifest, Error> {
        let mut retry = self.retry();
        let offer = fetch_offer(&mut self.transport, &mut retry).await?;
        Ok(&self.offer.insert(offer).manifest)
    }

    /// Makes and uploads keys if the protocol has any and that is not done, so that the first lookup
    /// need not.
    pub async fn prepare(&mut self) -> Result<(), Error> {
        let mut retry = self.retry();
        if self.choose(&mut retry).await? == Protocol::Onion && self.identity.is_none() {
            self.identity = Some(onion::upload_keys(&mut self.transport, &mut retry).await?);
        }
        Ok(())
    }

    /// Looks up one key or index, with one query.
    pub async fn lookup(&mut self, target: Target<'_>) -> Result<Lookup, Error> {
        let (mut retry, mut recoveries) = (self.retry(), 0);
        loop {
            let reason = match self.attempt(target, &mut retry).await {
                Err(Error::Refused { status: wire::STALE_MANIFEST, reason }) => {
                    self.offer = Some(fetch_offer(&mut self.transport, &mut retry).await?);
                    reason
                }
                Err(Error::Refused { status: wire::UNKNOWN_KEYS, reason }) => {
                    self.forget_keys();
                    reason
                }
                // The manifest may be from before a reload to another kind of database, or from
                // before a return to a release that lacks the route.
                Err(Error::Layout(NeedsKey | NeedsIndex) | Error::Refused { status: 404, .. })
                    if recoveries == 0 =>
                {
                    self.offer = Some(fetch_offer(&mut self.transport, &mut retry).await?);
                    String::new()
                }
                outcome => return outcome,
            };
            recoveries += 1;
            if recoveries > PROMPT_RECOVERIES {
                retry.wait(&mut self.transport, Duration::ZERO, Error::Busy(reason)).await?;
            }
        }
    }

    async fn attempt(&mut self, target: Target<'_>, retry: &mut Retry) -> Result<Lookup, Error> {
        let protocol = self.choose(retry).await?;
        let transport = &mut self.transport;
        let Some(Offer { manifest, .. }) = &self.offer else { return Err(Error::NotOffered(None)) };
        let layout = manifest.layout();
        let place = match target {
            Target::Key(key) => layout.locate_key(key),
            Target::Index(index) => layout.locate_index(index),
        }?;
        let record = place.record() as u64;
        let Fetched { timing, record, verdict } = match protocol {
            Protocol::OneShot => one_shot::fetch(transport, retry, manifest, record).await?,
            _ => onion::fetch(transport, retry, &mut self.identity, manifest, record).await?,
        };

        // From here on, no outcome leads to another request. A spoiled record is searched too, or
        // the time until the next query would give it away.
        let value = layout.extract(&place, &record);
        verdict?;
        Ok(Lookup { value: value?, timing })
    }

    /// The protocol to ask in. The manifest is fetched unless the one at hand offers it.
    async fn choose(&mut self, retry: &mut Retry) -> Result<Protocol, Error> {
        if self.protocol().is_err() {
            self.offer = Some(fetch_offer(&mut self.transport, retry).await?);
        }
        self.protocol()
    }

    fn retry(&self) -> Retry {
        Retry::new(self.patience, self.offer.is_some())
    }

    /// The secret and the name of its upload. Whoever reads them can decrypt this client's
    /// queries. They change when the server has lost the upload.
    pub fn save_keys(&self) -> Option<Zeroizing<Vec<u8>>> {
        let Identity { secret, keys } = self.identity.as_ref()?;
        Some(Zeroizing::new([&[wire::VERSION][..], secret.seed(), &keys.0].concat()))
    }

    /// Takes up keys that [`save_keys`](Self::save_keys) gave.
    pub fn restore_keys(&mut self, saved: &[u8]) -> Result<(), Error> {
        let Some(([seed, keys], [])) = saved.strip_prefix(&[wire::VERSION]).map(<[u8]>::as_chunks)
        else {
            return Err(Error::SavedKeys);
        };
        self.identity = Some(Identity { secret: SecretKey::from_seed(seed), keys: KeyId(*keys) });
        Ok(())
    }

    /// Wipes the secret. Later lookups use new keys, which do not link them to earlier ones.
    pub fn forget_keys(&mut self) {
        self.identity = None;
    }
}

async fn fetch_offer(transport: &mut impl Transport, retry: &mut Retry) -> Result<Offer, Error> {
    let request = Request { path: wire::MANIFEST, body: None, max_response: Offer::MAX_BYTES };
    Ok(Offer::from_bytes(&retry.send(transport, Step::FetchManifest, request).await?)?)
}
