//! The HTTP face of the [`Engine`]: its routes, and the limits that stand before them.

pub(crate) mod accept;
mod admin;
mod body;
pub(crate) mod bundle;
mod listener;
mod lookup;
mod metrics;
mod refusal;
mod token;

use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::Extension;
use axum::extract::{Request, State};
use axum::http::header::{CACHE_CONTROL, CONTENT_TYPE, RETRY_AFTER};
use axum::http::{HeaderValue, Method, StatusCode};
use axum::middleware::{self, Next};
use axum::response::Response;
use axum::routing::get;
use gpir_shared::wire;
use tokio::net::TcpListener;
use tokio::sync::Semaphore;
use tower_http::cors::{AllowOrigin, CorsLayer};

use crate::engine::{Engine, Failure};
use crate::limits::{Gate, Limits, Peer, Rate};
use crate::pages::{self, Site};
pub(crate) use admin::Report;
pub(crate) use listener::bind;
use refusal::Refusal;
pub(crate) use token::Token;

/// What a key upload counts for against the rate limit.
const UPLOAD_COST: u32 = 20;
/// Threads that unpack uploads, so that a flood of them cannot starve the batches.
const UNPACKERS: usize = 2;

/// What the routes share.
pub(crate) struct App {
    engine: Arc<Engine>,
    limits: Limits,
    token: Token,
    rate: Rate,
    uploads: Gate,
    questions: Gate,
    unpacking: Arc<Semaphore>,
    waiting: Gate,
}

impl App {
    pub(crate) fn new(engine: Arc<Engine>, limits: Limits, token: Token) -> Self {
        Self {
            rate: Rate::new(limits.rate_limit),
            uploads: Gate::new(limits.max_uploads),
            questions: Gate::new(limits.max_questions),
            unpacking: Arc::new(Semaphore::new(UNPACKERS)),
            waiting: Gate::new(limits.max_queue),
            engine,
            limits,
            token,
        }
    }

    fn status(&self) -> wire::admin::Overview {
        self.engine.status(self.limits.max_queue)
    }

    /// Serves until `stop`. Pages from `origins` may look things up.
    pub(crate) async fn serve(
        self,
        listener: TcpListener,
        origins: Vec<HeaderValue>,
        site: &Site,
        stop: impl Future<Output = ()>,
    ) {
        let app = Arc::new(self);
        let limited = || middleware::from_fn_with_state(Arc::clone(&app), limit_rate);
        let mut lookups =
            lookup::routes().method_not_allowed_fallback(wrong_method).layer(limited());
        if !origins.is_empty() {
            // Outermost, so that a page can read a refusal too.
            lookups = lookups.route_layer(cors(origins));
        }
        let router = (admin::routes(&app).merge(pages::router(site)))
            .route("/metrics", get(metrics::respond))
            .method_not_allowed_fallback(wrong_method)
            .fallback(async || Refusal::new(StatusCode::NOT_FOUND, "there is no such route"))
            .layer(limited())
            .merge(lookups)
            .route("/healthz", get(health))
            .layer(middleware::map_response_with_state(Arc::clone(&app), finish))
            .with_state(Arc::clone(&app));
        listener::serve(listener, app, router, stop).await;
    }
}

/// Checks the value of `--allow-origin`.
pub(crate) fn origin(text: &str) -> Result<HeaderValue, &'static str> {
    let origin = text.trim_end_matches('/').to_ascii_lowercase();
    let bare = |(_, host): (&str, &str)| !host.is_empty() && !host.contains(['/', '*']);
    let valid = origin == "*" || origin.split_once("://").is_some_and(bare);
    origin.parse().ok().filter(|_| valid).ok_or("expected * or an origin like https://example.org")
}

fn cors(origins: Vec<HeaderValue>) -> CorsLayer {
    let any = origins.iter().any(|origin| origin == "*");
    CorsLayer::new()
        .allow_origin(if any { AllowOrigin::any() } else { AllowOrigin::list(origins) })
        .allow_methods([Method::GET, Method::POST])
        .allow_headers([CONTENT_TYPE])
        .expose_headers([RETRY_AFTER])
        .max_age(Duration::from_secs(7200))
}

async fn limit_rate(
    State(app): State<Arc<App>>,
    Extension(peer): Extension<Peer>,
    request: Request,
    next: Next,
) -> Result<Response, Refusal> {
    let cost = if request.uri().path() == wire::KEYS { UPLOAD_COST } else { 1 };
    let admitted = app.rate.admit(peer, cost, Instant::now());
    admitted.map_err(|wait| Refusal::too_many("requests").retry_after(wait))?;
    Ok(next.run(request).await)
}

async fn finish(State(app): State<Arc<App>>, mut response: Response) -> Response {
    app.engine.metrics.response(response.status().as_u16());
    response.headers_mut().entry(CACHE_CONTROL).or_insert(HeaderValue::from_static("no-store"));
    response
}

async fn wrong_method(method: Method) -> Refusal {
    Refusal::new(StatusCode::METHOD_NOT_ALLOWED, format!("this route does not take {method}"))
}

async fn health(State(app): State<Arc<App>>) -> Result<&'static str, Refusal> {
    if app.engine.is_up() { Ok("ok\n") } else { Err(Failure::Down.into()) }
}

/// Runs work off the threads that serve connections. It goes on to its end if the client leaves.
async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, Refusal> + Send + 'static,
) -> Result<T, Refusal> {
    tokio::task::spawn_blocking(work).await.map_err(Refusal::internal)?
}
