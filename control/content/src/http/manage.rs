//! The routes of the packager and the administrator.

use axum::extract::FromRequestParts;
use axum::http::StatusCode;
use axum::http::request::Parts;
use axum::routing::{get, put};
use axum::{Extension, Json, Router};
use catgate_service::{Admin, ApiError, ApiResult, JsonBody, Params, Service};
use serde::Deserialize;
use serde_json::{Value, json};

use super::{Content, Names};
use crate::keys::Key;
use crate::products::no_product;
use crate::{Period, Product, Subscription};

pub fn routes() -> Router<Service> {
    Router::new()
        .route("/v1/content/{title}/keys", get(keys).post(new_key))
        .route("/v1/products", get(products))
        .route("/v1/products/{id}", get(product).put(set_product).delete(delete_product))
        .route("/v1/accounts/{account}/subscriptions", get(subscriptions))
        .route("/v1/accounts/{account}/subscriptions/{product}", put(subscribe).delete(unsubscribe))
}

/// As a handler's argument, it admits only the packager. Not even the administrator's credential reads a key.
struct Packager(Content);

impl FromRequestParts<Service> for Packager {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, service: &Service) -> ApiResult<Self> {
        let content = Content::from_request_parts(parts, service).await.map_err(ApiError::unavailable)?;
        content.packager.check(&parts.headers, "packager").map(|()| Self(content))
    }
}

async fn keys(Packager(Extension(content)): Packager, Names(title): Names<String>) -> ApiResult<Json<Value>> {
    let keys = content.blocking(move |content| content.write(|store| store.export_keys(&title))).await?;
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
    content.blocking(move |content| content.write(|store| store.new_key(&title, sealed_only))).await.map(Json)
}

async fn products(_: Admin, Extension(content): Content) -> ApiResult<Json<Value>> {
    let products = content.blocking(|content| content.read(|store| store.products(None))).await?;
    Ok(Json(json!({ "products": products })))
}

async fn product(_: Admin, Extension(content): Content, Names(id): Names<String>) -> ApiResult<Json<Product>> {
    let missing = no_product(&id);
    content
        .blocking(move |content| content.read(|store| store.products(Some(&id))))
        .await?
        .pop()
        .map(Json)
        .ok_or(missing)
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
    content.blocking(move |content| content.write(|store| store.set_product(&product)).map(|()| Json(product))).await
}

async fn delete_product(_: Admin, Extension(content): Content, Names(id): Names<String>) -> ApiResult<StatusCode> {
    content.blocking(move |content| content.write(|store| store.delete_product(&id))).await?;
    Ok(StatusCode::NO_CONTENT)
}

async fn subscriptions(_: Admin, Extension(content): Content, Names(account): Names<String>) -> ApiResult<Json<Value>> {
    let held = content.blocking(move |content| content.read(|store| store.subscriptions(&account))).await?;
    Ok(Json(json!({ "subscriptions": held })))
}

async fn subscribe(
    _: Admin,
    Extension(content): Content,
    Names((account, product)): Names<(String, String)>,
    JsonBody(period): JsonBody<Period>,
) -> ApiResult<Json<Subscription>> {
    content.blocking(move |content| content.write(|store| store.subscribe(&account, &product, period))).await.map(Json)
}

async fn unsubscribe(
    _: Admin,
    Extension(content): Content,
    Names((account, product)): Names<(String, String)>,
) -> ApiResult<StatusCode> {
    content.blocking(move |content| content.write(|store| store.unsubscribe(&account, &product))).await?;
    Ok(StatusCode::NO_CONTENT)
}
