//! The history of each signing key.

use std::collections::BTreeMap;

use super::tables::Tables;
use crate::base::ApiResult;

/// What the key set does not say about a key.
#[derive(Clone, Default)]
pub struct History {
    /// As last audited.
    pub status: String,
    pub first_seen: i64,
    /// Edges have had time to get it.
    pub is_ready: bool,
    /// No token that it signs ends later, and no rotation retires it sooner.
    pub needed_until: i64,
}

impl Tables<'_> {
    pub(crate) fn key_histories(&self) -> ApiResult<BTreeMap<String, History>> {
        let rows =
            self.rows("SELECT kid, status, first_seen, is_ready, needed_until FROM signing_keys", (), |row| {
                let (status, first_seen) = (row.get(1)?, row.get(2)?);
                Ok((row.get(0)?, History { status, first_seen, is_ready: row.get(3)?, needed_until: row.get(4)? }))
            })?;
        Ok(rows.into_iter().collect())
    }

    pub(crate) fn replace_key_histories<'a>(
        &self,
        all: impl Iterator<Item = (&'a String, &'a History)>,
    ) -> ApiResult<()> {
        self.run("DELETE FROM signing_keys", ())?;
        for (kid, history) in all {
            let row = (kid, &history.status, history.first_seen, history.is_ready, history.needed_until);
            self.run("INSERT INTO signing_keys VALUES (?, ?, ?, ?, ?)", row)?;
        }
        Ok(())
    }

    /// Keeps `kid` from retiring before `until`, across a restart too.
    pub(crate) fn promise_key(&self, kid: &str, until: i64) -> ApiResult<()> {
        self.run("UPDATE signing_keys SET needed_until = ?2 WHERE kid = ?1 AND needed_until < ?2", (kid, until))
    }

    /// Whether this key was in the issuer's set when the service last looked.
    pub fn has_signing_key(&self, kid: &str) -> ApiResult<bool> {
        self.exists("SELECT 1 FROM signing_keys WHERE kid = ?", [kid])
    }
}
