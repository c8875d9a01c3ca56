//! The lookup page and the dashboard, embedded by `build.rs` and served under a strict policy.

mod site;

use std::io::Read;

use axum::Router;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Redirect, Response};
use axum::routing::get;

use crate::http::accept;
pub(crate) use site::Site;

static ASSETS: &[Asset] = include!(concat!(env!("OUT_DIR"), "/pages.rs"));

/// Nothing inline, nothing from elsewhere, and no form can put what was typed into a URL.
const POLICY: &str = "default-src 'none'; script-src 'self' 'wasm-unsafe-eval'; style-src 'self'; \
    img-src 'self' blob:; connect-src 'self'; worker-src 'self'; base-uri 'none'; \
    form-action 'none'; frame-ancestors 'none'";

const MISSING: &str = "This gpir was built without its web pages; the API and the command line work. \
    To get the pages, run `rustup target add wasm32-unknown-unknown` and install it again with \
    `GPIR_PAGES=require cargo install --force ...`, or use a release archive.";

/// What to tell the operator, if this binary has no pages.
pub(crate) fn missing() -> Option<&'static str> {
    ASSETS.is_empty().then_some(MISSING)
}

/// The routes of the pages: `/`, `/admin` and `/assets/…`.
pub(crate) fn router<S: Clone + Send + Sync + 'static>(site: &Site) -> Router<S> {
    // The dashboard's addresses are relative, and would not resolve under a slash.
    let router = Router::new().route("/admin/", get(async || Redirect::permanent("../admin")));
    if let Some(advice) = missing() {
        let explain = get(move || async move { (StatusCode::NOT_FOUND, advice) });
        return router.route("/", explain.clone()).route("/admin", explain);
    }
    ASSETS.iter().fold(router, |router, asset| {
        let own = (asset.route() == "/").then(|| asset.plain()).flatten();
        let own = own.map(|html| site.apply(&String::from_utf8_lossy(&html)));
        let hash = blake3::hash(own.as_ref().map_or(asset.gzip, String::as_bytes));
        let tag = format!("W/\"{}\"", &hash.to_hex()[..16]);
        let serve = move |request: HeaderMap| async move { asset.respond(own, &tag, &request) };
        router.route(asset.route(), get(serve))
    })
}

struct Asset {
    path: &'static str,
    media_type: &'static str,
    gzip: &'static [u8],
}

impl Asset {
    fn route(&self) -> &'static str {
        match self.path {
            "/index.html" => "/",
            path => path.strip_suffix(".html").unwrap_or(path),
        }
    }

    fn plain(&self) -> Option<Vec<u8>> {
        let mut plain = Vec::new();
        flate2::read::GzDecoder::new(self.gzip).read_to_end(&mut plain).ok().map(|_| plain)
    }

    /// `own` is this server's version of the asset, if it has one.
    fn respond(&self, own: Option<String>, tag: &str, request: &HeaderMap) -> Response {
        let headers = [
            (header::CONTENT_TYPE, self.media_type),
            (header::CONTENT_SECURITY_POLICY, POLICY),
            (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
            (header::REFERRER_POLICY, "no-referrer"),
            (header::CACHE_CONTROL, "no-cache"),
            (header::VARY, "accept-encoding"),
            (header::ETAG, tag),
        ];
        if accept::items(request, header::IF_NONE_MATCH).any(|known| known == tag) {
            return (StatusCode::NOT_MODIFIED, headers).into_response();
        }
        if own.is_none() && accept::names(request, header::ACCEPT_ENCODING, "gzip") {
            return (headers, [(header::CONTENT_ENCODING, "gzip")], self.gzip).into_response();
        }
        match own.map(String::into_bytes).or_else(|| self.plain()) {
            Some(plain) => (headers, plain).into_response(),
            None => StatusCode::INTERNAL_SERVER_ERROR.into_response(),
        }
    }
}
