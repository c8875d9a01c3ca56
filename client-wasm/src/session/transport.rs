//! All that a session needs from the world.

use std::time::Duration;

use gpir_shared::wire::OfferReader;

use super::clock;

/// Room for the text of a refusal, or a proxy's error page.
const REFUSAL_BYTES: usize = 16 << 10;
/// The bytes a second of the slowest line that is waited for: 64 kbit/s.
const SLOWEST_LINE: f64 = 8000.0;

/// An HTTP request, relative to the server's URL. A redirect is never followed.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Request<'a> {
    /// The route.
    pub path: &'static str,
    /// What to `POST` as `application/octet-stream`, or `None` to `GET`, accepting
    /// [`Offer::MEDIA_TYPE`](gpir_shared::wire::Offer::MEDIA_TYPE).
    pub body: Option<&'a [u8]>,
    /// No more of the response's body is read.
    pub max_response: usize,
    /// How many requests share the line, this one included.
    pub abreast: usize,
    /// Whether it must share neither a connection nor a TLS session with another request.
    pub unlinked: bool,
}

impl<'a> Request<'a> {
    pub(super) fn new(path: &'static str, body: Option<&'a [u8]>, max_response: usize) -> Self {
        Self { path, body, max_response, abreast: 1, unlinked: false }
    }

    /// How long the slowest line takes for the request's body and so many bytes of the response.
    pub fn line_time(&self, received: usize) -> Duration {
        let bytes = self.body.map_or(0, <[u8]>::len) + received;
        Duration::from_secs_f64(bytes as f64 * self.abreast as f64 / SLOWEST_LINE)
    }

    /// The head of its response, ready for the body.
    pub fn response(&self, status: u16, retry_after: Option<u64>) -> Response {
        let body = match (status, self.body) {
            (200..=299, None) => Body::Offer(OfferReader::new(self.max_response)),
            (200..=299, _) => Body::Bytes(Vec::new(), self.max_response.max(REFUSAL_BYTES)),
            _ => Body::Bytes(Vec::new(), REFUSAL_BYTES),
        };
        Response { status, retry_after, body }
    }
}

/// An HTTP response of any status.
#[derive(Debug)]
pub struct Response {
    /// The status code.
    pub status: u16,
    /// The seconds in its `Retry-After` header.
    pub retry_after: Option<u64>,
    pub(super) body: Body,
}

#[derive(Debug)]
pub(super) enum Body {
    Offer(OfferReader),
    /// The bytes and their limit. One more is kept of a body that is too long.
    Bytes(Vec<u8>, usize),
}

impl Response {
    /// Takes the next piece of the body, and says whether the transport should read on.
    #[must_use]
    pub fn push(&mut self, piece: &[u8]) -> bool {
        match &mut self.body {
            Body::Offer(reader) => reader.push(piece),
            Body::Bytes(bytes, limit) => {
                bytes.extend_from_slice(&piece[..piece.len().min(*limit + 1 - bytes.len())]);
                bytes.len() <= *limit
            }
        }
    }

    /// The body so far, unless it is a manifest.
    pub fn bytes(&self) -> &[u8] {
        match &self.body {
            Body::Offer(_) => &[],
            Body::Bytes(bytes, _) => bytes,
        }
    }
}

/// What a session is about to do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    /// Fetch the database's public description.
    FetchManifest,
    /// Draw a secret and make evaluation keys.
    MakeKeys,
    /// Upload the evaluation keys.
    SendKeys,
    /// Encrypt the record number.
    MakeQuery,
    /// Send the query and wait for its answer.
    SendQuery,
    /// Decrypt the answer and search the record.
    Decode,
    /// Back off from a server that is busy or away.
    Wait,
}

/// Carries a session's requests.
#[expect(async_fn_in_trait, reason = "a browser's futures cannot be `Send`")]
pub trait Transport {
    /// Makes one request. The error says why no response came.
    async fn send(&mut self, request: Request<'_>) -> Result<Response, String>;

    /// Makes several, side by side if it can, and gives their outcomes in order.
    async fn send_all(&mut self, requests: &[Request<'_>]) -> Vec<Result<Response, String>> {
        let mut outcomes = Vec::new();
        for &request in requests {
            outcomes.push(self.send(request).await);
        }
        outcomes
    }

    /// Lets time pass.
    async fn sleep(&mut self, time: Duration);

    /// Hears of each step as it starts, to show progress or take times.
    fn begin(&mut self, _step: Step) {}

    /// Closes its connections, and forgets their TLS sessions.
    fn hang_up(&mut self) {}

    /// Whether the client was closed, so that trying again is of no use.
    fn is_closed(&self) -> bool {
        false
    }

    /// The time since 1970.
    fn date(&self) -> Duration {
        clock::date()
    }
}
