//! The compact JWS envelope (RFC 7515).

use ciborium::Value;

use super::envelope::{Encoding, JWS_TYPE, UnverifiedToken};
use super::value::{self, by_name};
use crate::base::reason::{Reason, Refusal, malformed};
use crate::base::text::{from_base64, one_of};
use crate::config::Algorithm;

pub(super) fn parse(text: &str) -> Result<UnverifiedToken, Refusal> {
    let parts: Vec<_> = text.split('.').collect();
    let [header, payload, signature] = parts.as_slice() else {
        return Err(malformed(format!("a JWS has 3 parts between dots, and this has {}", parts.len())));
    };
    let decode = |part, name| from_base64(part).ok_or_else(|| malformed(format!("the JWS {name} is not base64url")));
    let fields = value::json_object(&decode(header, "header")?, "the JWS header")?;
    let field = |name| by_name(&fields, name).and_then(Value::as_text);

    // Without this, any other JWT signed with the same key would pass for an access token.
    let typ = field("typ").map(|typ| typ.strip_prefix("application/").unwrap_or(typ));
    if !typ.is_some_and(|typ| typ.eq_ignore_ascii_case(JWS_TYPE)) {
        return Err(malformed(format!("expected `typ` `{JWS_TYPE}`, got {}", one_of(typ))));
    }
    if by_name(&fields, "crit").is_some() {
        return Err(malformed("`crit` lists a header parameter that this edge does not handle"));
    }
    let algorithm = match field("alg") {
        Some("ES256") => Algorithm::Es256,
        Some("HS256") => Algorithm::Hs256,
        other => {
            return Err(
                Reason::BadSignature.because(format!("expected `alg` `ES256` or `HS256`, got {}", one_of(other)))
            );
        }
    };
    Ok(UnverifiedToken {
        encoding: Encoding::Jws,
        algorithm: Some(algorithm),
        kid: field("kid").map(|kid| kid.as_bytes().to_vec()),
        protected: format!("{header}.{payload}").into_bytes(),
        payload: decode(payload, "payload")?,
        signature: decode(signature, "signature")?,
    })
}
