//! A Node project outside the repository, with the packed package installed.

use std::fs;
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::OnceLock;

use tempfile::TempDir;

use crate::harness::{cannot_run, root, run};

fn tarball() -> &'static Path {
    static TARBALL: OnceLock<PathBuf> = OnceLock::new();
    TARBALL.get_or_init(|| {
        let folder = Path::new(env!("CARGO_TARGET_TMPDIR"));
        let packed = run(Command::new(root().join("scripts/pack-npm")).arg(folder)).succeeds();
        folder.join(packed.text().trim())
    })
}

/// It has a copy of each file beside this one.
pub(super) fn project() -> Option<TempDir> {
    if Command::new("npm").arg("--version").output().is_err() {
        cannot_run("npm is not on PATH; `scripts/setup test` installs it");
        return None;
    }
    let folder = TempDir::new().unwrap();
    for file in fs::read_dir(root().join("e2e-tests/tests/e2e/npm")).unwrap().map(Result::unwrap) {
        fs::copy(file.path(), folder.path().join(file.file_name())).unwrap();
    }
    fs::write(folder.path().join("package.json"), "{}").unwrap();
    let install = ["install", "--offline", "--no-audit", "--no-fund"];
    run(Command::new("npm").args(install).arg(tarball()).current_dir(&folder)).succeeds();
    Some(folder)
}

pub(super) fn node(project: &TempDir, program: &str) -> Command {
    let mut command = Command::new("node");
    command.arg(program).current_dir(project);
    command
}

/// The folder of the installed tools, or else word that the test cannot run.
pub(super) fn tools(needed: &str) -> Option<PathBuf> {
    let found = Some(root().join(".ci/node_modules")).filter(|tools| tools.join(needed).exists());
    if found.is_none() {
        cannot_run(&format!("{needed} is missing; `scripts/setup test` installs it"));
    }
    found
}

/// A program that serves pages until this is dropped.
pub(super) struct Site {
    process: Child,
    /// What it said of where they are.
    pub(super) places: serde_json::Value,
}

impl Site {
    pub(super) fn start(program: &mut Command) -> Self {
        let mut process = program.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let line = BufReader::new(process.stdout.take().unwrap()).lines().next();
        Self { places: serde_json::from_str(&line.expect("it failed").unwrap()).unwrap(), process }
    }
}

impl Drop for Site {
    fn drop(&mut self) {
        // Waiting closes its input, which ends it.
        let _ = self.process.wait();
    }
}
