//! The lookup page and admin dashboard of GPIR. What needs no browser also builds for the host, in tests.
#![cfg(any(target_arch = "wasm32", test))]

#[cfg(target_arch = "wasm32")]
mod admin;
mod format;
#[cfg(target_arch = "wasm32")]
mod lookup;
mod picture;
mod plot;
#[cfg(target_arch = "wasm32")]
mod widgets;

/// Mounts the page that `<body data-page>` names.
#[cfg(target_arch = "wasm32")]
#[wasm_bindgen::prelude::wasm_bindgen(start)]
fn start() {
    use leptos::prelude::*;
    match document().body().and_then(|body| body.get_attribute("data-page")).as_deref() {
        Some("admin") => mount_to_body(admin::page),
        _ => mount_to_body(lookup::page),
    }
}
