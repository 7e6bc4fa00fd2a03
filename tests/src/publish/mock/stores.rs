//! The stores, and what each of Fastly's calls does to them.
//! Requests and answers have the shapes that go-fastly's fixtures recorded from the real API.

use std::collections::BTreeMap;

use crate::origin::response;
use catgate_core::text::from_base64;
use serde::Deserialize;
use serde_json::json;

use super::{Call, TOKEN};

const HOUR: i64 = 3_600_000;
const JSON: &str = "application/json";
const BYTES: &str = "application/octet-stream";

#[derive(Default)]
pub struct Stores {
    pub kv: BTreeMap<String, String>,
    pub config: BTreeMap<String, String>,
    pub secrets: Option<String>,
    pub calls: Vec<Call>,
    pub complaints: Vec<String>,
    /// Calls by the user's other programs that count against the limit, in each of its periods.
    pub other_writes: usize,
    /// Each key's values, and when they were written. In microseconds, the last time is its generation too.
    pub history: BTreeMap<String, Vec<(i64, String)>>,
    /// Picks which of Cloudflare's reads are stale.
    pub seed: u64,
    /// After a write with `background_fetch`, what the next read of that key still gets.
    stale: BTreeMap<String, (Option<String>, String)>,
    /// The calls that count against the limit.
    pub(super) writes: Vec<i64>,
    config_writes: Vec<i64>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct BatchLine {
    key: String,
    value: String,
    #[serde(default)]
    background_fetch: bool,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Secret {
    name: String,
    secret: String,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Patch {
    items: Vec<PatchItem>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct PatchItem {
    op: String,
    item_key: String,
    item_value: String,
}

impl Stores {
    /// Writes as another program would.
    pub fn put(&mut self, key: &str, value: &str, now: i64) {
        self.kv.insert(key.into(), value.into());
        self.history.entry(key.into()).or_default().push((now, value.into()));
    }

    /// Stores the lines of a batch.
    pub fn load(&mut self, ndjson: &str, now: i64) -> Result<(), String> {
        for line in ndjson.lines() {
            let BatchLine { key, value, background_fetch } = parse(line)?;
            self.keep_stale(&key, background_fetch);
            self.put_limited(&key, &decode(&value)?, now)?;
        }
        Ok(())
    }

    pub(super) fn count(&mut self, call: &Call) {
        self.calls.push(call.clone());
        if call.is_for_workers() {
            return self.count_for_workers(call);
        }
        let limits =
            [(&mut self.writes, 1000, call.is_write()), (&mut self.config_writes, 100, call.method == "PATCH")];
        for (times, most, _) in limits.into_iter().filter(|(.., counts)| *counts) {
            times.push(call.at);
            if times.iter().filter(|&&time| call.at - time <= HOUR).count() > most {
                self.complaints.push(format!("more than {most} writes in an hour"));
            }
        }
    }

    pub(super) fn answer(&mut self, call: &Call) -> Vec<u8> {
        if call.is_for_workers() {
            return self.answer_for_workers(call);
        }
        if call.headers.get("fastly-key").is_none_or(|key| key != TOKEN) {
            return response(401, &[], r#"{"msg":"Provided credentials are missing or invalid"}"#);
        }
        let hour = call.at / HOUR;
        let used = self.other_writes + self.writes.iter().filter(|&&time| time / HOUR == hour).count();
        let (status, generation, body) = match call.is_write() && used > 1000 {
            true => (429, None, String::new()),
            false => self.route(call).unwrap_or_else(|complaint| {
                self.complaints.push(format!("{} {}: {complaint}", call.method, call.target));
                (400, None, complaint)
            }),
        };
        let (remaining, reset) = (1000_usize.saturating_sub(used).to_string(), ((hour + 1) * 3600).to_string());
        let limits = [("Fastly-Ratelimit-Remaining", remaining.as_str()), ("Fastly-Ratelimit-Reset", &reset)];
        let generation = generation.as_deref().map(|generation| ("Generation", generation));
        response(status, &limits.into_iter().filter(|_| call.is_write()).chain(generation).collect::<Vec<_>>(), body)
    }

    fn route(&mut self, call: &Call) -> Result<(u16, Option<String>, String), String> {
        let header = |name: &str| call.headers.get(name).map(String::as_str);
        let needs =
            |name, value| (header(name) == Some(value)).then_some(()).ok_or(format!("expected {name}: {value}"));
        let target = call.target.strip_prefix("/resources/stores/").ok_or("no such path")?;
        let (path, query) = target.split_once('?').unwrap_or((target, ""));
        let body = match (call.method.as_str(), &path.split('/').collect::<Vec<_>>()[..], query) {
            ("GET", [kind], query) => {
                needs("accept", JSON)?;
                let name = query.strip_prefix("name=").ok_or("expected a name")?;
                let stores = [("kv", "catgate_data"), ("config", "catgate_config"), ("secret", "catgate_secrets")];
                let found = Vec::from_iter(
                    stores.contains(&(kind, name)).then(|| json!({ "id": format!("{kind}1"), "name": name })),
                );
                if *kind == "config" { json!(found) } else { json!({ "data": found, "meta": { "limit": 1000 } }) }
            }
            ("GET", ["kv", "kv1", "keys", key], "") => {
                needs("accept", BYTES)?;
                let item =
                    self.stale.remove(*key).or(self.item(key)).map(|(generation, value)| (200, generation, value));
                return Ok(item.unwrap_or((404, None, String::new())));
            }
            ("PUT", ["kv", "kv1", "keys", key], query) => {
                needs("content-type", BYTES)?;
                let expected = match (query, header("if-generation-match")) {
                    ("add=true", None) => None,
                    ("" | "background_fetch=true", Some(generation)) => Some(generation),
                    _ => return Err("expected exactly one condition".into()),
                };
                if expected != self.generation(key).as_deref() {
                    return Ok((412, None, String::new()));
                }
                self.keep_stale(key, query == "background_fetch=true");
                return self.put_limited(key, &call.body, call.at).map(|()| (200, None, String::new()));
            }
            ("PUT", ["kv", "kv1", "batch"], "") => {
                needs("content-type", "application/x-ndjson")?;
                self.load(&call.body, call.at)?;
                json!({ "type": "", "title": "success", "errors": [] })
            }
            ("GET", ["config", "config1", "items"], "") => {
                let item = |(key, value)| json!({ "item_key": key, "item_value": value, "deleted_at": null });
                self.config.iter().map(item).collect()
            }
            ("PATCH", ["config", "config1", "items"], "") => {
                needs("content-type", JSON)?;
                parse::<Patch>(&call.body)?.items.into_iter().try_for_each(|item| self.patch(item))?;
                json!({ "status": "ok" })
            }
            ("PUT", ["secret", "secret1", "secrets"], "") => {
                needs("content-type", JSON)?;
                let secret = Some(parse::<Secret>(&call.body)?).filter(|secret| secret.name == "secrets");
                self.secrets = Some(decode(&secret.ok_or("the edge reads no such secret")?.secret)?);
                self.check_edge()?;
                json!({ "name": "secrets", "digest": "opaque" })
            }
            _ => return Err("no such endpoint".into()),
        };
        Ok((200, None, body.to_string()))
    }

    fn generation(&self, key: &str) -> Option<String> {
        self.kv.contains_key(key).then(|| (self.written(key).unwrap() * 1000).to_string())
    }

    fn written(&self, key: &str) -> Option<i64> {
        Some(self.history.get(key)?.last()?.0)
    }

    fn item(&self, key: &str) -> Option<(Option<String>, String)> {
        Some((self.generation(key), self.kv.get(key)?.clone()))
    }

    fn keep_stale(&mut self, key: &str, background_fetch: bool) {
        self.stale.remove(key);
        self.stale.extend(self.item(key).filter(|_| background_fetch).map(|item| (key.into(), item)));
    }

    pub(super) fn put_limited(&mut self, key: &str, value: &str, now: i64) -> Result<(), String> {
        if self.written(key).is_some_and(|last| now - last < 1000) {
            return Err(format!("two writes to {key} in a second"));
        }
        self.put(key, value, now);
        Ok(())
    }

    fn patch(&mut self, item: PatchItem) -> Result<(), String> {
        match item.op.as_str() {
            "upsert" if item.item_value.chars().count() <= 8000 => {
                drop(self.config.insert(item.item_key, item.item_value))
            }
            "delete" if self.config.remove(&item.item_key).is_some() => {}
            other => return Err(format!("cannot {other} {}", item.item_key)),
        }
        self.check_edge()
    }

    /// Once there is a bundle, an edge must be able to start after every single step.
    fn check_edge(&self) -> Result<(), String> {
        let Some(entry) = self.config.get("bundle") else { return Ok(()) };
        let edge =
            catgate_core::Edge::load(Some(entry), self.secrets.as_deref(), |part| self.config.get(part).cloned());
        edge.map(drop).map_err(|cause| format!("the edge would answer 503: {cause}"))
    }
}

pub(super) fn parse<T: serde::de::DeserializeOwned>(json: &str) -> Result<T, String> {
    serde_json::from_str(json).map_err(|cause| cause.to_string())
}

/// The standard alphabet only, with padding.
fn decode(base64: &str) -> Result<String, String> {
    let is_standard = base64.len().is_multiple_of(4) && !base64.contains(['-', '_']);
    let bytes = from_base64(&base64.trim_end_matches('=').replace('+', "-").replace('/', "_")).filter(|_| is_standard);
    bytes.and_then(|bytes| String::from_utf8(bytes).ok()).ok_or("not base64".into())
}
