//! CloudFront's signed URLs and cookies. A custom policy travels with its signature, and a canned one is rebuilt from the URL.

use ciborium::Value;
use p256::FieldBytes;
use p256::ecdsa::Signature;
use sha1::Sha1;
use sha2::{Digest, Sha256};

use super::format::{ForeignToken, Trial, hashed, seconds};
use super::resource::limit_to_resource;
use super::translate::{HOST, PATH, PORT, SCHEME, claim, exactly};
use crate::base::reason::{Reason, Refusal, malformed};
use crate::base::text::{from_base64, lossy, quoted};
use crate::base::url::{decode, with_query};
use crate::config::{Hash, KeyMaterial};
use crate::request::url::Url;
use crate::token::es256::public_key;
use crate::token::rsa::Block;
use crate::token::value::{self, Map, by_label, by_name, integer};

const EXP: i64 = 4;
/// Escapes that a host or a player may add to a query, and that change nothing for the origin.
const NEEDLESS_ESCAPES: [(&str, &str); 6] =
    [("%27", "'"), ("%2C", ","), ("%2F", "/"), ("%3A", ":"), ("%40", "@"), ("%7E", "~")];

/// Those that the normal form adds.
const OUR_ESCAPES: [(&str, &str); 2] = [("%27", "'"), ("%60", "`")];

pub(super) struct CloudFront<'a> {
    key_pair_id: &'a str,
    signature: Vec<u8>,
    hash: Hash,
    policy: Policy,
}

enum Policy {
    Canned { expires: i64 },
    Custom(Vec<u8>),
}

impl<'a> CloudFront<'a> {
    pub fn parse(text: &'a str) -> Result<Self, Refusal> {
        let field = |name: &str| text.split('&').find_map(|field| field.strip_prefix(name)?.strip_prefix('='));
        let needed = |name| field(name).ok_or_else(|| malformed(format!("the CloudFront token lacks `{name}`")));
        let bytes = |name| {
            let standard = needed(name)?.replace('-', "+").replace('_', "=").replace('~', "/");
            from_base64(&standard).ok_or_else(|| malformed(format!("`{name}` is not in CloudFront's base64")))
        };
        Ok(Self {
            key_pair_id: needed("Key-Pair-Id")?,
            signature: bytes("Signature")?,
            hash: match field("Hash-Algorithm") {
                None | Some("SHA1") => Hash::Sha1,
                Some("SHA256") => Hash::Sha256,
                Some(other) => {
                    return Err(malformed(format!(
                        "expected the `Hash-Algorithm` `SHA1` or `SHA256`, got {}",
                        quoted(other)
                    )));
                }
            },
            policy: match field("Policy") {
                Some(_) => Policy::Custom(bytes("Policy")?),
                None => Policy::Canned { expires: seconds("Expires", needed("Expires")?)? },
            },
        })
    }

    /// Whether the signature is that of any of `policies`.
    fn signs_any(&self, key: &KeyMaterial, policies: &[Vec<u8>]) -> Option<bool> {
        let digest = |policy| {
            if self.hash == Hash::Sha256 { Sha256::digest(policy).to_vec() } else { Sha1::digest(policy).to_vec() }
        };
        let mut digests = policies.iter().map(digest);
        match key {
            KeyMaterial::Rs256(key) => {
                Block::open(key, &self.signature).map(|block| digests.any(|digest| block.is_pkcs1(&digest)))
            }
            KeyMaterial::Es256(point) => {
                let key = public_key(point)?;
                let signature = Signature::from_der(&self.signature).ok()?;
                let padded =
                    |digest: Vec<u8>| FieldBytes::try_from(&[vec![0; 32 - digest.len()], digest].concat()[..]).ok();
                Some(digests.filter_map(padded).any(|digest| catgate_comb::verify_stock(&key, &digest, &signature)))
            }
            _ => None,
        }
    }
}

impl ForeignToken for CloudFront<'_> {
    fn kid(&self) -> Option<&[u8]> {
        Some(self.key_pair_id.as_bytes())
    }

    fn authenticate(&self, trial: &Trial) -> Result<String, Refusal> {
        if trial.settings.hash.is_some_and(|hash| hash != self.hash) {
            return Err(Reason::BadSignature.because("its `Hash-Algorithm` is not the issuer's `algorithm`"));
        }
        let (policies, cause) = match &self.policy {
            Policy::Custom(policy) => (vec![policy.clone()], "the policy was altered"),
            Policy::Canned { expires } => {
                let policies = signed_urls(trial).iter().map(|url| canned(url, *expires).into()).collect();
                (policies, "it is for another scheme, host, path, query or expiry")
            }
        };
        if self.signs_any(&trial.signer.key.material, &policies) == Some(true) {
            return Ok(String::new());
        }
        Err(Reason::BadSignature
            .because(format!("does not verify under key {}: {cause}, or another key signed it", trial.signer)))
    }

    fn claims(&self, _: &str, trial: &Trial) -> Result<Map, Refusal> {
        let Url { site, path, .. } = trial.sent.url;
        match &self.policy {
            Policy::Custom(policy) => read_custom(policy),
            Policy::Canned { expires } => {
                let parts =
                    [(SCHEME, site.scheme.as_str()), (HOST, &site.host), (PORT, &site.port), (PATH, path.as_str())];
                Ok(vec![
                    claim("exp", *expires),
                    claim("catu", Map::from(parts.map(|(part, text)| exactly(part, text)))),
                ])
            }
        }
    }

    /// From the policy, since a canned one can also be sent as a custom one, and an ECDSA signature can be changed.
    fn id(&self, url: Option<&Url>) -> Option<String> {
        let policy = match &self.policy {
            Policy::Custom(policy) => lossy(policy),
            Policy::Canned { expires } => {
                canned(&written(url?, url?.path.as_str(), &url?.stable_query), *expires).into()
            }
        };
        // Behind a proxy, the scheme that a person pastes need not be the one that the edge sees.
        let policy = policy.replacen("\"http://", "\"https://", 1);
        Some(hashed(decode(&policy).as_bytes()))
    }

    fn danger_unverified_fields(&self) -> Result<Map, Refusal> {
        match &self.policy {
            Policy::Custom(policy) => {
                let expiry = read_custom(policy).ok().and_then(|ours| by_label(&ours, EXP).cloned());
                Ok(read_json(policy)?.into_iter().chain(expiry.map(|expiry| ("exp".into(), expiry))).collect())
            }
            Policy::Canned { expires } => Ok(vec![("exp".into(), (*expires).into())]),
        }
    }
}

