//! What an issuer's tokens must state.

use crate::base::reason::{Reason, Refusal};
use crate::config::{Issuer, Requirement};
use crate::token::Encoding;
use crate::token::claims::composite::Operator;
use crate::token::claims::matcher::{Component, Matcher};
use crate::token::claims::read::Claims;

pub(super) fn check(claims: &Claims, issuer: &Issuer, encoding: Encoding) -> Result<(), Refusal> {
    // CTA-5007 lets a CWT leave out `iss`. Our JWS profile does not.
    let by_profile = (encoding == Encoding::Jws).then_some(&Requirement::Iss);
    let missing = issuer.require.iter().chain(by_profile).filter(|&&requirement| !is_met(claims, requirement));
    match missing.map(|&requirement| wording(requirement)).collect::<Vec<_>>().as_slice() {
        [] => Ok(()),
        missing => Err(Reason::MissingClaim.because(format!("the token lacks {}", missing.join(" and ")))),
    }
}

/// A limit in a composite counts only if no request can pass without meeting one of its kind.
fn is_met(claims: &Claims, requirement: Requirement) -> bool {
    let limits_path = |(component, matcher): &(Component, Matcher)| {
        matches!(component, Component::Path | Component::ParentPath) && *matcher != Matcher::Present
    };
    let is_stated = match requirement {
        // Lifetimes, renewal, revocation and the log read these, and none of them looks into a composite.
        Requirement::Exp => return claims.exp_ms.is_some(),
        Requirement::Iat => return claims.iat_ms.is_some(),
        Requirement::Iss => return claims.iss.is_some(),
        Requirement::Sub => return claims.sub.as_ref().is_some_and(|sub| !sub.is_empty()),
        Requirement::Path => claims.paths.is_some() || claims.catu.iter().any(limits_path),
        Requirement::Cdn => claims.aud.is_some() || claims.cdnid.is_some(),
        Requirement::Ip => !claims.networks.is_empty(),
        Requirement::Ua => claims.ua.is_some() || claims.cath.iter().any(|(name, _)| name == "user-agent"),
    };
    is_stated
        || claims.composites.iter().any(|(operator, members)| match operator {
            Operator::Or => members.iter().all(|member| is_met(member, requirement)),
            Operator::And => members.iter().any(|member| is_met(member, requirement)),
            Operator::Nor => false,
        })
}

fn wording(requirement: Requirement) -> &'static str {
    match requirement {
        Requirement::Exp => "an expiry (`exp`)",
        Requirement::Iat => "a time of issue (`iat`)",
        Requirement::Path => "a path limit (`catu` or `paths`)",
        Requirement::Cdn => "a CDN (`aud` or `cdnid`)",
        Requirement::Iss => "an issuer (`iss`)",
        Requirement::Sub => "a playback session (`sub`)",
        Requirement::Ip => "a network (`catnip` or `ip`)",
        Requirement::Ua => "a User-Agent (`cath` or `ua`)",
    }
}
