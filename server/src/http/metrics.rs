//! `/metrics`, in the format that the client reads.

use std::sync::Arc;

use axum::extract::State;
use axum::http::HeaderMap;
use axum::http::header::{ACCEPT, CONTENT_TYPE};
use axum::response::IntoResponse;

use super::{App, Refusal, accept};

pub(super) async fn respond(
    State(app): State<Arc<App>>,
    request: HeaderMap,
) -> Result<impl IntoResponse, Refusal> {
    let text = app.engine.metrics.render(&app.status().status).map_err(Refusal::internal)?;
    let (format, text) = match accept::names(&request, ACCEPT, "application/openmetrics-text") {
        true => ("application/openmetrics-text; version=1.0.0; charset=utf-8", text),
        false => ("text/plain; version=0.0.4; charset=utf-8", classic(&text)),
    };
    Ok(([(CONTENT_TYPE, format)], text))
}

/// OpenMetrics as Prometheus's older format. The samples are the same, but a counter is described
/// under the name of its samples, and there are no other comments.
fn classic(open: &str) -> String {
    let counters: Vec<_> = (open.lines())
        .filter_map(|line| line.strip_prefix("# TYPE ")?.strip_suffix(" counter"))
        .collect();
    let line = |line: &str| match line.splitn(4, ' ').collect::<Vec<_>>()[..] {
        ["#", what @ ("HELP" | "TYPE"), name, rest] => {
            let suffix = if counters.contains(&name) { "_total" } else { "" };
            format!("# {what} {name}{suffix} {rest}\n")
        }
        ["#", ..] => String::new(),
        _ => format!("{line}\n"),
    };
    open.lines().map(line).collect()
}
