//! Cloudflare's API, as its reference and its own clients have it. Each read is as stale as it pleases, up to a minute.

use std::collections::BTreeMap;

use serde::Deserialize;
use serde_json::{Value, json};

use super::stores::{Stores, parse};
use super::{Call, TOKEN};
use crate::origin::response;

pub const ACCOUNT: &str = "023e105f4ecef8ad9ca31a8372d0c353";
pub const NAMESPACE: &str = "0f2ac74b498b48028cb68387c421e279";
/// How late a write can arrive, at the API as at an edge. A miss is cached like any value.
pub const LAG: i64 = 60_000;
const WINDOW: i64 = 300_000;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Pair {
    key: String,
    value: String,
}

impl Stores {
    /// The namespace, for a reader whom every write since `time` has yet to reach.
    pub fn as_of(&self, time: i64) -> BTreeMap<String, String> {
        self.history.keys().filter_map(|key| Some((key.clone(), self.value_at(key, time)?.clone()))).collect()
    }

    fn value_at(&self, key: &str, time: i64) -> Option<&String> {
        self.history.get(key)?.iter().rfind(|(at, _)| *at <= time).map(|(_, value)| value)
    }

    pub(super) fn count_for_workers(&mut self, call: &Call) {
        self.writes.push(call.at);
        if self.writes.iter().rev().take_while(|&&time| call.at - time <= WINDOW).count() > 1200 {
            self.complaints.push("more than 1,200 calls in five minutes".into());
        }
    }

    pub(super) fn answer_for_workers(&mut self, call: &Call) -> Vec<u8> {
        if call.headers.get("authorization") != Some(&format!("Bearer {TOKEN}")) {
            return response(403, &[], failure(10000, "Authentication error"));
        }
        let start = call.at / WINDOW * WINDOW;
        let used = self.other_writes + self.writes.iter().rev().take_while(|&&time| time >= start).count();
        if used > 1200 {
            self.complaints.push("the user is now blocked for five minutes".into());
            return response(429, &[("retry-after", "300")], failure(971, "Please wait"));
        }
        let (status, body) = self.route_for_workers(call).unwrap_or_else(|complaint| {
            self.complaints.push(format!("{} {}: {complaint}", call.method, call.target));
            (400, failure(10001, &complaint))
        });
        let quota = format!("\"default\";r={};t={}", 1200 - used, (start + WINDOW - call.at + 999) / 1000);
        response(status, &[("ratelimit", &quota)], body)
    }

    fn route_for_workers(&mut self, call: &Call) -> Result<(u16, String), String> {
        let path = call.target.strip_prefix(&format!("/client/v4/accounts/{ACCOUNT}/")).ok_or("no such account")?;
        if call.is_write() && call.headers.get("content-type").is_none_or(|kind| kind != "application/json") {
            return Err("expected JSON".into());
        }
        let result = match (call.method.as_str(), &path.split('/').collect::<Vec<_>>()[..]) {
            ("GET", ["workers", "scripts", "catgate", "settings"]) => json!({ "bindings": [
                { "name": "OTHER", "type": "kv_namespace", "namespace_id": "ffff" },
                { "name": "CATGATE", "type": "kv_namespace", "namespace_id": NAMESPACE },
            ]}),
            ("GET", ["workers", "scripts", "unbound", "settings"]) => json!({ "bindings": [] }),
            ("GET", ["workers", "scripts", _, "settings"]) => return Ok((404, failure(10007, "script_not_found"))),
            ("GET", ["storage", "kv", "namespaces", NAMESPACE, "values", key]) => {
                let lag = fastrand::Rng::with_seed(self.seed + self.writes.len() as u64).i64(0..3) * LAG / 2;
                let value = self.value_at(key, call.at - lag).map(|value| (200, value.clone()));
                return Ok(value.unwrap_or((404, failure(10009, "get: 'key not found'"))));
            }
            ("PUT", ["storage", "kv", "namespaces", NAMESPACE, "bulk"]) => {
                let pairs: Vec<Pair> = parse(&call.body)?;
                if pairs.len() > 10_000 || pairs.iter().any(|pair| pair.key.len() > 512 || pair.value.len() > 25 << 20)
                {
                    return Err("too large".into());
                }
                for Pair { key, value } in &pairs {
                    if key == "revocations" {
                        self.check_shards_have_arrived(value, call.at)?;
                    }
                    self.put_limited(key, value, call.at)?;
                }
                json!({ "successful_key_count": pairs.len(), "unsuccessful_keys": [] })
            }
            ("PUT", ["workers", "scripts", "catgate", "secrets"]) => {
                let secret: Value = parse(&call.body)?;
                if secret["name"] != "CATGATE_SECRETS" || secret["type"] != "secret_text" {
                    return Err("the Worker reads no such secret".into());
                }
                self.secrets = Some(secret["text"].as_str().filter(|text| text.len() <= 5120).ok_or("no text")?.into());
                // An isolate keeps the bundle for 10 seconds more.
                for bundle in
                    [call.at - LAG - 10_000, call.at].map(|time| self.value_at("bundle", time)).into_iter().flatten()
                {
                    let edge = catgate_core::Edge::load(Some(bundle), self.secrets.as_deref(), |_| None);
                    edge.map_err(|cause| format!("an edge would answer 503: {cause}"))?;
                }
                json!({ "name": "CATGATE_SECRETS", "type": "secret_text" })
            }
            _ => return Err("no such endpoint".into()),
        };
        Ok((200, json!({ "success": true, "errors": [], "messages": [], "result": result }).to_string()))
    }

    /// An edge may get the new head at once, and each shard as late as can be.
    fn check_shards_have_arrived(&self, head: &str, now: i64) -> Result<(), String> {
        let counts = |head: &str| -> Vec<usize> {
            head.lines().next().unwrap().split(' ').skip(4).map(|count| count.parse().unwrap()).collect()
        };
        let Some(before) = self.kv.get("revocations") else { return Ok(()) };
        for ((kind, count), before) in ["token", "session", "account"].into_iter().zip(counts(head)).zip(counts(before))
        {
            let mut named = (0..count).map(|index| format!("revoked_{kind}_{count}_{index}"));
            if let Some(key) = named.find(|key| count != before && self.value_at(key, now - LAG).is_none()) {
                return Err(format!("revocations would lift, since {key} has not reached every edge"));
            }
        }
        Ok(())
    }
}

fn failure(code: u32, message: &str) -> String {
    json!({ "success": false, "errors": [{ "code": code, "message": message }], "messages": [], "result": null })
        .to_string()
}
