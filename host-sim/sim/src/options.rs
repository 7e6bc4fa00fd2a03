//! How a simulator is set up.

use std::path::PathBuf;
use std::sync::Arc;

use catgate_runtime::Limits;

use crate::cache::CacheModel;
use crate::weather::StoreFaults;

/// Takes one line of output.
pub type Sink = Arc<dyn Fn(&str) + Send + Sync>;

#[derive(Clone)]
pub struct Options {
    pub component: &'static [u8],
    pub limits: Limits,
    pub store: StoreFaults,
    /// Spin has none, so by default every request reaches the origin.
    pub http_cache: Option<CacheModel>,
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
            store: StoreFaults::default(),
            http_cache: None,
            cache: variable("CATGATE_CACHE")
                .or_else(|| Some(user_cache?.join("catgate")))
                .map(|cache| cache.join("compiled")),
            log: Arc::new(|_| {}),
            notice: Arc::new(|_| {}),
        }
    }
}
