//! `gpir serve`.

use std::io::IsTerminal;
use std::net::{SocketAddr, ToSocketAddrs};
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Context;
use axum::http::HeaderValue;
use gpir_shared::wire::Protocol;
use gpir_shared::wire::admin::Settings;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::signal::unix::Signal;

use crate::engine::{self, Engine};
use crate::http::{self, App, Token};
use crate::limits::{self, Limits};
use crate::protocol::{self, Lost, Open};
use crate::store::Database;
use crate::{abrupt, backend, memory, pages, signals};

/// How long requests get to hear of a lost rank before the server exits.
const LAST_WORDS: Duration = Duration::from_secs(2);

#[derive(clap::Args)]
#[command(
    after_help = "The admin token is GPIR_ADMIN_TOKEN, or else is made and kept in DB.token. \
        SIGHUP reloads the database."
)]
pub(crate) struct Args {
    /// The database file. Without one, the built-in demo is served
    #[arg(value_name = "DB")]
    database: Option<PathBuf>,
    /// The address and port to listen on
    #[arg(long, value_name = "ADDR", env = "GPIR_LISTEN", default_value = "127.0.0.1:8080")]
    #[arg(value_parser = address)]
    listen: SocketAddr,
    /// The protocols to offer: onion, one-shot or both. Clients take the first unless told otherwise
    /// [default: onion, and for the built-in demo onion,one-shot]
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    protocol: Vec<Protocol>,
    /// Most queries answered together
    #[arg(long, value_name = "N", default_value_t = engine::DEFAULT_BATCH)]
    #[arg(value_parser = engine::batch_size())]
    batch: usize,
    /// How long a query waits for its batch to fill
    #[arg(long, value_name = "MS", default_value_t = 0)]
    batch_wait_ms: u64,
    /// Let pages from this origin, or from any with *, look things up (CORS)
    #[arg(long, value_name = "ORIGIN", value_delimiter = ',', value_parser = http::origin)]
    allow_origin: Vec<HeaderValue>,
    /// Split the database across the ranks of an MPI job: mpirun -n N gpir serve DB --cluster
    #[arg(long)]
    cluster: bool,
    /// How long a rank may take over one step before the job exits
    #[arg(long, value_name = "SECONDS", default_value = "60", requires = "cluster")]
    #[arg(value_parser = limits::seconds)]
    cluster_timeout: Duration,
    #[command(flatten)]
    backend: backend::Options,
    #[command(flatten)]
    limits: Limits,
    #[command(flatten)]
    site: pages::Site,
}

impl Args {
    fn settings(&self) -> Settings {
        Settings { batch: self.batch, batch_wait_ms: self.batch_wait_ms }
    }

    fn protocols(&self) -> Vec<Protocol> {
        let mut protocols = match (&*self.protocol, &self.database) {
            ([], Some(_)) => vec![Protocol::Onion],
            ([], None) => Protocol::ALL.into(),
            (chosen, _) => chosen.into(),
        };
        let mut seen = std::collections::HashSet::new();
        protocols.retain(|&protocol| seen.insert(protocol));
        protocols
    }
}

fn address(text: &str) -> Result<SocketAddr, String> {
    let found = text.to_socket_addrs().map(|all| all.min_by_key(SocketAddr::is_ipv6));
    let found = found.map_err(|error| format!("{error}: expected one like 127.0.0.1:8080"))?;
    found.ok_or_else(|| "the name has no address".into())
}

pub(crate) fn run(args: Args) -> anyhow::Result<ExitCode> {
    engine::check(args.settings())?;
    start_logging();
    memory::reserve_sparingly();
    let hangups = signals::hangups()?;
    if args.cluster {
        serve_cluster(&args, hangups)?;
    } else {
        serve(&args, hangups, protocol::opener(args.backend.clone()), std::future::pending())?;
    }
    Ok(ExitCode::SUCCESS)
}

#[cfg(feature = "cluster")]
fn serve_cluster(args: &Args, hangups: Signal) -> anyhow::Result<()> {
    let Some(leader) = crate::cluster::join(&args.backend, args.cluster_timeout)? else {
        return Ok(());
    };
    let served = serve(args, hangups, leader.opener(), leader.lost());
    served.and(leader.stop())
}

