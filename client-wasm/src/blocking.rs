//! The client for Rust programs.

use std::sync::Arc;
use std::time::Duration;

use gpir_shared::wire::Offer;

use crate::http::{Http, block_on};
use crate::session::{Session, Target, Transport};
use crate::{Error, Manifest, Options, Protocol, Unopened, Value};

/// A client of one server. With OnionPIRv2, its first lookup makes and uploads keys, and it replaces
/// them after 256 lookups or a day.
///
/// It recovers by itself when the server restarts, changes its layout or is busy. A lookup closes its
/// connections before it returns, so when the client is dropped tells the server nothing.
pub struct Client {
    session: Session<Http>,
    /// For the caller alone: the session may have dropped it.
    latest: Arc<Offer>,
}

impl Client {
    /// Fetches the manifest of the server at `url`, such as `https://example.org`.
    pub fn connect(url: &str) -> Result<Self, Error> {
        Self::connect_with(url, Options::default())
    }

    /// The same, with a limit on the manifest or a pin.
    pub fn connect_with(url: &str, options: Options) -> Result<Self, Error> {
        let mut session = Session::with_options(Http::new(url), options);
        let latest = Arc::clone(block_on(session.connect())?);
        Ok(Self { session, latest })
    }

    /// Looks up a key, a path or a password. `None` means that it is not in the database.
    ///
    /// It ends by unpacking the value, in a time that depends on it. A request that follows at once
    /// shows the server that time: [`get_many`](Self::get_many) avoids it.
    pub fn get(&mut self, key: &str) -> Result<Option<Value>, Error> {
        self.fetch(&[Target::Key(key)]).swap_remove(0).open()
    }

    /// Looks up an index in a database of raw records. `None` means that it is past the end.
    pub fn get_index(&mut self, index: u64) -> Result<Option<Value>, Error> {
        self.fetch(&[Target::Index(index)]).swap_remove(0).open()
    }

    /// Looks up any number of keys, up to 32 side by side, and gives an outcome for each, in order.
    ///
    /// The call's time does not depend on what it finds. An error that is not
    /// [private](Error::is_private) ends it, and is the outcome of each key that has no answer by then.
    pub fn get_many(&mut self, keys: &[impl AsRef<str>]) -> Vec<Unopened> {
        self.fetch(&keys.iter().map(|key| Target::Key(key.as_ref())).collect::<Vec<_>>())
    }

    /// The same for indices.
    pub fn get_many_indices(&mut self, indices: &[u64]) -> Vec<Unopened> {
        self.fetch(&indices.iter().copied().map(Target::Index).collect::<Vec<_>>())
    }

    fn fetch(&mut self, targets: &[Target<'_>]) -> Vec<Unopened> {
        let outcomes = block_on(self.session.fetch(targets));
        self.session.transport().hang_up();
        if let Some(offer) = self.session.offer() {
            self.latest = Arc::clone(offer);
        }
        outcomes
    }

    /// The database's name, layout and example keys, as last fetched.
    pub fn manifest(&self) -> &Manifest {
        &self.latest.manifest
    }

    /// The protocols that the server offers. Lookups use the first, unless one is set.
    pub fn protocols(&self) -> &[Protocol] {
        &self.latest.protocols
    }

    /// Makes lookups use this protocol and never another. They fail while it is not offered.
    pub fn set_protocol(&mut self, protocol: Protocol) {
        self.session.set_protocol(Some(protocol));
    }

    /// Sets how long a lookup may wait for a busy or absent server. The default is 30 seconds.
    pub fn set_patience(&mut self, patience: Duration) {
        self.session.set_patience(patience);
    }

    /// Wipes the secret and closes the connection. The next lookup fetches the manifest again and
    /// makes new keys, so nothing that it sends links it to earlier ones.
    pub fn forget_keys(&mut self) {
        self.session.forget_keys();
    }
}
