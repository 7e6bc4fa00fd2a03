//! Calls to Cloudflare's API: authentication, its rate limit, and the four endpoints that publishing needs.

use std::sync::Arc;
use std::time::Duration;

use catgate_control::{Error, Result};
use catgate_core::text::quoted;
use serde_json::{Value, json};
use ureq::http::{Request, Response};

use crate::clock::{Clock, SECOND};
use crate::credential::Credential;
use crate::failure::{Attempt, Failure};
use crate::store::bucket::Bucket;
use crate::web::Site;

pub(super) const TIMEOUT: i64 = 15 * SECOND;
/// More than a value's 25 MiB.
const ANSWER_BYTES: u64 = 32 << 20;
/// Cloudflare counts 1,200 calls in this time, reads included, and blocks a user who makes more for as long again.
const WINDOW: i64 = 300 * SECOND;
/// A look and a usual write, for each job.
const CALLS_IN_A_ROUND: i64 = 20;
/// With fewer calls than this left to the user, they are spread over the rest of the window.
const SCARCE: i64 = 200;

/// The names that the Worker reads.
const BINDING: &str = "CATGATE";
const SECRET: &str = "CATGATE_SECRETS";

const KEY_NOT_FOUND: u64 = 10009;
const WORKER_NOT_FOUND: u64 = 10007;
const VERSION_NOT_DEPLOYED: u64 = 10215;

type Answer = Response<Vec<u8>>;

/// One deployed Worker.
pub struct Worker {
    pub account: String,
    pub name: String,
}

pub(super) struct Api {
    pub clock: Arc<dyn Clock>,
    /// What a refusal last asked for.
    pub paused_until: i64,
    site: Site,
    base: String,
    worker: String,
    token: Credential,
    /// At most 900 in a window, which leaves some for people and deploys.
    calls: Bucket,
    /// What Cloudflare's own count allows. It also knows of other programs, and of earlier runs.
    not_before: i64,
}

impl Api {
    pub fn new(url: &str, token: Credential, worker: Worker, clock: Arc<dyn Clock>) -> Result<Self> {
        let site = Site::of(url, Duration::from_millis(TIMEOUT.unsigned_abs()))
            .map_err(|error| error.context("the address of Cloudflare's API"))?;
        // It is not quoted, since a token is easily pasted in its place.
        if worker.account.len() != 32 || !worker.account.bytes().all(|byte| byte.is_ascii_hexdigit()) {
            return Err(
                Error::new("a Cloudflare account id is 32 hexadecimal digits").help("`npx wrangler whoami` shows it")
            );
        }
        if !is_name(&worker.name) {
            return Err(Error::new(format!("{} is not a Worker's name", quoted(&worker.name))));
        }
        let base = format!("{}/accounts/{}", url.trim_end_matches('/'), worker.account);
        Ok(Self {
            clock,
            paused_until: 0,
            site,
            base,
            worker: worker.name,
            token,
            calls: Bucket::new(100, 375),
            not_before: 0,
        })
    }

    /// When a whole round can go without a pause, so that what it sends is fresh.
    pub fn next_round(&self) -> i64 {
        self.calls.has(CALLS_IN_A_ROUND).max(self.not_before).max(self.paused_until)
    }

    /// The id of the namespace that the Worker reads.
    pub fn namespace(&mut self) -> Attempt<String> {
        let path = format!("workers/scripts/{}/settings", self.worker);
        let answer = self.send(&path, None)?;
        let settings = self.result(&path, answer)?;
        let mut bindings = settings["bindings"].as_array().into_iter().flatten();
        let binding = bindings.find(|binding| binding["name"] == BINDING && binding["type"] == "kv_namespace");
        let id = binding.and_then(|binding| binding["namespace_id"].as_str()).filter(|id| is_name(id));
        let id = id.ok_or_else(|| {
            Error::new(format!("the Worker {} has no KV namespace bound as `{BINDING}`", quoted(&self.worker)))
                .help("deploy the folder from `catgate build --target workers`, or name another Worker with --worker")
        })?;
        Ok(id.into())
    }

    /// It may be a minute out of date. No key of ours needs escaping.
    pub fn value(&mut self, namespace: &str, key: &str) -> Attempt<Option<String>> {
        let path = format!("storage/kv/namespaces/{namespace}/values/{key}");
        let answer = self.send(&path, None)?;
        match answer.status().as_u16() {
            200 => Ok(Some(String::from_utf8_lossy(answer.body()).into_owned())),
            // A namespace that has gone is a 404 too, and must not pass for an empty one.
            404 if first_error(&answer)["code"] == KEY_NOT_FOUND => Ok(None),
            _ => Err(self.failure(&path, &answer)),
        }
    }

