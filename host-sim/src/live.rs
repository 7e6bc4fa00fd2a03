//! Following edits to a policy, and keeping the last good version.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use catgate_control::Result;
use catgate_control::policy::{Policy, Sources};

use crate::{Deployment, Sink};

pub(crate) struct Live {
    deployment: Arc<Deployment>,
    watched: Option<(PathBuf, Sources)>,
    /// Counts the writes of publishers.
    generation: u64,
}

impl Live {
    pub fn fixed(deployment: Deployment) -> Self {
        Self { deployment: Arc::new(deployment), watched: None, generation: 0 }
    }

    pub fn watching(path: &Path, notice: &Sink) -> Result<Self> {
        let mut sources = Sources::default();
        Ok(Self {
            deployment: load(path, &mut sources, notice)?,
            watched: Some((path.to_owned(), sources)),
            generation: 0,
        })
    }

    /// The policy as it is now. Only [`Self::swap`] changes it.
    pub fn published(path: &Path, notice: &Sink) -> Result<Self> {
        // A read from before a restart must not match.
        let generation = u32::from_le_bytes(catgate_control::random()?).into();
        Ok(Self { deployment: load(path, &mut Sources::default(), notice)?, watched: None, generation })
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
        if let Some((path, sources)) = self.watched.as_mut().filter(|(_, sources)| sources.have_changed()) {
            *sources = Sources::default();
            match load(path, sources, notice) {
                Ok(deployment) => {
                    self.deployment = deployment;
                    notice(&format!("reloaded {}", path.display()));
                }
                Err(error) => {
                    notice(&format!("keeping the last good policy, since the edit is broken: {}", error.to_line()))
                }
            }
        }
        Arc::clone(&self.deployment)
    }
}

fn load(path: &Path, sources: &mut Sources, notice: &Sink) -> Result<Arc<Deployment>> {
    let policy = Policy::load_noting(path, sources)?;
    sources.note(&policy.feed.file);
    policy.warnings.iter().for_each(|warning| notice(&format!("warning: {warning}")));
    Ok(Arc::new(Deployment::of(&policy)?))
}
