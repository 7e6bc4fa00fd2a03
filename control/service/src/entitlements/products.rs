//! Products: what an account can hold, and the titles that each grants.

use axum::http::StatusCode;
use catgate_core::text::quoted;
use serde_json::json;

use crate::base::{ApiError, ApiResult, Limits};
use crate::content::{Transaction, check_name};
use crate::store::{Kind, Product};

/// The lock that keeps a product from changing while an account subscribes to it.
pub(super) const PRODUCTS: &str = "products";

impl Transaction<'_> {
    /// Adds a product, or replaces the one with its id.
    pub fn set_product(&self, product: &Product) -> ApiResult<()> {
        product.check()?;
        let Product { id, kind, titles, window, offline, max_streams, .. } = product;
        self.db.lock(PRODUCTS)?;
        let old_kind = self.db.product_kind(id)?;
        if old_kind.is_some_and(|old| old != *kind) {
            self.check_unheld(id, "its kind cannot change")?;
        }
        self.db.set_product(product)?;
        let details = json!({ "product": id, "product_kind": kind, "titles": titles, "window": window, "offline": offline, "max_streams": max_streams });
        self.audit("product_set", details)
    }

    /// The one with this id, or all of them.
    pub fn products(&self, id: Option<&str>) -> ApiResult<Vec<Product>> {
        self.db.products(id)
    }

    pub fn delete_product(&self, id: &str) -> ApiResult<()> {
        self.db.lock(PRODUCTS)?;
        self.check_unheld(id, "it cannot be deleted")?;
        if !self.db.delete_product(id)? {
            return Err(no_product(id));
        }
        self.audit("product_deleted", json!({ "product": id }))
    }

    /// Deletes the subscriptions that have ended, and refuses if any is left.
    fn check_unheld(&self, id: &str, consequence: &str) -> ApiResult<()> {
        self.db.delete_ended_subscriptions(id, self.now())?;
        match &self.db.any_holder(id)? {
            None => Ok(()),
            Some(account) => {
                let message =
                    format!("{} is held by accounts such as {}, so {consequence}", quoted(id), quoted(account));
                Err(ApiError::new(StatusCode::CONFLICT, "in_use", message))
            }
        }
    }
}

impl Product {
    fn check(&self) -> ApiResult<()> {
        let check = |member: &str, what, name| check_name(what, name).map_err(|error| error.with("member", member));
        check("id", "a product's id", &self.id)?;
        self.name.iter().try_for_each(|name| check("name", "a product's name", name))?;
        self.titles.iter().try_for_each(|title| check("titles", "a title", title))?;
        Limits::check("max_streams", self.max_streams)?;
        let is_single = matches!(self.kind, Kind::Channel | Kind::Rental | Kind::Purchase);
        let (member, fault) = match self.titles.as_slice() {
            [] => ("titles", "a product needs at least one title"),
            titles if is_single && (titles.len() > 1 || titles[0].contains('*')) => {
                ("titles", "a channel, a rental or a purchase is of one title, with no `*`")
            }
            titles if titles.iter().any(|entry| entry.strip_suffix('*').unwrap_or(entry).contains('*')) => {
                ("titles", "`*` can come only at the end of a title")
            }
            _ if (self.kind == Kind::Rental) != self.window.is_some() => {
                ("window", "a rental needs a window, and no other kind has one")
            }
            _ if self.window == Some(0) => ("window", "a rental's window cannot be zero"),
            _ if self.offline.is_some_and(|terms| terms.lifetime == 0 || terms.plays == 0) => {
                ("offline", "an offline lease's lifetime and plays cannot be zero")
            }
            _ => return Ok(()),
        };
        Err(ApiError::bad_request(fault).with("member", member))
    }
}

pub(crate) fn no_product(id: &str) -> ApiError {
    ApiError::not_found(format!("there is no product {}", quoted(id)))
}
