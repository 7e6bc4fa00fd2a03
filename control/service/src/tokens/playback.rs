//! A token that is about to be issued.

use std::net::IpAddr;

use catgate_control::reach::Reach;
use catgate_core::text::quoted;

use crate::base::{ApiError, ApiResult};
use crate::state::Loaded;
use crate::store::Terms;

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

impl Playback<'_> {
    pub(super) fn check_span(&self, loaded: &Loaded) -> ApiResult<()> {
        if loaded.policy.denies_spanning_paths.contains(&loaded.issuer.name) && self.reach.spans_titles(&self.title) {
            let message = format!(
                "these `paths` reach beyond the folder of {}, and the policy has `spanning_paths = \"deny\"`",
                quoted(&self.title)
            );
            return Err(ApiError::forbidden("spans_titles", message));
        }
        Ok(())
    }
}
