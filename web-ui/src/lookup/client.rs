//! Bindings to the npm package, which does the cryptography in a worker. See its `types.d.ts`.

use js_sys::{Object, Promise, Reflect, Uint8Array};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use wasm_bindgen::prelude::*;

use super::failure::Failure;
use super::site;

/// How long to keep trying a server that is busy or away before telling the visitor.
const PATIENCE_MS: u32 = 8000;
/// What a phone can spare. It is enough for a database of 64 GiB.
const MAX_MANIFEST_BYTES: u32 = 17 << 20;
/// A value of 2 MB can stand for far more cells than a browser can lay out.
const MAX_CELLS: usize = 100_000;

#[wasm_bindgen(raw_module = "./client/browser.js")]
extern "C" {
    #[derive(Clone)]
    pub(super) type Client;

    #[wasm_bindgen(js_name = connect)]
    fn open(url: &str, options: &Object) -> Promise;

    #[wasm_bindgen(method, getter = database)]
    fn js_database(this: &Client) -> JsValue;
    #[wasm_bindgen(method, getter = trace)]
    fn js_trace(this: &Client) -> JsValue;
    #[wasm_bindgen(method, js_name = lookup)]
    pub(super) fn by_key(this: &Client, key: &str) -> Promise;
    #[wasm_bindgen(method, js_name = lookupIndex)]
    pub(super) fn by_index(this: &Client, index: f64) -> Promise;
    #[wasm_bindgen(method, js_name = setProtocol)]
    pub(super) fn set_protocol(this: &Client, name: &str) -> Promise;
    #[wasm_bindgen(method, js_name = setRememberKeys)]
    pub(super) fn remember_keys(this: &Client, on: bool) -> Promise;
    #[wasm_bindgen(method)]
    pub(super) fn prepare(this: &Client) -> Promise;
    #[wasm_bindgen(method, js_name = forgetKeys)]
    pub(super) fn forget_keys(this: &Client) -> Promise;
    #[wasm_bindgen(method)]
    pub(super) fn close(this: &Client);
}

impl Client {
    /// A promise of a client for the server that served this page.
    pub(super) fn connect(
        remember_keys: bool,
        on_step: impl Fn(Step) + 'static,
        on_upload: impl Fn(Upload) + 'static,
    ) -> Result<Promise, JsValue> {
        let options = Object::new();
        for (name, value) in [
            ("rememberKeys", remember_keys.into()),
            ("cookies", site::sends_cookies().into()),
            ("maxManifestBytes", MAX_MANIFEST_BYTES.into()),
            ("patienceMs", PATIENCE_MS.into()),
            ("onProgress", listener(on_step)),
            ("onUpload", listener(on_upload)),
        ] {
            Reflect::set(&options, &name.into(), &value)?;
        }
        Ok(open("./", &options))
    }

    pub(super) fn database(&self) -> Result<Database, Failure> {
        read(self.js_database())
    }

    pub(super) fn trace(&self) -> Result<Trace, Failure> {
        read(self.js_trace())
    }
}

fn listener<T: DeserializeOwned>(hear: impl Fn(T) + 'static) -> JsValue {
    Closure::<dyn Fn(JsValue)>::new(move |news| drop(read(news).map(&hear))).into_js_value()
}

#[derive(Clone, PartialEq, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Database {
    pub(super) name: String,
    pub(super) kind: Kind,
    pub(super) entries: u64,
    pub(super) examples: Vec<String>,
    pub(super) key_columns: Vec<String>,
    pub(super) ignore_case: bool,
    pub(super) protocols: Vec<Protocol>,
}

#[derive(Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) enum Kind {
    Table,
    List,
    Files,
    Passwords,
    Raw,
}

#[derive(Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Protocol {
    Onion,
    OneShot,
}

impl Protocol {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Onion => "onion",
            Self::OneShot => "one-shot",
        }
    }
}

#[derive(Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) enum Step {
    FetchManifest,
    MakeKeys,
    SendKeys,
    MakeQuery,
    SendQuery,
    Decode,
    WaitBusy,
    WaitUnreachable,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Upload {
    pub(super) sent: u64,
    pub(super) total: u64,
    pub(super) remaining_ms: Option<f64>,
}

pub(super) enum Value {
    /// `total` counts the rows that were left out too.
    Rows {
        columns: Vec<String>,
        rows: Vec<Vec<String>>,
        total: u64,
    },
    Text(String),
    Bytes(Vec<u8>),
    Password {
        count: u64,
    },
    Listed,
}

impl Value {
    /// The client unpacks a value as its fields are read, and fails there if it is damaged.
    pub(super) fn read(value: &JsValue) -> Result<Option<Self>, Failure> {
        if value.is_null() {
            return Ok(None);
        }
        let field = |name: &str| Reflect::get(value, &name.into());
        Ok(Some(match text(value, "type").as_str() {
            "rows" => {
                let columns: Vec<String> = read(field("columns")?)?;
                let cells = |row| columns.iter().map(|column| text(&row, column)).collect();
                let all: js_sys::Array = field("rows")?.unchecked_into();
                let rows = all.iter().take(MAX_CELLS / columns.len().max(1)).map(cells).collect();
                Self::Rows { columns, rows, total: all.length().into() }
            }
            "text" => Self::Text(read(field("text")?)?),
            "bytes" => Self::Bytes(field("bytes")?.unchecked_into::<Uint8Array>().to_vec()),
            "password" => Self::Password { count: read::<f64>(field("count")?)? as u64 },
            "listed" => Self::Listed,
            _ => Err(JsValue::from(JsError::new("this page cannot show such a value")))?,
        }))
    }
}

#[derive(Deserialize)]
pub(super) struct Trace {
    pub(super) protocol: Protocol,
    steps: Vec<Timed>,
    #[serde(with = "serde_wasm_bindgen::preserve")]
    pub(super) query: Uint8Array,
    #[serde(with = "serde_wasm_bindgen::preserve")]
    pub(super) answer: Uint8Array,
    pub(super) server: Batch,
}

#[derive(Deserialize)]
struct Timed {
    step: Step,
    ms: f64,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Batch {
    pub(super) batch: u64,
    pub(super) queue_ms: f64,
    pub(super) expand_ms: f64,
    pub(super) rowsel_ms: f64,
    pub(super) coltor_ms: f64,
}

impl Trace {
    /// The time of the steps that are `wanted`, if there were any.
    pub(super) fn ms(&self, wanted: impl Fn(Step) -> bool) -> Option<f64> {
        let steps = self.steps.iter().filter(|timed| wanted(timed.step));
        steps.map(|timed| timed.ms).reduce(|sum, ms| sum + ms)
    }
}

impl Step {
    pub(super) fn sets_up(self) -> bool {
        matches!(self, Self::MakeKeys | Self::SendKeys)
    }
}

pub(super) fn text(object: &JsValue, name: &str) -> String {
    Reflect::get(object, &name.into()).ok().and_then(|text| text.as_string()).unwrap_or_default()
}

fn read<T: DeserializeOwned>(value: JsValue) -> Result<T, Failure> {
    Ok(serde_wasm_bindgen::from_value(value).map_err(JsValue::from)?)
}
