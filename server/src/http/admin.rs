//! The operator's routes, all behind the token.

use std::sync::Arc;

use axum::body::Body;
use axum::extract::{Request, State};
use axum::http::header::{AUTHORIZATION, CONTENT_TYPE, WWW_AUTHENTICATE};
use axum::http::{HeaderMap, StatusCode, Uri};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router};
use gpir_shared::wire::admin::{self, Database, Delete, Overview, Settings, Updated};
use serde::de::DeserializeOwned;

use super::{App, Refusal, blocking, body, bundle};
use crate::import::ReadOptions;
use crate::protocol::Lost;
use crate::store::{self, Changes, Effect, Upload};
use crate::{engine, memory};

/// An operator's files are far larger than a client's keys.
const BODY_TIMEOUTS: u32 = 10;

pub(super) fn routes(app: &Arc<App>) -> Router<Arc<App>> {
    Router::new()
        .route(admin::STATUS, get(status))
        .route(admin::PUT, post(put))
        .route(admin::DELETE, post(delete))
        .route(admin::RELOAD, post(reload))
        .route(admin::SETTINGS, post(settings))
        .route_layer(middleware::from_fn_with_state(Arc::clone(app), authorise))
}

async fn authorise(State(app): State<Arc<App>>, request: Request, next: Next) -> Response {
    if request.headers().get(AUTHORIZATION).is_some_and(|value| app.token.admits(value.as_bytes()))
    {
        return next.run(request).await;
    }
    let reason = "the admin token is missing or wrong: send it as `Authorization: Bearer TOKEN`";
    ([(WWW_AUTHENTICATE, "Bearer")], Refusal::new(StatusCode::UNAUTHORIZED, reason)).into_response()
}

async fn status(State(app): State<Arc<App>>) -> Json<Overview> {
    Json(app.status())
}

#[derive(serde::Deserialize)]
struct Destination {
    name: Option<String>,
    index: Option<u64>,
}

#[derive(Default, serde::Deserialize)]
#[serde(default)]
struct Caution {
    dry_run: bool,
    strict: bool,
}

/// The response to an update. Release 1.0.0 sends only the first part.
#[derive(serde::Serialize, serde::Deserialize)]
pub(crate) struct Report {
    #[serde(flatten)]
    pub(crate) updated: Updated,
    #[serde(default)]
    pub(crate) dry_run: bool,
    #[serde(flatten)]
    pub(crate) effect: Effect,
}

async fn put(
    State(app): State<Arc<App>>,
    uri: Uri,
    headers: HeaderMap,
    body: Body,
) -> Result<Json<Report>, Refusal> {
    let Destination { name, index } = parameters(&uri)?;
    let Caution { dry_run, strict } = parameters(&uri)?;
    let options = ReadOptions::from_query(uri.query().unwrap_or_default());
    let options = options.map_err(Refusal::bad_request)?;
    let bytes = read(&app, body).await?;
    let uploads = if headers.get(CONTENT_TYPE).is_some_and(|kind| kind == bundle::CONTENT_TYPE) {
        let files = bundle::unpack(&bytes).map_err(Refusal::bad_request)?.into_iter();
        files.map(|(name, bytes)| Upload { name: name.into(), bytes: bytes.into() }).collect()
    } else {
        let name = name.ok_or_else(|| Refusal::bad_request("name the file with ?name=FILE"))?;
        vec![Upload { name, bytes }]
    };
    update(app, Changes { uploads, options, index, strict, ..Changes::default() }, dry_run).await
}

fn parameters<T: DeserializeOwned>(uri: &Uri) -> Result<T, Refusal> {
    let parsed = serde_urlencoded::from_str(uri.query().unwrap_or_default());
    parsed.map_err(|error| Refusal::bad_request(format!("a parameter is not as expected: {error}")))
}

async fn delete(
    State(app): State<Arc<App>>,
    uri: Uri,
    body: Body,
) -> Result<Json<Report>, Refusal> {
    let Caution { dry_run, .. } = parameters(&uri)?;
    let Delete { keys } = json(&app, body).await?;
    update(app, Changes { deletes: keys, ..Changes::default() }, dry_run).await
}

async fn update(app: Arc<App>, changes: Changes, dry_run: bool) -> Result<Json<Report>, Refusal> {
    blocking(move || {
        let done =
            if dry_run { app.engine.rehearse(&changes) } else { app.engine.update(&changes) };
        let (updated, effect) = done.map_err(|error| failed("an update", &error))?;
        if !dry_run {
            let Updated { version, changed, records, new_layout, .. } = updated;
            tracing::info!(version, changed, records, new_layout, "updated");
        }
        Ok(Json(Report { updated, dry_run, effect }))
    })
    .await
}

async fn reload(State(app): State<Arc<App>>) -> Result<Json<Database>, Refusal> {
    blocking(move || {
        app.engine.reload().map_err(|error| failed("a reload", &error))?;
        let database = app.engine.published().database.clone();
        tracing::info!(version = database.version, entries = database.entries, "reloaded");
        Ok(Json(database))
    })
    .await
}

async fn settings(State(app): State<Arc<App>>, body: Body) -> Result<Json<Settings>, Refusal> {
    let settings: Settings = json(&app, body).await?;
    engine::check(settings).map_err(Refusal::bad_request)?;
    app.engine.check_room(settings.batch).map_err(Refusal::bad_request)?;
    blocking(move || {
        app.engine.configure(settings);
        tracing::info!(
            batch = settings.batch,
            wait_ms = settings.batch_wait_ms,
            "settings changed"
        );
        Ok(Json(settings))
    })
    .await
}

async fn read(app: &App, body: Body) -> Result<Vec<u8>, Refusal> {
    // A body is held once as it came, and once as files.
    let room = memory::available().map_or(u64::MAX, |free| free / 4).max(1 << 20);
    let limit = app.limits.max_update.as_u64().min(room).try_into().unwrap_or(usize::MAX);
    body::read(body, limit, BODY_TIMEOUTS * app.limits.body_timeout).await
}

async fn json<T: DeserializeOwned>(app: &App, body: Body) -> Result<T, Refusal> {
    let parsed = serde_json::from_slice(&read(app, body).await?);
    parsed.map_err(|error| Refusal::bad_request(format!("the JSON is not as expected: {error}")))
}

fn failed(what: &str, error: &anyhow::Error) -> Refusal {
    let status = match error.downcast_ref() {
        Some(store::Error::Rejected { .. }) => return Refusal::bad_request(error),
        Some(store::Error::Stale { .. } | store::Error::Busy { .. }) => StatusCode::CONFLICT,
        Some(store::Error::Full { .. } | store::Error::Memory { .. }) => {
            StatusCode::INSUFFICIENT_STORAGE
        }
        _ if Lost::of(error).is_some() => StatusCode::SERVICE_UNAVAILABLE,
        _ => StatusCode::INTERNAL_SERVER_ERROR,
    };
    tracing::error!(error = format!("{error:#}"), "{what} failed");
    Refusal::new(status, error)
}
