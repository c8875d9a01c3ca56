//! What an operator can say about a file, and how its format is told otherwise.

use std::path::Path;

use anyhow::{Context, Result, bail};
use encoding_rs::Encoding;
use serde::{Deserialize, Serialize};

use super::{json, passwords, quote};

/// The flags of `gpir build` and `gpir put`, and the parameters of the route behind the latter.
#[derive(Clone, Debug, Default, PartialEq, Eq, clap::Args, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct ReadOptions {
    /// The column that holds the key [default: the first, or that of the served database]
    #[arg(long, value_name = "COLUMN")]
    pub(crate) key: Option<String>,
    /// The input's format [default: detected]
    #[arg(long)]
    pub(crate) format: Option<Format>,
    /// The character between fields, or `tab` [default: detected]
    #[arg(long, value_name = "CHAR")]
    pub(crate) separator: Option<String>,
    /// The text's encoding, such as windows-1251 or shift_jis [default: detected]
    #[arg(long, value_name = "NAME")]
    pub(crate) encoding: Option<String>,
    /// The table has no header: its columns are named 1, 2, 3 and so on
    #[arg(long)]
    pub(crate) no_header: bool,
    /// A quotation mark in the table is a character like any other
    #[arg(long)]
    pub(crate) no_quotes: bool,
}

impl ReadOptions {
    /// The options as the parameters of a URL.
    pub(crate) fn to_query(&self) -> Result<String> {
        Ok(serde_urlencoded::to_string(self)?)
    }

    pub(crate) fn from_query(query: &str) -> Result<Self> {
        serde_urlencoded::from_str(query).context("a parameter is not as expected")
    }

    pub(super) fn encoding(&self) -> Result<Option<&'static Encoding>> {
        let known = |label: &str| {
            Encoding::for_label_no_replacement(label.as_bytes()).with_context(|| {
                format!("{} is not the name of an encoding, as windows-1251 is", quote(label))
            })
        };
        self.encoding.as_deref().map(known).transpose()
    }

    pub(super) fn separator(&self) -> Result<Option<u8>> {
        match self.separator.as_deref().map(str::as_bytes) {
            None => Ok(None),
            Some(b"tab" | b"\\t") => Ok(Some(b'\t')),
            Some(&[byte]) if !b"\"\r\n".contains(&byte) => Ok(Some(byte)),
            Some(_) => bail!("--separator takes `tab`, or one ASCII character that is not a quote"),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Format {
    /// Fields between commas, semicolons or bars
    Csv,
    /// Fields between tabs
    Tsv,
    /// One JSON array or object
    Json,
    /// A JSON object on each line
    Jsonl,
    /// Leaked passwords, as SHA1:count lines
    Sha1,
}

impl Format {
    /// What a file's extension says.
    pub(crate) fn of_name(name: &str) -> Option<Self> {
        let name = name.to_ascii_lowercase();
        match Path::new(name.trim_end_matches(".gz")).extension()?.to_str()? {
            "csv" => Some(Self::Csv),
            "tsv" | "tab" => Some(Self::Tsv),
            "json" => Some(Self::Json),
            "jsonl" | "ndjson" => Some(Self::Jsonl),
            _ => None,
        }
    }

    /// What the start of a text says, along with its extension and the other options.
    pub(super) fn of_text(start: &str, named: Option<Self>, options: &ReadOptions) -> Self {
        let delimited = options.separator.is_some() || options.no_header || options.no_quotes;
        match named {
            Some(Self::Tsv) => Self::Tsv,
            _ if delimited => Self::Csv,
            _ if passwords::starts(start) => Self::Sha1,
            Some(format) => format,
            None if json::starts(start) => Self::Json,
            None => Self::Csv,
        }
    }
}
