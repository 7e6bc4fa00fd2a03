//! The routes of the packager and the administrator.

use axum::response::NoContent;
use axum::{Extension, Json};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::base::schema::{Name, Text, Title};
use crate::base::{ApiError, ApiResult};
use crate::content::Key;
use crate::entitlements::{Period, no_product};
use crate::http::callers::{Admin, Packager};
use crate::http::extract::{Content, JsonBody, Names, Params};
use crate::http::route::Route;
use crate::store::{Product, Subscription};

pub(super) fn routes() -> Vec<Route> {
    let (keys, product) = ("/v1/content/{title}/keys", "/v1/products/{id}");
    let (held, one_held) = ("/v1/accounts/{account}/subscriptions", "/v1/accounts/{account}/subscriptions/{product}");
    vec![
        Route::get(keys, "Read a title's content keys", export_keys).refuses(&[404]),
        Route::post(keys, "Make a title's next content key", new_key).naming::<Title>("title"),
        Route::get("/v1/products", "List the products", list_products),
        Route::get(product, "Read a product", read_product).refuses(&[404]),
        Route::put(product, "Add or replace a product", set_product).naming::<Name>("id").refuses(&[409]),
        Route::delete(product, "Delete a product that nobody holds", delete_product).refuses(&[404, 409]),
        Route::get(held, "List an account's subscriptions", list_subscriptions).naming::<Text>("account"),
        Route::put(one_held, "Add a subscription, or replace its period", subscribe)
            .naming::<Name>("account")
            .refuses(&[404]),
        Route::delete(one_held, "End a subscription", unsubscribe).refuses(&[404]),
    ]
}

#[derive(Serialize, JsonSchema)]
struct Keys {
    /// Oldest first.
    keys: Vec<Key>,
}

#[derive(Serialize, JsonSchema)]
struct Products {
    products: Vec<Product>,
}

#[derive(Serialize, JsonSchema)]
struct Subscriptions {
    subscriptions: Vec<Subscription>,
}

async fn export_keys(Packager(Extension(content)): Packager, Names(title): Names<String>) -> ApiResult<Json<Keys>> {
    let keys = content.blocking(move |content| content.write(|tx| tx.export_keys(&title))).await?;
    Ok(Json(Keys { keys }))
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct NewKey {
    /// Without it, the key is as the title's last one was.
    sealed_only: Option<bool>,
}

async fn new_key(
    Packager(Extension(content)): Packager,
    Names(title): Names<String>,
    Params(NewKey { sealed_only }): Params<NewKey>,
) -> ApiResult<Json<Key>> {
    content.blocking(move |content| content.write(|tx| tx.new_key(&title, sealed_only))).await.map(Json)
}

async fn list_products(_: Admin, Extension(content): Content) -> ApiResult<Json<Products>> {
    let products = content.blocking(|content| content.read(|tx| tx.products(None))).await?;
    Ok(Json(Products { products }))
}

async fn read_product(_: Admin, Extension(content): Content, Names(id): Names<String>) -> ApiResult<Json<Product>> {
    let missing = no_product(&id);
    content.blocking(move |content| content.read(|tx| tx.products(Some(&id)))).await?.pop().map(Json).ok_or(missing)
}

async fn set_product(
    _: Admin,
    Extension(content): Content,
    Names(id): Names<String>,
    JsonBody(product): JsonBody<Product>,
) -> ApiResult<Json<Product>> {
    if !product.id.is_empty() && product.id != id {
        return Err(ApiError::bad_member("id", "it is not the one in the path"));
    }
    let product = Product { id, ..product };
    content.blocking(move |content| content.write(|tx| tx.set_product(&product)).map(|()| Json(product))).await
}

async fn delete_product(_: Admin, Extension(content): Content, Names(id): Names<String>) -> ApiResult<NoContent> {
    content.blocking(move |content| content.write(|tx| tx.delete_product(&id))).await?;
    Ok(NoContent)
}

async fn list_subscriptions(
    _: Admin,
    Extension(content): Content,
    Names(account): Names<String>,
) -> ApiResult<Json<Subscriptions>> {
    let held = content.blocking(move |content| content.read(|tx| tx.subscriptions(&account))).await?;
    Ok(Json(Subscriptions { subscriptions: held }))
}

async fn subscribe(
    _: Admin,
    Extension(content): Content,
    Names((account, product)): Names<(String, String)>,
    JsonBody(period): JsonBody<Period>,
) -> ApiResult<Json<Subscription>> {
    content.blocking(move |content| content.write(|tx| tx.subscribe(&account, &product, period))).await.map(Json)
}

async fn unsubscribe(
    _: Admin,
    Extension(content): Content,
    Names((account, product)): Names<(String, String)>,
) -> ApiResult<NoContent> {
    content.blocking(move |content| content.write(|tx| tx.unsubscribe(&account, &product))).await?;
    Ok(NoContent)
}
