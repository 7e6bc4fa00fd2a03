//! Giving many requests to one instance of a WASI 0.3 component. Spin does so through the same `ProxyHandler`.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Instant;

use http::uri::{Scheme, Uri};
use http::{Request, Response};
use tokio::time::Sleep;
use wasmtime::component::{GuestTaskId, InstancePre};
use wasmtime::{Store, StoreContextMut};
use wasmtime_wasi_http::WasiHttpView;
use wasmtime_wasi_http::handler::{
    self, HandlerState, Proxy, ProxyHandler, ShouldAccept, WorkerExpiration, WorkerState, WorkerStatus,
};
use wasmtime_wasi_http::p3::bindings::ServicePre;

use crate::fault::Fault;
use crate::instance::Instance;
use crate::limits::Limits;
use crate::platform::{Body, Platform};

pub(crate) struct Pool(ProxyHandler<Maker>);

impl Pool {
    /// `None` unless the component exports the WASI 0.3 handler.
    pub fn of(component: &InstancePre<Instance>, limits: Limits) -> Option<Self> {
        Some(Self(ProxyHandler::new(Maker { service: ServicePre::new(component.clone()).ok()?, limits })))
    }

    pub async fn handle(
        &self,
        platform: Arc<dyn Platform>,
        mut request: Request<Body>,
    ) -> Result<Response<Body>, Fault> {
        *request.uri_mut() = absolute(&request).map_err(Fault::BadRequest)?;
        let (started, deadline) = (Instant::now(), self.0.state().limits.deadline);
        match tokio::time::timeout(deadline, self.0.handle(platform, request)).await {
            Ok(Ok(response)) => Ok(response),
            Ok(Err(error)) if started.elapsed() < deadline => Err(Fault::Trap(error)),
            _ => Err(Fault::Deadline(deadline)),
        }
    }
}

/// Spin puts the scheme and the `Host` header into the URL.
fn absolute(request: &Request<Body>) -> wasmtime::Result<Uri> {
    let mut parts = request.uri().clone().into_parts();
    parts.scheme.get_or_insert(Scheme::HTTP);
    if parts.authority.is_none() {
        let host = request.headers().get("host").ok_or_else(|| wasmtime::format_err!("it has no `Host` header"))?;
        parts.authority = Some(host.as_bytes().try_into()?);
    }
    Ok(Uri::from_parts(parts)?)
}

struct Maker {
    service: ServicePre<Instance>,
    limits: Limits,
}

impl HandlerState for Maker {
    type StoreData = Instance;
    type WorkerExpiration = Expiry;
    type WorkerState = Worker;

    async fn instantiate(&self) -> wasmtime::Result<handler::Instance<Instance, Expiry, Worker>> {
        let (limits, mut store) = (self.limits, Instance::store(self.service.engine(), &self.limits));
        let proxy = Proxy::P3(self.service.instantiate_async(&mut store).await?);
        let expiration = Expiry { limits, timer: Box::pin(tokio::time::sleep(limits.deadline)) };
        Ok(handler::Instance { store, proxy, view: Instance::http, expiration, state: Worker(limits) })
    }
}

struct Worker(Limits);

impl WorkerState for Worker {
    type StoreData = Instance;
    type RequestData = Arc<dyn Platform>;

    fn should_accept_request(&self, at_once: usize, in_all: usize) -> ShouldAccept {
        match self.0.reuse {
            reuse if in_all >= reuse.requests => ShouldAccept::Never,
            reuse if at_once >= reuse.at_once => ShouldAccept::No,
            _ => ShouldAccept::Yes,
        }
    }

    fn on_request_start(
        &self,
        store: StoreContextMut<'_, Instance>,
        platform: Arc<dyn Platform>,
        _: GuestTaskId,
    ) -> Pin<Box<dyn Future<Output = ()> + Send + Sync>> {
        store.data().outside.move_to(platform);
        // `handle` keeps the deadline. A request that expires here leaves its instance first in line for the next
        // request, which that instance then never takes.
        Box::pin(std::future::pending())
    }

    fn drop(&self, store: Store<Instance>, outcome: wasmtime::Result<()>) {
        if let (Err(error), Some(platform)) = (outcome, store.data().outside.platform()) {
            platform.diagnose(&format!("an instance ended, with all of its requests: {}", error.root_cause()));
        }
    }
}

/// It is polled from outside the instance, so it also ends one that never yields.
struct Expiry {
    limits: Limits,
    timer: Pin<Box<Sleep>>,
}

impl WorkerExpiration for Expiry {
    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>, status: WorkerStatus, since: Instant) -> Poll<()> {
        let patience = match status {
            WorkerStatus::Idle => self.limits.reuse.idle,
            WorkerStatus::Requests => self.limits.deadline,
            WorkerStatus::PostReturn => self.limits.transfer_deadline,
        };
        let Some(end) = since.checked_add(patience).map(Into::into) else { return Poll::Pending };
        if self.timer.deadline() != end {
            self.timer.as_mut().reset(end);
        }
        self.timer.as_mut().poll(context)
    }
}
