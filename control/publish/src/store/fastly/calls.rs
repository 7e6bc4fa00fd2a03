//! The endpoints of the KV Store, the Config Store and the Secret Store.

use std::collections::BTreeMap;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use catgate_control::Error;
use catgate_core::text::quoted;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde::Deserialize;
use serde_json::{Value, json};
use ureq::http::Method;

use super::api::Api;
use crate::failure::{Attempt, Failure};

const JSON: &str = "application/json";
const BYTES: &str = "application/octet-stream";
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'_').remove(b'-');

pub(super) struct Item {
    pub value: String,
    pub generation: u64,
}

impl Api {
    /// `kind` is `kv`, `config` or `secret`. The id comes back fit for a path.
    pub fn store_id(&mut self, kind: &str, name: &str) -> Attempt<String> {
        let answer = self.get(&format!("{kind}?name={}", utf8_percent_encode(name, ESCAPED)), JSON)?;
        let list: Value = answer.map(|answer| self.site.json(&answer)).transpose()?.unwrap_or_default();
        // Config Stores come as a bare list.
        let mut stores = list.get("data").unwrap_or(&list).as_array().into_iter().flatten();
        let id =
            stores.find(|store| store["name"] == name).and_then(|store| store["id"].as_str()).ok_or_else(|| {
                Error::new(format!("the Fastly account has no {kind} store called {}", quoted(name)))
                    .help(format!("the first `fastly compute deploy` makes it; name another with --{kind}-store"))
            })?;
        Ok(utf8_percent_encode(id, ESCAPED).to_string())
    }

    pub fn item(&mut self, store: &str, key: &str) -> Attempt<Option<Item>> {
        let path = format!("kv/{store}/keys/{}", utf8_percent_encode(key, ESCAPED));
        let Some(answer) = self.get(&path, BYTES)? else { return Ok(None) };
        let generation = answer.headers().get("generation").and_then(|value| value.to_str().ok()?.parse().ok());
        let generation =
            generation.ok_or_else(|| Failure::passing(format!("Fastly sent {} with no generation", quoted(key))))?;
        Ok(Some(Item { value: String::from_utf8_lossy(answer.body()).into_owned(), generation }))
    }

    /// Writes only over this generation, or with `None` only where there is no item.
    ///
    /// With `may_lag`, a location answers with the copy that it has while it fetches this one, and no viewer waits.
    pub fn swap(&mut self, store: &str, key: &str, generation: Option<u64>, value: &str, may_lag: bool) -> Attempt<()> {
        let path = format!("kv/{store}/keys/{key}");
        let query = if may_lag { "?background_fetch=true" } else { "" };
        let request = match generation {
            Some(generation) => self.request(Method::PUT, &(path + query)).header("if-generation-match", generation),
            None => self.request(Method::PUT, &format!("{path}?add=true")),
        };
        self.write(request, BYTES, value).map(drop)
    }

    pub fn put_batch(&mut self, store: &str, entries: &[(&str, &str)], may_lag: impl Fn(&str) -> bool) -> Attempt<()> {
        #[derive(Deserialize)]
        struct Outcome {
            errors: Option<Vec<Value>>,
        }

        let line = |(key, value): &(&str, &str)| {
            json!({ "key": key, "value": STANDARD.encode(value), "background_fetch": may_lag(key) }).to_string()
        };
        let body = entries.iter().map(line).collect::<Vec<_>>().join("\n");
        let answer =
            self.write(self.request(Method::PUT, &format!("kv/{store}/batch")), "application/x-ndjson", &body)?;
        // The call succeeds even where some of its items do not.
        match self.site.json::<Outcome>(&answer)?.errors.unwrap_or_default().as_slice() {
            [] => Ok(()),
            errors @ [first, ..] => Err(Failure::passing(format!(
                "Fastly did not store {} of {} entries: {}",
                errors.len(),
                entries.len(),
                quoted(first["reason"].as_str().unwrap_or_default())
            ))),
        }
    }

    pub fn config(&mut self, store: &str) -> Attempt<BTreeMap<String, String>> {
        #[derive(Deserialize)]
        struct Entry {
            item_key: String,
            item_value: String,
        }

        let answer = self.get(&format!("config/{store}/items"), JSON)?;
        let entries: Vec<Entry> =
            self.site.json(&answer.ok_or_else(|| Failure::passing("the Config Store has gone"))?)?;
        Ok(entries.into_iter().map(|entry| (entry.item_key, entry.item_value)).collect())
    }

    pub fn patch_config(&mut self, store: &str, entries: &[(&str, &str)], removed: &[&str]) -> Attempt<()> {
        let item = |op, key, value| json!({ "op": op, "item_key": key, "item_value": value });
        let upserts = entries.iter().map(|&(key, value)| item("upsert", key, value));
        let items: Vec<_> = upserts.chain(removed.iter().map(|&key| item("delete", key, ""))).collect();
        self.clock.sleep_until(self.budget.config_writes.has(1));
        self.budget.config_writes.take(self.clock.now());
        let request = self.request(Method::PATCH, &format!("config/{store}/items")).header("accept", JSON);
        self.write(request, JSON, &json!({ "items": items }).to_string()).map(drop)
    }

    pub fn put_secret(&mut self, store: &str, name: &str, secret: &str) -> Attempt<()> {
        let request = self.request(Method::PUT, &format!("secret/{store}/secrets")).header("accept", JSON);
        self.write(request, JSON, &json!({ "name": name, "secret": STANDARD.encode(secret) }).to_string()).map(drop)
    }
}
