//! Headless Chromium, driven through ChromeDriver as a person would drive it.

use std::io::{BufRead, BufReader};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use fantoccini::elements::Element;
use fantoccini::{Client, ClientBuilder, Locator};
use hyper_util::client::legacy::connect::HttpConnector;
use rustix::process::{Pid, Signal, kill_process_group};
use serde_json::{Value, json};
use tempfile::TempDir;
use tokio::runtime::Runtime;

use crate::harness::{cannot_run, wait_for};

pub(crate) const ENTER: &str = "\u{e007}";
pub(crate) const TAB: &str = "\u{e004}";
/// A name for loopback that the browser takes for another machine.
pub(crate) const FAR_HOST: &str = "lookup.test";

/// A browser with an empty profile. Killed when dropped.
pub(crate) struct Browser {
    client: Client,
    runtime: Runtime,
    driver: Driver,
}

struct Driver {
    process: Child,
    folder: TempDir,
    /// The address of the WebDriver server, and later of the session.
    url: String,
}

impl Browser {
    /// Starts a browser, or says why the test cannot run.
    pub(crate) fn start() -> Option<Self> {
        let mut driver = Driver::start()?;
        let mut flags = vec![
            format!("--user-data-dir={}", driver.folder.path().join("profile").display()),
            "--window-size=1280,900".into(),
            // Whatever the browser itself would like to fetch, only loopback resolves.
            format!(
                "--host-resolver-rules=MAP {FAR_HOST} 127.0.0.1, MAP * ~NOTFOUND, \
                EXCLUDE 127.0.0.1, EXCLUDE localhost"
            ),
        ];
        let quiet = "headless disable-gpu disable-quic no-first-run disable-sync \
            disable-background-networking disable-component-update disable-dev-shm-usage";
        flags.extend(quiet.split_whitespace().map(|flag| format!("--{flag}")));
        if rustix::process::geteuid().is_root() {
            flags.push("--no-sandbox".into());
        }
        let prefs = json!({ "download.default_directory": driver.folder.path() });
        let capabilities = json!({
            "acceptInsecureCerts": true,
            "goog:chromeOptions": { "args": flags, "prefs": prefs },
            "goog:loggingPrefs": { "browser": "WARNING" },
        });

        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        let mut builder = ClientBuilder::new(HttpConnector::new());
        builder.capabilities(capabilities.as_object().unwrap().clone());
        let client = runtime.block_on(builder.connect(&driver.url)).unwrap();
        let session = runtime.block_on(client.session_id()).unwrap().unwrap();
        driver.url += &format!("/session/{session}");
        Some(Self { client, runtime, driver })
    }

    pub(crate) fn open(&self, url: &str) {
        self.runtime.block_on(self.client.goto(url)).unwrap();
    }

    /// Opens the lookup page and waits until any keys are set up.
    pub(crate) fn open_lookup_page(&self, url: &str) {
        self.open(url);
        self.element("#status[data-state=ready]");
    }

    /// Types `key` into the lookup page, presses Enter, and returns the text of the result.
    pub(crate) fn look_up(&self, key: &str) -> String {
        self.fill("#key", &format!("{key}{ENTER}"));
        self.result()
    }

    /// The text of the lookup page's result, once there is one.
    pub(crate) fn result(&self) -> String {
        self.element("#status:not([data-state=working])");
        assert_eq!(self.texts("#status [role=alert]"), [""; 0]);
        self.text("#result .card")
    }

    /// Replaces what a field holds by typing.
    pub(crate) fn fill(&self, selector: &str, keys: &str) {
        let field = self.element(selector);
        self.runtime.block_on(field.clear()).unwrap();
        self.runtime.block_on(field.send_keys(keys)).unwrap();
    }

    /// Types wherever the focus is.
    pub(crate) fn press(&self, keys: &str) {
        let focused = self.runtime.block_on(self.client.active_element()).unwrap();
        self.runtime.block_on(focused.send_keys(keys)).unwrap();
    }

    pub(crate) fn click(&self, selector: &str) {
        self.runtime.block_on(self.element(selector).click()).unwrap();
    }

    /// The text of the first match, once there is one.
    pub(crate) fn text(&self, selector: &str) -> String {
        wait_for(selector, || self.texts(selector).into_iter().next())
    }

    /// The text of every match there is now.
    pub(crate) fn texts(&self, selector: &str) -> Vec<String> {
        let script = format!("[...document.querySelectorAll({selector:?})].map(e => e.innerText)");
        serde_json::from_value(self.evaluate(&script)).unwrap()
    }

