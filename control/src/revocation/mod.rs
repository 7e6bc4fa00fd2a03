//! What has been revoked: the one list that `catgate revoke`, the token service and log review all add to.

mod journal;

use std::collections::HashMap;
use std::path::PathBuf;

use catgate_core::bundle::Requirement;
pub use catgate_core::revocation::{HEAD_ENTRY, Head, Kind, Scope, Snapshot};
use catgate_core::text::quoted;
use catgate_core::token::UnverifiedToken;
use serde::{Deserialize, Serialize};

use self::journal::Journal;
use crate::files::Lock;
use crate::policy::Policy;
use crate::time::HOUR;
use crate::{Error, Result};

/// An issuer may go on signing, and an edge renewing, until the news reaches it.
const DELAY_ALLOWED: i64 = HOUR;
/// Below this, lapsed changes are not worth rewriting the file for.
const FEWEST_TO_SWEEP: usize = 1000;
const MOST_ID_BYTES: usize = 2048;

/// The part of `[revocation]` that the edge does not need.
#[derive(Clone, Debug)]
pub struct Feed {
    /// The journal. It need not exist yet.
    pub file: PathBuf,
    /// Seconds for which a published snapshot is fresh. With none, it never goes stale.
    pub max_age: Option<u32>,
}

/// Something to revoke, or to let back in.
#[derive(Clone, Debug)]
pub struct Target {
    pub kind: Kind,
    /// As the log shows it.
    pub id: String,
    /// With none, any issuer's.
    pub issuer: Option<String>,
    /// For an account: only tokens issued before this. The default covers all so far, this second's too.
    pub before: Option<i64>,
    pub note: Option<String>,
}

impl Target {
    pub fn new(kind: Kind, id: impl Into<String>) -> Self {
        Self { kind, id: id.into(), issuer: None, before: None, note: None }
    }

    fn check(&self, policy: &Policy) -> Result<()> {
        if self.id.is_empty() || self.id.len() > MOST_ID_BYTES {
            return Err(Error::new(format!("the {}'s id must have 1 to {MOST_ID_BYTES} bytes", self.kind)));
        }
        if UnverifiedToken::parse(&self.id).is_ok() {
            return Err(Error::new("that is a whole token, and not an id")
                .help("`catgate check --json URL` prints its `token_id`, `sub` and `acct`"));
        }
        if self.before.is_some() && self.kind != Kind::Account {
            return Err(Error::new("only an account is revoked up to a time"));
        }
        self.issuer.as_deref().map_or(Ok(()), |issuer| policy.issuer(Some(issuer)).map(drop))
    }
}

/// One line of the journal. Times are Unix seconds.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Change {
    pub sequence: u64,
    pub at: i64,
    pub kind: Kind,
    pub id: String,
    /// It takes back the earlier revocations of this id: those for its scope's issuer, or with none, all.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub undo: bool,
    #[serde(default)]
    pub scope: Scope,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub note: Option<String>,
}

/// The journal as last read. Any number of processes may have it open.
pub struct Revocations {
    journal: Journal,
    /// For each id, the places in the journal of the changes that stand.
    standing: HashMap<(Kind, String), Vec<usize>>,
}

impl Revocations {
    pub fn open(policy: &Policy) -> Result<Self> {
        let mut revocations = Self::unread(policy);
        revocations.refresh()?;
        Ok(revocations)
    }

    /// Empty until [`Self::refresh`] succeeds.
    pub fn unread(policy: &Policy) -> Self {
        Self { journal: Journal::new(&policy.feed.file), standing: HashMap::new() }
    }

    /// Reads what others have added, and says whether anything changed. It is cheap, and a failure changes nothing.
    pub fn refresh(&mut self) -> Result<bool> {
        let Some(first_new) = self.journal.catch_up()? else { return Ok(false) };
        if first_new == 0 {
            self.standing.clear();
        }
        let changes = self.journal.changes();
        for (place, change) in changes.iter().enumerate().skip(first_new) {
            let standing = self.standing.entry((change.kind, change.id.clone())).or_default();
            standing.retain(|&earlier| !change.replaces(&changes[earlier]));
            standing.extend((!change.undo).then_some(place));
        }
        Ok(true)
    }

    /// The number of the newest change, or 0.
    pub fn sequence(&self) -> u64 {
        self.journal.sequence()
    }

    /// In order. Changes that have lapsed may be gone.
    pub fn changes_after(&self, sequence: u64) -> &[Change] {
        let changes = self.journal.changes();
        &changes[changes.partition_point(|change| change.sequence <= sequence)..]
    }

    /// The revocations of one id that are in force.
    pub fn of(&self, kind: Kind, id: &str, now: i64) -> impl Iterator<Item = &Change> {
        self.unlapsed(self.standing.get(&(kind, id.into())).map_or(&[], Vec::as_slice), now)
    }

    /// Every revocation in force, oldest first.
    pub fn in_force(&self, now: i64) -> Vec<&Change> {
        let mut changes: Vec<_> = self.standing.values().flat_map(|places| self.unlapsed(places, now)).collect();
        changes.sort_unstable_by_key(|change| change.sequence);
        changes
    }

