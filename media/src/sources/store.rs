//! Somewhere that manifests and segments can be read from.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use catgate_control::{Error, Result};
use catgate_core::text::quoted;
use url::Url;

/// Of one segment or manifest.
const MOST_BYTES: u64 = 256 << 20;

/// The first and the last byte.
pub(crate) type Range = Option<(u64, u64)>;

pub(crate) struct Fetched {
    /// Where it was found, after any redirects.
    pub url: Url,
    pub bytes: Vec<u8>,
}

pub(crate) trait Store {
    fn get(&self, url: &Url, range: Range) -> Result<Fetched>;

    /// What to call it in a report.
    fn name(&self, url: &Url) -> String;
}

/// This machine's files, by their `file:` URLs.
pub(super) struct Disk {
    /// For someone else's manifest, the one folder that it may name files in.
    pub within: Option<PathBuf>,
}

impl Disk {
    pub fn url(path: &Path) -> Result<Url> {
        let absolute = std::path::absolute(path).map_err(|cause| Error::file("read", path, cause))?;
        Url::from_file_path(absolute).map_err(|()| Error::file("read", path, "its name is not a path"))
    }
}

impl Store for Disk {
    fn get(&self, url: &Url, range: Range) -> Result<Fetched> {
        let is_inside = |path: &PathBuf| {
            let real = || path.canonicalize().unwrap_or_else(|_| path.clone());
            self.within.as_ref().is_none_or(|folder| real().starts_with(folder))
        };
        let path = (url.scheme() == "file").then(|| url.to_file_path().ok()).flatten().filter(is_inside);
        let path = path.ok_or_else(|| Error::new(format!("{} is outside its manifest's folder", shown(url))))?;
        Ok(Fetched { url: url.clone(), bytes: read_file(&path, range)? })
    }

    fn name(&self, url: &Url) -> String {
        url.to_file_path().map_or_else(|()| without_secrets(url), |path| path.display().to_string())
    }
}

pub(crate) fn read_file(path: &Path, range: Range) -> Result<Vec<u8>> {
    if !path.is_file() {
        return Err(missing(path));
    }
    let read = File::open(path).and_then(|mut file| {
        file.seek(SeekFrom::Start(range.map_or(0, |(first, _)| first)))?;
        read_all(file, range)
    });
    read.map_err(|cause| Error::file("read", path, cause))
}

pub(super) fn missing(path: &Path) -> Error {
    Error::new(format!("{} is missing", quoted(&path.to_string_lossy())))
}

/// All of `range` from a reader that stands at its start, or else all that there is.
pub(super) fn read_all(reader: impl Read, range: Range) -> std::io::Result<Vec<u8>> {
    let (wanted, mut bytes) = (range.map(|(first, last)| (last - first).saturating_add(1)), Vec::new());
    let length = reader.take(wanted.unwrap_or(u64::MAX).min(MOST_BYTES + 1)).read_to_end(&mut bytes)? as u64;
    match wanted {
        _ if length > MOST_BYTES => Err(std::io::Error::other(format!("it is larger than {} MiB", MOST_BYTES >> 20))),
        Some(wanted) if length < wanted => {
            Err(std::io::Error::other("it ends before the range that its manifest gives"))
        }
        _ => Ok(bytes),
    }
}

/// A URL for a message.
pub(super) fn shown(url: &Url) -> String {
    quoted(&without_secrets(url))
}

/// Only the site and the file's name, since any other part may hold a token or a stream's key.
pub(super) fn without_secrets(url: &Url) -> String {
    let port = url.port().map(|port| format!(":{port}")).unwrap_or_default();
    let name = url.path().rsplit('/').next().filter(|name| name.contains('.') && name.len() <= 64);
    format!("{}://{}{port}/…{}", url.scheme(), url.host_str().unwrap_or_default(), name.unwrap_or_default())
}
