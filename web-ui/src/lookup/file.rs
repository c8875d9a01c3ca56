//! A value of bytes: a download, and a look at what it holds.

use js_sys::{Array, Uint8Array};
use leptos::prelude::*;
use web_sys::{Blob, BlobPropertyBag, Url};

use super::result::passage;
use crate::{format, picture};

const TEXT_PREVIEW_CHARS: usize = 4000;
const HEX_PREVIEW_BYTES: usize = 256;

pub(super) fn file(name: &str, bytes: &[u8]) -> AnyView {
    let label = format!("Download {name} ({})", format::size(bytes.len() as u64));
    // This type keeps a browser from rendering the bytes.
    let download = blob_url(bytes, "application/octet-stream");
    let source = picture::media_type(name, bytes).and_then(|picture| blob_url(bytes, picture));
    let (source, start, alt) = (RwSignal::new(source), start(bytes), name.to_owned());
    let preview = move || match source.get() {
        Some(url) => {
            // Once shown, it has no address that could be opened as a document, and so run a script.
            let spent = url.clone();
            let spend = move || drop(Url::revoke_object_url(&spent));
            let shown = spend.clone();
            let give_up = move |_| {
                spend();
                source.set(None);
            };
            Some(
                view! { <img src=url alt=alt.clone() on:load=move |_| shown() on:error=give_up /> }
                    .into_any(),
            )
        }
        None => (!start.is_empty()).then(|| passage("preview", start.clone())),
    };
    view! { <a class="button primary" href=download download=name.to_owned()>{label}</a> {preview} }
        .into_any()
}

/// The first bytes, as text if they are text.
fn start(bytes: &[u8]) -> String {
    let (start, cut) = match std::str::from_utf8(bytes) {
        Ok(text) if !text.contains('\0') => {
            let start: String = text.chars().take(TEXT_PREVIEW_CHARS).collect();
            let cut = start.len() < text.len();
            (start, cut)
        }
        _ => {
            let start = &bytes[..bytes.len().min(HEX_PREVIEW_BYTES)];
            (format::hex(start), start.len() < bytes.len())
        }
    };
    start + if cut { " …" } else { "" }
}

/// A URL for `bytes` that lasts no longer than the view.
fn blob_url(bytes: &[u8], media_type: &str) -> Option<String> {
    let options = BlobPropertyBag::new();
    options.set_type(media_type);
    let parts = Array::of1(&Uint8Array::from(bytes));
    let blob = Blob::new_with_u8_array_sequence_and_options(&parts, &options).ok()?;
    let url = Url::create_object_url_with_blob(&blob).ok()?;
    let spent = url.clone();
    on_cleanup(move || drop(Url::revoke_object_url(&spent)));
    Some(url)
}
