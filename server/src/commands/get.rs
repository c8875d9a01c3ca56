//! `gpir get`.

use std::io::{self, IsTerminal, Write};
use std::process::ExitCode;

use anyhow::{Context, bail};
use base64::prelude::{BASE64_STANDARD, Engine};
use bytesize::ByteSize;
use gpir_client::{Client, Kind, ManifestHash, Options, Protocol, Value};
use serde_json::json;

use super::remote::Remote;
use super::terminal::escaped;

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
    /// Print the hash of the server's manifest, and look nothing up
    #[arg(long, group = "what")]
    show_manifest_hash: bool,
    /// Refuse a manifest with another hash
    #[arg(long, value_name = "HASH")]
    manifest_hash: Option<ManifestHash>,
    /// Refuse a longer manifest, which would take that much memory
    #[arg(long, value_name = "SIZE")]
    max_manifest: Option<ByteSize>,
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
    let mut options = Options::default();
    options.manifest_hash = args.manifest_hash;
    if let Some(ByteSize(bytes)) = args.max_manifest {
        options.max_manifest_bytes = bytes.try_into().unwrap_or(usize::MAX);
    }
    let mut client = Client::connect_with(&args.remote.server, options)?;
    if args.show_manifest_hash {
        print(format!("{}\n", client.manifest().hash()).as_bytes())?;
        return Ok(ExitCode::SUCCESS);
    }
    if let Some(protocol) = args.protocol {
        client.set_protocol(protocol);
    }
    let outcomes = if args.index.is_empty() {
        client.get_many(&args.keys)
    } else {
        client.get_many_indices(&args.index)
    };
    // The network is done with, so the server cannot time what follows.
    drop(client);

    let keys = args.keys.into_iter().chain(args.index.iter().map(u64::to_string));
    let (mut status, mut rows_before) = (0, false);
    for (position, (key, outcome)) in keys.zip(outcomes).enumerate() {
        // A reload can change the kind, and a password must not be shown as another kind's key.
        let label = match outcome.kind() {
            Some(Kind::Passwords) => format!("password {}", position + 1),
            Some(Kind::Raw) => format!("index {key}"),
            _ => key.clone(),
        };
        let value = match outcome.open() {
            Ok(value) => value,
            Err(error) if error.is_private() => {
                let _ = write(io::stderr(), format!("error: {label}: {error}\n").as_bytes());
                status = 2;
                continue;
            }
            Err(error) => return Err(error.into()),
        };
        status = status.max(u8::from(value.is_none()));
        match value {
            _ if args.json => print(format!("{}\n", json_line(&key, value)?).as_bytes())?,
            Some(value) => print(&plain(value, &label, &mut rows_before)?)?,
            None => write(io::stderr(), format!("not found: {label}\n").as_bytes())?,
        }
    }
    Ok(ExitCode::from(status))
}

fn print(bytes: &[u8]) -> anyhow::Result<()> {
    write(io::stdout(), bytes).context("cannot write the result")
}

/// A file or a pipe gets the exact bytes. A server's data must not be able to drive a terminal.
fn write(mut stream: impl Write + IsTerminal, bytes: &[u8]) -> io::Result<()> {
    if stream.is_terminal() {
        let text = String::from_utf8_lossy(bytes).replace("\r\n", "\n");
        stream.write_all(escaped(&text).as_bytes())?;
    } else {
        stream.write_all(bytes)?;
    }
    stream.flush()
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
    let text = match value {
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
    Ok(text.into())
}

/// The cells that a row has, with their columns' names.
fn cells<'a>(
    columns: &'a [String],
    row: &'a [Option<String>],
) -> impl Iterator<Item = (&'a str, &'a str)> {
    columns.iter().zip(row).filter_map(|(name, cell)| Some((name.as_str(), cell.as_deref()?)))
}
