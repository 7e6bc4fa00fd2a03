//! A log line as it is read back. Fields and reasons that a later release adds are let through.

use std::borrow::Cow;
use std::net::IpAddr;

use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use crate::input::Fault;

const VERSION: u32 = 1;
pub(crate) const NOT_A_RECORD: Fault = "skipped as not a log record";
pub(super) const CUT_SHORT: Fault = "skipped as cut short";
pub(super) const BROKEN: Fault = "skipped as broken JSON";
const NEWER: Fault = "skipped for a format that needs a newer catgate";

/// See `docs/reference/logs.md`.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Record<'a> {
    pub v: Option<u32>,
    /// Unix milliseconds.
    #[serde(with = "rfc3339")]
    pub ts: i64,
    #[serde(borrow)]
    pub request_id: Option<Text<'a>>,
    #[serde(borrow)]
    pub decision: Text<'a>,
    #[serde(borrow)]
    pub reason: Text<'a>,
    pub status: Option<u16>,
    #[serde(borrow)]
    pub method: Option<Text<'a>>,
    #[serde(borrow, default)]
    pub path: Text<'a>,
    pub client_ip: Option<IpAddr>,
    #[serde(borrow, skip_serializing_if = "Option::is_none")]
    pub sub: Option<Text<'a>>,
    #[serde(borrow, skip_serializing_if = "Option::is_none")]
    pub acct: Option<Text<'a>>,
    #[serde(borrow, skip_serializing_if = "Option::is_none")]
    pub iss: Option<Text<'a>>,
    #[serde(borrow, skip_serializing_if = "Option::is_none")]
    pub kid: Option<Text<'a>>,
    #[serde(borrow, skip_serializing_if = "Option::is_none")]
    pub token_id: Option<Text<'a>>,
    #[serde(borrow, skip_serializing_if = "Option::is_none")]
    pub country: Option<Text<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub asn: Option<u32>,
    #[serde(borrow, skip_serializing_if = "Option::is_none")]
    pub network: Option<Text<'a>>,
    #[serde(borrow, skip_serializing_if = "Option::is_none")]
    pub would_deny: Option<Vec<Text<'a>>>,
    /// These three stay unread until needed, since a shipper may put something of its own under such names.
    #[serde(borrow, skip_serializing)]
    pub flags: Option<&'a RawValue>,
    #[serde(borrow, skip_serializing)]
    pub route: Option<&'a RawValue>,
    #[serde(borrow, skip_serializing)]
    pub user_agent: Option<&'a RawValue>,
}

/// A string that is borrowed from the line unless it had escapes. Serde does not do that for a `Cow` in an `Option`.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Text<'a>(#[serde(borrow)] pub Cow<'a, str>);

impl Text<'_> {
    /// An absent field reads as empty.
    pub fn of<'t>(field: &'t Option<Text>) -> &'t str {
        field.as_ref().map_or("", |text| &text.0)
    }
}

impl<'a, T: Into<Cow<'a, str>>> From<T> for Text<'a> {
    fn from(text: T) -> Self {
        Self(text.into())
    }
}

impl<'a> Record<'a> {
    /// The record, and its JSON without any prefix.
    pub fn parse(line: &'a str) -> Result<(Self, &'a str), Fault> {
        let json = json_in(line).ok_or(NOT_A_RECORD)?;
        let mut record: Self = serde_json::from_str(json).map_err(|cause| diagnose(json, &cause))?;
        if record.v > Some(VERSION) {
            return Err(NEWER);
        }
        record.decision = if is_allow(&record.decision.0)? { "allow" } else { "deny" }.into();
        // The rules compare these words, and some pipelines change their case.
        for word in record.network.iter_mut().chain([&mut record.reason]) {
            if word.0.bytes().any(|byte| byte.is_ascii_uppercase()) {
                word.0.to_mut().make_ascii_lowercase();
            }
        }
        if let Some(country) =
            record.country.as_mut().filter(|code| code.0.bytes().any(|byte| byte.is_ascii_lowercase()))
        {
            country.0.to_mut().make_ascii_uppercase();
        }
        // Two damaged ids could read as one.
        let is_damaged = |id: &str| !id.is_ascii() && id.contains(char::REPLACEMENT_CHARACTER);
        if is_damaged(Text::of(&record.sub)) || is_damaged(Text::of(&record.token_id)) {
            return Err("skipped for an id that is not UTF-8");
        }
        Ok((record, json))
    }

