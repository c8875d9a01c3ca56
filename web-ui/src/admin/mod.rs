//! The dashboard: sign in with the token, then watch and change the server.

mod actions;
mod api;
mod charts;
mod inventory;

use std::time::Duration;

use gpir_shared::wire::Protocol;
use gpir_shared::wire::admin::{Overview, Status};
use leptos::prelude::*;
use leptos::task::spawn_local;

use crate::format;
use crate::widgets::{masthead, plain_http_warning};
use api::{Api, Failure};

const TOKEN_ITEM: &str = "gpir-admin-token";
const POLL: Duration = Duration::from_secs(1);

/// What the dashboard knows of the server.
#[derive(Clone, Copy)]
struct Link {
    api: RwSignal<Option<Api>>,
    /// The latest status. It stays on show while the server is away.
    status: RwSignal<Option<Overview>>,
    failure: RwSignal<Option<Failure>>,
    polling: StoredValue<bool>,
}

impl Link {
    /// The token is kept for this tab only, so that a reload does not sign the operator out.
    fn storage() -> Option<web_sys::Storage> {
        window().session_storage().ok().flatten()
    }

    fn sign_in(self, token: String) {
        Self::storage().map(|storage| storage.set_item(TOKEN_ITEM, &token));
        self.api.set(Some(Api { token }));
        self.poll();
    }

    fn sign_out(self) {
        Self::storage().map(|storage| storage.remove_item(TOKEN_ITEM));
        self.api.set(None);
        self.status.set(None);
        self.failure.set(None);
    }

    fn poll(self) {
        let Some(api) = self.api.get_untracked().filter(|_| !self.polling.get_value()) else {
            return;
        };
        self.polling.set_value(true);
        spawn_local(async move {
            let reply = api.status().await;
            self.polling.set_value(false);
            if self.api.get_untracked() != Some(api) {
                return;
            }
            let failure = reply.as_ref().err().cloned();
            match reply {
                Ok(status) => self.status.set(Some(status)),
                Err(Failure::WrongToken) => self.sign_out(),
                Err(_) => {}
            }
            if self.failure.get_untracked() != failure {
                self.failure.set(failure);
            }
        });
    }

    /// A part of the overview, which notifies only when that part changes.
    fn watch<T>(self, pick: impl Fn(&Overview) -> T + Send + Sync + 'static) -> Memo<T>
    where
        T: Default + PartialEq + Send + Sync + 'static,
    {
        Memo::new(move |_| self.status.read().as_ref().map(&pick).unwrap_or_default())
    }

    fn part<T: Default + PartialEq + Send + Sync + 'static>(
        self,
        pick: fn(&Status) -> T,
    ) -> Memo<T> {
        self.watch(move |overview| pick(&overview.status))
    }

    fn offers(self, protocol: Protocol) -> Memo<bool> {
        self.watch(move |all| all.protocols.iter().any(|offered| offered.name == protocol.name()))
    }
}

pub(crate) fn page() -> impl IntoView {
    let link = Link {
        api: RwSignal::new(None),
        status: RwSignal::new(None),
        failure: RwSignal::new(None),
        polling: StoredValue::new(false),
    };
    if let Some(token) = Link::storage().and_then(|storage| storage.get_item(TOKEN_ITEM).ok()?) {
        link.sign_in(token);
    }
    set_interval(move || link.poll(), POLL);
    let signed_in = link.part(|_| true);
    let links = view! {
        <a href="./">"Lookup page"</a>
        <Show when=move || signed_in.get()>
            <button id="sign-out" on:click=move |_| link.sign_out()>"Sign out"</button>
        </Show>
    };
    view! {
        {masthead("Dashboard", links)}
        <main>{move || if signed_in.get() { dashboard(link) } else { sign_in(link) }}</main>
    }
}

fn sign_in(link: Link) -> AnyView {
    let token = RwSignal::new(String::new());
    let submit = move |event: web_sys::SubmitEvent| {
        event.prevent_default();
        link.sign_in(token.read_untracked().trim().to_owned());
    };
    view! {
        <form class="card sign-in" on:submit=submit>
            <h1>"Sign in"</h1>
            <p class="note">
                "Use the token in GPIR_ADMIN_TOKEN, or the one that the server made when it first "
                "started. It is kept in this tab only."
            </p>
            {plain_http_warning("read the token")}
            <label>
                "Admin token"
                <input id="token" type="password" autocomplete="current-password" required autofocus bind:value=token />
            </label>
            <button class="primary">"Open the dashboard"</button>
            {alert(link, "")}
        </form>
    }
    .into_any()
}

fn dashboard(link: Link) -> AnyView {
    let name = link.part(|status| status.database.name.clone());
    let totals = link.part(|status| {
        format!(
            "Up {} · {} answered · {} refused · {} of {} places in the queue taken",
            format::time(status.uptime_seconds as f64 * 1000.0),
            format::counted(status.answered, "query", "queries"),
            format::count(status.refused),
            status.queue_depth,
            status.queue_limit,
        )
    });
    view! {
        <div>
            <h1>{name}</h1>
            <p id="totals" class="note">{totals}</p>
            {alert(link, " These figures are the last it gave. Trying again every second.")}
        </div>
        <h2 class="unseen">"The last two minutes"</h2>
        <div class="grid">{charts::all(link)} {inventory::database(link)}</div>
        {inventory::protocols(link)}
        <h2 class="section">"Make changes"</h2>
        <div class="grid actions">{actions::all(link)}</div>
    }
    .into_any()
}

fn alert(link: Link, advice: &'static str) -> impl IntoView {
    move || {
        let message = link.failure.read().as_ref()?.message();
        Some(view! { <p class="notice bad" role="alert">{message} {advice}</p> })
    }
}
