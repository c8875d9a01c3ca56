//! Runs a test in a process of its own, since a process loads its CUDA libraries only once.

use std::collections::BTreeMap;
use std::ffi::{CStr, OsString, c_char};
use std::path::Path;
use std::process::Command;
use std::sync::Mutex;
use std::time::Duration;
use std::{env, fs, thread};

use gpir_kernels::cuda::{Cuda, Options};
use gpir_kernels::{Error, Shard};
use gpir_shared::scheme::Shape;

use crate::common::Case;
use crate::stand_in;

const CHILD: &str = "GPIR_TEST_CHILD";

fn on_real_gpus() -> bool {
    env::var_os("GPIR_TEST_GPU").is_some()
}

/// Runs the calling test again with this environment, and there runs `body`.
pub(crate) fn in_child(
    variables: impl FnOnce() -> Option<Vec<(String, OsString)>>,
    body: impl FnOnce(),
) {
    if env::var_os(CHILD).is_some() {
        return body();
    }
    let Some(variables) = variables() else { return };
    let test = thread::current().name().unwrap().to_owned();
    let orders =
        Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("{}-{test}", std::process::id()));
    let mut child = Command::new(env::current_exe().unwrap());
    child.args(["--exact", &test, "--nocapture"]).envs(variables);
    let output = child.env(CHILD, "1").env("STAND_IN_ORDERS", &orders).output().unwrap();
    let _ = fs::remove_file(orders);
    let [stdout, stderr] = [&output.stdout, &output.stderr].map(|b| String::from_utf8_lossy(b));
    assert!(stdout.contains(" 1 passed"), "{}\n{stderr}{stdout}", output.status);
    eprint!("{stderr}");
}

/// A stand-in machine.
pub(crate) struct Machine {
    missing: Vec<&'static str>,
    settings: Vec<(&'static str, u64)>,
}

impl Machine {
    pub(crate) fn with_gpus(count: u64) -> Self {
        Self { missing: Vec::new(), settings: vec![("DEVICES", count)] }
    }

    /// Sets one of the variables that `driver.hpp` lists.
    pub(crate) fn set(mut self, setting: &'static str, value: u64) -> Self {
        self.settings.push((setting, value));
        self
    }

    pub(crate) fn without(mut self, library: &'static str) -> Self {
        self.missing.push(library);
        self
    }

    /// Runs a test that needs the stand-in.
    pub(crate) fn run(self, body: impl FnOnce()) {
        let variables = || {
            let settings = self.settings.iter();
            let settings =
                settings.map(|(name, n)| (format!("STAND_IN_{name}"), n.to_string().into()));
            Some(settings.chain(stand_in::variables(&self.missing)).collect())
        };
        in_child(variables, body);
    }

    /// Runs a test that real GPUs can run too, if there are enough.
    pub(crate) fn run_anywhere(self, body: impl FnOnce()) {
        if !on_real_gpus() {
            return self.run(body);
        }
        let (needed, found) = (self.settings[0].1, gpir_kernels::cuda::gpus(&[]).unwrap().len());
        if found as u64 >= needed {
            // Several NCCL communicators at once on the same GPUs can deadlock.
            static GPUS: Mutex<()> = Mutex::new(());
            let _turn = GPUS.lock();
            return body();
        }
        let test = thread::current().name().unwrap().to_owned();
        stand_in::skip(&format!("{test} needs {needed} GPUs"));
    }
}

/// Gives the stand-in an order, in place of the last.
pub(crate) fn order(order: &str) {
    fs::write(env::var_os("STAND_IN_ORDERS").unwrap(), order).unwrap();
}

/// The stand-in's counters whose names start with `prefix`, by the rest of their names.
pub(crate) fn counters(prefix: &str) -> BTreeMap<String, u64> {
    // SAFETY: the function has this type, and its C string lasts until it is called again.
    let report = unsafe {
        let driver = cudarc::driver::sys::culib();
        let report = driver.get::<unsafe extern "C" fn() -> *const c_char>(b"stand_in_report");
        CStr::from_ptr(report.unwrap()()).to_str().unwrap().to_owned()
    };
    let counter = |line: &str| {
        let (value, name) = line.split_once(' ').unwrap();
        Some((name.strip_prefix(prefix)?.to_owned(), value.parse().unwrap()))
    };
    report.lines().filter_map(counter).collect()
}

/// The sum of those counters.
pub(crate) fn count(prefix: &str) -> u64 {
    counters(prefix).values().sum()
}

/// A database with its last column part full.
pub(crate) fn case(rows: usize, columns: usize, planes: usize, clients: u64) -> Case {
    let shape = Shape::new(rows, columns, planes).unwrap();
    Case::new(shape, shape.capacity() - 3, clients)
}

/// The default options for the first `gpus` GPUs, with changes.
pub(crate) fn options(gpus: usize, change: impl FnOnce(&mut Options)) -> Options {
    let mut options = Options::default();
    // The stand-in is slow, and more so on a busy machine.
    (options.devices, options.timeout) = ((0..gpus).collect(), Duration::from_secs(600));
    change(&mut options);
    options
}

/// A back end loaded with the whole database.
pub(crate) fn open(case: &Case, options: &Options) -> Cuda {
    let mut cuda = Cuda::new(Shard::whole(case.shape), options).unwrap();
    case.load(&mut cuda);
    cuda
}

/// Why a back end for a whole database does not open.
pub(crate) fn refusal(shape: Shape, options: &Options) -> Error {
    Cuda::new(Shard::whole(shape), options).err().expect("the back end should not open")
}
