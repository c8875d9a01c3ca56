//! `gpir bench --server`: many clients, each with its own secrets, against a running server.

use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::process::ExitCode;
use std::sync::OnceLock;
use std::time::{Duration, Instant};

use anyhow::{Context, anyhow, ensure};
use gpir_client::http::{Http, block_on};
use gpir_client::session::{Lookup, Request, Response, Session, Target, Transport};
use gpir_client::{Client, Error, Manifest, Protocol, Value};
use serde_json::json;

use crate::engine::percentile_ms;

/// Hundreds of clients on one address take a while to get their keys past the rate limit.
const SET_UP_PATIENCE: Duration = Duration::from_secs(300);
/// With no file to compare with, the clients share this many indices and must agree on them.
const SHARED_INDICES: u64 = 16;

/// What is asked, and how its answers are checked.
enum Workload {
    /// Random indices, against the file that the database was built from.
    File { file: File, items: u64, item_bytes: u64, file_bytes: u64 },
    /// A few indices, or the example keys: each must be found, with the same value every time.
    Shared(Vec<(Option<u64>, String, OnceLock<Value>)>),
}

impl Workload {
    fn new(manifest: &Manifest, source: Option<&Path>) -> anyhow::Result<Self> {
        let layout = manifest.layout();
        if let Some(path) = source {
            let (items, item_bytes) = (layout.items().zip(layout.item_bytes()))
                .context("only a database of raw records can be compared with its file")?;
            let file =
                File::open(path).with_context(|| format!("cannot open {}", path.display()))?;
            let (item_bytes, file_bytes) = (item_bytes as u64, file.metadata()?.len());
            ensure!(
                file_bytes.div_ceil(item_bytes) == items,
                "the file and the database differ in size"
            );
            return Ok(Self::File { file, items, item_bytes, file_bytes });
        }
        let targets: Vec<_> = match layout.items() {
            Some(items) => {
                let spread = (0..SHARED_INDICES).map(|i| i * (items - 1) / (SHARED_INDICES - 1));
                spread.map(|index| (Some(index), String::new(), OnceLock::new())).collect()
            }
            None => {
                manifest.examples().iter().map(|key| (None, key.clone(), OnceLock::new())).collect()
            }
        };
        Ok(Self::Shared(targets))
    }

    /// Makes one lookup, and says whether its answer is right.
    fn ask(&self, session: &mut Session<Counted>) -> anyhow::Result<(Lookup, bool)> {
        let mut look_up = |target| block_on(session.lookup(target));
        match self {
            Self::File { file, items, item_bytes, file_bytes } => {
                let index = fastrand::u64(..*items);
                let start = index * item_bytes;
                let mut expected = vec![0; (file_bytes - start).min(*item_bytes) as usize];
                file.read_exact_at(&mut expected, start)?;
                let lookup = look_up(Target::Index(index))?;
                let right = lookup.value == Some(Value::Raw(expected));
                Ok((lookup, right))
            }
            Self::Shared(targets) => {
                // A password list names no examples, so all that is known is a certain miss.
                let Some((index, key, first)) = fastrand::choice(targets) else {
                    let lookup = look_up(Target::Key("\0 no such key \0"))?;
                    let right = lookup.value.is_none();
                    return Ok((lookup, right));
                };
                let lookup = look_up(index.map_or(Target::Key(key), Target::Index))?;
                let agrees = |value: &Value| value == first.get_or_init(|| value.clone());
                let right = lookup.value.as_ref().is_some_and(agrees);
                Ok((lookup, right))
            }
        }
    }
}

/// Counts the requests that a limit refused.
struct Counted {
    http: Http,
    refused: u64,
}

impl Transport for Counted {
    async fn send(&mut self, request: Request<'_>) -> Result<Response, String> {
        let response = self.http.send(request).await?;
        self.refused += u64::from(response.retry_after.is_some());
        Ok(response)
    }

    async fn sleep(&mut self, time: Duration) {
        self.http.sleep(time).await;
    }
}

#[derive(Default)]
struct Tally {
    latencies: Vec<Duration>,
    /// Each answer's share of its batch.
    batches: f64,
    wrong: u64,
    refused: u64,
    gave_up: u64,
    finished: Option<Instant>,
}

/// A client after a first lookup, which is checked but not timed: it takes the keys to each device.
fn set_up(server: &str, protocol: Protocol, work: &Workload) -> anyhow::Result<Session<Counted>> {
    let mut session = Session::new(Counted { http: Http::new(server), refused: 0 });
    session.set_patience(SET_UP_PATIENCE);
    session.set_protocol(Some(protocol));
    block_on(session.connect())?;
    ensure!(work.ask(&mut session)?.1, "the first answers were wrong");
    session.transport().refused = 0;
    Ok(session)
}

