//! A running `gpir serve` on a free loopback port.

use std::fs;
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use gpir_client::Client;
use rustix::process::{Pid, Signal, kill_process};

use super::{Outcome, TOKEN, binary, cannot_run, gpir, run, wait_for};

/// An HTTP response.
pub(crate) struct Reply {
    pub(crate) status: u16,
    pub(crate) headers: http::HeaderMap,
    pub(crate) body: Vec<u8>,
}

impl Reply {
    /// Asserts the status, and that the body holds `text`.
    #[track_caller]
    pub(crate) fn expect(self, status: u16, text: &str) -> Self {
        let body = String::from_utf8_lossy(&self.body);
        assert!(self.status == status && body.contains(text), "{}: {body:.300}", self.status);
        self
    }
}

/// Killed when dropped.
pub(crate) struct Server {
    command: Command,
    child: Child,
    log: Arc<Mutex<String>>,
    url: String,
}

impl Server {
    /// Serves `database` on the CPU, with further `flags`.
    pub(crate) fn start(database: &Path, flags: &[&str]) -> Self {
        let mut command = gpir();
        command.arg("serve").arg(database).args(["--backend", "cpu"]).args(flags);
        Self::spawn(command)
    }

    /// The same on so many MPI ranks of one thread each, if this `gpir` can.
    pub(crate) fn cluster(database: &Path, ranks: usize, flags: &[&str]) -> Option<Self> {
        let mut mpirun = Self::mpirun(database, ranks)?;
        mpirun.args(["--backend", "cpu"]).args(flags);
        Some(Self::spawn(mpirun))
    }

    /// Its command, for further flags.
    pub(crate) fn mpirun(database: &Path, ranks: usize) -> Option<Command> {
        let probe = run(gpir().args(["serve", "/no such file", "--cluster"]));
        if probe.stderr.contains("built without MPI") {
            cannot_run("this gpir was built without MPI; `scripts/test` builds it with");
            return None;
        }
        let mut mpirun = Command::new("mpirun");
        mpirun.args(["--oversubscribe", "--bind-to", "none", "--mca", "btl", "self,tcp"]);
        mpirun.args(["--mca", "btl_tcp_if_include", "lo", "-n", &ranks.to_string()]);
        mpirun.args(rustix::process::geteuid().is_root().then_some("--allow-run-as-root"));
        mpirun.arg(binary()).arg("serve").arg(database).args(["--cluster", "--threads", "1"]);
        mpirun.env("GPIR_ADMIN_TOKEN", TOKEN);
        Some(mpirun)
    }

    /// Runs a `gpir serve` command, which must not have `--listen`, until it can answer.
    pub(crate) fn spawn(mut command: Command) -> Self {
        command.env("GPIR_LISTEN", "127.0.0.1:0").stdout(Stdio::null()).stderr(Stdio::piped());
        let log = Arc::default();
        let child = launch(&mut command, &log);
        let mut server = Self { command, child, log, url: String::new() };
        server.wait_until_ready();
        server
    }

    fn wait_until_ready(&mut self) {
        self.url = wait_for("the server to start", || {
            let log = self.log();
            assert!(self.child.try_wait().unwrap().is_none(), "the server exited:\n{log}");
            let mut events =
                log.lines().filter_map(|line| serde_json::from_str::<serde_json::Value>(line).ok());
            Some(events.find(|event| event["message"] == "serving")?["url"].as_str()?.to_owned())
        });
    }

    /// `http://127.0.0.1:PORT`.
    pub(crate) fn url(&self) -> &str {
        &self.url
    }

    /// `127.0.0.1:PORT`.
    pub(crate) fn address(&self) -> &str {
        self.url.trim_start_matches("http://")
    }

    pub(crate) fn client(&self) -> Client {
        Client::connect(&self.url).unwrap()
    }

    pub(crate) fn id(&self) -> u32 {
        self.child.id()
    }

