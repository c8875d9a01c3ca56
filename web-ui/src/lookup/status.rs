//! The line that says what the page is doing.

use std::time::Duration;

use leptos::prelude::*;

use super::client::{Protocol, Step, Upload};
use super::visit::{Activity, Task, Visit};
use crate::format;

pub(super) fn status(visit: Visit) -> AnyView {
    // On a slow line a browser reports an upload only every few seconds.
    let count_down = move || {
        visit.upload.maybe_update(|upload| {
            let Some(Upload { remaining_ms: left @ Some(_), .. }) = upload else { return false };
            *left = left.map(|ms| ms - 1000.0).filter(|&ms| ms > 0.0);
            true
        });
    };
    set_interval(count_down, Duration::from_secs(1));
    let state = move || match *visit.activity.read() {
        Activity::Working(_) => "working",
        Activity::Done(_) | Activity::Idle => "ready",
        Activity::Failed(..) => "failed",
    };
    let sending = move || {
        let working = matches!(*visit.activity.read(), Activity::Working(_));
        visit.upload.get().filter(|upload| working && upload.sent < upload.total)
    };
    let line = Memo::new(move |_| match &*visit.activity.read() {
        Activity::Working(step) => doing(*step, sending().is_some()).to_owned(),
        Activity::Done(Task::Prepare) => match visit.protocol.get() {
            Some(Protocol::Onion) => "Your keys are ready.".into(),
            _ => "Ready. There is nothing to set up.".into(),
        },
        Activity::Done(Task::Forget) => "Keys forgotten. They will not be used again.".into(),
        Activity::Done(Task::Lookup(_)) => {
            let ms = visit.lookup.read().as_ref().and_then(|lookup| lookup.trace.ms(|_| true));
            format!("Answered privately in {}.", format::time(ms.unwrap_or_default()))
        }
        Activity::Idle => "Ready.".into(),
        Activity::Failed(..) => String::new(),
    });
    let failure = move || {
        let Activity::Failed(task, failure) = visit.activity.get() else { return None };
        let again = move |_| visit.start(task.clone());
        let retry = view! { <button id="retry" on:click=again>"Try again"</button> };
        Some(view! {
            <div class="notice bad">
                <span role="alert">{failure.message}</span>
                {failure.may_retry.then_some(retry)}
            </div>
        })
    };
    // The figures change too often to be read aloud, so they stand outside the status.
    view! {
        <div id="status" class="status" data-state=state>
            <p class="note">
                <span role="status">{line}</span>
                " "
                <span id="upload">{move || sending().map(figures)}</span>
            </p>
            <progress aria-label="Upload" value=move || sending().and_then(share) />
            {failure}
        </div>
    }
    .into_any()
}

/// Some uploads are reported only as they begin and end.
fn share(upload: Upload) -> Option<f64> {
    (upload.sent > 0).then(|| upload.sent as f64 / upload.total as f64)
}

fn figures(upload: Upload) -> String {
    format::upload(upload.sent, upload.total, upload.remaining_ms)
}

fn doing(step: Option<Step>, sending: bool) -> &'static str {
    match step {
        None => "Starting…",
        Some(Step::FetchManifest) => "Reading how the database is laid out…",
        Some(Step::MakeKeys) => "Setting up: making your keys…",
        Some(Step::SendKeys) => "Setting up: uploading your public keys…",
        Some(Step::MakeQuery) => "Encrypting your question…",
        Some(Step::SendQuery) if sending => "Sending your encrypted question…",
        Some(Step::SendQuery) => "The server is working through the whole database…",
        Some(Step::Decode) => "Decrypting the answer…",
        Some(Step::WaitBusy) => "The server is busy. Waiting for a turn…",
        Some(Step::WaitUnreachable) => "The server is not answering. Trying again…",
    }
}
