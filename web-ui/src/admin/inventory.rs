//! What the server holds, and where.

use gpir_shared::wire::Protocol;
use gpir_shared::wire::admin::Device;
use leptos::prelude::*;

use super::Link;
use crate::format::{count, counted, decimal, size};
use crate::widgets::{facts, table};

pub(super) fn database(link: Link) -> AnyView {
    let database = link.part(|status| status.database.clone());
    let database = move || {
        let database = database.read();
        facts(vec![
            ("Version", count(database.version)),
            ("Entries", count(database.entries)),
            ("Fill", format!("{}%", decimal(100.0 * database.fill))),
            ("Records", count(database.records)),
            ("Size of a record", size(database.record_bytes)),
        ])
    };
    view! { <section class="card" id="database"><h3>"Database"</h3>{database}</section> }.into_any()
}

/// A row of cards for each protocol that the server offers.
pub(super) fn protocols(link: Link) -> impl IntoView {
    let names =
        link.watch(|all| all.protocols.iter().map(|one| one.name.clone()).collect::<Vec<_>>());
    move || {
        names
            .get()
            .into_iter()
            .enumerate()
            .map(|(at, name)| protocol(link, at, name))
            .collect_view()
    }
}

fn protocol(link: Link, at: usize, name: String) -> AnyView {
    let offered = link.watch(move |all| all.protocols.get(at).cloned().unwrap_or_default());
    let onion = name == Protocol::Onion.name();
    let (title, column) =
        if onion { ("OnionPIRv2", ["column", "columns"]) } else { ("One-shot", ["band", "bands"]) };
    let lookups = move || {
        let offered = offered.read();
        let (rows, columns) = (offered.rows as u64, offered.columns as u64);
        let mut rows = vec![
            ("Answered", count(offered.answered)),
            (
                "Shape",
                format!(
                    "{} × {}",
                    counted(rows, "row", "rows"),
                    counted(columns, column[0], column[1])
                ),
            ),
            ("A query", size(offered.query_bytes as u64)),
            ("An answer", size(offered.response_bytes as u64)),
        ];
        rows.extend(onion.then(|| ("A key upload", size(offered.key_bytes as u64))));
        facts(rows)
    };
    let devices = Memo::new(move |_| offered.read().devices.clone());
    let plan = Memo::new(move |_| offered.read().plan.clone());
    let plan = move || {
        let rows = plan.get().into_iter().map(|stage| vec![stage.stage, stage.kernel]).collect();
        table("Kernel plan", vec!["Stage".into(), "Kernel".into()], rows)
    };
    view! {
        <h2 class="section">{title}</h2>
        <div class="grid protocol" id=name>
            <section class="card lookups"><h3>"Lookups"</h3>{lookups}</section>
            <section class="card devices">
                <h3>"Devices"</h3>
                {move || devices.read().iter().map(|one| device(one, column)).collect_view()}
            </section>
            <section class="card plan"><h3>"Kernel plan"</h3>{plan}</section>
            {onion.then(|| key_cache(link))}
        </div>
    }
    .into_any()
}

fn key_cache(link: Link) -> impl IntoView {
    let cache = link.part(|status| status.key_cache);
    let contents = move || {
        let cache = cache.get();
        let rows = vec![
            ("Clients", count(cache.clients as u64)),
            ("Memory", format!("{} of {}", size(cache.bytes), size(cache.limit_bytes))),
            ("Evictions", count(cache.evictions)),
        ];
        (gauge(cache.bytes, cache.limit_bytes), facts(rows))
    };
    view! { <section class="card" id="key-cache"><h3>"Key cache"</h3>{contents}</section> }
}

/// A shard is counted in columns or in bands.
fn device(device: &Device, [one, many]: [&str; 2]) -> AnyView {
    let name = match device.rank {
        Some(rank) => format!("Rank {rank}: {}", device.name),
        None => device.name.clone(),
    };
    let total = device.memory_total.map(|total| format!(" of {}", size(total))).unwrap_or_default();
    let shard = match device.columns {
        0 => format!("no {many}"),
        held => format!("{}, from {one} {}", counted(held as u64, one, many), device.first_column),
    };
    view! {
        <p>{name}</p>
        {device.memory_total.map(|total| gauge(device.memory_used, total))}
        {facts(vec![("Memory", size(device.memory_used) + &total), ("Shard", shard)])}
    }
    .into_any()
}

fn gauge(used: u64, total: u64) -> AnyView {
    view! { <progress aria-label="Memory in use" max=total.max(1) value=used /> }.into_any()
}
