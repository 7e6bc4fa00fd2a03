//! The listener, and the timer behind the service's upkeep.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use catgate_control::{Error, Result};
use hyper::server::conn::http1;
use hyper::service::{Service as _, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::Runtime;
use tokio::sync::watch;

use super::router::router;
use crate::licences::ContentKeys;
use crate::state::Service;

const UPKEEP_INTERVAL: Duration = Duration::from_secs(1);
/// For a request's head, and so for an idle connection. Proxies commonly drop theirs after a minute.
const HEAD_TIMEOUT: Duration = Duration::from_secs(75);
/// For the requests that are under way at a stop.
const GRACE: Duration = Duration::from_secs(5);
/// Also the most writes that can share an fsync.
const MOST_BLOCKING_THREADS: usize = 64;

/// Serves until it is dropped.
pub struct Server {
    service: Service,
    address: SocketAddr,
    /// Each task holds a receiver, so the channel closes when the last has ended.
    stop: watch::Sender<()>,
    runtime: Runtime,
}

impl Server {
    pub fn start(service: &Service, address: SocketAddr, content: Option<Arc<ContentKeys>>) -> Result<Self> {
        let failure = |cause| Error::new(format!("cannot listen on {address}: {cause}"));
        let mut builder = tokio::runtime::Builder::new_multi_thread();
        let runtime = builder.enable_all().max_blocking_threads(MOST_BLOCKING_THREADS).build().map_err(failure)?;
        let listener = runtime.block_on(TcpListener::bind(address));
        let listener = listener.map_err(|cause| failure(cause).help("choose another address with --listen"))?;
        let address = listener.local_addr().map_err(failure)?;

        let (stop, stopped) = watch::channel(());
        runtime.spawn(keep_up(service.clone(), stopped.clone()));
        runtime.spawn(accept(listener, router(service, content), stopped));
        Ok(Self { service: service.clone(), address, stop, runtime })
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Waits for Ctrl-C or SIGTERM.
    pub fn run_until_interrupted(self) -> Result<()> {
        let interrupted = self.runtime.block_on(async {
            #[cfg(unix)]
            {
                use tokio::signal::unix::{SignalKind, signal};
                let mut terminate = signal(SignalKind::terminate())?;
                tokio::select! { _ = terminate.recv() => Ok(()), outcome = tokio::signal::ctrl_c() => outcome }
            }
            #[cfg(not(unix))]
            tokio::signal::ctrl_c().await
        });
        interrupted.map_err(|cause| Error::new(format!("cannot wait for a signal: {cause}")))
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.stop.send_replace(());
        self.runtime.block_on(async { drop(tokio::time::timeout(GRACE, self.stop.closed()).await) });
        self.service.maintain();
    }
}

async fn keep_up(service: Service, mut stopped: watch::Receiver<()>) {
    while tokio::time::timeout(UPKEEP_INTERVAL, stopped.changed()).await.is_err() {
        let service = service.clone();
        let _ = tokio::task::spawn_blocking(move || service.maintain()).await;
    }
}

async fn accept(listener: TcpListener, router: Router, mut stopped: watch::Receiver<()>) {
    loop {
        tokio::select! {
            _ = stopped.changed() => return,
            accepted = listener.accept() => match accepted {
                Ok((stream, peer)) => drop(tokio::spawn(converse(stream, peer, router.clone(), stopped.clone()))),
                // Most likely out of file descriptors, which closing connections will free.
                Err(_) => tokio::time::sleep(Duration::from_millis(50)).await,
            },
        }
    }
}

async fn converse(stream: TcpStream, peer: SocketAddr, router: Router, mut stopped: watch::Receiver<()>) {
    let _ = stream.set_nodelay(true);
    let router = TowerToHyperService::new(router);
    let answer = service_fn(|mut request: hyper::Request<hyper::body::Incoming>| {
        request.extensions_mut().insert(peer);
        router.call(request)
    });
    let mut builder = http1::Builder::new();
    builder.timer(TokioTimer::new()).header_read_timeout(HEAD_TIMEOUT);
    let mut connection = std::pin::pin!(builder.serve_connection(TokioIo::new(stream), answer));
    tokio::select! {
        _ = connection.as_mut() => {}
        _ = stopped.changed() => {
            connection.as_mut().graceful_shutdown();
            let _ = connection.await;
        }
    }
}
