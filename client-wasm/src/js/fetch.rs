//! A session's requests over `fetch`, which windows, workers and Node all have.

use std::time::Duration;

use gpir_client::session::{Request, Response, Step, Transport};
use gpir_shared::wire::Offer;
use js_sys::{Function, Promise, Reflect, Uint8Array};
use wasm_bindgen::prelude::*;
use wasm_bindgen_futures::JsFuture;
use web_sys::{AbortSignal, Headers, ReadableStreamDefaultReader, RequestCache, RequestInit};

/// Enough to upload keys over a slow mobile link.
const TIMEOUT_MS: u32 = 180_000;

#[wasm_bindgen]
extern "C" {
    fn fetch(url: &str, request: &RequestInit) -> Promise;
    #[wasm_bindgen(js_name = setTimeout)]
    fn set_timeout(callback: &Function, ms: f64);
}

pub(crate) struct Fetch {
    url: String,
    on_step: Function,
    /// Whether the server itself answered the last request.
    reached: bool,
    /// The bodies of the last request and its response.
    exchange: (JsValue, JsValue),
}

impl Fetch {
    pub(crate) fn new(url: String, on_step: Function) -> Self {
        Self { url, on_step, reached: false, exchange: Default::default() }
    }

    pub(crate) fn take_exchange(&mut self) -> (JsValue, JsValue) {
        std::mem::take(&mut self.exchange)
    }

    async fn exchange(&mut self, request: Request<'_>) -> Result<Response, JsValue> {
        let options = RequestInit::new();
        options.set_cache(RequestCache::NoStore);
        options.set_signal(Some(&AbortSignal::timeout_with_u32(TIMEOUT_MS)));
        let sent = JsValue::from(request.body.map(Uint8Array::from));
        let headers = Headers::new()?;
        if request.body.is_some() {
            headers.set("content-type", "application/octet-stream")?;
            options.set_method("POST");
            options.set_body(&sent);
        } else {
            headers.set("accept", Offer::MEDIA_TYPE)?;
        }
        options.set_headers(&headers);
        let pending = fetch(&format!("{}{}", self.url, request.path), &options);
        let response: web_sys::Response = JsFuture::from(pending).await?.unchecked_into();
        let body = read(&response, request.max_response).await?;
        self.exchange = (sent, Uint8Array::from(&body[..]).into());
        let retry_after = response.headers().get("retry-after")?.and_then(|text| text.parse().ok());
        Ok(Response { status: response.status(), retry_after, body })
    }
}

impl Transport for Fetch {
    async fn send(&mut self, request: Request<'_>) -> Result<Response, String> {
        let response = self.exchange(request).await;
        self.reached = response.as_ref().is_ok_and(|reply| !matches!(reply.status, 502 | 504));
        response.map_err(|error| error.unchecked_into::<js_sys::Object>().to_string().into())
    }

    async fn sleep(&mut self, time: Duration) {
        let alarm = Promise::new(&mut |wake, _| set_timeout(&wake, time.as_millis() as f64));
        // Nothing rejects this promise.
        let _ = JsFuture::from(alarm).await;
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
        let _ = self.on_step.call1(&JsValue::NULL, &name.into());
    }
}

/// Reads a body piece by piece, so that a hostile server cannot make us hold more than `limit` bytes.
async fn read(response: &web_sys::Response, limit: usize) -> Result<Vec<u8>, JsValue> {
    let mut body = Vec::new();
    let Some(stream) = response.body() else { return Ok(body) };
    let reader: ReadableStreamDefaultReader = stream.get_reader().unchecked_into();
    loop {
        let piece = Reflect::get(&JsFuture::from(reader.read()).await?, &"value".into())?;
        if piece.is_undefined() {
            return Ok(body);
        }
        let piece: Uint8Array = piece.unchecked_into();
        if piece.length() as usize > limit - body.len() {
            JsFuture::from(reader.cancel()).await?;
            return Err(JsError::new(&format!("the response is over {limit} bytes")).into());
        }
        body.extend(piece.to_vec());
    }
}
