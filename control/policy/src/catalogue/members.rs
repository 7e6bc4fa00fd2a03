//! The members of a title's JSON. Unlike a derived reader, this keeps the names of those that it passes over.

use std::fmt::{self, Formatter};

use serde::de::{Deserialize, Deserializer, Error as _, IgnoredAny, MapAccess, Visitor};
use serde_json::Value;

use super::title::{self, Entry, Title};
use crate::Error;

impl<'de> Deserialize<'de> for Title {
    fn deserialize<D: Deserializer<'de>>(json: D) -> Result<Self, D::Error> {
        json.deserialize_map(TitleVisitor)
    }
}

impl<'de> Deserialize<'de> for Entry {
    fn deserialize<D: Deserializer<'de>>(json: D) -> Result<Self, D::Error> {
        json.deserialize_map(EntryVisitor)
    }
}

struct TitleVisitor;

impl<'de> Visitor<'de> for TitleVisitor {
    type Value = Title;

    fn expecting(&self, formatter: &mut Formatter) -> fmt::Result {
        formatter.write_str("a title, with `content_id` and `availability`")
    }

    fn visit_map<M: MapAccess<'de>>(self, mut map: M) -> Result<Title, M::Error> {
        let (mut content_id, mut availability, mut other_keys) = (None, None, Vec::new());
        while let Some(key) = map.next_key::<String>()? {
            let read = match key.as_str() {
                "content_id" => set(&mut content_id, &key, id(map.next_value()?)),
                "availability" => set(&mut availability, &key, Ok(map.next_value()?)),
                _ => {
                    map.next_value::<IgnoredAny>()?;
                    other_keys.push(key);
                    continue;
                }
            };
            read.map_err(M::Error::custom)?;
        }
        Ok(Title {
            content_id: content_id.ok_or_else(|| M::Error::missing_field("content_id"))?,
            availability: availability.ok_or_else(|| M::Error::missing_field("availability"))?,
            other_keys,
        })
    }
}

struct EntryVisitor;

impl<'de> Visitor<'de> for EntryVisitor {
    type Value = Entry;

    fn expecting(&self, formatter: &mut Formatter) -> fmt::Result {
        formatter.write_str("an entry, with `territory`, `start_at` and `end_at`")
    }

    fn visit_map<M: MapAccess<'de>>(self, mut map: M) -> Result<Entry, M::Error> {
        let (mut territories, mut start_at, mut end_at) = (None, None, None);
        let (mut monetization, mut platforms, mut other_keys) = (None, None, Vec::new());
        while let Some(key) = map.next_key::<String>()? {
            let read = match key.as_str() {
                "territory" => {
                    let codes =
                        list(&key, map.next_value()?).and_then(|list| title::parse_territories(&list.join(",")));
                    set(&mut territories, &key, codes)
                }
                "start_at" => set(&mut start_at, &key, moment(map.next_value()?, title::parse_start)),
                "end_at" => set(&mut end_at, &key, moment(map.next_value()?, title::parse_end)),
                "monetization" => set(&mut monetization, &key, list(&key, map.next_value()?)),
                "platforms" => set(&mut platforms, &key, list(&key, map.next_value()?)),
                _ => {
                    map.next_value::<IgnoredAny>()?;
                    other_keys.push(key);
                    continue;
                }
            };
            read.map_err(M::Error::custom)?;
        }
        // Both times must be there, if only as `null`: a misspelt `end_at` must not mean "for ever".
        Ok(Entry {
            territories: territories.ok_or_else(|| M::Error::missing_field("territory"))?,
            start_at: start_at.ok_or_else(|| M::Error::missing_field("start_at"))?,
            end_at: end_at.ok_or_else(|| M::Error::missing_field("end_at"))?,
            monetization,
            platforms,
            other_keys,
        })
    }
}

fn set<T>(member: &mut Option<T>, key: &str, value: crate::Result<T>) -> crate::Result<()> {
    match member.replace(value?) {
        None => Ok(()),
        Some(_) => Err(Error::new(format!("`{key}` is given twice"))),
    }
}

fn id(value: Value) -> crate::Result<String> {
    match value {
        Value::String(id) if !id.trim().is_empty() => Ok(id.trim().into()),
        Value::Number(id) if id.is_u64() => Ok(id.to_string()),
        _ => Err(Error::new("`content_id` must be text or a whole number")),
    }
}

fn moment(value: Value, parse: fn(&str) -> crate::Result<i64>) -> crate::Result<Option<i64>> {
    let text = match value {
        Value::Null => return Ok(None),
        Value::String(text) => text,
        other => other.as_f64().map_or_else(|| other.to_string(), |seconds| seconds.trunc().to_string()),
    };
    parse(&text).map(Some)
}

/// `null` allows nothing, just as `[]` does.
fn list(key: &str, value: Value) -> crate::Result<Vec<String>> {
    match value {
        Value::Null => Ok(Vec::new()),
        Value::String(text) => Ok(title::members(&text)),
        other => {
            serde_json::from_value(other).map_err(|_| Error::new(format!("`{key}` must be text or a list of texts")))
        }
    }
}
