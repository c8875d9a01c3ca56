//! Pieces that both pages use.

use leptos::prelude::*;

pub(crate) fn masthead(page: &'static str, links: impl IntoView) -> impl IntoView {
    view! {
        <header class="masthead">
            <img src="assets/icon.svg" alt="" width="26" height="26" />
            <b>{page}</b>
            {links}
        </header>
    }
}

/// A list of names and values.
pub(crate) fn facts(rows: Vec<(&'static str, String)>) -> AnyView {
    let row = |(name, value)| view! { <div><dt>{name}</dt><dd>{value}</dd></div> };
    view! { <dl class="facts">{rows.into_iter().map(row).collect_view()}</dl> }.into_any()
}

/// A table of text that scrolls, by keyboard too, where it does not fit. Cells know their column.
pub(crate) fn table(label: &'static str, columns: Vec<String>, rows: Vec<Vec<String>>) -> AnyView {
    let heading = |name| view! { <th scope="col">{name}</th> };
    let cell = |(text, name)| view! { <td dir="auto" data-name=name>{text}</td> };
    let row = |cells: Vec<String>| {
        view! { <tr>{cells.into_iter().zip(columns.iter().cloned()).map(cell).collect_view()}</tr> }
    };
    let body = rows.into_iter().map(row).collect_view();
    view! {
        <div class="scrolls" tabindex="0" role="group" aria-label=label>
            <table>
                <thead><tr>{columns.into_iter().map(heading).collect_view()}</tr></thead>
                <tbody>{body}</tbody>
            </table>
        </div>
    }
    .into_any()
}

/// Says what others on the network can do. Browsers count HTTPS and loopback as secure.
pub(crate) fn plain_http_warning(harm: &'static str) -> Option<AnyView> {
    let warning = view! {
        <p id="plain-http" class="notice">
            <b>"This connection is not secure. "</b>
            "It is plain HTTP, so anyone between you and the server could " {harm} "."
        </p>
    };
    (!window().is_secure_context()).then(|| warning.into_any())
}
