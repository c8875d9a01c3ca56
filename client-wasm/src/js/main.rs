//! The WebAssembly module of the npm package: a session, which `npm/engine.js` drives.

mod convert;
mod link;

use std::time::Duration;

use gpir_client::Options;
use gpir_client::session::{self, Lease, Target};
use js_sys::Uint8Array;
use wasm_bindgen::prelude::*;
use zeroize::{Zeroize, Zeroizing};

use convert::{error, object};
use link::{Link, Linked};

fn main() {}

/// One client's state with one server. A call must end before the next begins.
#[wasm_bindgen]
pub struct Session(session::Session<Linked>);

#[wasm_bindgen]
impl Session {
    #[wasm_bindgen(constructor)]
    pub fn new(
        link: Link,
        patience_ms: f64,
        max_manifest_bytes: f64,
        manifest_hash: Option<String>,
    ) -> Result<Self, JsError> {
        let mut options = Options::default();
        options.max_manifest_bytes = max_manifest_bytes as usize;
        options.manifest_hash = manifest_hash.as_deref().map(parse).transpose()?;
        let mut session = session::Session::with_options(Linked::new(link), options);
        session.set_patience(Duration::from_millis(patience_ms as u64));
        Ok(Self(session))
    }

    pub async fn connect(&mut self) -> Result<(), JsValue> {
        self.0.connect().await.map(drop).map_err(error)
    }

    pub fn database(&self) -> JsValue {
        self.0.offer().map(|offer| convert::database(offer)).into()
    }

    /// The protocol of the next lookup, if that is known.
    pub fn protocol(&self) -> Option<String> {
        Some(self.0.protocol().ok()?.name().into())
    }

    #[wasm_bindgen(js_name = setProtocol)]
    pub fn set_protocol(&mut self, name: &str) -> Result<(), JsError> {
        self.0.set_protocol(Some(parse(name)?));
        Ok(())
    }

    pub async fn prepare(&mut self) -> Result<(), JsValue> {
        self.0.prepare().await.map_err(error)
    }

    /// Looks up the keys, or else the indices.
    pub async fn fetch(&mut self, keys: Vec<String>, indices: Vec<f64>) -> JsValue {
        let (keys, indices) = (Zeroizing::new(keys), Zeroizing::new(indices));
        let indices = indices.iter().map(|&index| Target::Index(index as u64));
        let targets: Vec<_> = keys.iter().map(|key| Target::Key(key)).chain(indices).collect();
        let outcomes = convert::outcomes(self.0.fetch(&targets).await);
        let (query, answer) = self.0.transport().take_exchange();
        object([("outcomes", outcomes.into()), ("query", query), ("answer", answer)])
    }

    #[wasm_bindgen(js_name = saveKeys)]
    pub fn save_keys(&self) -> JsValue {
        let saved = self.0.save_keys().map(|(bytes, Lease { expires, lookups })| {
            object([
                ("bytes", Uint8Array::from(&bytes[..]).into()),
                ("expires", (expires.as_millis() as f64).into()),
                ("lookups", lookups.into()),
            ])
        });
        saved.into()
    }

    /// Returns whether the bytes were keys that this release can use.
    #[wasm_bindgen(js_name = restoreKeys)]
    pub fn restore_keys(&mut self, bytes: Vec<u8>, expires: f64, lookups: usize) -> bool {
        let lease = Lease { expires: Duration::from_millis(expires as u64), lookups };
        self.0.restore_keys(&Zeroizing::new(bytes), lease).is_ok()
    }

    #[wasm_bindgen(js_name = forgetKeys)]
    pub fn forget_keys(&mut self) {
        self.0.forget_keys();
    }
}

/// Overwrites the part of the stack that calls use. Moves leave copies there that no drop wipes.
#[wasm_bindgen(js_name = wipeStack)]
pub fn wipe_stack() {
    [0u64; 1 << 16].zeroize();
}

fn parse<T: std::str::FromStr<Err = String>>(text: &str) -> Result<T, JsError> {
    text.parse().map_err(|why: String| JsError::new(&why))
}
