//! Subscriptions: which account holds which product, and when.

use catgate_control::time;
use catgate_core::text::quoted;
use catgate_service::{ApiError, ApiResult};
use serde::{Deserialize, Deserializer, Serialize};
use serde_json::{Value, json};

use crate::products::{Kind, no_product};
use crate::store::{Store, check_name};

/// Times are Unix seconds. In JSON they may also be text, such as RFC 3339.
#[derive(Clone, Copy, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Period {
    /// Now, if absent.
    #[serde(default, deserialize_with = "start")]
    pub from: Option<i64>,
    /// For a rental, the time by which it must be started.
    #[serde(default, deserialize_with = "end")]
    pub until: Option<i64>,
}

fn start<'de, D: Deserializer<'de>>(from: D) -> Result<Option<i64>, D::Error> {
    moment(from, "from", time::parse_start)
}

fn end<'de, D: Deserializer<'de>>(from: D) -> Result<Option<i64>, D::Error> {
    moment(from, "until", time::parse_end)
}

fn moment<'de, D: Deserializer<'de>>(
    from: D,
    member: &str,
    parse: fn(&str) -> catgate_control::Result<i64>,
) -> Result<Option<i64>, D::Error> {
    let seconds = match Value::deserialize(from)? {
        Value::Null => return Ok(None),
        Value::String(text) => parse(&text),
        // A program's number is Unix seconds, however small.
        other => time::parse_time(&other.to_string()),
    };
    seconds.map(Some).map_err(|error| serde::de::Error::custom(format!("`{member}`: {error}")))
}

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
}

impl Store<'_> {
    /// Adds a subscription, or replaces its period. A rental's open window is kept, so that a retry gives no more time.
    pub fn subscribe(&self, account: &str, product: &str, period: Period) -> ApiResult<Subscription> {
        check_name("an account", account)?;
        let kind = self.product_kind(product)?.ok_or_else(|| no_product(product))?;
        for time in period.from.into_iter().chain(period.until) {
            time::plausible(time).map_err(|error| ApiError::bad_request(error.to_string()))?;
        }
        let (from, until) = (period.from.unwrap_or(self.now()), period.until);
        match until {
            Some(_) if kind == Kind::Purchase => return Err(ApiError::bad_request("a purchase has no end")),
            Some(until) if until <= from => {
                let (from, until) = (time::show(from), time::show(until));
                return Err(ApiError::bad_request(format!(
                    "it would end at {until}, which is not after its start, {from}"
                )));
            }
            _ => {}
        }
        self.execute(
            "INSERT INTO subscriptions VALUES (?1, ?2, ?3, ?4, NULL) ON CONFLICT DO UPDATE
             SET valid_from = ?3, valid_until = ?4, window_ends = iif(window_ends > ?5, window_ends, NULL)",
            (account, product, from, until, self.now()),
        )?;
        self.audit(
            "subscription_set",
            json!({ "account": account, "product": product, "from": from, "until": until }),
        )?;
        self.subscription(account, product)?.ok_or_else(|| not_held(account, product))
    }

    pub fn unsubscribe(&self, account: &str, product: &str) -> ApiResult<()> {
        if self.execute("DELETE FROM subscriptions WHERE account = ? AND product = ?", (account, product))? == 0 {
            return Err(not_held(account, product));
        }
        self.audit("subscription_deleted", json!({ "account": account, "product": product }))
    }

    pub fn subscriptions(&self, account: &str) -> ApiResult<Vec<Subscription>> {
        self.rows("SELECT * FROM subscriptions WHERE account = ? ORDER BY product", [account], |row| self.read(row))
    }

    pub(crate) fn subscription(&self, account: &str, product: &str) -> ApiResult<Option<Subscription>> {
        let sql = "SELECT * FROM subscriptions WHERE account = ? AND product = ?";
        Ok(self.rows(sql, (account, product), |row| self.read(row))?.pop())
    }

    fn read(&self, row: &rusqlite::Row) -> rusqlite::Result<Subscription> {
        let (account, product, from, until, window_ends) = row.try_into()?;
        let held = Subscription { account, product, from, until, window_ends, active: false };
        Ok(Subscription { active: from <= self.now() && held.ends().is_none_or(|ends| self.now() < ends), ..held })
    }
}

fn not_held(account: &str, product: &str) -> ApiError {
    ApiError::not_found(format!("{} has no subscription to {}", quoted(account), quoted(product)))
}
