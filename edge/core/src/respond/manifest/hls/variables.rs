//! `EXT-X-DEFINE`. A variable may hold any part of a URL, so a reference is resolved with its variables filled in.

use std::collections::BTreeMap;

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

use super::syntax::Tag;
use crate::base::limits;
use crate::base::text::lossy;
use crate::base::url::decode;
use crate::request::url::IMPORTS_PARAMETER;
use crate::respond::manifest::links::Links;
use crate::respond::manifest::splice::Fault;

#[derive(Default)]
pub(super) struct Variables {
    values: BTreeMap<String, String>,
    /// The variable that the origin expects to hold the token.
    token_name: Option<String>,
    /// Parameters for the URL of each playlist that this one names, which may import its variables.
    exports: String,
    /// Whether those are worth sending.
    pub are_needed: bool,
}

impl Variables {
    /// Returns the name of a variable that is to take the token from the playlist's query, where it may no longer be.
    pub fn define(&mut self, tag: Tag, links: &Links) -> Option<String> {
        let text = |name| tag.value(name).map(|value| lossy(value).into_owned());
        let parameters = || links.url.query.split('&').filter_map(|parameter| parameter.split_once('='));
        let (name, value) = match (text("NAME"), text("QUERYPARAM"), text("IMPORT")) {
            (Some(name), ..) => (name, text("VALUE")?),
            (_, Some(name), _) | (.., Some(name)) if links.carriers.query.contains(&name) => {
                (self.token_name, self.are_needed) = (Some(name.clone()), true);
                return tag.value("QUERYPARAM").map(|_| name);
            }
            (_, Some(name), _) => {
                let value = decode(parameters().find(|(given, _)| decode(given) == name)?.1).into_owned();
                (name, value)
            }
            (.., name) => {
                let (name, imports) = (name?, parameters().filter(|&(given, _)| given == IMPORTS_PARAMETER));
                let mut values =
                    imports.filter_map(|(_, pair)| Some(decode(pair).strip_prefix(&name)?.strip_prefix('=')?.into()));
                let value: String = values.next()?;
                (name, value)
            }
        };
        // The query is the viewer's text, and must not end a line or an attribute.
        if value.contains(|character: char| character.is_control() || character == '"') {
            return None;
        }
        let may_be_ours = links.sites.are_named_in(&value) || links.sites.have_label(&value);
        self.are_needed |= links.uses_queries() || value.starts_with(['/', '.', '\\']) || may_be_ours;
        let separator = if self.exports.is_empty() { "" } else { "&" };
        let pair = utf8_percent_encode(&format!("{name}={value}"), NON_ALPHANUMERIC).to_string();
        self.exports.extend([separator, IMPORTS_PARAMETER, "=", &pair]);
        self.values.insert(name, value);
        None
    }

    pub fn exports(&self) -> Option<&str> {
        Some(self.exports.as_str()).filter(|exports| self.are_needed && !exports.is_empty())
    }

    pub fn has_token(&self, reference: &str) -> bool {
        self.token_name.as_ref().is_some_and(|name| reference.contains(&format!("{{${name}}}")))
    }

    /// The reference with each known variable filled in, and `token` for the token's.
    pub fn fill(&self, mut rest: &str, token: &str) -> Result<String, Fault> {
        let mut filled = String::new();
        while let Some((before, after)) = rest.split_once("{$")
            && let Some((name, after)) = after.split_once('}')
        {
            let value = self.values.get(name).map(String::as_str);
            match value.or((self.token_name.as_deref() == Some(name)).then_some(token)) {
                Some(value) => filled.extend([before, value]),
                None => filled.extend([before, "{$", name, "}"]),
            }
            if filled.len() > limits::URL_BYTES && !filled.starts_with("data:") || filled.len() > limits::MANIFEST_BYTES
            {
                return Err(Fault::Uneditable("its variables make a URL too long"));
            }
            rest = after;
        }
        Ok(filled + rest)
    }
}
