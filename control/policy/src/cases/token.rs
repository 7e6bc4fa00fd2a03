//! The tokens of a case, signed with keys that exist only for the run.

use std::collections::BTreeMap;

use catgate_core::config::{Algorithm, Issuer};
use catgate_core::text::{from_base64, one_of, to_base64};
use catgate_core::token::Encoding;
use serde::Deserialize;
use serde_json::Value;

use super::texts::Texts;
use crate::keys::Key;
use crate::mint::{DEFAULT_LIFETIME, Encryption, TokenSpec, parse_network};
use crate::policy::{Policy, choose_key_tables};
use crate::{Error, Result, time};

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct TokenPlan {
    /// Sent as it is, in place of a signed token.
    text: Option<String>,
    format: Option<Format>,
    algorithm: Option<Alg>,
    issuer: Option<String>,
    flaw: Option<Flaw>,
    sub: Option<String>,
    id: Option<String>,
    iat: Option<Offset>,
    nbf: Option<Offset>,
    exp: Option<Offset>,
    paths: Option<Texts>,
    ip: Option<Texts>,
    ua: Option<Texts>,
    methods: Option<Texts>,
    cdn: Option<Texts>,
    #[serde(default)]
    claims: BTreeMap<String, Value>,
    omit: Option<Texts>,
    encrypt: Option<bool>,
    encrypt_claims: Option<Texts>,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Format {
    Cwt,
    Jws,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "UPPERCASE")]
enum Alg {
    Es256,
    Hs256,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Flaw {
    /// One bit of the signature is flipped.
    Tampered,
    /// Signed by a key that the policy does not list.
    UnknownKey,
}

/// Seconds from now.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(try_from = "Value")]
struct Offset(i64);

impl TryFrom<Value> for Offset {
    type Error = Error;

    fn try_from(value: Value) -> Result<Self> {
        time::parse_duration(&value.as_str().map_or_else(|| value.to_string(), String::from)).map(Self)
    }
}

impl TokenPlan {
    /// Fills in what this leaves unsaid.
    pub fn or(self, usual: &Self) -> Self {
        let usual = usual.clone();
        Self {
            text: self.text.or(usual.text),
            format: self.format.or(usual.format),
            algorithm: self.algorithm.or(usual.algorithm),
            issuer: self.issuer.or(usual.issuer),
            flaw: self.flaw.or(usual.flaw),
            sub: self.sub.or(usual.sub),
            id: self.id.or(usual.id),
            iat: self.iat.or(usual.iat),
            nbf: self.nbf.or(usual.nbf),
            exp: self.exp.or(usual.exp),
            paths: self.paths.or(usual.paths),
            ip: self.ip.or(usual.ip),
            ua: self.ua.or(usual.ua),
            methods: self.methods.or(usual.methods),
            cdn: self.cdn.or(usual.cdn),
            claims: usual.claims.into_iter().chain(self.claims).collect(),
            omit: self.omit.or(usual.omit),
            encrypt: self.encrypt.or(usual.encrypt),
            encrypt_claims: self.encrypt_claims.or(usual.encrypt_claims),
        }
    }

    fn encrypts(&self) -> bool {
        self.encrypt == Some(true) || self.encrypt_claims.is_some()
    }

    fn algorithm(&self) -> Algorithm {
        if self.algorithm == Some(Alg::Hs256) { Algorithm::Hs256 } else { Algorithm::Es256 }
    }

