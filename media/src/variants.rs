//! Finding a title's two variants on disk, and the position of each segment.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::path::{Path, PathBuf};

use catgate_control::files::folder_of;
use catgate_control::{Error, Result};
use catgate_core::config::{FileKind, Layout, Route, Variant, Watermark};
use catgate_core::text::quoted;
use catgate_core::url::NormalPath;
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

use crate::cipher::Cipher;
use crate::ffmpeg::Source;
use crate::folder::{files_below, is_playlist};
use crate::playlist::{Entry, Lock, Playlist};

/// A title, and how its route marks it.
#[derive(Clone, Copy)]
pub struct MarkedTitle<'a> {
    pub name: &'a str,
    pub route: &'a Route,
    pub watermark: &'a Watermark,
}

const NOT_IN_PATHS: &AsciiSet = &CONTROLS.add(b' ').add(b'%').add(b'?').add(b'#');

/// One rendition. Each pair is A, then B.
pub struct Variants {
    pub playlists: Vec<PathBuf>,
    init: [Option<Media>; 2],
    pub(super) segments: Vec<Segment>,
    /// By the URI that a playlist gives.
    keys: BTreeMap<String, [u8; 16]>,
}

pub(super) struct Segment {
    /// `None` where every viewer gets the same variant.
    pub position: Option<u64>,
    pub seconds: f64,
    pub files: [Media; 2],
}

pub(super) struct Media {
    pub path: PathBuf,
    lock: Option<Lock>,
}

impl Variants {
    /// From a copy of the origin, laid out as the policy says. `playlist` is below the title's folder; without it,
    /// the smallest rendition is used, since it decodes soonest.
    pub fn in_origin(title: MarkedTitle, origin: &Path, playlist: Option<&str>) -> Result<Self> {
        let folder = title.route.folder_of(title.name).ok_or_else(|| {
            Error::new(format!("the title does not fix a folder under {}", quoted(title.route.path.as_str())))
                .help("name the two variants' playlists with --variants")
        })?;
        let on_disk = origin.join(folder.trim_start_matches('/'));
        if let Some(playlist) = playlist {
            return Self::from_playlist(title, origin, &folder, playlist);
        }
        let mut names = files_below(&on_disk)?;
        names.retain(|name| is_playlist(name));
        let (usable, unusable): (Vec<_>, Vec<_>) =
            names.iter().map(|name| Self::from_playlist(title, origin, &folder, name)).partition(Result::is_ok);
        let size = |variants: &Self| -> u64 {
            variants.segments.iter().filter_map(|segment| Some(segment.files[0].path.metadata().ok()?.len())).sum()
        };
        usable.into_iter().flatten().min_by_key(size).ok_or_else(|| {
            let causes = unusable.into_iter().filter_map(Result::err).take(8).map(|error| format!("\n{error}"));
            Error::new(format!(
                "`{}` has no HLS playlist of marked segments{}",
                on_disk.display(),
                causes.collect::<String>()
            ))
            .help("name a full copy of the origin with --origin, or the two variants' playlists with --variants")
        })
    }

    /// From a playlist for each variant. The names in A's give the positions.
    pub fn from_playlists(title: MarkedTitle, paths: [&Path; 2]) -> Result<Self> {
        let [a, b] = [Playlist::read(paths[0])?, Playlist::read(paths[1])?];
        if a.segments.len() != b.segments.len() {
            return Err(Error::new(format!(
                "A's playlist has {} segments, and B's has {}",
                a.segments.len(),
                b.segments.len()
            )));
        }
        let beside = |variant: usize, entry: &Entry| Media {
            path: folder_of(paths[variant]).join(&entry.path),
            lock: entry.lock.clone(),
        };
        let segments = a.segments.iter().zip(&b.segments).map(|((entry, seconds), (other, _))| {
            let files = [beside(0, entry), beside(1, other)];
            Ok(Segment { position: position_in_copy(title.watermark, &files[0].path)?, seconds: *seconds, files })
        });
        let init = [a.init.as_ref().map(|entry| beside(0, entry)), b.init.as_ref().map(|entry| beside(1, entry))];
        Self::new(paths.map(PathBuf::from).into(), init, segments.collect::<Result<_>>()?)
    }

    /// Gets the keys, if any segment is encrypted. `keys_at` gives the key for each URI of an `EXT-X-KEY` tag.
    pub fn unlock(mut self, keys_at: impl FnOnce(&[String]) -> Result<Vec<[u8; 16]>>) -> Result<Self> {
        let uris: BTreeSet<_> = self.files().filter_map(|file| Some(file.lock.as_ref()?.uri.clone())).collect();
        if !uris.is_empty() {
            let uris = Vec::from_iter(uris);
            let keys = keys_at(&uris)?;
            self.keys = uris.into_iter().zip(keys).collect();
        }
        Ok(self)
    }

