//! What signals mean to a server.

use std::io;
use std::sync::Arc;

use tokio::signal::unix::{SignalKind, signal};

use crate::engine::Engine;

/// Keeps SIGHUP from killing a process that has nothing to reload: one that is still loading, or a
/// rank that only follows. Tokio's handler stays when its runtime is gone.
pub(crate) fn survive_hangup() -> io::Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build()?;
    runtime.block_on(async { signal(SignalKind::hangup()).map(drop) })
}

/// Reloads the database at each SIGHUP from now on.
pub(crate) fn reload_on_hangup(engine: Arc<Engine>) -> io::Result<()> {
    let mut hangup = signal(SignalKind::hangup())?;
    tokio::spawn(async move {
        while hangup.recv().await.is_some() {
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
    Ok(())
}

/// Resolves at the first SIGTERM or SIGINT. After that, SIGINT ends the process at once.
pub(crate) fn stop() -> io::Result<impl Future<Output = ()>> {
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
