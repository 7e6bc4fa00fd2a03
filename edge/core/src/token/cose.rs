//! The CWT envelope: COSE_Sign1 or COSE_Mac0 (RFC 8392, RFC 9052).
//!
//! `coset` refuses a text `kid`, which issuers do write, and takes no limits. So the four fields are read here.

use ciborium::Value;

use super::envelope::{Encoding, UnverifiedToken};
use super::mac::hmac;
use super::value::{self, by_label, integer};
use crate::base::reason::{Reason, Refusal, malformed};
use crate::base::text::{from_base64, to_base64};
use crate::config::Algorithm;

const TAG_MAC0: u64 = 17;
const TAG_SIGN1: u64 = 18;
pub(super) const TAG_CWT: u64 = 61;
pub(super) const ALG: i64 = 1;
const CRIT: i64 = 2;
pub(super) const KID: i64 = 4;
const ES256: i64 = -7;
const HS256: i64 = 5;
const PS256: i64 = -37;

pub(super) fn parse(text: &str) -> Result<UnverifiedToken, Refusal> {
    let bytes = from_base64(text).ok_or_else(|| malformed("the token is not base64url"))?;
    let (by_tag, message) = match value::cbor(&bytes, "the token")? {
        Value::Tag(TAG_CWT, tagged) if tagged.is_tag() => untag(*tagged)?,
        other => untag(other)?,
    };
    let fields = message.into_array().ok().and_then(|fields| <[Value; 4]>::try_from(fields).ok());
    let (protected, unprotected, payload, signature) = match fields {
        Some([Value::Bytes(protected), Value::Map(unprotected), Value::Bytes(payload), Value::Bytes(signature)]) => {
            (protected, unprotected, payload, signature)
        }
        Some([_, _, Value::Text(_), _]) => return Err(malformed("the payload is text; COSE needs a byte string")),
        _ => return Err(malformed("expected a COSE array: protected header, unprotected header, payload, signature")),
    };

    let header = Header::read(&protected, &unprotected, &[ALG, KID])?;
    let by_header = match header.get(ALG).map(integer) {
        None => None,
        Some(Some(ES256)) => Some(Algorithm::Es256),
        Some(Some(PS256)) => Some(Algorithm::Ps256),
        Some(Some(HS256)) => Some(Algorithm::Hs256),
        Some(other) => {
            let got = other.map_or("something else".into(), |number| number.to_string());
            return Err(
                Reason::BadSignature.because(format!("expected `alg` -7 (ES256), -37 (PS256) or 5 (HS256), got {got}"))
            );
        }
    };
    if by_tag
        .zip(by_header)
        .is_some_and(|(by_tag, by_header)| (by_tag == Algorithm::Hs256) != (by_header == Algorithm::Hs256))
    {
        return Err(Reason::BadSignature.because("the COSE tag and `alg` disagree"));
    }
    let kid = header.kid()?;
    Ok(UnverifiedToken { encoding: Encoding::Cwt, algorithm: by_header.or(by_tag), kid, protected, payload, signature })
}

/// A message's two maps of header parameters.
pub(super) struct Header<'m> {
    protected: value::Map,
    unprotected: &'m value::Map,
}

impl<'m> Header<'m> {
    /// Refuses a `crit` that lists any but the `handled` parameters.
    pub fn read(protected: &[u8], unprotected: &'m value::Map, handled: &[i64]) -> Result<Self, Refusal> {
        let protected =
            if protected.is_empty() { Vec::new() } else { value::cbor_map(protected, "the protected header")? };
        let header = Self { protected, unprotected };
        let is_handled = |label: &Value| integer(label).is_some_and(|label| handled.contains(&label));
        if header.get(CRIT).is_some_and(|crit| !crit.as_array().is_some_and(|labels| labels.iter().all(is_handled))) {
            return Err(malformed("`crit` lists a header parameter that this edge does not handle"));
        }
        Ok(header)
    }

    /// RFC 9052, section 3: where both maps have a label, the protected one counts.
    pub fn get(&self, label: i64) -> Option<&Value> {
        by_label(&self.protected, label).or_else(|| by_label(self.unprotected, label))
    }

    pub fn kid(&self) -> Result<Option<Vec<u8>>, Refusal> {
        match self.get(KID) {
            None => Ok(None),
            Some(Value::Bytes(kid)) => Ok(Some(kid.clone())),
            Some(Value::Text(kid)) => Ok(Some(kid.clone().into_bytes())),
            Some(_) => Err(malformed("`kid` is neither bytes nor text")),
        }
    }
}

fn untag(value: Value) -> Result<(Option<Algorithm>, Value), Refusal> {
    match value {
        Value::Tag(TAG_SIGN1, message) => Ok((Some(Algorithm::Es256), *message)),
        Value::Tag(TAG_MAC0, message) => Ok((Some(Algorithm::Hs256), *message)),
        Value::Tag(tag, _) => {
            Err(malformed(format!("expected COSE_Sign1 (tag 18) or COSE_Mac0 (tag 17), got tag {tag}")))
        }
        bare => Ok((None, bare)),
    }
}

/// The `Sig_structure` or `MAC_structure`, around both byte strings as they were received.
pub(super) fn signed_bytes(algorithm: Algorithm, protected: &[u8], payload: &[u8]) -> Vec<u8> {
    // A list of four, and its first member.
    let context: &[u8] = if algorithm == Algorithm::Hs256 { b"\x84\x64MAC0" } else { b"\x84\x6aSignature1" };
    let mut signed = Vec::with_capacity(protected.len() + payload.len() + 24);
    signed.extend_from_slice(context);
    [protected, &[], payload].into_iter().for_each(|bytes| super::plain::push_bytes(&mut signed, bytes));
    signed
}

/// A CWT as a COSE_Mac0, in base64url.
pub(crate) fn mac0(kid: &str, key: &[u8], claims: value::Map) -> String {
    let protected = value::to_cbor(&Value::Map(vec![(ALG.into(), HS256.into())]));
    let payload = value::to_cbor(&Value::Map(claims));
    let tag = hmac(key, &signed_bytes(Algorithm::Hs256, &protected, &payload));
    let fields =
        vec![protected.into(), Value::Map(vec![(KID.into(), kid.as_bytes().into())]), payload.into(), tag.into()];
    to_base64(value::to_cbor(&Value::Tag(TAG_CWT, Box::new(Value::Tag(TAG_MAC0, Box::new(Value::Array(fields)))))))
}