    /// `range` of the segments of A (0) or B (1), ready to decode.
    pub(super) fn source(&self, variant: usize, range: Range<usize>) -> Source {
        let files = self.segments[range].iter().map(|segment| &segment.files[variant]);
        let cipher = |lock: &Lock| Some(Cipher { key: *self.keys.get(&lock.uri)?, iv: lock.iv });
        let files = self.init[variant].iter().chain(files);
        Source::Segments(files.map(|file| (file.path.clone(), file.lock.as_ref().and_then(cipher))).collect())
    }

    fn from_playlist(title: MarkedTitle, origin: &Path, folder: &str, name: &str) -> Result<Self> {
        let on_disk = |path: &str| origin.join(path.trim_start_matches('/'));
        let own_path = format!("{folder}{name}");
        let playlist = Playlist::read(&on_disk(&own_path))?;
        let resolve = |Entry { path: uri, lock }: &Entry| -> Result<_> {
            let base = if uri.starts_with('/') { "" } else { own_path.rsplit_once('/').unwrap_or_default().0 };
            let joined = format!("{base}/{}", uri.trim_start_matches('/'));
            let path = NormalPath::parse(&utf8_percent_encode(&joined, NOT_IN_PATHS).to_string()).ok();
            let inside =
                path.as_ref().and_then(|path| path.decoded().strip_prefix(folder)).filter(|_| !uri.contains("://"));
            let inside = inside.ok_or_else(|| Error::new(format!("{} is outside the title's folder", quoted(uri))))?;
            let (kind, path) = (title.watermark.classify(inside), format!("{folder}{inside}"));
            let files = [Variant::A, Variant::B].map(|variant| match kind {
                FileKind::Position(_) => on_disk(&title.watermark.variant_path(variant, &title.route.path, &path)),
                FileKind::LeadIn => on_disk(&title.watermark.variant_path(Variant::A, &title.route.path, &path)),
                _ => on_disk(&path),
            });
            Ok((kind, files.map(|path| Media { path, lock: lock.clone() })))
        };
        let variants = || {
            let segments = playlist.segments.iter().map(|(entry, seconds)| {
                let (kind, files) = resolve(entry)?;
                Ok(Segment { position: position(kind, &entry.path)?, seconds: *seconds, files })
            });
            let init =
                playlist.init.as_ref().map(resolve).transpose()?.map_or([None, None], |(_, files)| files.map(Some));
            Self::new(vec![on_disk(&own_path)], init, segments.collect::<Result<_>>()?)
        };
        variants().map_err(|error| error.context(format!("cannot use {}", quoted(name))))
    }

    fn new(playlists: Vec<PathBuf>, init: [Option<Media>; 2], segments: Vec<Segment>) -> Result<Self> {
        let mut marked = segments.iter().filter(|segment| segment.position.is_some());
        if marked.all(|segment| segment.files[0].path == segment.files[1].path) {
            return Err(Error::new("no segment has both an A and a B variant"));
        }
        let variants = Self { playlists, init, segments, keys: BTreeMap::new() };
        if let Some(missing) = variants.files().find(|file| !file.path.is_file()) {
            return Err(Error::new(format!("{} is missing", quoted(&missing.path.to_string_lossy()))));
        }
        Ok(variants)
    }

    fn files(&self) -> impl Iterator<Item = &Media> {
        self.init.iter().flatten().chain(self.segments.iter().flat_map(|segment| &segment.files))
    }
}

fn position(kind: FileKind, name: &str) -> Result<Option<u64>> {
    match kind {
        FileKind::Position(position) => Ok(Some(position)),
        FileKind::LeadIn | FileKind::Unmarked => Ok(None),
        FileKind::Sidecar => Err(Error::new("the route takes positions from sidecars, which --video does not read")),
        FileKind::Refused => Err(Error::new(format!("{} does not fit the route's `segments`", quoted(name)))),
    }
}

/// A copy may be anywhere, so each ending of its path is tried as the path below the title, without A's label.
fn position_in_copy(watermark: &Watermark, file: &Path) -> Result<Option<u64>> {
    let mut path = file.to_string_lossy().replace('\\', "/");
    if let Layout::BeforeFile(label) = &watermark.a
        && let Some((before, after)) = format!("/{path}").rsplit_once(&format!("/{label}"))
        && !after.contains('/')
    {
        path = format!("{before}/{after}");
    }
    let endings = path.rmatch_indices('/').map(|(slash, _)| &path[slash + 1..]).chain([path.as_str()]);
    let kind = endings.map(|inside| watermark.classify(inside)).find(|kind| *kind != FileKind::Refused);
    position(kind.unwrap_or(FileKind::Refused), &file.to_string_lossy())
}
