//! Single values that the service keeps.

use catgate_control::revocation::Bookmark;
use serde_json::json;

use super::tables::Tables;
use crate::base::ApiResult;

impl Tables<'_> {
    /// A database keeps the first key that it is given.
    pub(crate) fn ensure_pseudonym_key(&self, key: [u8; 32]) -> ApiResult<()> {
        self.execute("INSERT OR IGNORE INTO service_state VALUES ('pseudonym_key', ?)", [key]).map(drop)
    }

    pub(crate) fn pseudonym_key(&self) -> ApiResult<Vec<u8>> {
        let mut statement = self.0.prepare_cached("SELECT value FROM service_state WHERE name = 'pseudonym_key'")?;
        Ok(statement.query_row([], |row| row.get(0))?)
    }

    /// How far the revocation journal has been copied into the audit trail.
    pub(crate) fn journal_copied(&self) -> ApiResult<Bookmark> {
        let sql = "SELECT value FROM service_state WHERE name = ?";
        let sequence = self.row(sql, ["journal_sequence"], |row| row.get(0))?;
        let last: Option<String> = self.row(sql, ["journal_last_change"], |row| row.get(0))?;
        Ok(Bookmark {
            sequence: sequence.map_or(0, i64::cast_unsigned),
            last: last.and_then(|json| serde_json::from_str(&json).ok()),
        })
    }

    pub(crate) fn set_journal_copied(&self, copied: &Bookmark) -> ApiResult<()> {
        let sql = "INSERT OR REPLACE INTO service_state VALUES ('journal_sequence', ?), ('journal_last_change', ?)";
        self.execute(sql, (copied.sequence.cast_signed(), json!(copied.last).to_string())).map(drop)
    }
}
