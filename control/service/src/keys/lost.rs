//! Noticing a database that has come back without its signing keys, which would otherwise look like a first start.

use catgate_control::{Error, Result};
use catgate_core::text::quoted;

use crate::base::{ApiResult, lock};
use crate::state::Service;

/// The ids, as JSON, of the keys that were found in place of all those on record.
const STAND_INS: &str = "stand_in_keys";

impl Service {
    /// At a start, before the record of the keys is brought up to date with the key set.
    pub(crate) fn note_lost_keys(&self) -> ApiResult<()> {
        let (found, mut known) = (self.0.live.current().ring.kids()?, self.database().read(|db| db.key_histories())?);
        known.retain(|_, history| !["retired", "withdrawn"].contains(&history.status.as_str()));
        if known.is_empty() || found.iter().any(|kid| known.contains_key(kid)) {
            return Ok(());
        }
        self.database().write(|db| db.set_state(STAND_INS, serde_json::json!(found).to_string().as_bytes()))
    }

    /// Fails while a key that was signing has no private half, or one signs in its place that edges may lack.
    pub(crate) fn check_lost_keys(&self) -> Result<()> {
        let held = lock(&self.0.keys).held.clone();
        let mut in_use = held.iter().filter(|held| held.key.exp.is_none() && !held.is_withdrawn);
        if let Some(lost) = in_use.clone().find(|held| !held.can_sign && held.history.needed_until > 0) {
            return Err(Error::new(format!(
                "key {} has signed tokens, and its private half is gone",
                quoted(&lost.key.kid)
            ))
            .help("restore it from a backup; or publish the new keys, and withdraw it with `catgate revoke --key`"));
        }
        let Some(early) = in_use.find(|held| held.signs(self.clock().now()) && !held.history.is_ready) else {
            return Ok(());
        };
        let stand_ins = self.database().read(|db| db.state(STAND_INS))?.unwrap_or_default();
        if !serde_json::from_slice::<Vec<String>>(&stand_ins).is_ok_and(|kids| kids.contains(&early.key.kid)) {
            return Ok(());
        }
        let kid = quoted(&early.key.kid);
        Err(Error::new(format!(
            "every signing key on record is gone, and edges may lack {kid}, which signs in their place"
        ))
        .help("restore the whole folder with `catgate restore`, or publish the new keys at once"))
    }
}
