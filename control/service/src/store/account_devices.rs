//! The devices that count towards an account's limit.

use super::tables::Tables;
use crate::base::ApiResult;

/// `streams.sql` explains the fields.
#[derive(Clone, Debug)]
pub struct AccountDevice {
    pub code: String,
    pub device: String,
    pub name: Option<String>,
    pub added_ms: i64,
    pub seen: i64,
    pub is_swapped: bool,
}

impl Tables<'_> {
    /// The oldest come first.
    pub(crate) fn account_devices(&self, account: &str, seen_since: i64) -> ApiResult<Vec<AccountDevice>> {
        let sql = "SELECT code, device, name, added_ms, seen, is_swapped FROM account_devices
                   WHERE account = ? AND seen >= ? ORDER BY added_ms, code";
        self.rows(sql, (account, seen_since), |row| {
            Ok(AccountDevice {
                code: row.get(0)?,
                device: row.get(1)?,
                name: row.get(2)?,
                added_ms: row.get(3)?,
                seen: row.get(4)?,
                is_swapped: row.get(5)?,
            })
        })
    }

    pub(crate) fn set_account_device(&self, account: &str, device: &AccountDevice) -> ApiResult<()> {
        let AccountDevice { code, device, name, added_ms, seen, is_swapped } = device;
        self.run(
            "INSERT INTO account_devices VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7)
             ON CONFLICT (code) DO UPDATE SET name = ?4, seen = ?6, is_swapped = ?7",
            (code, account, device, name, added_ms, seen, is_swapped),
        )
    }

    pub(crate) fn delete_account_device(&self, code: &str) -> ApiResult<()> {
        self.run("DELETE FROM account_devices WHERE code = ?", [code])
    }
}
