//! Calls to the admin routes.

use gpir_shared::wire::admin::{self, Database, Delete, Overview, Settings, Updated};
use leptos::prelude::window;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use wasm_bindgen::{JsCast, JsValue};
use wasm_bindgen_futures::JsFuture;
use web_sys::{AbortSignal, File, Headers, RequestInit, Response, UrlSearchParams};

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
        let request = RequestInit::new();
        request.set_signal(Some(&AbortSignal::timeout_with_u32(STATUS_TIMEOUT_MS)));
        self.send(admin::STATUS, &request, None).await
    }

    /// Parameters that are empty are left out.
    pub(super) async fn put(&self, file: &File, parameters: &[(&str, String)]) -> Result<Report> {
        let query = UrlSearchParams::new()?;
        for (name, value) in parameters.iter().filter(|(_, value)| !value.is_empty()) {
            query.append(name, value);
        }
        let route = format!("{}?{}", admin::PUT, String::from(query.to_string()));
        self.send(&route, &post(file), Some("application/octet-stream")).await
    }

    pub(super) async fn delete(&self, keys: Vec<String>) -> Result<Report> {
        self.send_json(admin::DELETE, &Delete { keys }).await
    }

    pub(super) async fn reload(&self) -> Result<Database> {
        self.send(admin::RELOAD, &post(&JsValue::NULL), None).await
    }

    pub(super) async fn configure(&self, settings: Settings) -> Result<Settings> {
        self.send_json(admin::SETTINGS, &settings).await
    }

    async fn send_json<T: DeserializeOwned>(
        &self,
        route: &str,
        body: &impl Serialize,
    ) -> Result<T> {
        let body = serde_json::to_string(body).map_err(unreadable)?;
        self.send(route, &post(&body.into()), Some("application/json")).await
    }

    async fn send<T: DeserializeOwned>(
        &self,
        route: &str,
        request: &RequestInit,
        media_type: Option<&str>,
    ) -> Result<T> {
        let headers = Headers::new()?;
        // A header cannot hold every string, and no such string is the token.
        let bearer = format!("Bearer {}", self.token);
        headers.set("authorization", &bearer).map_err(|_| Failure::WrongToken)?;
        if let Some(media_type) = media_type {
            headers.set("content-type", media_type)?;
        }
        request.set_headers(&headers);
        serde_json::from_str(&fetch(route, request).await?).map_err(unreadable)
    }
}

fn post(body: &JsValue) -> RequestInit {
    let request = RequestInit::new();
    request.set_method("POST");
    request.set_body(body);
    request
}

async fn fetch(route: &str, request: &RequestInit) -> Result<String> {
    // A relative address also works behind a proxy that serves GPIR under a path.
    let pending = window().fetch_with_str_and_init(&format!(".{route}"), request);
    let response: Response = JsFuture::from(pending).await?.unchecked_into();
    let text = JsFuture::from(response.text()?).await?.as_string().unwrap_or_default();
    match response.status() {
        200..300 => Ok(text),
        401 => Err(Failure::WrongToken),
        502 | 504 => Err(Failure::Unreachable),
        _ => Err(Failure::Refused(text)),
    }
}

fn unreadable(error: serde_json::Error) -> Failure {
    Failure::Refused(format!("its reply could not be read ({error})"))
}
