//! The npm package: packed, installed outside the repository, and used as its users would.

mod in_browser;
mod in_node;
mod project;
mod vectors;

use std::fs;
use std::process::Command;

use crate::harness::data::build;
use crate::harness::{Server, root, run};
use project::{node, project, tools};

/// The flags of a server that offers both protocols.
const BOTH: [&str; 2] = ["--protocol", "onion,one-shot"];

fn serve_planets(project: &tempfile::TempDir, flags: &[&str]) -> Server {
    let table = b"name,__proto__\nEarth,Moon\nMars,Phobos\nMars,Deimos\n";
    Server::start(&build(project.path(), "t.csv", table, &["--key", "name"]), flags)
}

#[test]
fn the_package_has_types_and_the_version_of_the_server() {
    let (Some(project), Some(tools)) = (project(), tools("typescript")) else { return };
    let manifest = fs::read(project.path().join("node_modules/gpir-client/package.json")).unwrap();
    let manifest: serde_json::Value = serde_json::from_slice(&manifest).unwrap();
    assert_eq!(manifest["version"], env!("CARGO_PKG_VERSION"));

    let flags = ["--strict", "--noEmit", "--module", "nodenext", "typed.mts"];
    let checked = run(Command::new(tools.join(".bin/tsc")).args(flags).current_dir(&project));
    assert_eq!((checked.code, checked.text()), (0, ""));
}

/// A path of this machine in it would make another machine's build differ.
#[test]
fn the_webassembly_names_no_folder_of_its_builder() {
    let Some(project) = project() else { return };
    let module = fs::read(project.path().join("node_modules/gpir-client/gpir_wasm_bg.wasm"));
    let text = String::from_utf8_lossy(&module.unwrap()).into_owned();
    assert!(text.contains("/crates/"), "it names no source file at all");
    for folder in ["/registry/src/", "/toolchains/", &format!("{}/client-wasm", root().display())] {
        assert!(!text.contains(folder), "{folder}");
    }
}
