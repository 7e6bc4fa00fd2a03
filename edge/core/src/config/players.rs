//! What concerns players: where tokens travel, manifests, CORS and renewal.

use serde::{Deserialize, Serialize};

use super::defaults::is_default;
use super::formats::ForeignCarriers;

/// The names under which a token may travel.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Carriers {
    pub path: Vec<String>,
    pub query: Vec<String>,
    pub header: Vec<String>,
    pub cookie: Vec<String>,
    #[serde(skip_serializing_if = "is_default")]
    pub foreign: Option<Box<ForeignCarriers>>,
}

impl Default for Carriers {
    fn default() -> Self {
        Self {
            path: vec!["cat".into()],
            query: vec!["CAT".into()],
            // The standard's name, and the one that dash.js uses.
            header: vec!["CTA-Common-Access-Token".into(), "Common-Access-Token".into()],
            cookie: vec!["CAT".into()],
            foreign: None,
        }
    }
}

/// Keeping the token on the URLs that a manifest names.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Manifests {
    /// Put the path token into absolute URLs.
    pub rewrite: bool,
    /// Other sites whose URLs may be given the token, as scheme, host and port.
    pub token_sites: Vec<String>,
    pub handover: Handover,
}

impl Default for Manifests {
    fn default() -> Self {
        Self { rewrite: true, token_sites: Vec::new(), handover: Handover::Redirect }
    }
}

/// Where a token goes that came in the query of a manifest request.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Handover {
    Redirect,
    Cookie,
    None,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Cors {
    /// Sites whose pages may play, with cookies. `*` lets any site play without them.
    pub origins: Vec<String>,
}

/// A page that has no token gains nothing by `*`, since the browser then sends no cookies.
impl Default for Cors {
    fn default() -> Self {
        Self { origins: vec!["*".into()] }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Renewal {
    /// How a token without `catr` is renewed. With none, it is not.
    #[serde(skip_serializing_if = "is_default")]
    pub by: Vec<Delivery>,
    /// Seconds that a renewed token lives.
    pub lifetime: u32,
    /// Seconds before expiry at which renewal starts.
    pub window: u32,
    /// Seconds from the first token's start to the last expiry, with `catr` or without.
    pub ceiling: u32,
}

impl Default for Renewal {
    fn default() -> Self {
        Self { by: Vec::new(), lifetime: 300, window: 150, ceiling: 6 * 3600 }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Delivery {
    Header,
    Cookie,
    Redirect,
}
