//! The routes of the packager and the administrator.

use axum::http::StatusCode;
use axum::routing::{get, put};
use axum::{Extension, Json, Router};
use serde::Deserialize;
use serde_json::{Value, json};

use super::callers::{Admin, Packager};
use super::extract::{Content, JsonBody, Names, Params};
use crate::base::{ApiError, ApiResult};
use crate::content::Key;
use crate::entitlements::{Period, no_product};
use crate::state::Service;
use crate::store::{Product, Subscription};

pub fn routes() -> Router<Service> {
    Router::new()
        .route("/v1/content/{title}/keys", get(keys).post(new_key))
        .route("/v1/products", get(products))
        .route("/v1/products/{id}", get(product).put(set_product).delete(delete_product))
        .route("/v1/accounts/{account}/subscriptions", get(subscriptions))
        .route("/v1/accounts/{account}/subscriptions/{product}", put(subscribe).delete(unsubscribe))
}

async fn keys(Packager(Extension(content)): Packager, Names(title): Names<String>) -> ApiResult<Json<Value>> {
    let keys = content.blocking(move |content| content.write(|tx| tx.export_keys(&title))).await?;
    Ok(Json(json!({ "keys": keys })))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct NewKey {
    sealed_only: Option<bool>,
}

async fn new_key(
    Packager(Extension(content)): Packager,
    Names(title): Names<String>,
    Params(NewKey { sealed_only }): Params<NewKey>,
) -> ApiResult<Json<Key>> {
    content.blocking(move |content| content.write(|tx| tx.new_key(&title, sealed_only))).await.map(Json)
}

async fn products(_: Admin, Extension(content): Content) -> ApiResult<Json<Value>> {
    let products = content.blocking(|content| content.read(|tx| tx.products(None))).await?;
    Ok(Json(json!({ "products": products })))
}

async fn product(_: Admin, Extension(content): Content, Names(id): Names<String>) -> ApiResult<Json<Product>> {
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
        return Err(ApiError::bad_request("the body's `id` is not the one in the path"));
    }
    let product = Product { id, ..product };
    content.blocking(move |content| content.write(|tx| tx.set_product(&product)).map(|()| Json(product))).await
}

async fn delete_product(_: Admin, Extension(content): Content, Names(id): Names<String>) -> ApiResult<StatusCode> {
    content.blocking(move |content| content.write(|tx| tx.delete_product(&id))).await?;
    Ok(StatusCode::NO_CONTENT)
}

async fn subscriptions(_: Admin, Extension(content): Content, Names(account): Names<String>) -> ApiResult<Json<Value>> {
    let held = content.blocking(move |content| content.read(|tx| tx.subscriptions(&account))).await?;
    Ok(Json(json!({ "subscriptions": held })))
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
) -> ApiResult<StatusCode> {
    content.blocking(move |content| content.write(|tx| tx.unsubscribe(&account, &product))).await?;
    Ok(StatusCode::NO_CONTENT)
}
