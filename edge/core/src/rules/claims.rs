//! Holding a request to the claims of a verified token.

use std::net::IpAddr;

use sha2::{Digest, Sha256};

use super::scope::Scope;
use crate::base::checks::{Checklist, Outcome};
use crate::base::http::Request;
use crate::base::pattern::Work;
use crate::base::reason::{Reason, Refusal};
use crate::base::text::{duration, one_of, quoted, relative, timestamp};
use crate::config::{Issuer, Requirement};
use crate::request::url::Url;
use crate::token::Encoding;
use crate::token::claims::matcher::{Component, Matcher};
use crate::token::claims::network::Network;
use crate::token::claims::read::Claims;
use crate::token::verify::VerifiedToken;

/// The request, as the claims see it.
pub(crate) struct Context<'a> {
    pub request: &'a Request,
    pub url: &'a Url,
    pub client_ip: Option<IpAddr>,
    pub cdn_id: &'a str,
    pub explaining: bool,
    pub work: &'a Work,
    pub extent: Extent,
}

/// How many of a token's limits bear on the question. Each takes in those before it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Extent {
    /// Whose it is, and whether it has run out.
    Token,
    /// Whether this viewer may use it now.
    Viewer,
    /// Whether they may use it for this URL, on this CDN.
    Request,
}

/// Runs each check, and returns the first failure. When explaining it goes on, so that all faults show at once.
pub(crate) fn enforce(token: &VerifiedToken, context: &Context, checks: &mut Checklist) -> Result<(), Refusal> {
    type Rule<'a> = fn(&Limits<'a>) -> Verdict;
    let rules: [(&str, Extent, Rule); 11] = [
        ("issuer", Extent::Token, Limits::issuer),
        ("expiry", Extent::Token, Limits::expiry),
        ("start", Extent::Viewer, Limits::start),
        ("lifetime", Extent::Viewer, Limits::lifetime),
        ("required", Extent::Viewer, Limits::required),
        ("cdn", Extent::Request, Limits::cdn),
        ("path", Extent::Request, Limits::path),
        ("method", Extent::Request, Limits::method),
        ("ip", Extent::Viewer, Limits::ip),
        ("user_agent", Extent::Viewer, Limits::user_agent),
        ("header", Extent::Viewer, Limits::headers),
    ];
    let mut limits = Limits {
        claims: token.claims(),
        issuer: token.issuer(),
        encoding: token.encoding(),
        context,
        work: context.work,
    };
    // Limits that serving would have skipped must not cost the next token anything.
    let (mut verdict, spare) = (Ok(()), Work::default());
    for (name, _, rule) in rules.into_iter().filter(|(_, extent, _)| *extent <= context.extent) {
        match rule(&limits).transpose() {
            None => checks.note(name, Outcome::Skipped, || "the token sets no limit".into()),
            Some(result) => verdict = verdict.and(checks.check(name, result, String::clone).map(drop)),
        }
        match verdict {
            Err(_) if checks.is_explaining() => limits.work = &spare,
            Err(_) => break,
            Ok(()) => {}
        }
    }
    verdict
}

/// A pass with its wording, or `None` where the token has no such claim.
type Verdict = Result<Option<String>, Refusal>;

struct Limits<'a> {
    claims: &'a Claims,
    issuer: &'a Issuer,
    encoding: Encoding,
    context: &'a Context<'a>,
    work: &'a Work,
}

