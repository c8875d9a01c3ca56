//! The blocking client for Rust programs.

use std::pin::pin;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use gpir_shared::layout::Value;
use gpir_shared::wire::{Manifest, Offer, Protocol};

use crate::Error;
use crate::session::{Request, Response, Session, Target, Transport};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// Long enough to sit through a full queue on a large database.
const REQUEST_TIMEOUT: Duration = Duration::from_secs(600);

/// A connection to one server. With OnionPIRv2, its first lookup makes and uploads keys.
///
/// It recovers by itself when the server restarts, changes its layout or is busy.
pub struct Client(Session<Http>);

impl Client {
    /// Fetches the manifest of the server at `url`, such as `https://example.org`.
    pub fn connect(url: &str) -> Result<Self, Error> {
        let mut session = Session::new(Http::new(url));
        block_on(session.connect())?;
        Ok(Self(session))
    }

    /// Looks up a key, a path or a password. `None` means that it is not in the database.
    pub fn get(&mut self, key: &str) -> Result<Option<Value>, Error> {
        Ok(block_on(self.0.lookup(Target::Key(key)))?.value)
    }

    /// Looks up an index in a database of raw records. `None` means that it is past the end.
    pub fn get_index(&mut self, index: u64) -> Result<Option<Value>, Error> {
        Ok(block_on(self.0.lookup(Target::Index(index)))?.value)
    }

    /// The database's name, layout and example keys.
    #[expect(clippy::expect_used, reason = "a session only ever replaces its manifest")]
    pub fn manifest(&self) -> &Manifest {
        self.0.manifest().expect("`connect` fetched it")
    }

    /// The protocols that the server offers. Lookups use the first, unless one is set.
    pub fn protocols(&self) -> &[Protocol] {
        self.0.protocols()
    }

    /// Makes lookups use this protocol and never another. They fail while it is not offered.
    pub fn set_protocol(&mut self, protocol: Protocol) {
        self.0.set_protocol(Some(protocol));
    }

    /// Sets how long a lookup may wait for a busy or absent server. The default is 30 seconds.
    pub fn set_patience(&mut self, patience: Duration) {
        self.0.set_patience(patience);
    }

    /// Wipes the secret. Later lookups use new keys, which do not link them to earlier ones.
    pub fn forget_keys(&mut self) {
        self.0.forget_keys();
    }
}

/// Runs a session's call over a transport that blocks, and so is never pending.
#[doc(hidden)]
pub fn block_on<T>(future: impl Future<Output = T>) -> T {
    let mut future = pin!(future);
    loop {
        if let Poll::Ready(output) = future.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
            return output;
        }
    }
}

/// Blocking HTTP and HTTPS.
#[doc(hidden)]
pub struct Http {
    agent: ureq::Agent,
    base: String,
}

impl Http {
    /// A bare `host:port` is taken as HTTP.
    pub fn new(url: &str) -> Self {
        let scheme = if url.contains("://") { "" } else { "http://" };
        let base = format!("{scheme}{}", url.trim_end_matches('/'));
        let mut config = ureq::Agent::config_builder()
            .http_status_as_error(false)
            .max_redirects(0)
            .user_agent("gpir")
            .timeout_connect(Some(CONNECT_TIMEOUT))
            .timeout_global(Some(REQUEST_TIMEOUT));
        if is_loopback(&base) {
            // A proxy named in the environment would reach its own loopback, not ours.
            config = config.proxy(None);
        }
        Self { agent: config.build().into(), base }
    }

    /// The agent, and a route's full URL.
    pub fn route(&self, path: &str) -> (&ureq::Agent, String) {
        (&self.agent, format!("{}{path}", self.base))
    }

    fn exchange(&self, request: Request<'_>) -> Result<Response, ureq::Error> {
        let (agent, url) = self.route(request.path);
        let mut response = match request.body {
            Some(body) => agent.post(url).content_type("application/octet-stream").send(body),
            None => agent.get(url).header("accept", Offer::MEDIA_TYPE).call(),
        }?;
        let retry_after = response.headers().get("retry-after");
        let retry_after = retry_after.and_then(|value| value.to_str().ok()?.parse().ok());
        // The reader fails on reaching its limit, even at the end of the body.
        let body = response.body_mut().with_config().limit(request.max_response as u64 + 1);
        let body = body.read_to_vec()?;
        Ok(Response { status: response.status().as_u16(), retry_after, body })
    }
}

fn is_loopback(url: &str) -> bool {
    url.parse::<ureq::http::Uri>().is_ok_and(|uri| {
        let host = uri.host().unwrap_or_default().trim_matches(['[', ']']);
        host == "localhost" || host.parse().is_ok_and(|ip: std::net::IpAddr| ip.is_loopback())
    })
}

impl Transport for Http {
    async fn send(&mut self, request: Request<'_>) -> Result<Response, String> {
        self.exchange(request).map_err(|error| format!("{}: {error}", self.base))
    }

    async fn sleep(&mut self, time: Duration) {
        std::thread::sleep(time);
    }
}
