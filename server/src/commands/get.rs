//! `gpir get`.

use std::io::{self, IsTerminal, Write};
use std::process::ExitCode;

use anyhow::{Context, bail};
use base64::prelude::{BASE64_STANDARD, Engine};
use gpir_client::{Client, Kind, Protocol, Value};
use serde_json::json;

use super::remote::Remote;

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("what").required(true))]
pub(crate) struct Args {
    #[command(flatten)]
    remote: Remote,
    /// Keys, file paths or passwords
    #[arg(value_name = "KEY", group = "what")]
    keys: Vec<String>,
    /// Indices into a database of raw records, from 0
    #[arg(long, value_name = "N", num_args = 1.., group = "what")]
    index: Vec<u64>,
    /// Read a key per line from standard input, which keeps passwords out of the shell's history
    #[arg(long, group = "what")]
    stdin: bool,
    /// How to ask: onion or one-shot [default: the first that the server offers]
    #[arg(long, value_name = "NAME")]
    protocol: Option<Protocol>,
    /// Print a line of JSON per key
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(mut args: Args) -> anyhow::Result<ExitCode> {
    if args.stdin {
        // All at once: a key that is not text must not show by where the lookups stop.
        let text = io::read_to_string(io::stdin()).context("cannot read the keys")?;
        args.keys = text.trim_start_matches('\u{feff}').lines().map(String::from).collect();
    }
    let mut client = Client::connect(&args.remote.server)?;
    if let Some(protocol) = args.protocol {
        client.set_protocol(protocol);
    }
    let keys = args.keys.into_iter().map(|key| (key, None));
    let indices = args.index.into_iter().map(|index| (index.to_string(), Some(index)));

    // Nothing is printed until the last lookup: a server could tell results by the time that takes.
    let mut results = Vec::new();
    for (key, index) in keys.chain(indices) {
        let found = match index {
            Some(index) => client.get_index(index),
            None => client.get(&key),
        };
        let fatal = found.as_ref().is_err_and(|error| !error.is_private());
        // A reload can change the kind, and a password must not be shown as another kind's key.
        results.push((key, client.manifest().layout().kind(), found));
        if fatal {
            break;
        }
    }

    let (mut status, mut rows_before) = (0, false);
    for (position, (key, kind, found)) in results.into_iter().enumerate() {
        let label = match kind {
            Kind::Passwords => format!("password {}", position + 1),
            Kind::Raw => format!("index {key}"),
            _ => key.clone(),
        };
        let value = match found {
            Ok(value) => value,
            Err(error) if error.is_private() => {
                let _ = writeln!(io::stderr(), "error: {label}: {error}");
                status = 2;
                continue;
            }
            Err(error) => return Err(error.into()),
        };
        status = status.max(u8::from(value.is_none()));
        match value {
            _ if args.json => print(format!("{}\n", json_line(&key, value)?).as_bytes())?,
            Some(value) => print(&plain(value, &label, &mut rows_before)?)?,
            None => writeln!(io::stderr(), "not found: {label}")?,
        }
    }
    Ok(ExitCode::from(status))
}

fn print(bytes: &[u8]) -> anyhow::Result<()> {
    let mut stdout = io::stdout();
    stdout.write_all(bytes).and_then(|()| stdout.flush()).context("cannot write the result")
}

fn json_line(key: &str, value: Option<Value>) -> anyhow::Result<serde_json::Value> {
    let found = value.is_some();
    let values = match value {
        None => Vec::new(),
        Some(Value::Rows { columns, rows }) => {
            rows.iter().map(|row| cells(&columns, row).collect()).collect()
        }
        Some(Value::Text(text)) => vec![json!({ "value": text })],
        Some(Value::Count(count)) => vec![json!({ "count": count.to_string() })],
        Some(Value::Listed) => vec![json!({ "listed": true })],
        Some(Value::File(bytes) | Value::Raw(bytes)) => {
            vec![json!({ "base64": BASE64_STANDARD.encode(bytes) })]
        }
        Some(_) => bail!("this kind of value cannot be printed"),
    };
    Ok(json!({ "key": key, "found": found, "values": values }))
}

fn plain(value: Value, label: &str, rows_before: &mut bool) -> anyhow::Result<Vec<u8>> {
    let mut text = match value {
        Value::File(bytes) | Value::Raw(bytes) => return Ok(bytes),
        Value::Text(text) => text + "\n",
        Value::Listed => format!("{label}: on the list\n"),
        Value::Count(1) => format!("{label}: seen once in leaks\n"),
        Value::Count(count) => format!("{label}: seen {count} times in leaks\n"),
        Value::Rows { columns, rows } => {
            let mut text = String::new();
            for row in &rows {
                text.extend(std::mem::replace(rows_before, true).then_some('\n'));
                text.extend(cells(&columns, row).map(|(name, cell)| format!("{name}: {cell}\n")));
            }
            text
        }
        _ => bail!("this kind of value cannot be printed"),
    };
    if io::stdout().is_terminal() {
        // A server's text must not be able to drive the terminal.
        let drives = |c: char| c.is_control() && !matches!(c, '\n' | '\t');
        text = text.replace("\r\n", "\n").replace(drives, "\u{fffd}");
    }
    Ok(text.into())
}

/// The cells that a row has, with their columns' names.
fn cells<'a>(
    columns: &'a [String],
    row: &'a [Option<String>],
) -> impl Iterator<Item = (&'a str, &'a str)> {
    columns.iter().zip(row).filter_map(|(name, cell)| Some((name.as_str(), cell.as_deref()?)))
}
