//! The forms that change the server.

use std::pin::Pin;

use gpir_shared::wire::admin::Settings;
use js_sys::Date;
use leptos::html::Input;
use leptos::prelude::*;
use leptos::task::spawn_local;

use super::Link;
use super::api::{Api, Failure, Report};
use crate::format::{self, counted};

/// A change under way, which ends in a sentence for the operator.
type Change = Pin<Box<dyn Future<Output = Result<String, Failure>>>>;

pub(super) fn all(link: Link) -> impl IntoView {
    (put(link), delete(link), reload(link), batching(link))
}

fn put(link: Link) -> AnyView {
    let picker = NodeRef::<Input>::new();
    let kind = link.watch(|overview| overview.kind.clone());
    let place = RwSignal::new(String::new());
    let place_field = move || {
        let (label, input) = match kind.read().as_str() {
            "table" => ("Key column, if not the database's", "text"),
            "files" => ("Folder to put it in, if any", "text"),
            "raw" => ("Index of its first record", "number"),
            _ => return None,
        };
        Some(
            view! { <label>{label} <input id="place" type=input min="0" bind:value=place /></label> },
        )
    };
    let sending = RwSignal::new(None);
    let progress = |(share, figures): (f64, String)| {
        view! { <p class="note" id="upload">{figures} <progress aria-label="Upload" value=share /></p> }
    };
    let fields = view! {
        <label>"File" <input type="file" required node_ref=picker /></label>
        {place_field}
        {move || sending.get().map(progress)}
    };
    let labels = ["put", "Add or replace entries", "Upload"];
    form(link, labels, fields.into_any(), move |api| {
        let file = picker.get_untracked()?.files()?.get(0)?;
        let (name, place) = (file.name(), place.read_untracked().trim().to_owned());
        let parameters = match kind.read_untracked().as_str() {
            "table" => vec![("name", name), ("key", place)],
            "files" => {
                let folders = place.split('/').filter(|folder| !matches!(*folder, "" | "."));
                vec![("name", folders.chain([&*name]).collect::<Vec<_>>().join("/"))]
            }
            "raw" => vec![("name", name), ("index", place)],
            _ => vec![("name", name)],
        };
        let (total, started) = (file.size(), Date::now());
        let show = move |sent: f64| {
            let left_ms = (Date::now() - started) / sent * (total - sent);
            let figures = format::upload(sent as u64, total as u64, Some(left_ms));
            sending.set((sent < total).then_some((sent / total, figures)));
        };
        Some(Box::pin(async move {
            let reply = api.put(&file, &parameters, show).await;
            sending.set(None);
            Ok(report(&reply?, "stored"))
        }))
    })
}

fn delete(link: Link) -> AnyView {
    let keys = RwSignal::new(String::new());
    let fields = view! {
        <label>"Keys, one a line" <textarea rows="4" required spellcheck="false" bind:value=keys /></label>
    };
    form(link, ["delete", "Delete entries", "Delete"], fields.into_any(), move |api| {
        let typed = keys.get_untracked();
        let keys = typed.lines().filter(|key| !key.is_empty()).map(String::from).collect();
        Some(Box::pin(async move { Ok(report(&api.delete(keys).await?, "deleted")) }))
    })
}

fn reload(link: Link) -> AnyView {
    let fields = view! {
        <p class="note">
            "Reads the database file again, after you have rebuilt it. Lookups go on meanwhile, and "
            "if the file cannot be read the present data stays."
        </p>
    };
    form(link, ["reload", "Reload the database", "Reload"], fields.into_any(), |api| {
        Some(Box::pin(async move {
            let entries = counted(api.reload().await?.entries, "entry", "entries");
            Ok(format!("Reloaded, with {entries}."))
        }))
    })
}

fn batching(link: Link) -> AnyView {
    let settings = link.part(|status| status.settings);
    let (batch, wait) = (NodeRef::<Input>::new(), NodeRef::<Input>::new());
    let fields = view! {
        <label>
            "Most queries in a batch"
            <input type="number" min="1" required node_ref=batch prop:value=move || settings.get().batch.to_string() />
        </label>
        <label>
            "Wait for a batch to fill, in ms"
            <input type="number" min="0" required node_ref=wait prop:value=move || settings.get().batch_wait_ms.to_string() />
        </label>
    };
    form(link, ["batching", "Batching", "Apply"], fields.into_any(), move |api| {
        let wanted = Settings {
            batch: batch.get_untracked()?.value_as_number() as usize,
            batch_wait_ms: wait.get_untracked()?.value_as_number() as u64,
        };
        Some(Box::pin(async move {
            let Settings { batch, batch_wait_ms } = api.configure(wanted).await?;
            Ok(format!("Batches of up to {batch} now wait up to {batch_wait_ms} ms."))
        }))
    })
}

fn report(Report { updated, notes, warnings }: &Report, verb: &str) -> String {
    let missing = match updated.missing {
        0 => String::new(),
        missing => format!(" {} not there.", counted(missing, "key was", "keys were")),
    };
    let changed = counted(updated.changed, "key", "keys");
    let done =
        format!("{changed} {verb}.{missing} The database is at version {}.", updated.version);
    let labelled = warnings
        .iter()
        .map(|text| ("Warning", text))
        .chain(notes.iter().map(|text| ("Note", text)));
    labelled.fold(done, |all, (label, text)| format!("{all}\n{label}: {text}"))
}

/// A form that starts one change at a time and shows how it ended.
fn form(
    link: Link,
    [id, title, verb]: [&'static str; 3],
    fields: AnyView,
    start: impl Fn(Api) -> Option<Change> + 'static,
) -> AnyView {
    let working = RwSignal::new(false);
    let notice = RwSignal::new(None);
    let submit = move |event: web_sys::SubmitEvent| {
        event.prevent_default();
        let api = link.api.get_untracked().filter(|_| !working.get_untracked());
        let Some(change) = api.and_then(&start) else { return };
        working.set(true);
        notice.set(Some(("notice", "Working…".to_owned())));
        spawn_local(async move {
            notice.set(Some(match change.await {
                Ok(report) => ("notice good", report),
                Err(Failure::Unreachable) => {
                    let doubt = "No reply came, so the change may or may not have been made. \
                        It is safe to repeat.";
                    ("notice bad", doubt.to_owned())
                }
                Err(failure) => ("notice bad", failure.message()),
            }));
            working.set(false);
            link.poll();
        });
    };
    view! {
        <form class="card" id=id on:submit=submit>
            <h3>{title}</h3>
            {fields}
            <button>{verb}</button>
            <div role="status">
                {move || notice.get().map(|(class, text)| view! { <p class=class>{text}</p> })}
            </div>
        </form>
    }
    .into_any()
}