    pub fn put(&mut self, namespace: &str, entries: &[(&str, &str)]) -> Attempt<()> {
        let path = format!("storage/kv/namespaces/{namespace}/bulk");
        let pairs: Value = entries.iter().map(|(key, value)| json!({ "key": key, "value": value })).collect();
        let answer = self.send(&path, Some(&pairs))?;
        // The call succeeds even where some of its keys do not.
        match self.result(&path, answer)?["unsuccessful_keys"].as_array().map_or(0, Vec::len) {
            0 => Ok(()),
            count => Err(Failure::passing(format!("Cloudflare did not store {count} of {} entries", entries.len()))),
        }
    }

    /// Cloudflare deploys the same code again with it.
    pub fn put_secret(&mut self, secrets: &str) -> Attempt<()> {
        let path = format!("workers/scripts/{}/secrets", self.worker);
        let answer = self.send(&path, Some(&json!({ "name": SECRET, "text": secrets, "type": "secret_text" })))?;
        self.result(&path, answer).map(drop)
    }

    /// Every call comes through here, and counts whether or not it succeeds. One with a body is a `PUT`.
    fn send(&mut self, path: &str, body: Option<&Value>) -> Attempt<Answer> {
        self.clock.sleep_until(self.calls.has(1));
        self.calls.take(self.clock.now());
        let request = Request::builder()
            .uri(format!("{}/{path}", self.base))
            .header("authorization", format!("Bearer {}", self.token.reveal()));
        let answer = match body {
            None => self.site.send(request.body(()), ANSWER_BYTES)?,
            Some(body) => {
                let request = request.method("PUT").header("content-type", "application/json");
                self.site.send(request.body(body.to_string()), ANSWER_BYTES)?
            }
        };
        if let Some((left, seconds)) = quota(&answer) {
            let rest = seconds.saturating_mul(SECOND).clamp(0, WINDOW);
            self.not_before =
                if left < SCARCE { self.clock.now() + rest / (left / CALLS_IN_A_ROUND).max(1) } else { 0 };
        }
        Ok(answer)
    }

    fn result(&mut self, path: &str, answer: Answer) -> Attempt<Value> {
        if !answer.status().is_success() {
            return Err(self.failure(path, &answer));
        }
        let mut envelope: Value = self.site.json(&answer)?;
        match envelope["success"] == true {
            true => Ok(envelope["result"].take()),
            false => Err(Failure::passing(format!("Cloudflare reported no success for {path}"))),
        }
    }

    fn failure(&mut self, path: &str, answer: &Answer) -> Failure {
        let (message, error) = (format!("Cloudflare answered {} for {path}", answer.status()), first_error(answer));
        let help = match (answer.status().as_u16(), error["code"].as_u64()) {
            (408 | 409 | 429 | 500.., _) => {
                // Without the header, a 429 is about one key, and passes in a second.
                let seconds = header(answer, "retry-after").and_then(|seconds| seconds.parse::<i64>().ok());
                self.paused_until = self.clock.now() + seconds.unwrap_or(0).saturating_mul(SECOND).clamp(0, WINDOW);
                return Failure::passing(message);
            }
            (401 | 403, _) => {
                "the API token needs this account's `Workers KV Storage: Edit` and `Workers Scripts: Edit`"
            }
            (_, Some(WORKER_NOT_FOUND)) => "run `npx wrangler deploy` first, or name another Worker with --worker",
            (_, Some(VERSION_NOT_DEPLOYED)) => "a secret can change only while the Worker's newest version is deployed",
            // A complaint about a secret might quote it.
            _ if path.ends_with("/secrets") => {
                return Error::new(format!("{message}: code {}", error["code"].as_u64().unwrap_or(0))).into();
            }
            _ => {
                let said = error["message"].as_str().unwrap_or_default().replace(self.token.reveal(), "…");
                return Error::new(format!("{message}: {}", quoted(&said))).into();
            }
        };
        Error::new(message).help(help).into()
    }
}

fn is_name(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
}

fn first_error(answer: &Answer) -> Value {
    serde_json::from_slice::<Value>(answer.body()).unwrap_or_default()["errors"][0].clone()
}

fn header<'a>(answer: &'a Answer, name: &str) -> Option<&'a str> {
    answer.headers().get(name)?.to_str().ok()
}

/// The calls and the seconds that are left of the tightest limit, from a list of such items as `"default";r=50;t=30`.
fn quota(answer: &Answer) -> Option<(i64, i64)> {
    let number = |item: &str, name: &str| item.split(';').find_map(|part| part.trim().strip_prefix(name)?.parse().ok());
    header(answer, "ratelimit")?.split(',').filter_map(|item| number(item, "r=").zip(number(item, "t="))).min()
}
