//! The form that takes a key, and keys to try.

use gpir_shared::layout::split_key;
use leptos::prelude::*;

use super::client::{Database, Kind};
use super::visit::{Task, Visit};

/// What the fields hold. One that is not there is empty.
pub(super) type Typed = RwSignal<Vec<String>>;

/// A field for each column of the key.
fn labels(database: Option<&Database>) -> Vec<String> {
    let label = match database.map(|database| (database.kind, &database.key_columns)) {
        Some((Kind::Table, columns)) if !columns.is_empty() => return columns.clone(),
        Some((Kind::Table, _)) | None => "What to look up",
        Some((Kind::List, _)) => "What to look for on the list",
        Some((Kind::Files, _)) => "Path of a file",
        Some((Kind::Passwords, _)) => "Password to check",
        Some((Kind::Raw, _)) => "Record number, from 0",
    };
    vec![label.into()]
}

pub(super) fn form(visit: Visit, typed: Typed) -> AnyView {
    let labels = Memo::new(move |_| labels(visit.database.read().as_ref()));
    let count = Memo::new(move |_| labels.read().len());
    let kind = Memo::new(move |_| visit.database.read().as_ref().map(|database| database.kind));
    let submit = move |event: web_sys::SubmitEvent| {
        event.prevent_default();
        let mut parts = typed.get_untracked();
        parts.resize(count.get_untracked(), String::new());
        visit.start(Task::Lookup(parts));
    };
    let field = move |at: usize| {
        let edit = move |event| {
            typed.update(|parts| {
                parts.resize(parts.len().max(at + 1), String::new());
                parts[at] = event_target_value(&event);
            });
            visit.dismiss();
        };
        // Spelling checks and form history would each take a copy of what is typed.
        view! {
            <label>
                <span>{move || labels.read().get(at).cloned()}</span>
                <input
                    id=if at == 0 { "key".into() } else { format!("key-{}", at + 1) }
                    type=move || match kind.get() {
                        Some(Kind::Passwords) => "password",
                        Some(Kind::Raw) => "number",
                        _ => "text",
                    }
                    min="0"
                    required=move || count.get() == 1
                    autofocus=at == 0
                    autocomplete="off"
                    autocapitalize="none"
                    spellcheck="false"
                    enterkeyhint="search"
                    prop:value=move || typed.read().get(at).cloned().unwrap_or_default()
                    on:input=edit
                />
            </label>
        }
        .into_any()
    };
    let verb = move || match kind.get() {
        Some(Kind::Passwords | Kind::List) => "Check",
        _ => "Look up",
    };
    // The first field is there from the start, so that it keeps the focus and what was typed early.
    view! {
        <form class="search" role="search" on:submit=submit>
            {field(0)}
            {move || (1..count.get()).map(field).collect_view()}
            <button class="primary">{verb}</button>
        </form>
    }
    .into_any()
}

pub(super) fn examples(visit: Visit, database: &Database, typed: Typed) -> Option<AnyView> {
    let button = |key: &String| {
        let parts = match database.key_columns.len() {
            0 | 1 => vec![key.clone()],
            count => split_key(key, count),
        };
        let label = parts.join(", ");
        let ask = move |_| {
            typed.set(parts.clone());
            visit.start(Task::Lookup(parts.clone()));
        };
        view! { <button on:click=ask>{label}</button> }
    };
    let row = view! {
        <div class="examples" role="group" aria-label="Examples">
            <span class="note">"Try"</span>
            {database.examples.iter().map(button).collect_view()}
        </div>
    };
    (!database.examples.is_empty()).then(|| row.into_any())
}