    /// The processes that it has started: the ranks, if it is `mpirun`.
    pub(crate) fn children(&self) -> Vec<Pid> {
        let threads = fs::read_dir(format!("/proc/{}/task", self.id()));
        let lists = threads.into_iter().flatten().flatten();
        let lists =
            lists.filter_map(|thread| fs::read_to_string(thread.path().join("children")).ok());
        let all: String = lists.collect();
        all.split_whitespace().filter_map(|pid| Pid::from_raw(pid.parse().ok()?)).collect()
    }

    /// Standard error since the last start.
    pub(crate) fn log(&self) -> String {
        self.log.lock().unwrap().clone()
    }

    /// Runs `gpir SUBCOMMAND --server URL ARGS`.
    pub(crate) fn run(&self, subcommand: &str, args: &[&str]) -> Outcome {
        run(gpir().args([subcommand, "--server", &self.url]).args(args))
    }

    /// A request with the admin token: `POST` with a body, `GET` without.
    pub(crate) fn request(&self, path: &str, body: Option<&[u8]>) -> Reply {
        self.request_with(path, body, &[("authorization", &format!("Bearer {TOKEN}"))])
    }

    /// A request with just these headers.
    pub(crate) fn request_with(
        &self,
        path: &str,
        body: Option<&[u8]>,
        headers: &[(&str, &str)],
    ) -> Reply {
        let method = if body.is_some() { "POST" } else { "GET" };
        let mut request =
            http::Request::builder().method(method).uri(format!("{}{path}", self.url));
        for &(name, value) in headers {
            request = request.header(name, value);
        }
        let config = ureq::Agent::config_builder().http_status_as_error(false).proxy(None);
        let agent = config.timeout_global(Some(Duration::from_secs(120))).build().new_agent();
        let response = agent.run(request.body(body.unwrap_or_default()).unwrap()).unwrap();
        let (head, mut body) = response.into_parts();
        Reply {
            status: head.status.as_u16(),
            headers: head.headers,
            body: body.read_to_vec().unwrap(),
        }
    }

    /// What the dashboard would show.
    pub(crate) fn status(&self) -> serde_json::Value {
        serde_json::from_slice(&self.request("/v1/admin/status", None).expect(200, "").body)
            .unwrap()
    }

    /// Sends SIGTERM and returns at once.
    pub(crate) fn terminate(&self) {
        self.signal(Signal::TERM);
    }

    pub(crate) fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    /// Waits for the server to exit.
    pub(crate) fn wait(&mut self) -> ExitStatus {
        wait_for("the server to exit", || self.child.try_wait().unwrap())
    }

    /// Sends SIGKILL and waits.
    pub(crate) fn kill(&mut self) {
        if self.child.try_wait().unwrap().is_some() {
            return;
        }
        // These fail only if the process has gone meanwhile.
        for child in self.children() {
            let _ = kill_process(child, Signal::KILL);
        }
        let _ = self.child.kill();
        let _ = self.child.wait();
    }

    /// Kills the server if it is running, and starts it again on the same port.
    pub(crate) fn restart(&mut self) {
        self.kill();
        let address = self.address().to_owned();
        self.log = Arc::default();
        self.child = launch(self.command.env("GPIR_LISTEN", address), &self.log);
        self.wait_until_ready();
    }
}

fn launch(command: &mut Command, log: &Arc<Mutex<String>>) -> Child {
    let mut child = command.spawn().unwrap();
    let lines = BufReader::new(child.stderr.take().unwrap()).lines();
    let log = Arc::clone(log);
    std::thread::spawn(move || {
        for line in lines.map_while(Result::ok) {
            log.lock().unwrap().push_str(&(line + "\n"));
        }
    });
    child
}

impl Drop for Server {
    fn drop(&mut self) {
        self.kill();
        if std::thread::panicking() {
            eprintln!("server log:\n{}", self.log());
        }
    }
}
