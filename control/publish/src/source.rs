//! The files that are published: the last good policy, and the journal of revocations.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use catgate_control::policy::{Policy, Sources};
use catgate_control::revocation::{Feed, Revocations, Snapshot};
use catgate_control::time::HOUR;
use catgate_control::{Error, Result};

use crate::ledger::{Digest, Wanted};
use crate::{Event, Report};

/// A lapsed entry stays this long at least, for an edge whose clock is behind.
const GRACE: i64 = 300;

pub(crate) struct PolicySource {
    pub path: PathBuf,
    /// The last version that loaded, or why none has.
    good: std::result::Result<Arc<Compiled>, String>,
    /// That of the last good version. Until there is one, that of the policy's own file.
    pub feed: Feed,
    /// The files are no longer those of `good`.
    pub is_broken: bool,
    sources: Sources,
}

pub(crate) struct Compiled {
    pub policy: Policy,
    pub bundle: String,
    pub rights: Wanted,
    /// Of the bundle and the rights together.
    pub digest: Digest,
}

impl PolicySource {
    /// A file that the policy names may be broken, since revocations need none of them.
    pub fn open(path: &Path, report: &Report) -> Result<Self> {
        let mut sources = Sources::default();
        let good = compile(path, &mut sources, report).map(Arc::new).map_err(|error| error.to_line());
        let feed = good.as_ref().map_or_else(|_| Feed::load(path), |good| Ok(good.policy.feed.clone()))?;
        Ok(Self { path: path.into(), is_broken: good.is_err(), good, feed, sources })
    }

    pub fn good(&self) -> Result<Arc<Compiled>> {
        self.good.clone().map_err(Error::new)
    }

    /// Whether there is a new good policy.
    pub fn refresh(&mut self, report: &Report) -> bool {
        if !self.sources.have_changed() {
            return false;
        }
        self.sources = Sources::default();
        let compiled = compile(&self.path, &mut self.sources, report).map_err(|error| error.to_line());
        self.is_broken = compiled.is_err();
        match compiled {
            Ok(compiled) => (self.feed, self.good) = (compiled.policy.feed.clone(), Ok(Arc::new(compiled))),
            Err(cause) if self.good.is_err() => self.good = Err(cause),
            Err(cause) => {
                report(Event::Warning(format!("keeping the last good policy, since the edit is broken: {cause}")));
            }
        }
        !self.is_broken
    }
}

fn compile(path: &Path, sources: &mut Sources, report: &Report) -> Result<Compiled> {
    let policy = Policy::load_noting(path, sources)?;
    policy.warnings.iter().for_each(|warning| report(Event::Warning(warning.clone())));
    let (bundle, rights) = (policy.bundle_json(), Wanted::new(policy.data.clone()));
    let digest = Digest::of(&serde_json::json!([bundle, rights.digests]).to_string());
    Ok(Compiled { policy, bundle, rights, digest })
}

pub(crate) struct Journal {
    revocations: Revocations,
    built: Option<Built>,
}

pub(crate) struct Built {
    /// Its shards have moved to `shards`.
    pub snapshot: Snapshot,
    pub shards: Wanted,
    as_of: i64,
}

impl Journal {
    pub fn read(feed: &Feed) -> Self {
        Self { revocations: Revocations::read(feed), built: None }
    }

    /// Whether anything has changed. It is cheap.
    pub fn refresh(&mut self, feed: &Feed) -> bool {
        self.revocations.follow(feed);
        let has_changed = self.revocations.catch_up();
        self.built.take_if(|_| has_changed);
        has_changed
    }

    /// As last refreshed. `now` is in Unix seconds.
    pub fn at(&mut self, now: i64) -> (&Revocations, &Built) {
        let revocations = &self.revocations;
        // Lapsed entries leave by the hour, so that publishers of one journal make the same shards.
        let as_of = (now - GRACE) / HOUR * HOUR;
        self.built.take_if(|built| built.as_of != as_of);
        let built = self.built.get_or_insert_with(|| {
            let mut snapshot = revocations.snapshot(as_of);
            Built { shards: Wanted::new(std::mem::take(&mut snapshot.shards)), snapshot, as_of }
        });
        (revocations, built)
    }
}
