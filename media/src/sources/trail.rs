//! Following someone else's HLS or DASH stream, as a player would.

use std::sync::mpsc::SyncSender;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use catgate_control::{Error, Result};
use url::Url;

use super::rendition::{Listed, Offer, Part, offers};
use super::store::Store;
use crate::cipher::Cipher;
use crate::manifest::{Protection, Reference};

/// How far behind a live stream's edge to start, so that there is something to read at once.
const LOOK_BACK_SECONDS: f64 = 120.0;
/// A stream has stalled after three of its segments' time, and no sooner or later than these seconds.
const STALLED_AFTER: (f64, f64) = (6.0, 30.0);

pub(super) type Shared = Arc<dyn Store + Send + Sync>;

/// How far a trail has come.
#[derive(Default)]
pub(super) struct Trace {
    pub last: Option<Part>,
    /// Once it has stopped: whether there is more, which needs a new decoder.
    pub outcome: Option<Result<bool>>,
}

pub(super) struct Trail {
    store: Shared,
    offer: Offer,
    listed: Listed,
    next: usize,
    key: Option<(Url, [u8; 16])>,
}

impl Trail {
    /// It starts after `last`, if that is still listed.
    pub fn open(store: Shared, url: &Url, last: Option<&Part>) -> Result<Self> {
        let unusable = |error: Error| error.context("cannot use the stream's manifest");
        let offer = offers(&*store, url).map_err(unusable)?.swap_remove(0);
        let listed = offer.list(&*store).map_err(unusable)?;
        let mut behind = 0.0;
        let recent = listed.parts.iter().rev().take_while(|part| {
            behind += part.media.seconds;
            listed.refresh.is_none() || url.scheme() == "file" || behind <= LOOK_BACK_SECONDS
        });
        let start = listed.parts.len() - recent.count().max(1);
        let next = last.and_then(|last| last.place_in(&listed.parts)).map_or(start, |at| at + 1);
        if next == listed.parts.len() {
            return Err(Error::new("the stream has nothing new"));
        }
        Ok(Self { store, offer, listed, next, key: None })
    }

    pub fn is_live(&self) -> bool {
        self.listed.refresh.is_some()
    }

    /// Sends the init segment, and then each segment for as long as one decoder can take them.
    pub fn follow(mut self, sender: &SyncSender<Vec<u8>>, trace: &Mutex<Trace>) -> Result<bool> {
        let mut is_first = true;
        loop {
            let part = self.listed.parts[self.next].clone();
            // Even if it fails, so that the next trail does not stick at it.
            trace.lock().unwrap_or_else(PoisonError::into_inner).last = Some(part.clone());
            for file in part.init.iter().filter(|_| is_first).chain([&part.media]) {
                if sender.send(self.fetch(file, part.key.as_ref())?).is_err() {
                    return Ok(true);
                }
            }
            (is_first, self.next) = (false, self.next + 1);
            let began = Instant::now();
            while self.next == self.listed.parts.len() {
                if !self.is_live() {
                    return Ok(false);
                }
                let patience = (3.0 * part.media.seconds).clamp(STALLED_AFTER.0, STALLED_AFTER.1);
                if began.elapsed().as_secs_f64() > patience {
                    return Err(Error::new("the stream has stalled"));
                }
                std::thread::sleep(Duration::from_secs_f64((part.media.seconds / 2.0).clamp(0.25, 2.0)));
                self.listed = self.offer.list(&*self.store)?;
                let Some(at) = part.place_in(&self.listed.parts) else { return Ok(true) };
                self.next = at + 1;
            }
            if !self.listed.parts[self.next].follows(&self.listed.parts[self.next - 1]) {
                return Ok(true);
            }
        }
    }

    fn fetch(&mut self, file: &Reference, key: Option<&Url>) -> Result<Vec<u8>> {
        let bytes = self.store.get(&file.url, file.range)?.bytes;
        let Protection::Aes { iv, .. } = file.protection else { return Ok(bytes) };
        let unusable = || Error::new("the stream is encrypted, and its key is not 16 bytes at a URL");
        let url = key.ok_or_else(unusable)?;
        let key = match self.key.as_ref().filter(|(known, _)| known == url) {
            Some((_, key)) => *key,
            None => self.store.get(url, None)?.bytes.try_into().map_err(|_| unusable())?,
        };
        self.key = Some((url.clone(), key));
        Cipher { key, iv }.decrypt(bytes).map_err(|cause| Error::new(format!("cannot read a segment: {cause}")))
    }
}
