//! The documents that stand in for a lone service's files, as a rotation of the master key and a restore need them.

use super::content_keys::Sealed;
use super::tables::Tables;
use crate::base::ApiResult;

impl Tables<'_> {
    /// Each with its name.
    pub(crate) fn sealed_documents(&self) -> ApiResult<Vec<(String, Sealed)>> {
        self.rows("SELECT name, master, body FROM documents WHERE master IS NOT NULL", (), |row| {
            Ok((row.get(0)?, Sealed { master: row.get(1)?, bytes: row.get(2)? }))
        })
    }

    pub(crate) fn reseal_document(&self, name: &str, Sealed { master, bytes }: &Sealed) -> ApiResult<()> {
        self.run("UPDATE documents SET master = ?, body = ? WHERE name = ?", (master, bytes, name))
    }

    /// Deletes all that only replicas use, and these single values.
    pub(crate) fn stop_sharing(&self, state: &[&str]) -> ApiResult<()> {
        state.iter().try_for_each(|name| self.run("DELETE FROM service_state WHERE name = ?", [name]))?;
        self.script(
            "DELETE FROM documents; DELETE FROM revocations; DELETE FROM revocation_sweeps; DELETE FROM replicas",
        )
    }
}
