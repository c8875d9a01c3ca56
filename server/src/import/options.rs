//! What an operator can say about an input.

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use encoding_rs::Encoding;
use serde::{Deserialize, Serialize};

use super::quote;
use super::source::unpacked_name;

/// The flags of `gpir build` and `gpir put`, and the parameters of the route behind the latter.
#[derive(Clone, Debug, Default, PartialEq, Eq, clap::Args, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct ReadOptions {
    /// The column that holds the key. Repeat it for a key of several columns [default: the first,
    /// or that of the served database]
    #[arg(long, value_name = "COLUMN")]
    // serde_urlencoded knows no parameter that repeats.
    #[serde(skip)]
    pub(crate) key: Vec<String>,
    /// The input's format [default: detected]
    #[arg(long)]
    pub(crate) format: Option<Format>,
    /// The character between fields, or `tab` [default: detected]
    #[arg(long, value_name = "CHAR")]
    pub(crate) separator: Option<String>,
    /// The text's encoding, such as windows-1251 or shift_jis [default: detected]
    #[arg(long, value_name = "NAME")]
    pub(crate) encoding: Option<String>,
    /// The table has a header, even if that looks like a row
    #[arg(long, conflicts_with = "no_header")]
    pub(crate) header: bool,
    /// The table has no header: its columns are named 1, 2, 3 and so on
    #[arg(long)]
    pub(crate) no_header: bool,
    /// A quotation mark in the table is a character like any other
    #[arg(long)]
    pub(crate) no_quotes: bool,
    /// Every line that starts with this is a comment [default: detected]
    #[arg(long, value_name = "MARK", conflicts_with = "no_comments")]
    pub(crate) comment: Option<String>,
    /// No line is a comment
    #[arg(long)]
    pub(crate) no_comments: bool,
    /// Where JSON holds its rows, such as data.items [default: where --key is found]
    #[arg(long, value_name = "PATH")]
    pub(crate) rows: Option<String>,
    /// The sheet of a spreadsheet, by name or number [default: the first that shows any cells]
    #[arg(long, value_name = "SHEET")]
    pub(crate) sheet: Option<String>,
    /// A row may lack its last fields, or have empty ones past the last column
    #[arg(long)]
    pub(crate) ragged_rows: bool,
    /// Leave out the rows that cannot be read, and list each
    #[arg(long)]
    pub(crate) skip_bad_rows: bool,
    /// How many times its size compressed input may unpack to [default: 250]
    #[arg(long, value_name = "TIMES")]
    pub(crate) max_expansion: Option<u64>,
}

impl ReadOptions {
    /// The options as the parameters of a URL.
    pub(crate) fn to_query(&self) -> Result<String> {
        let mut query = serde_urlencoded::to_string(self)?;
        for key in &self.key {
            query = query + "&" + &serde_urlencoded::to_string([("key", key)])?;
        }
        Ok(query)
    }

    pub(crate) fn from_query(query: &str) -> Result<Self> {
        let parse = || {
            let pairs: Vec<(String, String)> = serde_urlencoded::from_str(query)?;
            let key = pairs.into_iter().filter(|(name, _)| name == "key").map(|(_, key)| key);
            anyhow::Ok(Self { key: key.collect(), ..serde_urlencoded::from_str(query)? })
        };
        parse().context("a parameter is not as expected")
    }

    pub(super) fn check(&self) -> Result<()> {
        ensure!(!(self.header && self.no_header), "--header contradicts --no-header");
        ensure!(self.comment.is_none() || !self.no_comments, "--comment contradicts --no-comments");
        ensure!(self.comment.as_deref() != Some(""), "--comment takes a mark, such as '#'");
        let files = self.format == Some(Format::Files);
        let plain = !Self { format: None, ..self.clone() }.describes_data();
        ensure!(!files || plain, "files are stored as they are, by path: omit the table's flags");
        Ok(())
    }

    /// Whether an option says how to read a file, which is then not to be stored as it is.
    pub(super) fn describes_data(&self) -> bool {
        Self { skip_bad_rows: false, max_expansion: None, ..self.clone() } != Self::default()
    }

    /// Whether an option makes sense only for fields between separators.
    pub(super) fn describes_fields(&self) -> bool {
        let rows = self.header || self.no_header || self.ragged_rows;
        rows || self.separator.is_some() || self.no_quotes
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
    /// Leaked passwords, as NTLM:count lines
    Ntlm,
    /// A key on each line
    List,
    /// A hosts file, as the list of its names
    Hosts,
    /// The files of a folder or an archive, as they are
    Files,
}

impl Format {
    /// What a file's extension says.
    pub(crate) fn of_name(name: &str) -> Option<Self> {
        match Path::new(&unpacked_name(name)).extension()?.to_str()? {
            "csv" => Some(Self::Csv),
            "tsv" | "tab" => Some(Self::Tsv),
            "json" => Some(Self::Json),
            "jsonl" | "ndjson" => Some(Self::Jsonl),
            _ => None,
        }
    }
}
