//! Which records someone asked for.

use std::net::IpAddr;

use catgate_control::{Error, Result};
use catgate_core::text::quoted;
use ipnet::IpNet;
use percent_encoding::percent_decode_str;
use serde::Deserialize;

use super::{Record, Text};

/// A record must meet every condition that is set, by any one of its values.
#[derive(Debug, Default)]
pub struct Query {
    pub sessions: Vec<String>,
    pub token_ids: Vec<String>,
    pub accounts: Vec<String>,
    pub addresses: Vec<IpNet>,
    pub titles: Vec<String>,
    pub reasons: Vec<String>,
    pub cmcd_sids: Vec<String>,
    pub flags: Vec<String>,
    /// Unix seconds, included.
    pub since: Option<i64>,
    /// Unix seconds, left out.
    pub until: Option<i64>,
}

impl Query {
    pub fn matches(&self, record: &Record, json: &str) -> bool {
        let is_among = |wanted: &[String], value: &str| any_of(wanted, |wanted| wanted == value);
        let (second, address) = (record.ts / 1000, record.client_ip.map(|address| address.to_canonical()));
        self.since.is_none_or(|since| second >= since)
            && self.until.is_none_or(|until| second < until)
            && is_among(&self.sessions, Text::of(&record.sub))
            && is_among(&self.token_ids, Text::of(&record.token_id))
            && is_among(&self.accounts, Text::of(&record.acct))
            && is_among(&self.reasons, &record.reason.0)
            && any_of(&self.addresses, |network| address.is_some_and(|address| network.contains(&address)))
            && any_of(&self.flags, |flag| record.has_flag(flag))
            && any_of(&self.cmcd_sids, |id| has_cmcd_sid(id, json))
            && any_of(&self.titles, |title| is_in_path(title, &record.path.0) || is_marked_as(title, json))
    }
}

/// An address, or a prefix such as `203.0.113.0/24`.
pub fn parse_address(text: &str) -> Result<IpNet> {
    let text = text.trim().trim_matches(['[', ']', '"', '`']);
    let single = || text.parse::<IpAddr>().map(|address| address.to_canonical().into());
    (text.parse().or_else(|_| single()))
        .map_err(|_| Error::new(format!("{} is neither an address nor a prefix such as 203.0.113.0/24", quoted(text))))
}

fn any_of<T>(wanted: &[T], matches: impl Fn(&T) -> bool) -> bool {
    wanted.is_empty() || wanted.iter().any(matches)
}

/// Whole segments only, so that `title_1` is not `title_12`.
fn is_in_path(title: &str, path: &str) -> bool {
    let title = title.trim_matches('/');
    let holds = |path: &str| {
        let mut starts = path.match_indices('/').map(|(slash, _)| &path[slash + 1..]);
        starts.any(|rest| {
            rest.split_at_checked(title.len()).is_some_and(|(name, after)| {
                name.eq_ignore_ascii_case(title) && after.chars().next().is_none_or(|next| next == '/')
            })
        })
    };
    holds(path) || path.contains('%') && holds(&percent_decode_str(path).decode_utf8_lossy())
}

fn has_cmcd_sid(id: &str, json: &str) -> bool {
    #[derive(Deserialize)]
    struct Reported {
        cmcd_sid: String,
    }

    json.contains(id) && serde_json::from_str::<Reported>(json).is_ok_and(|reported| reported.cmcd_sid == id)
}

fn is_marked_as(title: &str, json: &str) -> bool {
    #[derive(Deserialize)]
    struct Marked {
        watermark: Mark,
    }
    #[derive(Deserialize)]
    struct Mark {
        title: String,
    }

    json.contains("\"watermark\"")
        && serde_json::from_str::<Marked>(json).is_ok_and(|marked| marked.watermark.title.eq_ignore_ascii_case(title))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_title_is_whole_segments_of_the_path() {
        for (title, expected) in
            [("Title_1", true), ("/vod/title_1/", true), ("é 1", true), ("title", false), ("itle_1", false)]
        {
            assert_eq!(is_in_path(title, "/vod/title_1/%C3%A9%201/a.m4s"), expected, "{title}");
        }
    }
}
