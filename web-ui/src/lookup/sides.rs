//! What stayed in the browser, beside what the server saw.

use leptos::prelude::*;

use super::client::{Kind, Protocol, Step, Trace};
use super::visit::Lookup;
use crate::format::{self, size, time};
use crate::widgets::facts;

/// More than the panel has room for.
const BYTES_SHOWN: u32 = 96;

pub(super) fn sides(lookup: Option<&Lookup>) -> AnyView {
    let (yours, theirs) = match lookup {
        Some(lookup) => (yours(lookup), theirs(lookup)),
        None => (
            promise("What you type, the answer, and the secret that can read them."),
            promise(
                "A ciphertext that looks like noise, the same size whatever you ask. \
                It computes on the whole database, so no entry stands out.",
            ),
        ),
    };
    let (stays, sees) = if lookup.is_some() { ("stayed", "saw") } else { ("stays", "sees") };
    view! {
        <div class="sides">
            <section class="card yours"><h2>{format!("What {stays} in your browser")}</h2>{yours}</section>
            <section class="card theirs"><h2>{format!("What the server {sees}")}</h2>{theirs}</section>
        </div>
    }
    .into_any()
}

fn promise(text: &'static str) -> AnyView {
    view! { <p class="note">{text}</p> }.into_any()
}

fn yours(lookup: &Lookup) -> AnyView {
    let trace = &lookup.trace;
    let spent = |wanted| trace.ms(|step| step == wanted).map(time).unwrap_or_default();
    let asked = if lookup.database.kind == Kind::Passwords {
        "••••••••"
    } else {
        &lookup.asked
    };
    let mut rows = vec![
        ("Whether it was found", if lookup.value.is_some() { "yes" } else { "no" }.into()),
        ("Your secret", "never sent".into()),
        ("Encrypting", spent(Step::MakeQuery)),
        ("Waiting for the answer", spent(Step::SendQuery)),
        ("Decrypting", spent(Step::Decode)),
    ];
    if trace.protocol == Protocol::Onion {
        rows.insert(2, ("Key set-up", trace.ms(Step::sets_up).map_or("done earlier".into(), time)));
    }
    view! { <p class="specimen">{asked.to_owned()}</p> {facts(rows)} }.into_any()
}

fn theirs(lookup: &Lookup) -> AnyView {
    let Trace { protocol, query, answer, server, .. } = &*lookup.trace;
    // The message opens with a version and other plain fields. Its end is all ciphertext.
    let end = query.subarray(query.length().saturating_sub(BYTES_SHOWN), query.length());
    let mut rows = vec![
        ("Encrypted question", size(query.length().into())),
        ("Encrypted answer", size(answer.length().into())),
        ("Queueing", format!("{}, in a batch of {}", time(server.queue_ms), server.batch)),
    ];
    match protocol {
        Protocol::Onion => rows.extend([
            ("Expanding the query", time(server.expand_ms)),
            ("Selecting a row", time(server.rowsel_ms)),
            ("Selecting a column", time(server.coltor_ms)),
        ]),
        Protocol::OneShot => {
            let ms = server.expand_ms + server.rowsel_ms + server.coltor_ms;
            rows.push(("Computing the answer", time(ms)));
        }
    }
    view! {
        <p class="specimen" role="img" aria-label="Bytes of the ciphertext, which look like noise">
            {format::hex(&end.to_vec())}
        </p>
        {facts(rows)}
    }
    .into_any()
}
