//! `gpir build` and `gpir export` on up to 100 million hashes. It needs 14 GB of disk.

use std::fs::{self, File};
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use crate::harness::binary;
use crate::measure::{GIB, peak_memory, scratch};
use crate::scorecard::Scorecard;

const MIB: f64 = GIB / 1024.0;
const BUDGET: [&str; 2] = ["--memory", "256MiB"];

fn generate(
    path: PathBuf,
    header: &str,
    lines: u64,
    line: fn(&mut fastrand::Rng) -> String,
) -> PathBuf {
    let (mut file, mut rng) =
        (BufWriter::new(File::create(&path).unwrap()), fastrand::Rng::with_seed(lines));
    file.write_all(header.as_bytes()).unwrap();
    (0..lines).for_each(|_| file.write_all(line(&mut rng).as_bytes()).unwrap());
    file.into_inner().unwrap().sync_all().unwrap();
    path
}

/// The seconds and the peak MiB of a command.
fn measure(command: &mut Command) -> (f64, f64) {
    let (start, mut peak) = (Instant::now(), 0.0);
    let mut child = command.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
    // A process that has ended has no such figure.
    while let Some(bytes) = peak_memory(child.id()) {
        peak = bytes;
        std::thread::sleep(Duration::from_millis(5));
    }
    assert!(child.wait().unwrap().success() && peak > 0.0, "{command:?} failed");
    let (seconds, peak) = (start.elapsed().as_secs_f64(), peak / MIB);
    println!("{seconds:6.1} s {peak:5.0} MiB  {command:?}");
    (seconds, peak)
}

fn build(gpir: &Path, input: &Path, flags: &[&str]) -> (f64, f64) {
    let database = input.with_extension("gpir");
    if database.exists() {
        fs::remove_file(&database).unwrap();
    }
    measure(Command::new(gpir).arg("build").arg(input).arg("-o").arg(database).args(flags))
}

fn hashes(card: &mut Scorecard) {
    let folder = scratch();
    let [few, many] = [10_000_000, 100_000_000].map(|lines| {
        generate(folder.path().join(format!("{lines}.txt")), "", lines, |rng| {
            format!("{:032X}{:08X}:{}\n", rng.u128(..), rng.u32(..), rng.u32(1..100))
        })
    });
    let [before, long, after] = [&few, &many, &few].map(|input| build(binary(), input, &BUDGET));
    let database = many.with_extension("gpir");
    let export = measure(Command::new(binary()).arg("export").arg(database).args(BUDGET));
    let unbounded = build(binary(), &many, &[]);
    card.at_most("MiB to build 100 million hashes with `--memory 256MiB`", long.1, 384.0);
    card.at_most("MiB to export them with the same", export.1, 384.0);
    card.at_most("MiB to build them with no flag", unbounded.1, 1280.0);
    card.at_most("time for 100 million over 10 million's", long.0 / before.0.min(after.0), 12.0);
}

fn rows(card: &mut Scorecard, baseline: &Path) {
    let folder = scratch();
    let input = generate(folder.path().join("rows.csv"), "key,value\n", 20_000_000, |rng| {
        format!("{:016x},{:032x}\n", rng.u64(..), rng.u128(..))
    });
    let [old, new, again, anew] =
        [baseline, binary(), baseline, binary()].map(|gpir| build(gpir, &input, &[]).0);
    card.at_most(
        "time for 20 million rows over the baseline's",
        new.min(anew) / old.min(again),
        1.0,
    );
}

pub(crate) fn run(card: &mut Scorecard) {
    hashes(card);
    match std::env::var_os("GPIR_BASELINE") {
        Some(baseline) => rows(card, baseline.as_ref()),
        None => println!("SKIPPED: the time for 20 million rows needs GPIR_BASELINE, a gpir 1.0.0"),
    }
}
