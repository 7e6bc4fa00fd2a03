//! What has been revoked: the one list that `catgate revoke`, the token service and log review all add to.

mod change;
mod feed;
mod format;
mod journal;
mod keeper;
mod merge;
mod table;
mod target;
mod writing;

use std::collections::{BTreeMap, HashMap};

use catgate_core::config::Fallback;
pub use catgate_core::revocation::{HEAD_ENTRY, Head, Kind, Scope, Snapshot};
use catgate_core::text::quoted;

pub use self::change::{Bookmark, Change};
pub use self::feed::{Feed, IssuerTerms};
pub use self::journal::spare_folder;
use self::keeper::Keeper;
pub use self::target::Target;
use crate::{Error, Result};

/// The journal as last read. Any number of processes may have it open.
pub struct Revocations {
    feed: Feed,
    journal: Keeper,
    /// For each id, the places in the journal of the changes that stand.
    standing: HashMap<(Kind, String), Vec<usize>>,
    warnings: Vec<String>,
}

impl Revocations {
    /// Fails unless the journal is sound.
    pub fn open(feed: &impl AsRef<Feed>) -> Result<Self> {
        let revocations = Self::read(feed);
        revocations.check().map(|()| revocations)
    }

    /// All that the files still hold, for a caller that goes on whatever [`Self::check`] says.
    pub fn read(feed: &impl AsRef<Feed>) -> Self {
        let feed = feed.as_ref().clone();
        let mut revocations = Self { journal: Keeper::of(&feed), feed, standing: HashMap::new(), warnings: Vec::new() };
        revocations.journal.catch_up();
        // A reader may have no right to write in the folder, and must still enforce what it has read.
        let _ = revocations.journal.files().map(|journal| journal.make_missing_spare());
        revocations.index_from(0);
        revocations
    }

    /// Goes by an edited policy from now on. If that names another journal, nothing is forgotten.
    pub fn follow(&mut self, feed: &impl AsRef<Feed>) {
        self.feed.clone_from(feed.as_ref());
        if let Some(journal) = self.journal.files() {
            journal.move_to(&self.feed.file);
        }
    }

    /// Reads what others have added, and says whether anything changed. It is cheap, and only an undo lifts anything.
    pub fn catch_up(&mut self) -> bool {
        self.journal.catch_up().map(|first_new| self.index_from(first_new)).is_some()
    }

    /// Fails if the journal, when last read, was damaged or had lost a change.
    pub fn check(&self) -> Result<()> {
        self.journal.check()
    }

    /// [`Self::catch_up`], and then [`Self::check`].
    pub fn refresh(&mut self) -> Result<bool> {
        let has_changed = self.catch_up();
        self.check().map(|()| has_changed)
    }

    /// Whether every change is known, if need be from the spare or from memory.
    pub fn is_whole(&self) -> bool {
        self.journal.is_whole()
    }

    pub fn bookmark(&self) -> Bookmark {
        Bookmark { sequence: self.sequence(), last: self.journal.changes().last().cloned() }
    }

    /// Whether this is the journal that `bookmark` came from, or a later state of it.
    pub fn has_reached(&self, bookmark: &Bookmark) -> bool {
        let agrees = |last: &Change| match self.changes_after(last.sequence.saturating_sub(1)).first() {
            Some(ours) if ours.sequence == last.sequence => ours.substance() == last.substance(),
            _ => last.scope.has_lapsed(crate::time::now()),
        };
        self.sequence() >= bookmark.sequence && bookmark.last.as_ref().is_none_or(agrees)
    }

