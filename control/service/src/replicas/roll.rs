//! The roll of running replicas, by which each notices one that differs from it.

use std::sync::LazyLock;

use catgate_control::{Error, Result, time};
use catgate_core::text::quoted;
use sha2::{Digest, Sha256};

use super::joining::text;
use crate::base::{Retention, Settings};
use crate::content::MASTER_KEY;
use crate::state::Service;
use crate::store::{Replica, Shelf};

static NAME: LazyLock<String> = LazyLock::new(|| {
    let host = std::env::var("HOSTNAME").or_else(|_| std::fs::read_to_string("/etc/hostname"));
    format!("{}/{}", host.as_deref().map_or("unknown", str::trim), std::process::id())
});

impl Service {
    /// Says that this replica is running, and fails if another would answer differently.
    pub(crate) fn answer_roll(&self) -> Result<()> {
        let Some(shelf) = Shelf::of(&self.0.live.path) else { return Ok(()) };
        let master_keys = shelf.sealer.ids();
        let ours = Replica {
            name: NAME.clone(),
            seen: time::now(),
            version: env!("CARGO_PKG_VERSION").into(),
            policy: self.0.live.current().fingerprint().into(),
            settings: fingerprint(&self.0.settings),
            master_keys: master_keys.as_ref().cloned().unwrap_or_default(),
            credentials: self.0.credentials.fingerprints(),
        };
        let database = self.database();
        let all = database
            .aside(|| database.write(|db| db.note_replica(&ours).and_then(|()| db.running_replicas(ours.seen))))?;
        let (master_keys, chosen) = (master_keys?, database.aside(|| database.read(|db| text(db, MASTER_KEY)))?);
        if let Some(chosen) = chosen.filter(|chosen| !master_keys.contains(chosen)) {
            return Err(Error::new(format!("the file of master keys lacks {}, which now seals", quoted(&chosen)))
                .help("copy it from another replica"));
        }
        // A release may compile the same files differently.
        let differing = all
            .iter()
            .filter(|other| other.version == ours.version)
            .find_map(|other| Some((&other.name, difference(&ours, other)?)));
        differing.map_or(Ok(()), |(name, what)| {
            Err(Error::new(format!("replica {name} has {what}")).help("`catgate service replicas` lists them all"))
        })
    }
}

fn difference(ours: &Replica, theirs: &Replica) -> Option<String> {
    let differs = |(file, own): &(&String, &String)| theirs.credentials.get(*file).is_some_and(|other| other != *own);
    match ours.credentials.iter().find(differs) {
        Some((file, _)) => Some(format!("another `{file}`")),
        None if theirs.policy != ours.policy => Some("another policy".into()),
        None => (theirs.settings != ours.settings).then(|| "other flags".into()),
    }
}

fn fingerprint(settings: &Settings) -> String {
    let Settings { rotate_every, overlap, publish_delay, sessions_per_account, sessions_per_title, limits, .. } =
        settings;
    let kept = Retention { folder: None, ..settings.retention.clone() };
    let agreed = (rotate_every, overlap, publish_delay, sessions_per_account, sessions_per_title, limits, kept);
    hex::encode(&Sha256::digest(format!("{agreed:?}"))[..6])
}
