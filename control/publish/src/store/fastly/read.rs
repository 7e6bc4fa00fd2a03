//! The stores, and what a write needs to know of the read before it.

use crate::ledger::Marks;

/// One name, or one id, for each store.
#[derive(Clone)]
pub struct FastlyStores {
    pub kv: String,
    pub config: String,
    pub secret: String,
}

impl Default for FastlyStores {
    fn default() -> Self {
        Self { kv: "catgate_data".into(), config: "catgate_config".into(), secret: "catgate_secrets".into() }
    }
}

pub(super) struct Read {
    pub ids: FastlyStores,
    pub at: i64,
    pub marks: Marks,
    pub ledger: Option<u64>,
    pub head: Option<u64>,
}
