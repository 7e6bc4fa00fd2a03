//! Akamai's EdgeAuth (Auth Token 2.0): `ip=…~st=…~exp=…~acl=…~id=…~data=…~hmac=…`.

use std::borrow::Cow;
use std::fmt::Write;

use hmac::{Hmac, KeyInit, Mac};

use super::format::{ForeignToken, Trial, hashed, seconds};
use super::translate::{PATH, claim, exactly, map_claims};
use super::wildcard::limit_url;
use crate::base::reason::{Reason, Refusal, malformed};
use crate::base::text::{one_of, quoted};
use crate::base::url::{decode, with_query};
use crate::config::Hash;
use crate::request::foreign::EDGEAUTH_MAC;
use crate::request::url::Url;
use crate::token::mac::keyed_hash;
use crate::token::value::Map;

/// `url` and `salt` are signed and never sent. Taking them as fields would free a token from its URL.
const FIELDS: [&str; 6] = ["ip", "st", "exp", "acl", "id", "data"];
/// Those that "escape early" escapes before signing.
const ESCAPED_FIELDS: [&str; 3] = ["ip", "id", "data"];
/// The marks that it leaves alone, and what it makes of a space: in Akamai's library for Node, and in that for Python.
const ESCAPINGS: [(&str, &str); 2] = [("-_.!()", "%20"), ("-_.~", "+")];

pub(super) struct EdgeAuth<'a> {
    /// All that comes before the MAC.
    text: &'a str,
    fields: Vec<(&'a str, &'a str)>,
    mac: Vec<u8>,
}

impl<'a> EdgeAuth<'a> {
    pub fn parse(token: &'a str) -> Result<Self, Refusal> {
        let (text, digits) = token.rsplit_once(EDGEAUTH_MAC).unwrap_or_default();
        let mut mac = vec![0; digits.len() / 2];
        hex::decode_to_slice(digits, &mut mac).map_err(|_| malformed("the token must end with `hmac` in hex"))?;
        Ok(Self { text, fields: fields(text)?, mac })
    }

    /// What the issuer may have signed, if a client or a player has since changed the escapes.
    fn other_spellings(&self) -> Vec<String> {
        let escaped_again = |escaping, decodes_acl: bool| {
            let field = |&(name, value): &(&str, &str)| match ESCAPED_FIELDS.contains(&name) {
                true => format!("{name}={}", escape(&unescape(value), escaping)),
                false if decodes_acl => format!("{name}={}", decode(value)),
                false => format!("{name}={value}"),
            };
            self.fields.iter().map(field).collect::<Vec<_>>().join("~")
        };
        let mut spellings = vec![decode(self.text).into(), unescape(self.text).into()];
        for escaping in ESCAPINGS {
            spellings.extend([false, true].map(|decodes_acl| escaped_again(escaping, decodes_acl)));
        }
        distinct(spellings.into_iter().filter(|text| text != self.text))
    }
}

impl ForeignToken for EdgeAuth<'_> {
    fn authenticate(&self, trial: &Trial) -> Result<String, Refusal> {
        let (key, hash) = (trial.edge.secret_of(trial.signer.key)?, trial.settings.hash.unwrap_or(Hash::Sha256));
        let salt = trial.settings.salt.as_ref().map(|salt| trial.edge.secret(salt)).transpose()?;
        let salt = salt.map(|salt| [b"~salt=", salt.as_slice()].concat()).unwrap_or_default();
        let has_acl = field(&self.fields, "acl").is_some();
        let urls = if has_acl { vec![String::new()] } else { signed_urls(trial) };
        let holds = |text: &str| {
            urls.iter().any(|url| is_mac(hash, &key, &[text.as_bytes(), url.as_bytes(), &salt].concat(), &self.mac))
        };
        if holds(self.text) {
            return Ok(self.text.into());
        }
        // No spelling may gain or lose an `acl`, which decides whether the URL is signed.
        let is_alike = |text: &str| fields(text).is_ok_and(|fields| field(&fields, "acl").is_some() == has_acl);
        self.other_spellings().into_iter().find(|text| is_alike(text) && holds(text)).ok_or_else(|| {
            let hint = match (hash, self.mac.len()) {
                (Hash::Sha256, 32) | (Hash::Sha1, 20) | (Hash::Md5, 16) if has_acl => {
                    "it was altered, or has another key or salt"
                }
                (Hash::Sha256, 32) | (Hash::Sha1, 20) | (Hash::Md5, 16) => {
                    "it is for another path, was altered, or has another key or salt"
                }
                _ => "its `hmac` does not have the length that the issuer's `algorithm` gives",
            };
            Reason::BadSignature.because(format!("does not verify under key {}: {hint}", trial.signer))
        })
    }

    fn claims(&self, signed: &str, trial: &Trial) -> Result<Map, Refusal> {
        let (fields, mut ours) = (fields(signed)?, Map::with_capacity(6));
        for &(name, value) in &fields {
            match name {
                "ip" => ours.push(claim("ip", &*decode(value))),
                "st" => ours.push(claim("nbf", seconds(name, value)?)),
                "exp" => ours.push(claim("exp", seconds(name, value)?)),
                "id" => ours.push(claim("sub", &*decode(value))),
                _ => {}
            }
        }
        match field(&fields, "acl") {
            Some(acl) => {
                // Older generators escape the whole list, slashes and stars too.
                let is_escaped = acl.get(..3).is_some_and(|start| start.eq_ignore_ascii_case("%2f"));
                let acl = if is_escaped { decode(acl) } else { acl.into() };
                limit_url(&mut ours, &acl.split('!').collect::<Vec<_>>(), Map::new());
            }
            None => ours.push(claim("catu", vec![exactly(PATH, trial.sent.url.path.as_str())])),
        }
        if !trial.settings.claims.is_empty() {
            map_claims(&mut ours, &readable(&fields), trial.settings)?;
        }
        Ok(ours)
    }

    fn id(&self, _: Option<&Url>) -> Option<String> {
        Some(hashed(&self.mac))
    }

    fn danger_unverified_fields(&self) -> Result<Map, Refusal> {
        Ok(readable(&self.fields))
    }
}

