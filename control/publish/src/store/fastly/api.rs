//! Calls to Fastly's management API: authentication, rate limits, and what each status means.

use std::sync::Arc;
use std::time::Duration;

use catgate_control::{Error, Result};
use catgate_core::text::quoted;
use ureq::http::{Method, Request, Response, request};

use super::budget::Budget;
use crate::clock::{Clock, SECOND};
use crate::credential::Credential;
use crate::failure::{Attempt, Failure};
use crate::web::Site;

pub(super) const TIMEOUT: i64 = 15 * SECOND;
const ANSWER_BYTES: u64 = 32 << 20;
/// The length of Fastly's window. A longer wait can only be a mistake.
const HOUR: i64 = 3600 * SECOND;

pub(super) type Answer = Response<Vec<u8>>;

pub(super) struct Api {
    pub site: Site,
    pub clock: Arc<dyn Clock>,
    pub budget: Budget,
    base: String,
    token: Credential,
}

impl Api {
    pub fn new(url: &str, token: Credential, clock: Arc<dyn Clock>) -> Result<Self> {
        let site = Site::of(url, Duration::from_millis(TIMEOUT.unsigned_abs()))
            .map_err(|error| error.context("the address of Fastly's API"))?;
        Ok(Self { site, clock, budget: Budget::new(), base: url.trim_end_matches('/').into(), token })
    }

    pub fn request(&self, method: Method, path: &str) -> request::Builder {
        let url = format!("{}/resources/stores/{path}", self.base);
        Request::builder().method(method).uri(url).header("fastly-key", self.token.reveal())
    }

    /// `None` is a 404.
    pub fn get(&mut self, path: &str, accept: &str) -> Attempt<Option<Answer>> {
        let answer = self.site.send(self.request(Method::GET, path).header("accept", accept).body(()), ANSWER_BYTES)?;
        (answer.status() != 404).then(|| self.judge(&format!("GET /resources/stores/{path}"), answer, true)).transpose()
    }

    pub fn wait_for_turn(&self) {
        self.clock.sleep_until(self.budget.writes.has(1));
    }

    /// Every call that is not a read comes through here, and counts whether or not it succeeds.
    pub fn write(&mut self, request: request::Builder, content_type: &str, body: &str) -> Attempt<Answer> {
        let (method, path) = (request.method_ref().map(Method::as_str), request.uri_ref().map(|url| url.path()));
        let call = format!("{} {}", method.unwrap_or_default(), path.unwrap_or_default());
        self.wait_for_turn();
        self.budget.writes.take(self.clock.now());
        let answer = self.site.send(request.header("content-type", content_type).body(body), ANSWER_BYTES)?;
        if let Some((remaining, reset)) = number(&answer, "fastly-ratelimit-remaining").zip(self.reset(&answer)) {
            self.budget.note(remaining, reset, self.clock.now());
        }
        // A complaint about a secret might quote it.
        self.judge(&call, answer, !call.ends_with("/secrets"))
    }

    fn judge(&mut self, call: &str, answer: Answer, may_quote: bool) -> Attempt<Answer> {
        let message = format!("Fastly answered {} to {call}", answer.status());
        let now = self.clock.now();
        let after = number(&answer, "retry-after").map(|seconds| now + seconds.saturating_mul(SECOND).clamp(0, HOUR));
        // With calls left, a 429 is about one key or one store, and passes sooner.
        let spent =
            self.reset(&answer).filter(|_| number(&answer, "fastly-ratelimit-remaining").is_none_or(|left| left <= 0));
        Err(match answer.status().as_u16() {
            200..300 => return Ok(answer),
            412 => Failure::overtaken(),
            status @ (408 | 409 | 429 | 500..) => {
                self.budget.paused_until = after.max(spent.filter(|_| status == 429)).unwrap_or(0);
                Failure::passing(message)
            }
            401 | 403 => Error::new(message)
                .help("the API token needs the `global` scope, and an Engineer's role or more")
                .into(),
            _ if may_quote => {
                let said = String::from_utf8_lossy(answer.body()).replace(self.token.reveal(), "…");
                Error::new(format!("{message}: {}", quoted(&said))).into()
            }
            _ => Error::new(message).into(),
        })
    }

    fn reset(&self, answer: &Answer) -> Option<i64> {
        let now = self.clock.now();
        Some(number(answer, "fastly-ratelimit-reset")?.saturating_mul(SECOND).clamp(now, now + HOUR))
    }
}

fn number(answer: &Answer, header: &str) -> Option<i64> {
    answer.headers().get(header)?.to_str().ok()?.parse().ok()
}
