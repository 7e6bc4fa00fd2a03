//! Products, and the titles that each lists.

use serde::{Deserialize, Serialize};
use serde_json::json;

use super::subscriptions::Subscription;
use super::tables::Tables;
use super::value::Row;
use crate::base::schema::{Name, TitleOrPrefix, product_rules};
use crate::base::{ApiError, ApiResult, Limits};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    Base,
    Package,
    Channel,
    Catalogue,
    Rental,
    Purchase,
}

#[derive(Clone, Debug, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(extend("allOf" = product_rules()))]
pub struct Product {
    /// A request has it in the path.
    #[serde(default)]
    #[schemars(extend("readOnly" = true))]
    pub id: String,
    pub kind: Kind,
    /// What a viewer is shown in an offer.
    #[schemars(with = "Option<Name>")]
    pub name: Option<String>,
    /// Each is a title, or a prefix and then `*`.
    #[schemars(with = "Vec<TitleOrPrefix>", length(min = 1))]
    pub titles: Vec<String>,
    /// The seconds that a rental lasts from its first use.
    #[schemars(range(min = 1))]
    pub window: Option<u32>,
    /// Without it, the product gives no offline leases.
    pub offline: Option<Offline>,
    /// The streams of its titles that an account may play at once.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1, max = Limits::MOST))]
    pub max_streams: Option<u32>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Offline {
    /// In seconds.
    #[schemars(range(min = 1))]
    pub lifetime: u32,
    #[schemars(range(min = 1))]
    pub plays: u32,
}

impl std::fmt::Display for Kind {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.serialize(formatter)
    }
}

impl Product {
    fn read(row: &Row) -> ApiResult<Self> {
        let kind = serde_json::from_value(row.get::<String>(1)?.into()).map_err(ApiError::unavailable)?;
        let offline = Option::zip(row.get(4)?, row.get(5)?).map(|(lifetime, plays)| Offline { lifetime, plays });
        let (window, max_streams) = (row.get(3)?, row.get(6)?);
        Ok(Self { id: row.get(0)?, kind, name: row.get(2)?, titles: Vec::new(), window, offline, max_streams })
    }
}

impl Tables<'_> {
    /// Adds a product, or replaces the one with its id.
    pub(crate) fn set_product(&self, product: &Product) -> ApiResult<()> {
        let Product { id, kind, name, titles, window, offline, max_streams } = product;
        let (lifetime, plays) = offline.map(|terms| (terms.lifetime, terms.plays)).unzip();
        self.execute(
            "INSERT INTO products VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7) ON CONFLICT (id) DO UPDATE
             SET kind = ?2, name = ?3, rental_window = ?4, lease_lifetime = ?5, lease_plays = ?6, max_streams = ?7",
            (id, kind.to_string(), name, window, lifetime, plays, max_streams),
        )?;
        self.run("DELETE FROM product_titles WHERE product = ?", [id])?;
        for entry in titles {
            self.run("INSERT INTO product_titles VALUES (?, ?) ON CONFLICT DO NOTHING", (entry, id))?;
        }
        Ok(())
    }

    /// The one with this id, or all of them.
    pub(crate) fn products(&self, id: Option<&str>) -> ApiResult<Vec<Product>> {
        let mut products =
            self.rows("SELECT * FROM products WHERE ?1 IS NULL OR id = ?1 ORDER BY id", [id], Product::read)?;
        for product in &mut products {
            let entries = "SELECT entry FROM product_titles WHERE product = ? ORDER BY entry";
            product.titles = self.rows(entries, [&product.id], |row| row.get(0))?;
        }
        Ok(products)
    }

    /// Whether there was one.
    pub(crate) fn delete_product(&self, id: &str) -> ApiResult<bool> {
        Ok(self.execute("DELETE FROM products WHERE id = ?", [id])? > 0)
    }

    pub(crate) fn product_kind(&self, id: &str) -> ApiResult<Option<Kind>> {
        Ok(self.rows("SELECT * FROM products WHERE id = ?", [id], |row| Ok(Product::read(row)?.kind))?.pop())
    }

    /// Those that grant a title, without their lists of titles, each with the account's subscription to it.
    ///
    /// Each prefix is one look-up, however many products there are.
    pub(crate) fn products_with(
        &self,
        title: &str,
        account: &str,
        now: i64,
    ) -> ApiResult<Vec<(Product, Option<Subscription>)>> {
        let sql = format!(
            "SELECT id, kind, name, rental_window, lease_lifetime, lease_plays, max_streams,
                    account, product, valid_from, valid_until, window_ends
             FROM products LEFT JOIN subscriptions ON account = ?2 AND product = id
             WHERE id IN (SELECT product FROM product_titles WHERE {}) ORDER BY id",
            self.entry_is_listed()
        );
        self.rows(&sql, (entries_for(title), account), |row| {
            let is_held = row.get::<Option<String>>(7)?.is_some();
            Ok((Product::read(row)?, is_held.then(|| Subscription::read(row, 7, now)).transpose()?))
        })
    }

    /// Whether a product lists this name, other than by a bare `*`, which takes in any folder's.
    pub(crate) fn is_on_sale(&self, name: &str) -> ApiResult<bool> {
        let sql = format!("SELECT 1 FROM product_titles WHERE entry != '*' AND {} LIMIT 1", self.entry_is_listed());
        self.exists(&sql, [entries_for(name)])
    }

    fn entry_is_listed(&self) -> &'static str {
        self.either(
            "entry IN (SELECT value FROM json_each(?1))",
            "entry = ANY (ARRAY(SELECT json_array_elements_text(?1::json)))",
        )
    }
}

/// Each entry by which a product could list a title, as JSON. No entry has a NUL, which PostgreSQL refuses.
fn entries_for(title: &str) -> String {
    let ends = title.char_indices().map(|(index, _)| index).chain([title.len()]);
    let entries = ends.map(|end| format!("{}*", &title[..end])).chain([title.into()]);
    json!(entries.filter(|entry| !entry.contains('\0')).collect::<Vec<_>>()).to_string()
}