impl Limits<'_> {
    fn pass(&self, wording: impl FnOnce() -> String) -> Verdict {
        Ok(Some(if self.context.explaining { wording() } else { String::new() }))
    }

    fn when(&self, unix_ms: i64) -> String {
        let now = self.context.request.now_ms;
        // As seconds, today's time in milliseconds is some fifty thousand years away.
        let hint = if unix_ms / 500 > now { "; is it in milliseconds?" } else { "" };
        format!("{} (at {}; now is {}{hint})", relative(unix_ms, now), timestamp(unix_ms), timestamp(now - now % 1000))
    }

    fn issuer(&self) -> Verdict {
        match &self.claims.iss {
            None => Ok(None),
            Some(iss) if *iss == self.issuer.name => self.pass(|| quoted(iss)),
            Some(iss) => Err(Reason::WrongIssuer.because(format!(
                "expected {}, which owns the key, got {}",
                quoted(&self.issuer.name),
                quoted(iss)
            ))),
        }
    }

    fn expiry(&self) -> Verdict {
        match self.claims.exp_ms {
            None => Ok(None),
            Some(exp) if self.context.request.now_ms < exp => {
                self.pass(|| format!("expires {}", relative(exp, self.context.request.now_ms)))
            }
            Some(exp) => Err(Reason::Expired.because(format!("expired {}", self.when(exp)))),
        }
    }

    fn start(&self) -> Verdict {
        let now = self.context.request.now_ms;
        let starts = [("iat", self.claims.iat_ms), ("nbf", self.claims.nbf_ms)];
        let Some((name, start)) =
            starts.into_iter().filter_map(|(name, time)| Some((name, time?))).max_by_key(|&(_, time)| time)
        else {
            return Ok(None);
        };
        if start > now.saturating_add(self.issuer.skew_ms()) {
            let detail =
                format!("`{name}` is {}, beyond the clock skew of {} s", self.when(start), self.issuer.clock_skew);
            return Err(Reason::NotYetValid.because(detail));
        }
        self.pass(|| format!("`{name}` is {}", relative(start, now)))
    }

    /// Counted from the token's own start where it has one. Otherwise an overlong token would become good as it aged.
    fn lifetime(&self) -> Verdict {
        let Some(exp) = self.claims.exp_ms else { return Ok(None) };
        let now = self.context.request.now_ms.saturating_add(self.issuer.skew_ms());
        let start = self.claims.started_ms().unwrap_or(now);
        let seconds = exp.saturating_sub(start).max(0).unsigned_abs() / 1000;
        let most = u64::from(self.issuer.max_lifetime);
        if seconds > most {
            let detail = format!(
                "lives {}, and `max_lifetime` is {}: it expires {}",
                duration(seconds),
                duration(most),
                self.when(exp)
            );
            return Err(Reason::TooLarge.because(detail));
        }
        self.pass(|| format!("{}, within {}", duration(seconds), duration(most)))
    }

    fn required(&self) -> Verdict {
        let claims = self.claims;
        let limits_path = |(component, matcher): &(Component, Matcher)| {
            matches!(component, Component::Path | Component::ParentPath) && *matcher != Matcher::Present
        };
        // CTA-5007 lets a CWT leave out `iss`. Our JWS profile does not.
        let by_profile = (self.encoding == Encoding::Jws).then_some(&Requirement::Iss);
        let missing = self.issuer.require.iter().chain(by_profile).filter_map(|requirement| {
            let (is_met, claim) = match requirement {
                Requirement::Exp => (claims.exp_ms.is_some(), "an expiry (`exp`)"),
                Requirement::Iat => (claims.iat_ms.is_some(), "a time of issue (`iat`)"),
                Requirement::Path => {
                    (claims.paths.is_some() || claims.catu.iter().any(limits_path), "a path limit (`catu` or `paths`)")
                }
                Requirement::Cdn => (claims.aud.is_some() || claims.cdnid.is_some(), "a CDN (`aud` or `cdnid`)"),
                Requirement::Iss => (claims.iss.is_some(), "an issuer (`iss`)"),
                Requirement::Sub => {
                    (claims.sub.as_ref().is_some_and(|sub| !sub.is_empty()), "a playback session (`sub`)")
                }
                Requirement::Ip => (!claims.networks.is_empty(), "a network (`catnip` or `ip`)"),
                Requirement::Ua => {
                    (claims.ua.is_some() || self.header_rules(true).next().is_some(), "a User-Agent (`cath` or `ua`)")
                }
            };
            (!is_met).then_some(claim)
        });
        match missing.collect::<Vec<_>>().as_slice() {
            [] => self.pass(|| "the token has each claim that the policy requires".into()),
            missing => Err(Reason::MissingClaim.because(format!("the token lacks {}", missing.join(" and ")))),
        }
    }

    fn cdn(&self) -> Verdict {
        let mut verdict = Ok(None);
        for (claim, names, ours, reason) in [
            ("aud", &self.claims.aud, self.issuer.audience.as_str(), Reason::WrongAudience),
            ("cdnid", &self.claims.cdnid, self.context.cdn_id, Reason::WrongCdn),
        ] {
            let Some(names) = names else { continue };
            if !names.iter().any(|name| name == ours) {
                return Err(reason.because(format!(
                    "expected `{claim}` to name {}, got {}",
                    quoted(ours),
                    one_of(names)
                )));
            }
            verdict = self.pass(|| format!("`{claim}` names {}", quoted(ours)));
        }
        verdict
    }

    fn scope(&self) -> Scope<'_> {
        Scope { claims: self.claims, syntax: self.issuer.paths, work: self.work }
    }

    fn path(&self) -> Verdict {
        self.scope().check(self.context.url)?.map_or(Ok(None), |cover| self.pass(|| cover.to_string()))
    }

    fn method(&self) -> Verdict {
        let method = &self.context.request.method;
        match &self.claims.catm {
            None => Ok(None),
            Some(methods) if methods.contains(method) => self.pass(|| quoted(method)),
            Some(methods) => {
                Err(Reason::Method.because(format!("expected {}, got {}", one_of(methods), quoted(method))))
            }
        }
    }

    fn ip(&self) -> Verdict {
        let mut verdict = Ok(None);
        for networks in &self.claims.networks {
            let refuse =
                |got: &str| Reason::Ip.because(format!("expected a client in {}, got {got}", one_of(networks)));
            let client = self.context.client_ip.ok_or_else(|| refuse("no client address"))?;
            let Some(network) = networks.iter().find(|network| network.contains(client)) else {
                if networks.iter().any(Network::needs_lookup) {
                    verdict = self.pass(|| "left to the look-up of the AS number".into());
                    continue;
                }
                let hint = if self.claims.excludes_family_of(client) {
                    ": the token lists no network of that address family"
                } else {
                    ""
                };
                return Err(refuse(&format!("{client}{hint}")));
            };
            verdict = self.pass(|| format!("{client} is in {network}"));
        }
        verdict
    }

    fn user_agent(&self) -> Verdict {
        let by_cath = self.match_headers(true, Reason::UserAgent)?;
        let Some(digests) = &self.claims.ua else { return Ok(by_cath) };
        let agent = self.context.request.headers.joined("user-agent");
        let digest: Option<[u8; 32]> = agent.as_ref().map(|agent| Sha256::digest(agent).into());
        if digest.is_some_and(|digest| digests.contains(&digest)) {
            return self.pass(|| "the User-Agent has a listed digest".into());
        }
        let wanted = one_of(digests.iter().map(|digest| format!("sha256:{}", hex::encode(digest))));
        let got = agent.zip(digest).map_or("no User-Agent".into(), |(agent, digest)| {
            format!("{} (sha256:{})", quoted(&String::from_utf8_lossy(&agent)), hex::encode(digest))
        });
        Err(Reason::UserAgent.because(format!("expected {wanted}, got {got}")))
    }

    fn headers(&self) -> Verdict {
        self.match_headers(false, Reason::Header)
    }

    fn header_rules(&self, for_user_agent: bool) -> impl Iterator<Item = &(String, Matcher)> {
        self.claims.cath.iter().filter(move |(name, _)| (name == "user-agent") == for_user_agent)
    }

    fn match_headers(&self, for_user_agent: bool, reason: Reason) -> Verdict {
        let mut verdict = Ok(None);
        for (name, matcher) in self.header_rules(for_user_agent) {
            // WASI hosts hide `Host`, so it comes from the URL on all of them.
            let value = if name == "host" {
                Some(self.context.url.site.authority().into())
            } else {
                self.context.request.headers.joined(name)
            };
            let refuse = |got: &str| reason.because(format!("expected {} to {matcher}, got {got}", quoted(name)));
            let value = value.ok_or_else(|| refuse("no such header"))?;
            if !matcher.holds(&value, self.scope().budget()?, self.work)? {
                return Err(refuse(&quoted(&crate::base::url::redact(&String::from_utf8_lossy(&value)))));
            }
            verdict = self.pass(|| format!("{} must {matcher}", quoted(name)));
        }
        verdict
    }
}
