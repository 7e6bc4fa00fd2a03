//! The keys that seal what audit records say of people.

use super::tables::Tables;
use crate::base::ApiResult;

/// It has no `Debug` form, to keep it out of logs.
pub struct AuditKey {
    pub id: String,
    pub owner: String,
    pub bytes: [u8; 32],
}

impl Tables<'_> {
    pub(crate) fn audit_keys(&self, ids: &[String]) -> ApiResult<Vec<AuditKey>> {
        self.audit_keys_by("id", ids)
    }

    pub(crate) fn audit_keys_of(&self, owners: &[String]) -> ApiResult<Vec<AuditKey>> {
        self.audit_keys_by("owner", owners)
    }

    pub(crate) fn add_audit_key(&self, AuditKey { id, owner, bytes }: &AuditKey) -> ApiResult<()> {
        self.run("INSERT INTO audit_keys VALUES (?, ?, ?, NULL)", (id, owner, bytes))
    }

    pub(crate) fn delete_audit_key(&self, id: &str) -> ApiResult<()> {
        self.run("DELETE FROM audit_keys WHERE id = ?", [id])
    }

    /// The ids of the days' keys that sort before this one.
    pub(crate) fn day_keys_before(&self, id: &str) -> ApiResult<Vec<String>> {
        self.rows("SELECT id FROM audit_keys WHERE id > 'day-' AND id < ?", [id], |row| row.get(0))
    }

    fn audit_keys_by(&self, column: &str, values: &[String]) -> ApiResult<Vec<AuditKey>> {
        if values.is_empty() {
            return Ok(Vec::new());
        }
        let sql = format!("SELECT id, owner, secret FROM audit_keys WHERE {column} {}", self.in_list());
        self.rows(&sql, [Self::list(values)], |row| {
            Ok(AuditKey { id: row.get(0)?, owner: row.get(1)?, bytes: row.get(2)? })
        })
    }
}
