//! Refusing a token that is genuine and has been revoked. `docs/revocation.md` has the rules.

mod lines;
mod snapshot;

use serde::{Deserialize, Serialize};

pub use self::snapshot::{HEAD_ENTRY, Head, Snapshot};
use crate::decide::Decision;
use crate::geo::Fallback;
use crate::host::Host;
use crate::reason::{Reason, Refusal};
use crate::text::{quoted, timestamp};
use crate::token::VerifiedToken;
use crate::trace::Trace;

/// What an entry names.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Kind {
    /// By `kid`.
    Key,
    /// By `token_id`.
    Token,
    /// By `sub`.
    Session,
    /// By `acct`.
    Account,
}

impl std::fmt::Display for Kind {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str(match self {
            Self::Key => "key",
            Self::Token => "token",
            Self::Session => "playback session",
            Self::Account => "account",
        })
    }
}

/// Which of the tokens that bear a revoked id are refused. With no limit set, all of them, for ever.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Scope {
    /// Two issuers can give the same id to different viewers.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub issuer: Option<String>,
    /// Only tokens issued before these Unix seconds.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub before: Option<i64>,
    /// The Unix seconds at which the entry lapses.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub until: Option<i64>,
}

impl Scope {
    pub fn has_lapsed(&self, now: i64) -> bool {
        self.until.is_some_and(|until| until <= now)
    }

    /// A token that does not say when it was issued could be of any age.
    pub fn covers(&self, issuer: &str, issued: Option<i64>, now: i64) -> bool {
        !self.has_lapsed(now)
            && self.issuer.as_ref().is_none_or(|named| named == issuer)
            && self.before.zip(issued).is_none_or(|(before, issued)| issued < before)
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// What becomes of a token that a stale or unreadable feed does not list.
    pub on_stale: Fallback,
}

impl Default for Settings {
    fn default() -> Self {
        Self { on_stale: Fallback::Allow }
    }
}

/// Why the feed cannot vouch for a token.
#[derive(Clone, Copy)]
pub(crate) enum Doubt {
    Stale,
    Unreadable(&'static str),
}

/// The head's entry, as one request read it.
pub(crate) type HeadEntry = Result<Option<Vec<u8>>, Doubt>;

impl<H: Host> Decision<'_, '_, H> {
    pub(crate) async fn check_revocation(
        &mut self,
        token: &VerifiedToken<'_>,
        trace: &mut Trace,
    ) -> Result<(), Refusal> {
        let entry = match self.revocations.take() {
            Some(entry) => entry,
            None => snapshot::read(self.host, HEAD_ENTRY).await,
        };
        let mut doubt = None;
        let sequence = match &entry {
            Ok(Some(bytes)) => search(bytes, token, self.request.now_ms / 1000, self.host, &mut doubt).await,
            Ok(None) => {
                // Only a policy that insists on a feed can tell a lost head from one never published.
                doubt = self.is_strict().then_some(Doubt::Unreadable("none has been published"));
                Ok(None)
            }
            Err(failure) => {
                doubt = Some(*failure);
                Ok(None)
            }
        };
        self.revocations = Some(entry);

        let cause = doubt.map(|doubt| {
            let (flag, cause) = match doubt {
                Doubt::Stale => ("revocations_stale", "the feed has gone quiet"),
                Doubt::Unreadable(cause) => ("revocations_unreadable", cause),
            };
            self.record.flag(flag);
            cause
        });
        let verdict = sequence.and_then(|sequence| match cause.filter(|_| self.is_strict()) {
            Some(cause) => Err(Reason::Unavailable.because(format!("cannot rely on the revocations: {cause}"))),
            None => Ok(sequence),
        });
        let worded = trace.check("revocation", verdict, |sequence| match (cause, sequence) {
            (Some(cause), _) => format!("not known to be revoked, though {cause}"),
            (None, Some(sequence)) => format!("not in snapshot {sequence}"),
            (None, None) => "nothing has been revoked".into(),
        });
        worded.map(drop)
    }

    fn is_strict(&self) -> bool {
        self.edge.bundle.revocation.on_stale == Fallback::Deny
    }
}

/// The sequence of a snapshot that does not list the token. Whatever can be read is enforced, however old.
async fn search(
    head: &[u8],
    token: &VerifiedToken<'_>,
    now: i64,
    host: &impl Host,
    doubt: &mut Option<Doubt>,
) -> Result<Option<u64>, Refusal> {
    let Some(head) = Head::read(head) else {
        *doubt = Some(snapshot::DAMAGED);
        return Ok(None);
    };
    if head.fresh_until.is_some_and(|fresh_until| fresh_until <= now) {
        *doubt = Some(Doubt::Stale);
    }
    let claims = token.claims();
    let (account, issued) = (claims.identity("acct"), claims.iat_ms.map(|iat| iat.div_euclid(1000)));
    // The edge may have begun to renew a token with no `iat` before the news came, and that gave it a new start.
    let undated_start = claims.nbf_ms.filter(|_| issued.is_none());
    let as_of = undated_start.map_or(now, |start| now.min(start.div_euclid(1000)));
    let ids = [
        (Kind::Key, Some(token.key().kid.as_str())),
        (Kind::Session, claims.sub.as_deref()),
        (Kind::Account, account.as_deref()),
        (Kind::Token, Some(token.id())),
    ];
    for (kind, id) in ids {
        let Some(id) = id else { continue };
        let scopes = head.scopes(kind, id, host).await.unwrap_or_else(|failure| {
            *doubt = Some(failure);
            Vec::new()
        });
        if let Some(scope) = scopes.iter().find(|scope| scope.covers(&token.issuer().name, issued, as_of)) {
            let age = scope.before.map(|before| timestamp(before.saturating_mul(1000)));
            let age = age.map(|before| format!(" for tokens issued before {before}")).unwrap_or_default();
            return Err(Reason::Revoked.because(format!("{kind} {} is revoked{age}", quoted(id))));
        }
    }
    Ok(Some(head.sequence))
}
