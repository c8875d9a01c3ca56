//! Calls to the admin routes.

use gpir_shared::wire::admin::{self, Database, Delete, Overview, Settings, Updated};
use js_sys::Promise;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use wasm_bindgen::closure::Closure;
use wasm_bindgen::{JsCast, JsValue};
use wasm_bindgen_futures::JsFuture;
use web_sys::{File, ProgressEvent, UrlSearchParams, XmlHttpRequest};

/// A status that takes longer is shown as a server that does not answer.
const STATUS_TIMEOUT_MS: u32 = 5000;

#[derive(Clone, PartialEq)]
pub(super) enum Failure {
    WrongToken,
    Unreachable,
    /// The server's own words.
    Refused(String),
}

impl Failure {
    pub(super) fn message(&self) -> String {
        match self {
            Self::WrongToken => "The server did not accept that token.".into(),
            Self::Unreachable => "The server is not answering.".into(),
            Self::Refused(reason) => format!("The server refused: {reason}"),
        }
    }
}

impl From<JsValue> for Failure {
    fn from(_: JsValue) -> Self {
        Self::Unreachable
    }
}

type Result<T> = std::result::Result<T, Failure>;

/// The response to an update.
#[derive(Default, Deserialize)]
#[serde(default)]
pub(super) struct Report {
    #[serde(flatten)]
    pub(super) updated: Updated,
    pub(super) notes: Vec<String>,
    pub(super) warnings: Vec<String>,
}

/// The admin routes, with the token that opens them.
#[derive(Clone, PartialEq)]
pub(super) struct Api {
    pub(super) token: String,
}

impl Api {
    pub(super) async fn status(&self) -> Result<Overview> {
        let request = self.open("GET", admin::STATUS)?;
        request.set_timeout(STATUS_TIMEOUT_MS);
        request.send()?;
        reply(&request).await
    }

    /// Parameters that are empty are left out. `progress` hears how many bytes have been sent.
    pub(super) async fn put(
        &self,
        file: &File,
        parameters: &[(&str, String)],
        progress: impl Fn(f64) + 'static,
    ) -> Result<Report> {
        let query = UrlSearchParams::new()?;
        for (name, value) in parameters.iter().filter(|(_, value)| !value.is_empty()) {
            query.append(name, value);
        }
        let route = format!("{}?{}", admin::PUT, String::from(query.to_string()));
        let request = self.open("POST", &route)?;
        request.set_request_header("content-type", "application/octet-stream")?;
        let listener =
            Closure::<dyn Fn(_)>::new(move |sent: ProgressEvent| progress(sent.loaded()));
        request.upload()?.set_onprogress(Some(listener.as_ref().unchecked_ref()));
        request.send_with_opt_blob(Some(file))?;
        reply(&request).await
    }

    pub(super) async fn delete(&self, keys: Vec<String>) -> Result<Report> {
        self.post(admin::DELETE, &Delete { keys }).await
    }

    pub(super) async fn reload(&self) -> Result<Database> {
        let request = self.open("POST", admin::RELOAD)?;
        request.send()?;
        reply(&request).await
    }

    pub(super) async fn configure(&self, settings: Settings) -> Result<Settings> {
        self.post(admin::SETTINGS, &settings).await
    }

    async fn post<T: DeserializeOwned>(&self, route: &str, body: &impl Serialize) -> Result<T> {
        let request = self.open("POST", route)?;
        request.set_request_header("content-type", "application/json")?;
        request.send_with_opt_str(Some(&serde_json::to_string(body).map_err(unreadable)?))?;
        reply(&request).await
    }

    /// Unlike `fetch`, this tells how far an upload has come.
    fn open(&self, method: &str, route: &str) -> Result<XmlHttpRequest> {
        let request = XmlHttpRequest::new()?;
        // A relative address also works behind a proxy that serves GPIR under a path.
        request.open(method, &format!(".{route}"))?;
        // A header cannot hold every string, and no such string is the token.
        let bearer = format!("Bearer {}", self.token);
        request.set_request_header("authorization", &bearer).map_err(|_| Failure::WrongToken)?;
        Ok(request)
    }
}

async fn reply<T: DeserializeOwned>(request: &XmlHttpRequest) -> Result<T> {
    JsFuture::from(Promise::new(&mut |ended, _| request.set_onloadend(Some(&ended)))).await?;
    let text = request.response_text()?.unwrap_or_default();
    match request.status()? {
        200..300 => serde_json::from_str(&text).map_err(unreadable),
        401 => Err(Failure::WrongToken),
        0 | 502 | 504 => Err(Failure::Unreachable),
        _ => Err(Failure::Refused(text)),
    }
}

fn unreadable(error: serde_json::Error) -> Failure {
    Failure::Refused(format!("its reply could not be read ({error})"))
}
