//! What a route does about each kind of network.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::base::location::NetworkKind;

/// In order of severity.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Action {
    #[default]
    Allow,
    /// Play, flag the log, and tell the app.
    Warn,
    Deny,
}

/// A kind that is not listed is allowed.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct NetworkRules(pub BTreeMap<NetworkKind, Action>);

impl NetworkRules {
    pub fn strictest(&self) -> Action {
        self.0.values().copied().max().unwrap_or_default()
    }

    /// The kind that is treated most severely, and how. `None` for a clean network.
    pub(crate) fn judge(&self, kinds: &[NetworkKind]) -> Option<(NetworkKind, Action)> {
        // Privacy relays run in data centres, and databases list them as hosting and proxies too.
        let is_relay = kinds.contains(&NetworkKind::Relay);
        let counted =
            kinds.iter().filter(|kind| !(is_relay && matches!(kind, NetworkKind::Hosting | NetworkKind::Proxy)));
        let judged = counted.map(|&kind| (kind, self.0.get(&kind).copied().unwrap_or_default()));
        judged.max_by_key(|&(kind, action)| (action, std::cmp::Reverse(kind)))
    }
}
