//! An issuer's decryption keys, at work on whole tokens and on single claims.

use ciborium::Value;

use super::claims::label;
use super::claims::read::Claims;
use super::encrypt0::{Encrypted, encrypt};
use super::signer::Signer;
use super::value::{self, Map};
use crate::base::limits;
use crate::base::reason::{Reason, Refusal, malformed};
use crate::base::text::{from_base64, quoted, to_base64};
use crate::config::{Edge, Issuer, Key};

/// What a message held, and the key that opened it.
pub(super) struct Decrypted<'e> {
    pub by: Signer<'e>,
    pub plaintext: Vec<u8>,
}

impl Decrypted<'_> {
    /// The signed token inside. `None` where the plaintext is a map, and so is bare claims.
    pub fn nested(&self) -> Option<String> {
        self.plaintext.first().is_none_or(|first| first >> 5 != 5).then(|| to_base64(&self.plaintext))
    }
}

pub(super) fn open_token<'e>(edge: &'e Edge, token: &Encrypted, now_ms: i64) -> Result<Decrypted<'e>, Refusal> {
    let issuers = edge.bundle.issuers.iter().filter(|issuer| token.kid.is_some() || issuer.kid_optional);
    open(edge, &issuers.collect::<Vec<_>>(), token, now_ms)
}

/// A message with no `kid` is tried under each key in force.
fn open<'e>(edge: &Edge, issuers: &[&'e Issuer], message: &Encrypted, now_ms: i64) -> Result<Decrypted<'e>, Refusal> {
    let mut refusal = Reason::UnknownKey.because(match &message.kid {
        Some(kid) => format!("there is no decryption key {}", quoted(&String::from_utf8_lossy(kid))),
        None => "it has no `kid`, and there is no decryption key to try".into(),
    });
    for &issuer in issuers {
        let is_named = |key: &&Key| message.kid.as_ref().is_none_or(|kid| kid == key.kid.as_bytes());
        for key in issuer.decryption_keys.iter().filter(is_named) {
            let by = Signer { issuer, key, renewal_key: None };
            refusal = match by.check_windows(now_ms) {
                Err(out_of_force) => out_of_force,
                Ok(()) => match message.decrypt(&edge.secret_of(key)?) {
                    Some(plaintext) => return Ok(Decrypted { by, plaintext }),
                    None => Reason::BadSignature.because(format!(
                        "does not decrypt under key {by}: it was altered, or encrypted with another key"
                    )),
                },
            };
        }
    }
    Err(refusal)
}

/// Reads an authentic token's claims as its issuer numbers them, with the encrypted ones among the rest.
pub(super) fn read_claims(edge: &Edge, issuer: &Issuer, mut map: Map, now_ms: i64) -> Result<Claims, Refusal> {
    let key = open_claims(edge, issuer, &mut map, now_ms)?;
    let mut claims = Claims::read_labelled(map, &issuer.claim_labels)?;
    claims.decrypted_by = key.map(|key| key.kid.clone());
    Ok(claims)
}

/// Puts what the `enc` claim holds in its place, and gives the key that opened it.
pub(super) fn open_claims<'e>(
    edge: &Edge,
    issuer: &'e Issuer,
    map: &mut Map,
    now_ms: i64,
) -> Result<Option<&'e Key>, Refusal> {
    let labels = &issuer.claim_labels;
    let place =
        labels.enc.and_then(|_| map.iter().position(|(key, _)| label::private_name_of(key, labels) == Some("enc")));
    let Some(place) = place else { return Ok(None) };
    let mut opened = map.clone();
    let key = open_entries(edge, issuer, opened.remove(place).1, &mut opened, now_ms);
    let key = key.map_err(|fault| fault.reason.because(format!("`enc`: {fault}")))?;
    // Together they are held to the limits of one set of claims, and none may stand twice.
    *map = value::cbor_map(&value::to_cbor(&Value::Map(opened)), "the claims, once decrypted")?;
    Ok(key)
}

fn open_entries<'e>(
    edge: &Edge,
    issuer: &'e Issuer,
    enc: Value,
    claims: &mut Map,
    now_ms: i64,
) -> Result<Option<&'e Key>, Refusal> {
    let entries = enc.into_map().map_err(|_| malformed("expected a map from claims to their encrypted values"))?;
    if entries.len() > limits::ENCRYPTED_VALUES {
        return Err(Reason::TooLarge.because(format!("more than {} encrypted values", limits::ENCRYPTED_VALUES)));
    }
    let mut used: Option<&Key> = None;
    for (keys, message) in entries {
        let message = match message {
            Value::Bytes(wrapped) => value::cbor(&wrapped, "an encrypted value")?,
            bare => bare,
        };
        let Decrypted { by, plaintext } = open(edge, &[issuer], &Encrypted::read(&message)?, now_ms)?;
        check_one_key(used.replace(by.key).map(|key| key.kid.as_str()), by.key)?;
        match (keys, value::cbor(&plaintext, "a decrypted value")?) {
            (Value::Array(keys), Value::Array(values)) if keys.len() == values.len() => {
                claims.extend(keys.into_iter().zip(values));
            }
            (Value::Array(_), _) => return Err(malformed("expected a list with one value for each claim named")),
            claim => claims.push(claim),
        }
    }
    Ok(used)
}

/// A token that the edge makes from this one is encrypted under one key, and must still stop when any is withdrawn.
pub(super) fn check_one_key(earlier: Option<&str>, key: &Key) -> Result<(), Refusal> {
    match earlier.filter(|&kid| kid != key.kid) {
        Some(kid) => Err(Reason::UnsupportedClaim.because(format!(
            "the token is encrypted under two keys, {} and {}",
            quoted(kid),
            quoted(&key.kid)
        ))),
        None => Ok(()),
    }
}

/// A token that the edge has made from `first`: as it is, or wholly encrypted if any of `first` was.
pub(crate) fn conceal(edge: &Edge, issuer: &Issuer, first: &Claims, token: String) -> Option<String> {
    let Some(kid) = &first.decrypted_by else { return Some(token) };
    let key = issuer.decryption_keys.iter().find(|key| key.kid == *kid)?;
    encrypt(kid, &edge.secret_of(key).ok()?, &from_base64(&token)?).map(to_base64)
}
