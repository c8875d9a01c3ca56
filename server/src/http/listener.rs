//! Accepts connections, holds them to their limits, and lets them finish at shutdown.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use http_body_util::BodyExt;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::AsyncWriteExt;
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::sync::watch;
use tokio::time::timeout;
use tokio_io_timeout::TimeoutStream;

use super::App;
use crate::limits::{Gate, MAX_HEADER_BYTES, Peer};

/// Connections over the limit that are being told so. Any more are just closed.
const MAX_TURNED_AWAY: usize = 128;
const LINGER: Duration = Duration::from_secs(2);
/// How long a server that is stopping waits for a client to finish sending or reading.
const GRACE: Duration = Duration::from_secs(2);
const TURNED_AWAY: &[u8] = b"HTTP/1.1 503 Service Unavailable\r\nretry-after: 1\r\n\
    connection: close\r\ncontent-type: text/plain\r\ncontent-length: 21\r\n\r\n\
    too many connections\n";

/// Claims the address, so that a clash shows before a long load. Nobody can connect yet.
pub(crate) fn bind(address: SocketAddr) -> io::Result<TcpSocket> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    Ok(socket)
}

/// Serves until `stop`, and then until every request that has arrived is answered.
pub(super) async fn serve(
    listener: TcpListener,
    app: Arc<App>,
    router: Router,
    stop: impl Future<Output = ()>,
) {
    let (open, turned_away) = (Gate::new(app.limits.max_connections), Gate::new(MAX_TURNED_AWAY));
    let stopping = watch::Sender::new(());
    let mut stop = pin!(stop);
    loop {
        let accepted = tokio::select! {
            accepted = listener.accept() => accepted,
            () = &mut stop => break,
        };
        let (mut stream, remote) = match accepted {
            Ok(accepted) => accepted,
            Err(error) => {
                tracing::warn!(%error, "cannot accept a connection");
                tokio::time::sleep(Duration::from_millis(100)).await;
                continue;
            }
        };
        let peer = Peer::of_connection(remote.ip(), &app.limits.trusted_proxy);
        if let Ok(pass) = open.enter(peer) {
            let (app, router, stopping) = (Arc::clone(&app), router.clone(), stopping.subscribe());
            tokio::spawn(async move {
                converse(stream, remote.ip(), &app, router, stopping).await;
                drop(pass);
            });
            continue;
        }
        app.engine.metrics.response(503);
        if let Ok(pass) = turned_away.enter(peer) {
            tokio::spawn(async move {
                if stream.write_all(TURNED_AWAY).await.is_ok() {
                    linger(&mut stream).await;
                }
                drop(pass);
            });
        }
    }
    drop(listener);
    stopping.send_replace(());
    stopping.closed().await;
}

async fn converse(
    mut stream: TcpStream,
    remote: IpAddr,
    app: &App,
    router: Router,
    mut stopping: watch::Receiver<()>,
) {
    let router = TowerToHyperService::new(router);
    let turn = watch::Sender::new(Turn::Client);
    let service = service_fn(|mut request: hyper::Request<Incoming>| {
        let peer = Peer::of_request(remote, request.headers(), &app.limits.trusted_proxy);
        request.extensions_mut().insert(peer);
        let reading = Reading(turn.clone());
        let hold = move |error| {
            let _held = &reading;
            error
        };
        let response = router.call(request.map(|body| body.map_err(hold)));
        let turn = turn.clone();
        async move {
            let response = response.await;
            turn.send_replace(Turn::Client);
            response
        }
    });
    // This fails only on a connection that is already dead.
    let _ = stream.set_nodelay(true);
    let mut io = TimeoutStream::new(&mut stream);
    io.set_write_timeout(Some(app.limits.body_timeout));
    let connection = http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(app.limits.header_timeout)
        .max_header_size(MAX_HEADER_BYTES)
        .max_buf_size(4 * MAX_HEADER_BYTES)
        .serve_connection(TokioIo::new(Box::pin(io)), service);

    // A connection's errors are the client's affair, and a log of them would track clients.
    let ended_in_order = {
        let mut connection = pin!(connection);
        tokio::select! {
            outcome = &mut connection => !outcome.is_err_and(|error| !error.is_parse()),
            _ = stopping.changed() => {
                connection.as_mut().graceful_shutdown();
                tokio::select! {
                    _ = connection => {}
                    () = client_dawdles(turn.subscribe()) => {}
                }
                false
            }
        }
    };
    if ended_in_order {
        linger(&mut stream).await;
    }
}

/// Whom a connection is waiting for.
#[derive(PartialEq)]
enum Turn {
    Client,
    Server,
}

/// Goes with a request's body. Once that is dropped, read or not, it is the server's turn.
struct Reading(watch::Sender<Turn>);

impl Drop for Reading {
    fn drop(&mut self) {
        self.0.send_replace(Turn::Server);
    }
}

/// Resolves once it has been the client's turn for the whole of [`GRACE`].
async fn client_dawdles(mut turn: watch::Receiver<Turn>) {
    while turn.wait_for(|turn| *turn == Turn::Client).await.is_ok() {
        if timeout(GRACE, turn.changed()).await.is_err() {
            return;
        }
    }
}

/// Discards what the client is still sending. Closing on unread data resets the connection, and
/// the client would lose the refusal that it was sent.
async fn linger(stream: &mut TcpStream) {
    let _ = stream.shutdown().await;
    let _ = timeout(LINGER, tokio::io::copy(stream, &mut tokio::io::sink())).await;
}
