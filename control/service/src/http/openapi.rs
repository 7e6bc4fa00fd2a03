//! The OpenAPI document, made from the routes' declarations.

use std::collections::BTreeSet;

use axum::body::Bytes;
use axum::http::StatusCode;
use schemars::generate::SchemaSettings;
use schemars::transform::{RecursiveTransform, Transform};
use schemars::{Schema, SchemaGenerator};
use serde_json::{Map, Value, json};

use super::describe::{Answer, Caller, Everywhere};
use super::refusal::Refusal;
use super::route::Route;
use crate::base::schema::Id;

const VIEWERS: &str = "The token may also come in any header, cookie or query parameter that the policy names, or \
                       before the path, as in `/cat/<token>/license/…`.";

/// As JSON.
pub struct Document(pub Bytes);

impl Everywhere for Document {}

impl Document {
    pub fn of(routes: &[Route]) -> Self {
        let settings = SchemaSettings::draft2020_12().with(|them| them.definitions_path = "/components/schemas".into());
        let settings = settings.with_transform(RecursiveTransform(bound_integer));
        let (mut generator, mut paths, mut schemes) = (settings.into_generator(), json!({}), Map::new());
        for route in routes {
            let mut operation = operation(route, &mut generator);
            let scheme = scheme(route.signature.caller);
            operation["tags"] = json!([scheme.as_ref().map_or("open", |(name, _)| name)]);
            operation["security"] = scheme.iter().map(|(name, _)| json!({ *name: [] })).collect();
            schemes.extend(scheme.map(|(name, description)| {
                (name.into(), json!({ "type": "http", "scheme": "bearer", "description": description }))
            }));
            paths[route.path][route.method.as_str().to_lowercase()] = operation;
        }
        let document = json!({
            "openapi": "3.1.0",
            "info": {
                "title": "catgate",
                "version": env!("CARGO_PKG_VERSION"),
                "description": "The token service's routes on this listener. Times are Unix seconds.",
            },
            "paths": paths,
            "components": { "schemas": generator.take_definitions(true), "securitySchemes": schemes },
        });
        Self(document.to_string().into())
    }
}

/// schemars gives an integer's width only as a `format`, which no validator enforces.
fn bound_integer(schema: &mut Schema) {
    let (least, most) = match schema.get("format").and_then(Value::as_str) {
        Some("uint32") => (json!(0), json!(u32::MAX)),
        Some("uint64" | "uint") => (json!(0), json!(u64::MAX)),
        Some("int64") => (json!(i64::MIN), json!(i64::MAX)),
        _ => return,
    };
    for (keyword, bound) in [("minimum", least), ("maximum", most)] {
        schema.ensure_object().entry(keyword).or_insert(bound);
    }
}

fn scheme(caller: Caller) -> Option<(&'static str, String)> {
    match caller {
        Caller::Anyone => None,
        Caller::Viewer => Some(("viewer", format!("A viewer's token. {VIEWERS}"))),
        Caller::Holder(role) => Some((role.name(), format!("The credential of `{}`.", role.file()))),
    }
}

fn operation(route: &Route, generator: &mut SchemaGenerator) -> Value {
    let mut operation = json!({
        "operationId": route.name,
        "summary": route.summary,
        "parameters": parameters(route, generator),
        "responses": responses(route, generator),
    });
    if let Some(body) = route.signature.body {
        operation["requestBody"] = json!({ "required": true, "content": as_json(body(generator)) });
    }
    operation
}

fn parameters(route: &Route, generator: &mut SchemaGenerator) -> Vec<Value> {
    let mut parameters = Vec::new();
    for name in route.path.split(['{', '}']).skip(1).step_by(2) {
        let schema = match route.names.iter().find(|(named, _)| *named == name) {
            Some((_, shape)) => shape(generator),
            None => generator.subschema_for::<Id>(),
        };
        parameters.push(json!({ "name": name, "in": "path", "required": true, "schema": schema }));
    }
    let mut query = route.signature.query.map(|query| query(generator)).unwrap_or_default();
    RecursiveTransform(bound_integer).transform(&mut query);
    let query = query.to_value();
    for (name, schema) in query["properties"].as_object().into_iter().flatten() {
        let is_required = query["required"].as_array().is_some_and(|required| required.contains(&json!(name)));
        parameters.push(json!({ "name": name, "in": "query", "required": is_required, "schema": never_null(schema) }));
    }
    parameters
}

/// A query has no way to spell null.
fn never_null(schema: &Value) -> Value {
    let mut schema = schema.clone();
    for (keyword, null) in [("type", json!("null")), ("anyOf", json!({ "type": "null" })), ("enum", Value::Null)] {
        if let Some(choices) = schema.get_mut(keyword).and_then(Value::as_array_mut) {
            choices.retain(|choice| *choice != null);
        }
    }
    if let Some([only]) = schema["type"].as_array().map(Vec::as_slice) {
        schema["type"] = only.clone();
    }
    schema
}

fn responses(route: &Route, generator: &mut SchemaGenerator) -> Value {
    let signature = &route.signature;
    let mut responses = match signature.answer {
        Answer::Nothing => json!({ "204": { "description": "Done" } }),
        Answer::Json(shape) => json!({ "200": { "description": "OK", "content": as_json(shape(generator)) } }),
        Answer::Other(media_type) => json!({ "200": { "description": "OK", "content": { media_type: {} } } }),
    };
    let has_input = signature.body.is_some() || signature.query.is_some() || route.path.contains('{');
    let has_caller = signature.caller != Caller::Anyone;
    let implied = [
        (400, has_input),
        (401, has_caller),
        (408, signature.body.is_some()),
        (413, signature.body.is_some()),
        (429, !route.is_unlimited),
        (503, has_caller),
    ];
    let implied = implied.into_iter().filter_map(|(status, is_implied)| is_implied.then_some(status));
    for status in BTreeSet::from_iter(implied.chain(route.refusals.iter().copied())) {
        let reason = StatusCode::from_u16(status).ok().and_then(|status| status.canonical_reason());
        let mut response = json!({ "description": reason, "content": as_json(generator.subschema_for::<Refusal>()) });
        if status == 429 {
            response["headers"] = json!({ "Retry-After": { "required": true, "schema": { "type": "integer" } } });
        }
        responses[status.to_string()] = response;
    }
    responses
}

fn as_json(schema: Schema) -> Value {
    json!({ "application/json": { "schema": schema } })
}
