//! What the visitor can do about OnionPIRv2's keys.

use leptos::prelude::*;

use super::consent;
use super::search::Typed;
use super::visit::{Task, Visit};

pub(super) fn keys(visit: Visit, typed: Typed) -> AnyView {
    let remembered = RwSignal::new(consent::given());
    let follow = move || {
        remembered.set(consent::given());
        visit.apply_consent();
    };
    // Another tab may change the choice.
    let listener = window_event_listener(leptos::ev::storage, move |_| follow());
    on_cleanup(move || listener.remove());
    let choose = move |event| {
        consent::set(event_target_checked(&event));
        follow();
    };
    let forget = move |_| {
        consent::set(false);
        remembered.set(false);
        typed.set(Vec::new());
        visit.start(Task::Forget);
    };
    let remember = view! {
        <label class="choice">
            <input id="remember" type="checkbox" prop:checked=remembered on:change=choose />
            "Remember them for a day, to skip the set-up"
        </label>
        <p class="note">
            "Not on a shared computer: with the stored keys and a record of your traffic, someone "
            "could read what you asked. Forgetting overwrites them, but a backup or the disk itself "
            "may keep a copy."
        </p>
    };
    view! {
        <section class="card keys">
            <div>
                <h2>"Your keys"</h2>
                <p class="note">
                    "The server can tell which lookups used the same keys. They are replaced after "
                    "256 lookups or a day, and go when you leave this page, unless it remembers them."
                </p>
                {window().is_secure_context().then_some(remember)}
            </div>
            <button id="forget" on:click=forget>"Forget my keys"</button>
        </section>
    }
    .into_any()
}
