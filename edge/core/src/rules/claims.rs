//! Holding a request to the claims of a verified token.

use std::net::IpAddr;

use sha2::{Digest, Sha256};

use super::required;
use super::scope::Scope;
use crate::base::checks::{Checklist, Outcome};
use crate::base::http::Request;
use crate::base::pattern::Work;
use crate::base::reason::{Reason, Refusal};
use crate::base::text::{duration, one_of, quoted, relative, timestamp};
use crate::config::Issuer;
use crate::request::url::Url;
use crate::token::claims::matcher::Matcher;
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
    let mut limits = Limits { claims: token.claims(), token, issuer: token.issuer(), context, work: context.work };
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

/// The result of each test in a member of a composite that needs no look-up, with the reason that is its own.
pub(super) fn tests<'a>(
    member: &'a Claims,
    token: &'a VerifiedToken<'a>,
    context: &'a Context<'a>,
    work: &'a Work,
) -> impl Iterator<Item = (Reason, Result<(), Refusal>)> {
    let rules: [(Reason, Extent, Rule); 9] = [
        (Reason::WrongIssuer, Extent::Token, Limits::issuer),
        (Reason::Expired, Extent::Token, Limits::expiry),
        (Reason::NotYetValid, Extent::Token, Limits::start),
        (Reason::WrongCdn, Extent::Request, Limits::cdn),
        (Reason::Path, Extent::Request, Limits::path),
        (Reason::Method, Extent::Request, Limits::method),
        (Reason::Ip, Extent::Viewer, Limits::ip),
        (Reason::UserAgent, Extent::Viewer, Limits::user_agent),
        (Reason::Header, Extent::Viewer, Limits::headers),
    ];
    let limits = Limits { claims: member, token, issuer: token.issuer(), context, work };
    rules.into_iter().filter_map(move |(reason, extent, rule)| {
        let result = rule(&limits).transpose()?.map(drop);
        // At the top of a token such a limit is passed over. Here the answer of the whole may turn on it.
        let unasked = || Reason::UnsupportedClaim.because("it has a test that only a request for a file can settle");
        Some((reason, if extent <= context.extent { result } else { Err(unasked()) }))
    })
}

type Rule<'a> = fn(&Limits<'a>) -> Verdict;

/// A pass with its wording, or `None` where the token has no such claim.
type Verdict = Result<Option<String>, Refusal>;

struct Limits<'a> {
    /// The token's own, or those of a member of one of its composites.
    claims: &'a Claims,
    token: &'a VerifiedToken<'a>,
    issuer: &'a Issuer,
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
        required::check(self.claims, self.issuer, self.token.encoding())?;
        self.pass(|| "the token has each claim that the policy requires".into())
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
        Scope { claims: self.claims, token: self.token.claims(), syntax: self.issuer.paths, work: self.work }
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
