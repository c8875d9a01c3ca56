//! A lookup's value, shown as fits its kind. Nothing that it holds is put in the page as markup.

use leptos::html::Div;
use leptos::prelude::*;

use super::client::{Database, Kind, Value};
use super::file::file;
use super::visit::Lookup;
use crate::format::{count, counted};
use crate::widgets::table;

pub(super) fn result(lookup: &Lookup) -> AnyView {
    let (asked, database) = (lookup.asked.clone(), &lookup.database);
    match (&lookup.value, database.kind) {
        (None, Kind::Passwords) => card(
            "unlisted",
            "This password is not in the list of leaks".into(),
            line(
                "It was checked exactly as typed, letter case included. That does not make it \
                strong: use a long one, and in one place only.",
            ),
        ),
        (None, Kind::List) => {
            card("absent", format!("“{asked}” is not on the list"), miss(database))
        }
        (None, _) => card("absent", format!("Nothing found for “{asked}”"), miss(database)),
        (Some(Value::Listed), _) => {
            card("listed", format!("“{asked}” is on the list"), ().into_any())
        }
        (Some(Value::Password { count }), _) => {
            let times = counted(*count, "time", "times");
            let advice = format!("It was seen {times}. Change it wherever you use it.");
            card("leaked", "This password has leaked".into(), line(&advice))
        }
        (Some(Value::Rows { columns, rows, total }), _) => {
            let shown = rows.len() as u64;
            let cut = format!("These are the first {} of {} rows.", count(shown), count(*total));
            let body = (
                fitted(table("Rows", columns.clone(), rows.clone())),
                (shown < *total).then(|| line(&cut)),
            );
            card("rows", asked, body.into_any())
        }
        (Some(Value::Text(text)), _) if text.is_empty() => {
            card("text", asked, line("It is there, and its value is empty."))
        }
        (Some(Value::Text(text)), _) => card("text", asked, passage("", text.clone())),
        (Some(Value::Bytes(bytes)), Kind::Raw) => {
            card("file", format!("Record {asked}"), file(&format!("record-{asked}.bin"), bytes))
        }
        (Some(Value::Bytes(bytes)), _) => {
            card("file", asked.clone(), file(asked.rsplit('/').next().unwrap_or_default(), bytes))
        }
    }
}

/// Stacks a table's cells whenever its columns would run off the screen.
fn fitted(table: AnyView) -> AnyView {
    let frame = NodeRef::<Div>::new();
    let fit = move |frame: Option<web_sys::HtmlDivElement>| {
        let (frame, scroller) = (frame.as_ref()?, frame.as_ref()?.first_element_child()?);
        frame.set_class_name("");
        (scroller.scroll_width() > scroller.client_width()).then(|| frame.set_class_name("stacked"))
    };
    Effect::new(move || _ = fit(frame.get()));
    let listener =
        window_event_listener(leptos::ev::resize, move |_| _ = fit(frame.get_untracked()));
    on_cleanup(move || listener.remove());
    view! { <div node_ref=frame>{table}</div> }.into_any()
}

/// Why a key may have missed. A button that tried another spelling would show the server the miss.
fn miss(database: &Database) -> AnyView {
    line(&match database.kind {
        Kind::Raw => format!("The last record is number {}.", count(database.entries.max(1) - 1)),
        _ if database.ignore_case => "Only a whole match counts, in any letter case.".into(),
        _ => "Only a whole match counts, and letter case matters: “A” is not “a”.".into(),
    })
}

fn card(class: &str, title: String, body: AnyView) -> AnyView {
    view! { <section class=format!("card {class}")><h2>{title}</h2>{body}</section> }.into_any()
}

fn line(text: &str) -> AnyView {
    view! { <p>{text.to_owned()}</p> }.into_any()
}

pub(super) fn passage(class: &str, text: String) -> AnyView {
    view! { <pre class=format!("scrolls {class}") tabindex="0" dir="auto">{text}</pre> }.into_any()
}