    /// The route and the User-Agent, where the edge only observed the request.
    pub fn observed(&self) -> Option<(String, String)> {
        let text = |field: Option<&RawValue>| serde_json::from_str(field?.get()).ok();
        (self.has_flag("observed") && self.is_allowed())
            .then(|| (text(self.route).unwrap_or_default(), text(self.user_agent).unwrap_or_default()))
    }

    pub fn has_flag(&self, flag: &str) -> bool {
        self.flags.is_some_and(|flags| flags.get().split('"').any(|word| word == flag))
    }

    pub fn is_allowed(&self) -> bool {
        self.decision.0 == "allow"
    }
}

/// What a `decision` says, in any case.
pub(crate) fn is_allow(decision: &str) -> Result<bool, Fault> {
    let is = |word: &str| decision.trim().eq_ignore_ascii_case(word);
    (is("allow") || is("deny")).then(|| is("allow")).ok_or("skipped for a `decision` that is neither allow nor deny")
}

/// A line from its first JSON object on, without the comma that ends a line of an array.
pub(super) fn json_in(line: &str) -> Option<&str> {
    // Syslog's structured data can hold a brace too.
    let mut objects = line.match_indices('{').map(|(start, _)| &line[start..]);
    objects.find(|object| object[1..].trim_start().starts_with('"')).map(|json| json.trim_end().trim_end_matches(','))
}

fn diagnose(json: &str, cause: &serde_json::Error) -> Fault {
    let Ok(value) = serde_json::from_str::<serde_json::Value>(json) else {
        return if cause.is_eof() { CUT_SHORT } else { BROKEN };
    };
    if value.get("decision").is_none() {
        NOT_A_RECORD
    } else if value["v"].as_u64() > Some(VERSION.into()) {
        NEWER
    } else if rfc3339::deserialize(&value["ts"]).is_err() {
        "skipped for a `ts` that is not a time such as 2026-02-01T12:00:00Z"
    } else if Option::<IpAddr>::deserialize(&value["client_ip"]).is_err() {
        "skipped for a `client_ip` that is not an address"
    } else {
        "skipped for a field that is missing, repeated or of the wrong type"
    }
}

mod rfc3339 {
    use serde::{Deserialize, Deserializer, Serializer, de, ser};

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<i64, D::Error> {
        let time: jiff::Timestamp = super::Text::deserialize(deserializer)?.0.parse().map_err(de::Error::custom)?;
        Some(time.as_millisecond()).filter(|&ms| ms >= 0).ok_or_else(|| de::Error::custom("before 1970"))
    }

    pub fn serialize<S: Serializer>(ms: &i64, serializer: S) -> Result<S::Ok, S::Error> {
        let time = jiff::Timestamp::from_millisecond(*ms).map_err(ser::Error::custom)?;
        serializer.collect_str(&format_args!("{time:.3}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const JSON: &str =
        r#"{"v":1,"ts":"1970-01-01T01:00:01.5+01:00","decision":"deny","reason":"new","sub":"a\"b","x":[]}"#;

    #[test]
    fn prefixes_are_dropped() {
        for prefix in ["", "catgate_log :: ", "<134>2026-02-01T12:00:00Z cache-ams1 log[1]: ", r#"<1>1 [a b="{c}"] "#] {
            let line = format!("{prefix}{JSON}, ");
            let (record, json) = Record::parse(&line).unwrap();
            assert_eq!((record.ts, Text::of(&record.sub), json), (1500, "a\"b", JSON));
        }
    }

    #[test]
    fn each_fault_is_named() {
        for (line, fault) in [
            ("starting up".into(), "not a log record"),
            (r#"{"level":"info"}"#.into(), "not a log record"),
            (JSON[..40].into(), "cut short"),
            (format!("{}{JSON}", &JSON[..40]), "broken JSON"),
            (JSON.replace(r#""v":1"#, r#""v":2"#), "newer catgate"),
            (r#"{"v":2,"ts":7,"decision":{}}"#.into(), "newer catgate"),
            (JSON.replace("deny", "blocked"), "neither allow nor deny"),
            (JSON.replace("+01:00", ""), "`ts`"),
            (JSON.replace("+01:00", "+02:00"), "`ts`"),
            (JSON.replace(r#""x":[]"#, r#""client_ip":"::g""#), "`client_ip`"),
            (JSON.replace(r#""x":[]"#, r#""status":"200""#), "wrong type"),
            (JSON.replace("a\\", "\u{fffd}\\"), "not UTF-8"),
        ] {
            assert!(Record::parse(&line).unwrap_err().contains(fault), "{line}");
        }
    }
}
