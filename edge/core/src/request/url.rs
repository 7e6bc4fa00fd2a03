//! The one normal form of a request's URL. It feeds the scope check, the route and the origin request alike.

use crate::base::url::{NormalPath, Site, with_query, without};

/// Brings an HLS playlist the variables of the playlist that named it. It goes no further than the edge.
pub(crate) const IMPORTS_PARAMETER: &str = "_catgate_define";

/// A URL in normal form, with its tokens taken out.
#[derive(Clone, Debug)]
pub struct Url {
    pub site: Site,
    pub path: NormalPath,
    /// Without the `?`, tokens or CMCD.
    pub query: String,
    /// Also without the LL-HLS directives, which a player adds and an issuer cannot foresee.
    pub(crate) stable_query: String,
}

impl Url {
    /// Path and query.
    pub(crate) fn target(&self) -> String {
        with_query(self.path.as_str(), &self.query)
    }

    /// The same, less what is meant for the edge alone.
    pub(crate) fn origin_target(&self) -> String {
        if !self.query.contains(IMPORTS_PARAMETER) {
            return self.target();
        }
        with_query(self.path.as_str(), &without(&self.query, &[IMPORTS_PARAMETER]))
    }
}
