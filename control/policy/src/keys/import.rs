//! Reading keys that other tools made.

use std::path::Path;

use p256::pkcs8::{DecodePrivateKey, DecodePublicKey};
use p256::{PublicKey, SecretKey};

use super::{Key, KeySet, KeyUse, Material};
use crate::{Error, Result, input};

/// The keys in a PEM (PKCS #8, SEC1 or public), JWK or JWKS file. A `kid` is empty where the file gives none.
pub fn import(path: &Path, key_use: KeyUse) -> Result<Vec<Key>> {
    let text = input::read_text(path)?;
    if text.contains("-----BEGIN") && key_use == KeyUse::Signing {
        let material = from_pem(&text).map_err(|error| error.context(format!("cannot import `{}`", path.display())))?;
        return Ok(vec![Key { kid: String::new(), material, nbf: None, exp: None }]);
    }
    match KeySet::parse(path, &text)?.usable(key_use)? {
        (keys, skipped) if keys.is_empty() => {
            Err(Error::new(skipped.into_iter().next().unwrap_or_else(|| format!("`{}` has no keys", path.display()))))
        }
        (keys, _) => Ok(keys),
    }
}

/// Goes by the markers alone, since keys get indented, rewrapped, and flattened into one line with `\n`.
fn from_pem(text: &str) -> Result<Material> {
    let text = text.replace("\\n", "\n");
    // OpenSSL puts an `EC PARAMETERS` block first.
    let mut blocks = text.split("-----BEGIN ").skip(1).filter_map(|block| block.split_once("-----"));
    let (label, rest) = blocks.find(|(label, _)| label.ends_with("KEY")).ok_or_else(|| {
        Error::new("it has no key").help("for a certificate, `openssl x509 -pubkey -noout -in FILE` prints the key")
    })?;
    if label.contains("ENCRYPTED") || rest.contains("ENCRYPTED") {
        return Err(Error::new("the key has a passphrase").help("`openssl pkey -in FILE -out PLAIN` removes it"));
    }
    let body: String = rest.split("-----END").next().unwrap_or_default().split_whitespace().collect();
    let der = catgate_core::text::from_base64(&body).ok_or_else(|| Error::new("the PEM block is not base64"))?;
    let material = match label {
        "PRIVATE KEY" => SecretKey::from_pkcs8_der(&der).ok().map(|key| Material::Private(key.into())),
        "EC PRIVATE KEY" => SecretKey::from_sec1_der(&der).ok().map(|key| Material::Private(key.into())),
        "PUBLIC KEY" => PublicKey::from_public_key_der(&der).ok().map(|key| Material::Public(key.into())),
        _ => None,
    };
    material.ok_or_else(|| Error::new("it is not a P-256 key, which ES256 needs"))
}
