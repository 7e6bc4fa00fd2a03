//! Starting a simulator, and steering it.

use std::net::{IpAddr, SocketAddr};
use std::path::Path;
use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use catgate_control::progress::explain_if_slow;
use catgate_control::{Error, Result};
use catgate_core::location::Location;
use catgate_runtime::{Runtime, decide};

use crate::cache::HttpCache;
use crate::deployment::Deployment;
use crate::live::Live;
use crate::lock::lock;
use crate::options::Options;
use crate::shared::Shared;
use crate::usage::{Meter, Usage};
use crate::weather::Weather;
use crate::{admin, outbound, server};

/// How soon a broken edit is reported when no requests are coming.
const WATCH_INTERVAL: Duration = Duration::from_millis(250);

/// A running simulator. Dropping it closes its listeners.
pub struct Simulator {
    shared: Arc<Shared>,
    tasks: tokio::runtime::Runtime,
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
        let compile = || Runtime::new(options.component, options.limits, options.cache.as_deref());
        let runtime = explain_if_slow("Compiling the edge module for this machine. Later starts reuse it.", compile)
            .map_err(failure)?;
        let shared = Shared {
            runtime,
            weather: Weather::new(options.store.clone()),
            http_cache: options.http_cache.map(HttpCache::new),
            options,
            live: Mutex::new(live),
            variable_reads: 0.into(),
            overrides: Mutex::default(),
            client: outbound::Client::default(),
            meter: Meter::default(),
        };
        shared.weather.follow(&lock(&shared.live).stored().1);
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

    /// Makes each read of the store take this long, in place of what the options say.
    pub fn set_store_delay(&self, delay: Option<Duration>) {
        lock(&self.shared.overrides).store_delay = delay;
    }

    /// How often the component has read a variable. With Vault behind Spin, each is a call to it.
    pub fn variable_reads(&self) -> usize {
        self.shared.variable_reads.load(Ordering::Relaxed)
    }

    /// How often the component has read the key-value store.
    pub fn store_reads(&self) -> usize {
        self.shared.meter.store_reads.load(Ordering::Relaxed)
    }

    pub fn usage(&self) -> Usage {
        self.shared.meter.usage()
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

fn failure(cause: impl std::fmt::Display) -> Error {
    Error::new(cause.to_string())
}
