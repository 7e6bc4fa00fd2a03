//! What a case expects, and how a verdict falls short of it.

use std::collections::BTreeMap;

use catgate_core::Reason;
use serde::Deserialize;
use serde_json::Value;

use super::texts::Texts;

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Expectation {
    pub reason: Reason,
    status: Option<u16>,
    /// Any one of these, since a watermark may choose either variant.
    origin_path: Option<Texts>,
    /// `true` stands for any value, and `false` for none.
    #[serde(default)]
    log: BTreeMap<String, Value>,
}

impl Expectation {
    /// Whether it is about what an observing edge logs. Any other is about the policy once it enforces.
    pub fn is_of_observing(&self) -> bool {
        let flags = self.log.get("flags").and_then(Value::as_array);
        flags.is_some_and(|flags| flags.contains(&"observed".into()))
            || ["would_deny", "route", "user_agent"].iter().any(|&field| self.log.contains_key(field))
    }

    /// A line for each way in which a log record and an origin request differ from it.
    pub fn faults(&self, record: &Value, origin_path: Option<&str>) -> Vec<String> {
        let verdict = [("reason", Some(self.reason.to_string().into())), ("status", self.status.map(Value::from))];
        let fields = (verdict.iter().filter_map(|(name, value)| Some((*name, value.as_ref()?))))
            .chain(self.log.iter().map(|(name, value)| (name.as_str(), value)));

        let mut faults = Vec::new();
        for (name, expected) in fields {
            // A dot reaches into an object, as in `watermark.title`.
            let found = name.split('.').fold(record, |value, member| &value[member]);
            if !matches(expected, found) {
                let expected = match expected {
                    Value::Bool(true) => "a value".into(),
                    Value::Bool(false) => show(&Value::Null),
                    value => show(value),
                };
                faults.push(format!("{name}: expected {expected}, got {}", show(found)));
            }
        }
        if let Some(paths) = self.origin_path.as_ref().map(Texts::as_slice)
            && !paths.iter().any(|path| Some(path.as_str()) == origin_path)
        {
            let found = show(&origin_path.into());
            faults.push(format!("origin_path: expected `{}`, got {found}", paths.join("` or `")));
        }
        faults
    }
}

fn matches(expected: &Value, found: &Value) -> bool {
    match (expected, found) {
        (Value::Bool(wanted), found) if !found.is_boolean() => *wanted != found.is_null(),
        (Value::Object(members), Value::Object(_)) => members.iter().all(|(name, value)| matches(value, &found[name])),
        _ => expected == found,
    }
}

fn show(value: &Value) -> String {
    match value {
        Value::Null => "none".into(),
        Value::String(text) => format!("`{text}`"),
        other => other.to_string(),
    }
}
