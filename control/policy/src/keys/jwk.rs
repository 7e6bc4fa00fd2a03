//! One key as a JWK (RFC 7517). No message here quotes key material.

use catgate_core::config::TokenFormat;
use catgate_core::text::{from_base64, to_base64};
use p256::ecdsa::{SigningKey, VerifyingKey};
use serde_json::{Map, Value};

use super::public::{RsaKey, ed25519_point};
use super::{Key, KeyUse, Material};
use crate::{Error, Result, time};

/// RFC 7518, section 3.2.
const SHORTEST_SECRET: usize = 32;

const AES_128_BYTES: usize = 16;

pub(super) type Jwk = Map<String, Value>;

impl Key {
    /// The JWK that anyone may have. A shared secret has none.
    pub fn public_jwk(&self) -> Option<serde_json::Value> {
        let public = Self { material: self.material.verifier(), ..self.clone() };
        (!matches!(public.material, Material::Shared(_))).then(|| write(&public, KeyUse::Signing).into())
    }
}

pub(super) fn text<'a>(jwk: &'a Jwk, member: &str) -> Option<&'a str> {
    jwk.get(member)?.as_str()
}

/// Why a key is not for this use, if it is not. An issuer's set may well hold such keys.
pub(super) fn foreign(jwk: &Jwk, key_use: KeyUse) -> Option<String> {
    let Some(format) = key_use.format() else {
        let is_ours = text(jwk, "kty") == Some("oct") && text(jwk, "use") == Some(key_use.as_str());
        if is_ours && key_use == KeyUse::Decryption {
            return unfit_for_gcm(jwk);
        }
        return (!is_ours).then(|| format!("it is not an oct key whose `use` is {}", key_use.as_str()));
    };
    let (kinds, is_jwt): (&[&str], _) = match format {
        TokenFormat::Cat => (&["EC", "RSA", "oct"], false),
        TokenFormat::Jwt => (&["EC", "RSA", "OKP", "oct"], true),
        TokenFormat::CloudFront => (&["EC", "RSA"], false),
        TokenFormat::EdgeAuth | TokenFormat::SecureLink => (&["oct"], false),
    };
    let algorithms: &[&str] = match (text(jwk, "kty"), text(jwk, "crv")) {
        (Some(kind), _) if !kinds.contains(&kind) => {
            return Some(format!("its `kty` is {kind}, and a `{format}` issuer takes only {}", kinds.join(", ")));
        }
        (Some("EC"), Some("P-256") | None) => &["ES256"],
        (Some("EC"), Some(curve)) => return Some(format!("its curve is {curve}, and ES256 needs P-256")),
        (Some("OKP"), Some("Ed25519")) => &["EdDSA", "Ed25519"],
        (Some("OKP"), _) => return Some("its curve is not Ed25519".into()),
        // One that does not say may be a login's RS256 key in the same set.
        (Some("RSA"), _) if format == TokenFormat::Cat && text(jwk, "alg") != Some("PS256") => {
            return Some("its `kty` is RSA, and a `cat` issuer takes that only with the `alg` PS256".into());
        }
        (Some("RSA"), _) => match rsa(jwk, key_use) {
            Err(fault) => return Some(fault.to_string()),
            Ok(_) if is_jwt => &["RS256", "PS256"],
            Ok(_) if format == TokenFormat::Cat => &["PS256"],
            Ok(_) => &["RS256"],
        },
        _ => &["HS256"],
    };
    match (text(jwk, "alg"), text(jwk, "use")) {
        (Some(other), _) if !algorithms.contains(&other) && jwk.contains_key("kty") && !key_use.takes_any_secret() => {
            Some(format!("its `alg` is {other}, and not {}", algorithms.join(" or ")))
        }
        (_, Some(other)) if other != "sig" => Some(format!("its `use` is {other}, and not sig")),
        _ => None,
    }
}

fn unfit_for_gcm(jwk: &Jwk) -> Option<String> {
    let secret = text(jwk, "k").and_then(|secret| from_base64(secret.trim())).unwrap_or_default();
    match (catgate_core::token::cipher_for(&secret), text(jwk, "alg")) {
        (None, _) => Some(format!("the secret has {} bytes, and AES-GCM needs 16 or 32", secret.len())),
        (Some(cipher), Some(other)) if other != cipher && other != "dir" => {
            Some(format!("its `alg` is {other}, and not {cipher}"))
        }
        _ => None,
    }
}

