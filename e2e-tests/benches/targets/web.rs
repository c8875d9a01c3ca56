//! What the lookup page costs to load, and the WebAssembly client's speed beside the native one's.

use std::time::{Duration, Instant};

use gpir_client::http::{Http, block_on};
use gpir_client::session::{Request, Response, Session, Step, Target, Transport};

use crate::chromium::Browser;
use crate::harness::data::build_raw;
use crate::harness::{Server, gpir};
use crate::measure::{median, scratch};
use crate::scorecard::Scorecard;

const ROUNDS: usize = 31;
const KEY: &str = "SNOWMAN";
const STEPS: [(Step, &str); 3] =
    [(Step::MakeKeys, "makeKeys"), (Step::MakeQuery, "makeQuery"), (Step::Decode, "decode")];

/// What the page's worker loads, which the page's own resource timing does not list.
const WORKER_FILES: [&str; 2] = ["gpir_worker.js", "gpir_wasm_bg.wasm"];

/// HTTP that notes when each step begins.
struct Timed(Http, Vec<(Step, Instant)>);

impl Transport for Timed {
    async fn send(&mut self, request: Request<'_>) -> Result<Response, String> {
        self.0.send(request).await
    }

    async fn sleep(&mut self, time: Duration) {
        self.0.sleep(time).await;
    }

    fn begin(&mut self, step: Step) {
        self.1.push((step, Instant::now()));
    }
}

/// The milliseconds of each of `STEPS` in one lookup with new keys.
fn native_round(session: &mut Session<Timed>) -> [f64; 3] {
    session.forget_keys();
    assert!(block_on(session.lookup(Target::Key(KEY))).unwrap().value.is_some());
    let end = Instant::now();
    let begun = std::mem::take(&mut session.transport().1);
    STEPS.map(|(step, _)| {
        let at = begun.iter().position(|&(other, _)| other == step).unwrap();
        (begun.get(at + 1).map_or(end, |next| next.1) - begun[at].1).as_secs_f64() * 1000.0
    })
}

fn wasm_round(browser: &Browser) -> [f64; 3] {
    let steps = browser.evaluate(&format!(
        "client.forgetKeys().then(() => client.lookup('{KEY}'))
            .then((value) => value && Object.fromEntries(client.trace.steps.map(s => [s.step, s.ms])))"
    ));
    STEPS.map(|(_, name)| steps[name].as_f64().unwrap())
}

/// The compressed bytes of everything that a first visit fetches.
fn load_bytes(browser: &Browser, url: &str) -> u64 {
    let script = "[location.href, ...performance.getEntriesByType('resource').map(e => e.name)]";
    let mut files: Vec<String> = serde_json::from_value(browser.evaluate(script)).unwrap();
    files.extend(WORKER_FILES.map(|file| format!("{url}/assets/client/{file}")));
    files.sort();
    files.dedup();
    let size = |file: &String| {
        let response = ureq::get(file).header("accept-encoding", "gzip").call().unwrap();
        response.body().content_length().unwrap()
    };
    files.iter().map(size).sum()
}

/// Making a one-shot request for 1 GiB and decoding its answer, over making OnionPIRv2's keys.
fn one_shot_over_keys(browser: &Browser) -> f64 {
    let folder = scratch();
    let server =
        Server::start(&build_raw(folder.path(), 1 << 16).0, &["--protocol", "onion,one-shot"]);
    browser.open_lookup_page(server.url());
    connect(browser);
    let round = |protocol: &str, steps: &[&str]| {
        let times = browser.evaluate(&format!(
            "client.forgetKeys().then(() => client.setProtocol('{protocol}')).then(() => client.lookupIndex(7))
                .then((value) => value && Object.fromEntries(client.trace.steps.map(s => [s.step, s.ms])))"
        ));
        steps.iter().map(|&step| times[step].as_f64().unwrap()).sum::<f64>()
    };
    let rounds = (0..ROUNDS)
        .map(|_| (round("one-shot", &["makeQuery", "decode"]), round("onion", &["makeKeys"])));
    let (one_shot, keys): (Vec<_>, Vec<_>) = rounds.unzip();
    let (one_shot, keys) = (median(one_shot), median(keys));
    println!("one-shot request and decoding: {one_shot:.2} ms; OnionPIRv2's keys: {keys:.2} ms");
    one_shot / keys
}

fn connect(browser: &Browser) {
    browser.evaluate(
        "import('/assets/client/browser.js').then(({ connect }) => connect('/'))
            .then((client) => { window.client = client })",
    );
}

pub(crate) fn run(card: &mut Scorecard) {
    let browser = Browser::start().unwrap();
    let mut serve = gpir();
    serve.args(["serve", "--backend", "cpu"]);
    let server = Server::spawn(serve);
    browser.open_lookup_page(server.url());

    let load = load_bytes(&browser, server.url()) as f64 / 1024.0;
    card.at_most("KiB of the lookup page, compressed", load, 500.0);

    connect(&browser);
    let mut session = Session::new(Timed(Http::new(server.url()), Vec::new()));
    // The two take turns, so that a change in the machine's speed touches both.
    let (native, wasm): (Vec<_>, Vec<_>) =
        (0..ROUNDS).map(|_| (native_round(&mut session), wasm_round(&browser))).unzip();

    for (step, (_, name)) in STEPS.iter().enumerate() {
        let time = |rounds: &[[f64; 3]]| median(rounds.iter().map(|round| round[step]).collect());
        let (native, wasm) = (time(&native), time(&wasm));
        println!("{name}: {native:.2} ms native, {wasm:.2} ms in WebAssembly");
        card.at_most(&format!("WebAssembly's time over native, {name}"), wasm / native, 3.0);
    }
    card.at_most("a one-shot lookup at 1 GiB over making keys", one_shot_over_keys(&browser), 1.0);
}
