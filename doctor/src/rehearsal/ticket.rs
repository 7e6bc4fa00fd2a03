//! A token of doctor's own, for a URL that carries none.

use std::net::IpAddr;

use catgate_control::mint::{DEFAULT_LIFETIME, TokenSpec};
use catgate_control::policy::Policy;
use catgate_control::{Error, Result, time};
use catgate_core::config::{Carriers, PathSyntax, Requirement, Route};
use catgate_core::token::Encoding;
use catgate_core::url::NormalPath;
use url::Url;

use crate::player::Header;
use crate::title::{folders, prefix, title_folders};

/// What each of doctor's tokens says. Each is for a new playback session.
pub(super) struct Ticket {
    pub folder: String,
    pub ip: IpAddr,
    pub user_agent: String,
    pub lifetime: i64,
}

impl Ticket {
    /// For the title that has this manifest: the route's folder if that names a title, and else the manifest's.
    pub fn new(route: Option<&Route>, manifest: &str, ip: IpAddr, user_agent: &str, walk_seconds: i64) -> Self {
        let route = route.filter(|route| route.path.stars() > 0);
        let title = match route.map(|route| route.path.specificity().0) {
            Some(depth) => folders(manifest).into_iter().take(depth).collect(),
            None => title_folders(manifest),
        };
        // A path that has no normal form is refused before its token is read.
        let folder = NormalPath::parse(&prefix(&title)).map_or_else(|_| "/".into(), |path| path.as_str().into());
        Self { folder, ip, user_agent: user_agent.into(), lifetime: DEFAULT_LIFETIME.max(walk_seconds) }
    }

    /// Signs as the first issuer whose private key is here.
    pub fn mint(&self, policy: &Policy) -> Result<String> {
        let now = time::now();
        let mut issuers = policy.bundle.issuers.iter().zip(&policy.key_rings);
        let (issuer, key) = (issuers.find_map(|(issuer, ring)| Some((issuer, ring.signer(None, now).ok()?))))
            .ok_or_else(|| {
                Error::new("the URL has no token, and no issuer's private key is here to mint one with")
                    .help("get a token from your issuer, and put it in the URL, or give it with -H or --cookie")
            })?;
        let mut spec = TokenSpec::new(issuer, &policy.bundle.cdn_id, Encoding::Cwt, now)?;
        (spec.paths, spec.path_syntax) = (vec![self.folder.clone()], PathSyntax::Prefix);
        spec.exp = Some(now + self.lifetime.min(issuer.max_lifetime.into()));
        if issuer.require.contains(&Requirement::Ip) {
            spec.networks.push(self.ip.into());
        }
        spec.user_agents.extend(issuer.require.contains(&Requirement::Ua).then(|| self.user_agent.clone()));
        let mut identities: Vec<_> =
            policy.bundle.routes.iter().filter_map(|route| Some(&route.watermark.as_ref()?.identity)).collect();
        identities.sort();
        identities.dedup();
        let viewer = spec.sub.clone().unwrap_or_default();
        let others = identities.into_iter().filter(|claim| *claim != "sub");
        spec.claims.extend(others.map(|claim| (claim.clone(), viewer.as_str().into())));
        spec.mint(&key)
    }
}

/// Puts a token where most players keep it, of the places that the policy reads.
pub(super) fn carry(token: &str, carriers: &Carriers, url: &mut Url, headers: &mut Vec<Header>) {
    if let Some(name) = carriers.path.first() {
        url.set_path(&format!("/{name}/{token}{}", url.path()));
    } else if let Some(name) = carriers.query.first() {
        url.query_pairs_mut().append_pair(name, token);
    } else if let Some(name) = carriers.header.first() {
        headers.push((name.to_ascii_lowercase(), token.into()));
    } else if let Some(name) = carriers.cookie.first() {
        headers.push(("cookie".into(), format!("{name}={token}")));
    }
}
