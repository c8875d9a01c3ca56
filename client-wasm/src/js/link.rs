//! A session's requests over `npm/link.js`.

use std::time::Duration;

use futures_util::future::join_all;
use gpir_client::session::{Request, Response, Step, Transport};
use gpir_shared::wire::Offer;
use js_sys::Uint8Array;
use wasm_bindgen::prelude::*;

use crate::convert::object;

/// A body enters the module's memory, which never shrinks, in pieces no larger than this.
const PIECE_BYTES: u32 = 1 << 16;

#[wasm_bindgen]
extern "C" {
    #[wasm_bindgen(typescript_type = "import('./link.js').Link")]
    pub type Link;
    #[wasm_bindgen(method, catch)]
    async fn send(this: &Link, request: JsValue) -> Result<Incoming, JsValue>;
    #[wasm_bindgen(method)]
    async fn sleep(this: &Link, ms: f64);
    #[wasm_bindgen(method, catch)]
    fn begin(this: &Link, step: &str) -> Result<(), JsValue>;
    #[wasm_bindgen(method, getter)]
    fn closed(this: &Link) -> bool;

    type Incoming;
    #[wasm_bindgen(method, getter)]
    fn status(this: &Incoming) -> u16;
    #[wasm_bindgen(method, getter = retryAfter)]
    fn retry_after(this: &Incoming) -> Option<String>;
    #[wasm_bindgen(method, catch)]
    async fn read(this: &Incoming) -> Result<JsValue, JsValue>;
    #[wasm_bindgen(method)]
    fn end(this: &Incoming);
}

pub(crate) struct Linked {
    link: Link,
    /// Whether the server itself answered the last request.
    reached: bool,
    /// The bodies of the last query that went alone, and of its response.
    exchange: (JsValue, JsValue),
}

impl Linked {
    pub(crate) fn new(link: Link) -> Self {
        Self { link, reached: false, exchange: Default::default() }
    }

    pub(crate) fn take_exchange(&mut self) -> (JsValue, JsValue) {
        std::mem::take(&mut self.exchange)
    }

    async fn exchange(&self, request: Request<'_>) -> Result<Response, String> {
        let outgoing = object([
            ("path", request.path.into()),
            ("body", request.body.map(Uint8Array::from).into()),
            ("accept", Offer::MEDIA_TYPE.into()),
            ("limit", request.max_response.into()),
            ("abreast", request.abreast.into()),
        ]);
        let cause = |error: JsValue| error.unchecked_into::<js_sys::Object>().to_string();
        let incoming = self.link.send(outgoing).await.map_err(cause)?;
        let retry_after = incoming.retry_after().and_then(|text| text.parse().ok());
        let mut response = request.response(incoming.status(), retry_after);
        let read = read(&incoming, &mut response).await;
        incoming.end();
        read.map_err(cause)?;
        Ok(response)
    }

    fn note(&mut self, outcome: &Result<Response, String>) {
        self.reached = outcome.as_ref().is_ok_and(|reply| !matches!(reply.status, 502 | 504));
    }
}

impl Transport for Linked {
    async fn send(&mut self, request: Request<'_>) -> Result<Response, String> {
        let outcome = self.exchange(request).await;
        self.note(&outcome);
        outcome
    }

    async fn send_all(&mut self, requests: &[Request<'_>]) -> Vec<Result<Response, String>> {
        let outcomes = join_all(requests.iter().map(|&request| self.exchange(request))).await;
        outcomes.iter().for_each(|outcome| self.note(outcome));
        if let ([request], [Ok(response)]) = (requests, &outcomes[..]) {
            let answer = Uint8Array::from(response.bytes());
            self.exchange = (request.body.map(Uint8Array::from).into(), answer.into());
        }
        outcomes
    }

    async fn sleep(&mut self, time: Duration) {
        self.link.sleep(time.as_millis() as f64).await;
    }

    fn begin(&mut self, step: Step) {
        let name = match step {
            Step::FetchManifest => "fetchManifest",
            Step::MakeKeys => "makeKeys",
            Step::SendKeys => "sendKeys",
            Step::MakeQuery => "makeQuery",
            Step::SendQuery => "sendQuery",
            Step::Decode => "decode",
            Step::Wait if self.reached => "waitBusy",
            Step::Wait => "waitUnreachable",
        };
        // A listener that throws must not change what is sent.
        let _ = self.link.begin(name);
    }

    fn is_closed(&self) -> bool {
        self.link.closed()
    }
}

/// Reads a body for as long as the response wants more.
async fn read(incoming: &Incoming, response: &mut Response) -> Result<(), JsValue> {
    loop {
        let arrived = incoming.read().await?;
        if arrived.is_undefined() {
            return Ok(());
        }
        let arrived: Uint8Array = arrived.unchecked_into();
        let mut starts = (0..arrived.length()).step_by(PIECE_BYTES as usize);
        if !starts.all(|at| response.push(&arrived.subarray(at, at + PIECE_BYTES).to_vec())) {
            return Ok(());
        }
    }
}
