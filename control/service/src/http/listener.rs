//! Accepting connections, and serving each until it ends, is shed, or the service stops.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use hyper::server::conn::http1;
use hyper::service::{Service as _, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::sync::watch;
use tokio_rustls::TlsAcceptor;

use super::connections::Connection;
use super::front::Front;

/// For a request's head, and so for an idle connection. Proxies commonly drop theirs after a minute.
const HEAD_TIMEOUT: Duration = Duration::from_secs(75);
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
/// A crowd connects at once when a programme starts.
const BACKLOG: u32 = 4096;

#[derive(Clone)]
pub struct Listener {
    pub front: Arc<Front>,
    pub router: Router,
    pub tls: Option<TlsAcceptor>,
    pub stopped: watch::Receiver<()>,
}

pub fn bind(address: SocketAddr) -> std::io::Result<TcpListener> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_reuseaddr(cfg!(unix))?;
    socket.bind(address)?;
    socket.listen(BACKLOG)
}

impl Listener {
    pub async fn accept(self, socket: TcpListener) {
        let accepting = async {
            loop {
                match socket.accept().await {
                    Ok((stream, peer)) => {
                        let connection = self.front.connections.admit().await;
                        tokio::spawn(self.clone().serve(stream, peer, connection));
                    }
                    // Most likely something else has used up the file descriptors.
                    Err(_) => {
                        self.front.service.count("connection", "not_accepted");
                        self.front.connections.shed_one();
                        tokio::time::sleep(Duration::from_millis(10)).await;
                    }
                }
            }
        };
        let mut stopped = self.stopped.clone();
        tokio::select! { _ = stopped.changed() => {}, () = accepting => {} }
    }

    async fn serve(mut self, stream: TcpStream, peer: SocketAddr, connection: Arc<Connection>) {
        let _ = stream.set_nodelay(true);
        let serving = async {
            let Some(tls) = self.tls.take() else { return self.converse(stream, peer, &connection).await };
            match tokio::time::timeout(HANDSHAKE_TIMEOUT, tls.accept(stream)).await {
                Ok(Ok(stream)) => self.converse(stream, peer, &connection).await,
                _ => self.front.service.count("connection", "handshake_failed"),
            }
        };
        // In this order, so that a request which has arrived saves its connection.
        tokio::select! { biased; () = serving => {}, () = connection.is_shed() => {} }
    }

    async fn converse(
        &mut self,
        stream: impl AsyncRead + AsyncWrite + Unpin,
        peer: SocketAddr,
        held: &Arc<Connection>,
    ) {
        let router = TowerToHyperService::new(self.router.clone());
        let answer = service_fn(|mut request: hyper::Request<hyper::body::Incoming>| {
            request.extensions_mut().insert(peer);
            request.extensions_mut().insert(Arc::clone(held));
            router.call(request)
        });
        let mut builder = http1::Builder::new();
        builder.timer(TokioTimer::new()).header_read_timeout(HEAD_TIMEOUT);
        let mut connection = std::pin::pin!(builder.serve_connection(TokioIo::new(stream), answer));
        tokio::select! {
            biased;
            _ = connection.as_mut() => {}
            _ = self.stopped.changed() => {
                connection.as_mut().graceful_shutdown();
                let _ = connection.await;
            }
        }
    }
}