fn fields(text: &str) -> Result<Vec<(&str, &str)>, Refusal> {
    let mut fields: Vec<(&str, &str)> = Vec::with_capacity(FIELDS.len());
    // A path may have a `~` of its own, so only one that a name and a `=` follow ends a field.
    let starts_field =
        |rest: &str| rest.trim_start_matches(|next: char| next.is_ascii_alphanumeric() || next == '_').starts_with('=');
    let ends = text.match_indices('~').map(|(at, _)| at).filter(|at| text.get(at + 1..).is_some_and(starts_field));
    let mut start = 0;
    for end in ends.chain([text.len()]) {
        let (name, value) = text.get(start..end).and_then(|field| field.split_once('=')).unwrap_or_default();
        if !FIELDS.contains(&name) {
            return Err(malformed(format!("expected the field {}, got {}", one_of(FIELDS), quoted(name))));
        }
        if field(&fields, name).is_some() {
            return Err(malformed(format!("`{name}` appears twice")));
        }
        fields.push((name, value));
        start = end + 1;
    }
    Ok(fields)
}

fn field<'a>(fields: &[(&str, &'a str)], wanted: &str) -> Option<&'a str> {
    fields.iter().find(|(name, _)| *name == wanted).map(|&(_, value)| value)
}

fn readable(fields: &[(&str, &str)]) -> Map {
    let value = |name, text| match name {
        "st" | "exp" => seconds(name, text).map_or_else(|_| text.into(), Into::into),
        _ => (*decode(text)).into(),
    };
    fields.iter().map(|&(name, text)| (name.into(), value(name, text))).collect()
}

/// Each way in which an issuer may have written the URL that is fetched. No two URLs share one: a normal path has no
/// double escape and no `?`, and one that is escaped early starts with `%2f`.
fn signed_urls(trial: &Trial) -> Vec<String> {
    let (url, sent) = (trial.sent.url, trial.path_as_sent());
    let plain =
        distinct([url.path.as_str().into(), url.path.decoded().into(), with_query(&sent, &url.stable_query), sent]);
    let escaped = ESCAPINGS.iter().flat_map(|&escaping| plain.iter().map(move |url| escape(url, escaping)));
    distinct(plain.iter().cloned().chain(escaped).map(|url| format!("~url={url}")))
}

fn distinct(texts: impl IntoIterator<Item = String>) -> Vec<String> {
    let mut kept = Vec::new();
    for text in texts {
        if !kept.contains(&text) {
            kept.push(text);
        }
    }
    kept
}

fn escape(text: &str, (marks, space): (&str, &str)) -> String {
    let mut escaped = String::new();
    for byte in text.bytes() {
        match byte {
            b' ' => escaped.push_str(space),
            _ if byte.is_ascii_alphanumeric() || marks.as_bytes().contains(&byte) => escaped.push(byte.into()),
            _ => drop(write!(escaped, "%{byte:02x}")),
        }
    }
    escaped
}

/// As a form does.
fn unescape(text: &str) -> Cow<'_, str> {
    if text.contains('+') { decode(&text.replace('+', " ")).into_owned().into() } else { decode(text) }
}

fn is_mac(hash: Hash, key: &[u8], message: &[u8], mac: &[u8]) -> bool {
    fn holds<M: Mac + KeyInit>(key: &[u8], message: &[u8], mac: &[u8]) -> bool {
        M::new_from_slice(key).is_ok_and(|keyed| keyed.chain_update(message).verify_slice(mac).is_ok())
    }
    match hash {
        Hash::Sha256 => keyed_hash(key).chain_update(message).verify_slice(mac).is_ok(),
        Hash::Sha1 => holds::<Hmac<sha1::Sha1>>(key, message, mac),
        Hash::Md5 => holds::<Hmac<md5::Md5>>(key, message, mac),
    }
}