#[cfg(not(feature = "cluster"))]
fn serve_cluster(_: &Args, _: Signal) -> anyhow::Result<()> {
    anyhow::bail!(
        "this gpir was built without MPI: install Open MPI and build with `--features cluster`"
    )
}

/// Serves until a signal, or fails when a rank is `lost`, or a GPU is.
fn serve(
    args: &Args,
    hangups: Signal,
    open: Open,
    lost: impl Future<Output = Lost>,
) -> anyhow::Result<()> {
    let started = Instant::now();
    let loading = abrupt::Shortage::ends_the_process();
    let cannot_listen = || format!("cannot listen on {}", args.listen);
    let socket = http::bind(args.listen).with_context(cannot_listen)?;
    let database = match &args.database {
        Some(path) => Database::open(path)?,
        None => Database::demo()?,
    };
    let token = Token::establish(args.database.as_deref())?;
    tracing::info!(database = database.name(), entries = database.entries(), "loading");
    let key_cache = args.limits.key_cache.as_u64();
    let engine = Engine::new(database, args.protocols(), open, args.settings(), key_cache)?;
    let engine = Arc::new(engine);
    let limits = fit(&engine, args)?;
    allow_open_files(limits.max_connections);
    let app = App::new(Arc::clone(&engine), limits, token);
    drop(loading);
    if let Some(advice) = pages::missing() {
        tracing::warn!("{advice}");
    }

    // The runtime ends within `run`, after any update that is still under way.
    engine.run(|| {
        tokio::runtime::Runtime::new()?.block_on(async {
            let stop = signals::stop()?;
            signals::reload_on(hangups, Arc::clone(&engine));
            let listener = socket.listen(4096).with_context(cannot_listen)?;
            let url = format!("http://{}", listener.local_addr()?);
            tracing::info!(%url, load_ms = started.elapsed().as_millis() as u64, "serving");
            let lost = async {
                let lost = tokio::select! {
                    lost = lost => lost,
                    lost = engine.lost.wait() => lost.clone(),
                };
                tokio::time::sleep(LAST_WORDS).await;
                lost
            };
            tokio::select! {
                () = app.serve(listener, args.allow_origin.clone(), &args.site, stop) => anyhow::Ok(()),
                lost = lost => Err(lost.into()),
            }
        })
    })?;
    tracing::info!("stopped");
    Ok(())
}

/// The limits that the memory left by the database allows.
fn fit(engine: &Engine, args: &Args) -> anyhow::Result<Limits> {
    let (free, costs) = (memory::available().unwrap_or(u64::MAX), engine.costs(args.batch));
    let limits = args.limits.fitted(free, costs)?;
    let Limits { key_cache, max_connections, max_queue, .. } = limits;
    engine.keys.confine(key_cache.as_u64(), limits.queue_bytes(costs) / 2);
    if (key_cache, max_connections) != (args.limits.key_cache, args.limits.max_connections) {
        let free = bytesize::ByteSize(free);
        tracing::warn!(%free, %key_cache, max_connections, max_queue, "limits cut to fit the memory");
    }
    Ok(limits)
}

/// Lines for a person at a terminal, and JSON for anything else.
fn start_logging() {
    let log = tracing_subscriber::fmt().with_writer(std::io::stderr).with_target(false);
    let log = log.log_internal_errors(false);
    if std::io::stderr().is_terminal() { log.init() } else { log.json().flatten_event(true).init() }
}

/// The usual soft limit of 1,024 files would run out before the connections do.
fn allow_open_files(connections: usize) {
    let (limit, wanted) = (getrlimit(Resource::Nofile), connections as u64 + 512);
    if limit.current.is_some_and(|current| current < wanted) {
        let allowed = limit.maximum.map_or(wanted, |maximum| maximum.min(wanted));
        let raised = setrlimit(Resource::Nofile, Rlimit { current: Some(allowed), ..limit });
        if raised.is_err() || allowed < wanted {
            tracing::warn!(wanted, "the limit on open files is too low for --max-connections");
        }
    }
}