fn drive(mut session: Session<Counted>, work: &Workload, end: Instant) -> anyhow::Result<Tally> {
    let mut tally = Tally::default();
    while let (started, true) = (Instant::now(), Instant::now() < end) {
        session.set_patience(end.saturating_duration_since(started));
        match work.ask(&mut session) {
            Ok((lookup, right)) => {
                tally.latencies.push(started.elapsed());
                tally.batches += 1.0 / f64::from(lookup.timing.batch.max(1));
                tally.wrong += u64::from(!right);
                tally.finished = Some(Instant::now());
            }
            Err(error) if matches!(error.downcast_ref(), Some(Error::Busy(_))) => {
                tally.gave_up += 1;
                break;
            }
            Err(error) => return Err(error),
        }
    }
    Ok(Tally { refused: session.transport().refused, ..tally })
}

/// Runs `work` on every item at once, each on a thread of its own.
fn together<I: Send, T: Send>(
    items: impl IntoIterator<Item = I>,
    work: impl Fn(I) -> anyhow::Result<T> + Sync,
) -> anyhow::Result<Vec<T>> {
    std::thread::scope(|scope| {
        let spawn = |item| std::thread::Builder::new().spawn_scoped(scope, || work(item));
        let threads: Vec<_> = items.into_iter().map(spawn).collect::<Result<_, _>>()?;
        threads
            .into_iter()
            .map(|one| one.join().map_err(|_| anyhow!("a client panicked"))?)
            .collect()
    })
}

/// Each client asks again as soon as it is answered, until `duration` has passed. `source` is the
/// raw file that the served database was built from.
pub(super) fn run(
    server: &str,
    protocol: Option<Protocol>,
    clients: usize,
    duration: Duration,
    source: Option<&Path>,
    as_json: bool,
) -> anyhow::Result<ExitCode> {
    let first = Client::connect(server)?;
    let protocol =
        protocol.or(first.protocols().first().copied()).ok_or(Error::NotOffered(None))?;
    let work = Workload::new(first.manifest(), source)?;
    drop(first);
    writeln!(io::stderr(), "setting up {clients} clients, each with a first lookup")?;
    let sessions = together(0..clients, |_| set_up(server, protocol, &work))?;
    let started = Instant::now();
    let tallies = together(sessions, |session| drive(session, &work, started + duration))?;

    let finished = tallies.iter().filter_map(|tally| tally.finished).max();
    let seconds = (finished.context("no query was answered")? - started).as_secs_f64();
    let mut latencies: Vec<_> =
        tallies.iter().flat_map(|tally| &tally.latencies).copied().collect();
    latencies.sort_unstable();
    let sum = |count: fn(&Tally) -> u64| tallies.iter().map(count).sum::<u64>();
    let (answers, wrong) = (latencies.len() as f64, sum(|tally| tally.wrong));
    let (refused, gave_up) = (sum(|tally| tally.refused), sum(|tally| tally.gave_up));
    let (rate, ms_per_query) = (answers / seconds, seconds * 1e3 / answers);
    let mean_batch = answers / tallies.iter().map(|tally| tally.batches).sum::<f64>();
    let [p50, p95, p99] = [50, 95, 99].map(|percent| percentile_ms(&latencies, percent));
    let verified = (clients + latencies.len()) as u64 - wrong;

    let report = if as_json {
        json!({
            "protocol": protocol.name(), "clients": clients, "seconds": seconds,
            "queries_per_second": rate, "ms_per_query": ms_per_query, "mean_batch": mean_batch,
            "latency_ms": { "p50": p50, "p95": p95, "p99": p99 },
            "verified": verified, "wrong": wrong, "refused": refused, "gave_up": gave_up,
        })
        .to_string()
    } else {
        let against = if source.is_some() { "the file" } else { "each other" };
        format!(
            "{clients} {protocol} clients for {seconds:.1} s\n\
             throughput  {rate:.2} queries/s, {ms_per_query:.1} ms each, in batches of {mean_batch:.1}\n\
             latency     p50 {p50:.0} ms, p95 {p95:.0} ms, p99 {p99:.0} ms\n\
             answers     {verified} agree with {against}, {wrong} do not\n\
             back-off    {refused} requests refused, {gave_up} clients still refused at the end"
        )
    };
    writeln!(io::stdout(), "{report}")?;
    ensure!(wrong == 0, "{wrong} answers were wrong");
    Ok(ExitCode::SUCCESS)
}
