//! Which account holds which product.

use serde::Serialize;

use super::tables::Tables;
use super::value::Row;
use crate::base::ApiResult;

#[derive(Clone, Debug, Serialize, schemars::JsonSchema)]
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

    /// From the columns that start at `first`.
    pub(super) fn read(row: &Row, first: usize, now: i64) -> ApiResult<Self> {
        let (account, product) = (row.get(first)?, row.get(first + 1)?);
        let (from, until, window_ends) = (row.get(first + 2)?, row.get(first + 3)?, row.get(first + 4)?);
        let held = Self { account, product, from, until, window_ends, active: false };
        Ok(Self { active: from <= now && held.ends().is_none_or(|ends| now < ends), ..held })
    }
}

impl Tables<'_> {
    pub(crate) fn subscriptions(&self, account: &str, now: i64) -> ApiResult<Vec<Subscription>> {
        let sql = "SELECT * FROM subscriptions WHERE account = ? ORDER BY product";
        self.rows(sql, [account], |row| Subscription::read(row, 0, now))
    }

    pub(crate) fn subscription(&self, account: &str, product: &str, now: i64) -> ApiResult<Option<Subscription>> {
        let sql = "SELECT * FROM subscriptions WHERE account = ? AND product = ?";
        self.row(sql, (account, product), |row| Subscription::read(row, 0, now))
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
        let sql = "INSERT INTO subscriptions VALUES (?1, ?2, ?3, ?4, NULL) ON CONFLICT (account, product) DO UPDATE
                   SET valid_from = ?3, valid_until = ?4,
                       window_ends = CASE WHEN subscriptions.window_ends > ?5 THEN subscriptions.window_ends END";
        self.run(sql, (account, product, from, until, now))
    }

    /// False if another write has opened it first.
    pub(crate) fn open_rental_window(&self, account: &str, product: &str, ends: i64) -> ApiResult<bool> {
        let sql = "UPDATE subscriptions SET window_ends = ? WHERE account = ? AND product = ? AND window_ends IS NULL";
        Ok(self.execute(sql, (ends, account, product))? > 0)
    }

    /// Whether there was one.
    pub(crate) fn delete_subscription(&self, account: &str, product: &str) -> ApiResult<bool> {
        Ok(self.execute("DELETE FROM subscriptions WHERE account = ? AND product = ?", (account, product))? > 0)
    }

    pub(crate) fn delete_ended_subscriptions(&self, product: &str, now: i64) -> ApiResult<()> {
        let sql = "DELETE FROM subscriptions WHERE product = ? AND coalesce(window_ends, valid_until) <= ?";
        self.run(sql, (product, now))
    }
}
