//! The files that are published: the last good policy, and the journal of revocations.

use std::path::{Path, PathBuf};

use catgate_control::Result;
use catgate_control::policy::{Policy, Sources};
use catgate_control::revocation::{Revocations, Snapshot};
use catgate_control::time::HOUR;

use crate::ledger::{Digest, Wanted};
use crate::{Event, Report};

/// A lapsed entry stays this long at least, for an edge whose clock is behind.
const GRACE: i64 = 300;

pub(crate) struct PolicySource {
    pub path: PathBuf,
    pub good: Compiled,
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
    pub fn open(path: &Path, report: &Report) -> Result<Self> {
        let mut sources = Sources::default();
        Ok(Self { path: path.into(), good: compile(path, &mut sources, report)?, is_broken: false, sources })
    }

    /// Whether there is a new good policy.
    pub fn refresh(&mut self, report: &Report) -> bool {
        if !self.sources.have_changed() {
            return false;
        }
        self.sources = Sources::default();
        let compiled = compile(&self.path, &mut self.sources, report);
        self.is_broken = compiled.is_err();
        match compiled {
            Ok(compiled) => self.good = compiled,
            Err(error) => {
                report(Event::Warning(format!(
                    "keeping the last good policy, since the edit is broken: {}",
                    error.to_line()
                )));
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

#[derive(Default)]
pub(crate) struct Journal {
    open: Option<(PathBuf, Revocations)>,
    built: Option<Built>,
}

pub(crate) struct Built {
    /// Its shards have moved to `shards`.
    pub snapshot: Snapshot,
    pub shards: Wanted,
    as_of: i64,
}

impl Journal {
    /// Whether anything has changed. It is cheap.
    pub fn refresh(&mut self, policy: &Policy) -> Result<bool> {
        let has_changed = match self.open.as_mut().filter(|(path, _)| *path == policy.feed.file) {
            Some((_, revocations)) => revocations.refresh()?,
            None => {
                self.open = Some((policy.feed.file.clone(), Revocations::open(policy)?));
                true
            }
        };
        self.built.take_if(|_| has_changed);
        Ok(has_changed)
    }

    /// As last refreshed. `now` is in Unix seconds.
    pub fn at(&mut self, now: i64) -> Option<(&Revocations, &Built)> {
        let (_, revocations) = self.open.as_ref()?;
        // Lapsed entries leave by the hour, so that publishers of one journal make the same shards.
        let as_of = (now - GRACE) / HOUR * HOUR;
        self.built.take_if(|built| built.as_of != as_of);
        let built = self.built.get_or_insert_with(|| {
            let mut snapshot = revocations.snapshot(as_of);
            Built { shards: Wanted::new(std::mem::take(&mut snapshot.shards)), snapshot, as_of }
        });
        Some((revocations, built))
    }
}
