//! Which account holds which product.

use serde::Serialize;

use super::tables::Tables;
use crate::base::ApiResult;

#[derive(Clone, Debug, Serialize)]
pub struct Subscription {
    pub account: String,
    pub product: String,
    pub from: i64,
    pub until: Option<i64>,
    /// When a rental that has been started ends.
    pub window_ends: Option<i64>,
    pub active: bool,
}

impl Subscription {
    pub(crate) fn ends(&self) -> Option<i64> {
        self.window_ends.or(self.until)
    }

    fn read(row: &rusqlite::Row, now: i64) -> rusqlite::Result<Self> {
        let (account, product, from, until, window_ends) = row.try_into()?;
        let held = Self { account, product, from, until, window_ends, active: false };
        Ok(Self { active: from <= now && held.ends().is_none_or(|ends| now < ends), ..held })
    }
}

impl Tables<'_> {
    pub(crate) fn subscriptions(&self, account: &str, now: i64) -> ApiResult<Vec<Subscription>> {
        let sql = "SELECT * FROM subscriptions WHERE account = ? ORDER BY product";
        self.rows(sql, [account], |row| Subscription::read(row, now))
    }

    pub(crate) fn subscription(&self, account: &str, product: &str, now: i64) -> ApiResult<Option<Subscription>> {
        let sql = "SELECT * FROM subscriptions WHERE account = ? AND product = ?";
        self.row(sql, (account, product), |row| Subscription::read(row, now))
    }

    pub(crate) fn any_holder(&self, product: &str) -> ApiResult<Option<String>> {
        self.row("SELECT account FROM subscriptions WHERE product = ? LIMIT 1", [product], |row| row.get(0))
    }

    /// A rental's window is kept if it is still open.
    pub(crate) fn set_subscription(
        &self,
        account: &str,
        product: &str,
        from: i64,
        until: Option<i64>,
        now: i64,
    ) -> ApiResult<()> {
        let sql = "INSERT INTO subscriptions VALUES (?1, ?2, ?3, ?4, NULL) ON CONFLICT DO UPDATE
                   SET valid_from = ?3, valid_until = ?4, window_ends = iif(window_ends > ?5, window_ends, NULL)";
        self.execute(sql, (account, product, from, until, now)).map(drop)
    }

    pub(crate) fn open_rental_window(&self, account: &str, product: &str, ends: i64) -> ApiResult<()> {
        let sql = "UPDATE subscriptions SET window_ends = ? WHERE account = ? AND product = ?";
        self.execute(sql, (ends, account, product)).map(drop)
    }

    /// Whether there was one.
    pub(crate) fn delete_subscription(&self, account: &str, product: &str) -> ApiResult<bool> {
        Ok(self.execute("DELETE FROM subscriptions WHERE account = ? AND product = ?", (account, product))? > 0)
    }

    pub(crate) fn delete_ended_subscriptions(&self, product: &str, now: i64) -> ApiResult<()> {
        let sql = "DELETE FROM subscriptions WHERE product = ? AND coalesce(window_ends, valid_until) <= ?";
        self.execute(sql, (product, now)).map(drop)
    }
}
