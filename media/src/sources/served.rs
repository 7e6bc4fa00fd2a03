//! A title's files as viewers know them, and where the origin keeps each variant of them.

use std::collections::BTreeSet;
use std::path::PathBuf;

use catgate_control::{Error, Result};
use catgate_core::config::{FileKind, Layout, Route, Variant, Watermark};
use catgate_core::text::quoted;
use catgate_core::url::NormalPath;
use url::Url;

use super::origin::{self, Origin};
use super::store::{Fetched, Range, Store, shown};
use crate::folder::{files_below, is_playlist};
use crate::sidecar::Sidecar;

/// What a title's manifest is usually called. A server cannot be asked for a list.
const USUAL_MANIFESTS: [&str; 5] = ["master.m3u8", "index.m3u8", "playlist.m3u8", "manifest.mpd", "index.mpd"];

/// A title, and how its route marks it.
#[derive(Clone, Copy)]
pub struct MarkedTitle<'a> {
    pub name: &'a str,
    pub route: &'a Route,
    pub watermark: &'a Watermark,
}

pub(crate) struct Served<'a> {
    pub title: MarkedTitle<'a>,
    pub origin: Origin,
    /// The decoded path of the title's folder.
    pub folder: String,
}

impl<'a> Served<'a> {
    pub fn new(title: MarkedTitle<'a>, origin: Origin) -> Result<Self> {
        let folder = title.route.folder_of(title.name).ok_or_else(|| {
            Error::new(format!("the title does not fix a folder under {}", quoted(title.route.path.as_str())))
                .help("name the two variants' manifests with --variants")
        })?;
        Ok(Self { title, origin, folder })
    }

    /// The names below the title's folder that may be its manifests: HLS first, and then the nearest to the top.
    pub fn manifests(&self) -> Result<Vec<String>> {
        let Some(on_disk) = self.origin.file(&self.folder) else { return Ok(USUAL_MANIFESTS.map(Into::into).into()) };
        let of_a = self.origin.file(&self.path(Variant::A, &self.folder)).filter(|_| !on_disk.is_dir());
        let names = files_below(&of_a.filter(|folder| folder.is_dir()).unwrap_or(on_disk))?;
        let manifests = names.iter().filter(|name| is_playlist(name) || name.to_ascii_lowercase().ends_with(".mpd"));
        // Some vendors keep a manifest only in each variant's folder.
        let Watermark { a, b, .. } = self.title.watermark;
        let manifests = manifests.filter(|name| without_label(b, name).is_none());
        let unique: BTreeSet<_> =
            manifests.map(|name| without_label(a, name).unwrap_or_else(|| name.clone())).collect();
        let mut names = Vec::from_iter(unique);
        names.sort_by_key(|name| (!is_playlist(name), name.matches('/').count()));
        Ok(names)
    }

    /// A name below the title's folder.
    pub fn url(&self, name: &str) -> Result<Url> {
        let url = Url::parse(&origin::address(&format!("{}{name}", self.folder))).ok();
        url.filter(|url| self.inside(url).is_some())
            .ok_or_else(|| Error::new(format!("{} is outside the title's folder", quoted(name))))
    }

    /// The decoded path below the title's folder. The host does not count: only the origin is ever asked.
    pub fn inside(&self, url: &Url) -> Option<String> {
        let path = NormalPath::parse(url.path()).ok().filter(|_| matches!(url.scheme(), "http" | "https"))?;
        let paths = [Some(path.decoded()), path.decoded().strip_prefix(&self.origin.base)];
        paths.into_iter().flatten().find_map(|path| path.strip_prefix(&self.folder)).map(Into::into)
    }

    pub fn kind(&self, url: &Url) -> Option<FileKind> {
        Some(self.title.watermark.classify(&self.inside(url)?))
    }

    /// What a viewer who is to get `variant` would be served.
    pub fn variant(&self, variant: Variant, url: &Url, range: Range) -> Result<Vec<u8>> {
        let get = |path: &str| self.origin.get(path, url.query(), range);
        match self.paths(variant, url)? {
            (path, None) => get(&path),
            (path, Some(other)) => get(&path).or_else(|error| get(&other).or(Err(error))),
        }
    }

    /// The same, as a file of this machine.
    pub fn file(&self, variant: Variant, url: &Url) -> Option<PathBuf> {
        let (path, other) = self.paths(variant, url).ok()?;
        let other = other.and_then(|other| self.origin.file(&other)).filter(|file| file.is_file());
        let file = self.origin.file(&path)?;
        Some(other.filter(|_| !file.is_file()).unwrap_or(file))
    }

    /// The decoded path of a file's sidecar.
    pub fn sidecar(&self, url: &Url) -> Option<String> {
        Some(Sidecar::path_of(&format!("{}{}", self.folder, self.inside(url)?)))
    }

    /// The origin's path, and for an unmarked file one more to try.
    fn paths(&self, variant: Variant, url: &Url) -> Result<(String, Option<String>)> {
        let outside = || Error::new(format!("{} is outside the title's folder", shown(url)));
        let inside = self.inside(url).ok_or_else(outside)?;
        let path = format!("{}{inside}", self.folder);
        Ok(match self.title.watermark.classify(&inside) {
            FileKind::Position(_) | FileKind::Sidecar => (self.path(variant, &path), None),
            FileKind::LeadIn => (self.path(Variant::A, &path), None),
            FileKind::Unmarked | FileKind::Refused => {
                let labelled = self.path(Variant::A, &path);
                (path.clone(), Some(labelled).filter(|labelled| *labelled != path))
            }
        })
    }

    fn path(&self, variant: Variant, path: &str) -> String {
        self.title.watermark.variant_path(variant, &self.title.route.path, path)
    }
}

impl Store for Served<'_> {
    fn get(&self, url: &Url, range: Range) -> Result<Fetched> {
        Ok(Fetched { url: url.clone(), bytes: self.variant(Variant::A, url, range)? })
    }

    fn name(&self, url: &Url) -> String {
        let on_server = || format!("{}{} at the origin", self.folder, self.inside(url).unwrap_or_default());
        self.file(Variant::A, url).map_or_else(on_server, |file| file.display().to_string())
    }
}

/// A path without a variant's label, if it has that label.
pub(super) fn without_label(layout: &Layout, path: &str) -> Option<String> {
    match layout {
        Layout::BelowRoot(label) => path.strip_prefix(label).map(Into::into),
        Layout::BeforeFile(label) => {
            let rooted = format!("/{path}");
            let (before, file) = rooted.rsplit_once(&format!("/{label}")).filter(|(_, file)| !file.contains('/'))?;
            format!("{before}/{file}").strip_prefix('/').map(Into::into)
        }
        Layout::Unlabelled | Layout::BeforePath(_) => None,
    }
}
