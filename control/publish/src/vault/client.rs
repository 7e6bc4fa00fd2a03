//! Calling Vault's HTTP API.

use std::time::Duration;

use catgate_control::{Error, Result};
use catgate_core::text::quoted;
use serde_json::Value;
use ureq::http::{Request, Response};

use crate::credential::Credential;
use crate::failure::{Attempt, Failure};
use crate::web::Site;

/// Short, since revocations wait while the policy's job runs.
const TIMEOUT: Duration = Duration::from_secs(5);
const ANSWER_BYTES: u64 = 1 << 20;

pub(super) type Answer = Response<Vec<u8>>;

pub(super) struct Client {
    pub site: Site,
    pub namespace: Option<String>,
    url: String,
}

/// What to tell the operator when Vault refuses.
pub(super) struct Advice<'a> {
    pub if_forbidden: &'a str,
    pub otherwise: &'a str,
}

impl Client {
    /// It calls no one yet.
    pub fn new(url: &str) -> Result<Self> {
        let site = Site::of(url, TIMEOUT).map_err(|error| error.context("Vault's address"))?;
        Ok(Self { site, namespace: None, url: url.trim_end_matches('/').into() })
    }

    /// A POST of `body`, or with none a GET.
    pub fn send(&self, path: &str, token: Option<&Credential>, body: Option<&Value>) -> Attempt<Answer> {
        let headers =
            [("x-vault-token", token.map(Credential::reveal)), ("x-vault-namespace", self.namespace.as_deref())];
        let request = (headers.into_iter().filter_map(|(name, value)| Some((name, value?))))
            .fold(Request::builder(), |request, (name, value)| request.header(name, value))
            .uri(format!("{}/v1/{path}", self.url));
        let Some(body) = body else { return self.site.send(request.body(()), ANSWER_BYTES) };
        let request = request.method("POST").header("content-type", "application/json");
        self.site.send(request.body(body.to_string()), ANSWER_BYTES)
    }

    /// It quotes no answer, which might quote a secret.
    pub fn judge(&self, path: &str, answer: &Answer, advice: &Advice) -> Attempt<Value> {
        let message = format!("Vault answered {} for {path}", answer.status());
        let help = match answer.status().as_u16() {
            200 => return self.site.json(answer),
            204 => return Ok(Value::Null),
            503 if says(answer, "Vault is sealed") => return Err(Failure::passing(format!("{message}: it is sealed"))),
            412 | 429 | 500.. => return Err(Failure::passing(message)),
            403 => advice.if_forbidden,
            300..400 => "give the address of the active node, or of a load balancer",
            _ => advice.otherwise,
        };
        Err(Error::new(message).help(help).into())
    }
}

pub(super) fn says(answer: &Answer, words: &str) -> bool {
    String::from_utf8_lossy(answer.body()).contains(words)
}

/// `parts` as one path, which needs no escaping. `source` says where they came from.
pub(super) fn path<'a>(parts: impl IntoIterator<Item = &'a str>, source: &str) -> Result<String> {
    let path = parts.into_iter().map(|part| part.trim_matches('/')).collect::<Vec<_>>().join("/");
    let is_plain = |name: &str| {
        !name.trim_matches('.').is_empty()
            && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte))
    };
    if !path.split('/').all(is_plain) {
        return Err(Error::new(format!("{} is not a path that catgate can use in Vault", quoted(&path)))
            .help(format!("use letters, digits, `-`, `_` and `.` in {source}")));
    }
    Ok(path)
}
