//! The configuration of an instance that serves many requests. Its secrets stay here, and never reach a cache.

use std::cell::Cell;
use std::rc::Rc;

use super::store::{Found, Store};
use super::terms::Class;
use crate::base::host::Host;
use crate::config::revocations::HEAD_ENTRY;
use crate::config::{BUNDLE_ENTRY, ConfigError, Edge, part_names};

/// Loads the configuration for each request, and parses it only when it has changed.
#[derive(Default)]
pub struct Loader {
    last: Cell<Option<Rc<Loaded>>>,
}

struct Loaded {
    entry: Found,
    secrets: Option<String>,
    edge: Rc<Edge>,
}

impl Loader {
    /// `secrets` is called when the bundle has been read anew, and `deployed` only when it cannot be.
    pub async fn load(
        &self,
        host: &impl Host,
        now_ms: i64,
        secrets: impl FnOnce() -> Option<String>,
        deployed: impl AsyncFnOnce() -> Option<String>,
    ) -> Result<Rc<Edge>, ConfigError> {
        self.load_async(host, now_ms, async || secrets(), deployed).await
    }

    /// For a host that has to wait for its secrets.
    pub async fn load_async(
        &self,
        host: &impl Host,
        now_ms: i64,
        secrets: impl AsyncFnOnce() -> Option<String>,
        deployed: impl AsyncFnOnce() -> Option<String>,
    ) -> Result<Rc<Edge>, ConfigError> {
        let mut store = Store::new(host, now_ms);
        if store.keeps() && !store.is_at_hand(Class::Bundle, BUNDLE_ENTRY) {
            // Nearly every request goes on to want the head.
            store.gather(vec![(Class::Bundle, BUNDLE_ENTRY.into()), (Class::Head, HEAD_ENTRY.into())]).await;
        }
        let edge = match store.read(Class::Bundle, BUNDLE_ENTRY).await {
            Ok(entry) => self.parse(entry, secrets, &mut store).await,
            Err(_) => Edge::without_store(deployed().await.as_deref(), secrets().await.as_deref()).map(Rc::new),
        };
        host.memory().into_iter().for_each(|memory| memory.holds_bundle.set(store.has_held));
        edge
    }

    async fn parse(
        &self,
        entry: Found,
        secrets: impl AsyncFnOnce() -> Option<String>,
        store: &mut Store<'_, impl Host>,
    ) -> Result<Rc<Edge>, ConfigError> {
        let last = self.last.take();
        self.last.set(last.clone());
        if let Some(last) = last.as_ref().filter(|last| last.entry.is(&entry)) {
            return Ok(Rc::clone(&last.edge));
        }
        let secrets = secrets().await;
        let is_same = |last: &Rc<Loaded>| last.entry.bytes() == entry.bytes() && last.secrets == secrets;
        let edge = match last.filter(|last| !last.edge.is_previous && is_same(last)) {
            Some(last) => Rc::clone(&last.edge),
            None => Rc::new(Box::pin(assemble(&entry, secrets.as_deref(), store)).await?),
        };
        self.last.set(Some(Rc::new(Loaded { entry, secrets, edge: Rc::clone(&edge) })));
        Ok(edge)
    }
}

/// It fetches the earlier release's parts only if the newest is not whole.
async fn assemble(entry: &Found, secrets: Option<&str>, store: &mut Store<'_, impl Host>) -> Result<Edge, ConfigError> {
    let text = entry.bytes().map(String::from_utf8_lossy);
    let (mut releases, mut parts) = (text.as_deref().unwrap_or_default().trim().lines().take(2), Vec::new());
    let mut release = releases.next();
    loop {
        let names = part_names(release.unwrap_or_default());
        store.gather(names.iter().map(|name| (Class::Bundle, name.clone())).collect()).await;
        for name in names {
            let Ok(part) = store.read(Class::Bundle, &name).await else { break };
            parts.push((name, part));
        }
        let edge = Edge::load(text.as_deref(), secrets, |wanted| {
            String::from_utf8(parts.iter().find(|(name, _)| name == wanted)?.1.bytes()?.into()).ok()
        });
        release = releases.next();
        if edge.is_ok() || release.is_none() {
            return edge;
        }
    }
}