    /// The store entries for what is in force at `now`. It takes time in proportion to the whole list.
    pub fn snapshot(&self, now: i64) -> Snapshot {
        let entries = self.standing.iter().map(|((kind, id), places)| {
            (*kind, id.as_str(), self.unlapsed(places, now).map(|change| &change.scope).collect::<Vec<_>>())
        });
        Snapshot::new(self.sequence(), entries.filter(|(.., scopes)| !scopes.is_empty()))
    }

    /// Returns once the changes are on disk. If any target is refused, none is written.
    pub fn revoke(&mut self, policy: &Policy, targets: &[Target], now: i64) -> Result<Vec<Change>> {
        targets.iter().try_for_each(|target| target.check(policy))?;
        self.append(targets, false, now, |_, target| {
            let before = (target.kind == Kind::Account).then(|| target.before.unwrap_or(now + 1));
            let until = last_token_ends(policy, target, now.max(before.unwrap_or(now)));
            Ok(Scope { issuer: target.issuer.clone(), before, until })
        })
    }

    /// Takes revocations back. It fails, and writes nothing, if one of them is not in force.
    pub fn undo(&mut self, targets: &[Target], now: i64) -> Result<Vec<Change>> {
        self.append(targets, true, now, |revocations, target| {
            let undone = revocations
                .of(target.kind, &target.id, now)
                .filter(|change| target.issuer.is_none() || change.scope.issuer == target.issuer);
            // It must stay in the journal for as long as they would have.
            let until = undone.map(|change| change.scope.until).max_by_key(|until| until.unwrap_or(i64::MAX));
            let until = until.ok_or_else(|| {
                Error::new(format!("{} {} is not revoked", target.kind, quoted(&target.id)))
                    .help("`catgate revoke --list` shows what is")
            })?;
            Ok(Scope { issuer: target.issuer.clone(), before: None, until })
        })
    }

    fn append(
        &mut self,
        targets: &[Target],
        undo: bool,
        now: i64,
        scope_of: impl Fn(&Self, &Target) -> Result<Scope>,
    ) -> Result<Vec<Change>> {
        if targets.is_empty() {
            return Ok(Vec::new());
        }
        let lock = self.journal.lock()?;
        self.refresh()?;
        let numbered = targets.iter().zip(self.sequence() + 1..).map(|(target, sequence)| {
            let (kind, id, note) = (target.kind, target.id.clone(), target.note.clone());
            Ok(Change { sequence, at: now, kind, id, undo, scope: scope_of(self, target)?, note })
        });
        let changes = numbered.collect::<Result<Vec<_>>>()?;
        self.sweep(&lock, now)?;
        self.journal.append(&lock, &changes)?;
        self.refresh()?;
        Ok(changes)
    }

    /// Drops lapsed changes once the older half of the journal has lapsed.
    fn sweep(&mut self, lock: &Lock, now: i64) -> Result<()> {
        // The journal is shared, so a caller's made-up clock must not cost anyone else an entry.
        let now = now.min(crate::time::now());
        let changes = self.journal.changes();
        if changes.len() >= FEWEST_TO_SWEEP && changes[changes.len() / 2].scope.has_lapsed(now) {
            self.journal.rewrite(lock, |change| !change.scope.has_lapsed(now))?;
            self.refresh()?;
        }
        Ok(())
    }

    fn unlapsed<'a>(&'a self, places: &'a [usize], now: i64) -> impl Iterator<Item = &'a Change> + use<'a> {
        places.iter().map(|&place| &self.journal.changes()[place]).filter(move |change| !change.scope.has_lapsed(now))
    }
}

impl Change {
    /// Whether this takes back an earlier change of the same id, or covers all that it did.
    fn replaces(&self, earlier: &Self) -> bool {
        let reaches = |ours: Option<i64>, theirs: Option<i64>| ours.unwrap_or(i64::MAX) >= theirs.unwrap_or(i64::MAX);
        let (ours, theirs) = (&self.scope, &earlier.scope);
        (ours.issuer.is_none() || ours.issuer == theirs.issuer)
            && (self.undo || reaches(ours.before, theirs.before) && reaches(ours.until, theirs.until))
    }
}

/// When no token that bears the id, and was issued by `issued_by`, can still be alive. `None` if one always can.
fn last_token_ends(policy: &Policy, target: &Target, issued_by: i64) -> Option<i64> {
    let mut issuers =
        policy.bundle.issuers.iter().filter(|issuer| target.issuer.as_ref().is_none_or(|name| *name == issuer.name));
    if target.kind == Kind::Key {
        // Whoever holds a key can go on signing.
        return issuers.flat_map(|issuer| &issuer.keys).find(|key| key.kid == target.id)?.exp;
    }
    issuers.try_fold(issued_by, |latest, issuer| {
        let life = i64::from(issuer.max_lifetime) + i64::from(issuer.clock_skew) + DELAY_ALLOWED;
        issuer.require.contains(&Requirement::Exp).then(|| latest.max(issued_by + life))
    })
}
