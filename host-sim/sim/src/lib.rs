//! The host simulator: the component that ships to Spin, with its stores filled from a policy.
//!
//! It is internal to catgate: `docs/compatibility.md` lists the interfaces that stay stable.

mod admin;
mod deployment;
mod folder;
mod geo;
mod live;
mod outbound;
mod server;
mod world;

use std::net::{IpAddr, SocketAddr};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use catgate_control::{Error, Result};
use catgate_core::geo::Location;
use catgate_runtime::Runtime;
pub use catgate_runtime::{Limits, decide};
pub use deployment::Deployment;

use self::live::Live;
use self::world::World;

/// How soon a broken edit is reported when no requests are coming.
const WATCH_INTERVAL: Duration = Duration::from_millis(250);

/// Takes one line of output.
pub type Sink = Arc<dyn Fn(&str) + Send + Sync>;

#[derive(Clone)]
pub struct Options {
    pub component: &'static [u8],
    pub limits: Limits,
    /// Where machine code is kept between runs.
    pub cache: Option<PathBuf>,
    /// The edge's log lines.
    pub log: Sink,
    /// Messages for a person: reloads, traps, an origin that is down.
    pub notice: Sink,
}

impl Default for Options {
    fn default() -> Self {
        let variable = |name| std::env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from);
        let user_cache = variable("XDG_CACHE_HOME").or_else(|| Some(variable("HOME")?.join(".cache")));
        Self {
            component: catgate_modules::SPIN,
            limits: Limits::default(),
            cache: variable("CATGATE_CACHE")
                .or_else(|| Some(user_cache?.join("catgate")))
                .map(|cache| cache.join("compiled")),
            log: Arc::new(|_| {}),
            notice: Arc::new(|_| {}),
        }
    }
}

/// A running simulator. Dropping it closes its listeners.
pub struct Simulator {
    shared: Arc<Shared>,
    tasks: tokio::runtime::Runtime,
}

struct Shared {
    runtime: Runtime,
    options: Options,
    live: Mutex<Live>,
    overrides: Mutex<Overrides>,
    client: outbound::Client,
    store_reads: AtomicUsize,
}

/// What a test has set in place of the real thing.
#[derive(Clone, Default)]
struct Overrides {
    now: Option<i64>,
    client_ip: Option<IpAddr>,
    location: Location,
}

impl Simulator {
    /// Runs the policy in this file, and follows edits to it and to the files that it names.
    pub fn watching(policy: &Path, options: Options) -> Result<Self> {
        let simulator = Self::start(Live::watching(policy, &options.notice)?, options)?;
        let shared = Arc::clone(&simulator.shared);
        simulator.tasks.spawn(async move {
            loop {
                tokio::time::sleep(WATCH_INTERVAL).await;
                shared.world();
            }
        });
        Ok(simulator)
    }

    /// Starts from the policy in this file, and then takes changes only from `catgate publish`.
    ///
    /// Returns the address that was bound for it too. `token_file` is made if it is not there.
    pub fn published(
        policy: &Path,
        admin: SocketAddr,
        token_file: &Path,
        options: Options,
    ) -> Result<(Self, SocketAddr)> {
        if !admin.ip().is_loopback() {
            return Err(Error::new(format!("the admin listener must be on loopback, and {admin} is not")));
        }
        let simulator = Self::start(Live::published(policy, &options.notice)?, options)?;
        let routes = admin::routes(Arc::clone(&simulator.shared), &admin::token(token_file)?);
        let (listener, bound) = simulator.bind(admin, "--admin")?;
        simulator.tasks.spawn(async move { axum::serve(listener, routes).await });
        Ok((simulator, bound))
    }

    /// Runs exactly this deployment.
    pub fn new(deployment: Deployment, options: Options) -> Result<Self> {
        Self::start(Live::fixed(deployment), options)
    }

    fn start(live: Live, options: Options) -> Result<Self> {
        let runtime = Runtime::new(options.component, options.limits, options.cache.as_deref()).map_err(failure)?;
        let shared = Shared {
            runtime,
            options,
            live: Mutex::new(live),
            overrides: Mutex::default(),
            client: outbound::Client::default(),
            store_reads: AtomicUsize::new(0),
        };
        Ok(Self { shared: Arc::new(shared), tasks: tokio::runtime::Runtime::new().map_err(failure)? })
    }

    /// Replaces the deployment, and stops following any policy file.
    pub fn deploy(&self, deployment: Deployment) {
        *lock(&self.shared.live) = Live::fixed(deployment);
    }

    /// Stops the host's clock at these Unix seconds, or lets it run again.
    pub fn set_clock(&self, now: Option<i64>) {
        lock(&self.shared.overrides).now = now;
    }

    /// Makes every connection seem to come from this address.
    pub fn set_client_ip(&self, client_ip: Option<IpAddr>) {
        lock(&self.shared.overrides).client_ip = client_ip;
    }

    /// Answers look-ups with each fact that `location` knows, whatever the databases or the geo service would say.
    pub fn set_location(&self, location: Location) {
        lock(&self.shared.overrides).location = location;
    }

    /// How often the component has read the key-value store.
    pub fn store_reads(&self) -> usize {
        self.shared.store_reads.load(Ordering::Relaxed)
    }

    pub fn runtime(&self) -> &Runtime {
        &self.shared.runtime
    }

    /// Starts serving HTTP, and returns the address that was bound.
    pub fn listen(&self, address: SocketAddr) -> Result<SocketAddr> {
        let (listener, bound) = self.bind(address, "--listen")?;
        self.tasks.spawn(server::accept(listener, Arc::clone(&self.shared)));
        Ok(bound)
    }

    fn bind(&self, address: SocketAddr, flag: &str) -> Result<(tokio::net::TcpListener, SocketAddr)> {
        let unbound = |cause| {
            Error::new(format!("cannot listen on {address}: {cause}"))
                .help(format!("choose another address with {flag}"))
        };
        let listener = self.tasks.block_on(tokio::net::TcpListener::bind(address)).map_err(unbound)?;
        let bound = listener.local_addr().map_err(unbound)?;
        Ok((listener, bound))
    }

    /// Asks the component for its verdict, through its `decide` export.
    pub fn decide(&self, request: &decide::Request) -> Result<decide::Verdict> {
        self.tasks.block_on(self.shared.runtime.decide(self.shared.world(), request)).map_err(failure)
    }

    /// Serves until Ctrl-C.
    pub fn run_until_interrupted(&self) -> Result<()> {
        self.tasks.block_on(tokio::signal::ctrl_c()).map_err(failure)
    }
}

impl Shared {
    /// Looks for edits first, so that a request never races a change that was saved before it.
    fn world(self: &Arc<Self>) -> Arc<World> {
        let deployment = lock(&self.live).current(&self.options.notice);
        Arc::new(World { shared: Arc::clone(self), deployment, overrides: lock(&self.overrides).clone() })
    }
}

/// Each value under these locks is replaced whole, so a poisoned one is still sound.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

fn failure(cause: impl std::fmt::Display) -> Error {
    Error::new(cause.to_string())
}
