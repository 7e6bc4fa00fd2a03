//! What a request that was allowed is answered from.

use crate::base::limits::TOKEN_CHARS;
use crate::base::location::NetworkKind;
use crate::base::url::with_query;
use crate::config::{Edge, Route};
use crate::request::carrier::{Candidate, Carrier};
use crate::request::url::Url;
use crate::rules::watermark::Mark;
use crate::token::verify::VerifiedToken;

/// Leave to fetch one URL for one viewer.
pub(crate) struct Grant<'e> {
    pub edge: &'e Edge,
    pub method: &'static str,
    pub url: Url,
    /// Path and query as the viewer spelled them, tokens and all.
    pub requested: &'e str,
    /// Every token in the request, good or not.
    pub candidates: Vec<Candidate>,
    /// The token that was accepted. A public route has none.
    pub token: Option<(Candidate, VerifiedToken<'e>)>,
    pub route: Option<&'e Route>,
    pub mark: Option<Mark>,
    /// The kind of network that the app is to be told about.
    pub warning: Option<NetworkKind>,
    /// The request is only observed, so its manifests keep every rendition.
    pub is_uncapped: bool,
}

impl Grant<'_> {
    /// The accepted token, if it can open other files.
    /// A public route passes on the one in its URL, unchecked, for the guarded files that it names.
    pub fn carried(&self) -> Option<&Candidate> {
        let in_url =
            || self.candidates.iter().find(|found| found.carrier.is_in_url() && found.text.len() <= TOKEN_CHARS);
        self.token.as_ref().map_or_else(in_url, |(accepted, token)| (!token.is_for_one_file()).then_some(accepted))
    }

    /// `/cat/<token>`, where the viewer relies on a token in the path. A stale one beside a renewed cookie will do.
    pub fn path_prefix(&self) -> Option<String> {
        let mut candidates = [self.carried()?].into_iter().chain(&self.candidates);
        let candidate = candidates.find(|found| found.carrier == Carrier::Path && found.text.len() <= TOKEN_CHARS)?;
        Some(format!("/{}/{}", self.edge.bundle.carriers.path.first()?, candidate.url_safe()))
    }

    pub fn title_folder(&self) -> &str {
        self.route.map_or("/", |route| route.path.split(self.url.path.as_str()).0)
    }

    /// The request's own path and query, with `token` where the accepted one was.
    pub fn location_with(&self, token: &str) -> Option<String> {
        let (names, url) = (&self.edge.bundle.carriers, &self.url);
        match self.token.as_ref()?.0.carrier {
            Carrier::Path => Some(format!("/{}/{token}{}", names.path.first()?, url.target())),
            Carrier::Query => Some(with_query(
                url.path.as_str(),
                format!("{}={token}&{}", names.query.first()?, url.query).trim_end_matches('&'),
            )),
            Carrier::Header | Carrier::Cookie => None,
        }
    }
}
