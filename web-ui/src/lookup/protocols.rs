//! The switch between protocols, with what each cost when it was last used.

use gpir_shared::wire::KeyUpload;
use leptos::prelude::*;

use super::client::Protocol;
use super::visit::Visit;
use crate::format::{size, time};

pub(super) fn switch(visit: Visit, offered: &[Protocol]) -> AnyView {
    view! {
        <fieldset class="protocols">
            <legend>"Two ways to ask. Both hide your question."</legend>
            {offered.iter().map(|&protocol| option(visit, protocol)).collect_view()}
        </fieldset>
    }
    .into_any()
}

fn option(visit: Visit, protocol: Protocol) -> AnyView {
    let (title, trade) = match protocol {
        Protocol::Onion => (
            "OnionPIRv2",
            format!(
                "Lookups are small, but first you upload {} of keys, by which the server can link them.",
                size(KeyUpload::MAX_BYTES as u64)
            ),
        ),
        Protocol::OneShot => (
            "One-shot",
            "Lookups are larger, but there is no set-up and each stands alone.".to_owned(),
        ),
    };
    let cost = move || {
        let traces = visit.traces.read();
        let Some(trace) = traces.iter().find(|trace| trace.protocol == protocol) else {
            return "Use it to see its traffic and time.".to_owned();
        };
        let (up, down) = (size(trace.query.length().into()), size(trace.answer.length().into()));
        let ms = trace.ms(|step| !step.sets_up()).unwrap_or_default();
        format!("Last lookup: {up} up, {down} down, {}", time(ms))
    };
    view! {
        <label class="card" id=protocol.name()>
            <span class="choice">
                <input
                    type="radio"
                    name="protocol"
                    prop:checked=move || visit.protocol.get() == Some(protocol)
                    on:change=move |_| visit.choose(protocol)
                />
                {title}
            </span>
            <span class="note">{trade}</span>
            <span class="cost">{cost}</span>
        </label>
    }
    .into_any()
}
