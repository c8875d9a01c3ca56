//! Blocking HTTP under a session.

use std::io::Read;
use std::pin::pin;
use std::task::{Context, Poll, Waker};
use std::thread;
use std::time::{Duration, Instant};

use gpir_shared::wire::Offer;

use crate::session::{Request, Response, Transport};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// Long enough to sit through a full queue on a large database. The line's own time is added.
const REQUEST_TIMEOUT: Duration = Duration::from_secs(600);
/// Enough for the requests of a round.
const IDLE_CONNECTIONS: usize = 32;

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
        Self { agent: agent(&base), base }
    }

    /// The agent, and a route's full URL.
    pub fn route(&self, path: &str) -> (&ureq::Agent, String) {
        (&self.agent, format!("{}{path}", self.base))
    }

    fn exchange(&self, request: Request<'_>) -> Result<Response, String> {
        let own = request.unlinked.then(|| agent(&self.base));
        let (shared, url) = self.route(request.path);
        let outcome = exchange(own.as_ref().unwrap_or(shared), &url, request);
        outcome.map_err(|error| format!("{}: {error}", self.base))
    }
}

/// An agent with no connection and no TLS session. None ever keeps a cookie.
fn agent(base: &str) -> ureq::Agent {
    let mut config = ureq::Agent::config_builder()
        .http_status_as_error(false)
        .max_redirects(0)
        .user_agent("gpir")
        .max_idle_connections(IDLE_CONNECTIONS)
        .max_idle_connections_per_host(IDLE_CONNECTIONS)
        .timeout_connect(Some(CONNECT_TIMEOUT))
        .timeout_global(Some(REQUEST_TIMEOUT));
    if is_loopback(base) {
        // A proxy named in the environment would reach its own loopback, not ours.
        config = config.proxy(None);
    }
    config.build().into()
}

fn exchange(agent: &ureq::Agent, url: &str, request: Request<'_>) -> Result<Response, ureq::Error> {
    let start = Instant::now();
    let mut reply = match request.body {
        Some(body) => {
            timed(agent.post(url), request).content_type("application/octet-stream").send(body)
        }
        None => timed(agent.get(url), request).header("accept", Offer::MEDIA_TYPE).call(),
    }?;

    let retry_after = reply.headers().get("retry-after");
    let retry_after = retry_after.and_then(|value| value.to_str().ok()?.parse().ok());
    let mut response = request.response(reply.status().as_u16(), retry_after);
    let (mut body, mut piece, mut received) = (reply.body_mut().as_reader(), [0; 1 << 16], 0);
    while let length @ 1.. = body.read(&mut piece)?
        && response.push(&piece[..length])
    {
        received += length;
        if start.elapsed() > REQUEST_TIMEOUT + request.line_time(received) {
            return Err(ureq::Error::Timeout(ureq::Timeout::RecvBody));
        }
    }
    Ok(response)
}

fn timed<B>(builder: ureq::RequestBuilder<B>, request: Request<'_>) -> ureq::RequestBuilder<B> {
    let time = |received| Some(REQUEST_TIMEOUT + request.line_time(received));
    let config = builder.config().timeout_global(time(request.max_response));
    config.timeout_recv_response(time(0)).timeout_per_read(time(0)).build()
}

fn is_loopback(url: &str) -> bool {
    url.parse::<ureq::http::Uri>().is_ok_and(|uri| {
        let host = uri.host().unwrap_or_default().trim_matches(['[', ']']);
        host == "localhost" || host.parse().is_ok_and(|ip: std::net::IpAddr| ip.is_loopback())
    })
}

impl Transport for Http {
    async fn send(&mut self, request: Request<'_>) -> Result<Response, String> {
        self.exchange(request)
    }

    async fn send_all(&mut self, requests: &[Request<'_>]) -> Vec<Result<Response, String>> {
        if let [request] = requests {
            return vec![self.exchange(*request)];
        }
        let http = &*self;
        thread::scope(|scope| {
            let start = |&request| {
                thread::Builder::new().spawn_scoped(scope, move || http.exchange(request))
            };
            let threads: Vec<_> = requests.iter().map(start).collect();
            let end = |thread: std::io::Result<thread::ScopedJoinHandle<_>>| {
                let thread = thread.map_err(|error| format!("cannot start a thread: {error}"))?;
                thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
            };
            threads.into_iter().map(end).collect()
        })
    }

    async fn sleep(&mut self, time: Duration) {
        thread::sleep(time);
    }

    fn hang_up(&mut self) {
        self.agent = agent(&self.base);
    }
}
