//! A token that is about to be issued, as an extension sees it.

use std::net::IpAddr;

use catgate_control::reach::Reach;
use catgate_core::text::quoted;

use super::request::Terms;
use crate::live::Loaded;
use crate::{ApiError, ApiResult, Extension};

pub struct Playback<'a> {
    /// The real id, as the back end gave it.
    pub account: String,
    pub title: String,
    pub session: String,
    /// The viewer's addresses, if the back end gave any.
    pub ip: Vec<IpAddr>,
    /// What its paths open, whatever its title.
    pub reach: Reach<'a>,
    pub(super) terms: Terms,
    /// With none, this token opens the playback session.
    pub(super) opened: Option<i64>,
}

/// The Unix times that a token may not outlive.
#[derive(Clone, Copy, Debug, Default)]
pub struct Ends {
    pub token: Option<i64>,
    /// For the edge's renewals of it.
    pub renewals: Option<i64>,
}

impl Ends {
    /// The earlier of each.
    pub fn and(self, other: Self) -> Self {
        let earlier = |one: Option<i64>, other| one.into_iter().chain(other).min();
        Self { token: earlier(self.token, other.token), renewals: earlier(self.renewals, other.renewals) }
    }
}

impl Playback<'_> {
    pub(super) fn admit(&self, loaded: &Loaded, extension: &dyn Extension) -> ApiResult<Ends> {
        let ends = extension.admit(self)?;
        if loaded.policy.denies_spanning_paths.contains(&loaded.issuer.name) && self.reach.spans_titles(&self.title) {
            let message = format!(
                "these `paths` reach beyond the folder of {}, and the policy has `spanning_paths = \"deny\"`",
                quoted(&self.title)
            );
            return Err(ApiError::forbidden("spans_titles", message));
        }
        Ok(ends)
    }
}
