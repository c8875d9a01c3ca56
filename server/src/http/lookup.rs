//! The routes of a private lookup.

use std::sync::Arc;

use axum::body::{Body, Bytes, HttpBody};
use axum::extract::State;
use axum::http::header::ACCEPT;
use axum::http::{HeaderMap, StatusCode};
use axum::routing::{get, post};
use axum::{Extension, Router};
use gpir_shared::wire::{self, KeyId, KeyUpload, Offer, Protocol, Question, one_shot};

use super::{App, Refusal, body};
use crate::engine::Failure;
use crate::limits::{Pass, Peer};
use crate::protocol::Query;

const _: () = assert!(wire::STALE_MANIFEST == StatusCode::CONFLICT.as_u16());
const _: () = assert!(wire::UNKNOWN_KEYS == StatusCode::GONE.as_u16());

pub(super) fn routes() -> Router<Arc<App>> {
    Router::new()
        .route(wire::MANIFEST, get(manifest))
        .route(wire::KEYS, post(keys))
        .route(wire::QUERY, post(onion))
        .route(one_shot::QUERY, post(one_shot))
}

async fn manifest(State(app): State<Arc<App>>, headers: HeaderMap) -> Result<Bytes, Refusal> {
    app.engine.tenure.fetched();
    let mut accepted = headers.get_all(ACCEPT).iter().filter_map(|value| value.to_str().ok());
    if accepted.any(|types| types.contains(Offer::MEDIA_TYPE)) {
        return Ok(app.engine.published().offer.clone());
    }
    // The bare manifest means OnionPIRv2 to whoever reads it.
    app.engine.offers(Protocol::Onion).map_err(|_| {
        let reason = "this server offers only the one-shot protocol, which needs a client of GPIR \
            1.1.0 or later. Its operator can add the older protocol with --protocol onion,one-shot";
        Refusal::new(StatusCode::NOT_ACCEPTABLE, reason)
    })?;
    Ok(app.engine.published().manifest.clone())
}

async fn keys(
    State(app): State<Arc<App>>,
    Extension(peer): Extension<Peer>,
    body: Body,
) -> Result<StatusCode, Refusal> {
    let pass = app.uploads.enter(Some(peer)).map_err(|full| Refusal::full(full, "key uploads"))?;
    let bytes = body::read(body, KeyUpload::MAX_BYTES, app.limits.body_timeout).await?;
    app.engine.offers(Protocol::Onion)?;
    let turn = Arc::clone(&app.unpacking).acquire_owned().await.map_err(Refusal::internal)?;
    super::blocking(move || {
        // The work goes on if the client leaves, so it keeps its places until it ends.
        let _places = (pass, turn);
        let KeyUpload(keys) = KeyUpload::from_bytes(&bytes).map_err(Refusal::bad_request)?;
        let keys = Arc::new(keys);
        let free = app.engine.unclaimed_memory();
        let stored = app.engine.keys.insert(KeyId::of(&bytes), peer, Arc::clone(&keys), free);
        stored.map_err(|_| Refusal::unavailable("the key cache is full of keys in use"))?;
        app.engine.prepare_keys(&keys);
        Ok(StatusCode::NO_CONTENT)
    })
    .await
}

async fn onion(
    State(app): State<Arc<App>>,
    Extension(peer): Extension<Peer>,
    body: Body,
) -> Result<Vec<u8>, Refusal> {
    let bytes = body::read(body, Question::MAX_BYTES, app.limits.body_timeout).await?;
    let place = wait(&app, peer, Protocol::Onion)?;
    let Question { keys, epoch, query } =
        Question::from_bytes(&bytes).map_err(Refusal::bad_request)?;
    drop(bytes);
    if epoch != app.engine.published().epoch {
        return Err(Failure::StaleManifest.into());
    }
    let keys = app.engine.keys.lease(keys).ok_or(Failure::UnknownKeys)?;
    Ok(app.engine.answer(epoch, Query::Onion(Arc::clone(&keys), query), Some(keys), place).await?)
}

async fn one_shot(
    State(app): State<Arc<App>>,
    Extension(peer): Extension<Peer>,
    body: Body,
) -> Result<Vec<u8>, Refusal> {
    let arriving = app
        .questions
        .enter(Some(peer))
        .map_err(|full| Refusal::full(full, "queries on their way"))?;
    let expected = app.engine.published().matrix.map_or(0, one_shot::Question::max_bytes);
    let declared = usize::try_from(body.size_hint().lower()).unwrap_or(usize::MAX);
    // A question for a larger database of before is heard out, so that its sender learns why.
    if (expected + 1..=one_shot::Question::MAX_BYTES).contains(&declared) {
        body::discard(body, declared, app.limits.body_timeout).await?;
        return Err(Failure::StaleManifest.into());
    }
    let bytes = body::read(body, expected, app.limits.body_timeout).await?;
    let place = wait(&app, peer, Protocol::OneShot)?;
    let question = one_shot::Question::from_bytes(&bytes).map_err(Refusal::bad_request)?;
    drop((bytes, arriving));
    let published = app.engine.published();
    let (epoch, fits) =
        (published.epoch, published.matrix.is_some_and(|shape| question.fits(shape)));
    drop(published);
    if !fits {
        return Err(Failure::StaleManifest.into());
    }
    Ok(app.engine.answer(epoch, Query::OneShot(question.into_query()), None, place).await?)
}

/// A place in the queue. It is taken only once a body is whole, so that slow senders cannot fill it.
fn wait(app: &App, peer: Peer, protocol: Protocol) -> Result<Pass, Refusal> {
    app.engine.offers(protocol)?;
    app.waiting.enter(Some(peer)).map_err(|full| {
        Refusal::full(full, "waiting queries").retry_after(app.engine.last_batch_time())
    })
}

impl From<Failure> for Refusal {
    fn from(failure: Failure) -> Self {
        match failure {
            Failure::StaleManifest | Failure::NotOffered(_) => {
                Self::new(StatusCode::CONFLICT, failure)
            }
            Failure::UnknownKeys => Self::new(StatusCode::GONE, failure),
            Failure::Down => Self::unavailable(failure),
            Failure::Backend => Self::internal(failure),
        }
    }
}
