//! A leak: a recording, or a stream that may drop and come back.

use std::fs::File;
use std::io::{Cursor, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use catgate_control::files::folder_of;
use catgate_control::{Error, Result, time};
use sha2::{Digest, Sha256};
use url::Url;

use super::hosts::{Hosts, web_url};
use super::relay::{self, Connection, Relay};
use super::store::{self, Disk};
use super::trail::{Shared, Trace, Trail};
use super::web::Web;
use crate::decode::{self, Source};
use crate::manifest;

/// A stream that sends nothing for this long has dropped.
const SILENCE: Duration = Duration::from_secs(20);
/// Enough of a file to tell a manifest from media.
const START_BYTES: u64 = 64;
const CAPTURES_REMEMBERED: usize = 16;

pub struct Suspect {
    place: Place,
    /// How messages speak of it.
    pub name: String,
    /// Once it has been live, an end is only a pause.
    is_endless: bool,
    /// Where what is received is kept.
    keep_in: Option<PathBuf>,
    tallies: Vec<Arc<Mutex<Tally>>>,
    connections: u64,
    trace: Arc<Mutex<Trace>>,
}

enum Place {
    Recording(PathBuf),
    Manifest(Shared, Url),
    Web(Arc<Web>, Url),
    Stream(Url),
    StandardInput,
}

/// What one connection has brought so far.
#[derive(Clone, Debug)]
pub struct Capture {
    /// The file that keeps it, if any.
    pub file: Option<PathBuf>,
    /// Unix seconds.
    pub opened: i64,
    pub bytes: u64,
    pub sha256: String,
}

struct Tally(Capture, Sha256);

impl Suspect {
    /// A file. If it is a manifest, it may name only files in its own folder.
    pub fn recording(path: &Path) -> Result<Self> {
        let failed = |cause| Error::file("read", path, cause);
        let place = match manifest::is_manifest(&File::open(path).and_then(start_of).map_err(failed)?) {
            true => {
                let folder = folder_of(path).canonicalize().map_err(failed)?;
                let url = Disk::url(&folder.join(path.file_name().unwrap_or_default()))?;
                Place::Manifest(Arc::new(Disk { within: Some(folder) }), url)
            }
            false => Place::Recording(path.into()),
        };
        Ok(Self::at(place, decode::name_of(path)))
    }

    /// A URL, a file, or `-`. Only the URL's own host and `other_hosts` are ever asked, each with `headers`.
    pub fn new(written: &str, other_hosts: &[String], headers: &[String]) -> Result<Self> {
        if written == "-" {
            return Ok(Self::at(Place::StandardInput, "standard input".into()));
        }
        if !written.contains("://") {
            return Self::recording(Path::new(written));
        }
        let url =
            Url::parse(written.trim()).map_err(|cause| Error::new(format!("the URL is not well formed: {cause}")))?;
        let name = store::shown(&url);
        if !matches!(url.scheme(), "http" | "https") {
            return relay::protocols(&url).map(|_| Self { is_endless: true, ..Self::at(Place::Stream(url), name) });
        }
        let mut hosts = Hosts::default();
        hosts.add_site(&web_url(url.as_str())?);
        other_hosts.iter().try_for_each(|host| hosts.add(host))?;
        Ok(Self::at(Place::Web(Arc::new(Web::new(hosts, headers)?), url), name))
    }

    /// Writes what each connection brings to a file in `folder`.
    pub fn keep_in(self, folder: Option<PathBuf>) -> Self {
        Self { keep_in: folder, ..self }
    }

    /// The latest connections that brought anything.
    pub fn captures(&self) -> Vec<Capture> {
        let tallies = self.tallies.iter().map(|tally| locked(tally));
        let captures =
            tallies.map(|tally| Capture { sha256: hex::encode(tally.1.clone().finalize()), ..tally.0.clone() });
        captures.filter(|capture| capture.bytes > 0).collect()
    }

    pub fn is_endless(&self) -> bool {
        self.is_endless
    }

    /// Whether a failure to open it may pass.
    pub(crate) fn is_remote(&self) -> bool {
        matches!(self.place, Place::Web(..) | Place::Stream(_))
    }

    /// Makes the next connection start afresh.
    pub fn rewind(&mut self) {
        self.trace = Arc::default();
    }

    pub(crate) fn connect(&mut self) -> Result<Connection> {
        // A thread of the last connection may still be running, and keeps the old record to itself.
        let last = locked(&self.trace).last.clone();
        self.trace = Arc::new(Mutex::new(Trace { last, outcome: None }));
        let (pieces, relay, patience) = match &self.place {
            Place::Recording(path) => return Ok(Connection { source: Source::File(path.clone()), relay: None }),
            Place::StandardInput => (relay::standard_input(), None, Duration::MAX),
            Place::Stream(url) => Relay::of_stream(url).map(|(relay, pieces)| (pieces, Some(relay), SILENCE))?,
            Place::Manifest(store, url) => (self.trail(Arc::clone(store), url.clone())?, None, Duration::MAX),
            Place::Web(web, url) => {
                let (mut body, has_length) = web.stream(url)?;
                let start =
                    start_of(&mut body).map_err(|cause| Error::new(format!("cannot fetch {}: {cause}", self.name)))?;
                if manifest::is_manifest(&start) {
                    (self.trail(Arc::<Web>::clone(web), url.clone())?, None, Duration::MAX)
                } else {
                    self.is_endless |= !has_length;
                    let broken = |cause| Error::new(format!("the stream broke off: {cause}"));
                    let body = Cursor::new(start).chain(body);
                    (
                        self.spawn(move |sender, _| decode::pour(body, sender).map(|()| false).map_err(broken)),
                        None,
                        SILENCE,
                    )
                }
            }
        };
        Ok(Connection { source: Source::piped(self.name.clone(), self.capture(pieces), patience), relay })
    }

    /// How the last connection ended: with a failure, or else whether there is more to come at once.
    pub(crate) fn outcome(&self) -> Result<bool> {
        locked(&self.trace).outcome.take().unwrap_or(Ok(false))
    }

    fn at(place: Place, name: String) -> Self {
        Self {
            place,
            name,
            is_endless: false,
            keep_in: None,
            tallies: Vec::new(),
            connections: 0,
            trace: Arc::default(),
        }
    }

    fn trail(&mut self, store: Shared, url: Url) -> Result<Receiver<Vec<u8>>> {
        let trail = Trail::open(store, &url, locked(&self.trace).last.as_ref())?;
        self.is_endless |= trail.is_live();
        Ok(self.spawn(|sender, trace| trail.follow(sender, trace)))
    }

    fn spawn(
        &self,
        work: impl FnOnce(&SyncSender<Vec<u8>>, &Mutex<Trace>) -> Result<bool> + Send + 'static,
    ) -> Receiver<Vec<u8>> {
        let ((sender, pieces), trace) = (mpsc::sync_channel(2), Arc::clone(&self.trace));
        std::thread::spawn(move || {
            let outcome = work(&sender, &trace);
            locked(&trace).outcome = Some(outcome);
        });
        pieces
    }

    /// Passes the pieces on, and notes each in a digest and any file.
    fn capture(&mut self, pieces: Receiver<Vec<u8>>) -> Receiver<Vec<u8>> {
        let opened = time::now();
        self.connections += 1;
        let file =
            self.keep_in.as_ref().map(|folder| folder.join(format!("capture-{opened}-{}.bin", self.connections)));
        let capture = Capture { file: file.clone(), opened, bytes: 0, sha256: String::new() };
        let tally = Arc::new(Mutex::new(Tally(capture, Sha256::new())));
        self.tallies.retain(|tally| locked(tally).0.bytes > 0);
        self.tallies.drain(..self.tallies.len().saturating_sub(CAPTURES_REMEMBERED));
        self.tallies.push(Arc::clone(&tally));
        let (sender, passed) = mpsc::sync_channel(2);
        std::thread::spawn(move || {
            let mut pieces = pieces.into_iter().peekable();
            let mut file = pieces.peek().and(file).and_then(|file| File::create_new(file).ok());
            for piece in pieces {
                // A full disk must not stop the watch. The digest then stands without its file.
                file.take_if(|file| file.write_all(&piece).is_err());
                let mut tally = locked(&tally);
                tally.1.update(&piece);
                tally.0.bytes += piece.len() as u64;
                tally.0.file.take_if(|_| file.is_none());
                drop(tally);
                if sender.send(piece).is_err() {
                    break;
                }
            }
        });
        passed
    }
}

fn start_of(reader: impl Read) -> std::io::Result<Vec<u8>> {
    let mut start = Vec::new();
    reader.take(START_BYTES).read_to_end(&mut start).map(|_| start)
}

fn locked<T>(shared: &Mutex<T>) -> MutexGuard<'_, T> {
    shared.lock().unwrap_or_else(PoisonError::into_inner)
}
