//! Signals to a server, and to a container's first process.

use std::fs;
use std::io::{BufRead, BufReader};
use std::panic::AssertUnwindSafe;
use std::process::{Child, Command, Stdio};

use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

use crate::harness::data::*;
use crate::harness::{Server, TOKEN, binary, cannot_run, gpir, run, wait_for};

#[test]
fn sighup_reloads_the_file_or_keeps_the_present_data() {
    let folder = TempDir::new().unwrap();
    let database = build(folder.path(), "t.csv", numbered(0..10, "v").as_bytes(), &[]);
    let server = Server::start(&database, &[]);
    let hang_up = |logged: &str| {
        server.signal(Signal::HUP);
        wait_for(logged, || server.log().contains(logged).then_some(()));
        server.run("get", &["key20"]).succeeds();
    };
    build(folder.path(), "t.csv", numbered(20..30, "v").as_bytes(), &[]);
    hang_up("\"reloaded\"");
    fs::remove_file(database).unwrap();
    hang_up("a reload failed");
}

/// Starts a server that takes a while to load, and gives its log from then on.
fn loading(mut gpir: Command, folder: &TempDir) -> (Child, impl Iterator<Item = String> + use<>) {
    gpir.arg("serve").arg(build_raw(folder.path(), 1000).0);
    gpir.args(["--backend", "cpu", "--listen", "127.0.0.1:0"]).env("GPIR_ADMIN_TOKEN", TOKEN);
    let mut child = gpir.stderr(Stdio::piped()).spawn().unwrap();
    let mut log = BufReader::new(child.stderr.take().unwrap()).lines().map_while(Result::ok);
    assert!(log.any(|line| line.contains("\"loading\"")));
    (child, log)
}

#[test]
fn a_sighup_while_the_server_loads_is_not_lost() {
    let folder = TempDir::new().unwrap();
    let (mut server, mut log) = loading(gpir(), &folder);
    kill_process(Pid::from_child(&server), Signal::HUP).unwrap();
    let reloaded = std::thread::spawn(move || log.any(|line| line.contains("\"reloaded\"")));
    let waited = std::panic::catch_unwind(AssertUnwindSafe(|| {
        wait_for("the reload", || reloaded.is_finished().then_some(()));
    }));
    server.kill().and_then(|()| server.wait()).unwrap();
    assert!(waited.is_ok() && reloaded.join().unwrap());
}

#[test]
fn a_containers_first_process_ends_on_sigterm_whatever_it_is_doing() {
    let contained = || {
        let mut unshare = Command::new("unshare");
        unshare.args(["--map-root-user", "--pid", "--kill-child"]).arg(binary());
        unshare
    };
    if run(contained().arg("--version")).code != 0 {
        return cannot_run("this user may not make a namespace");
    }
    let terminate = |unshare: &mut Child| {
        let inner = fs::read_to_string(format!("/proc/{0}/task/{0}/children", unshare.id()));
        let inner = Pid::from_raw(inner.unwrap().trim().parse().unwrap()).unwrap();
        kill_process(inner, Signal::TERM).unwrap();
        wait_for("it to end", || unshare.try_wait().unwrap()).code()
    };
    let folder = TempDir::new().unwrap();
    let mut builder = contained();
    builder.args(["build", "-", "-o"]).arg(folder.path().join("t.gpir")).stdin(Stdio::piped());
    let mut builder = builder.spawn().unwrap();
    wait_for("the build to start", || folder.path().read_dir().unwrap().next()).unwrap();
    assert_eq!(terminate(&mut builder), Some(143));
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);

    // On a busy machine the signal may come once it is serving.
    assert!(matches!(terminate(&mut loading(contained(), &folder).0), Some(143 | 0)));
    let (mut server, mut log) = loading(contained(), &folder);
    assert!(log.any(|line| line.contains("\"serving\"")));
    assert_eq!(terminate(&mut server), Some(0));
}