fn canned(url: &str, expires: i64) -> String {
    format!(r#"{{"Statement":[{{"Resource":"{url}","Condition":{{"DateLessThan":{{"AWS:EpochTime":{expires}}}}}}}]}}"#)
}

fn written(url: &Url, path: &str, query: &str) -> String {
    format!("{}{}", url.site, with_query(path, query))
}

/// Each way in which an issuer may have written the URL that is fetched.
fn signed_urls(trial: &Trial) -> Vec<String> {
    let (url, sent) = (trial.sent.url, trial.path_as_sent());
    let query = &url.stable_query;
    let undo = |escapes: &[(&str, &str)]| {
        escapes.iter().fold(query.clone(), |query, (escape, mark)| query.replace(escape, mark))
    };
    let mut urls = vec![written(url, url.path.as_str(), query)];
    urls.extend([&[][..], &OUR_ESCAPES, &NEEDLESS_ESCAPES].map(|escapes| written(url, &sent, &undo(escapes))));
    urls.dedup();
    // Either could end the policy's string, and pass some of a custom policy off as the URL.
    urls.retain(|url| !url.contains(['"', '\\']));
    urls
}

/// AWS's manual writes `\?` inside a string, which is not JSON.
fn read_json(policy: &[u8]) -> Result<Map, Refusal> {
    let text = str::from_utf8(policy).map_err(|_| malformed("the policy is not UTF-8"))?;
    value::json_object(text.replace(r"\\?", r"\?").replace(r"\?", r"\\?").as_bytes(), "the policy")
}

fn read_custom(policy: &[u8]) -> Result<Map, Refusal> {
    let (policy, mut ours) = (Value::Map(read_json(policy)?), Map::new());
    let Some([statement]) = only(&policy, "Statement")?.as_array().map(Vec::as_slice) else {
        return Err(malformed("a CloudFront policy has exactly one statement"));
    };
    let statement = members(statement, &["Resource", "Condition"])?;
    if let Some(resource) = by_name(statement, "Resource") {
        limit_to_resource(&mut ours, resource.as_text().ok_or_else(|| malformed("`Resource` is not text"))?)?;
    }
    let conditions = by_name(statement, "Condition").ok_or_else(|| malformed("the policy has no `Condition`"))?;
    let conditions = members(conditions, &["DateLessThan", "DateGreaterThan", "IpAddress"])?;
    for (theirs, name) in [("DateLessThan", "exp"), ("DateGreaterThan", "nbf")] {
        let Some(condition) = by_name(conditions, theirs) else { continue };
        let time = only(condition, "AWS:EpochTime")?;
        ours.push(claim(name, integer(time).map_or_else(|| seconds(theirs, time.as_text().unwrap_or_default()), Ok)?));
    }
    if let Some(condition) = by_name(conditions, "IpAddress") {
        // AWS's libraries write this for "anyone", so it must not turn IPv6 viewers away.
        let network = Some(only(condition, "AWS:SourceIp")?).filter(|network| network.as_text() != Some("0.0.0.0/0"));
        ours.extend(network.map(|network| claim("ip", network.clone())));
    }
    Ok(ours)
}

/// An object with none but these members. Any other may be a restriction.
fn members<'v>(object: &'v Value, known: &[&str]) -> Result<&'v Map, Refusal> {
    let members = object.as_map().ok_or_else(|| malformed("expected a JSON object in the policy"))?;
    match members.iter().filter_map(|(name, _)| name.as_text()).find(|name| !known.contains(name)) {
        Some(name) => Err(Reason::UnsupportedClaim
            .because(format!("the policy has {}, which this edge cannot enforce", quoted(name)))),
        None => Ok(members),
    }
}

fn only<'v>(object: &'v Value, name: &str) -> Result<&'v Value, Refusal> {
    by_name(members(object, &[name])?, name).ok_or_else(|| malformed(format!("the policy lacks `{name}`")))
}
