//! The WebAssembly module of the npm package: a session over `fetch`. `npm/engine.js` drives it.

mod convert;
mod fetch;

use std::time::Duration;

use gpir_client::session::{self, Target};
use js_sys::{Function, Uint8Array};
use wasm_bindgen::prelude::*;

use convert::{error, object};
use fetch::Fetch;

fn main() {}

/// One client's state with one server. A call must end before the next begins.
#[wasm_bindgen]
pub struct Session(session::Session<Fetch>);

#[wasm_bindgen]
impl Session {
    #[wasm_bindgen(constructor)]
    pub fn new(url: String, patience_ms: f64, on_step: Function) -> Self {
        let mut session = session::Session::new(Fetch::new(url, on_step));
        session.set_patience(Duration::from_millis(patience_ms as u64));
        Self(session)
    }

    pub async fn connect(&mut self) -> Result<(), JsValue> {
        self.0.connect().await.map(drop).map_err(error)
    }

    pub fn database(&self) -> JsValue {
        self.0.manifest().map(|manifest| convert::database(manifest, self.0.protocols())).into()
    }

    #[wasm_bindgen(js_name = setProtocol)]
    pub fn set_protocol(&mut self, name: &str) -> Result<(), JsError> {
        self.0.set_protocol(Some(name.parse().map_err(|why: String| JsError::new(&why))?));
        Ok(())
    }

    pub async fn prepare(&mut self) -> Result<(), JsValue> {
        self.0.prepare().await.map_err(error)
    }

    pub async fn lookup(&mut self, key: String) -> Result<JsValue, JsValue> {
        self.find(Target::Key(&zeroize::Zeroizing::new(key))).await
    }

    #[wasm_bindgen(js_name = lookupIndex)]
    pub async fn lookup_index(&mut self, index: f64) -> Result<JsValue, JsValue> {
        self.find(Target::Index(index as u64)).await
    }

    #[wasm_bindgen(js_name = saveKeys)]
    pub fn save_keys(&self) -> Option<Uint8Array> {
        self.0.save_keys().map(|saved| Uint8Array::from(saved.as_slice()))
    }

    /// Returns whether the bytes were keys that this release can use.
    #[wasm_bindgen(js_name = restoreKeys)]
    pub fn restore_keys(&mut self, saved: Vec<u8>) -> bool {
        self.0.restore_keys(&zeroize::Zeroizing::new(saved)).is_ok()
    }

    #[wasm_bindgen(js_name = forgetKeys)]
    pub fn forget_keys(&mut self) {
        self.0.forget_keys();
    }

    async fn find(&mut self, target: Target<'_>) -> Result<JsValue, JsValue> {
        let lookup = self.0.lookup(target).await.map_err(error)?;
        let (query, answer) = self.0.transport().take_exchange();
        Ok(object([
            ("value", lookup.value.map(convert::value).transpose()?.into()),
            ("protocol", self.0.protocol().map_err(error)?.name().into()),
            ("query", query),
            ("answer", answer),
            ("server", convert::timing(lookup.timing)),
        ]))
    }
}
