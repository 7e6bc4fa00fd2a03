//! Products, and the titles that each lists.

use serde::{Deserialize, Serialize};
use serde_json::json;

use super::tables::Tables;
use crate::base::ApiResult;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    Base,
    Package,
    Channel,
    Catalogue,
    Rental,
    Purchase,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Product {
    #[serde(default)]
    pub id: String,
    pub kind: Kind,
    /// What a viewer is shown in an offer.
    pub name: Option<String>,
    /// Each is a title, or a prefix and then `*`.
    pub titles: Vec<String>,
    /// The seconds that a rental lasts from its first use.
    pub window: Option<u32>,
    /// Without it, the product gives no offline leases.
    pub offline: Option<Offline>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Offline {
    /// In seconds.
    pub lifetime: u32,
    pub plays: u32,
}

impl std::fmt::Display for Kind {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.serialize(formatter)
    }
}

impl Product {
    fn read(row: &rusqlite::Row) -> rusqlite::Result<Self> {
        let kind = serde_json::from_value(row.get::<_, String>(1)?.into())
            .map_err(|cause| rusqlite::Error::FromSqlConversionFailure(1, rusqlite::types::Type::Text, cause.into()))?;
        let offline = Option::zip(row.get(4)?, row.get(5)?).map(|(lifetime, plays)| Offline { lifetime, plays });
        Ok(Self { id: row.get(0)?, kind, name: row.get(2)?, titles: Vec::new(), window: row.get(3)?, offline })
    }
}

impl Tables<'_> {
    /// Adds a product, or replaces the one with its id.
    pub(crate) fn set_product(&self, product: &Product) -> ApiResult<()> {
        let Product { id, kind, name, titles, window, offline } = product;
        self.execute(
            "INSERT INTO products VALUES (?1, ?2, ?3, ?4, ?5, ?6) ON CONFLICT DO UPDATE
             SET kind = ?2, name = ?3, rental_window = ?4, lease_lifetime = ?5, lease_plays = ?6",
            (id, kind.to_string(), name, window, offline.map(|terms| terms.lifetime), offline.map(|terms| terms.plays)),
        )?;
        self.execute("DELETE FROM product_titles WHERE product = ?", [id])?;
        for entry in titles {
            self.execute("INSERT OR IGNORE INTO product_titles VALUES (?, ?)", (entry, id))?;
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

    /// Those that grant a title, without their lists of titles. Each prefix is one look-up, however many products there are.
    pub(crate) fn products_with(&self, title: &str) -> ApiResult<Vec<Product>> {
        let sql = "SELECT * FROM products WHERE id IN
                   (SELECT product FROM product_titles WHERE entry IN (SELECT value FROM json_each(?))) ORDER BY id";
        self.rows(sql, [json!(entries_for(title)).to_string()], Product::read)
    }

    /// Whether a product lists this name, other than by a bare `*`, which takes in any folder's.
    pub(crate) fn is_on_sale(&self, name: &str) -> ApiResult<bool> {
        let sql =
            "SELECT 1 FROM product_titles WHERE entry != '*' AND entry IN (SELECT value FROM json_each(?)) LIMIT 1";
        self.exists(sql, [json!(entries_for(name)).to_string()])
    }
}

/// Each entry by which a product could list a title.
fn entries_for(title: &str) -> Vec<String> {
    let ends = title.char_indices().map(|(index, _)| index).chain([title.len()]);
    ends.map(|end| format!("{}*", &title[..end])).chain([title.into()]).collect()
}