    #[track_caller]
    pub(crate) fn wait_for_text(&self, selector: &str, wanted: &str) {
        let shown = || self.texts(selector).iter().any(|text| text.contains(wanted)).then_some(());
        wait_for(&format!("{wanted:?} in {selector}"), shown);
    }

    /// The value of a JavaScript expression, awaited if it is a promise.
    pub(crate) fn evaluate(&self, expression: &str) -> Value {
        let script = format!("return ({expression})");
        self.runtime.block_on(self.client.execute(&script, Vec::new())).unwrap()
    }

    /// Warnings and errors on the console since the last call, breaches of the page's policy among them.
    pub(crate) fn complaints(&self) -> Vec<String> {
        let entries = self.driver.post("se/log", &json!({ "type": "browser" }));
        entries.as_array().unwrap().iter().map(|entry| entry["message"].to_string()).collect()
    }

    /// Shows pages as a device of that size and colour scheme would.
    pub(crate) fn emulate(&self, width: u32, height: u32, scheme: &str) {
        let screen = json!({
            "width": width, "height": height, "deviceScaleFactor": 1, "mobile": width < 600,
        });
        let media = json!({ "features": [{ "name": "prefers-color-scheme", "value": scheme }] });
        for (method, params) in [("setDeviceMetricsOverride", screen), ("setEmulatedMedia", media)]
        {
            let command = json!({ "cmd": format!("Emulation.{method}"), "params": params });
            self.driver.post("goog/cdp/execute", &command);
        }
        // The page hears of its new size with the next frame.
        self.evaluate("new Promise((drawn) => requestAnimationFrame(drawn))");
    }

    pub(crate) fn limit_uploads(&self, bytes_a_second: u32) {
        let line =
            json!({ "latency": 0, "download_throughput": -1, "upload_throughput": bytes_a_second });
        self.driver.post("chromium/network_conditions", &json!({ "network_conditions": line }));
    }

    /// Saves pictures of the whole page on a phone and on a desktop, light and dark, if
    /// `GPIR_SCREENSHOTS` names a folder.
    pub(crate) fn photograph(&self, name: &str) {
        let Some(folder) = std::env::var_os("GPIR_SCREENSHOTS") else { return };
        for (width, scheme) in [(360, "dark"), (360, "light"), (1280, "dark"), (1280, "light")] {
            self.emulate(width, 600, scheme);
            let height = self.evaluate("document.documentElement.scrollHeight").as_u64().unwrap();
            self.emulate(width, height as u32, scheme);
            let picture = self.runtime.block_on(self.client.screenshot()).unwrap();
            let file = Path::new(&folder).join(format!("{name}-{width}-{scheme}.png"));
            std::fs::write(file, picture).unwrap();
        }
    }

    /// Where a download of that name lands.
    pub(crate) fn download(&self, name: &str) -> PathBuf {
        self.driver.folder.path().join(name)
    }

    fn element(&self, selector: &str) -> Element {
        wait_for(selector, || self.runtime.block_on(self.client.find(Locator::Css(selector))).ok())
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let page = self.client.execute("return document.body.innerText", Vec::new());
            if let Ok(page) = self.runtime.block_on(page) {
                eprintln!("the page read: {page}\nits console: {:#?}", self.complaints());
            }
        }
    }
}

impl Driver {
    fn start() -> Option<Self> {
        let folder = TempDir::new().unwrap();
        let mut command = Command::new("chromedriver");
        command.arg("--port=0").env("TMPDIR", folder.path()).process_group(0);
        let Ok(mut process) = command.stdout(Stdio::piped()).stderr(Stdio::null()).spawn() else {
            cannot_run("chromedriver is not on PATH; `scripts/setup test` installs it");
            return None;
        };
        let mut lines = BufReader::new(process.stdout.as_mut().unwrap()).lines();
        let port = lines.find_map(|line| {
            let line = line.unwrap();
            line.split_once("successfully on port ")?.1.trim_end_matches('.').parse::<u16>().ok()
        });
        Some(Self { process, folder, url: format!("http://127.0.0.1:{}", port.unwrap()) })
    }

    /// Sends one of ChromeDriver's own commands, which WebDriver does not have.
    fn post(&self, command: &str, body: &Value) -> Value {
        let mut response =
            ureq::post(format!("{}/{command}", self.url)).send(body.to_string()).unwrap();
        serde_json::from_reader::<_, Value>(response.body_mut().as_reader()).unwrap()["value"]
            .take()
    }
}

impl Drop for Driver {
    fn drop(&mut self) {
        // The browser is in the driver's process group. These fail only if both have gone already.
        let _ = kill_process_group(Pid::from_child(&self.process), Signal::KILL);
        let _ = self.process.wait();
    }
}
