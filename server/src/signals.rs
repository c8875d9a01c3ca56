//! What signals mean to a server.

use std::io;
use std::sync::Arc;

use tokio::signal::unix::{Signal, SignalKind, signal};

use crate::abrupt;
use crate::engine::Engine;

/// Keeps each SIGHUP for later. It would kill a process that is still loading, or a rank that only
/// follows. Tokio's handler stays when its runtime is gone.
pub(crate) fn hangups() -> io::Result<Signal> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build()?;
    runtime.block_on(async { signal(SignalKind::hangup()) })
}

/// Reloads the database at each SIGHUP, and once for those that came while it was loading.
pub(crate) fn reload_on(mut hangups: Signal, engine: Arc<Engine>) {
    tokio::spawn(async move {
        while hangups.recv().await.is_some() {
            let engine = Arc::clone(&engine);
            // This fails only if the reload panicked, which has been printed.
            let _ = tokio::task::spawn_blocking(move || match engine.reload() {
                Ok(()) => {
                    let database = &engine.published().database;
                    tracing::info!(
                        version = database.version,
                        entries = database.entries,
                        "reloaded"
                    );
                }
                Err(error) => tracing::error!(error = format!("{error:#}"), "a reload failed"),
            })
            .await;
        }
    });
}

/// Resolves at the first SIGTERM or SIGINT. After that, SIGINT ends the process at once.
pub(crate) fn stop() -> io::Result<impl Future<Output = ()>> {
    abrupt::stop_heeding();
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
        tracing::info!("finishing the accepted requests");
        tokio::spawn(async move {
            if interrupt.recv().await.is_some() {
                std::process::exit(2);
            }
        });
    })
}
