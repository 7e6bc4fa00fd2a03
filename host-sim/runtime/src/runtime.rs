//! Compiling a component, and calling it.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use http::{HeaderValue, Request, Response};
use tokio::sync::{Semaphore, oneshot};
use wasmtime::Store;
use wasmtime::component::{Component, HasSelf, InstancePre, Linker};
use wasmtime_wasi_http::WasiHttpView;
use wasmtime_wasi_http::p2::bindings::Proxy;
use wasmtime_wasi_http::p2::bindings::http::types::Scheme;

use crate::bindings::exports::catgate::edge::decide;
use crate::fault::Fault;
use crate::instance::Instance;
use crate::limits::Limits;
use crate::platform::{Body, Platform};
use crate::reuse::Pool;
use crate::{bindings, engine};

/// A compiled component, ready to instantiate.
pub struct Runtime {
    component: InstancePre<Instance>,
    /// Only for a WASI 0.3 component.
    pool: Option<Pool>,
    limits: Limits,
    slots: Arc<Semaphore>,
    was_cached: bool,
}

impl Runtime {
    /// Compiles the component, or takes its machine code from `cache`.
    pub fn new(wasm: &[u8], limits: Limits, cache: Option<&std::path::Path>) -> Result<Self, Fault> {
        let load = || {
            let (engine, cache) = engine::start(&limits, cache)?;
            let component = Component::new(&engine, wasm)?;
            let mut linker = Linker::new(&engine);
            wasmtime_wasi::p2::add_to_linker_async(&mut linker)?;
            wasmtime_wasi_http::p2::add_only_http_to_linker_async(&mut linker)?;
            bindings::Edge::add_to_linker::<_, HasSelf<_>>(&mut linker, |instance| instance)?;
            wasmtime_wasi::p3::clocks::add_to_linker(&mut linker)?;
            wasmtime_wasi_http::p3::add_to_linker(&mut linker)?;
            bindings::wasi3::EdgeWasi3::add_to_linker::<_, HasSelf<_>>(&mut linker, |instance| instance)?;
            Ok((linker.instantiate_pre(&component)?, cache.is_some_and(|cache| cache.cache_hits() > 0)))
        };
        let (component, was_cached) = load().map_err(Fault::Load)?;
        let (pool, slots) = (Pool::of(&component, limits), Arc::new(Semaphore::new(limits.instances as usize)));
        Ok(Self { component, pool, limits, slots, was_cached })
    }

    /// Whether compiling was skipped.
    pub fn was_cached(&self) -> bool {
        self.was_cached
    }

    /// The interfaces that the component needs from its host.
    pub fn imports(&self) -> Vec<String> {
        self.component
            .component()
            .component_type()
            .imports(self.component.engine())
            .map(|(name, _)| name.to_owned())
            .collect()
    }

    /// Serves one request. Its body is still being streamed after this returns.
    pub async fn handle(
        &self,
        platform: Arc<dyn Platform>,
        mut request: Request<Body>,
        peer: SocketAddr,
    ) -> Result<Response<Body>, Fault> {
        // Like Spin, keep any copy that the client sent, and put ours last.
        if let Ok(address) = HeaderValue::try_from(peer.to_string()) {
            request.headers_mut().append("spin-client-addr", address);
        }
        let url = full_url(&request);
        request.headers_mut().append("spin-full-url", url);
        let slot = Arc::clone(&self.slots).acquire_owned().await;
        if let Some(pool) = &self.pool {
            return pool.handle(platform, request).await;
        }
        let mut store = self.fresh_store(Arc::clone(&platform));
        let (sender, receiver) = oneshot::channel();
        // Like Spin, report `http` whatever the connection, and tell the truth only in `spin-full-url`.
        let request = store.data_mut().http().new_incoming_request(Scheme::Http, request).map_err(Fault::BadRequest)?;
        let response_out = store.data_mut().http().new_response_outparam(sender).map_err(Fault::Trap)?;

        let component = self.component.clone();
        let run = async move {
            let instance = component.instantiate_async(&mut store).await?;
            Proxy::new(&mut store, &instance)?
                .wasi_http_incoming_handler()
                .call_handle(&mut store, request, response_out)
                .await
        };
        let transfer_deadline = self.limits.transfer_deadline;
        let task = tokio::spawn(async move {
            let _slot = slot;
            within(transfer_deadline, run).await
        });

        // In a task of its own, so that the deadline holds even if the viewer hangs up.
        let deadline = self.limits.deadline;
        let head = tokio::spawn(async move {
            match tokio::time::timeout(deadline, receiver).await {
                Ok(Ok(Ok(response))) => {
                    tokio::spawn(async move {
                        if let Ok(Err(fault)) = task.await {
                            platform.diagnose(&format!("response cut short: {fault}"));
                        }
                    });
                    Ok(response)
                }
                Ok(_) => Err(task.await.ok().and_then(Result::err).unwrap_or(Fault::NoResponse)),
                Err(_) => {
                    task.abort();
                    Err(Fault::Deadline(deadline))
                }
            }
        });
        head.await.unwrap_or(Err(Fault::NoResponse))
    }

    /// Calls the `decide` export, which only the WASI 0.2 component has.
    pub async fn decide(
        &self,
        platform: Arc<dyn Platform>,
        request: &decide::Request,
    ) -> Result<decide::Verdict, Fault> {
        let _slot = self.slots.acquire().await;
        let mut store = self.fresh_store(platform);
        within(self.limits.deadline, async {
            let instance = self.component.instantiate_async(&mut store).await?;
            bindings::Edge::new(&mut store, &instance)?.catgate_edge_decide().call_decide(&mut store, request).await
        })
        .await
    }

    fn fresh_store(&self, platform: Arc<dyn Platform>) -> Store<Instance> {
        let store = Instance::store(self.component.engine(), &self.limits);
        store.data().outside.move_to(platform);
        store
    }
}

async fn within<T>(deadline: Duration, call: impl Future<Output = wasmtime::Result<T>>) -> Result<T, Fault> {
    tokio::time::timeout(deadline, call).await.map_err(|_| Fault::Deadline(deadline))?.map_err(Fault::Trap)
}

/// The simulator has no TLS, so a request whose target is an absolute `https` URL stands for one that came over it.
fn full_url(request: &Request<Body>) -> HeaderValue {
    let (uri, host) = (request.uri(), request.headers().get("host").and_then(|host| host.to_str().ok()));
    let url =
        if uri.scheme().is_some() { uri.to_string() } else { format!("http://{}{uri}", host.unwrap_or_default()) };
    url.try_into().unwrap_or(HeaderValue::from_static("http://"))
}