    /// Adds any of these changes, oldest first, that the files have lost.
    pub fn recall(&mut self, witnessed: Vec<Change>) {
        if let Some(journal) = self.journal.files() {
            journal.recall(witnessed);
            self.index_from(0);
        }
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

    /// The revocations of one id that nobody has taken back, even those that a later one covers.
    pub fn not_undone(&self, kind: Kind, id: &str, now: i64) -> Vec<&Change> {
        let mut left: Vec<&Change> = Vec::new();
        for change in self.changes_after(0).iter().filter(|change| change.kind == kind && change.id == id) {
            if change.undo {
                left.retain(|earlier| !change.replaces(earlier));
            } else if !change.scope.has_lapsed(self.oldest_renewal(now)) {
                left.push(change);
            }
        }
        left
    }

    /// What a snapshot made at `now` would hold for one id.
    pub fn scopes(&self, kind: Kind, id: &str, now: i64) -> Vec<Scope> {
        self.of(kind, id, self.oldest_renewal(now)).map(|change| change.scope.clone()).collect()
    }

    /// Every revocation in force, oldest first.
    pub fn in_force(&self, now: i64) -> Vec<&Change> {
        let mut changes: Vec<_> = self.standing.values().flat_map(|places| self.unlapsed(places, now)).collect();
        changes.sort_unstable_by_key(|change| change.sequence);
        changes
    }

    /// The store entries for what can refuse a token at `now`. It takes time in proportion to the whole list.
    pub fn snapshot(&self, now: i64) -> Snapshot {
        let since = self.oldest_renewal(now);
        let entries = self.standing.iter().map(|((kind, id), places)| {
            (*kind, id.as_str(), self.unlapsed(places, since).map(|change| &change.scope).collect::<Vec<_>>())
        });
        Snapshot::new(self.sequence(), entries.filter(|(.., scopes)| !scopes.is_empty()))
    }

    /// The entries for a store that no publisher keeps fresh. The edge judges what has lapsed, by its own clock.
    pub fn entries(&self) -> BTreeMap<String, String> {
        let snapshot = self.snapshot(i64::MIN);
        let is_needed = snapshot.sequence > 0 || self.feed.on_stale == Fallback::Deny;
        let head = is_needed.then(|| (HEAD_ENTRY.into(), snapshot.head(None)));
        head.into_iter().chain(snapshot.shards).collect()
    }

    /// Returns once the changes are on disk. If any target is refused, none is written.
    pub fn revoke(&mut self, feed: &impl AsRef<Feed>, targets: &[Target], now: i64) -> Result<Vec<Change>> {
        self.follow(feed);
        targets.iter().try_for_each(|target| target.check(&self.feed))?;
        self.append(targets, false, now, |revocations, target| Ok(target.scope(&revocations.feed, now)))
    }

    /// Takes revocations back. It fails, and writes nothing, if one of them is not in force.
    pub fn undo(&mut self, targets: &[Target], now: i64) -> Result<Vec<Change>> {
        self.undo_if(targets, now, None)
    }

    /// As [`Self::undo`], but it also fails if one of [`Self::not_undone`] does not pass `may_undo`.
    pub fn undo_if(
        &mut self,
        targets: &[Target],
        now: i64,
        may_undo: Option<fn(&Change) -> bool>,
    ) -> Result<Vec<Change>> {
        self.append(targets, true, now, |revocations, target| {
            if may_undo.is_some_and(|may| !revocations.not_undone(target.kind, &target.id, now).into_iter().all(may)) {
                return Err(Error::new(format!("someone else revoked {} {}", target.kind, quoted(&target.id))));
            }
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

    /// What a person should hear of the writes so far.
    pub fn take_warnings(&mut self) -> Vec<String> {
        std::mem::take(&mut self.warnings)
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
        self.write(now, |revocations| {
            let numbered = targets.iter().zip(revocations.sequence() + 1..).map(|(target, sequence)| {
                let (kind, id, note) = (target.kind, target.id.clone(), target.note.clone());
                Ok(Change { sequence, at: now, kind, id, undo, scope: scope_of(revocations, target)?, note })
            });
            numbered.collect()
        })
    }

    /// An entry that lapsed after this time may still have renewals of a token with no `iat` to refuse.
    fn oldest_renewal(&self, now: i64) -> i64 {
        now.saturating_sub(self.feed.renewable_for.into())
    }

    fn index_from(&mut self, first_new: usize) {
        if first_new == 0 {
            self.standing.clear();
        }
        let changes = self.journal.changes();
        for (place, change) in changes.iter().enumerate().skip(first_new) {
            let standing = self.standing.entry((change.kind, change.id.clone())).or_default();
            standing.retain(|&earlier| !change.replaces(&changes[earlier]));
            standing.extend((!change.undo).then_some(place));
        }
    }

    fn unlapsed<'a>(&'a self, places: &'a [usize], now: i64) -> impl Iterator<Item = &'a Change> + use<'a> {
        places.iter().map(|&place| &self.journal.changes()[place]).filter(move |change| !change.scope.has_lapsed(now))
    }
}
