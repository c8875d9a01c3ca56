//! All that a session needs from the world.

use std::time::Duration;

/// An HTTP request, relative to the server's URL.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Request<'a> {
    /// The route.
    pub path: &'static str,
    /// What to `POST` as `application/octet-stream`, or `None` to `GET`, accepting
    /// [`Offer::MEDIA_TYPE`](gpir_shared::wire::Offer::MEDIA_TYPE).
    pub body: Option<&'a [u8]>,
    /// The transport gives up on a response body that is longer.
    pub max_response: usize,
}

/// An HTTP response of any status.
#[derive(Clone, Debug)]
pub struct Response {
    /// The status code.
    pub status: u16,
    /// The seconds in its `Retry-After` header.
    pub retry_after: Option<u64>,
    /// The whole body.
    pub body: Vec<u8>,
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
    /// Decrypt the answer and take the value out.
    Decode,
    /// Back off from a server that is busy or away.
    Wait,
}

/// Carries a session's requests.
#[expect(async_fn_in_trait, reason = "a browser's futures cannot be `Send`")]
pub trait Transport {
    /// Makes one request. The error says why no response came.
    async fn send(&mut self, request: Request<'_>) -> Result<Response, String>;

    /// Lets time pass.
    async fn sleep(&mut self, time: Duration);

    /// Hears of each step as it starts, to show progress or take times.
    fn begin(&mut self, _step: Step) {}
}
