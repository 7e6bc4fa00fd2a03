//! What the component sees during one request.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use catgate_control::policy::FOLDER_ORIGIN;
use catgate_core::location::Location;
use catgate_runtime::{Body, Platform, Sending};
use http::{Request, Uri};

use crate::lock::lock;
use crate::shared::{Overrides, Shared};
use crate::{Deployment, folder, geo};

/// One deployment from start to end, so that a reload never shows a request half of each.
pub(crate) struct World {
    pub shared: Arc<Shared>,
    pub deployment: Arc<Deployment>,
    pub overrides: Overrides,
}

impl Platform for World {
    fn value(&self, key: &str) -> Result<Option<Vec<u8>>, String> {
        let Shared { weather, meter, options, .. } = &*self.shared;
        let fails = weather.fails(meter.store_reads.fetch_add(1, Ordering::Relaxed));
        if weather.is_down(&*options.notice) || fails || self.deployment.store_is_down {
            return Err("the store is down".into());
        }
        Ok(weather.value(key, &self.deployment))
    }

    fn store_delay(&self) -> Duration {
        self.overrides.store_delay.unwrap_or(self.shared.options.store.delay)
    }

    fn set_value(&self, key: String, value: Vec<u8>) {
        lock(&self.deployment.written).insert(key, value);
    }

    fn variable(&self, name: &str) -> Option<String> {
        self.shared.variable_reads.fetch_add(1, Ordering::Relaxed);
        self.deployment.variables.get(name).cloned()
    }

    fn allowed_outbound_hosts(&self) -> &[Uri] {
        &self.deployment.allowed_outbound_hosts
    }

    fn send(&self, request: Request<Body>, patience: Option<Duration>) -> Sending {
        let (shared, deployment) = (Arc::clone(&self.shared), Arc::clone(&self.deployment));
        let url = request.uri().to_string();
        let address = url.strip_prefix(&deployment.geo_url).and_then(|rest| rest.strip_prefix('/')?.parse().ok());
        match address {
            Some(address) if deployment.geo.is_some() || self.overrides.location != Location::default() => {
                let answer = geo::answer(deployment.geo.as_deref(), address, &self.overrides.location);
                Box::pin(std::future::ready(Ok(answer)))
            }
            Some(_) => shared.client.send(request, patience, Arc::clone(&shared.options.notice)),
            None => {
                let set_clock = Duration::from_secs(self.overrides.now.unwrap_or(0).unsigned_abs());
                Box::pin(async move {
                    let origin = |request| shared.ask_origin(&deployment, request, patience);
                    // The component does not say which requests are only observed, and those may not be shared.
                    match shared.http_cache.as_ref().filter(|_| !deployment.observes) {
                        Some(cache) => cache.fetch(request.into_parts().0, set_clock, origin).await,
                        None => origin(request).await,
                    }
                })
            }
        }
    }

    fn now(&self) -> Duration {
        match self.overrides.now {
            Some(seconds) => Duration::from_secs(seconds.try_into().unwrap_or_default()),
            None => SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default(),
        }
    }

    fn log(&self, line: &str) {
        (self.shared.options.log)(line);
    }

    fn diagnose(&self, line: &str) {
        (self.shared.options.notice)(line);
    }
}

impl Shared {
    fn ask_origin(&self, deployment: &Arc<Deployment>, request: Request<Body>, patience: Option<Duration>) -> Sending {
        self.meter.origin_requests.fetch_add(1, Ordering::Relaxed);
        if request.uri().host().is_some_and(|host| host.ends_with(FOLDER_ORIGIN.trim_start_matches("http://"))) {
            return Box::pin(folder::serve(Arc::clone(deployment), request));
        }
        self.client.send(request, patience, Arc::clone(&self.options.notice))
    }

    /// Looks for edits first, so that a request never races a change that was saved before it.
    pub fn world(self: &Arc<Self>) -> Arc<World> {
        let mut live = lock(&self.live);
        let deployment = live.current(&self.options.notice);
        self.weather.follow(&deployment);
        Arc::new(World { shared: Arc::clone(self), deployment, overrides: lock(&self.overrides).clone() })
    }
}
