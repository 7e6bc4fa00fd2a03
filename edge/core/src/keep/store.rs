//! The store, as one request sees it.

use std::rc::Rc;

use super::refresh::{Entry, Feed, Refresh, Standing};
use super::terms::{self, Class};
use crate::base::host::{Host, StoreError};
use crate::base::memory::{Kept, Memory};

pub(crate) struct Store<'h, H> {
    host: &'h H,
    now_ms: i64,
    feed: Feed,
    /// What this request has had to look for beyond memory, so that it never asks twice.
    sought: Vec<Entry>,
    /// The rights that it will want if its token is good.
    pub expected: Option<String>,
    /// Whether it has been given a last good copy.
    pub has_held: bool,
}

pub(crate) enum Found {
    Read(Option<Vec<u8>>),
    Kept { copy: Kept, is_held: bool },
}

impl Found {
    /// `None` where the store has no such key.
    pub fn bytes(&self) -> Option<&[u8]> {
        match self {
            Self::Read(value) => value.as_deref(),
            Self::Kept { copy, .. } => copy.bytes(),
        }
    }

    /// Whether this is a last good copy, which the store could not confirm.
    pub fn is_held(&self) -> bool {
        matches!(self, Self::Kept { is_held: true, .. })
    }

    /// Whether both are one and the same answer of the store.
    pub(super) fn is(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Kept { copy: Kept { value: Some(one), .. }, .. }, Self::Kept { copy, .. }) => {
                copy.value.as_ref().is_some_and(|other| Rc::ptr_eq(one, other))
            }
            _ => false,
        }
    }
}

impl<'h, H: Host> Store<'h, H> {
    pub fn new(host: &'h H, now_ms: i64) -> Self {
        Self { host, now_ms, feed: Feed::default(), sought: Vec::new(), expected: None, has_held: false }
    }

    pub fn keeps(&self) -> bool {
        self.host.memory().is_some()
    }

    /// Read the head before any shard, since it says whether their copies are still good.
    pub async fn read(&mut self, class: Class, key: &str) -> Result<Found, StoreError> {
        let Some(memory) = self.host.memory() else { return self.host.data(key).await.map(Found::Read) };
        let mut known = self.known(memory, class, key);
        if known.is_none() {
            self.gather(vec![(class, key.into())]).await;
            known = self.known(memory, class, key);
        }
        let (kept, standing) = known.ok_or(StoreError)?;
        let is_held = standing != Standing::Current;
        if class == Class::Head {
            self.feed = Feed {
                changed_ms: kept.as_ref().filter(|_| !is_held).map(|kept| kept.changed_ms),
                reshaped_ms: kept.as_ref().map_or(0, |kept| kept.reshaped_ms),
                is_down: standing == Standing::Down,
            };
        }
        let copy = kept.ok_or(StoreError)?;
        self.has_held |= is_held;
        Ok(Found::Kept { copy, is_held })
    }

    /// Fetches in one round trip what is about to be read, along with what is expected.
    pub async fn gather(&mut self, mut wanted: Vec<(Class, String)>) {
        let Some(memory) = self.host.memory() else { return };
        if wanted.iter().any(|(class, _)| *class == Class::Shard) {
            wanted.extend(self.expected.take().map(|key| (Class::Rights, key)));
        }
        wanted.retain(|(class, key)| self.known(memory, *class, key).is_none());
        if !wanted.is_empty() {
            let mut entries = unread(wanted);
            Box::pin(self.refresh(memory).run(&mut entries)).await;
            self.sought.append(&mut entries);
        }
    }

    /// Whether copies from before a change in the number of shards may still be about.
    pub fn was_reshaped(&self) -> bool {
        self.keeps() && self.now_ms.saturating_sub(self.feed.reshaped_ms) < terms::HOLD
    }

    /// The latest sound copy under any of these keys, without asking the store.
    pub async fn last_copy(&mut self, class: Class, keys: Vec<String>) -> Option<Found> {
        let mut entries = unread(keys.into_iter().map(|key| (class, key)).collect());
        Box::pin(self.refresh(self.host.memory()?).recall(&mut entries)).await;
        let copies = entries.into_iter().filter_map(|entry| entry.kept).filter(terms::is_sound);
        let copy = copies.max_by_key(|kept| kept.read_ms)?;
        self.has_held = true;
        Some(Found::Kept { copy, is_held: true })
    }

    pub(super) fn is_at_hand(&self, class: Class, key: &str) -> bool {
        self.host.memory().is_some_and(|memory| self.known(memory, class, key).is_some())
    }

    fn known(&self, memory: &Memory, class: Class, key: &str) -> Option<(Option<Kept>, Standing)> {
        if let Some(entry) = self.sought.iter().find(|entry| entry.key == key) {
            return Some((entry.kept.clone(), entry.standing));
        }
        let kept = memory.get(key).filter(|kept| class.is_current(kept, self.feed.changed_ms, self.now_ms))?;
        Some((Some(kept), Standing::Current))
    }

    fn refresh(&self, memory: &'h Memory) -> Refresh<'h, H> {
        Refresh { host: self.host, memory, feed: self.feed, now_ms: self.now_ms }
    }
}

fn unread(wanted: Vec<(Class, String)>) -> Vec<Entry> {
    wanted.into_iter().map(|(class, key)| Entry { class, key, kept: None, standing: Standing::Down }).collect()
}
