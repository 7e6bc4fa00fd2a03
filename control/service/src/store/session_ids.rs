//! An account's playback sessions, by id alone.

use super::tables::Tables;
use crate::base::ApiResult;

impl Tables<'_> {
    pub(crate) fn session_ids(&self, account: &str) -> ApiResult<Vec<String>> {
        self.rows("SELECT id FROM sessions WHERE account = ?", [account], |row| row.get(0))
    }
}
