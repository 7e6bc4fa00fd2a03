//! Reading keys that other tools made.

use std::path::Path;

use catgate_core::config::TokenFormat;

use super::{Key, KeySet, KeyUse, Material, jwk, pem};
use crate::{Error, Result, input};

/// How a file that holds only a secret spells it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SecretForm {
    Hex,
    Text,
    Base64,
}

/// The keys of a file, and what there is to say about how it was read.
pub struct Reading {
    /// A `kid` is empty where the file gives none.
    pub keys: Vec<Key>,
    pub warnings: Vec<String>,
}

/// The keys in a PEM, JWK or JWKS file, or the secret that is all of a file.
pub fn import(path: &Path, key_use: KeyUse) -> Result<Vec<Key>> {
    Ok(import_as(path, key_use, None)?.keys)
}

/// Without a `form`, a secret is read as its format's users write it.
pub fn import_as(path: &Path, key_use: KeyUse, form: Option<SecretForm>) -> Result<Reading> {
    let (text, mut warnings) = (input::read_text(path)?, Vec::new());
    let is_json =
        serde_json::from_str::<serde_json::Value>(&text).is_ok_and(|json| json.is_object() || json.is_array());
    let is_hex = !text.trim().is_empty() && hex::decode(text.trim()).is_ok();
    let usual = match key_use.format() {
        Some(TokenFormat::EdgeAuth) => Some(SecretForm::Hex),
        Some(TokenFormat::SecureLink) => Some(SecretForm::Text),
        _ if is_hex => Some(SecretForm::Hex),
        Some(TokenFormat::Jwt) if !text.trim_start().starts_with(['{', '[']) => Some(SecretForm::Text),
        _ => None,
    };
    // A key file is never a secret, whatever was asked: its bytes may be public.
    let material = match form.or(usual) {
        _ if text.contains("-----BEGIN") && key_use.format().is_some() => pem::read(&text, key_use.prefers_pss()),
        _ if key_use.format().is_some()
            && let Some(public) = pem::read_bare(&text, key_use.prefers_pss()) =>
        {
            public
        }
        Some(spelling) if !is_json && !text.contains("-----BEGIN") => {
            if form.is_none() && is_hex && key_use.format() == Some(TokenFormat::Jwt) {
                warnings.push("the secret was read as hex: if your issuer signs with the text itself, import it with `--secret text`".into());
            }
            if spelling == SecretForm::Text && text.trim_matches('\n') != text.trim() {
                warnings.push("the secret starts or ends with a space, which was kept as part of it".into());
            }
            secret(&text, spelling)
        }
        _ => return from_set(path, &text, key_use),
    };
    let key = material.and_then(|material| fit(material, key_use));
    Ok(Reading {
        keys: vec![key.map_err(|error| error.context(format!("cannot import `{}`", path.display())))?],
        warnings,
    })
}

fn from_set(path: &Path, text: &str, key_use: KeyUse) -> Result<Reading> {
    match KeySet::parse(path, text)?.usable(key_use)? {
        (keys, skipped) if keys.is_empty() => {
            Err(Error::new(skipped.into_iter().next().unwrap_or_else(|| format!("`{}` has no keys", path.display()))))
        }
        (keys, warnings) => Ok(Reading { keys, warnings }),
    }
}

/// Holds a key to the rules of a key set.
fn fit(material: Material, key_use: KeyUse) -> Result<Key> {
    let written = jwk::write(&Key { kid: String::new(), material, nbf: None, exp: None }, key_use);
    jwk::foreign(&written, key_use).map_or_else(|| jwk::read_for(&written, key_use), |why| Err(Error::new(why)))
}

fn secret(text: &str, form: SecretForm) -> Result<Material> {
    let (bytes, expected) = match form {
        SecretForm::Hex => (hex::decode(text.trim()).ok(), "an even number of hex digits"),
        SecretForm::Base64 => (catgate_core::text::from_base64(text.trim()), "base64"),
        // A space may be part of it.
        SecretForm::Text => {
            (Some(text.trim_matches('\n')).filter(|line| !line.contains('\n')).map(Into::into), "one line of text")
        }
    };
    bytes.map(Material::Shared).ok_or_else(|| {
        Error::new(format!("expected a secret in {expected}")).help("--secret takes `hex`, `text` or `base64`")
    })
}
