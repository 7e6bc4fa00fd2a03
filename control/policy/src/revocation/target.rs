//! What is asked to be revoked, and the entry that covers it.

use catgate_core::revocation::{Kind, Scope};
use catgate_core::text::{one_of, quoted};
use catgate_core::token::{Encrypted, UnverifiedToken};

use super::feed::{Feed, IssuerTerms};
use crate::time::HOUR;
use crate::{Error, Result};

/// An issuer may go on signing until the news reaches it.
const DELAY_ALLOWED: i64 = HOUR;
const MOST_ID_BYTES: usize = 2048;
/// For a policy that is too broken to say.
const ASSUMED_CLOCK_SKEW: u32 = 60;

/// Something to revoke, or to let back in. Times are Unix seconds.
#[derive(Clone, Debug)]
pub struct Target {
    pub kind: Kind,
    /// As the log shows it.
    pub id: String,
    /// With none, any issuer's.
    pub issuer: Option<String>,
    /// For an account: only tokens issued before this. The default covers every token that is good so far.
    pub before: Option<i64>,
    /// For an account: the date on its newest token, where the issuer is our own and can say.
    pub last_issued: Option<i64>,
    /// When the entry may lapse, where the issuer is our own and knows that no token with this id lives longer.
    pub until: Option<i64>,
    pub note: Option<String>,
}

impl Target {
    pub fn new(kind: Kind, id: impl Into<String>) -> Self {
        Self { kind, id: id.into(), issuer: None, before: None, last_issued: None, until: None, note: None }
    }

    /// In an emergency, a mistake must not look like success.
    pub fn check(&self, feed: &Feed) -> Result<()> {
        if self.id.is_empty() || self.id.len() > MOST_ID_BYTES {
            return Err(Error::new(format!("the {}'s id must have 1 to {MOST_ID_BYTES} bytes", self.kind)));
        }
        if UnverifiedToken::parse(&self.id).is_ok() || Encrypted::parse(&self.id).is_some() {
            return Err(Error::new("that is a whole token, and not an id")
                .help("`catgate check --json URL` prints its `token_id`, `sub` and `acct`"));
        }
        if catgate_core::token::Pasted::find(&self.id, &Default::default()).is_some_and(|token| token.is_ok()) {
            return Err(Error::new("that is a whole token, and not an id").help("`catgate revoke --token` takes one"));
        }
        if self.before.is_some() && self.kind != Kind::Account {
            return Err(Error::new("only an account is revoked up to a time"));
        }
        self.issuer.as_deref().map_or(Ok(()), |name| feed.check_issuer(name))?;
        if self.kind == Kind::Key { self.check_key(feed) } else { Ok(()) }
    }

    fn check_key(&self, feed: &Feed) -> Result<()> {
        let rings = |name| feed.issuers(name).flat_map(|issuer| [issuer.ring.clone(), issuer.ring.for_decryption()]);
        let kids_of = |name| rings(name).map(|ring| ring.kids()).collect::<Result<Vec<_>>>();
        // A key set that cannot be read may well hold the key.
        let Ok(kids) = kids_of(self.issuer.as_deref()).map(|kids| kids.concat()) else { return Ok(()) };
        // An edge may still trust a key that has left its set.
        let has_left = || {
            feed.issuers(self.issuer.as_deref()).any(|issuer| issuer.ring.private_kids().contains(&self.id))
                && !kids_of(None).is_ok_and(|kids| kids.concat().contains(&self.id))
        };
        if feed.issuers.is_empty() || kids.contains(&self.id) || has_left() {
            return Ok(());
        }
        Err(Error::new(format!("expected the signing key {}, got {}", one_of(kids), quoted(&self.id)))
            .help("to withdraw a renewal key, run `catgate keys rotate --use renewal --overlap 0s`"))
    }

    /// It covers every token with this id that is good at `now`, for as long as one can be alive.
    pub(super) fn scope(&self, feed: &Feed, now: i64) -> Scope {
        let issuers: Vec<_> = feed.issuers(self.issuer.as_deref()).collect();
        let before = (self.kind == Kind::Account).then(|| {
            // The edge takes a token from an issuer whose clock is this far ahead.
            let skew = issuers.iter().map(|issuer| issuer.clock_skew).max().unwrap_or(ASSUMED_CLOCK_SKEW);
            let newest = self.last_issued.unwrap_or(i64::MAX).clamp(now, now + i64::from(skew));
            self.before.unwrap_or(newest + 1)
        });
        // Whoever holds a key can go on signing, and an edge may not have heard of the end that its set gives it.
        let life = longest_life(&issuers).filter(|_| self.kind != Kind::Key);
        let until = self.until.or(life.map(|life| now.max(before.unwrap_or(now)) + life + DELAY_ALLOWED));
        Scope { issuer: self.issuer.clone(), before, until }
    }
}

/// `None` if it is not known, or has no end.
fn longest_life(issuers: &[&IssuerTerms]) -> Option<i64> {
    let lives = issuers.iter().map(|issuer| Some(i64::from(issuer.max_lifetime?) + i64::from(issuer.clock_skew)));
    lives.collect::<Option<Vec<_>>>()?.into_iter().max()
}
