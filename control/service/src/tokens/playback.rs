//! A token that is about to be issued.

use std::net::IpAddr;

use catgate_control::reach::Reach;
use catgate_core::text::quoted;

use crate::base::{ApiError, ApiResult, Limits};
use crate::entitlements::Allowance;
use crate::state::Loaded;
use crate::store::Terms;
use crate::streams::{Claim, Start};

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
    /// A refresh has none.
    pub(super) start: Option<Start<'a>>,
}

impl Playback<'_> {
    pub(super) fn is_limited(&self, limits: &Limits, allowance: Option<&Allowance>) -> bool {
        let Claim { max_streams, max_devices, .. } = self.claim(limits, allowance, 0);
        max_streams.or(max_devices).is_some()
    }

    /// The limit on streams is the mint's, or else the product's, or else the service's.
    pub(super) fn claim<'c>(&'c self, limits: &Limits, allowance: Option<&'c Allowance>, held_until: i64) -> Claim<'c> {
        let allowance = allowance.filter(|_| self.terms.max_streams.is_none());
        Claim {
            account: &self.account,
            session: &self.session,
            title: &self.title,
            product: allowance.map(|allowance| allowance.product.as_str()),
            max_streams: self.terms.max_streams.or(allowance.map(|it| it.max_streams)).or(limits.max_streams),
            max_devices: self.terms.max_devices.or(limits.max_devices),
            held_until,
            revoked: &[],
            start: self.start,
        }
    }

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
