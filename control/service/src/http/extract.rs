//! Handlers' arguments that are refused with our own JSON errors, which name the member at fault.

use std::borrow::Cow;
use std::convert::Infallible;
use std::fmt::Display;
use std::sync::Arc;

use axum::body::Bytes;
use axum::extract::{FromRequest, FromRequestParts, Path, Request};
use axum::http::request::Parts;
use catgate_control::input;
use schemars::{JsonSchema, SchemaGenerator};
use serde::de::DeserializeOwned;

use super::describe::{Describe, Signature};
use crate::base::{ApiError, ApiResult};
use crate::content::Vault;
use crate::licences::ContentKeys;

/// A route that takes this is served only with content keys.
pub type Content = axum::Extension<Arc<ContentKeys>>;

impl Describe for Content {
    fn describe(signature: &mut Signature) {
        signature.needs_content_keys = true;
    }
}

/// For a route that is served with content keys or without.
pub struct MaybeVault(pub Option<Vault>);

impl<S: Sync> FromRequestParts<S> for MaybeVault {
    type Rejection = Infallible;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Infallible> {
        Ok(Self(parts.extensions.get::<Arc<ContentKeys>>().map(|content| content.vault.clone())))
    }
}

impl Describe for MaybeVault {}

/// A JSON object, whatever the `Content-Type` says.
pub struct JsonBody<T>(pub T);

impl<S: Send + Sync, T: DeserializeOwned> FromRequest<S> for JsonBody<T> {
    type Rejection = ApiError;

    async fn from_request(request: Request, state: &S) -> ApiResult<Self> {
        let unreadable = |cause: String| ApiError::bad_request(format!("cannot read the body: {cause}"));
        let bytes = Bytes::from_request(request, state).await.map_err(|cause| unreadable(cause.to_string()))?;
        let text = input::decode(&bytes).map_err(|error| unreadable(error.to_string()))?;
        // serde would fill a struct from a list, by position.
        if !text.trim_start().starts_with('{') {
            return Err(unreadable("expected a JSON object".into()));
        }
        let text = with_plain_integers(&text);
        let mut json = serde_json::Deserializer::from_str(&text);
        let body = serde_path_to_error::deserialize(&mut json).map_err(|error| match error.inner().is_data() {
            true => naming_member("body", &error),
            false => unreadable(error.inner().to_string()),
        })?;
        json.end().map(|()| Self(body)).map_err(|cause| unreadable(cause.to_string()))
    }
}

/// To JSON Schema, and to many a client, `300.0` is an integer. serde takes it for a fraction.
fn with_plain_integers(json: &str) -> Cow<'_, str> {
    let (bytes, mut plain, mut copied, mut at) = (json.as_bytes(), String::new(), 0, 0);
    while let Some(&byte) = bytes.get(at) {
        let start = at;
        at += 1;
        if byte == b'"' {
            while bytes.get(at).is_some_and(|byte| *byte != b'"') {
                at += if bytes[at] == b'\\' { 2 } else { 1 };
            }
            at += 1;
        } else if byte.is_ascii_digit() {
            at += bytes[at..].iter().take_while(|byte| b"0123456789.eE+-".contains(byte)).count();
            let number = Some(&json[start..at]).filter(|number| number.contains(['.', 'e', 'E']));
            let number = number.and_then(|number| serde_json::from_str::<f64>(number).ok());
            if let Some(whole) = number.filter(|number| number.fract() == 0.0 && *number < 1e19) {
                plain += &format!("{}{whole:.0}", &json[copied..start]);
                copied = at;
            }
        }
    }
    if copied == 0 { json.into() } else { (plain + &json[copied..]).into() }
}

impl<T: JsonSchema> Describe for JsonBody<T> {
    fn describe(signature: &mut Signature) {
        signature.body = Some(SchemaGenerator::subschema_for::<T>);
    }
}

/// The query string.
pub struct Params<T>(pub T);

impl<S: Sync, T: DeserializeOwned> FromRequestParts<S> for Params<T> {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> ApiResult<Self> {
        let pairs = url::form_urlencoded::parse(parts.uri.query().unwrap_or_default().as_bytes());
        let query = serde_path_to_error::deserialize(serde_urlencoded::Deserializer::new(pairs));
        query.map(Self).map_err(|error| naming_member("query", &error))
    }
}

impl<T: JsonSchema> Describe for Params<T> {
    fn describe(signature: &mut Signature) {
        signature.query = Some(T::json_schema);
    }
}

fn naming_member(part: &str, error: &serde_path_to_error::Error<impl Display>) -> ApiError {
    let (path, cause) = (error.path().to_string(), error.inner().to_string());
    // For these two the path stops at the object, and only serde's words have the member.
    let inner = ["missing field `", "duplicate field `"].iter().find_map(|words| cause.strip_prefix(words));
    let inner = inner.and_then(|rest| rest.split('`').next());
    let member = Vec::from_iter(Some(path.as_str()).filter(|path| *path != ".").into_iter().chain(inner)).join(".");
    let place =
        if member.is_empty() || cause.contains(&format!("`{member}`")) { "".into() } else { format!("`{member}`: ") };
    let refusal = ApiError::bad_request(format!("cannot read the {part}: {place}{cause}"));
    if member.is_empty() { refusal } else { refusal.with("member", member) }
}

/// The names in a path.
pub struct Names<T>(pub T);

impl<S: Send + Sync, T: DeserializeOwned + Send> FromRequestParts<S> for Names<T> {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> ApiResult<Self> {
        let path = Path::from_request_parts(parts, state).await;
        path.map(|Path(names)| Self(names)).map_err(|_| ApiError::bad_request("the path is not UTF-8"))
    }
}

impl<T> Describe for Names<T> {}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_whole_numbers_outside_strings_lose_their_fractions() {
        for (sent, read) in [
            (r#"{"a":300.0,"b":[-2.00,1e3,0.5,7]}"#, r#"{"a":300,"b":[-2,1000,0.5,7]}"#),
            (r#"{"1.0":"\"2.0\\","é":3.0}"#, r#"{"1.0":"\"2.0\\","é":3}"#),
            (r#"{"a":1e999,"b":01.0,"c":1.,"d":"\"#, r#"{"a":1e999,"b":01.0,"c":1.,"d":"\"#),
        ] {
            assert_eq!(with_plain_integers(sent), read);
        }
    }
}
