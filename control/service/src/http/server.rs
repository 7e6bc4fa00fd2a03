//! Starting and stopping the listeners, and the timers behind the service's upkeep.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use catgate_control::{Error, Result};
use tokio::runtime::Runtime;
use tokio::sync::watch;

use super::front::Front;
use super::listener::{Listener, bind};
use super::listening::Listening;
use super::route::Side;
use super::router::router;
use super::signals::Signals;
use super::tls::Certificate;
use crate::licences::ContentKeys;
use crate::retention::Timer;
use crate::state::Service;

const UPKEEP_INTERVAL: Duration = Duration::from_secs(1);
/// Each time costs an fsync.
const EXAMINE_INTERVAL: Duration = Duration::from_secs(2);
/// For the requests that are under way at a stop.
const GRACE: Duration = Duration::from_secs(10);
/// Beyond those that requests can hold, so that upkeep and probes never wait for one.
const SPARE_THREADS: usize = 16;

/// Serves until it is dropped.
pub struct Server {
    address: SocketAddr,
    admin_address: Option<SocketAddr>,
    /// Each task holds a receiver, so the channel closes when the last has ended.
    stop: watch::Sender<()>,
    runtime: Runtime,
    _retention: Timer,
    /// Last, since a database's connections cannot be closed from within a runtime.
    front: Arc<Front>,
    content: Option<Arc<ContentKeys>>,
}

impl Server {
    pub fn start(service: &Service, address: SocketAddr, content: Option<Arc<ContentKeys>>) -> Result<Self> {
        Self::start_with(service, address, content, Listening::default())
    }

    pub fn start_with(
        service: &Service,
        address: SocketAddr,
        content: Option<Arc<ContentKeys>>,
        listening: Listening,
    ) -> Result<Self> {
        let front = Arc::new(Front::new(service, listening)?);
        let threads = front.queues.iter().map(|(_, queue)| queue.threads()).sum::<usize>() + SPARE_THREADS;
        let runtime = tokio::runtime::Builder::new_multi_thread().enable_all().max_blocking_threads(threads).build();
        let runtime = runtime.map_err(|cause| Error::new(format!("cannot start threads: {cause}")))?;
        let _retention = Timer::start(service);
        let mut server =
            Self { address, admin_address: None, stop: watch::Sender::new(()), runtime, _retention, front, content };

        let admin = server.front.listening.admin_address;
        server.address = server.listen(address, admin.map_or(Side::Both, |_| Side::Main))?;
        server.admin_address = admin.map(|address| server.listen(address, Side::Admin)).transpose()?;
        server.keep_up();
        Ok(server)
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }

    pub fn admin_address(&self) -> Option<SocketAddr> {
        self.admin_address
    }

    fn listen(&self, address: SocketAddr, side: Side) -> Result<SocketAddr> {
        let flag = if side == Side::Admin { "--admin-listen" } else { "--listen" };
        let failure = |cause| {
            Error::new(format!("cannot listen on {address}: {cause}"))
                .help(format!("choose another address with {flag}"))
        };
        let socket = self.runtime.block_on(async { bind(address) }).map_err(failure)?;
        let address = socket.local_addr().map_err(failure)?;
        let listener = Listener {
            front: Arc::clone(&self.front),
            router: router(&self.front, self.content.as_ref(), side),
            tls: self.front.certificate.as_ref().map(Certificate::acceptor).transpose()?,
            stopped: self.stop.subscribe(),
        };
        self.runtime.spawn(listener.accept(socket));
        Ok(address)
    }

    /// Each job has its own timer, so that one which hangs holds up no other.
    fn keep_up(&self) {
        self.every_second(|front| {
            front.service.maintain();
            front.vitals.note_upkeep();
        });
        self.every_second(|front| front.service.reload_credentials());
        self.every_second(|front| {
            front.service.report("tls", front.certificate.as_deref().map_or(Ok(()), Certificate::reload));
        });
        self.every(EXAMINE_INTERVAL, |front| async move { front.vitals.examine().await });
    }

    fn every_second(&self, job: fn(&Front)) {
        self.every(UPKEEP_INTERVAL, move |front| async move {
            let _ = tokio::task::spawn_blocking(move || job(&front)).await;
        });
    }

    fn every<F: Future<Output = ()> + Send>(&self, interval: Duration, job: impl Fn(Arc<Front>) -> F + Send + 'static) {
        let (front, mut stopped) = (Arc::clone(&self.front), self.stop.subscribe());
        self.runtime.spawn(async move {
            while tokio::time::timeout(interval, stopped.changed()).await.is_err() {
                let run = job(Arc::clone(&front));
                run.await;
            }
        });
    }

    /// Calls `announce` once signals are caught, and waits for Ctrl-C or SIGTERM. It then serves on for `drain`, or
    /// until a second signal, while it tells load balancers to stop sending.
    pub fn run_until_interrupted(self, drain: Duration, announce: impl FnOnce(&Self)) -> Result<()> {
        let signals = self.runtime.block_on(async { Signals::catch() });
        let mut signals = signals.map_err(|cause| Error::new(format!("cannot wait for a signal: {cause}")))?;
        announce(&self);
        self.runtime.block_on(signals.next());
        self.front.vitals.start_draining();
        if !drain.is_zero() {
            self.front.service.notice(&format!("draining for {}", catgate_core::text::duration(drain.as_secs())));
            self.runtime.block_on(async { drop(tokio::time::timeout(drain, signals.next()).await) });
        }
        Ok(())
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.stop.send_replace(());
        self.runtime.block_on(async { drop(tokio::time::timeout(GRACE, self.stop.closed()).await) });
        self.front.service.maintain();
    }
}