    fn spec(&self, issuer: &Issuer, cdn_id: &str, now: i64) -> Result<TokenSpec> {
        let encoding = if self.format == Some(Format::Jws) { Encoding::Jws } else { Encoding::Cwt };
        let usual = TokenSpec::new(issuer, cdn_id, encoding, now)?;
        let list = |texts: &Option<Texts>| texts.as_ref().map(|texts| texts.as_slice().to_vec()).unwrap_or_default();
        let at = |offset: Option<Offset>| offset.map(|Offset(seconds)| now + seconds);
        let exp = at(self.exp).unwrap_or(now + DEFAULT_LIFETIME);
        let claims = self.claims.iter().map(|(name, value)| Ok((name.clone(), with_times(value, now)?)));
        Ok(TokenSpec {
            sub: self.sub.clone().or(usual.sub),
            id: self.id.clone().map_or(usual.id, String::into_bytes),
            cdn: self.cdn.as_ref().map_or(usual.cdn, |cdn| cdn.as_slice().to_vec()),
            iat: at(self.iat).unwrap_or(now.min(exp - 1)),
            nbf: at(self.nbf),
            exp: Some(exp),
            paths: list(&self.paths),
            methods: list(&self.methods),
            networks: list(&self.ip).iter().map(|network| parse_network(network)).collect::<Result<_>>()?,
            user_agents: list(&self.ua),
            claims: claims
                .chain(list(&self.omit).into_iter().map(|name| Ok((name, Value::Null))))
                .collect::<Result<_>>()?,
            ..usual
        })
    }
}

/// Turns `{now}`, `{now+1h}` and `{now-30s}` into Unix seconds.
fn with_times(value: &Value, now: i64) -> Result<Value> {
    Ok(match value {
        Value::String(text) => match text.strip_prefix("{now").and_then(|rest| rest.strip_suffix('}')) {
            Some("") => now.into(),
            Some(offset) => (now + time::parse_duration(offset)?).into(),
            None => value.clone(),
        },
        Value::Array(members) => members.iter().map(|member| with_times(member, now)).collect::<Result<_>>()?,
        Value::Object(members) => {
            members.iter().map(|(name, member)| Ok((name, with_times(member, now)?))).collect::<Result<_>>()?
        }
        _ => value.clone(),
    })
}

/// Throwaway keys, each trusted by one issuer in a copy of the policy. Operators keep real ones out of CI.
pub(super) struct Signers {
    cdn_id: String,
    issuers: Vec<(Issuer, Vec<Key>)>,
    /// By issuer, where a case encrypts.
    decryption_keys: BTreeMap<String, Key>,
}

impl Signers {
    pub fn trusted_by<'a>(policy: &mut Policy, plans: impl Iterator<Item = &'a TokenPlan>) -> Result<Self> {
        let (plans, mut decryption_keys) = (Vec::from_iter(plans), BTreeMap::new());
        let mut algorithms = vec![Algorithm::Es256];
        algorithms.extend(plans.iter().map(|plan| plan.algorithm()).find(|&algorithm| algorithm == Algorithm::Hs256));
        let mut issuers = Vec::new();
        for (index, issuer) in policy.bundle.issuers.iter_mut().enumerate() {
            let keys = algorithms.iter().filter(|_| issuer.foreign.is_none()).map(|&algorithm| {
                Key::generate(&format!("catgate-test-{}-{algorithm}", index + 1).to_lowercase(), algorithm)
            });
            let keys = keys.collect::<Result<Vec<_>>>()?;
            issuer.keys.extend(keys.iter().map(|key| key.for_bundle(&mut policy.secrets)));
            if plans.iter().any(|plan| plan.encrypts()) {
                let key = Key::generate(&format!("catgate-test-{}-enc", index + 1), Algorithm::Hs256)?;
                issuer.decryption_keys.push(key.for_bundle(&mut policy.secrets));
                decryption_keys.insert(issuer.name.clone(), key);
            }
            issuers.push((issuer.clone(), keys));
        }
        let is_ours = |issuer: usize, kid: &str| issuers[issuer].1.iter().any(|key| key.kid == kid);
        choose_key_tables(&mut policy.bundle, |issuer, key| key.table.is_some() || is_ours(issuer, &key.kid));
        Ok(Self { cdn_id: policy.bundle.cdn_id.clone(), issuers, decryption_keys })
    }

    pub fn mint(&self, plan: &TokenPlan, now: i64) -> Result<String> {
        if let Some(text) = &plan.text {
            return Ok(text.clone());
        }
        let (issuer, keys) = (self.issuers.iter())
            .filter(|(issuer, _)| plan.issuer.as_ref().is_none_or(|name| *name == issuer.name))
            .min_by_key(|(issuer, _)| issuer.foreign.is_some())
            .ok_or_else(|| {
                let names = one_of(self.issuers.iter().map(|(issuer, _)| issuer.name.as_str()));
                Error::new(format!("`issuer` must be {names}")).help("`claims.iss` sets any other name")
            })?;
        if issuer.foreign.is_some() {
            let message =
                format!("issuer `{}` has the format `{}`, which catgate cannot mint", issuer.name, issuer.format());
            return Err(
                Error::new(message).help("set `token = false`, and write one of its tokens into `url` or `headers`")
            );
        }
        let key = match keys.iter().find(|key| key.material.algorithm() == plan.algorithm()) {
            Some(key) if plan.flaw != Some(Flaw::UnknownKey) => key.clone(),
            _ => Key::generate("catgate-test-unknown", plan.algorithm())?,
        };
        let spec = plan.spec(issuer, &self.cdn_id, now)?;
        let encryption = self.decryption_keys.get(&issuer.name).filter(|_| plan.encrypts()).map(|key| Encryption {
            key,
            is_whole: plan.encrypt == Some(true),
            claims: plan.encrypt_claims.as_ref().map(Texts::as_slice).unwrap_or_default(),
        });
        let token = match encryption {
            Some(encryption) => encryption.danger_mint_unchecked(&spec, &key)?,
            None => spec.danger_mint_unchecked(&key)?,
        };
        Ok(if plan.flaw == Some(Flaw::Tampered) { tampered(&token) } else { token })
    }
}

/// Both encodings end with the signature.
fn tampered(token: &str) -> String {
    let (signed, last) = token.split_at(token.rfind('.').map_or(0, |dot| dot + 1));
    let mut bytes = from_base64(last).unwrap_or_default();
    if let Some(byte) = bytes.last_mut() {
        *byte ^= 1;
    }
    format!("{signed}{}", to_base64(bytes))
}
