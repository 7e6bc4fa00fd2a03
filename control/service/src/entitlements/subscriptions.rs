//! Subscriptions: which account holds which product, and when.

use catgate_control::time;
use catgate_core::text::quoted;
use serde::{Deserialize, Deserializer};
use serde_json::{Value, json};

use super::products::{PRODUCTS, no_product};
use crate::base::schema::Moment;
use crate::base::{ApiError, ApiResult};
use crate::content::{Transaction, check_name};
use crate::store::{Kind, Subscription};

/// Times are Unix seconds. In JSON they may also be text, such as RFC 3339.
#[derive(Clone, Copy, Debug, Default, Deserialize, schemars::JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Period {
    /// Now, if absent.
    #[serde(default, deserialize_with = "start")]
    #[schemars(with = "Option<Moment>")]
    pub from: Option<i64>,
    /// It must be after `from`. For a rental it is the time by which it must be started, and a purchase has none.
    #[serde(default, deserialize_with = "end")]
    #[schemars(with = "Option<Moment>")]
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

impl Transaction<'_> {
    /// Adds a subscription, or replaces its period. A rental's open window is kept, so that a retry gives no more time.
    pub fn subscribe(&self, account: &str, product: &str, period: Period) -> ApiResult<Subscription> {
        check_name("an account", account).map_err(|error| error.with("member", "account"))?;
        self.db.lock_shared(PRODUCTS)?;
        let kind = self.db.product_kind(product)?.ok_or_else(|| no_product(product))?;
        for time in period.from.into_iter().chain(period.until) {
            time::plausible(time).map_err(|error| ApiError::bad_request(error.to_string()))?;
        }
        let (from, until) = (period.from.unwrap_or(self.now()), period.until);
        match until {
            Some(_) if kind == Kind::Purchase => {
                return Err(ApiError::bad_request("a purchase has no end").with("member", "until"));
            }
            Some(until) if until <= from => {
                let (from, until) = (time::show(from), time::show(until));
                return Err(ApiError::bad_request(format!(
                    "it would end at {until}, which is not after its start, {from}"
                ))
                .with("member", "until"));
            }
            _ => {}
        }
        self.db.set_subscription(account, product, from, until, self.now())?;
        self.audit(
            "subscription_set",
            json!({ "account": account, "product": product, "from": from, "until": until }),
        )?;
        self.db.subscription(account, product, self.now())?.ok_or_else(|| not_held(account, product))
    }

    pub fn unsubscribe(&self, account: &str, product: &str) -> ApiResult<()> {
        if !self.db.delete_subscription(account, product)? {
            return Err(not_held(account, product));
        }
        self.audit("subscription_deleted", json!({ "account": account, "product": product }))
    }

    pub fn subscriptions(&self, account: &str) -> ApiResult<Vec<Subscription>> {
        self.db.subscriptions(account, self.now())
    }
}

fn not_held(account: &str, product: &str) -> ApiError {
    ApiError::not_found(format!("{} has no subscription to {}", quoted(account), quoted(product)))
}
