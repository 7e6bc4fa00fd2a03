//! The compact JWS envelope (RFC 7515), of our own profile or of a plain JWT.

use ciborium::Value;

use super::envelope::{Encoding, JWS_TYPE, UnverifiedToken};
use super::value::{self, by_name};
use crate::base::reason::{Reason, Refusal, malformed};
use crate::base::text::{from_base64, one_of};
use crate::config::Algorithm::{self, EdDsa, Es256, Hs256, Ps256, Rs256};

/// The types and algorithms that a kind of JWS may have. No type is in both kinds.
struct Profile {
    /// An empty one stands for none.
    types: &'static [&'static str],
    algorithms: &'static [Algorithm],
}

const CAT: Profile = Profile { types: &[JWS_TYPE], algorithms: &[Es256, Ps256, Hs256] };
const JWT: Profile =
    Profile { types: &["JWT", "at+jwt", "JOSE", "JWS", ""], algorithms: &[Rs256, Ps256, Es256, EdDsa, Hs256] };

pub(super) fn parse(text: &str) -> Result<UnverifiedToken, Refusal> {
    parse_as(text, &CAT)
}

pub(super) fn parse_jwt(text: &str) -> Result<UnverifiedToken, Refusal> {
    parse_as(text, &JWT)
}

/// Whether this starts with a JWS header that is not of our own profile.
pub(super) fn is_jwt(text: &str) -> bool {
    let header = text.split_once('.').filter(|(header, _)| header.len() <= crate::base::limits::TOKEN_CHARS);
    let fields = header.and_then(|(header, _)| value::json_object(&from_base64(header)?, "").ok());
    fields.is_some_and(|fields| !CAT.takes(by_name(&fields, "typ").and_then(Value::as_text)))
}

impl Profile {
    fn takes(&self, typ: Option<&str>) -> bool {
        let typ = typ.map_or("", |typ| typ.strip_prefix("application/").unwrap_or(typ));
        self.types.iter().any(|known| known.eq_ignore_ascii_case(typ))
    }
}

fn parse_as(text: &str, profile: &Profile) -> Result<UnverifiedToken, Refusal> {
    let parts: Vec<_> = text.split('.').collect();
    let [header, payload, signature] = parts.as_slice() else {
        return Err(malformed(format!("a JWS has 3 parts between dots, and this has {}", parts.len())));
    };
    let decode = |part, name| from_base64(part).ok_or_else(|| malformed(format!("the JWS {name} is not base64url")));
    let fields = value::json_object(&decode(header, "header")?, "the JWS header")?;
    let field = |name| by_name(&fields, name).and_then(Value::as_text);

    // Without this, a token for another purpose that is signed with the same key would pass for an access token.
    if !profile.takes(field("typ")) {
        let types = profile.types.iter().filter(|typ| !typ.is_empty());
        return Err(malformed(format!("expected `typ` {}, got {}", one_of(types), one_of(field("typ")))));
    }
    if by_name(&fields, "crit").is_some() {
        return Err(malformed("`crit` lists a header parameter that this edge does not handle"));
    }
    let algorithm = match field("alg") {
        Some("ES256") => Some(Es256),
        Some("HS256") => Some(Hs256),
        Some("RS256") => Some(Rs256),
        Some("PS256") => Some(Ps256),
        Some("EdDSA" | "Ed25519") => Some(EdDsa),
        _ => None,
    };
    let Some(algorithm) = algorithm.filter(|algorithm| profile.algorithms.contains(algorithm)) else {
        let (known, got) = (one_of(profile.algorithms), one_of(field("alg")));
        return Err(Reason::BadSignature.because(format!("expected `alg` {known}, got {got}")));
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
