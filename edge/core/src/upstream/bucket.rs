//! A request to an object store, which may read one object and do nothing else.

use percent_encoding::{percent_decode_str, percent_encode};

use crate::base::url::{RESERVED, Site, UrlParts, decode};

/// In SigV4's canonical spelling, which no URL parser changes and every store reads the same way.
pub(super) struct Object {
    pub site: Site,
    pub path: String,
    pub query: String,
}

impl Object {
    /// `None` for a folder. A store takes its orders from the query, so only the parameters named in `kept` stay.
    pub fn of(url: &str, kept: &[String]) -> Option<Self> {
        let parts = UrlParts::split(url)?;
        let (path, query) = parts.target.split_once('?').unwrap_or((parts.target, ""));
        if path.ends_with('/') {
            return None;
        }
        let parameters = query.split('&').map(|parameter| parameter.split_once('=').unwrap_or((parameter, "")));
        let mut sorted: Vec<(String, String)> = Vec::new();
        for (name, value) in parameters.filter(|(name, _)| kept.iter().any(|kept| *kept == decode(name))) {
            let parameter = (respell(name), respell(&value.replace('+', " ")));
            sorted.insert(sorted.partition_point(|earlier| *earlier < parameter), parameter);
        }
        Some(Self {
            site: parts.site().ok()?,
            path: path.split('/').map(respell).collect::<Vec<_>>().join("/"),
            query: sorted.iter().map(|(name, value)| format!("{name}={value}")).collect::<Vec<_>>().join("&"),
        })
    }
}

fn respell(piece: &str) -> String {
    percent_encode(&percent_decode_str(piece).collect::<Vec<_>>(), RESERVED).to_string()
}
