//! Which format an export has, and how `gpir build` reads it back.

use std::path::Path;

use anyhow::{Result, bail, ensure};
use gpir_shared::layout::Kind;

use super::output::Compression;
use crate::store::Database;

/// Names that promise what an export cannot be.
const UNWRITTEN: [&str; 9] = ["7z", "ods", "parquet", "rar", "tar", "tgz", "xls", "xz", "zip"];

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(super) enum Format {
    /// Fields between commas
    Csv,
    /// Fields between tabs
    Tsv,
    /// One JSON array or object
    Json,
    /// A JSON object on each line
    Jsonl,
    /// A spreadsheet in which every cell is text
    Xlsx,
    /// Leaked passwords, as SHA1:count lines
    Sha1,
    /// Leaked passwords, as NTLM:count lines
    Ntlm,
    /// A key on each line
    List,
}

impl Format {
    /// The format that is asked for, named or usual. Files and raw records have none.
    pub(super) fn choose(
        asked: Option<Self>,
        path: Option<&Path>,
        database: &Database,
    ) -> Result<Option<Self>> {
        use Format::*;
        let schema = database.layout().schema();
        let possible: &[Self] = match schema.kind() {
            Kind::Table if !database.is_json() => &[Csv, Tsv, Json, Jsonl, Xlsx],
            Kind::Table if schema.key_column().is_some() => &[Jsonl, Csv, Tsv, Json, Xlsx],
            Kind::Table => &[Json, Csv, Tsv, Jsonl, Xlsx],
            Kind::Passwords if schema.is_ntlm() => &[Ntlm, Xlsx],
            Kind::Passwords => &[Sha1, Xlsx],
            Kind::List => &[List, Csv, Tsv, Json, Xlsx],
            _ => &[],
        };
        let fits = |format: &Self| possible.contains(format);
        ensure!(asked.iter().all(fits), "the database's contents have no such format");

        let compressed = path.and_then(Compression::of_name).is_some();
        let inner = if compressed { path.and_then(Path::file_stem).map(Path::new) } else { path };
        let extension = inner.and_then(Path::extension).unwrap_or_default().to_ascii_lowercase();
        let named = match extension.to_str().unwrap_or_default() {
            // Raw records may be a file of any kind.
            _ if schema.kind() == Kind::Raw => None,
            name if schema.kind() == Kind::Files => {
                let is_file = compressed || name == "xlsx" || UNWRITTEN.contains(&name);
                ensure!(!is_file, "files go into a folder, and the output is named as a file");
                None
            }
            name if asked.is_none() && UNWRITTEN.contains(&name) => {
                bail!(
                    "an export cannot be a .{name} file: name it .csv, .json or .xlsx, or add .gz"
                )
            }
            "csv" => Some(Csv),
            "tsv" | "tab" => Some(Tsv),
            "json" => Some(Json),
            "jsonl" | "ndjson" => Some(Jsonl),
            "xlsx" => {
                ensure!(asked.is_none_or(|asked| asked == Xlsx), "an .xlsx file takes no --format");
                Some(Xlsx)
            }
            _ => None,
        };
        Ok(asked.or(named.filter(fits)).or(possible.first().copied()))
    }
}

/// The command that builds an export into the same database, or what stands in its way.
pub(super) fn way_back(
    format: Option<Format>,
    path: Option<&Path>,
    database: &Database,
    lost: Option<&str>,
) -> String {
    let (layout, schema) = (database.layout(), database.layout().schema());
    let mut flags = match format {
        Some(Format::Csv) => "--format csv --separator , --header --no-comments".into(),
        Some(Format::Tsv) => "--format tsv --header --no-comments".into(),
        Some(Format::Xlsx) => "--header --no-comments".into(),
        Some(Format::Json) => "--format json".into(),
        Some(Format::Jsonl) => "--format jsonl".into(),
        Some(Format::Sha1) => "--format sha1".into(),
        Some(Format::Ntlm) => "--format ntlm".into(),
        Some(Format::List) => "--format list --no-comments".into(),
        None => match layout.item_bytes() {
            Some(bytes) => format!("--record-size {bytes}"),
            None => "--format files".into(),
        },
    };
    for name in schema.key_columns().iter().map(|&column| &schema.columns()[column]) {
        flags += &format!(" --key{}{}", if name.starts_with('-') { '=' } else { ' ' }, word(name));
    }
    if schema.ignores_case() {
        flags += " --ignore-case";
    }
    let input = path.map_or("FILE".into(), |path| word(&path.to_string_lossy()));
    let but = lost.map(|lost| format!(", except for {lost}")).unwrap_or_default();
    format!("this builds it again{but}: gpir build {input} -o DB {flags}")
}

/// Text as one word of a shell's command, with no control character for a terminal to obey.
fn word(text: &str) -> String {
    let plain = |c: char| c.is_alphanumeric() || "_-./,:+@".contains(c);
    if !text.is_empty() && text.chars().all(plain) {
        return text.into();
    }
    let quoted = |c: char| match c {
        '\'' => r"'\''".into(),
        _ if c.is_control() => {
            let bytes =
                c.to_string().bytes().map(|byte| format!(r"\x{byte:02x}")).collect::<String>();
            format!("'$'{bytes}''")
        }
        _ => c.to_string(),
    };
    format!("'{}'", text.chars().map(quoted).collect::<String>())
}
