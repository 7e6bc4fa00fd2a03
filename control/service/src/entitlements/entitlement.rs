//! Whether an account may watch a title now. Nothing is cached, so a change holds from the next request.

use catgate_core::text::quoted;
use serde_json::{Value, json};

use crate::base::{ApiError, ApiResult};
use crate::content::Transaction;
use crate::store::{Kind, Product, Subscription};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Use {
    Streaming,
    Offline,
}

/// The product by which an account may watch. Only [`Transaction::entitlement`] makes one.
pub struct Entitlement {
    pub product: Product,
    held: Subscription,
    /// The most generous limit of the account's products that grant the title.
    pub allowance: Option<Allowance>,
}

/// A product's limit on streams.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Allowance {
    pub max_streams: u32,
    pub product: String,
}

impl Transaction<'_> {
    /// Of several, the one that lasts longest; but never a rental's start while another will do.
    pub(crate) fn entitlement(&self, account: &str, title: &str, wanted: Use) -> ApiResult<Entitlement> {
        let mut products = self.db.products_with(title, account, self.now())?;
        products.retain(|(product, _)| wanted == Use::Streaming || product.offline.is_some());
        let mut entitlements = Vec::new();
        for (product, held) in &products {
            let held = held.clone().filter(|held| held.active);
            entitlements.extend(held.map(|held| Entitlement { product: product.clone(), held, allowance: None }));
        }
        let limit = |Entitlement { product, .. }: &Entitlement| {
            Some(Allowance { max_streams: product.max_streams?, product: product.id.clone() })
        };
        let allowance = entitlements.iter().filter_map(limit).max();
        let merit = |one: &Entitlement| (!one.is_unstarted_rental(), one.ends().unwrap_or(i64::MAX));
        entitlements.into_iter().max_by_key(merit).map(|best| Entitlement { allowance, ..best }).ok_or_else(|| {
            let offline = if wanted == Use::Offline { " offline" } else { "" };
            ApiError::forbidden(
                "not_entitled",
                format!("the account holds no product that grants {}{offline}", quoted(title)),
            )
            .with("title", title)
            .with("offers", products.iter().map(|(product, _)| offer(product)).collect::<Value>())
        })
    }

    /// Starts a rental's window, if this is its first use, and returns when the entitlement ends.
    pub(crate) fn exercise(&self, entitlement: &Entitlement) -> ApiResult<Option<i64>> {
        let Some(window) = entitlement.product.window.filter(|_| entitlement.is_unstarted_rental()) else {
            return Ok(entitlement.ends());
        };
        let (Subscription { account, product, .. }, ends) = (&entitlement.held, self.now() + i64::from(window));
        if !self.db.open_rental_window(account, product, ends)? {
            let held = self.db.subscription(account, product, self.now())?;
            return Ok(held.ok_or_else(|| ApiError::unavailable("the rental was deleted as it started"))?.ends());
        }
        self.audit("rental_started", json!({ "account": account, "product": product, "window_ends": ends }))?;
        Ok(Some(ends))
    }
}

impl Entitlement {
    pub fn ends(&self) -> Option<i64> {
        self.held.ends()
    }

    pub fn is_unstarted_rental(&self) -> bool {
        self.product.kind == Kind::Rental && self.held.window_ends.is_none()
    }
}

fn offer(Product { id, kind, name, window, offline, max_streams, .. }: &Product) -> Value {
    let mut offer = json!({ "id": id, "kind": kind, "name": name, "window": window, "offline": offline });
    max_streams.iter().for_each(|most| offer["max_streams"] = json!(most));
    offer
}
