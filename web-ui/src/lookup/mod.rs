//! The lookup page.

mod client;
mod consent;
mod failure;
mod file;
mod keys;
mod protocols;
mod result;
mod search;
mod sides;
mod site;
mod status;
mod visit;

use leptos::prelude::*;

use crate::format;
use crate::widgets::{masthead, plain_http_warning};
use client::Protocol;
use visit::Visit;

pub(crate) fn page() -> impl IntoView {
    let visit = Visit::begin();
    let database = Memo::new(move |_| visit.database.get());
    let offered = Memo::new(move |_| database.get().map(|all| all.protocols).unwrap_or_default());
    let has_keys = move || offered.read().contains(&Protocol::Onion);
    let name = move || site::title().or_else(|| Some(database.get()?.name));
    let entries = move || Some(format::counted(database.get()?.entries, "entry. ", "entries. "));
    let typed = RwSignal::new(Vec::new());
    Effect::new(move || {
        if let (None, Some(name)) = (site::title(), name()) {
            document().set_title(&format!("{name} · private lookup"));
        }
    });

    view! {
        {masthead("Private lookup", view! { <a href="admin">"Dashboard"</a> })}
        <main>
            <div class="intro">
                <h1>{move || name().unwrap_or("Private lookup".into())}</h1>
                {site::description().map(|text| view! { <p id="description">{text}</p> })}
                <p>
                    {entries}
                    "Your question is encrypted here in your browser, "
                    "and the server answers without learning what it was."
                </p>
            </div>
            {plain_http_warning("change this page to read what you type, or forge the answer")}
            {search::form(visit, typed)}
            {move || search::examples(visit, database.read().as_ref()?, typed)}
            {status::status(visit)}
            <div id="result" aria-live="polite">
                {move || visit.lookup.get().map(|lookup| result::result(&lookup))}
            </div>
            {move || (offered.read().len() > 1).then(|| protocols::switch(visit, &offered.read()))}
            {move || sides::sides(visit.lookup.get().as_deref())}
            {move || has_keys().then(|| keys::keys(visit, typed))}
        </main>
        {footer()}
    }
}

fn footer() -> AnyView {
    let marks = match site::sends_cookies() {
        true => "your address, your browser, its open connection and any cookies",
        false => "your address, your browser and its open connection. Lookups carry no cookies",
    };
    view! {
        <footer class="note">
            <p>
                "Not hidden: that you asked, and when. The server can recognise you by " {marks}
                ". The database itself is public."
            </p>
            <p>
                "You trust this site for the code of this page and for the truth of its answers. "
                "It runs on GPIR, which has not been audited."
            </p>
        </footer>
    }
    .into_any()
}
