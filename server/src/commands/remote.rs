//! The server that a command talks to, and the updates that it is sent.

use std::io::{self, Read, Write};

use anyhow::{Context, Result, ensure};
use bytesize::ByteSize;
use gpir_client::http::Http;
use gpir_shared::wire::admin::{self, Updated};

use super::terminal::escaped;
use crate::http::{Report, Token};
use crate::store::{Effect, Keys};
use crate::{import, memory};

pub(super) const JSON: &str = "application/json";

#[derive(clap::Args)]
#[group(skip)]
pub(super) struct Remote {
    /// The server's URL
    #[arg(long, value_name = "URL", env = "GPIR_SERVER", default_value = "http://127.0.0.1:8080")]
    pub(super) server: String,
}

impl Remote {
    /// Posts an update. It is sent once, since only the operator knows whether to repeat it.
    pub(super) fn update(&self, route: &str, kind: &str, body: &[u8]) -> Result<Report> {
        report(self.post(route, kind, body)?)
    }

    fn post(&self, route: &str, kind: &str, body: &[u8]) -> Result<(u16, String)> {
        let token = Token::given()?.context("set GPIR_ADMIN_TOKEN to the server's admin token")?;
        let http = Http::new(&self.server);
        let (agent, url) = http.route(route);
        let request = agent.post(url).header("authorization", format!("Bearer {token}"));
        // A refusal then comes before a large body is sent. A new layout may take very long.
        let request = request.header("expect", "100-continue").content_type(kind);
        let sent = request.config().timeout_global(None).build().send(body);
        let mut response = sent.with_context(|| format!("no response from {}", self.server))?;
        // Every row that was left out has a line in it.
        let body = response.body_mut().with_config().limit(1 << 30).lossy_utf8(true);
        let text = body.read_to_string().context("the response broke off")?;
        Ok((response.status().as_u16(), text))
    }

    /// Release 1.0.0 ignores parameters that it does not know, and would make the change in earnest.
    pub(super) fn require(&self, flag: &str) -> Result<()> {
        let route = format!("{}?dry_run=true", admin::DELETE);
        let response = self.post(&route, JSON, br#"{"keys":[]}"#)?;
        // For raw records it refuses even to delete nothing.
        let knows = response.0 != 400 && report(response)?.dry_run;
        ensure!(knows, "the server is too old for {flag}, so nothing was sent: upgrade it");
        Ok(())
    }
}

fn report((status, text): (u16, String)) -> Result<Report> {
    ensure!((200..300).contains(&status), "the server answered {status}: {}", escaped(text.trim()));
    serde_json::from_str(&text).context("this is not a GPIR server's response")
}

/// All of standard input, unless it has no end.
pub(super) fn read_stdin() -> Result<Vec<u8>> {
    let (limit, mut bytes) = (memory::available().unwrap_or(u64::MAX) / 8, Vec::new());
    io::stdin().take(limit).read_to_end(&mut bytes).context("cannot read standard input")?;
    let fits = (bytes.len() as u64) < limit;
    ensure!(fits, "standard input has over {}: rebuild and reload instead", ByteSize(limit));
    Ok(bytes)
}

/// Says what an update did, by a verb and its past tense, or what it would do.
pub(super) fn print([verb, done]: [&str; 2], report: &Report) -> io::Result<()> {
    let Effect { added, replaced, unchanged, deleted, absent, notes, warnings, .. } =
        &report.effect;
    notes.iter().for_each(|note| import::note(&escaped(note)));
    warnings.iter().for_each(|warning| import::warn(&escaped(warning)));
    let Updated { version, changed, records, new_layout, .. } = report.updated;
    let plural = |count| if count == 1 { "" } else { "s" };
    let layout = if new_layout { ", new layout" } else { "" };
    let (s, records_s, mut out) = (plural(changed), plural(records), io::stdout().lock());
    if !report.dry_run {
        let encoded = format!("{records} record{records_s} encoded{layout}");
        return writeln!(out, "{done} {changed} key{s}: version {version}, {encoded}");
    }
    writeln!(out, "would {verb} {changed} key{s}: {records} record{records_s} to encode{layout}")?;
    let labels = ["add", "replace", "same", "delete", "absent"];
    for (label, Keys { count, some }) in
        labels.iter().zip([added, replaced, unchanged, deleted, absent])
    {
        let more = if *count > some.len() as u64 { ", …" } else { "" };
        if *count > 0 {
            writeln!(out, "{label:<9}{count}: {}{more}", escaped(&some.join(", ")))?;
        }
    }
    Ok(())
}
