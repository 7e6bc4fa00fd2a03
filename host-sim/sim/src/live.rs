//! Following edits to a policy, and keeping the last good version. The revocations are followed whatever its state.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use catgate_control::Result;
use catgate_control::policy::{Policy, Sources};
use catgate_control::revocation::Revocations;

use crate::Deployment;
use crate::options::Sink;

pub(crate) struct Live {
    deployment: Arc<Deployment>,
    watched: Option<Watched>,
    /// Counts the writes of publishers.
    generation: u64,
}

struct Watched {
    path: PathBuf,
    sources: Sources,
    revocations: Revocations,
    /// What was last said to be wrong with the journal.
    fault: Option<String>,
}

impl Live {
    pub fn fixed(deployment: Deployment) -> Self {
        Self { deployment: Arc::new(deployment), watched: None, generation: 0 }
    }

    pub fn watching(path: &Path, notice: &Sink) -> Result<Self> {
        let mut sources = Sources::default();
        let policy = load(path, &mut sources, notice)?;
        let (mut deployment, revocations) = (Deployment::without_revocations(&policy)?, Revocations::open(&policy)?);
        deployment.store.extend(revocations.entries());
        let watched = Watched { path: path.to_owned(), sources, revocations, fault: None };
        Ok(Self { watched: Some(watched), ..Self::fixed(deployment) })
    }

    /// The policy as it is now. Only [`Self::swap`] changes it.
    pub fn published(path: &Path, notice: &Sink) -> Result<Self> {
        // A read from before a restart must not match.
        let generation = u32::from_le_bytes(catgate_control::random()?).into();
        Ok(Self { generation, ..Self::fixed(Deployment::of(&load(path, &mut Sources::default(), notice)?)?) })
    }

    pub fn stored(&self) -> (u64, Arc<Deployment>) {
        (self.generation, Arc::clone(&self.deployment))
    }

    /// Edits the deployment, unless it has changed since `generation`. Requests under way keep the one that they have.
    pub fn swap(&mut self, generation: u64, edit: impl FnOnce(&mut Deployment)) -> bool {
        let is_current = generation == self.generation;
        if is_current {
            edit(Arc::make_mut(&mut self.deployment));
            self.generation += 1;
        }
        is_current
    }

    pub fn current(&mut self, notice: &Sink) -> Arc<Deployment> {
        if let Some(watched) = &mut self.watched {
            let reloaded = watched.reload(notice).map(|deployment| self.deployment = Arc::new(deployment));
            if watched.catch_up(notice) || reloaded.is_some() {
                Arc::make_mut(&mut self.deployment).store.extend(watched.revocations.entries());
            }
        }
        Arc::clone(&self.deployment)
    }
}

impl Watched {
    /// The policy without its revocations, if it has been edited and is sound.
    fn reload(&mut self, notice: &Sink) -> Option<Deployment> {
        if !self.sources.have_changed() {
            return None;
        }
        self.sources = Sources::default();
        let loaded = load(&self.path, &mut self.sources, notice)
            .and_then(|policy| Deployment::without_revocations(&policy).inspect(|_| self.revocations.follow(&policy)));
        notice(&match &loaded {
            Ok(_) => format!("reloaded {}", self.path.display()),
            Err(error) => format!("keeping the last good policy, since the edit is broken: {}", error.to_line()),
        });
        loaded.ok()
    }

    /// Whether the revocations have changed.
    fn catch_up(&mut self, notice: &Sink) -> bool {
        let has_changed = self.revocations.catch_up();
        let fault = self.revocations.check().err().map(|error| error.to_line());
        match &fault {
            Some(cause) if fault != self.fault => notice(&format!("keeping every revocation so far: {cause}")),
            None if has_changed => notice(&format!("revocations: at sequence {}", self.revocations.sequence())),
            _ => {}
        }
        self.fault = fault;
        has_changed
    }
}

fn load(path: &Path, sources: &mut Sources, notice: &Sink) -> Result<Policy> {
    let policy = Policy::load_noting(path, sources)?;
    policy.warnings.iter().for_each(|warning| notice(&format!("warning: {warning}")));
    Ok(policy)
}
