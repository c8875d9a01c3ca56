//! The secret that opens the admin routes.

use std::fs::{self, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use anyhow::{Context, ensure};

use crate::store;

const VARIABLE: &str = "GPIR_ADMIN_TOKEN";

/// Only the hash is kept. Hashes have one length, and `blake3` compares them in constant time.
pub(crate) struct Token(blake3::Hash);

impl Token {
    /// The token in the environment, if there is one.
    pub(crate) fn given() -> anyhow::Result<Option<String>> {
        let Some(text) = std::env::var_os(VARIABLE) else { return Ok(None) };
        checked(&text.to_string_lossy()).context(VARIABLE).map(Some)
    }

    /// The given token, or else the one in `DATABASE.token`, which the first start makes.
    pub(crate) fn establish(database: Option<&Path>) -> anyhow::Result<Self> {
        let text = match (Self::given()?, database) {
            (Some(given), _) => given,
            (None, Some(database)) => stored(database)?,
            (None, None) => passing(generate()?),
        };
        if text.len() < 16 {
            tracing::warn!("the admin token is short enough to be guessed");
        }
        Ok(Self(blake3::hash(text.as_bytes())))
    }

    /// Checks the value of an `Authorization` header.
    pub(super) fn admits(&self, authorization: &[u8]) -> bool {
        authorization.split_at_checked("Bearer ".len()).is_some_and(|(scheme, token)| {
            scheme.eq_ignore_ascii_case(b"Bearer ") && blake3::hash(token.trim_ascii()) == self.0
        })
    }
}

fn checked(text: &str) -> anyhow::Result<String> {
    let token = text.trim();
    ensure!(!token.is_empty(), "the admin token is empty");
    let printable = token.bytes().all(|byte| matches!(byte, b' '..=b'~'));
    ensure!(printable, "the admin token must be printable ASCII");
    Ok(token.into())
}

fn generate() -> anyhow::Result<String> {
    let mut bytes = [0; 32];
    getrandom::fill(&mut bytes).context("cannot draw an admin token")?;
    Ok(blake3::Hash::from(bytes).to_hex().to_string())
}

fn stored(database: &Path) -> anyhow::Result<String> {
    let path = &database.with_added_extension("token");
    let token = match fs::read_to_string(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => {
            let token = generate()?;
            if let Err(error) = save(path, &token, database) {
                tracing::warn!(file = %path.display(), %error, "cannot save the admin token");
                return Ok(passing(token));
            }
            Ok(token)
        }
        text => text.map_err(Into::into).and_then(|text| checked(&text)),
    };
    let token = token.with_context(|| format!("cannot use {}", path.display()))?;
    tracing::info!(file = %path.display(), "the admin token is in a file");
    Ok(token)
}

fn save(path: &Path, token: &str, database: &Path) -> io::Result<()> {
    let mut file = OpenOptions::new().write(true).create_new(true).mode(0o600).open(path)?;
    if rustix::process::geteuid().is_root()
        && let Ok(about) = database.metadata()
    {
        // A trial as root must not lock the service's user out.
        store::give(&file, &about);
    }
    let written = writeln!(file, "{token}").and_then(|()| file.sync_all());
    // Half a token would stop the next start.
    written.inspect_err(|_| drop(fs::remove_file(path)))
}

/// With nowhere to keep a token, the operator has to be shown it.
fn passing(token: String) -> String {
    tracing::info!(%token, "the admin token until the server stops; set {VARIABLE} to choose one");
    token
}
