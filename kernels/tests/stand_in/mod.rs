//! Builds the stand-in CUDA driver, NCCL and NVRTC, and finds the real NVRTC.
//!
//! The stand-in runs the kernels' own source on the CPU, for tests only. `driver.hpp` lists its
//! settings and the faults that it can be ordered to have.

// The kernels' tests and the end-to-end tests each use a part.
#![allow(dead_code)]

use std::ffi::OsString;
use std::fs::{self, File};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

/// Each library, and its sources.
const LIBRARIES: [(&str, &str); 3] = [
    ("cuda", "device.cpp memory.cpp module.cpp stream.cpp traffic.cpp"),
    ("nccl", "nccl.cpp"),
    ("nvrtc", "nvrtc.cpp"),
];

fn checkout() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

/// A folder for each library, built once for each version of the sources.
static BUILT: LazyLock<PathBuf> = LazyLock::new(|| {
    let sources = checkout().join("kernels/tests/stand_in");
    let mut files: Vec<_> = fs::read_dir(&sources).unwrap().map(|f| f.unwrap().path()).collect();
    files.sort();
    let mut version = DefaultHasher::new();
    files.iter().for_each(|file| (file, fs::read(file).unwrap()).hash(&mut version));
    let built =
        Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("stand-in-{:x}", version.finish()));
    fs::create_dir_all(&built).unwrap();
    let lock = File::create(built.join("lock")).unwrap();
    lock.lock().unwrap();
    for (library, units) in LIBRARIES {
        let (name, folder) = (format!("lib{library}.so"), built.join(library));
        if folder.join(&name).exists() {
            continue;
        }
        // Files that do not load, to hide the real library on a machine that has it.
        let hiding = built.join(format!("no-{library}"));
        fs::create_dir_all(&hiding).unwrap();
        for version in ["", ".1", ".11", ".12"] {
            File::create(hiding.join(format!("{name}{version}"))).unwrap();
        }
        fs::create_dir_all(&folder).unwrap();
        let mut compiler = Command::new("g++");
        compiler
            .current_dir(&sources)
            .args("-std=c++17 -O1 -shared -fPIC -pthread -Wall -Wextra -Werror".split(' '))
            .arg(format!("-DSTAND_IN_SOURCES={sources:?}"))
            .arg(format!("-DSTAND_IN_CACHE={built:?}"))
            // cudarc loads and unloads a library to see whether it is there.
            .args(["-Wl,-z,nodelete", &format!("-Wl,-soname,{name}"), "-o"])
            .arg(folder.join("partial"))
            .args(units.split(' '))
            .args((library == "nccl").then(|| built.join("cuda/libcuda.so")));
        assert!(compiler.status().expect("the stand-in needs g++").success());
        fs::rename(folder.join("partial"), folder.join(name)).unwrap();
    }
    built
});

/// The file of one of the stand-in's libraries: "cuda", "nccl" or "nvrtc".
pub(crate) fn library(name: &str) -> PathBuf {
    BUILT.join(format!("{name}/lib{name}.so"))
}

/// An environment with the stand-in's libraries and no others, but for those that are `missing`.
pub(crate) fn variables(missing: &[&str]) -> [(String, OsString); 2] {
    let folder = |(library, _): (&str, _)| {
        BUILT.join(if missing.contains(&library) {
            format!("no-{library}")
        } else {
            library.into()
        })
    };
    let path = std::env::join_paths(LIBRARIES.map(folder)).unwrap();
    ["LD_LIBRARY_PATH", "GPIR_CUDA_PATH"].map(|name| (name.into(), path.clone()))
}

/// An `LD_LIBRARY_PATH` with the real NVRTC. Without one, says aloud that the test is skipped.
pub(crate) fn real_nvrtc() -> Option<OsString> {
    let installed = checkout().join("target/nvrtc/nvidia/cuda_nvrtc/lib");
    let folder = std::env::var_os("GPIR_NVRTC_DIR").map_or(installed, PathBuf::from);
    if !folder.is_dir() {
        skip(&format!(
            "no NVRTC in {}: run the set-up script, or set GPIR_NVRTC_DIR",
            folder.display()
        ));
        return None;
    }
    Some(folder.into())
}

/// Says that a test cannot run here. In CI that is a failure.
pub(crate) fn skip(why: &str) {
    assert!(std::env::var_os("CI").is_none(), "cannot run: {why}");
    // Unlike `eprintln!`, this is not captured by the test runner.
    std::io::stderr().write_all(format!("SKIPPED: {why}\n").as_bytes()).unwrap();
}
