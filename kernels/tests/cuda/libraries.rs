//! NVRTC and NCCL are found as they are really installed, and one that suits the card is taken.

use std::path::{Path, PathBuf};
use std::{env, fs, process, thread};

use gpir_kernels::cuda::{gpus, installed};

use crate::machine::in_child;
use crate::stand_in;

/// A library's folder, its file's name and the version that it claims.
type Installed<'a> = (&'a str, &'a str, u32);

const PIP: &str = "venv/lib/python3.12/site-packages/nvidia";

fn scratch() -> PathBuf {
    let test = thread::current().name().unwrap().replace(':', "-");
    Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("{}-{test}", process::id()))
}

/// Runs `check` on what is found of each library, with two GPUs of a capability and a driver. The
/// folders `first` and `second` are on the library path, and `venv` is Python's.
fn on_machine(
    [capability, driver]: [u32; 2],
    libraries: &[Installed<'_>],
    check: impl FnOnce(Result<String, String>, Result<String, String>),
) {
    let root = scratch();
    let variables = || {
        for (folder, file, version) in libraries {
            let folder = root.join(folder);
            fs::create_dir_all(&folder).unwrap();
            let library = if file.contains("nccl") { "nccl" } else { "nvrtc" };
            fs::copy(stand_in::library(library), folder.join(file)).unwrap();
            fs::write(folder.join("version"), version.to_string()).unwrap();
        }
        let driver_folder = stand_in::library("cuda").parent().unwrap().to_owned();
        let path =
            env::join_paths([driver_folder, root.join("first"), root.join("second")]).unwrap();
        // Only the test of pip's folders may see what else this machine has.
        let search = match libraries[0].0.starts_with(PIP) {
            true => ("VIRTUAL_ENV", root.join("venv").into()),
            false => ("GPIR_CUDA_PATH", path.clone()),
        };
        let settings = [("DEVICES", 2), ("CAPABILITY", capability), ("DRIVER", driver)];
        let settings = settings.map(|(name, n)| (format!("STAND_IN_{name}"), n.to_string().into()));
        let paths = [("LD_LIBRARY_PATH", path), search].map(|(name, path)| (name.to_owned(), path));
        Some([&settings[..], &paths].concat())
    };
    in_child(variables, || {
        let found = installed(&gpus(&[]).unwrap());
        let [driver, nvrtc, nccl] =
            [0, 1, 2].map(|i| found[i].1.clone().map_err(|error| error.to_string()));
        assert!(driver.unwrap().contains("/cuda/libcuda.so (CUDA 1"));
        check(nvrtc, nccl);
    });
    let _ = fs::remove_dir_all(root);
}

#[track_caller]
fn says(text: String, phrases: &[&str]) {
    assert!(phrases.iter().all(|phrase| text.contains(phrase)), "{text}");
}

#[test]
fn versioned_names_in_pips_folders() {
    let [cu13, nccl] = ["cu13", "nccl"].map(|package| format!("{PIP}/{package}/lib"));
    let libraries = [(&*cu13, "libnvrtc.so.13", 1300), (&*nccl, "libnccl.so.2", 22703)];
    on_machine([89, 13000], &libraries, |nvrtc, nccl| {
        says(nvrtc.unwrap(), &["nvidia/cu13/lib/libnvrtc.so.13 (13.0)"]);
        says(nccl.unwrap(), &["nvidia/nccl/lib/libnccl.so.2 (2.27.3)"]);
    });
}

#[test]
fn a_stray_old_library_does_not_win() {
    let libraries = [("first", "libnvrtc.so", 1108), ("second", "libnvrtc.so.12", 1209)];
    on_machine([89, 12090], &libraries, |nvrtc, _| {
        says(nvrtc.unwrap(), &["second/libnvrtc.so.12"])
    });
}

#[test]
fn an_old_library_serves_for_want_of_one_that_the_driver_runs() {
    let libraries = [("first", "libnvrtc.so.13", 1300), ("second", "libnvrtc.so.12", 1204)];
    on_machine([89, 12040], &libraries, |nvrtc, _| says(nvrtc.unwrap(), &["(12.4)"]));
}

#[test]
fn a_v100_needs_an_older_nvrtc() {
    let libraries = [("first", "libnvrtc.so.13", 1300), ("second", "libnccl.so.2", 2708)];
    on_machine([70, 13000], &libraries, |nvrtc, nccl| {
        let remedy = "install NVRTC 12.8 or 12.9, from the CUDA toolkit or with `pip install \
            nvidia-cuda-nvrtc-cu12`";
        says(nvrtc.unwrap_err(), &["libnvrtc.so.13 (13.0) is too new for sm_70", remedy]);
        says(nccl.unwrap_err(), &["NCCL 2.7.8 at", "is too old: install 2.18.1 or later"]);
    });
}

#[test]
fn a_new_card_needs_newer_libraries() {
    let libraries = [("first", "libnvrtc.so.12", 1204), ("second", "libnccl.so.2", 22501)];
    on_machine([120, 13000], &libraries, |nvrtc, nccl| {
        says(nvrtc.unwrap_err(), &["(12.4) is too old for sm_120", "install NVRTC 12.8 or later"]);
        says(nccl.unwrap_err(), &["NCCL 2.25.1 at", "is too old: install 2.26.2 or later"]);
    });
}

/// It gets as far as its own list of architectures, with nothing on the library path.
#[test]
fn the_real_nvrtc_is_found_where_pip_put_it() {
    let variables = || {
        let packages = Path::new(&stand_in::real_nvrtc()?).ancestors().nth(3)?.into();
        let driver = stand_in::library("cuda").parent()?.into();
        Some(vec![("PYTHONPATH".into(), packages), ("LD_LIBRARY_PATH".into(), driver)])
    };
    in_child(variables, || {
        let (name, found) = installed(&gpus(&[]).unwrap()).remove(1);
        assert_eq!(name, "NVRTC for sm_89");
        says(found.unwrap(), &["nvidia/cuda_nvrtc/lib/libnvrtc.so.12 (12.9)"]);
    });
}