/// The `kid` is empty where the JWK has none.
pub(super) fn read_for(jwk: &Jwk, key_use: KeyUse) -> Result<Key> {
    let bytes = |member: &str| bytes(jwk, member);
    // Some libraries drop leading zeros, and Java's add one.
    let number = |member: &str| {
        let digits: Vec<_> = bytes(member)?.into_iter().skip_while(|&byte| byte == 0).collect();
        let padding = 32_usize
            .checked_sub(digits.len())
            .ok_or_else(|| Error::new(format!("`{member}` is longer than 32 bytes")))?;
        Ok::<_, Error>([vec![0; padding], digits].concat())
    };
    let material = match text(jwk, "kty") {
        Some("oct") => match bytes("k")? {
            secret
                if secret.len() >= SHORTEST_SECRET
                    || (key_use.takes_any_secret() && !secret.is_empty())
                    || (text(jwk, "use") == Some("enc") && secret.len() == AES_128_BYTES) =>
            {
                Material::Shared(secret)
            }
            secret if secret.is_empty() => return Err(Error::new("the secret is empty")),
            secret => {
                return Err(Error::new(format!(
                    "the secret has {} bytes, and needs at least {SHORTEST_SECRET}",
                    secret.len()
                )));
            }
        },
        Some("RSA") => Material::Rsa(rsa(jwk, key_use)?),
        Some("OKP") => Material::Ed25519(ed25519_point(&bytes("x")?)?),
        Some(_) => {
            let public = VerifyingKey::from_sec1_bytes(&[vec![4], number("x")?, number("y")?].concat());
            let public = public.map_err(|_| Error::new("`x` and `y` are not a point on P-256"))?;
            match jwk.contains_key("d").then(|| number("d")).transpose()?.map(|d| SigningKey::from_slice(&d)) {
                None => Material::Public(public),
                Some(Ok(private)) if *private.verifying_key() == public => Material::Private(private),
                Some(_) => return Err(Error::new("`d` does not belong to `x` and `y`")),
            }
        }
        None => return Err(Error::new("`kty` is missing")),
    };
    let (nbf, exp) = (moment(jwk, "nbf")?, moment(jwk, "exp")?);
    if nbf.zip(exp).is_some_and(|(nbf, exp)| exp < nbf) {
        return Err(Error::new("`exp` is before `nbf`"));
    }
    Ok(Key { kid: text(jwk, "kid").unwrap_or_default().into(), material, nbf, exp })
}

fn bytes(jwk: &Jwk, member: &str) -> Result<Vec<u8>> {
    let encoded = text(jwk, member).ok_or_else(|| Error::new(format!("`{member}` is missing")))?;
    from_base64(encoded.trim()).ok_or_else(|| Error::new(format!("`{member}` is not base64url")))
}

fn rsa(jwk: &Jwk, key_use: KeyUse) -> Result<RsaKey> {
    let is_pss = text(jwk, "alg").map_or(key_use.prefers_pss(), |algorithm| algorithm == "PS256");
    RsaKey::new(&bytes(jwk, "n")?, &bytes(jwk, "e")?, is_pss)
}

fn moment(jwk: &Jwk, member: &str) -> Result<Option<i64>> {
    let parsed = match jwk.get(member) {
        None | Some(Value::Null) => return Ok(None),
        Some(Value::String(text)) => time::parse_time(text),
        Some(other) => other
            .as_f64()
            .map_or_else(|| Err(Error::new("expected Unix seconds")), |seconds| time::plausible(seconds as i64)),
    };
    parsed.map(Some).map_err(|error| error.context(format!("`{member}`")))
}

pub(super) fn write(key: &Key, key_use: KeyUse) -> Jwk {
    let point = |public: &VerifyingKey| {
        let point = public.to_sec1_point(false);
        let (x, y) = point.as_bytes()[1..].split_at(32);
        vec![("kty", "EC".into()), ("crv", "P-256".into()), ("x", to_base64(x)), ("y", to_base64(y))]
    };
    let mut members = match &key.material {
        Material::Public(public) => point(public),
        Material::Private(private) => {
            [point(private.verifying_key()), vec![("d", to_base64(private.to_bytes()))]].concat()
        }
        Material::Shared(secret) => vec![("kty", "oct".into()), ("k", to_base64(secret))],
        Material::Rsa(key) => {
            vec![("kty", "RSA".into()), ("n", to_base64(&key.modulus)), ("e", to_base64(&key.exponent))]
        }
        Material::Ed25519(point) => vec![("kty", "OKP".into()), ("crv", "Ed25519".into()), ("x", to_base64(point))],
    };
    members.extend([("kid", key.kid.clone()), ("use", key_use.as_str().into())]);
    members.extend(
        (key_use.format().is_some() && !key_use.takes_any_secret())
            .then(|| ("alg", key.material.algorithm().to_string())),
    );
    let window =
        [("nbf", key.nbf), ("exp", key.exp)].into_iter().filter_map(|(name, time)| Some((name.into(), time?.into())));
    members.into_iter().map(|(name, value)| (name.into(), value.into())).chain(window).collect()
}
