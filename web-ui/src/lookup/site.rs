//! What the operator has set, which the server writes into the page's head.

use leptos::prelude::*;

fn meta(name: &str) -> Option<String> {
    document().query_selector(&format!("meta[name={name}]")).ok()??.get_attribute("content")
}

pub(super) fn title() -> Option<String> {
    meta("application-name")
}

pub(super) fn description() -> Option<String> {
    meta("description")
}

/// Whether lookups carry the browser's cookies, as a server behind a login needs.
pub(super) fn sends_cookies() -> bool {
    meta("gpir-cookies").is_none_or(|setting| setting != "off")
}
