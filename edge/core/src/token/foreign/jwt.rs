//! A plain JWT, as an identity provider issues it.
//!
//! Its other claims were not written for us, and a user may have chosen some of them. So they can only narrow access.

use ciborium::Value;

use super::format::{ForeignToken, Trial, hashed};
use super::translate::{claim, find, map_claims};
use super::wildcard::under_any;
use crate::base::limits;
use crate::base::reason::{Reason, Refusal, malformed};
use crate::base::text::{one_of, quoted};
use crate::config::{Algorithm, Foreign};
use crate::request::url::Url;
use crate::token::claims::label::{RENEW_UNTIL, name_of};
use crate::token::envelope::UnverifiedToken;
use crate::token::value::{Map, by_name, check_shape, integer};

/// Those of our own claims that only restrict.
const OWN_LIMITS: [&str; 6] = ["cdnid", "paths", "ip", "ua", "max_height", RENEW_UNTIL];

pub(super) struct Jwt(pub UnverifiedToken);

impl ForeignToken for Jwt {
    fn kid(&self) -> Option<&[u8]> {
        self.0.kid.as_deref()
    }

    fn algorithm(&self) -> Option<Algorithm> {
        self.0.algorithm
    }

    fn authenticate(&self, trial: &Trial) -> Result<String, Refusal> {
        self.0.verify(trial.edge, trial.signer).map(|_| String::new())
    }

    fn claims(&self, _: &str, trial: &Trial) -> Result<Map, Refusal> {
        let (theirs, settings) = (self.danger_unverified_fields()?, trial.settings);
        check_purpose(&theirs, &trial.signer.issuer.audience)?;
        let mut ours = Map::new();
        for (key, value) in &theirs {
            let Some(name) = name_of(key).or(key.as_text()).filter(|name| is_taken_unmapped(name)) else { continue };
            // An identity provider may write `null` for a claim that a user lacks.
            ours.extend((!value.is_null()).then(|| claim(name, value.clone())));
        }
        // A login's `sub` is a user. Entra ID has an `acct` of its own, which is a number.
        let account = find(&theirs, "acct")?.filter(|acct| acct.is_text()).or(find(&theirs, "sub")?);
        ours.extend(account.map(|account| claim("acct", account.clone())));
        if by_name(&ours, "paths").is_some() && !settings.grants.is_empty() && !maps_paths(&theirs, settings)? {
            ours.push(claim("catu", Value::Map(vec![under_any(&settings.grants)])));
        }
        map_claims(&mut ours, &theirs, settings)?;

        let ours = Value::Map(ours);
        check_shape(&ours, limits::NESTING, "the claims")?;
        Ok(ours.into_map().unwrap_or_default())
    }

    fn id(&self, _: Option<&Url>) -> Option<String> {
        let theirs = self.danger_unverified_fields().ok()?;
        let stated = theirs
            .iter()
            .rev()
            .filter(|(key, _)| matches!(name_of(key), Some("jti" | "cti")))
            .find_map(|(_, id)| id.as_text().map(String::from).or_else(|| Some(integer(id)?.to_string())));
        Some(stated.filter(|id| !id.is_empty()).unwrap_or_else(|| hashed(&self.0.protected)))
    }

    /// The limits on lists and maps apply only to the claims that are used: a login may list hundreds of groups.
    fn danger_unverified_fields(&self) -> Result<Map, Refusal> {
        let claims = serde_json::from_slice(&self.0.payload).ok().and_then(|claims: Value| claims.into_map().ok());
        claims.ok_or_else(|| malformed("expected a JSON object for the claims"))
    }
}

/// Every registered claim but those that steer the response or the watermark, and our own limits.
fn is_taken_unmapped(name: &str) -> bool {
    let steers = matches!(name, "catr" | "catif" | "catifdata") || name.starts_with("wm");
    OWN_LIMITS.contains(&name) || (name_of(&name.into()).is_some() && !steers)
}

fn maps_paths(theirs: &Map, settings: &Foreign) -> Result<bool, Refusal> {
    let source = settings.claims.iter().find(|(name, _)| name == "paths");
    source.map_or(Ok(false), |(_, source)| Ok(find(theirs, source)?.is_some()))
}

/// Here, and not with the other limits, since a token for another purpose is no token of ours for any question.
fn check_purpose(theirs: &Map, audience: &str) -> Result<(), Refusal> {
    let missing = |claim| Reason::MissingClaim.because(format!("the token lacks {claim}"));
    find(theirs, "iss")?.ok_or_else(|| missing("an issuer (`iss`)"))?;
    let aud = find(theirs, "aud")?.ok_or_else(|| missing("an audience (`aud`)"))?;
    let names = || aud.as_array().map_or(std::slice::from_ref(aud), Vec::as_slice).iter().filter_map(Value::as_text);
    if names().any(|name| name == audience) {
        return Ok(());
    }
    Err(Reason::WrongAudience.because(format!(
        "expected `aud` to name {}, got {}",
        quoted(audience),
        one_of(names().take(8))
    )))
}
