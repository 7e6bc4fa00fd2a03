//! nginx's `secure_link`: the MD5 of a text that the operator has designed.

use md5::{Digest, Md5};
use subtle::ConstantTimeEq;

use super::format::{ForeignToken, Trial, hashed, seconds};
use super::translate::{HOST, PATH, claim, exactly};
use crate::base::reason::{Reason, Refusal, malformed};
use crate::base::text::{from_base64, quoted};
use crate::config::link;
use crate::request::foreign::SECURE_LINK;
use crate::request::url::Url;
use crate::token::value::Map;

pub(super) struct SecureLink {
    hash: [u8; 16],
    expires: Option<i64>,
}

impl SecureLink {
    pub fn parse(text: &str) -> Result<Self, Refusal> {
        let (hash, expires) = text.strip_prefix(SECURE_LINK).and_then(|rest| rest.split_once('~')).unwrap_or_default();
        let hash = from_base64(hash).and_then(|hash| hash.try_into().ok());
        Ok(Self {
            hash: hash.ok_or_else(|| malformed("the link's hash is not 16 bytes in base64url"))?,
            expires: (!expires.is_empty()).then(|| seconds("expires", expires)).transpose()?,
        })
    }

    /// The template, filled in.
    fn text(&self, trial: &Trial, secret: &[u8]) -> Result<Vec<u8>, Refusal> {
        let (url, mut text) = (trial.sent.url, Vec::new());
        for piece in &trial.settings.template {
            match piece.as_str() {
                link::EXPIRES => {
                    text.extend(self.expires.map(|expires| expires.to_string()).unwrap_or_default().bytes())
                }
                link::URI => text.extend(url.path.decoded().bytes()),
                link::ADDRESS => text.extend(address(trial)?.bytes()),
                link::HOST => text.extend(url.site.host.bytes()),
                link::SECRET => text.extend(secret),
                literal => text.extend(literal.bytes()),
            }
        }
        Ok(text)
    }
}

impl ForeignToken for SecureLink {
    fn authenticate(&self, trial: &Trial) -> Result<String, Refusal> {
        let hash = Md5::digest(self.text(trial, &trial.edge.secret_of(trial.signer.key)?)?);
        if hash[..].ct_eq(&self.hash).into() {
            return Ok(String::new());
        }
        let text = quoted(&String::from_utf8_lossy(&self.text(trial, link::SECRET.as_bytes())?));
        Err(Reason::BadSignature.because(format!("the hash is not that of {text} under key {}", trial.signer)))
    }

    /// Only what the hash covers.
    fn claims(&self, _: &str, trial: &Trial) -> Result<Map, Refusal> {
        let (url, mut ours) = (trial.sent.url, Map::new());
        let covers = |variable| trial.settings.template.iter().any(|piece| piece == variable);
        // nginx still serves a link during the second that it names.
        ours.extend(self.expires.filter(|_| covers(link::EXPIRES)).map(|expires| claim("exp", expires + 1)));
        if covers(link::ADDRESS) {
            ours.push(claim("ip", address(trial)?));
        }
        let parts = [(link::HOST, HOST, url.site.host.as_str()), (link::URI, PATH, url.path.as_str())];
        let catu =
            parts.into_iter().filter(|(variable, ..)| covers(variable)).map(|(_, part, text)| exactly(part, text));
        ours.push(claim("catu", catu.collect::<Map>()));
        Ok(ours)
    }

    fn id(&self, _: Option<&Url>) -> Option<String> {
        Some(hashed(&self.hash))
    }

    fn danger_unverified_fields(&self) -> Result<Map, Refusal> {
        Ok(self.expires.map(|expires| ("exp".into(), expires.into())).into_iter().collect())
    }
}

fn address(trial: &Trial) -> Result<String, Refusal> {
    let address = trial.sent.client_ip.map(|address| address.to_string());
    address.ok_or_else(|| Reason::Ip.because("the link is for one address, and the client's is not known"))
}
