//! Single values that the service keeps.

use catgate_control::revocation::Bookmark;
use serde_json::json;

use super::tables::Tables;
use crate::base::{ApiError, ApiResult};

impl Tables<'_> {
    pub(crate) fn state(&self, name: &str) -> ApiResult<Option<Vec<u8>>> {
        // Version 1 stored numbers and text too.
        let sql = self.either(
            "SELECT CAST(value AS BLOB) FROM service_state WHERE name = ?",
            "SELECT value FROM service_state WHERE name = ?",
        );
        self.row(sql, [name], |row| row.get(0))
    }

    pub(crate) fn set_state(&self, name: &str, value: &[u8]) -> ApiResult<()> {
        self.run("INSERT INTO service_state VALUES (?1, ?2) ON CONFLICT (name) DO UPDATE SET value = ?2", (name, value))
    }

    /// A database keeps the first key that it is given.
    pub(crate) fn ensure_pseudonym_key(&self, key: [u8; 32]) -> ApiResult<()> {
        self.run("INSERT INTO service_state VALUES ('pseudonym_key', ?) ON CONFLICT DO NOTHING", [key])
    }

    pub(crate) fn pseudonym_key(&self) -> ApiResult<Vec<u8>> {
        if let Some(key) = self.pseudonym_key.get() {
            return Ok(key.clone());
        }
        let key = self.state("pseudonym_key")?.ok_or_else(|| ApiError::unavailable("there is no pseudonym key"))?;
        Ok(self.pseudonym_key.get_or_init(|| key).clone())
    }

    /// How far the revocation journal has been copied into the audit trail.
    pub(crate) fn journal_copied(&self) -> ApiResult<Bookmark> {
        let sequence = self.state("journal_sequence")?.map(|digits| serde_json::from_slice(&digits));
        Ok(Bookmark {
            sequence: sequence.transpose().map_err(ApiError::unavailable)?.unwrap_or(0),
            last: self.state("journal_last_change")?.and_then(|json| serde_json::from_slice(&json).ok()),
        })
    }

    pub(crate) fn set_journal_copied(&self, copied: &Bookmark) -> ApiResult<()> {
        self.set_state("journal_sequence", copied.sequence.to_string().as_bytes())?;
        self.set_state("journal_last_change", json!(copied.last).to_string().as_bytes())
    }
}
